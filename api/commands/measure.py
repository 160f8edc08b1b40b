"""`nlosloc measure`."""

import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from nlosloc.models.errors import InputError

if TYPE_CHECKING:
    from nlosloc.radio.measuring import Options


@dataclass(frozen=True)
class Measuring:
    aoa_floor: Annotated[float, Option(metavar="DEGREES", help="The array's calibration error.")] = 3.0
    tdoa_floor: Annotated[float, Option(metavar="METRES", help="The clocks' error, on a difference.")] = 4.0
    max_offset: Annotated[float, Option(metavar="HZ", help="How far two receivers' carriers may differ.")] = 20e3
    max_delay: Annotated[
        float | None, Option(metavar="SECONDS", help="The longest delay to try. By default the distance and 30 µs.")
    ] = None
    frequency: Annotated[float | None, Option(metavar="HZ", help="With --bandwidth: use only this channel.")] = None
    bandwidth: Annotated[float | None, Option(metavar="HZ", help="The width of the channel.")] = None
    start: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Begin this long after the earliest sample. By default where it is loudest."),
    ] = None
    duration: Annotated[
        float | None, Option(metavar="SECONDS", help="Use this much. By default 524,288 samples at most.")
    ] = None

    def options(self) -> "Options":
        from nlosloc.models.observations import SPEED_OF_LIGHT
        from nlosloc.radio.measuring import Options

        for name, value in vars(self).items():
            least = 1e-6 if name in ("frequency", "bandwidth", "duration") else 1e-12 if name == "max_delay" else 0
            if value is not None and not least <= value < 1e15:
                raise InputError(f"--{name.replace('_', '-')} is {value:g}. Give a finite value from {least:g} up.")
        if (self.frequency is None) != (self.bandwidth is None):
            raise InputError("--frequency and --bandwidth choose a channel together. Give both, or neither.")
        half = (self.bandwidth or 0.0) / 2
        return Options(
            math.radians(self.aoa_floor),
            self.tdoa_floor / SPEED_OF_LIGHT,
            self.max_offset,
            self.max_delay,
            (self.frequency - half, self.frequency + half) if self.frequency else None,
            self.start,
            self.duration,
        )


def measure(
    recordings: Annotated[
        list[Path],
        Argument(metavar="RECORDING...", help="SigMF files, archives or collections. A sensor is named by its file."),
    ],
    measuring: Measuring,
    output: Annotated[Path | None, Option(metavar="FILE", help="Write the CSV here, not to standard output.")] = None,
    site: Annotated[Path | None, Option(metavar="SITE.toml", help="Metadata that the recordings lack.")] = None,
    relay: Annotated[Path | None, Option(metavar="PLAN.toml", help="The recording is a relay receiver's.")] = None,
    event: Annotated[str | None, Option(metavar="NAME", help="Name the emission, in a column of its own.")] = None,
) -> None:
    """Measure angles and arrival times in IQ recordings of one emission, for `nlosloc locate`.

    What cannot be measured is left empty, with a warning. The floors add to each deviation in quadrature; their
    defaults are the paper's equipment.
    """
    from nlosloc.models.extras import require

    require("sigmf", "radio")
    from nlosloc.formats.recordings.table import measure_recordings, write_rows
    from nlosloc.formats.writers.output import check_distinct, replacing

    options = measuring.options()
    check_distinct(site=site, plan=relay, output=output)
    if output and ".sigmf" in output.name.lower():
        raise InputError(f"--output {output} is named like a recording. Give a name that ends in .csv.")
    if output is None:
        write_rows(measure_recordings(recordings, options, site, relay), event, sys.stdout)
        return
    with replacing(output) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        write_rows(measure_recordings(recordings, options, site, relay), event, stream)

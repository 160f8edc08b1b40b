"""`nlosloc measure`."""

import contextlib
import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from nlosloc.models.errors import InputError

if TYPE_CHECKING:
    from nlosloc.formats.recordings.table import KnownTransmitter
    from nlosloc.radio.options import Options


@dataclass(frozen=True)
class Measuring:
    aoa_floor: Annotated[float, Option(metavar="DEGREES", help="The array's calibration error.")] = 3.0
    tdoa_floor: Annotated[float, Option(metavar="METRES", help="The clocks' error, on a difference.")] = 4.0
    max_offset: Annotated[float, Option(metavar="HZ", help="How far two receivers' carriers may differ.")] = 20e3
    max_delay: Annotated[
        float | None, Option(metavar="SECONDS", help="The longest delay to try. By default the distance and 30 µs.")
    ] = None
    frequency: Annotated[
        float | None, Option(metavar="HZ", help="The emitter's, to choose among captures and channels.")
    ] = None
    bandwidth: Annotated[float | None, Option(metavar="HZ", help="With --frequency: use only this width.")] = None
    start: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Begin this long after the earliest sample. By default at each burst."),
    ] = None
    duration: Annotated[
        float | None, Option(metavar="SECONDS", help="Use this much. By default 524,288 samples at most.")
    ] = None
    paths: Annotated[int, Option(metavar="N", help="The most paths to give for each sensor.")] = 3
    bursts: Annotated[bool, Option(help="Give an event for each burst, or else one where it is loudest.")] = True
    disciplined: Annotated[bool, Option("--disciplined", help="The sample clocks do not drift.")] = False

    def options(self) -> "Options":
        from nlosloc.models.observations import SPEED_OF_LIGHT
        from nlosloc.radio.options import Options

        _check_numbers(vars(self))
        if self.bandwidth and not self.frequency:
            raise InputError("--bandwidth is the width of a channel. Give its middle as --frequency.")
        own = {name: value for name, value in vars(self).items() if not name.endswith("_floor")}
        return Options(math.radians(self.aoa_floor), self.tdoa_floor / SPEED_OF_LIGHT, **own)


@dataclass(frozen=True)
class Beaconing:
    beacon: Annotated[
        str | None, Option(metavar="LAT,LON", help="A known transmitter, whose captures set the receivers' clocks.")
    ] = None
    beacon_frequency: Annotated[float | None, Option(metavar="HZ", help="That transmitter's.")] = None
    beacon_bandwidth: Annotated[float | None, Option(metavar="HZ", help="Use only this width of it.")] = None

    def transmitter(self) -> "KnownTransmitter | None":
        from nlosloc.formats.recordings.table import KnownTransmitter

        _check_numbers({"beacon_frequency": self.beacon_frequency, "beacon_bandwidth": self.beacon_bandwidth})
        if self == Beaconing():
            return None
        if self.beacon is None or self.beacon_frequency is None:
            raise InputError("A beacon has a place and a frequency. Give both --beacon and --beacon-frequency.")
        try:
            first, second = map(float, self.beacon.split(","))
        except ValueError:
            first = second = math.nan
        if not abs(first) + abs(second) < 1e15:
            raise InputError(f"--beacon is {self.beacon!r}. Give LAT,LON in degrees, or X,Y if the sensors have those.")
        return KnownTransmitter((first, second), self.beacon_frequency, self.beacon_bandwidth)


def _check_numbers(values: dict[str, float | None]) -> None:
    for name, value in values.items():
        positive = name.endswith(("frequency", "bandwidth", "duration"))
        least = 1e-6 if positive else {"max_delay": 1e-12, "paths": 1}.get(name, 0)
        if value is not None and not least <= value < 1e15:
            raise InputError(f"--{name.replace('_', '-')} is {value:g}. Give a finite value from {least:g} up.")


def measure(
    recordings: Annotated[
        list[Path],
        Argument(metavar="RECORDING...", help="SigMF, raw samples or IQ WAV. A sensor is named by its file."),
    ],
    measuring: Measuring,
    beaconing: Beaconing,
    output: Annotated[Path | None, Option(metavar="FILE", help="Write the CSV here, not to standard output.")] = None,
    site: Annotated[Path | None, Option(metavar="SITE.toml", help="Metadata that the recordings lack.")] = None,
    relay: Annotated[Path | None, Option(metavar="PLAN.toml", help="The recording is a relay receiver's.")] = None,
    event: Annotated[str | None, Option(metavar="NAME", help="Name the emission, in a column of its own.")] = None,
) -> None:
    """Measure angles and arrival times in IQ recordings, for `nlosloc locate`.

    What cannot be measured is left empty, with a warning. The floors add to each deviation in quadrature; their
    defaults are the paper's equipment.
    """
    from nlosloc.models.extras import require

    require("sigmf", "radio")
    from nlosloc.formats.recordings.raw_files import SUFFIXES
    from nlosloc.formats.recordings.table import measure_recordings, write_rows
    from nlosloc.formats.writers.output import check_distinct, replacing_text

    options, beacon = measuring.options(), beaconing.transmitter()
    if beacon and relay:
        raise InputError("Relays cancel the clocks' errors by themselves. Give --relay or --beacon, not both.")
    check_distinct(site=site, plan=relay, output=output)
    if output and (".sigmf" in output.name.lower() or output.suffix.lower() in SUFFIXES):
        raise InputError(f"--output {output} is named like a recording. Give a name that ends in .csv.")
    with replacing_text(output) if output else contextlib.nullcontext(sys.stdout) as stream:
        write_rows(measure_recordings(recordings, options, site, relay, beacon), event, stream)

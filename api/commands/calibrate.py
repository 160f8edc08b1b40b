"""`nlosloc calibrate`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from nlosloc.commands.options import Emitters, Seed, Source
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Bounds, Solving
from nlosloc.commands.writing import check_picture
from nlosloc.models.emitters import checked_count


def calibrate(
    file: Source,
    output: Annotated[Path, Option(metavar="SITE.toml", help="The site file. All else that it holds is kept.")],
    siting: Siting,
    reading: Reading,
    parallel: Parallel,
    known: Annotated[
        Path | None, Option(metavar="FILE", help="A table of some events and their emitters' places.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save a picture of the walls, and of the residuals.")
    ] = None,
    no_walls: Annotated[bool, Option("--no-walls", help="Learn no walls, and correct no map.")] = False,
    netcdf: Annotated[Path | None, Option(metavar="FILE", help="Also save the draws, for ArviZ.")] = None,
    emitters: Emitters = None,
    area: Bounds = None,
    seed: Seed = 0,
) -> None:
    """Learn the walls, the sensors' offsets, places, drifts and real noise, and the wave speed, from FILE's events.

    Give the result to locate, track, report and node with --site. Exits with 2 if nothing can be learnt.
    """
    from nlosloc.calibration import calibrated
    from nlosloc.emitters.fixed import as_events
    from nlosloc.formats.tables.known import Known
    from nlosloc.formats.writers.output import check_distinct, replacing

    settings, count = Solving(area=area, seed=seed).settings(), checked_count(emitters)
    check_picture(plot)
    # An existing file is read first, so that a bad one shows before minutes of work.
    existing = output if output.is_file() and output.stat().st_size else None
    around = Siting(siting.map, siting.map_sigma, siting.site or existing).read(walls=False)
    inputs = {"input": Path(file), "sensors": reading.sensors, "known": known, "map": siting.files(around)["map"]}
    for role, path in inputs.items():
        check_distinct(**{role: path}, output=output, plot=plot, netcdf=netcdf)
    with contextlib.ExitStack() as stack:
        picture, store = (stack.enter_context(replacing(path)) if path else None for path in (plot, netcdf))
        with contextlib.suppress(_Claimed), replacing(output):
            raise _Claimed
        places = Known(known, reading.defaults().column, reading.encoding) if known else None
        events = as_events(reading.events(file), count, settings) if count else reading.events(file)
        found = calibrated(events, places, settings, around, parallel.mapper(stack), not no_walls)
        written = found.save(output, siting.site)
        if picture:
            from matplotlib.figure import Figure

            found.plot(Figure(layout="constrained")).savefig(picture, dpi=110)
        if store:
            from nlosloc.inference.arviz_bridge import save_netcdf

            save_netcdf(found.to_arviz(), store)
    print(found)
    print(f"Wrote {' and '.join(map(str, written))}.", file=sys.stderr)


class _Claimed(Exception):
    """The file could be written, and is left as it was."""

"""`nlosloc locate`."""

import contextlib
import functools
from dataclasses import replace

import typer

from nlosloc.commands.options import Source
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Solving
from nlosloc.commands.writing import Writing


def locate(
    file: Source, solving: Solving, siting: Siting, writing: Writing, reading: Reading, parallel: Parallel
) -> None:
    """Give a position for each event in FILE.

    The noise and wall options fill in for absent columns and empty cells. Exits with 1 if some event has no
    position, and with 2 if the call or the file is unusable.
    """
    from nlosloc.batch import locate_placed
    from nlosloc.inference.scene.map_fit import watched_for_misfit
    from nlosloc.inference.slips import watched
    from nlosloc.library import on_map, warn_if_unused

    settings, city = solving.settings(), siting.buildings()
    writing.check(file, sensors=reading.sensors, **siting.files(city))
    warn_if_unused(city, solving.method)
    events, solve = reading.events(file), functools.partial(locate_placed, method=solving.method)
    placed = ((event, on_map(settings, city, event)) for event in events)
    with contextlib.closing(parallel.map(solve, placed)) as located:
        fixes = watched_for_misfit(located, lambda fix: replace(solve((fix.measured, settings)), district=fix.district))
        raise typer.Exit(writing.write(watched(fixes, lambda fix: fix.measured), len(events)))

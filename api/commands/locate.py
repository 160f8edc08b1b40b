"""`nlosloc locate`."""

import contextlib
import functools

import typer

from nlosloc.commands.options import Source
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.solving import Solving
from nlosloc.commands.writing import Writing


def locate(file: Source, solving: Solving, writing: Writing, reading: Reading, parallel: Parallel) -> None:
    """Give a position for each event in FILE.

    The noise and wall options fill in for absent columns and empty cells. Exits with 1 if some event has no
    position, and with 2 if the call or the file is unusable.
    """
    from nlosloc.batch import locate_in_batch
    from nlosloc.inference.slips import watched

    solve = functools.partial(locate_in_batch, method=solving.method, settings=solving.settings())
    writing.check(file, reading.sensors)
    events = reading.events(file)
    with contextlib.closing(parallel.map(solve, events)) as fixes:
        raise typer.Exit(writing.write(watched(fixes, lambda fix: fix.measured), len(events)))

"""`nlosloc locate`."""

import typer

from nlosloc.commands.options import Source
from nlosloc.commands.reading import Reading
from nlosloc.commands.solving import Solving
from nlosloc.commands.writing import Writing


def locate(file: Source, solving: Solving, writing: Writing, reading: Reading) -> None:
    """Give a position for each event in FILE.

    The noise and wall options fill in for absent columns and empty cells. Exits with 1 if some event has no
    position, and with 2 if the call or the file is unusable.
    """
    from nlosloc.batch import locate_all

    settings = solving.settings()
    writing.check(file)
    events = reading.events(file)
    raise typer.Exit(writing.write(locate_all(events, solving.method, settings), len(events)))

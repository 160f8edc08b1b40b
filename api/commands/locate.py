"""`nlosloc locate`."""

import contextlib

import typer

from nlosloc.commands.options import Source, Stream
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Solving
from nlosloc.commands.writing import Writing


def locate(
    file: Source,
    solving: Solving,
    siting: Siting,
    writing: Writing,
    reading: Reading,
    parallel: Parallel,
    stream: Stream = False,
) -> None:
    """Give a position for each event in FILE.

    The noise and wall options fill in for absent columns and empty cells. Exits with 1 if some event has no
    position, and with 2 if the call or the file is unusable.
    """
    from nlosloc.batch import located

    settings, around = solving.settings(), siting.read().for_method(solving.method)
    writing.check(file, stream, sensors=reading.sensors, **siting.files(around))
    with contextlib.ExitStack() as stack:
        mapper, (events, total) = parallel.mapper(stack, stream), reading.arriving(file, stream)
        raise typer.Exit(writing.write(located(events, solving.method, settings, around, mapper), total, stream))

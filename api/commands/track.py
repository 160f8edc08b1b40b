"""`nlosloc track`."""

import contextlib
from dataclasses import replace
from typing import Annotated

import typer
from typer import Option

from nlosloc.commands.options import Source, Stream
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Solving
from nlosloc.commands.writing import Writing


def track(
    file: Source,
    solving: Solving,
    siting: Siting,
    writing: Writing,
    reading: Reading,
    parallel: Parallel,
    speed: Annotated[
        float | None, Option(metavar="M/S", help="The emitter's usual speed. By default it is learnt.")
    ] = None,
    stream: Stream = False,
) -> None:
    """Follow each emitter of FILE through time, and give a position and a velocity for each event.

    A fix draws on all of its emitter's events, or with --stream on the earlier ones. The exit codes are locate's.
    """
    from nlosloc.tracking import followed

    settings, around = solving.settings(), siting.read().for_method(solving.method)
    writing.check(file, stream, sensors=reading.sensors, **siting.files(around))
    # Without a column event, rows of the same time are one event.
    events, total = replace(reading, window=reading.window or 0.0).arriving(file, stream)
    with contextlib.ExitStack() as stack:
        mapper = parallel.mapper(stack, stream, total)
        fixes = followed(events, solving.method, settings, around, speed, stream, mapper)
        raise typer.Exit(writing.write(fixes, None, stream))

"""`nlosloc track`."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any

import typer
from typer import Option

from nlosloc.commands.options import Emitters, Source, Stream
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.running import Resume, running
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Solving
from nlosloc.commands.writing import Writing
from nlosloc.inference.progress import with_progress
from nlosloc.models.emitters import checked_count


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
    emitters: Emitters = None,
    stream: Stream = False,
    resume: Resume = False,
) -> None:
    """Follow each emitter of FILE through time, and give a position and a velocity for each event.

    A fix draws on all of its emitter's events, or with --stream on the earlier ones. The exit codes are locate's.
    """
    from nlosloc.tracking import followed

    count = checked_count(emitters)
    # Without a column event, rows of the same time are one event.
    reading = replace(reading, window=reading.window or 0.0)
    flags: dict[str, object] = {"the command": "track", "--speed": speed}
    with running(file, solving, siting, writing, reading, parallel, stream, resume, flags, math.inf) as run:

        def mapper(*call: Any) -> Iterable[Any]:
            return with_progress(run.mapper(*call), run.total, "Locating") if run.total else run.mapper(*call)

        fixes = followed(run.events, solving.method, run.settings, run.around, speed, stream, mapper, count)
        code = writing.write(fixes, None, stream)
    raise typer.Exit(code)

"""`nlosloc locate`."""

import typer

from nlosloc.commands.options import Source, Stream
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.running import Resume, flags_of, running
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Solving
from nlosloc.commands.writing import MOST_MAPS, Writing


def locate(
    file: Source,
    solving: Solving,
    siting: Siting,
    writing: Writing,
    reading: Reading,
    parallel: Parallel,
    stream: Stream = False,
    resume: Resume = False,
) -> None:
    """Give a position for each event in FILE.

    The noise and wall options fill in for absent columns and empty cells. Exits with 1 if some event has no
    position, and with 2 if the call or the file is unusable.
    """
    from nlosloc.running.batch import located

    settings, around = solving.settings(), siting.read().for_method(solving.method)
    writing.check(file, stream, sensors=reading.sensors, **siting.files(around), **solving.files)
    flags = {"the command": "locate", **flags_of(solving)}
    with running(
        file, reading, writing, parallel, around, stream=stream, resume=resume, flags=flags, with_draws=MOST_MAPS
    ) as run:
        code = writing.write(located(run.events, solving.method, settings, around, run.mapper), run.total, stream)
    raise typer.Exit(code)

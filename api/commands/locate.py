"""`nlosloc locate`."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import typer

from nlosloc.commands.options import Emitters, Source, Stream
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.running import Resume, running
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Solving
from nlosloc.commands.writing import MOST_MAPS, Writing
from nlosloc.inference.progress import with_progress
from nlosloc.models.emitters import checked_count
from nlosloc.models.errors import InputError


def locate(
    file: Source,
    solving: Solving,
    siting: Siting,
    writing: Writing,
    reading: Reading,
    parallel: Parallel,
    emitters: Emitters = None,
    stream: Stream = False,
    resume: Resume = False,
) -> None:
    """Give a position for each event in FILE, or with --emitters for each fixed emitter.

    The noise and wall options fill in for absent columns and empty cells. Exits with 1 if some event has no
    position, and with 2 if the call or the file is unusable.
    """
    from nlosloc.running.batch import located

    if (count := checked_count(emitters)) and stream:
        raise InputError("locate --emitters needs the whole file. On a stream, use track --emitters.")
    flags: dict[str, object] = {"the command": "locate", **({"--emitters": "given"} if count else {})}
    with_draws = math.inf if count else MOST_MAPS
    with running(file, solving, siting, writing, reading, parallel, stream, resume, flags, with_draws) as run:
        settings, around = run.settings, run.around

        def solve(events: Iterable[Any], mapper: Callable[..., Iterable[Any]] = map) -> Iterable[Any]:
            return located(events, solving.method, settings, around, mapper)

        def solve_each(events: Sequence[Any]) -> Iterable[Any]:
            return with_progress(solve(events, run.mapper), len(events), "Locating")

        if count:
            from nlosloc.emitters.fixed import fixed_emitters

            fixes = fixed_emitters(list(run.events), count, solving.method, settings, around, solve_each, solve)
            code = writing.write(fixes, None)
        else:
            code = writing.write(solve(run.events, run.mapper), run.total, stream)
    raise typer.Exit(code)

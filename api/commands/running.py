"""What `locate` and `track` share: from the flags to the events, and to a map over them that can be resumed."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from nlosloc import __version__
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.writing import Writing
from nlosloc.models.errors import InputError

if TYPE_CHECKING:
    from nlosloc.models.observations import Event
    from nlosloc.siting import Surroundings

Resume = Annotated[bool, Option("--resume", help="With --output: go on from an interrupted run.")]


class Run(NamedTuple):
    events: "Iterable[Event]"
    total: int | None
    mapper: Callable[..., Iterable[Any]]


@contextlib.contextmanager
def running(
    file: str,
    reading: Reading,
    writing: Writing,
    parallel: Parallel,
    around: "Surroundings",
    *,
    stream: bool,
    resume: bool,
    flags: dict[str, object],
    with_draws: float,
) -> Iterator[Run]:
    """`flags` are the others that shape the fixes. The block must end only once the output is whole."""
    from nlosloc.batch import with_positions_only
    from nlosloc.formats.writers.journal import journalled
    from nlosloc.resuming import resuming

    if resume and (stream or not writing.kept):
        raise InputError("--resume goes on from a run that wrote to a file. Give that --output, and no --stream.")
    with contextlib.ExitStack() as stack:
        spread = parallel.mapper(stack, stream)

        def mapper(solve: Callable[..., Any], items: Iterable[Any]) -> Iterable[Any]:
            return spread(functools.partial(with_positions_only, solve), items)

        if stream:
            yield Run(reading.arriving(file), None, mapper)
            return
        events = reading.events(file)
        writing.check_frame(events.layout.in_degrees or bool(events.layout.crs))
        kept: Callable[..., Iterable[Any]] = mapper
        if writing.kept:
            flags = {**flags, **flags_of(reading), "--format": writing.chosen_form, "nlosloc's version": __version__}
            flags |= {
                "the input": events.digest(),
                "the site file": around.corrections,
                "the map": around.fingerprint_of_map,
            }
            given = {name: hashlib.sha256(repr(value).encode()).hexdigest()[:16] for name, value in flags.items()}
            kept = resuming(mapper, stack.enter_context(journalled(writing.kept, given, resume)), with_draws)
        yield Run(events, len(events), kept)


def flags_of(group: Any) -> dict[str, object]:
    return {f"--{field.name.replace('_', '-')}": getattr(group, field.name) for field in fields(group)}

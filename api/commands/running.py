"""What `locate` and `track` share: from the flags to the events, and to a map over them that can be resumed."""

import contextlib
import functools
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
    from nlosloc.formats.writers.journal import RELEASE, journalled
    from nlosloc.running.batch import with_positions_only
    from nlosloc.running.fingerprint import fingerprint
    from nlosloc.running.resuming import resuming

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
        writing.check_frame(events.schema.in_degrees or bool(events.schema.crs))
        kept: Callable[..., Iterable[Any]] = mapper
        if writing.kept:
            flags = {**flags, **flags_of(reading), "--format": writing.chosen_form, RELEASE: __version__}
            given = functools.partial(fingerprint, flags, events, around)
            kept = resuming(mapper, stack.enter_context(journalled(writing.kept, given, resume)), with_draws)
        yield Run(events, len(events), kept)


def flags_of(group: Any) -> dict[str, object]:
    """Those that are not at their defaults, so that a later release may add flags and change defaults."""
    polygons = {f"the {name}": path.read_bytes() for name, path in getattr(group, "files", {}).items() if path}
    values = ((field, getattr(group, field.name)) for field in fields(group))
    return polygons | {f"--{field.name.replace('_', '-')}": value for field, value in values if value != field.default}

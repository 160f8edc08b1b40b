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
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Solving
from nlosloc.commands.writing import Writing
from nlosloc.models.errors import InputError

if TYPE_CHECKING:
    from nlosloc.inference.settings import Settings
    from nlosloc.models.observations import Event
    from nlosloc.siting import Surroundings

Resume = Annotated[bool, Option("--resume", help="With --output: go on from an interrupted run.")]


class Run(NamedTuple):
    events: "Iterable[Event]"
    total: int | None
    mapper: Callable[..., Iterable[Any]]
    settings: "Settings"
    around: "Surroundings"


@contextlib.contextmanager
def running(
    file: str,
    solving: Solving,
    siting: Siting,
    writing: Writing,
    reading: Reading,
    parallel: Parallel,
    stream: bool,
    resume: bool,
    flags: dict[str, object],
    with_draws: float,
) -> Iterator[Run]:
    """`flags` are the others that shape the fixes. The block must end only once the output is whole."""
    from nlosloc.formats.writers.journal import RELEASE, journalled
    from nlosloc.running.fingerprint import fingerprint
    from nlosloc.running.resuming import resuming

    settings, around = solving.settings(), siting.read().for_method(solving.method)
    writing.check(file, stream, sensors=reading.sensors, **siting.files(around), **solving.files)
    if resume and (stream or not writing.kept):
        raise InputError("--resume goes on from a run that wrote to a file. Give that --output, and no --stream.")
    if stream and (parallel.workers not in (None, 1) or parallel.scheduler):
        raise InputError("--stream answers one event at a time. Leave out --workers and --scheduler.")
    if stream:
        yield Run(reading.arriving(file), None, resuming(map, None, with_draws), settings, around)
        return
    events, journal = reading.events(file), None
    writing.check_frame(events.schema.in_degrees or bool(events.schema.crs))
    with contextlib.ExitStack() as stack:
        if writing.kept:
            flags |= {**flags_of(solving), **flags_of(reading), "--format": writing.chosen_form, RELEASE: __version__}
            given = functools.partial(fingerprint, flags, events, around)
            journal = stack.enter_context(journalled(writing.kept, given, resume))
        yield Run(events, len(events), resuming(parallel.mapper(stack), journal, with_draws), settings, around)


def flags_of(group: Any) -> dict[str, object]:
    """Those that are not at their defaults, so that a later release may add flags and change defaults."""
    polygons = {f"the {name}": path.read_bytes() for name, path in getattr(group, "files", {}).items() if path}
    values = ((field, getattr(group, field.name)) for field in fields(group))
    return polygons | {f"--{field.name.replace('_', '-')}": value for field, value in values if value != field.default}

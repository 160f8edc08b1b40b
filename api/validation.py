"""EM beside MAP and the posterior, on the user's own events."""

import contextlib
import functools
import numbers
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlosloc.comparisons.evaluation.estimators import Methods, named, own_fixes
from nlosloc.comparisons.evaluation.intervals import Record
from nlosloc.comparisons.validation.compare import COLUMNS, compare, own_columns
from nlosloc.comparisons.validation.verdict import Verdict, judge
from nlosloc.em.gossip import Gossip
from nlosloc.formats.writers.fixes import printable, write_rows
from nlosloc.formats.writers.output import replacing_in
from nlosloc.inference.paper.reduction import reduced
from nlosloc.inference.progress import with_progress
from nlosloc.inference.settings import Sampling, Settings
from nlosloc.library import locate_in_batch
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.site import Site
from nlosloc.running.workers import ordered_map

if TYPE_CHECKING:
    import pandas

FILES = ("validation.csv", "verdict.txt", "validation.png")
Job = tuple[Event, list[str], dict[str, Estimate]]
Mapper = Callable[[Callable[[Job], Record], Iterable[Job]], Generator[Record, None, None]]


def validate(
    events: Iterable[Event],
    *,
    area: Sequence[float] | None = None,
    map_events: int = 10,
    nuts: int = 3,
    seed: int = 0,
    gossip: Gossip | None = None,
    sampling: Sampling | None = None,
    output: str | PathLike[str] | None = None,
    workers: int = 1,
    methods: Any = None,
) -> "pandas.DataFrame":
    """Set EM against MAP and the exact posterior of the paper's model, with a row for each event.

    `map_events` and `nuts` say on how many events those methods run. The table's `attrs` hold the `verdict` in words,
    and whether it `passed`. With `output`, the table, the verdict and a figure are written to that directory.
    `methods` are estimators of your own, as `compare` takes them. Each is held to that posterior as EM is.
    """
    import pandas

    listed = [events] if isinstance(events, Event) else list(events)
    if not all(isinstance(event, Event) for event in listed):
        raise InputError("validate takes events, as nlosloc.read gives them. nlosloc.simulate gives (event, truth).")
    site = Site(None if area is None else Area.from_bounds(area))
    settings = Settings(site, seed=seed, gossip=gossip or Gossip(), sampling=sampling or Sampling())
    mapper = functools.partial(ordered_map, workers=workers)
    own = {} if methods is None else _own_fixes(listed, named(methods), settings)
    folder = None if output is None else Path(output)
    rows, verdict = run_validation(listed, settings, map_events, nuts, folder, mapper, own)
    table = pandas.DataFrame(rows, columns=_columns(own))
    table.attrs.update(verdict=verdict.text, passed=verdict.passed)
    return table


def _own_fixes(events: Sequence[Event], methods: Methods, settings: Settings) -> dict[str, list[Estimate]]:
    """Found here, since a function in a notebook cannot be sent to a worker."""
    found = {}
    for name, method in methods.items():
        if set(own_columns(name.replace("-", "_"))) & set(COLUMNS):
            raise InputError(f"validate runs {name} itself. Leave it out of methods, or give yours another name.")
        locate = (
            functools.partial(locate_in_batch, method=method, settings=settings) if isinstance(method, str) else method
        )
        fixes = own_fixes(name, locate, events, settings.level)
        found[name] = [Estimate(fix.status, None, fix.x_m, fix.y_m, fix.cov_m2) for fix in fixes]
    return found


def _columns(own: Iterable[str]) -> list[str]:
    return [*COLUMNS, *(column for name in own for column in own_columns(name))]


def run_validation(
    events: Sequence[Event],
    settings: Settings,
    map_events: int,
    nuts: int,
    folder: Path | None,
    mapper: Mapper,
    own: Mapping[str, Sequence[Estimate]],
) -> tuple[list[Record], Verdict]:
    counts = {"map": map_events, "nuts": nuts}
    for method, count in counts.items():
        if not isinstance(count, numbers.Integral) or count < 0:
            raise InputError(f"{method} cannot run on {count!r} events. Give a whole number, or 0.")
    if not len(events):
        raise InputError("There are no events to validate. Give one or more.")
    usable = [index for index, event in enumerate(events) if _has_enough(event)]
    samples = {method: _evenly(usable, count) for method, count in counts.items()}
    jobs = (
        (event, [method for method in samples if index in samples[method]], {name: own[name][index] for name in own})
        for index, event in enumerate(events)
    )
    with replacing_in(folder, FILES) if folder else contextlib.nullcontext(None) as paths:
        with contextlib.closing(mapper(functools.partial(_compared, settings=settings), jobs)) as results:
            rows = list(with_progress(results, len(events), "Validating"))
        verdict = judge(rows, list(own))
        if paths:
            from nlosloc.comparisons.validation.plots import draw_validation

            write_rows(rows, paths[0], _columns(own), digits=12)
            paths[1].write_text("".join(f"{printable(line)}\n" for line in verdict.text.split("\n")), encoding="utf-8")
            draw_validation(rows, verdict.text.partition("\n")[0]).savefig(paths[2], dpi=90)
    return rows, verdict


def _has_enough(event: Event) -> bool:
    try:
        PaperProblem.from_event(reduced(event).event)
    except UnusableEvent:
        return False
    return True


def _evenly(indices: Sequence[int], count: int) -> set[int]:
    count = min(count, len(indices))
    return {indices[k * len(indices) // count] for k in range(count)}


def _compared(job: Job, settings: Settings) -> Record:
    event, slow_methods, own = job
    return compare(functools.partial(locate_in_batch, event, settings=settings), slow_methods, own)[2]

"""EM beside MAP and the posterior, on the user's own events."""

import contextlib
import functools
import numbers
from collections.abc import Callable, Generator, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from nlosloc.batch import locate_in_batch
from nlosloc.comparisons.validation.compare import COLUMNS, Row, compare
from nlosloc.comparisons.validation.verdict import Verdict, judge
from nlosloc.em.gossip import Gossip
from nlosloc.formats.writers.fixes import printable, write_rows
from nlosloc.formats.writers.output import replacing_in
from nlosloc.inference.paper.reduction import reduced
from nlosloc.inference.progress import with_progress
from nlosloc.inference.settings import Sampling, Settings
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.site import Site
from nlosloc.workers import ordered_map

if TYPE_CHECKING:
    import pandas

FILES = ("validation.csv", "verdict.txt", "validation.png")
Job = tuple[Event, list[str]]
Mapper = Callable[[Callable[[Job], Row], Iterable[Job]], Generator[Row, None, None]]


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
) -> "pandas.DataFrame":
    """Set EM against MAP and the exact posterior of the paper's model, with a row for each event.

    `map_events` and `nuts` say on how many events those methods run. The table's `attrs` hold the `verdict` in words,
    and whether it `passed`. With `output`, the table, the verdict and a figure are written to that directory.
    """
    import pandas

    listed = [events] if isinstance(events, Event) else list(events)
    if not all(isinstance(event, Event) for event in listed):
        raise InputError("validate takes events, as nlosloc.read gives them. nlosloc.simulate gives (event, truth).")
    site = Site(None if area is None else Area.from_bounds(area))
    settings = Settings(site, seed=seed, gossip=gossip or Gossip(), sampling=sampling or Sampling())
    mapper = functools.partial(ordered_map, workers=workers)
    rows, verdict = run_validation(listed, settings, map_events, nuts, None if output is None else Path(output), mapper)
    table = pandas.DataFrame(rows, columns=list(COLUMNS))
    table.attrs.update(verdict=verdict.text, passed=verdict.passed)
    return table


def run_validation(
    events: Sequence[Event], settings: Settings, map_events: int, nuts: int, folder: Path | None, mapper: Mapper
) -> tuple[list[Row], Verdict]:
    counts = {"map": map_events, "nuts": nuts}
    for method, count in counts.items():
        if not isinstance(count, numbers.Integral) or count < 0:
            raise InputError(f"{method} cannot run on {count!r} events. Give a whole number, or 0.")
    if not len(events):
        raise InputError("There are no events to validate. Give one or more.")
    usable = [index for index, event in enumerate(events) if _has_enough(event)]
    samples = {method: _evenly(usable, count) for method, count in counts.items()}
    jobs = ((event, [method for method in samples if index in samples[method]]) for index, event in enumerate(events))
    with replacing_in(folder, FILES) if folder else contextlib.nullcontext(None) as paths:
        with contextlib.closing(mapper(functools.partial(_compared, settings=settings), jobs)) as results:
            rows = list(with_progress(results, len(events), "Validating"))
        verdict = judge(rows)
        if paths:
            from nlosloc.comparisons.validation.plots import draw_validation

            write_rows(rows, paths[0], COLUMNS, digits=12)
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


def _compared(job: Job, settings: Settings) -> Row:
    event, slow_methods = job
    return compare(functools.partial(locate_in_batch, event, settings=settings), slow_methods).row

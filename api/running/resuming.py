"""A map over events that keeps each fix in a journal, and does not find again those that it holds.

Only the finding is skipped. All that follows runs anew over every fix, so the output is that of an unbroken run.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, replace

import numpy as np

from nlosloc.fix import Fix
from nlosloc.formats.writers.fixes import from_record, to_record
from nlosloc.formats.writers.journal import Journal, Record
from nlosloc.inference.methods import labelled
from nlosloc.inference.settings import Settings
from nlosloc.library import localised
from nlosloc.models.area import Area
from nlosloc.models.fix import Draws
from nlosloc.models.observations import Event
from nlosloc.running.batch import with_positions_only

Placed = tuple[Event, Settings]
Mapper = Callable[[Callable[[Placed], Fix], Iterable[Placed]], Iterable[Fix]]


def resuming(mapper: Mapper, journal: Journal | None, with_draws: float) -> Mapper:
    """Fixes keep only their positions' draws. In the journal, only the first `with_draws` do."""

    def mapped(function: Callable[[Placed], Fix], items: Iterable[Placed]) -> Iterator[Fix]:
        function, left = functools.partial(with_positions_only, function), iter(items)
        if journal is None:
            yield from mapper(function, left)
            return
        with contextlib.closing(journal.saved()) as saved:
            for record, item in zip(saved, left, strict=False):
                if (fix := _restored(record, *item, journal.count < with_draws)) is None:
                    left = itertools.chain([item], left)
                    break
                yield fix
        for fix in mapper(function, left):
            journal.add(_record(fix, journal.count < with_draws))
            yield fix

    return mapped


def _record(fix: Fix, with_draws: bool) -> Record:
    record = to_record(fix, with_grounds=True)
    record |= {"area": fix.area and astuple(fix.area), "mapped": fix.district is not None}
    if fix.draws and with_draws:
        record["draws"] = {name: values.tolist() for name, values in fix.draws.posterior.items()}
    return record


def _restored(record: Record, event: Event, settings: Settings, with_draws: bool) -> Fix | None:
    """None if the record is not this event's."""
    try:
        fix, area = from_record(record), record["area"] and Area(*record["area"])
        draws = {name: np.array(values) for name, values in record.get("draws", {}).items() if with_draws}
        district = settings.site.district if record["mapped"] else None
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    if fix.event != event.name:
        return None
    event, settings = localised(event, settings)
    fix = replace(fix, area=area, draws=Draws(draws) if draws else None, frame=event.frame, district=district)
    return Fix(**vars(labelled(fix, event)), measured=event, settings=settings)

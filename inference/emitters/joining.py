"""One event from many of a fixed emitter, and many from its loose rows."""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from nlosloc.inference.repeats import SAME_PLACE_M, pooled
from nlosloc.models.observations import MOST_SENSORS, Event, Frame, Observation
from nlosloc.models.thinning import evenly

CarryRows = Callable[[Sequence[Observation], Frame | None, Frame | None], list[Observation]]

MOST_EVENTS, _MOST_CLOCKS, _RARE, _MOST_ROWS, _MOST_DEALT = 200, 6, 0.2, 12, 30
_LEAST_SHARE = 0.1


def rows_together(events: Sequence[Event], carry: CarryRows) -> Event:
    """In the frame of the one with the most rows. They have no time differences."""
    first = max(events, key=lambda event: len(event.measurements))
    rows = (row for event in events for row in carry(event.measurements, event.frame, first.frame))
    return _of(first, events, [replace(row, arrival=None) for row in rows])


def joined(events: Sequence[Event], carry: CarryRows) -> Event:
    """Their repeats are pooled. A path that a station seldom heard is left out, as a wild reading."""
    events = evenly(events, MOST_EVENTS)
    first, rows = max(events, key=lambda event: len(event.measurements)), list[Observation]()
    clocks: list[dict[str, Observation]] = []
    for event in sorted(events, key=lambda event: event is not first):
        own = carry(event.measurements, event.frame, first.frame)
        rows += [row for row in own if row.arrival is None]
        for clock in sorted({row.clock for row in own if row.arrival is not None}):
            rows += _on_a_clock([row for row in own if row.arrival is not None and row.clock == clock], clocks)
    event, most = pooled(_of(first, events, rows), {}), Counter[object]()
    for row in event.measurements:
        most[row.station] = max(most[row.station], row.repeats)
    rows = [row for row in event.measurements if row.repeats > _RARE * most[row.station]]
    if any(row.timed for row in rows):  # Walls cost as the square of the rows.
        rows = rows[:: 1 + len(rows) // MOST_SENSORS]
    return _of(first, events, rows)


def _on_a_clock(rows: list[Observation], clocks: list[dict[str, Observation]]) -> list[Observation]:
    """Each emission has a start of its own. Stations that heard an earlier one give the difference."""
    firsts = {row.sensor: row for row in sorted(rows, key=lambda row: -(row.arrival or 0.0))}
    near = max(SAME_PLACE_M, *(row.arrival_sigma for row in rows))
    for number, known in enumerate(clocks):
        pairs = [(row, known[name]) for name, row in firsts.items() if name in known]
        pairs = [(row, other) for row, other in pairs if math.hypot(row.x - other.x, row.y - other.y) <= 2 * near]
        if len(pairs) < min(3, len(firsts)):
            continue
        exact = [(row, other) for row, other in pairs if not (row.arrival_sigma or other.arrival_sigma)]
        late = statistics.median((row.arrival or 0.0) - (other.arrival or 0.0) for row, other in exact or pairs)
        least = 0.0 if exact else min((row.arrival_sigma for row in rows if row.arrival_sigma), default=0.0)
        rows = [
            replace(row, arrival=(row.arrival or 0.0) - late, arrival_sigma=row.arrival_sigma or least) for row in rows
        ]
        known |= {row.sensor: row for row in rows if row.sensor not in known}
        return [replace(row, clock=number) for row in rows]
    if len(clocks) == _MOST_CLOCKS:
        return [replace(row, arrival=None) for row in rows if row.aoa is not None or row.range is not None]
    clocks.append(firsts)
    return [replace(row, clock=len(clocks) - 1) for row in rows]


def _of(first: Event, events: Sequence[Event], rows: Sequence[Observation]) -> Event:
    times = [event.time for event in events if event.time is not None]
    reference = min(range(len(rows)), key=lambda k: (rows[k].arrival is None, rows[k].clock, rows[k].arrival_sigma))
    dropped = tuple(text for event in events for text in event.dropped)
    first = replace(first, time=statistics.median_low(times) if times else None, written=None, dropped=dropped)
    return replace(first, measurements=tuple(rows), reference=reference).from_reference()


def weighted(rows: Sequence[Observation], shares: Sequence[float]) -> tuple[Observation, ...]:
    """A row that is the emitter's with probability p holds about p² of its information on it.

    Giving each wholly to its likeliest emitter would push two that overlap apart.
    """
    return tuple(
        row.having({name: getattr(row, name) / share for name in ("aoa_sigma", "aoa_bound", "range_sigma")})
        for row, share in zip(rows, shares, strict=True)
        if share > _LEAST_SHARE
    )


def dealt(event: Event) -> list[Event]:
    """Loose rows of one emitter as events, each with about one row from each place."""
    rows = sorted(event.measurements, key=lambda row: row.station[:3])
    count = max(round(len(rows) / min(len({row.station for row in rows}), _MOST_ROWS)), 1)
    return [
        pooled(replace(event, name=f"{event.name}.{k + 1}", measurements=tuple(rows[k::count])), {})
        for k in range(min(count, _MOST_DEALT))
    ]

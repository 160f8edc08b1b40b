"""One sensor on several rows of an event."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NoReturn

from nlosloc.formats.tables.cells.times import EXACT
from nlosloc.formats.tables.layout import Layout
from nlosloc.formats.tables.rows import Notes, Row
from nlosloc.inference.verdicts import too_far_off
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.geometry import wrap
from nlosloc.models.observations import Observation

_SAME_PLACE_M = 0.01


class _Disagreement(Exception):
    """Holds the quantity in which repeats differ."""


def merge_repeats(layout: Layout, rows: Sequence[Row], notes: Notes) -> list[Row]:
    """One row for each sensor: exact repeats count once, and others are pooled if they agree."""
    by_sensor: dict[str, list[Row]] = {}
    for row in rows:
        by_sensor.setdefault(row.measurement.sensor, []).append(row)
    return [group[0] if len(group) == 1 else _merge(layout, group, notes) for group in by_sensor.values()]


def _merge(layout: Layout, group: list[Row], notes: Notes) -> Row:
    first = group[0]._replace(marked=any(row.marked for row in group))
    distinct = list({(row.measurement, row.clock_m): row for row in group}.values())
    repeat = (
        f"{layout.place(group[1].number, 'sensor')}: {first.measurement.sensor!r} is also on "
        f"{layout.row_word} {first.number}"
    )
    if len(distinct) < len(group):
        notes.setdefault("copies", f"{repeat}. Exact repeats within an event count once.")
    if len(distinct) == 1:
        return first
    try:
        pooled = _pool(first, distinct)
    except _Disagreement as quantity:
        cure = "Keep one row" if "event" in layout.columns else "Add a column event if these are several emissions"
        raise UnusableEvent(
            f"{repeat}, and the {quantity} disagree. {cure}, or give different sensors different names."
        ) from None
    notes.setdefault("pooled", f"{repeat}. Repeats that agree within their noise are pooled.")
    return pooled


def _disagree(quantity: str) -> NoReturn:
    raise _Disagreement(quantity)


def _pool(first: Row, rows: list[Row]) -> Row:
    all_of = [row.measurement for row in rows]
    x, y = (math.fsum(values) / len(rows) for values in zip(*((m.x, m.y) for m in all_of), strict=True))
    # A GPS position wanders. That matters little while it stays within the timing noise.
    if max(math.hypot(m.x - x, m.y - y) for m in all_of) > max(_SAME_PLACE_M, *(m.arrival_sigma for m in all_of)):
        _disagree("positions")
    paths, walls = {m.path for m in all_of} - {None}, {m.walls for m in all_of}
    if len(paths) > 1 or len(walls) > 1:
        _disagree("paths or walls")
    pooled = replace(first.measurement, x=x, y=y, path=next(iter(paths), None))
    if angled := [m for m in all_of if m.aoa is not None]:
        aoa, sigma, bound = _pool_angles(angled)
        pooled = replace(pooled, aoa=aoa, aoa_sigma=sigma, aoa_bound=bound, array_axis=angled[0].array_axis)
    clocks = [(row, row.clock_m) for row in rows if row.clock_m is not None]
    if not clocks:
        return first._replace(measurement=pooled)
    # A row without noise is a reference's zero, which the others may only confirm.
    base, origin = min(clocks, key=lambda pair: pair[0].measurement.arrival_sigma)
    noisy = [(float(EXACT.subtract(clock, origin)), row.measurement.arrival_sigma) for row, clock in clocks]
    shift, sigma = _weighted_mean([(offset, sigma or 1e-9) for offset, sigma in noisy], "times")
    if not base.measurement.arrival_sigma:
        shift = sigma = 0.0
    clock = EXACT.add(origin, Decimal.from_float(shift))
    return Row(first.number, replace(pooled, arrival_sigma=sigma), base.time, clock, base.delay_m, first.marked)


def _pool_angles(rows: list[Observation]) -> tuple[float, float, float]:
    """The angle, its sigma and its bound."""
    base, axis = rows[0].aoa or 0.0, rows[0].array_axis
    offsets = []
    for row in rows:
        if (axis is None) != (row.array_axis is None) or abs(math.sin((axis or 0) - (row.array_axis or 0))) > 1e-3:
            _disagree("array axes")
        angle = row.aoa or 0.0
        twins = [angle] if axis is None else [angle, 2 * axis - angle]
        offsets.append(min((wrap(twin - base) for twin in twins), key=abs))
    paired = list(zip(offsets, rows, strict=True))
    if not all(row.aoa_bound for row in rows):
        shift, sigma = _weighted_mean([(offset, row.aoa_deviation) for offset, row in paired], "angles")
        return wrap(base + shift), sigma, 0.0
    low, high = max(at - row.aoa_bound for at, row in paired), min(at + row.aoa_bound for at, row in paired)
    if low > high:
        _disagree("angles")
    # Bounds that barely overlap would otherwise claim an exact angle.
    return wrap(base + (low + high) / 2), 0.0, max((high - low) / 2, min(row.aoa_bound for row in rows) / len(rows))


def _weighted_mean(values: list[tuple[float, float]], quantity: str) -> tuple[float, float]:
    """Of (value, sigma) pairs, with its own sigma."""
    precision = math.fsum(sigma**-2 for _, sigma in values)
    mean = math.fsum(value * sigma**-2 for value, sigma in values) / precision
    if too_far_off(math.fsum(((value - mean) / sigma) ** 2 for value, sigma in values), len(values) - 1):
        _disagree(quantity)
    return mean, precision**-0.5

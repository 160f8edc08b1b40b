"""An error that lasts shows in the readings that a position cannot fit: they miss the same way, event after event.

As much of it is taken to lie where it cannot be seen, in the position itself.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event, stations

_MOST = 3.0
"""In deviations. A larger miss is a wild reading, which the fix has already discounted."""


class Misfits(NamedTuple):
    values: dict[tuple[str, str], float]
    """By sensor and kind: each direct path's reading less what the fix would have it read, in deviations."""
    free: float
    """The share of them that the fix did not use up."""


def misfits_of(event: Event, fix: Estimate) -> Misfits:
    assert fix.x_m is not None
    assert fix.y_m is not None
    indirect = {path.sensor for path in fix.sensors if path.p_direct <= 0.5}
    values: dict[tuple[str, str], float] = {}
    clocks: dict[int, list[tuple[str, float, float]]] = {}
    for first, *echoes in stations(event.measurements):
        row = event.measurements[first]
        if echoes or row.sensor in indirect:
            continue
        east, north = fix.x_m - row.x, fix.y_m - row.y
        reach = math.hypot(east, north, 0.0 if fix.z_m is None or row.z is None else fix.z_m - row.z)
        if row.aoa is not None and row.array_axis is None:
            values[row.sensor, "aoa"] = math.remainder(row.aoa - math.atan2(north, east), math.tau) / row.aoa_deviation
        if row.range is not None:
            values[row.sensor, "range"] = (row.range - reach) / row.range_sigma
        if row.arrival is not None and row.arrival_sigma:
            clocks.setdefault(row.clock, []).append((row.sensor, row.arrival - reach, row.arrival_sigma))
    for timed in clocks.values():
        start = sum(late / sigma**2 for _, late, sigma in timed) / sum(sigma**-2 for *_, sigma in timed)
        values |= {(sensor, "arrival"): (late - start) / sigma for sensor, late, sigma in timed}
    spare = len(values) - 2 - len(clocks)
    if spare <= 0:
        return Misfits({}, 0.0)
    return Misfits({key: min(max(value, -_MOST), _MOST) for key, value in values.items()}, spare / len(values))


def lasting_share(run: Sequence[Misfits]) -> float:
    """The variance of the error that one event shares with the next, as a share of a reading's."""
    products = freedom = 0.0
    for one, other in pairwise(run):
        shared = [value * other.values[key] for key, value in one.values.items() if key in other.values]
        products, freedom = products + sum(shared), freedom + len(shared) * one.free
    return max(products, 0.0) / freedom if freedom else 0.0

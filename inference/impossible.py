"""Rows that no emitter could give, whatever the walls. A robust fit would set them aside without a word."""

import math

import numpy as np

from nlosloc.models.fix import Reason
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event, Observation
from nlosloc.models.reasons import reason

CLEARLY = 6.0
"""In standard deviations."""
_MOST_PAIRED, _LEAST_DEPTH_M = 200, 100.0


def impossibility(event: Event) -> Reason | None:
    """The first that is found, naming its rows."""
    rows = [row for row in event.measurements if row.heard]
    return _against_heights(event, rows) or _ranges_that_cannot_meet(rows) or _differences_past_baselines(rows)


def _against_heights(event: Event, rows: list[Observation]) -> Reason | None:
    if event.emitter_height is None or not rows:
        return None
    low, high = event.emitter_height
    for row in rows:
        least, most = low - (row.z or 0.0), high - (row.z or 0.0)
        if row.range is not None and row.range + CLEARLY * row.range_sigma < (rise := max(least, -most)):
            return reason("impossible.range", row=row.named, range=row.range, rise=rise)
        # The Earth's curve can put a high emitter below the horizontal, but never a low one above it.
        if row.elevation is not None and most < 0 and row.elevation > CLEARLY * row.elevation_sigma:
            return reason("impossible.elevation", row=row.named)
    lowest = min((row for row in rows if row.timed), key=lambda row: row.z or 0.0, default=None)
    if lowest and (lowest.z or 0.0) - high > max(_LEAST_DEPTH_M, float(np.ptp(event.places, axis=0).max())):
        return reason("impossible.depth", row=lowest.named, depth=(lowest.z or 0.0) - high)
    return None


def _worst_pair(excess: Floats, sigmas: list[float]) -> tuple[int, int, float] | None:
    """Two rows whose `excess`, which is (rows, rows) in metres, is clearly above 0; and that excess."""
    ratios = excess / (np.hypot.outer(sigmas, sigmas) + 1e-300)
    # The row at fault is the one that clashes with most others.
    first = int(np.argmax((ratios > CLEARLY).sum(axis=1) + (ratios > CLEARLY).sum(axis=0)))
    second = int(np.argmax(np.maximum(ratios[first], ratios[:, first])))
    worst = max(excess[first, second], excess[second, first])
    return (first, second, float(worst)) if max(ratios[first, second], ratios[second, first]) > CLEARLY else None


def _baselines(rows: list[Observation]) -> Floats:
    places = np.array([(row.x, row.y, row.z or 0.0) for row in rows])
    return np.asarray(np.linalg.norm(places[:, None] - places, axis=-1))


def _ranges_that_cannot_meet(rows: list[Observation]) -> Reason | None:
    ranged = [row for row in rows if row.range is not None][:_MOST_PAIRED]
    if len(ranged) < 2:
        return None
    ranges = np.array([row.range for row in ranged])
    # A wide network's plane stretches the distances across it a little.
    short = 0.99 * _baselines(ranged) - np.add.outer(ranges, ranges)
    if not (pair := _worst_pair(short, [row.range_sigma for row in ranged])):
        return None
    one, other = ranged[pair[0]], ranged[pair[1]]
    apart = math.hypot(one.x - other.x, one.y - other.y)
    return reason("impossible.ranges", row=one.named, other=other.named, apart=apart)


def _differences_past_baselines(rows: list[Observation]) -> Reason | None:
    """A direct path is no later than any other by more than the distance between their sensors."""
    timed = [row for row in rows if row.arrival is not None and row.clock == 0][:_MOST_PAIRED]
    firsts = {row.station: row for row in sorted(timed, key=lambda row: -(row.arrival or 0.0))}
    timed = list(firsts.values())
    direct = np.array([row.path == "los" for row in timed])
    if not direct.any():
        return None
    arrivals = np.array([row.arrival for row in timed])
    late = np.where(direct[:, None], np.subtract.outer(arrivals, arrivals) - 1.01 * _baselines(timed), -np.inf)
    if not (pair := _worst_pair(late, [row.arrival_sigma for row in timed])):
        return None
    one, other = timed[pair[0]], timed[pair[1]]
    return reason("impossible.times", row=one.named, other=other.named, excess=pair[2])

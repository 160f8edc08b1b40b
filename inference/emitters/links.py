"""A Kalman filter on each station's own readings. They run smoothly while a path lasts, wherever the fixes jump to.

So they tell a ghost from another emitter, and keep two emitters apart where their fixes overlap.
"""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.compiled import compilable, compiled, wrap
from nlosloc.models.geometry import Floats, Ints

_PATHS = (0.75, 0.1)
"""The probabilities that a station hears the same path as last time, and the one before that."""
_MOST = 64
"""The stations that are remembered."""
VALUE, RATE, VARIANCE, COVARIANCE, RATE_VARIANCE, TIME = range(6)


class Readings(NamedTuple):
    """Of each station's leading path."""

    stations: Ints
    values: Floats
    variances: Floats
    """(stations, 3): the angle, the arrival and the range. NaN where not measured."""
    distances: Floats
    size: float

    @property
    def log_chance(self) -> float:
        """Their density if each were uniform, which `filtered` compares with."""
        angles, arrivals, ranges = np.isfinite(self.values).sum(axis=0).tolist()
        return -float(angles * math.log(math.tau) + (max(arrivals - 1, 0) + ranges) * math.log(self.size))


class Links(NamedTuple):
    stations: Ints = np.empty(0, np.int64)
    states: Floats = np.empty((0, 2, 3, 6))
    """(stations, paths, readings, the six fields above). NaN where unknown."""


@compiled
def filtered(links: Links, new: Readings, time: float, speed: float, memory: float) -> tuple[float, float, Links]:
    """The log of the readings' density over chance's, the share of their stations that were known, and the links after.

    A rate lasts for `memory` seconds.
    """
    count = len(new.stations)
    stations, states = np.empty(count + len(links.stations), np.int64), np.empty((count + len(links.stations), 2, 3, 6))
    stations[:count], states[:count], kept = new.stations, np.nan, count
    for old in range(len(links.stations)):
        place = kept
        for n in range(count):
            place = n if new.stations[n] == links.stations[old] else place
        stations[place], states[place], kept = links.stations[old], links.states[old], kept + (place == kept)
    for n in range(count):
        for path in range(2):
            for kind in range(3):
                _predict(states[n, path, kind], time, speed / (1.0 if kind else new.distances[n]), memory)
    clock, total, known, timed = _clock(states, new), 0.0, 0, False
    for n in range(count):
        last = before = 0.0
        changed = 1.0
        for path in range(2):
            fit, compared = _PATHS[path], False
            for kind in range(3):
                miss, width = _innovation(states[n, path, kind], new, n, kind, clock)
                if math.isfinite(miss):
                    peak, compared = (new.size if kind else math.tau) / math.sqrt(math.tau * width), True
                    fit *= peak * math.exp(-0.5 * miss * miss / width)
                    if kind == 1 and not (timed or path):  # The clock takes up one arrival's worth.
                        total, timed = total - math.log(max(peak, 1.0)), True
            if compared:
                last, before, changed = last if path else fit, fit if path else 0.0, changed - _PATHS[path]
        total, known = total + math.log(last + before + changed), known + (changed < 1)
        _update(states[n], new, n, clock, time, -1 if max(last, before) < changed else int(before > last))
    kept = min(kept, max(count, _MOST))
    return total, known / count, Links(stations[:kept], states[:kept])


@compilable
def _predict(state: Floats, time: float, speed: float, memory: float) -> None:
    seconds, usual = time - state[TIME], speed * speed / 2
    if not seconds > 0:
        return
    if math.isnan(state[RATE_VARIANCE]):
        state[RATE_VARIANCE] = usual
    t, lost = seconds / memory, -math.expm1(-seconds / memory)
    step, along = memory * lost, memory * memory * (2 * t - 2 * lost - lost * lost if t > 1e-3 else 2 / 3 * t * t * t)
    state[VALUE], state[RATE], state[TIME] = state[VALUE] + step * state[RATE], (1 - lost) * state[RATE], time
    state[VARIANCE] += step * (2 * state[COVARIANCE] + step * state[RATE_VARIANCE]) + usual * along
    state[COVARIANCE] = (1 - lost) * (state[COVARIANCE] + step * state[RATE_VARIANCE]) + usual * step * lost
    state[RATE_VARIANCE] = (1 - lost) * (1 - lost) * state[RATE_VARIANCE] + usual * lost * (2 - lost)


@compilable
def _innovation(state: Floats, new: Readings, n: int, kind: int, clock: float) -> tuple[float, float]:
    miss = new.values[n, kind] - state[VALUE] - (clock if kind == 1 else 0.0)
    return miss if kind or math.isnan(miss) else wrap(miss), state[VARIANCE] + new.variances[n, kind]


@compilable
def _clock(states: Floats, new: Readings) -> float:
    """The offset on which most of the arrivals agree."""
    best, most = 0.0, 0.0
    for n in range(len(new.stations)):
        tried, total, pull, precision = _innovation(states[n, 0, 1], new, n, 1, 0.0)[0], 0.0, 0.0, 0.0
        for other in range(len(new.stations)):
            miss, width = _innovation(states[other, 0, 1], new, other, 1, tried)
            if math.isfinite(miss):
                near = math.exp(-0.25 * miss * miss / width)
                total, pull, precision = total + near, pull + near * miss / width, precision + near / width
        if total > most:
            best, most = tried + pull / precision, total
    return best


@compilable
def _update(paths: Floats, new: Readings, n: int, clock: float, time: float, heard: int) -> None:
    """The path that was `heard`, or a new one if that is −1, comes first."""
    for kind in range(3):
        state, other = paths[0, kind], paths[1, kind]
        for field in range(6 if heard else 0):
            state[field], other[field] = other[field] if heard > 0 else np.nan, state[field]
        miss, width = _innovation(state, new, n, kind, clock)
        if math.isfinite(miss):
            gain, rate_gain = state[VARIANCE] / width, state[COVARIANCE] / width
            state[VALUE], state[RATE] = state[VALUE] + gain * miss, state[RATE] + rate_gain * miss
            state[RATE_VARIANCE] -= rate_gain * state[COVARIANCE]
            state[VARIANCE], state[COVARIANCE] = (1 - gain) * state[VARIANCE], (1 - gain) * state[COVARIANCE]
        elif math.isfinite(new.values[n, kind]):
            state[VALUE], state[RATE] = new.values[n, kind] - (clock if kind == 1 else 0.0), 0.0
            state[VARIANCE], state[COVARIANCE], state[TIME] = new.variances[n, kind], 0.0, time

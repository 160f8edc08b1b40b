"""With no calibration: whether one error that all the lengths share would let direct paths fit."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from nlosloc.inference.residuals import columns
from nlosloc.inference.verdicts import chi_square_limit
from nlosloc.models.fix import Estimate, Reason
from nlosloc.models.geometry import Floats, wrap
from nlosloc.models.observations import Event, stations
from nlosloc.models.reasons import reason
from nlosloc.models.scene.layout import EXACT_TIME, spare
from nlosloc.models.site.corrections import usual_time_sigma
from nlosloc.models.site.unknowns import FARTHEST, KINDS, may_stretch

_FAR_BETTER, _FITS = 2 * math.log(1000), 1.645
"""A fall in chi-square; and the normal quantile that what is left must be under."""
_STEPS, _MOST_ROWS = 8, 40


class _Direct:
    """An event's leading rows as direct paths. Its state is the position, and then each clock."""

    def __init__(self, event: Event, fix: Estimate) -> None:
        leading = [group[0] for group in stations(event.measurements)]
        values, sigmas = (columns(event, *names)[:, leading] for names in (KINDS, KINDS.values()))
        self.kinds, rows = np.nonzero(np.isfinite(values))
        x, y, z, clocks = columns(event, "x", "y", "z", "clock")[:, leading][:, rows]
        self.sensors, self.rises = np.column_stack([x, y]), np.nan_to_num(z) - fix.z_m if fix.z_m is not None else 0.0
        self.values, sigmas = values[self.kinds, rows], sigmas[self.kinds, rows]
        self.sigmas = np.where(sigmas > 0, sigmas, EXACT_TIME * usual_time_sigma(event))
        self.clocks = (clocks[:, None] == np.unique(clocks[self.kinds == 1])) * (self.kinds == 1)[:, None]
        self.start = np.append([fix.x_m, fix.y_m], np.zeros(self.clocks.shape[1]))

    def linearized(self, state: Floats, offset: float, stretch: float) -> Floats:
        """In deviations. The columns are the slopes in the state, in the offset and in the stretch, and the misses."""
        (dx, dy), angle = (state[:2] - self.sensors).T, self.kinds == 0
        squares = dx**2 + dy**2 + 1e-12
        lengths, ranged = np.sqrt(squares + self.rises**2), self.kinds == 2
        predicted = (1 + stretch) * lengths + offset * ranged + self.clocks @ state[2:]
        misses = np.where(angle, wrap(self.values - np.arctan2(dy, dx)), self.values - predicted)
        slopes = np.where(angle, np.array([-dy, dx]) / squares, (1 + stretch) * np.array([dx, dy]) / lengths)
        design = np.column_stack([*slopes, self.clocks, ranged, lengths * ~angle, misses])
        return np.asarray(design / self.sigmas[:, None])


def _fitted(events: Sequence[_Direct], free: list[int]) -> tuple[float, Floats]:
    """Chi-square, and the offset and the stretch, by Gauss-Newton steps."""
    states, shared = [each.start for each in events], np.zeros(2)
    for _ in range(_STEPS):
        parts = [each.linearized(state, *shared) for each, state in zip(events, states, strict=True)]
        rest = np.vstack([part[:, -3:] for part in parts])
        step = np.linalg.lstsq(np.hstack([block_diag(*(part[:, :-3] for part in parts)), rest[:, free]]), rest[:, -1])[
            0
        ]
        *own, common = np.split(step, np.cumsum([len(state) for state in states]))
        states = [state + each for state, each in zip(states, own, strict=True)]
        shared[free] += common
    return float(rest[:, -1] @ rest[:, -1]), shared


def lasting_cause(located: Sequence[tuple[Event, Estimate]]) -> Reason | None:
    """What these events' misfit would have in common."""
    usable = [
        (event, fix)
        for event, fix in located
        if fix.x_m is not None and not fix.propagation and 0 < spare(event.measurements) < _MOST_ROWS
        if any(row.timed for row in event.measurements) and all(row.path != "bounce" for row in event.measurements)
    ]
    if not usable:
        return None
    events, speed = [_Direct(*each) for each in usable], usable[0][0].wave_speed
    if (freedom := sum(len(each.values) - len(each.start) for each in events) - 1) < 2:
        return None
    possible = [0] * any((each.kinds == 2).any() for each in events) + [1] * may_stretch(speed)
    if not possible:
        return None
    (misfit, (offset, stretch)) = min((_fitted(events, [k]) for k in possible), key=lambda each: each[0])
    if not (misfit < chi_square_limit(freedom, _FITS) and abs(stretch) < FARTHEST):
        return None
    if _fitted(events, [])[0] - misfit < _FAR_BETTER:
        return None
    if offset:
        return reason("lasting-error.ranges", offset=float(offset))
    if speed:
        return reason("lasting-error.speed", speed=speed / (1 + float(stretch)))
    return reason("lasting-error.stretch", stretch=float(stretch))

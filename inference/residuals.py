"""Each measurement less what a posterior's draws would have it read. Radians and metres, NaN where not measured."""

import math

import numpy as np

from nlosloc.models.fix import Draws
from nlosloc.models.geometry import Floats, wrap
from nlosloc.models.observations import Event, Observation
from nlosloc.models.readings import KINDS, QUANTITIES

ANGLES, ARRIVALS, RANGES = range(3)
"""An array of readings has one of the `QUANTITIES` on each place of its first axis, and measurements on its last."""


def columns(event: Event, *names: str) -> Floats:
    return np.array([[row.get(name) for name in names] for row in event.measurements], dtype=np.float64).T


def measured(event: Event) -> Floats:
    return np.array([list(map(each.of, event.measurements)) for each in QUANTITIES], dtype=np.float64)


def angle_error(row: Observation, angles: Floats) -> Floats:
    """The row's angle less these. A linear array's is taken on whichever side of its axis is nearer."""
    errors = wrap((math.nan if row.aoa is None else row.aoa) - angles)
    if row.aoa is None or row.array_axis is None:
        return errors
    mirrored = wrap(row.aoa - (2 * row.array_axis - angles))
    return np.where(np.abs(mirrored) < np.abs(errors), mirrored, errors)


def clocks(event: Event, draws: Draws) -> Floats:
    return np.stack([draws.clock(row.clock if row.arrival is not None else 0) for row in event.measurements], axis=-1)


def residuals(event: Event, draws: Draws) -> Floats:
    """(quantities, chains, draws, measurements): each less the draw's noise-free value. NaN if it was set aside."""
    (_, arrivals, ranges, *others), lengths = measured(event), draws.paths["length"]
    angles = [angle_error(row, draws.paths["aoa"][..., i]) for i, row in enumerate(event.measurements)]
    rest = (own - draws.paths.get(kind.name, np.nan * lengths) for kind, own in zip(KINDS, others, strict=True))
    return np.array([np.stack(angles, axis=-1), arrivals + clocks(event, draws) - lengths, ranges - lengths, *rest])


def quantile_among(shifts: Floats, weights: Floats, angle_of: Observation | None = None) -> float:
    """The share of the replicates that lie below a reading. Each is the reading plus one of these `shifts`.

    An angle is counted from opposite their mean, or a linear array's from its axis.
    """
    shifts = np.append(shifts, 0.0)
    if angle_of and angle_of.array_axis is not None:
        shifts = np.abs(wrap(shifts + (angle_of.aoa or 0.0) - angle_of.array_axis))
    elif angle_of:
        shifts = wrap(shifts - np.angle(weights @ np.exp(1j * shifts[:-1])))
    return float(weights @ (shifts[:-1] < shifts[-1]) / weights.sum())

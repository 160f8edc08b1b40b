"""Each measurement less what a posterior's draws would have it read. Radians and metres, NaN where not measured."""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.fix import Draws
from nlosloc.models.geometry import Floats, wrap
from nlosloc.models.observations import Event, Observation


class Readings(NamedTuple):
    """Measurements are on the last axis. The fields are named as `Observation`'s."""

    aoa: Floats
    arrival: Floats
    range: Floats
    elevation: Floats


def columns(event: Event, *names: str) -> Floats:
    return np.array([[getattr(row, name) for name in names] for row in event.measurements], dtype=np.float64).T


def measured(event: Event) -> Readings:
    return Readings(*columns(event, *Readings._fields))


def angle_error(row: Observation, angles: Floats) -> Floats:
    """The row's angle less these. A linear array's is taken on whichever side of its axis is nearer."""
    errors = wrap((math.nan if row.aoa is None else row.aoa) - angles)
    if row.aoa is None or row.array_axis is None:
        return errors
    mirrored = wrap(row.aoa - (2 * row.array_axis - angles))
    return np.where(np.abs(mirrored) < np.abs(errors), mirrored, errors)


def clocks(event: Event, draws: Draws) -> Floats:
    return np.stack([draws.clock(row.clock if row.arrival is not None else 0) for row in event.measurements], axis=-1)


def residuals(event: Event, draws: Draws) -> Readings:
    """(chains, draws, measurements): each less the draw's noise-free value. NaN where it set the row aside."""
    seen, lengths = measured(event), draws.paths["length"]
    angles = [angle_error(row, draws.paths["aoa"][..., i]) for i, row in enumerate(event.measurements)]
    tilts = seen.elevation - draws.paths.get("elevation", np.full_like(lengths, np.nan))
    return Readings(
        np.stack(angles, axis=-1), seen.arrival + clocks(event, draws) - lengths, seen.range - lengths, tilts
    )

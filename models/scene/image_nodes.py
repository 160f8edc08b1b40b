"""The points at which the collapsed scene model integrates an image out. They shape no gradient, so they are NumPy's.

Each row has a grid about its own reading. A wall of one direction puts its images on a ray, which has nodes of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, Ints, direction, length, unit, wrap
from nlosloc.models.observations import Observation

_MEASURED, _UNMEASURED = 13, 72
"""Nodes along a coordinate of a row's grid."""
_CORE, _NOISIEST, _REACH = 2.2, 3.0, 3.5
"""A grid is even within so many deviations. It allows for so many times the noise, and reaches so many of those."""
_FARTHEST, _RAY_STEP, _MOST_ON_A_RAY = 16.0, 0.7, 50_000
"""In sizes of the scene, and in the least deviation."""


class Reading(NamedTuple):
    """Where one side of one row puts its image, as a distance and an angle. Unmeasured, a deviation is infinite."""

    row: int
    sensor: Floats
    centre: Floats
    sigmas: Floats
    reaches: Floats

    def misses(self, points: Floats) -> Floats:
        """(points, 2)."""
        offsets = points - self.sensor
        return np.column_stack([length(offsets) - self.centre[0], wrap(direction(offsets) - self.centre[1])])


class Nodes(NamedTuple):
    points: Floats
    """(nodes, 2) of the grids. The rays' nodes follow them."""
    areas: Floats
    spacings: Floats
    """(grids' and rays' nodes,): roughly how far each is from the next."""
    grids: Ints
    closeness: Floats
    """(grids, nodes). Where the grids of an image's rows overlap, they share it in proportion to this."""
    rays: Ints
    depths: Floats
    """Of the rays' nodes, from the emitter."""


def readings_of(index: int, row: Observation, aoa: float, path: list[float], rough: float) -> list[Reading]:
    """`aoa` is what its compass and the Earth's curve add to an angle, and `path` is its length, deviation and rise."""
    (whole, sigma, dz), sensor = path, np.array([row.x, row.y])
    level = math.sqrt(max(whole, abs(dz)) ** 2 - dz**2)
    slant = math.hypot(whole, sigma) / math.sqrt(level**2 + sigma * math.hypot(dz, sigma))
    sigmas = np.array([slant * sigma if row.timed else math.inf, math.inf if row.aoa is None else row.aoa_deviation])
    reaches = _REACH * np.hypot(_NOISIEST * sigmas, [rough * slant * whole, rough])
    sides = [row.aoa or 0.0] + ([] if row.aoa is None or row.array_axis is None else [2 * row.array_axis - row.aoa])
    return [Reading(index, sensor, np.array([level, side - aoa]), sigmas, reaches) for side in sides]


def _axis(centre: float, sigma: float, reach: float, most: float) -> tuple[Floats, Floats]:
    """Nodes that thin out from the centre, and their widths."""
    count, core = (_MEASURED, _CORE * sigma) if sigma < math.inf else (_UNMEASURED, most if most < 4 else most / 40)
    end = math.asinh(min(reach, most) / core)
    steps = end * ((np.arange(count) + 0.5) * 2 / count - 1)
    return centre + core * np.sinh(steps), core * np.cosh(steps) * 2 * end / count


def _grid(reading: Reading, size: float) -> Floats:
    """(nodes, 4): x, y, area and spacing."""
    (level, angle), sigmas, reaches = reading.centre, reading.sigmas, reading.reaches
    levels, depths = _axis(level * (sigmas[0] < math.inf) / size, sigmas[0] / size, reaches[0] / size, _FARTHEST)
    angles, turns = _axis(angle, sigmas[1], reaches[1], math.pi)
    levels, depths = size * levels[levels > 0, None], size * depths[levels > 0, None]
    areas = levels * depths * turns
    points = reading.sensor + levels[..., None] * unit(angles)
    return np.column_stack([points.reshape(-1, 2), areas.ravel(), np.sqrt(areas).ravel()])


def ray_step(readings: list[Reading], size: float) -> float:
    """Beside a sensor its angle is sharper than any step, so a few deviations of distance are granted."""
    blurs = [min(own.sigmas[0], own.sigmas[1] * max(own.centre[0], size / 8)) for own in readings]
    step = _RAY_STEP * min(*blurs, size / 20)
    if _FARTHEST * size > step * _MOST_ON_A_RAY:
        raise InputError(
            f"The noise is too fine to integrate over a scene of {size:.3g} m. Use nlosloc.locate(event).to_arviz(), "
            "which gives this model's posterior."
        )
    return step


def nodes_for(readings: list[Reading], emitter: Floats, normals: Floats, step: float, size: float) -> Nodes:
    """Only what some row could hear is kept."""
    grids = [_grid(each, size) for each in readings]
    table, owners = np.vstack(grids), np.repeat(np.arange(len(grids)), list(map(len, grids)))
    farthest = max(own.centre[0] + own.reaches[0] + math.dist(own.sensor, emitter) for own in readings)
    depths = np.arange(step / 2, min(farthest, _FARTHEST * size), step)
    rays, depths = np.repeat(np.arange(len(normals)), len(depths)), np.tile(depths, len(normals))
    points = np.vstack([table[:, :2], emitter + depths[:, None] * unit(normals[rays])])
    misses, count = np.array([each.misses(points) for each in readings]), len(table)
    near = np.square(misses / np.array([each.reaches for each in readings])[:, None]).sum(-1) < 1.1
    on_grid, on_ray = near[owners, np.arange(count)], near[:, count:].any(axis=0)
    squares = np.square(misses[:, :count][:, on_grid] / np.array([each.sigmas for each in readings])[:, None]).sum(-1)
    spacings, table = np.append(table[on_grid, 3], np.full(on_ray.sum(), step)), table[on_grid]
    return Nodes(
        table[:, :2], table[:, 2], spacings, owners[on_grid], (4 + squares) ** -2, rays[on_ray], depths[on_ray]
    )

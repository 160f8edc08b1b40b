"""Paths among real walls, by the image method. It uses none of the models' formulas, so it can test them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlosloc.models.geometry import Floats, direction, length

_CLEARANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Path:
    corners: Floats
    """(bounces + 2, 2): the emitter, each reflection point, and the sensor."""
    walls: tuple[int, ...]

    @property
    def length(self) -> float:
        return float(length(np.diff(self.corners, axis=0)).sum())

    @property
    def aoa(self) -> float:
        return float(direction(self.corners[-2] - self.corners[-1]))


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _mirror(point: Floats, wall: Floats) -> Floats:
    along = (wall[1] - wall[0]) / math.dist(*wall)
    return np.asarray(2 * (wall[0] + along * (along @ (point - wall[0]))) - point)


def _crossings(start: Floats, end: Floats, walls: Floats) -> Floats:
    """For each wall (walls, 2 ends, 2), how far from start to end the segment crosses it, or NaN."""
    spans, offsets = walls[:, 1] - walls[:, 0], walls[:, 0] - start
    with np.errstate(divide="ignore", invalid="ignore"):
        along_segment = _cross(offsets, spans) / _cross(end - start, spans)
        along_wall = _cross(offsets, end - start) / _cross(end - start, spans)
    crosses = (np.abs(along_segment - 0.5) < 0.5 - _CLEARANCE) & (np.abs(along_wall - 0.5) <= 0.5)
    return np.where(crosses, along_segment, np.nan)


def trace(emitter: Floats, sensor: Floats, walls: Floats, bounces: Sequence[int]) -> Path | None:
    """The path off these walls in turn, or None if it misses one of them or any wall blocks it."""
    images = list(itertools.accumulate((walls[k] for k in bounces), _mirror, initial=emitter))
    corners = [sensor]
    for k, image in zip(reversed(bounces), reversed(images), strict=False):
        (share,) = _crossings(corners[-1], image, walls[k : k + 1])
        if np.isnan(share):
            return None
        corners.append(corners[-1] + share * (image - corners[-1]))
    corners.append(emitter)
    if any(not np.isnan(_crossings(a, b, walls)).all() for a, b in itertools.pairwise(corners)):
        return None
    return Path(np.array(corners[::-1]), tuple(bounces))


def strongest_path(emitter: Floats, sensor: Floats, walls: Floats, bounces: Sequence[int]) -> Path | None:
    """The shortest path among those with the first of these numbers of bounces that has any."""
    for count in bounces:
        traced = (trace(emitter, sensor, walls, order) for order in itertools.permutations(range(len(walls)), count))
        if paths := [path for path in traced if path]:
            return min(paths, key=lambda path: path.length)
    return None

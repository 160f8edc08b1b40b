"""Paths among real walls, by the image method. It uses none of the models' formulas, so it can test them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nlosloc.models.geometry import Floats, Ints, direction, length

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


def _mirror(points: Floats, walls: Floats) -> Floats:
    along = (walls[:, 1] - walls[:, 0]) / length(walls[:, 1] - walls[:, 0])[:, None]
    reach = (along * (points - walls[:, 0])).sum(axis=1, keepdims=True)
    return np.asarray(2 * (walls[:, 0] + along * reach) - points)


def _crossings(start: Floats, end: Floats, walls: Floats) -> Floats:
    """For each wall (walls, 2 ends, 2), how far from start to end the segment crosses it, or NaN."""
    spans, offsets = walls[:, 1] - walls[:, 0], walls[:, 0] - start
    with np.errstate(divide="ignore", invalid="ignore"):
        along_segment = _cross(offsets, spans) / _cross(end - start, spans)
        along_wall = _cross(offsets, end - start) / _cross(end - start, spans)
    crosses = (np.abs(along_segment - 0.5) < 0.5 - _CLEARANCE) & (np.abs(along_wall - 0.5) <= 0.5)
    return np.where(crosses, along_segment, np.nan)


def _clear(emitter: Floats, sensor: Floats, walls: Floats, orders: Ints) -> Iterator[Path]:
    """The clear paths among these orders of walls, (orders, bounces), shortest first."""
    met = walls[orders.T]
    images = list(itertools.accumulate(met, _mirror, initial=np.tile(emitter, (len(orders), 1))))
    corners = [np.tile(sensor, (len(orders), 1))]
    for wall, image in zip(reversed(met), reversed(images), strict=False):
        corners.append(corners[-1] + _crossings(corners[-1], image, wall)[:, None] * (image - corners[-1]))
    ways = np.stack([images[0], *corners[::-1]], axis=1)
    on_their_walls = np.flatnonzero(np.isfinite(ways).all(axis=(1, 2)))
    for k in on_their_walls[np.argsort(length(images[-1] - sensor)[on_their_walls], kind="stable")]:
        if all(np.isnan(_crossings(a, b, walls)).all() for a, b in itertools.pairwise(ways[k])):
            yield Path(ways[k].copy(), tuple(orders[k].tolist()))


def trace(emitter: Floats, sensor: Floats, walls: Floats, bounces: Sequence[int]) -> Path | None:
    """The path off these walls in turn, or None if it misses one of them or any wall blocks it."""
    return next(_clear(emitter, sensor, walls, np.array([bounces], dtype=np.int64)), None)


def every_path(emitter: Floats, sensor: Floats, walls: Floats, bounces: int) -> Iterator[Path]:
    """Those with this many bounces, shortest first."""
    if orders := list(itertools.permutations(range(len(walls)), bounces)):
        yield from _clear(emitter, sensor, walls, np.array(orders, dtype=np.int64))


def strongest_path(emitter: Floats, sensor: Floats, walls: Floats, bounces: Sequence[int]) -> Path | None:
    """The shortest path among those with the first of these numbers of bounces that has any."""
    return next((path for count in bounces for path in every_path(emitter, sensor, walls, count)), None)

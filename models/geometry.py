"""Plane geometry of a path that bounces once. Metres and radians, anticlockwise from +x."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nlosloc.models.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Records = NDArray[Any]
"""A structured array. Compiled code reads a record's fields as attributes."""
Record = Any
Point = tuple[float, float]
Angle = TypeVar("Angle", bound=Any)


def record(fields: Sequence[Any], align: bool = False) -> np.dtype[Any]:
    """The type of `Records`, whose fields are attributes without the compiler too."""
    return np.dtype((np.record, np.dtype(list(fields), align=align)))


def floats(*names: str) -> list[tuple[str, str]]:
    return [(name, "f8") for name in names]


def ints(*names: str) -> list[tuple[str, str]]:
    return [(name, "i8") for name in names]


def wrap(angle: Angle) -> Angle:
    """The same direction in [−π, π). Takes floats, arrays and tensors."""
    wrapped: Angle = (angle + math.pi) % math.tau - math.pi
    return wrapped


def unit(angle: ArrayLike) -> Floats:
    """u(a) = (cos a, sin a), on a new last axis."""
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def direction(vector: Floats) -> Floats:
    """The angle of each vector on the last axis."""
    return np.arctan2(vector[..., 1], vector[..., 0])


def length(vector: Floats) -> Floats:
    """The length of each vector on the last axis."""
    return np.hypot(vector[..., 0], vector[..., 1])


def specular_point(emitter: ArrayLike, sensor: ArrayLike, wall: float, through: ArrayLike) -> Point:
    """Where the path between them meets a wall that runs along `wall` and `through` this point.

    A wall that would part them is moved out to the farther one.
    """
    (ex, ey), (sx, sy), (x, y) = np.array([emitter, sensor, through]).tolist()
    cos, sin = math.cos(wall), math.sin(wall)
    near, far = (y - ey) * cos - (x - ex) * sin, (y - sy) * cos - (x - sx) * sin
    if near * far < 0:
        near, far = (near - far, 0.0) if abs(near) > abs(far) else (0.0, far - near)
    along = near / (near + far or 1.0) * ((sx - ex) * cos + (sy - ey) * sin)
    return ex + along * cos - near * sin, ey + along * sin + near * cos


def points_of(given: Any, name: str) -> Floats:
    """(..., 2), from what the user gave."""
    try:
        points = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[-1:] != (2,) or not points.size or not np.isfinite(points).all():
        raise InputError(f"{name} must be one or more finite (x, y) in metres, like (0, 0) or [(0, 0), (100, 20)].")
    return points

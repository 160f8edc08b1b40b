"""Plane geometry of a path that bounces once. Metres and radians, anticlockwise from +x."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Records = NDArray[Any]
"""A structured array. Compiled code reads a record's fields as attributes."""
Record = Any
Point = tuple[float, float]
Angle = TypeVar("Angle", bound=Any)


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


def reflection_point(emitter: Floats, sensor: Floats, image: Floats) -> Floats:
    """Where the ray from the sensor to the image meets the wall, which bisects emitter and image."""
    normal = image - emitter
    approach = float(normal @ (image - sensor))
    share = 1 - float(normal @ normal) / (2 * approach) if approach > 0 else 0.0
    return sensor + max(share, 0.0) * (image - sensor)

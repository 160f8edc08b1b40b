"""The angle of arrival of a source at (dx, dy) from its sensor, in radians anticlockwise from +x."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats
from nlosloc.models.readings.noise import ROOT_TAU, UNDER_TAIL, UNDERFLOWS


@compilable
def bearing(dx: Any, dy: Any) -> Any:
    return np.arctan2(dy, dx)


@compilable
def bearing_slopes(dx: Any, dy: Any) -> tuple[Any, Any]:
    squared = dx * dx + dy * dy + 1e-100
    return -dy / squared, dx / squared


@compilable
def cone_angle(xp: Any, dx: Any, dy: Any, dz: Any, axis: Any) -> Any:
    """What a level linear array reads: the angle from its axis in space, laid flat on the source's side."""
    cos, sin = xp.cos(axis), xp.sin(axis)
    across = dy * cos - dx * sin
    return axis + xp.arctan2(xp.copysign(xp.sqrt(across * across + dz * dz + 1e-100), across), dx * cos + dy * sin)


@compilable
def cone_slopes(dx: Any, dy: Any, dz: Any, axis: Any) -> tuple[Any, Any, Any]:
    cos, sin = np.cos(axis), np.sin(axis)
    along, across = dx * cos + dy * sin, dy * cos - dx * sin
    radius = np.copysign(np.sqrt(across * across + dz * dz + 1e-100), across)
    squared = along * along + radius * radius
    forward, outward = -radius / squared, along / (radius * squared)
    return forward * cos - outward * across * sin, forward * sin + outward * across * cos, outward * dz


@compilable
def turn_density(error: float, width: float) -> float:
    """A Cauchy density wrapped round the circle: sinh w / 2π(cosh w − cos e), in a form that a small w survives."""
    half = width / 2 * (1 + width**2 / 24 * (1 + width**2 / 80)) if width < 0.25 else math.sinh(width / 2)
    return half * math.sqrt(1 + half * half) / (math.tau * (half * half + math.sin(error / 2) ** 2))


@compilable
def angle_density(error: float, bound: float, shoulder: float, heavy: float, width: float) -> float:
    """Flat within ±`bound`, with Gaussian edges of width `shoulder`; or with probability `heavy` from a Cauchy tail."""
    past = max(abs(error) - bound, 0.0) / shoulder
    near = past * past < (UNDER_TAIL if heavy > 0 else UNDERFLOWS)
    stated = math.exp(-0.5 * past * past) / (2 * bound + ROOT_TAU * shoulder) if near else 0.0
    return stated + heavy * (turn_density(error, width) - stated) if heavy > 0 else stated


def draw_angle_errors(rng: Generator, sigma: Floats, bound: Floats, heavy: Floats, width: float) -> Floats:
    """From `angle_density`, without the soft edge of a bound. `width` is in deviations. The arrays broadcast."""
    shape = np.broadcast_shapes(sigma.shape, bound.shape, heavy.shape)
    stated = sigma * rng.standard_normal(shape) + bound * rng.uniform(-1, 1, shape)
    tail = width * np.hypot(sigma, bound / math.sqrt(3)) * rng.standard_cauchy(shape)
    return np.where(rng.random(shape) < heavy, tail, stated)

"""The measurement kernel: what a sensor reads of a source, how that moves with the source, and its noise.

A source is the emitter or its mirror image in vertical walls, at an offset (dx, dy, dz) from the sensor. Metres and
radians. The sampler, the line-of-sight fit, the predictive check, the simulator and the bound all take these from here.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats

ROOT_TAU = math.sqrt(math.tau)
HEAVY_WIDTH = 2.0
"""The heavy tail is a Cauchy density this many standard deviations wide, so it covers errors of every size."""
LATE_WIDTH = 3.0
"""The median delay of a late time, in standard deviations."""
WILD_ELEVATION = 0.05
"""The share of elevations that say nothing of the source, mostly because the ground reflected them."""
SCATTER_TURN, SCATTER_DETOUR = math.radians(25), 0.25
"""A scattered path's median turn from the true bearing, and its median detour as a share of the straight line."""
_UNDERFLOWS, _UNDER_TAIL = 1400.0, 100.0
"""In squared deviations: past these a Gaussian is not worth its exponential, by itself or beside a heavy tail."""

Slopes = tuple[Any, Any, Any]


@compilable
def predict(dx: Any, dy: Any, dz: Any) -> tuple[Any, Any, Any]:
    """The angle of arrival, the elevation and the path's length. It takes numbers or arrays."""
    return bearing(dx, dy), rise(dx, dy, dz), span(dx, dy, dz)


@compilable
def bearing(dx: Any, dy: Any) -> Any:
    return np.arctan2(dy, dx)


@compilable
def rise(dx: Any, dy: Any, dz: Any) -> Any:
    return np.arctan2(dz, np.sqrt(dx * dx + dy * dy))


@compilable
def span(dx: Any, dy: Any, dz: Any) -> Any:
    return np.sqrt(dx * dx + dy * dy + dz * dz)


@compilable
def linearize(dx: Any, dy: Any, dz: Any) -> tuple[Slopes, Slopes, Slopes]:
    """The slopes of each of `predict`'s values in the source's x, y and z."""
    level = dx * dx + dy * dy + 1e-100
    whole, across = level + dz * dz, np.sqrt(level)
    length, tilt = np.sqrt(whole), dz / (across * whole)
    return (
        (-dy / level, dx / level, 0.0 * dz),
        (-dx * tilt, -dy * tilt, across / whole),
        (dx / length, dy / length, dz / length),
    )


@compilable
def gaussian_density(error: float, variance: float) -> float:
    squared = error * error / variance
    return math.exp(-0.5 * squared) / math.sqrt(math.tau * variance) if squared < _UNDERFLOWS else 0.0


@compilable
def cauchy_density(error: float, width: float) -> float:
    return width / (math.pi * (width * width + error * error))


@compilable
def turn_density(error: float, width: float) -> float:
    """A Cauchy density wrapped round the circle: sinh w / 2π(cosh w − cos e), in a form that a small w survives."""
    half = width / 2 * (1 + width**2 / 24 * (1 + width**2 / 80)) if width < 0.25 else math.sinh(width / 2)
    return half * math.sqrt(1 + half * half) / (math.tau * (half * half + math.sin(error / 2) ** 2))


@compilable
def delay_density(error: float, sigma: float, width: float) -> float:
    """Of a length that may be much too long but hardly too short: Gaussian below 0, and Cauchy above."""
    height = math.exp(-0.5 * min((error / sigma) ** 2, _UNDERFLOWS)) if error < 0 else 1 / (1 + (error / width) ** 2)
    return 2 * height / (ROOT_TAU * sigma + math.pi * width)


@compilable
def angle_density(error: float, bound: float, shoulder: float, deviation: float, heavy: float) -> float:
    """Flat within ±`bound`, with Gaussian edges of width `shoulder`; or with probability `heavy` from the tail."""
    past = max(abs(error) - bound, 0.0) / shoulder
    near = past * past < (_UNDER_TAIL if heavy > 0 else _UNDERFLOWS)
    stated = math.exp(-0.5 * past * past) / (2 * bound + ROOT_TAU * shoulder) if near else 0.0
    return stated + heavy * (turn_density(error, HEAVY_WIDTH * deviation) - stated) if heavy > 0 else stated


@compilable
def length_density(error: float, sigma: float, usual_sigma: float, heavy: float, late: float) -> float:
    """Gaussian, or heavy-tailed, or late. The tails go by `usual_sigma`, since a reference's own is nearly 0."""
    far = heavy > 0 and error * error > _UNDER_TAIL * sigma * sigma
    density = 0.0 if far else (1 - heavy - late) * gaussian_density(error, sigma * sigma)
    density += heavy * cauchy_density(error, HEAVY_WIDTH * usual_sigma)
    return density + late * delay_density(error, sigma, LATE_WIDTH * usual_sigma) if late > 0 else density


@compilable
def elevation_density(error: float, variance: float) -> float:
    return (1 - WILD_ELEVATION) * gaussian_density(error, variance) + WILD_ELEVATION / math.pi


def draw_angle_errors(rng: Generator, sigma: Floats, bound: Floats, heavy: Floats) -> Floats:
    """From `angle_density`, without the soft edge of a bound. The arguments broadcast."""
    shape = np.broadcast_shapes(sigma.shape, bound.shape, heavy.shape)
    stated = sigma * rng.standard_normal(shape) + bound * rng.uniform(-1, 1, shape)
    tail = HEAVY_WIDTH * np.hypot(sigma, bound / math.sqrt(3)) * rng.standard_cauchy(shape)
    return np.where(rng.random(shape) < heavy, tail, stated)


def draw_length_errors(rng: Generator, sigma: Floats, heavy: Floats, late: Floats) -> Floats:
    """From `length_density`. The arguments broadcast."""
    shape = np.broadcast_shapes(sigma.shape, heavy.shape, late.shape)
    kind, gaussian, cauchy = rng.random(shape), rng.standard_normal(shape), rng.standard_cauchy(shape)
    early = rng.random(shape) < ROOT_TAU / (ROOT_TAU + math.pi * LATE_WIDTH)
    delay = np.where(early, -np.abs(gaussian), LATE_WIDTH * np.abs(cauchy))
    return np.asarray(sigma * np.select([kind < heavy, kind < heavy + late], [HEAVY_WIDTH * cauchy, delay], gaussian))


def draw_elevations(rng: Generator, elevations: Floats, sigma: Floats) -> Floats:
    """From `elevation_density`, about these true elevations."""
    shape = elevations.shape
    wild = rng.uniform(-math.pi / 2, math.pi / 2, shape) + 0 * elevations  # What is NaN stays so.
    return np.where(rng.random(shape) < WILD_ELEVATION, wild, elevations + sigma * rng.standard_normal(shape))


def draw_faults(rng: Generator, shape: tuple[int, ...], size: float) -> tuple[Floats, Floats, Floats]:
    """A faulty row's angle, elevation and length, in a scene of this size."""
    turns = rng.uniform(-math.pi, math.pi, (2, *shape))
    return turns[0], turns[1] / 2, size * (1 + rng.standard_cauchy(shape))

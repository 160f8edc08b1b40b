"""The length of a path from a source at (dx, dy, dz) from its sensor: a range, or an arrival plus its clock."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats
from nlosloc.models.readings.noise import ROOT_TAU, UNDER_TAIL, UNDERFLOWS, cauchy_density, gaussian_density


@compilable
def path_length(dx: Any, dy: Any, dz: Any) -> Any:
    return np.sqrt(dx * dx + dy * dy + dz * dz)


@compilable
def length_slopes(dx: Any, dy: Any, dz: Any) -> tuple[Any, Any, Any]:
    length = np.sqrt(dx * dx + dy * dy + 1e-100 + dz * dz)
    return dx / length, dy / length, dz / length


@compilable
def delay_density(error: float, sigma: float, width: float) -> float:
    """Of a length that may be much too long but hardly too short: Gaussian below 0, and Cauchy above."""
    height = math.exp(-0.5 * min((error / sigma) ** 2, UNDERFLOWS)) if error < 0 else 1 / (1 + (error / width) ** 2)
    return 2 * height / (ROOT_TAU * sigma + math.pi * width)


@compilable
def length_density(error: float, sigma: float, heavy: float, late: float, width: float) -> float:
    """Gaussian; or with probability `heavy` Cauchy, or with probability `late` delayed, by a median of `width`."""
    far = heavy > 0 and error * error > UNDER_TAIL * sigma * sigma
    density = 0.0 if far else (1 - heavy - late) * gaussian_density(error, sigma * sigma)
    density += heavy * cauchy_density(error, width)
    return density + late * delay_density(error, sigma, width) if late > 0 else density


def draw_length_errors(rng: Generator, sigma: Floats, heavy: Floats, late: Floats, width: float) -> Floats:
    """From `length_density`. `width` is in deviations. The arrays broadcast."""
    shape = np.broadcast_shapes(sigma.shape, heavy.shape, late.shape)
    kind, gaussian, cauchy = rng.random(shape), rng.standard_normal(shape), width * rng.standard_cauchy(shape)
    early = rng.random(shape) < ROOT_TAU / (ROOT_TAU + math.pi * width)
    delay = np.where(early, -np.abs(gaussian), np.abs(cauchy))
    return np.asarray(sigma * np.select([kind < heavy, kind < heavy + late], [cauchy, delay], gaussian))

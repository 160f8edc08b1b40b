"""Densities that several kinds of reading share."""

import math

from nlosloc.models.compiled import compilable

ROOT_TAU = math.sqrt(math.tau)
UNDERFLOWS, UNDER_TAIL = 1400.0, 100.0
"""In squared deviations: past these a Gaussian is not worth its exponential, by itself or beside a heavy tail."""


@compilable
def gaussian_density(error: float, variance: float) -> float:
    squared = error * error / variance
    return math.exp(-0.5 * squared) / math.sqrt(math.tau * variance) if squared < UNDERFLOWS else 0.0


@compilable
def cauchy_density(error: float, width: float) -> float:
    return width / (math.pi * (width * width + error * error))

"""The readings that only weigh a path: every kind in `models.readings.KINDS`, by its place there."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Record
from nlosloc.models.readings import KINDS
from nlosloc.models.readings.kind import Kind, Ray
from nlosloc.models.readings.noise import gaussian_density

Source = tuple[float, float, float, float, float]
"""Where a path seems to come from: x and y, and their covariance's xx, xy and yy."""


def _chained(kinds: Sequence[Kind]) -> Callable[[int, Record, Ray], None]:
    """Numba cannot index a list of functions, so each kind's hands on to the next."""
    predict, rest = compilable(kinds[0].predict), _chained(kinds[1:]) if kinds[1:] else _no_kind

    def fill(number: int, reading: Record, ray: Ray) -> None:
        if number > 0:
            rest(number - 1, reading, ray)
            return
        values = predict(np, ray, reading.given, reading.unknowns)
        for k in range(len(values)):
            reading.predicted[k] = values[k]

    fill.__qualname__ = f"fill_{kinds[0].name}"  # Compiled code is linked by its name.
    return compilable(fill)


@compilable
def _no_kind(number: int, reading: Record, ray: Ray) -> None:
    pass


_fill = _chained(KINDS)


@compilable
def predict_reading(row: Record, number: int, x: float, y: float, indirect: float, extra: float) -> float:
    """Fill in `predicted` of the row's reading of this kind, for a source at (x, y). Returns its variance.

    `extra` is the variance of a displacement of the source, as a share of the path's length.
    """
    reading, dx, dy = row.readings[number], x - row.x, y - row.y
    level = dx * dx + dy * dy + 1e-100
    squared = level + row.dz * row.dz
    _fill(number, reading, Ray(dx, dy, row.dz, math.sqrt(level), math.sqrt(squared), row.tilt, indirect))
    steepness = reading.predicted[1] ** 2 + reading.predicted[2] ** 2 + reading.predicted[3] ** 2
    return float((row.noise * reading.sigma) ** 2 + extra * squared * steepness)


@compilable
def weigh_readings(row: Record, source: Source, indirect: float, extra: float) -> tuple[float, Source]:
    """Their density, and the source as they move it. That is a Kalman update, in part if the reading may be wild."""
    (x, y, xx, xy, yy), density = source, 1.0
    for number in range(len(row.readings)):
        if row.readings[number].sigma:
            reading, variance = row.readings[number], predict_reading(row, number, x, y, indirect, extra)
            residual, gx, gy = reading.value - reading.predicted[0], reading.predicted[1], reading.predicted[2]
            pull_x, pull_y = xx * gx + xy * gy, xy * gx + yy * gy
            variance += gx * pull_x + gy * pull_y
            sound = reading.sound * gaussian_density(residual, variance)
            density *= sound + reading.wild
            if sound > 0:
                share, precision = sound / (sound + reading.wild), 1 / variance
                step = share * residual * precision
                gain = share * precision * (1 - (1 - share) * residual * residual * precision)
                x, y = x + step * pull_x, y + step * pull_y
                xx, xy, yy = xx - gain * pull_x**2, xy - gain * pull_x * pull_y, yy - gain * pull_y**2
    return density, (x, y, xx, xy, yy)


@compilable
def readings_density(row: Record, x: float, y: float, indirect: float, extra: float) -> float:
    """For a source at just this point."""
    return weigh_readings(row, (x, y, 0.0, 0.0, 0.0), indirect, extra)[0] if row.has_readings else 1.0

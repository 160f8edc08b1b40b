"""What each sensor contributes to a fix of the paper's model. A sensor needs only its own row and the reference's."""

import math
from dataclasses import dataclass

import numpy as np

from nlosloc.em.likelihood import aoa_miss, bearing_from, log_likelihood, path_length, wedge_miss
from nlosloc.inference.verdicts import resolution
from nlosloc.models.fix import SensorPath
from nlosloc.models.geometry import Floats, Record, direction, length, specular_point, unit, wrap
from nlosloc.models.paper.problem import WEDGE_EDGE, PaperFit, PaperProblem

Slope = tuple[float, float, float]
_SHALLOW = 9.2
"""Noise moves a direct path's image by less than this χ² 99 times in 100."""


@dataclass(frozen=True)
class SensorFit:
    """One sensor at an optimum, under its likeliest wall."""

    path: SensorPath
    slopes: tuple[Slope, ...]
    """Its linearized equations in (x, y, d₁), each divided by its noise."""
    square: float
    """Its squared residuals, in standard deviations."""
    direct: float
    """ρ of the direct path, which has one equation more than a bounce."""


def sensor_fits(problem: PaperProblem, fit: PaperFit) -> list[SensorFit]:
    """In the problem's order."""
    shares, (x, y) = np.zeros(problem.options.shape), fit.position
    log_likelihood(problem.sensors, problem.options, fit.reference_option, x, y, fit.angles, shares)
    shares[0, fit.reference_option] = 1.0  # The reference's wall is a parameter.
    reference_length = path_length(problem.sensors[0], problem.options[0, fit.reference_option], x, y, fit.angles[0])
    parts = []
    for i, (sensor, angle) in enumerate(zip(problem.sensors, fit.angles, strict=True)):
        option = problem.options[i, shares[i].argmax()]
        path = path_length(sensor, option, x, y, angle)
        outside = wedge_miss(option, bearing_from(sensor, x, y), angle)[0]
        square = sensor["precision"] * (sensor["tdoa"] + reference_length - path) ** 2
        square += (aoa_miss(sensor, angle) / sensor["sigma"]) ** 2 + (outside / sensor["edge"]) ** 2
        parts.append(
            SensorFit(
                sensor_path(problem, i, fit.position, shares[i], path, angle),
                _slopes(problem, i, fit.position, option, path, angle),
                float(square),
                float(shares[i] @ problem.options["direct"][i]),
            )
        )
    return parts


def _slopes(
    problem: PaperProblem, index: int, position: Floats, option: Record, path: float, angle: float
) -> tuple[Slope, ...]:
    """From u(γ)·(q − p) = (d₁ + Δ) cos(θ − γ). A range of walls counts as noise on γ.

    An optimum can lie anywhere on the plateau of a bound or a range, so a half-width counts as one deviation.
    """
    row, sensor = problem.rows[index], problem.sensors[index]
    angle_variance = sensor["sigma"] ** 2 + sensor["bound"] ** 2
    time_variance = 1 / sensor["precision"] if sensor["precision"] else 0.0
    least_deviation = 1e-3 * resolution([row], position + problem.origin) + 1e-12 * problem.area.diagonal
    slopes = []
    # A direct path obeys the equations of both a wall along it and a wall across it.
    for wall in (angle, angle + math.pi / 2) if option["direct"] else (option["wall"],):
        cosine, sine = math.cos(angle - wall), math.sin(angle - wall)
        if row.arrival is None and abs(cosine) > 1e-6:
            continue
        wall_variance = 0.0 if option["direct"] else row.walls.width_at(wall) ** 2 / 4
        depth = float(unit(wall + math.pi / 2) @ (position - problem.positions[index])) - path * sine
        variance = cosine**2 * time_variance + (path * sine) ** 2 * angle_variance + depth**2 * wall_variance
        deviation = math.sqrt(variance + least_deviation**2)
        slopes.append((math.cos(wall) / deviation, math.sin(wall) / deviation, -cosine / deviation))
    return tuple(slopes)


def sensor_path(
    problem: PaperProblem, index: int, position: Floats, shares: Floats, path: float, angle: float
) -> SensorPath:
    """From the probability of each of its options. The paper's model has no strays and no shared walls."""
    name, place, direct = problem.rows[index].sensor, problem.positions[index], problem.options["direct"][index]
    p_direct = min(float(shares @ direct), 1.0)
    if direct.any() and _has_no_depth(problem, index, position - place, path, angle):
        p_direct = 1.0
    if p_direct >= 0.5:
        return SensorPath(name, p_direct, 1 - p_direct, 0.0)
    wall = problem.options["wall"][index, np.argmax(shares * ~direct)]
    through = (position + place + path * unit(angle)) / 2
    x, y = (specular_point(position, place, wall, through) + problem.origin).tolist()
    return SensorPath(name, p_direct, 1 - p_direct, 0.0, math.degrees(wall) % 180, (x, y))


def _has_no_depth(problem: PaperProblem, index: int, offset: Floats, path: float, angle: float) -> bool:
    """Whether the image is the emitter, within noise. Every wall fits such a path, so K alone cannot call it direct."""
    time_sigma = problem.rows[index].arrival_sigma or max(row.arrival_sigma for row in problem.rows) or math.inf
    angle_sigma = problem.sensors["edge"][index] / WEDGE_EDGE
    along, across = (path - length(offset)) / time_sigma, wrap(angle - direction(offset)) / angle_sigma
    return bool(along**2 + across**2 < _SHALLOW)

"""The distributed algorithm exactly as the paper prints it, for comparison with ours. No fix comes from it.

Where the paper is silent we choose: λₙ = n^−0.6, one start that all nodes share, and the nearest wall if no wall's
wedge holds a node's position.
"""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.em.constraints import clipped
from nlosloc.em.maximize import best_position
from nlosloc.em.starts import spread_starts
from nlosloc.models.geometry import Floats, direction, unit, wrap
from nlosloc.models.paper.problem import PaperProblem

MESSAGE_BYTES = 8 * 8
"""Six numbers of s, and two of t."""
_STEP_DECAY = 0.6
_ANGLES = np.linspace(-1, 1, 57)


class _Estimate(NamedTuple):
    position: Floats
    reference_angle: float
    angle: float


def run_as_printed(problem: PaperProblem, iterations: int, rng: np.random.Generator) -> Floats:
    """(sensors − 1, 2): each node's last position. It needs the paper's case: bounces, bounds and a known γ₁."""
    start, nodes = spread_starts(problem, 1, rng).positions[0], range(1, len(problem.sensors))
    estimates = [_Estimate(start, problem.sensors["aoa"][0], problem.sensors["aoa"][i]) for i in nodes]
    statistics = np.zeros((len(nodes), 7))
    for n in range(1, iterations + 1):
        shares, local = zip(*(_e_step(problem, i, estimates[i - 1]) for i in nodes), strict=True)
        statistics += n**-_STEP_DECAY * (np.array(local) - statistics)
        pair = rng.choice(len(nodes), 2, replace=False)
        statistics[pair] = statistics[pair].mean(axis=0)
        estimates = [_m_step(problem, i, estimates[i - 1], shares[i - 1], statistics[i - 1]) for i in nodes]
    return np.array([estimate.position for estimate in estimates])


def _walls(problem: PaperProblem, i: int) -> Floats:
    return np.asarray(problem.options["wall"][i, : problem.sensors["options"][i]])


def _gradients(walls: Floats, angles: Floats | float) -> Floats:
    """g(θ, γ), with the walls on the last axis but one."""
    return np.asarray(unit(walls) / np.cos(np.asarray(angles)[..., None] - walls)[..., None])


def _e_step(problem: PaperProblem, i: int, at: _Estimate) -> tuple[Floats, Floats]:
    """ρ, and s̄ and t̄ side by side."""
    sensor, walls, place = problem.sensors[i], _walls(problem, i), problem.positions[i]
    own, (reference,) = _gradients(walls, at.angle), _gradients(_walls(problem, 0), at.reference_angle)
    slants = wrap(2 * (at.angle - walls)) / 2
    outside = (np.abs(wrap(direction(at.position - place) - at.angle + slants)) - np.abs(slants)).clip(min=0)
    late = sensor["tdoa"] - own @ (at.position - place)
    logs = np.where(
        outside <= outside.min() + 1e-9, -0.5 * sensor["precision"] * (late + reference @ at.position) ** 2, -np.inf
    )
    shares = np.exp(logs - logs.max())
    shares /= shares.sum()
    (gx, gy), target, reach = (
        (own - reference).T,
        sensor["tdoa"] + own @ place,
        unit(_walls(problem, 0)[0]) @ at.position,
    )
    terms = [gx * gx, 2 * gx * gy, gy * gy, -2 * target * gx, -2 * target * gy, reach**2 + 0 * late, 2 * late * reach]
    return shares, -0.5 * sensor["precision"] * np.array(terms) @ shares


def _m_step(problem: PaperProblem, i: int, at: _Estimate, shares: Floats, statistics: Floats) -> _Estimate:
    reference, sensor, walls, place = problem.sensors[0], problem.sensors[i], _walls(problem, i), problem.positions[i]
    allowed = _within_wedges(problem.area.corners, np.zeros(2), at.reference_angle, _walls(problem, 0))
    allowed = _within_wedges(allowed, place, at.angle, walls)
    position = np.array(best_position(statistics[:5], allowed, *at.position)) if len(allowed) > 2 else at.position

    angles = reference["aoa"] + reference["bound"] * _ANGLES
    secants = 1 / np.cos(angles - _walls(problem, 0))
    reference_angle = angles[np.argmax(statistics[5] * secants**2 + statistics[6] * secants)]

    angles = sensor["aoa"] + sensor["bound"] * _ANGLES
    measured = sensor["tdoa"] + _gradients(_walls(problem, 0), reference_angle)[0] @ position
    misfits = (measured - _gradients(walls, angles) @ (position - place)) ** 2 @ shares
    return _Estimate(position, reference_angle, angles[np.argmin(misfits)])


def _within_wedges(polygon: Floats, place: Floats, angle: float, walls: Floats) -> Floats:
    """The part that some wall's wedge holds. Walls to both sides of head-on leave no convex part to cut."""
    slants = wrap(2 * (angle - walls)) / 2
    first, last = angle - 2 * max(slants.max(), 0), angle - 2 * min(slants.min(), 0)
    if last - first >= math.pi:
        return polygon
    return clipped(clipped(polygon - place, unit(first + math.pi / 2)), unit(last - math.pi / 2)) + place

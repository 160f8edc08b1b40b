"""Where EM begins."""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.geometry import Floats, Ints, Point, length, unit
from nlosloc.models.paper.problem import PaperProblem

_OVERDRAW, _MOST_WALLS = 40, 96


class Starts(NamedTuple):
    positions: Floats
    reference_angles: Floats
    reference_options: Ints


def spread_starts(problem: PaperProblem, count: int, rng: np.random.Generator) -> Starts:
    """Points spread over the reference's wedges and the area, from the reference's row alone."""
    reference = problem.sensors[0]
    draws = count * _OVERDRAW
    # An additive recurrence on the generalized golden ratio: any run of it fills the cube evenly.
    spread = (rng.random(3) + np.outer(np.arange(draws), 1.2207440846 ** -np.arange(1.0, 4.0))) % 1
    chosen = _spread_options(problem, 0, draws, rng)
    option = problem.options[0, chosen]
    angles = reference["aoa"] + (2 * spread[:, 2] - 1) * (reference["bound"] + reference["sigma"])
    # Step back from the mirror image along the wall's normal: unlike d(q), that has no trouble head-on.
    longest = np.where(option["direct"], 1.0, 1.5) * length(problem.area.corners).max()
    images = (longest * spread[:, 0])[:, None] * unit(angles)
    normals = unit(option["wall"] + math.pi / 2)
    depths = np.where(option["direct"], 0.0, 2 * spread[:, 1] * (images * normals).sum(axis=1))
    positions = images - depths[:, None] * normals
    kept = np.argsort(~problem.area.contains(positions), kind="stable")[:count]
    return Starts(np.clip(positions[kept], problem.area.low, problem.area.high), angles[kept], chosen[kept])


def starts_at(problem: PaperProblem, place: Point) -> Starts:
    """One place, in the event's metres. The reference's wall is a parameter, so there is a start for each of them."""
    count = int(problem.sensors["options"][0])
    options = np.unique(np.linspace(0, count - 1, min(count, _MOST_WALLS)).round().astype(np.int64))
    position = np.clip(place - problem.origin, problem.area.low, problem.area.high)
    return Starts(np.tile(position, (len(options), 1)), np.full(len(options), problem.sensors["aoa"][0]), options)


def solved_starts(problem: PaperProblem, count: int, rng: np.random.Generator) -> Starts:
    """Points that fit the reference and two other sensors exactly, for walls drawn at random.

    Each sensor gives one linear equation in (q, d₁): u(γ)·(q − p) = (d₁ + Δ) cos(θ − γ).
    """
    timed = np.flatnonzero(problem.sensors["precision"] > 0)
    if len(timed) < 2:
        return spread_starts(problem, count, rng)
    draws = count * 4
    others = rng.permuted(np.tile(timed, (draws, 1)), axis=1)[:, :2]
    trios = np.column_stack([np.zeros(draws, dtype=np.int64), others])
    options = np.column_stack([_spread_options(problem, i, draws, rng) for i in range(len(problem.sensors))])
    chosen = np.take_along_axis(options, trios, axis=1)
    sensors, option = problem.sensors[trios], problem.options[trios, chosen]
    angles = sensors["aoa"] + rng.uniform(-1, 1, trios.shape) * (sensors["bound"] + sensors["sigma"])
    # A direct path obeys the equation of any wall, and a random one keeps the system from being singular.
    walls = np.where(option["direct"], rng.uniform(0, math.pi, trios.shape), option["wall"])
    along, cosines = unit(walls), np.cos(angles - walls)
    matrices = np.concatenate([along, -cosines[..., None]], axis=-1)
    targets = (along * problem.positions[trios]).sum(axis=-1) + sensors["tdoa"] * cosines
    solvable = np.flatnonzero(np.abs(np.linalg.det(matrices)) > 1e-9)
    solutions = np.linalg.solve(matrices[solvable], targets[solvable, :, None])[..., 0]
    possible = np.flatnonzero(problem.area.contains(solutions[:, :2]) & (solutions[:, 2] > 0))[:count]
    return Starts(solutions[possible, :2], angles[solvable[possible], 0], chosen[solvable[possible], 0])


def _spread_options(problem: PaperProblem, sensor: int, count: int, rng: np.random.Generator) -> Ints:
    """Options in proportion to their prior, evenly in any run of them."""
    cumulative = np.cumsum(np.exp(problem.options["log_prior"][sensor]))
    quantiles = (rng.random() + np.arange(count) * math.sqrt(2)) % 1 if sensor == 0 else rng.random(count)
    return np.asarray(np.searchsorted(cumulative, quantiles * cumulative[-1]))

"""The sampler's proposal: a mixture of Student-t components, each under one condition."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from nlosloc.inference.engine.gaussians import log_sharpness, squared_distance, unwhiten
from nlosloc.models.compiled import borrow, compiled
from nlosloc.models.geometry import Floats, Ints, unit

FREEDOM = 5
"""Tails heavy enough to cover a Gaussian that is too narrow, and light enough to waste few draws."""
_SAME_PEAK, _SHARPER = 4.0, math.log(5)
"""Within this squared distance of a higher peak, a seed is the same peak, unless it is this much sharper."""


class Components(NamedTuple):
    """K of them, in the state's D unknowns."""

    centres: Floats
    """(K, D)."""
    factors: Floats
    """(K, D, D): the lower Cholesky factor of each one's precision."""
    conditions: Ints
    """(K,)."""
    log_masses: Floats
    """(K,): a guess at the posterior's mass under each, up to a constant."""

    @classmethod
    def empty(cls, count: int, size: int) -> "Components":
        masses = np.full(count, -np.inf)
        return cls(np.zeros((count, size)), np.zeros((count, size, size)), np.zeros(count, np.int64), masses)

    def take(self, chosen: Ints) -> "Components":
        return Components._make([field[chosen] for field in self])

    def plus(self, others: "Components") -> "Components":
        return Components._make(map(np.concatenate, zip(self, others, strict=True)))


class Pool(NamedTuple):
    """Room for N draws."""

    states: Floats
    """(N, D)."""
    conditions: Ints
    keys: Ints
    """With its state and its condition, a key replays the draw's random choices."""
    choices: Ints
    """(N, any): those choices, as the target records them."""
    normals: Floats
    """(N, any): standard normal unknowns that are no part of the state, drawn from their prior."""
    log_targets: Floats
    proposals: Floats
    """Σ count × density over the components of the draw's condition, without `log_constant`."""

    @classmethod
    def empty(cls, count: int, size: int, choices: int, normals: int) -> "Pool":
        labels = np.empty(count, np.int64), np.empty(count, np.int64), np.empty((count, choices), np.int64)
        return cls(np.empty((count, size)), *labels, np.empty((count, normals)), np.empty(count), np.zeros(count))

    def take(self, chosen: Ints | slice) -> "Pool":
        return Pool._make([field[chosen] for field in self])


def log_constant(size: int) -> float:
    """Of a Student-t density in this many dimensions."""
    return math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2) - size / 2 * math.log(FREEDOM * math.pi)


def quasi_random(count: int, factor: Floats, rng: Generator) -> Floats:
    """Draws of a standard Student-t, of which any run is evenly spread: a Kronecker sequence, shifted and turned.

    They are most even in the plane that a component with this `factor` maps onto the position.
    """
    steps = _steps(len(factor) + len(factor) % 2)
    cube = np.arange(count) * steps + rng.random(steps.shape)
    cube -= np.floor(cube)
    points, spread = np.empty(cube.shape), np.full(count, float(FREEDOM))
    for k in range(0, len(steps), 2):  # Given k coordinates, the next two are Student-t with k more degrees of freedom.
        squares = spread * ((1 - cube[k]) ** (-2 / (FREEDOM + k)) - 1)
        points[k : k + 2] = np.sqrt(squares) * unit(math.tau * cube[k + 1]).T
        spread += squares
    spanning = rng.standard_normal(factor.shape)
    spanning[:, :2] = np.linalg.inv(factor)[:, :2] @ spanning[:2, :2]
    axes, triangle = np.linalg.qr(spanning)
    return np.asarray(points[: len(factor)].T @ (axes * np.sign(np.diag(triangle))).T)


@functools.cache
def _steps(size: int) -> Floats:
    primes = (n for n in itertools.count(2) if n != 5 and all(n % k for k in range(2, math.isqrt(n) + 1)))
    return np.array([(math.sqrt(5) - 1) / 2, *map(math.sqrt, itertools.islice(primes, size - 1))])[:, None]


@compiled
def draw(
    components: Components, chosen: Ints, exact: NDArray[np.bool_], points: Floats, pool: Pool, start: int
) -> None:
    """Put one of the standard `points` under each `chosen` component, into the pool from `start` on.

    Under a condition whose likelihood is `exact`, draws come in pairs on opposite sides of their centre, which
    steadies the fix.
    """
    components, pool, mirrors, point = borrow(components), borrow(pool), -1, -1
    for n in range(len(chosen)):
        k, state = chosen[n], pool.states[start + n]
        point += k != mirrors
        for column in range(len(state)):
            state[column] = -points[point, column] if k == mirrors else points[point, column]
        unwhiten(components.factors[k], state)
        for column in range(len(state)):
            state[column] += components.centres[k, column]
        mirrors = k if k != mirrors and exact[components.conditions[k]] else -1
        pool.conditions[start + n] = components.conditions[k]


@compiled
def add_densities(components: Components, counts: Floats, pool: Pool, start: int, end: int) -> None:
    """Add these components, each with its expected count of draws, to the proposals of the draws from start to end."""
    components, pool = borrow(components), borrow(pool)
    power, conditions = FREEDOM + pool.states.shape[1], pool.conditions
    for k in range(len(counts)):
        factor, centre, own = components.factors[k], components.centres[k], components.conditions[k]
        height = counts[k] * math.exp(log_sharpness(factor))
        for n in range(start, end):
            if conditions[n] == own:
                base = 1 / (1 + squared_distance(factor, centre, pool.states[n]) / FREEDOM)
                density = math.sqrt(base) if power % 2 else 1.0
                for _ in range(power // 2):
                    density *= base
                pool.proposals[n] += height * density


@compiled
def distinct(found: Components, highest_first: Ints, chosen: Ints) -> int:
    """Fill `chosen` with the highest peaks that differ. Returns their count."""
    found = borrow(found)
    count = 0
    for k in highest_first:
        same = False
        for j in chosen[:count]:
            near = squared_distance(found.factors[j], found.centres[j], found.centres[k]) < _SAME_PEAK
            same = same or (near and log_sharpness(found.factors[k]) < log_sharpness(found.factors[j]) + _SHARPER)
        if not same and count < len(chosen):
            chosen[count], count = k, count + 1
    return count

"""Adaptive importance sampling of the state and the condition.

The first components sit on the peaks, and later ones on the draws that weigh most. Each of those places gets a
component under every condition that still matters. Every draw is weighed against the whole mixture.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from nlosloc.inference.density import resample
from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.sampling.placing import on_heavy_draws, on_peaks
from nlosloc.inference.scene.sampling.proposal import Components, Pool, add_densities, draw, log_constant
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import solver, workspace
from nlosloc.models.geometry import Floats, Ints

FIRST_DRAWS, NEXT_DRAWS = 600, 500
"""In the first round, and in each later one."""
ENOUGH, MOST_DRAWS = 400, 12_000
"""Sampling stops at this effective size, or this many draws."""
MORE_IF_CHEAP, FEW_ROWS = 5, 40
"""With few rows and no walls, draws cost little beside the rest of a fix. This many times as many steady it."""
LEAST_SHARE = 0.002
"""A condition with less of the posterior gets no more components."""


class Sample(NamedTuple):
    states: Floats
    """(draws, unknowns)."""
    conditions: Ints
    keys: Ints
    weights: Floats
    """They sum to 1."""
    effective_size: float
    log_evidence: float
    drawn: int


def sample_posterior(
    scene: Scene, streets: StreetArrays | None, rng: Generator, enough: float = ENOUGH, effort: float = 1.0
) -> Sample | None:
    """None if no point of the area has any likelihood. `effort`, at most 1, scales the search and the first draws."""
    work, solving, size = workspace(scene, streets), solver(scene), len(scene.unknowns)
    new, shares = on_peaks(scene, work, streets, solving, effort, rng)
    if not len(shares):
        return None
    promised = np.bincount(new.conditions, np.exp(new.log_masses - new.log_masses.max()), len(scene.conditions))
    most = int(MOST_DRAWS * enough / ENOUGH) + FIRST_DRAWS + NEXT_DRAWS
    pool, components, counts = Pool.empty(most, size), Components.empty(0, size), np.empty(0)
    batch, kept, drawn = min(math.ceil(effort * FIRST_DRAWS * _more(scene, promised)), most), 0, 0
    while True:
        earlier, kept = kept, draw(scene, work, streets, new, resample(shares, batch, rng.random()), pool, kept, rng)
        if not kept:
            return None
        add_densities(components, counts, pool, earlier, kept)
        add_densities(new, batch * shares, pool, 0, kept)
        components, counts, drawn = components.plus(new), np.append(counts, batch * shares), drawn + batch
        log_weights = pool.log_targets[:kept] - np.log(pool.proposals[:kept])
        weights = np.exp(log_weights - log_weights.max())
        found = np.bincount(pool.conditions[:kept], weights / weights.sum(), len(scene.conditions))
        effective_size, more = float(weights.sum() ** 2 / (weights @ weights)), _more(scene, found)
        batch = min(more * NEXT_DRAWS, most - drawn)
        if effective_size >= more * enough or batch < NEXT_DRAWS:
            break
        # What the peaks promised counts for less and less, as the draws come in.
        alive = found + promised / promised.sum() * FIRST_DRAWS / drawn > LEAST_SHARE
        new, shares = on_heavy_draws(scene, work, streets, solving, pool, weights, alive, rng)
    log_evidence = float(log_weights.max()) + math.log(weights.sum()) - log_constant(size)
    useful = np.flatnonzero(weights > 1e-6 * weights.mean())
    labels, weights = (pool.conditions[useful], pool.keys[useful]), weights[useful]
    return Sample(pool.states[useful], *labels, weights / weights.sum(), effective_size, log_evidence, drawn)


def _more(scene: Scene, masses: NDArray[Any]) -> int:
    """How many times the usual draws to take, given each condition's mass."""
    cheap = len(scene.rows) <= FEW_ROWS and masses @ scene.conditions["scatters"] > 0.5 * masses.sum()
    return MORE_IF_CHEAP if cheap else 1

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
from nlosloc.inference.engine.common_keys import under_few_keys
from nlosloc.inference.engine.placing import on_heavy_draws, on_peaks
from nlosloc.inference.engine.proposal import Components, Pool, add_densities, draw, log_constant, quasi_random
from nlosloc.inference.engine.target import Target
from nlosloc.models.geometry import Floats

FIRST_DRAWS, NEXT_DRAWS = 600, 500
"""In the first round, and at most in each later one."""
LEAST_DRAWS, MARGIN = 100, 1.2
"""A later round takes what it should need, times this."""
ENOUGH, MOST_DRAWS = 400, 12_000
"""Sampling stops at this effective size, or this many draws."""
PLAIN_DRAWS, WELL_FITTED = 540, 0.6
"""For a plain target these are enough, if this share of them is effective: it is then nearly the proposal."""
WELL_PLACED = 0.45
"""If this share of the first draws is effective, none is heavy, and the next come from the same components."""
LEAST_SHARE = 0.002
"""A condition with less of the posterior gets no more components."""


class Sample(NamedTuple):
    pool: Pool
    weights: Floats
    """They sum to 1."""
    effective_size: float
    log_evidence: float
    drawn: int


def sample_posterior(target: Target, rng: Generator, enough: float = ENOUGH, effort: float = 1.0) -> Sample | None:
    """None if no state has any density. `effort`, at most 1, scales the search and the first draws."""
    size, conditions = target.size, len(target.log_priors)
    new, shares, plain = on_peaks(target, effort, rng)
    if not len(shares):
        return None
    promised = np.bincount(new.conditions, np.exp(new.log_masses - new.log_masses.max()), conditions)
    most = int(MOST_DRAWS * enough / ENOUGH) + FIRST_DRAWS + NEXT_DRAWS
    pool = Pool.empty(most, size, target.choices, target.normals)
    components, counts = Components.empty(0, size), np.empty(0)
    batch, drawn = min(math.ceil(effort * (PLAIN_DRAWS if plain else FIRST_DRAWS * _more(target, promised))), most), 0
    exact = np.zeros(conditions, np.bool_)
    for family in target.families:
        exact[family.conditions] = family.exact
    while True:
        earlier, drawn = drawn, drawn + batch
        points = quasi_random(batch, new.factors[shares.argmax()], rng)
        draw(new, resample(shares, batch, rng.random()), exact, points, pool, earlier)
        pool.keys[earlier:drawn] = rng.integers(2**53, size=batch)
        pool.normals[earlier:drawn] = rng.standard_normal((batch, target.normals))
        pool.normals[earlier + 1 : drawn : 2] = -pool.normals[earlier : drawn - 1 : 2]  # Pairs steady the mean.
        target.weigh(pool.take(slice(earlier, drawn)))
        add_densities(components, counts, pool, earlier, drawn)
        add_densities(new, batch * shares, pool, 0, drawn)
        components, counts = components.plus(new), np.append(counts, batch * shares)
        log_weights = np.fmax(pool.log_targets[:drawn] - np.log(pool.proposals[:drawn]), -np.inf)  # Not NaN.
        if (heaviest := float(log_weights.max())) == -math.inf:
            return None
        weights = np.exp(log_weights - heaviest)
        found = np.bincount(pool.conditions[:drawn], weights / weights.sum(), conditions)
        effective_size = float(weights.sum() ** 2 / (weights @ weights))
        log_evidence = heaviest + math.log(weights.sum()) - log_constant(size)
        more = 1 if plain and effective_size > WELL_FITTED * drawn else _more(target, found)
        lacking = math.ceil(MARGIN * drawn * (more * enough / effective_size - 1))
        batch = min(max(lacking, LEAST_DRAWS), math.ceil(more * NEXT_DRAWS), most - drawn)
        if effective_size >= more * enough or batch < LEAST_DRAWS:
            break
        noisy = target.noisy and found @ exact < 0.5 and lacking > NEXT_DRAWS
        # It is tried after the rounds 1, 2, 4, … so that failures cost a bounded share.
        rounds = math.ceil((drawn - FIRST_DRAWS) / NEXT_DRAWS) + 1
        if (
            noisy
            and rounds.bit_count() == 1
            and (steady := under_few_keys(target, pool, weights, enough, rounds.bit_length(), rng))
        ):
            pool, weights, effective_size = steady
            break
        if earlier or effective_size < WELL_PLACED * drawn:
            # What the peaks promised counts for less and less, as the draws come in.
            alive = found + promised / promised.sum() * FIRST_DRAWS / drawn > LEAST_SHARE
            new, shares = on_heavy_draws(target, pool, weights, alive, rng) or (new, shares)
    useful = np.flatnonzero(weights > 1e-6 * weights.mean())
    return Sample(pool.take(useful), weights[useful] / weights[useful].sum(), effective_size, log_evidence, drawn)


def _more(target: Target, masses: NDArray[Any]) -> float:
    """How many times the usual draws to take, given each condition's mass."""
    return next((each.draws for each in target.families if masses[each.conditions].sum() > 0.5 * masses.sum()), 1)

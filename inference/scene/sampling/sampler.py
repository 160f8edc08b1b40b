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
from nlosloc.inference.scene.sampling.peaks import climb, distinct, shape
from nlosloc.inference.scene.sampling.proposal import Components, Pool, add_densities, draw, log_constant
from nlosloc.inference.scene.workspace import Solver, Workspace, solver, workspace
from nlosloc.models.geometry import Floats, Ints

SEEDS, OPEN_SEEDS, PEAKS, FIRST_DRAWS = 300, 60, 16, 600
NEW_PLACES, DRAWS_EACH = 10, 50
ENOUGH, MOST_DRAWS = 400, 12_000
"""Sampling stops at this effective size, or this many draws."""
MORE_IF_CHEAP, FEW_ROWS = 5, 40
"""With few rows and no walls, draws cost little beside the rest of a fix. This many times as many steady it."""
NEGLIGIBLE = 14.0
"""A peak this far below the highest, in log mass, gets no draws."""
PLACE_TEMPER, CONDITION_TEMPER = 0.4, 0.8
"""Masses are only guesses, so draws are shared out by these powers of them."""
SEED_TEMPER = 0.7
OWN_CONDITION = 0.25
"""A heavy draw's own condition gets at least this share of the draws at its place."""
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


def sample_posterior(scene: Scene, rng: Generator, enough: float = ENOUGH, effort: float = 1.0) -> Sample | None:
    """None if no point of the area has any likelihood. `effort`, at most 1, scales the search and the first draws."""
    work, solving, size = workspace(scene), solver(scene), len(scene.unknowns)
    new, shares = _on_peaks(scene, work, solving, effort, rng)
    if not len(shares):
        return None
    promised = np.bincount(new.conditions, np.exp(new.log_masses - new.log_masses.max()), len(scene.conditions))
    most = int(MOST_DRAWS * enough / ENOUGH) + FIRST_DRAWS + NEW_PLACES * DRAWS_EACH
    pool, components, counts = Pool.empty(most, size), Components.empty(0, size), np.empty(0)
    batch, kept, drawn = min(math.ceil(effort * FIRST_DRAWS * _more(scene, promised)), most), 0, 0
    while True:
        earlier, kept = kept, draw(scene, work, new, resample(shares, batch, rng.random()), pool, kept, rng)
        if not kept:
            return None
        add_densities(components, counts, pool, earlier, kept)
        add_densities(new, batch * shares, pool, 0, kept)
        components, counts, drawn = components.plus(new), np.append(counts, batch * shares), drawn + batch
        log_weights = pool.log_targets[:kept] - np.log(pool.proposals[:kept])
        weights = np.exp(log_weights - log_weights.max())
        found = np.bincount(pool.conditions[:kept], weights / weights.sum(), len(scene.conditions))
        effective_size, more = float(weights.sum() ** 2 / (weights @ weights)), _more(scene, found)
        batch = min(more * NEW_PLACES * DRAWS_EACH, most - drawn)
        if effective_size >= more * enough or batch < NEW_PLACES * DRAWS_EACH:
            break
        # What the peaks promised counts for less and less, as the draws come in.
        alive = found + promised / promised.sum() * FIRST_DRAWS / drawn > LEAST_SHARE
        new, shares = _on_heavy_draws(scene, work, solving, pool, weights, alive, rng)
    log_evidence = float(log_weights.max()) + math.log(weights.sum()) - log_constant(size)
    useful = np.flatnonzero(weights > 1e-6 * weights.mean())
    labels, weights = (pool.conditions[useful], pool.keys[useful]), weights[useful]
    return Sample(pool.states[useful], *labels, weights / weights.sum(), effective_size, log_evidence, drawn)


def _more(scene: Scene, masses: NDArray[Any]) -> int:
    """How many times the usual draws to take, given each condition's mass."""
    cheap = len(scene.rows) <= FEW_ROWS and masses @ scene.conditions["scatters"] > 0.5 * masses.sum()
    return MORE_IF_CHEAP if cheap else 1


def _on_peaks(
    scene: Scene, work: Workspace, solving: Solver, effort: float, rng: Generator
) -> tuple[Components, Floats]:
    """Components, and each one's share of the first draws. Open ground and walls are searched apart."""
    scatters, size = scene.conditions["scatters"], len(scene.unknowns)
    whole = bool(np.any(scene.rows["timed"] & (scene.rows["readings"] > 0)))
    peaks = Components.empty(0, size)
    for own, seeds in (
        (np.flatnonzero(scatters), OPEN_SEEDS),
        (np.flatnonzero(~scatters), SEEDS if whole else OPEN_SEEDS),
    ):
        if len(own):
            found, priors = Components.empty(math.ceil(effort * seeds), size), scene.conditions["log_prior"][own]
            tried = resample(np.exp(SEED_TEMPER * (priors - priors.max())), len(found.conditions), rng.random())
            found.conditions[:] = own[rng.permutation(tried)]
            climb(scene, work, solving, found, False, rng)
            chosen, order = np.zeros(PEAKS, np.int64), _near_best(found.log_masses)
            peaks = peaks.plus(found.take(chosen[: distinct(found, order, chosen)]))
    if not len(peaks.conditions):
        return peaks, np.empty(0)
    places, found = _under_each_condition(scene, peaks.centres, peaks.conditions, np.ones(len(scatters), np.bool_))
    climb(scene, work, solving, found, True, rng)
    for field, climbed in zip(found, peaks, strict=True):  # A second climb may be less lucky than the first.
        mine = np.flatnonzero(found.conditions == peaks.conditions[places])
        field[mine] = climbed
    kept = _near_best(found.log_masses)
    found, places = found.take(kept), places[kept]
    masses = np.exp(found.log_masses - found.log_masses.max())
    shares = _within_places(masses, places) * np.bincount(places, masses)[places] ** PLACE_TEMPER
    return found, shares / shares.sum()


def _on_heavy_draws(
    scene: Scene,
    work: Workspace,
    solving: Solver,
    pool: Pool,
    weights: Floats,
    alive: NDArray[np.bool_],
    rng: Generator,
) -> tuple[Components, Floats]:
    """Squared weights point to where the proposal is most lacking."""
    chosen = np.concatenate([resample(weights**power, NEW_PLACES // 2, rng.random()) for power in (1, 2)])
    places, found = _under_each_condition(scene, pool.states[chosen], pool.conditions[chosen], alive)
    shape(scene, work, solving, found, pool.keys[chosen][places], rng.random(len(chosen))[places])
    kept = np.flatnonzero(found.log_masses > -np.inf)
    found, places = found.take(kept), places[kept]
    own = found.conditions == pool.conditions[chosen][places]
    masses = np.exp((found.log_masses - found.log_masses.max()).clip(min=-500))
    shares = OWN_CONDITION * own + (1 - OWN_CONDITION) * _within_places(masses, places)
    return found, shares / shares.sum()


def _under_each_condition(
    scene: Scene, states: Floats, conditions: Ints, alive: NDArray[np.bool_]
) -> tuple[Ints, Components]:
    """Components yet to be fitted, and the index of each one's state: under its own condition, and its like."""
    scatters = scene.conditions["scatters"]
    wanted = (scatters == scatters[conditions, None]) & alive | (np.arange(len(alive)) == conditions[:, None])
    places, others = np.nonzero(wanted)
    found = Components.empty(len(places), states.shape[1])
    found.centres[:], found.conditions[:] = states[places], others
    return places, found


def _near_best(log_masses: Floats) -> Ints:
    """Highest first."""
    order = np.argsort(-log_masses)
    return np.asarray(order[log_masses[order] > log_masses.max() - NEGLIGIBLE])


def _within_places(masses: Floats, places: Ints) -> Floats:
    tempered = masses**CONDITION_TEMPER
    return np.asarray(tempered / np.bincount(places, tempered)[places])

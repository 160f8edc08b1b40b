"""Where the proposal's components go, under which conditions, and each one's share of the next draws."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from nlosloc.inference.density import resample
from nlosloc.inference.engine.proposal import Components, Pool, distinct
from nlosloc.inference.engine.target import FROM_CENTRES, FROM_SEEDS, Climb, Target
from nlosloc.models.geometry import Floats, Ints

FIRST_SHARE, LEAST_AGREED = 0.25, 10
"""A search doubles its seeds from this share until so many agree. It then misses a twin of that peak once in 500."""
LEAST_SEEDS, RIVAL_SEEDS = 24, 8
"""A target that may be plain is tried with so many seeds in its exact family, and then in all the others."""
_RIVAL, HOPELESS = 5.0, 20.0
"""In log mass below the best."""
_SAME_PLACE, _ELSEWHERE = 9.0, 16.0
"""In squared deviations from it."""
PEAKS, NEW_PLACES = 16, 10
"""The most places in the first round, for each family; and in every later one."""
NEGLIGIBLE = 14.0
"""A peak this far below the highest, in log mass, gets no draws."""
PLACE_TEMPER, CONDITION_TEMPER = 0.4, 0.8
"""Masses are only guesses, so draws are shared out by these powers of them."""
SEED_TEMPER = 0.7
"""Seeds are shared out among the conditions by this power of their priors."""
OWN_CONDITION = 0.25
"""A heavy draw's own condition gets at least this share of the draws at its place."""


class Start(NamedTuple):
    components: Components
    shares: Floats
    """Each one's, of the first draws."""
    plain: bool
    """Whether the target has one clean peak."""


def _from_seeds(target: Target, conditions: Ints, count: int, rng: Generator) -> Components:
    found, priors = Components.empty(count, target.size), target.log_priors[conditions]
    tried = resample(np.exp(SEED_TEMPER * (priors - priors.max())), count, rng.random())
    found.conditions[:] = conditions[rng.permutation(tried)]
    target.climb(found, FROM_SEEDS, rng)
    return found


def on_peaks(target: Target, effort: float, rng: Generator) -> Start:
    """Each family is searched apart."""
    if target.plain.any() and (start := _if_plain(target, rng)):
        return start
    peaks = Components.empty(0, target.size)
    for family in target.families:
        own, most = family.conditions, math.ceil(effort * family.seeds)
        found = _from_seeds(target, own, math.ceil(max(FIRST_SHARE * most, effort * LEAST_SEEDS)), rng)
        if family.exact and found.log_masses.max() < peaks.log_masses.max(initial=-np.inf) - HOPELESS:
            continue
        while (count := len(found.conditions)) < most and not _is_settled(found):
            found = found.plus(_from_seeds(target, own, min(count, most - count), rng))
        if family.borrows and len(peaks.conditions):
            others = Components.empty(len(peaks.conditions), target.size)
            others.centres[:], others.conditions[:] = peaks.centres, own[0]
            target.climb(others, FROM_CENTRES, rng)
            found = found.plus(others)
        peaks = peaks.plus(_highest(found))
    if not len(peaks.conditions):
        return Start(peaks, np.empty(0), False)
    return Start(*_fitted(target, peaks, rng), False)


def _is_settled(found: Components) -> bool:
    """Whether many seeds have reached the highest peak. If it has rivals, three times as many must reach them all."""
    best = int(found.log_masses.argmax())
    high = found.centres[found.log_masses > found.log_masses[best] - _RIVAL]
    distances = np.square((high - found.centres[best]) @ found.factors[best]).sum(axis=1)
    if distances.max(initial=0) > _ELSEWHERE:
        return len(high) >= 3 * LEAST_AGREED
    return bool(np.count_nonzero(distances < _SAME_PLACE) >= LEAST_AGREED)


def _highest(found: Components) -> Components:
    chosen, order = np.zeros(PEAKS, np.int64), _near_best(found.log_masses)
    return found.take(chosen[: distinct(found, order, chosen)])


def _fitted(target: Target, peaks: Components, rng: Generator) -> tuple[Components, Floats]:
    """Each high peak under each condition of its family, and each one's share of the draws."""
    high = (peaks.log_masses > peaks.log_masses.max() - 2 * _RIVAL)[:, None]
    places, found = _under_each_condition(target, peaks.centres, peaks.conditions, high)
    new = np.flatnonzero(found.conditions != peaks.conditions[places])
    found, places = found.take(new), np.append(places[new], np.arange(len(peaks.conditions)))
    target.climb(found, FROM_CENTRES, rng)
    found = found.plus(peaks)
    kept = _near_best(found.log_masses)
    found, places = found.take(kept), places[kept]
    masses = np.exp(found.log_masses - found.log_masses.max())
    shares = _within_places(masses, places) * np.bincount(places, masses)[places] ** PLACE_TEMPER
    return found, shares / shares.sum()


def _if_plain(target: Target, rng: Generator) -> Start | None:
    """The seeds agree on one place, a plain condition fits best there, and a few in other families find far less."""
    usual = np.where(target.plain, target.log_priors, -np.inf).argmax()
    first = _from_seeds(target, np.array([usual]), LEAST_SEEDS, rng)
    if not _is_settled(first):
        return None
    found, shares = _fitted(target, first.take(np.array([first.log_masses.argmax()])), rng)
    if not target.plain[found.conditions[0]]:
        return None
    if rivals := [family.conditions for family in target.families if not family.exact]:
        others = _from_seeds(target, np.concatenate(rivals), RIVAL_SEEDS, rng)
        heights = others.log_masses - found.log_masses[0]
        if heights.max() > -_RIVAL / 2:
            return None
        if len(faint := np.flatnonzero(heights > -2 * _RIVAL)):
            found, shares = found.plus(others.take(faint)), np.append(shares, np.exp(heights[faint]))
    return Start(found, shares / shares.sum(), True)


def on_heavy_draws(
    target: Target, pool: Pool, weights: Floats, alive: NDArray[np.bool_], rng: Generator
) -> tuple[Components, Floats] | None:
    """Squared weights point to where the proposal is most lacking. None if no climb from there finds a peak."""
    chosen = np.concatenate([resample(weights**power, NEW_PLACES // 2, rng.random()) for power in (1, 2)])
    places, found = _under_each_condition(target, pool.states[chosen], pool.conditions[chosen], alive)
    how = Climb(True, pool.keys[chosen][places], rng.random(len(chosen))[places])
    target.climb(found, how, rng)
    if not len(kept := np.flatnonzero(found.log_masses > -np.inf)):
        return None
    found, places = found.take(kept), places[kept]
    own = found.conditions == pool.conditions[chosen][places]
    masses = np.exp((found.log_masses - found.log_masses.max()).clip(min=-500))
    shares = OWN_CONDITION * own + (1 - OWN_CONDITION) * _within_places(masses, places)
    return found, shares / shares.sum()


def _under_each_condition(
    target: Target, states: Floats, conditions: Ints, alive: NDArray[np.bool_]
) -> tuple[Ints, Components]:
    """Components yet to be fitted, and the index of each one's state: under its own condition, and its like."""
    families = np.empty(len(target.log_priors), np.int64)
    for number, family in enumerate(target.families):
        families[family.conditions] = number
    wanted = (families == families[conditions, None]) & alive | (np.arange(len(families)) == conditions[:, None])
    places, others = np.nonzero(wanted)
    found = Components.empty(len(places), states.shape[1])
    found.centres[:], found.conditions[:] = target.carried(states[places], conditions[places], others), others
    return places, found


def _near_best(log_masses: Floats) -> Ints:
    """Highest first."""
    order = np.argsort(-log_masses)
    return np.asarray(order[log_masses[order] > log_masses.max() - NEGLIGIBLE])


def _within_places(masses: Floats, places: Ints) -> Floats:
    tempered = masses**CONDITION_TEMPER
    return np.asarray(tempered / np.bincount(places, tempered)[places])

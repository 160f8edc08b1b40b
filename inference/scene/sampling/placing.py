"""Where the proposal's components go, under which conditions, and each one's share of the next draws."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from nlosloc.inference.density import resample
from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.sampling.peaks import climb, distinct, shape
from nlosloc.inference.scene.sampling.proposal import Components, Pool
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import Solver, Workspace
from nlosloc.models.geometry import Floats, Ints

SEEDS, OPEN_SEEDS = 300, 60
"""Starts among walls; and where no row can place an image, which leaves far fewer peaks."""
MAP_SEEDS = 120
OPEN, WALLS, MAPPED = range(3)
"""Families of conditions. Those of one family have their peaks in the same places."""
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


def on_peaks(
    scene: Scene, work: Workspace, streets: StreetArrays | None, solving: Solver, effort: float, rng: Generator
) -> tuple[Components, Floats]:
    """Components, and each one's share of the first draws. Each family is searched apart."""
    families, size = _families(scene), len(scene.unknowns)
    whole = bool(np.any(scene.rows["timed"] & (scene.rows["readings"] > 0)))
    peaks = Components.empty(0, size)
    for family, seeds in ((OPEN, OPEN_SEEDS), (WALLS, SEEDS if whole else OPEN_SEEDS), (MAPPED, MAP_SEEDS)):
        if len(own := np.flatnonzero(families == family)):
            found, priors = Components.empty(math.ceil(effort * seeds), size), scene.conditions["log_prior"][own]
            tried = resample(np.exp(SEED_TEMPER * (priors - priors.max())), len(found.conditions), rng.random())
            found.conditions[:] = own[rng.permutation(tried)]
            climb(scene, work, streets, solving, found, False, rng)
            if family == MAPPED and len(peaks.conditions):  # Beside a missing building, the routes lead nowhere.
                others = Components.empty(len(peaks.conditions), size)
                others.centres[:], others.conditions[:] = peaks.centres, own[0]
                climb(scene, work, streets, solving, others, True, rng)
                found = found.plus(others)
            chosen, order = np.zeros(PEAKS, np.int64), _near_best(found.log_masses)
            peaks = peaks.plus(found.take(chosen[: distinct(found, order, chosen)]))
    if not len(peaks.conditions):
        return peaks, np.empty(0)
    places, found = _under_each_condition(scene, peaks.centres, peaks.conditions, np.ones(len(families), np.bool_))
    climb(scene, work, streets, solving, found, True, rng)
    for field, climbed in zip(found, peaks, strict=True):  # A second climb may be less lucky than the first.
        mine = np.flatnonzero(found.conditions == peaks.conditions[places])
        field[mine] = climbed
    kept = _near_best(found.log_masses)
    found, places = found.take(kept), places[kept]
    masses = np.exp(found.log_masses - found.log_masses.max())
    shares = _within_places(masses, places) * np.bincount(places, masses)[places] ** PLACE_TEMPER
    return found, shares / shares.sum()


def on_heavy_draws(
    scene: Scene,
    work: Workspace,
    streets: StreetArrays | None,
    solving: Solver,
    pool: Pool,
    weights: Floats,
    alive: NDArray[np.bool_],
    rng: Generator,
) -> tuple[Components, Floats]:
    """Squared weights point to where the proposal is most lacking."""
    chosen = np.concatenate([resample(weights**power, NEW_PLACES // 2, rng.random()) for power in (1, 2)])
    places, found = _under_each_condition(scene, pool.states[chosen], pool.conditions[chosen], alive)
    shape(scene, work, streets, solving, found, pool.keys[chosen][places], rng.random(len(chosen))[places])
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
    families = _families(scene)
    wanted = (families == families[conditions, None]) & alive | (np.arange(len(alive)) == conditions[:, None])
    places, others = np.nonzero(wanted)
    found = Components.empty(len(places), states.shape[1])
    found.centres[:], found.conditions[:] = states[places], others
    return places, found


def _families(scene: Scene) -> Ints:
    return np.select([scene.conditions["scatters"], scene.conditions["map_error"] > 0], [OPEN, MAPPED], WALLS)


def _near_best(log_masses: Floats) -> Ints:
    """Highest first."""
    order = np.argsort(-log_masses)
    return np.asarray(order[log_masses[order] > log_masses.max() - NEGLIGIBLE])


def _within_places(masses: Floats, places: Ints) -> Floats:
    tempered = masses**CONDITION_TEMPER
    return np.asarray(tempered / np.bincount(places, tempered)[places])

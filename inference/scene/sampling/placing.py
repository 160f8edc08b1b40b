"""Where the proposal's components go, under which conditions, and each one's share of the next draws."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from nlosloc.inference.density import resample
from nlosloc.inference.scene.arrays import FIRST_CLOCK, Scene
from nlosloc.inference.scene.sampling.peaks import FROM_CENTRES, FROM_SEEDS, Climb, climb, distinct
from nlosloc.inference.scene.sampling.proposal import Components, Pool
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import Solver, Workspace
from nlosloc.models.geometry import Floats, Ints

SEEDS, OPEN_SEEDS = 300, 60
"""Starts among walls; and where no row can place an image, which leaves far fewer peaks."""
MAP_SEEDS = 120
FIRST_SHARE, LEAST_AGREED = 0.4, 10
"""A search stops after this share of its seeds if so many agree. It then misses a twin of that peak once in 500."""
FIRST_SEEDS, FIRST_WALL_SEEDS, LEAST_OPEN = 24, 8, 0.9
"""An event is tried as plain with these seeds, if open ground has this prior."""
_RIVAL, HOPELESS = 5.0, 20.0
"""In log mass below the best."""
_SAME_PLACE, _ELSEWHERE = 9.0, 16.0
"""In squared deviations from it."""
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


class Start(NamedTuple):
    components: Components
    shares: Floats
    """Each one's, of the first draws."""
    plain: bool
    """Whether the event is plainly of direct paths, from one place."""


class _Search(NamedTuple):
    scene: Scene
    work: Workspace
    streets: StreetArrays | None
    solving: Solver
    rng: Generator

    def climb(self, found: Components, seeded: bool) -> Components:
        climb(
            self.scene, self.work, self.streets, self.solving, found, FROM_CENTRES if seeded else FROM_SEEDS, self.rng
        )
        return found

    def from_seeds(self, conditions: Ints, count: int) -> Components:
        found, priors = (
            Components.empty(count, len(self.scene.unknowns)),
            self.scene.conditions["log_prior"][conditions],
        )
        tried = resample(np.exp(SEED_TEMPER * (priors - priors.max())), count, self.rng.random())
        found.conditions[:] = conditions[self.rng.permutation(tried)]
        return self.climb(found, False)


def on_peaks(
    scene: Scene, work: Workspace, streets: StreetArrays | None, solving: Solver, effort: float, rng: Generator
) -> Start:
    """Each family is searched apart."""
    search, families, size = _Search(scene, work, streets, solving, rng), _families(scene), len(scene.unknowns)
    in_open = np.flatnonzero(families == OPEN)
    if _may_be_plain(scene, in_open) and (start := _if_plain(search, in_open, families)):
        return start
    whole = bool(np.any(scene.rows["timed"] & (scene.rows["readings"] > 0)))
    peaks = Components.empty(0, size)
    for family, seeds in ((WALLS, SEEDS if whole else OPEN_SEEDS), (OPEN, OPEN_SEEDS), (MAPPED, MAP_SEEDS)):
        if len(own := np.flatnonzero(families == family)):
            count = math.ceil(effort * seeds * FIRST_SHARE)
            found = search.from_seeds(own, count)
            behind = len(peaks.conditions) and found.log_masses.max() < peaks.log_masses.max() - HOPELESS
            if family == OPEN and behind:
                continue
            if not _is_settled(found):
                found = found.plus(search.from_seeds(own, max(math.ceil(effort * seeds) - count, 1)))
            if family == MAPPED and len(peaks.conditions):  # Beside a missing building, the routes lead nowhere.
                others = Components.empty(len(peaks.conditions), size)
                others.centres[:], others.conditions[:] = peaks.centres, own[0]
                found = found.plus(search.climb(others, True))
            peaks = peaks.plus(_highest(found))
    if not len(peaks.conditions):
        return Start(peaks, np.empty(0), False)
    return Start(*_fitted(search, peaks), False)


def _from_best(found: Components) -> tuple[Floats, Floats]:
    """How far below the highest each one is, in log mass; and how far from it, in squared deviations."""
    best = int(found.log_masses.argmax())
    distances = np.square((found.centres - found.centres[best]) @ found.factors[best]).sum(axis=1)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(found.log_masses[best] - found.log_masses, nan=np.inf), distances


def _is_settled(found: Components) -> bool:
    """Whether many seeds have reached the highest peak, and none has found a rival."""
    below, distances = _from_best(found)
    high = below < _RIVAL
    return bool(
        np.count_nonzero(high & (distances < _SAME_PLACE)) >= LEAST_AGREED and not (distances[high] > _ELSEWHERE).any()
    )


def _highest(found: Components) -> Components:
    chosen, order = np.zeros(PEAKS, np.int64), _near_best(found.log_masses)
    return found.take(chosen[: distinct(found, order, chosen)])


def _fitted(search: _Search, peaks: Components) -> tuple[Components, Floats]:
    """Each high peak under each condition of its family, and each one's share of the draws."""
    high = (peaks.log_masses > peaks.log_masses.max() - 2 * _RIVAL)[:, None]
    places, found = _under_each_condition(search.scene, peaks.centres, peaks.conditions, high)
    search.climb(found, True)
    mine = np.flatnonzero(found.conditions == peaks.conditions[places])
    for field, climbed in zip(found, peaks, strict=True):  # A second climb may be less lucky than the first.
        field[mine] = climbed
    kept = _near_best(found.log_masses)
    found, places = found.take(kept), places[kept]
    masses = np.exp(found.log_masses - found.log_masses.max())
    shares = _within_places(masses, places) * np.bincount(places, masses)[places] ** PLACE_TEMPER
    return found, shares / shares.sum()


def _may_be_plain(scene: Scene, in_open: Ints) -> bool:
    """Whether open ground is expected, and the rows could show that it is wrong."""
    priors, rows = np.exp(scene.conditions["log_prior"] - scene.conditions["log_prior"].max()), scene.rows
    values = np.count_nonzero(rows["timed"]) + np.count_nonzero(rows["readings"])
    spare = values - np.count_nonzero(scene.unknowns["precision"] == 0)
    return len(in_open) == len(priors) or bool(priors[in_open].sum() > LEAST_OPEN * priors.sum() and spare > 0)


def _if_plain(search: _Search, in_open: Ints, families: Ints) -> Start | None:
    """The seeds agree on one place, the usual condition fits best there, and a few among walls find far less."""
    conditions = search.scene.conditions
    first = search.from_seeds(in_open[[conditions["log_prior"][in_open].argmax()]], FIRST_SEEDS)
    if not _is_settled(first):
        return None
    found, shares = _fitted(search, first.take(np.array([first.log_masses.argmax()])))
    if conditions["direct"][found.conditions[0]] < 0.9 or conditions["noise"][found.conditions[0]] > 1:
        return None
    if len(walls := np.flatnonzero(families != OPEN)):
        others = search.from_seeds(walls, FIRST_WALL_SEEDS)
        heights = others.log_masses - found.log_masses[0]
        if heights.max() > -_RIVAL / 2:
            return None
        if len(faint := np.flatnonzero(heights > -2 * _RIVAL)):
            found, shares = found.plus(others.take(faint)), np.append(shares, np.exp(heights[faint]))
    return Start(found, shares / shares.sum(), True)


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
    how = Climb(True, pool.keys[chosen][places], rng.random(len(chosen))[places])
    climb(scene, work, streets, solving, found, how, rng)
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
    families, walks = _families(scene), scene.conditions["walk"]
    wanted = (families == families[conditions, None]) & alive | (np.arange(len(families)) == conditions[:, None])
    places, others = np.nonzero(wanted)
    found = Components.empty(len(places), states.shape[1])
    found.centres[:], found.conditions[:] = states[places], others
    if walks.any():  # The clocks take up most of a range walk, and a climb would take it for outliers.
        x, y = states[:, :1] - scene.rows["x"], states[:, 1:2] - scene.rows["y"]
        later = (walks[others] - walks[conditions][places]) * np.hypot(x, y).mean(axis=1)[places]
        found.centres[:, FIRST_CLOCK : scene.rows["clock"].max(initial=1) + 1] += later[:, None]
    return places, found


def _families(scene: Scene) -> Ints:
    return np.where(scene.conditions["scatters"], OPEN, np.where(scene.conditions["map_error"] > 0, MAPPED, WALLS))


def _near_best(log_masses: Floats) -> Ints:
    """Highest first."""
    order = np.argsort(-log_masses)
    return np.asarray(order[log_masses[order] > log_masses.max() - NEGLIGIBLE])


def _within_places(masses: Floats, places: Ints) -> Floats:
    tempered = masses**CONDITION_TEMPER
    return np.asarray(tempered / np.bincount(places, tempered)[places])

"""The scene model's posterior for one event, as the sampler takes it."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from nlosloc.inference.engine.proposal import Components, Pool
from nlosloc.inference.engine.target import Climb, Family
from nlosloc.inference.scene.arrays import FIRST_CLOCK, lay_out
from nlosloc.inference.scene.kernel import NO_CLIMB, NO_DRAWS, NO_PATHS, run
from nlosloc.inference.scene.likelihood.streams import new_stream
from nlosloc.inference.scene.replay import PATH
from nlosloc.inference.scene.street_arrays import lay_out_streets
from nlosloc.inference.scene.workspace import solver, workspace
from nlosloc.inference.settings import Extra
from nlosloc.models.geometry import Floats, Ints
from nlosloc.models.scene.belief import Belief

WALL_SEEDS, OPEN_SEEDS, MAP_SEEDS = 300, 60, 120
"""Where no row can place an image there are far fewer peaks, so walls then take as few as open ground."""
MORE_IF_CHEAP, FEW_ROWS = 7, 40
"""With few rows and no walls, draws cost little beside the rest of a fix. This many times as many steady it."""
MORE_IF_MAPPED = 1.5
"""Among mapped walls the posterior is lumpy, and its centre takes more draws to steady."""
MANY_ROWS = 24
LEAST_OPEN = 0.9
"""An event is first tried as plain if open ground has this prior, and that stands if so many paths are direct."""
_PRIOR_POINTS, _OUTSIDE = 64, -20.0
"""The user's prior is averaged over so many points about a peak. One that it seems to rule out keeps this log share."""
_NO_PRIOR = 1e6


class SceneTarget:
    """A state's position is what the sensors hear. The emitter is that less the shared error, which is its `normals`.

    `order` leaves some of the belief's rows out, and keeps the priors of all.
    """

    def __init__(self, belief: Belief, order: list[int] | None = None, extra: Extra | None = None) -> None:
        self.belief, self.order, self.extra = belief, order or belief.order, extra
        self.scene = scene = lay_out(belief, self.order)
        self.streets = lay_out_streets(belief, self.order, len(scene.unknowns))
        self.work, self.solver = workspace(scene, self.streets), solver(scene)
        self.normals = 2 if belief.shared_sigmas.any() else 0
        rows, conditions = scene.rows, scene.conditions
        self.size, self.choices, self.log_priors = len(scene.unknowns), len(self.work.images), conditions["log_prior"]
        self.noisy, in_open, mapped = len(rows) >= MANY_ROWS, conditions["scatters"], conditions["map_error"] > 0
        places_images = np.any(rows["timed"] & (rows["sides"] > 0))
        families = (
            Family(np.flatnonzero(~in_open & ~mapped), WALL_SEEDS if places_images else OPEN_SEEDS),
            Family(np.flatnonzero(in_open), OPEN_SEEDS, MORE_IF_CHEAP if len(rows) <= FEW_ROWS else 1, exact=True),
            # Beside a missing building, the routes lead nowhere.
            Family(np.flatnonzero(mapped), MAP_SEEDS, MORE_IF_MAPPED, borrows=True),
        )
        self.families: Sequence[Family] = [family for family in families if len(family.conditions)]
        priors = np.exp(self.log_priors - self.log_priors.max())
        expected = in_open.all() or (belief.layout.testable and priors[in_open].sum() > LEAST_OPEN * priors.sum())
        self.plain = in_open & (conditions["direct"] >= LEAST_OPEN) & (conditions["noise"] == 1) & expected
        self.plain &= not (conditions["sky"].any() or conditions["squelch"].any())

    def emitters(self, pool: Pool) -> Floats:
        """(draws, 2), in the event's metres."""
        points = pool.states[:, :2] + self.belief.layout.centre
        if self.normals and self.belief.shared_sigmas[pool.conditions].any():
            points -= np.einsum("nij,nj->ni", self.belief.shared_roots[pool.conditions], pool.normals)
        return points

    def paths(self, pool: Pool) -> dict[str, Floats]:
        """Each field of PATH, as (draws, the event's rows)."""
        layout, names = self.belief.layout, PATH.names or ()
        replayed = np.empty((len(pool.keys), len(self.order)), PATH)
        run(self.scene, self.work, self.streets, self.solver, *NO_CLIMB, pool, replayed)
        replayed["x"] += layout.centre[0]
        replayed["y"] += layout.centre[1]
        table = np.full((len(pool.keys), len(layout.rows), len(names)), np.nan)
        table[:, self.order] = replayed.view(np.float64).reshape(*replayed.shape, -1)
        return dict(zip(names, table.transpose(2, 0, 1), strict=True))

    def weigh(self, pool: Pool) -> None:
        emitters = self.emitters(pool)
        pool.log_targets[:] = self.belief.position.log_prob(emitters) + self.belief.log_heard(emitters, pool.conditions)
        run(self.scene, self.work, self.streets, self.solver, *NO_CLIMB, pool, NO_PATHS)
        if self.extra and len(alive := np.flatnonzero(pool.log_targets > -np.inf)):
            pool.log_targets[alive] += self.extra.log_likelihoods(emitters[alive], self.paths(pool.take(alive)))

    def climb(self, found: Components, how: Climb, rng: Generator) -> None:
        run(self.scene, self.work, self.streets, self.solver, found, how, new_stream(rng), NO_DRAWS, NO_PATHS)
        if (prior := self.belief.position).own and len(peaks := np.flatnonzero(found.log_masses > -np.inf)):
            spreads = np.linalg.inv(found.factors[peaks])[..., :2]
            points = found.centres[peaks, None, :2] + rng.standard_normal((_PRIOR_POINTS, self.size)) @ spreads
            logs = prior.own.log_factor((points + prior.centre).reshape(-1, 2).clip(prior.area.low, prior.area.high))
            logs = np.logaddexp.reduce(logs.reshape(len(peaks), -1), axis=1) - prior.log_total
            found.log_masses[peaks] += logs.clip(min=_OUTSIDE - 2 * np.log(prior.bounds.diagonal))

    def steer(self, points: Floats, weights: Floats) -> None:
        """Draw later climbs to these states' positions, by a Gaussian that is twice as wide as they are."""
        centre, unknowns = weights @ points, self.scene.unknowns
        variances = weights @ (points - centre) ** 2 + (1e-9 * self.belief.layout.size) ** 2
        unknowns["centre"][:2], unknowns["precision"][:2] = centre, 1 / (4 * variances)

    def left_open(self, pool: Pool, rng: Generator) -> Floats | None:
        """The position's covariance from the rows alone, under the median of these draws' associations with walls.

        The walls' distances have no prior in it. It is None on open ground.
        """
        if self.scene.conditions["scatters"][pool.conditions].mean() > 0.5:
            return None
        scene, found = self.scene, Components.empty(len(pool.keys), self.size)
        free = scene._replace(constants=scene.constants._replace(slack=_NO_PRIOR), unknowns=scene.unknowns.copy())
        free.unknowns["precision"][:2] = 0.0
        found.centres[:], found.conditions[:] = pool.states, pool.conditions
        how = Climb(True, pool.keys, np.zeros(len(pool.keys)))
        run(free, self.work, self.streets, self.solver, found, how, new_stream(rng), NO_DRAWS, NO_PATHS)
        roots = np.linalg.inv(found.factors[found.log_masses > -np.inf])[..., :2]
        covariances = roots.transpose(0, 2, 1) @ roots
        ranked = np.argsort(np.trace(covariances, axis1=1, axis2=2))
        return covariances[ranked[len(ranked) // 2]] if len(ranked) else None

    def carried(self, states: Floats, old: Ints, new: Ints) -> Floats:
        """The clocks take up most of a range walk, and a climb would take it for outliers."""
        rows, walks = self.scene.rows, self.scene.conditions["walk"]
        if (changes := walks[new] - walks[old]).any():
            distances = np.hypot(states[:, :1] - rows["x"], states[:, 1:2] - rows["y"]).mean(axis=1)
            clocks = slice(FIRST_CLOCK, rows["clock"].max(initial=1) + 1)
            states[:, clocks] += (changes * distances)[:, None]
        return states

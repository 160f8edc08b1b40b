"""Each row's likelihood under the scene model, for leave-one-out comparison.

Rows share walls, so the likelihood is no product over them. A row's value is its density given a draw's unknowns and
the *other rows*: the likelihood with it over that without. Leave-one-out weights need nothing more.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from nlosloc.inference.density import resample
from nlosloc.inference.engine.sampler import sample_posterior
from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.held_out import TRIED, reading_quantiles
from nlosloc.inference.scene.likelihood.joint import log_likelihood
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.target import SceneTarget
from nlosloc.inference.scene.workspace import Trial, Workspace
from nlosloc.models.compiled import borrow, compiled
from nlosloc.models.fix import Likelihood
from nlosloc.models.geometry import Floats, Ints
from nlosloc.models.scene.belief import Belief

_EFFECTIVE_SIZE, _LEAST_EFFECTIVE_SIZE = 1000, 30
_MOST_GAIN = 700.0
Drawn = tuple[Floats, Ints, Ints]
"""States, conditions and keys."""


@dataclass(frozen=True, eq=False)
class SceneLikelihood(Likelihood):
    belief: Belief
    scene: Scene
    states: Floats
    conditions: Ints
    keys: Ints
    """Those of the draws."""
    of_every_kind = True

    def pointwise(self) -> Floats:
        values, everyone = np.empty((len(self.keys), len(self.rows))), np.arange(len(self.rows))
        stations, scatters = self.scene.rows["station"], self.scene.conditions["scatters"][self.conditions]
        # On open ground only the rows of one station depend on each other.
        groups = [(~scatters, everyone), *((scatters, everyone[stations == each]) for each in np.unique(stations))]
        for draws, group in groups:
            if draws.any():
                whole = self._of(group, draws)
                for row in group:
                    values[draws, row] = np.minimum(whole - self._of(group[group != row], draws), _MOST_GAIN)
        return values[None]

    def _of(self, rows: Ints, draws: np.typing.NDArray[np.bool_]) -> Floats:
        if not len(rows):
            return np.zeros(draws.sum())
        return _at(self._only(rows), (self.states[draws], self.conditions[draws], self.keys[draws]))

    def held_out(self, columns: list[int]) -> list[float | None]:
        everyone = np.arange(len(self.rows))
        whole = self._log_evidence(everyone) if columns else None
        others = (self._log_evidence(everyone[everyone != column]) for column in columns)
        return [None if whole is None or rest is None else whole - rest for rest in others]

    def quantiles(self, rng: Generator) -> Floats:
        return np.transpose([self._quantiles_of(column, rng) for column in range(len(self.rows))])

    def _quantiles_of(self, column: int, rng: Generator) -> list[float]:
        everyone = np.arange(len(self.rows))
        whole, rest = self._only(everyone), self._only(everyone[everyone != column])
        sample = sample_posterior(rest, rng) if len(everyone) > 2 else None
        if not sample or sample.effective_size < _LEAST_EFFECTIVE_SIZE:
            return [np.nan] * 3
        pool, chosen = sample.pool, resample(sample.weights, TRIED, rng.random())
        without = _at(rest, (pool.states, pool.conditions, pool.keys))[chosen]
        drawn = pool.states[chosen], pool.conditions[chosen], pool.keys[chosen]
        return reading_quantiles(
            whole, column, drawn[0], lambda shifts: _at(whole, drawn, column, shifts) - without, rng
        )

    def log_prior(self, emitters: Floats) -> Floats:
        return self.belief.position.log_prob(emitters) + self.belief.log_heard(emitters, self.conditions)

    def _only(self, rows: Ints) -> SceneTarget:
        return SceneTarget(self.belief, [self.rows[row] for row in rows])

    def _log_evidence(self, rows: Ints) -> float | None:
        sample = (
            sample_posterior(self._only(rows), np.random.default_rng(0), _EFFECTIVE_SIZE) if len(rows) > 1 else None
        )
        return sample.log_evidence if sample and sample.effective_size >= _LEAST_EFFECTIVE_SIZE else None


def _at(target: SceneTarget, drawn: Drawn, row: int = 0, shifts: Floats | None = None) -> Floats:
    shifts = np.zeros((len(drawn[0]), 3)) if shifts is None else shifts
    return _log_likelihoods(target.scene, target.work, target.streets, drawn, row, shifts)


@compiled
def _log_likelihoods(
    scene: Scene, work: Workspace, streets: StreetArrays | None, drawn: Drawn, row: int, shifts: Floats
) -> Floats:
    """For each draw, one row's angle, length and mismatch are moved by its `shifts`."""
    scene, work, streets = borrow(scene), borrow(work), borrow(streets)
    (states, conditions, keys), stated, moved = drawn, scene.rows[row], work.rows[row]
    values, length = np.zeros(len(states)), stated.value
    for n in range(len(states)):
        moved.aoa, moved.mirrored = stated.aoa + shifts[n, 0], stated.mirrored - shifts[n, 0]
        stated.value, moved.mismatch = length + shifts[n, 1], stated.mismatch + shifts[n, 2]
        moved.noise = 0.0  # So that its angle is worked out anew.
        trial = Trial(states[n, 0], states[n, 1], conditions[n], keys[n])
        values[n] = log_likelihood(scene, work, streets, states[n], trial)[0]
    stated.value = length
    return values

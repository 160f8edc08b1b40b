"""Each row's likelihood under the scene model, for leave-one-out comparison.

Rows share walls, so the likelihood is no product over them. A row's value is its density given a draw's unknowns and
the *other rows*: the likelihood with it over that without. Leave-one-out weights need nothing more.
"""

from dataclasses import dataclass

import numpy as np

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.likelihood.target import log_likelihood
from nlosloc.inference.scene.sampling.sampler import sample_posterior
from nlosloc.inference.scene.street_arrays import StreetArrays, lay_out_streets
from nlosloc.inference.scene.workspace import Trial, Workspace, workspace
from nlosloc.models.borrowed import borrow
from nlosloc.models.compiled import compiled
from nlosloc.models.fix import Likelihood
from nlosloc.models.geometry import Floats, Ints
from nlosloc.models.maps.streets import Streets

_EFFECTIVE_SIZE, _LEAST_EFFECTIVE_SIZE = 1000, 30
_MOST_GAIN = 700.0


@dataclass(frozen=True, eq=False)
class SceneLikelihood(Likelihood):
    scene: Scene
    states: Floats
    conditions: Ints
    keys: Ints
    """Those of the draws."""
    streets: Streets | None
    """Laid out when asked for, since its arrays are many times the size of a fix."""
    has_elevations = True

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
        (scene, streets), labels = self._only(rows), (self.conditions[draws], self.keys[draws])
        return _log_likelihoods(scene, workspace(scene, streets), streets, self.states[draws], *labels)

    def held_out(self, columns: list[int]) -> list[float | None]:
        everyone = np.arange(len(self.rows))
        whole = _log_evidence(*self._only(everyone)) if columns else None
        others = (_log_evidence(*self._only(everyone[everyone != column])) for column in columns)
        return [None if whole is None or rest is None else whole - rest for rest in others]

    def _only(self, rows: Ints) -> tuple[Scene, StreetArrays | None]:
        """With the same priors. Stations are numbered afresh, since each needs a place among the rows that are left."""
        scene, kept = self.scene, self.scene.rows[rows]
        kept["station"] = np.unique(kept["station"], return_inverse=True)[1]
        streets = lay_out_streets(self.streets, [self.rows[row] for row in rows], len(scene.unknowns))
        return scene._replace(rows=kept, mounts=scene.mounts[rows] if len(scene.mounts) else scene.mounts), streets


def _log_evidence(scene: Scene, streets: StreetArrays | None) -> float | None:
    sample = (
        sample_posterior(scene, streets, np.random.default_rng(0), _EFFECTIVE_SIZE) if len(scene.rows) > 1 else None
    )
    return sample.log_evidence if sample and sample.effective_size >= _LEAST_EFFECTIVE_SIZE else None


@compiled
def _log_likelihoods(
    scene: Scene, work: Workspace, streets: StreetArrays | None, states: Floats, conditions: Ints, keys: Ints
) -> Floats:
    scene, work, streets = borrow(scene), borrow(work), borrow(streets)
    values = np.zeros(len(states))
    for n in range(len(states)):
        trial = Trial(states[n, 0], states[n, 1], conditions[n], keys[n])
        values[n] = log_likelihood(scene, work, streets, states[n], trial)[0]
    return values

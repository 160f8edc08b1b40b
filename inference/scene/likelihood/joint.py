"""The density that is sampled: the prior of a state and a condition, times the likelihood."""

import math

from nlosloc.inference.engine.proposal import Pool
from nlosloc.inference.scene.arrays import FIRST_CLOCK, Scene
from nlosloc.inference.scene.likelihood.association import associate, pack_association
from nlosloc.inference.scene.likelihood.open_ground import log_likelihood_in_open
from nlosloc.inference.scene.likelihood.routed import log_outdoors
from nlosloc.inference.scene.likelihood.rows import correct_rows
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats


@compilable
def log_prior(scene: Scene, state: Floats) -> float:
    """Of all but the position. A clock's is flat."""
    height, value = scene.constants.height, 0.0
    for column in range(FIRST_CLOCK, len(state)):
        unknown = scene.unknowns[column]
        if not unknown.low <= state[column] <= unknown.high:
            return -math.inf
        if column == scene.constants.height_column:
            low, high = (height.low - height.centre) / height.width, (height.high - height.centre) / height.width
            spread = 1 + ((state[column] - height.centre) / height.width) ** 2
            value -= math.log(height.width * spread * (math.atan(high) - math.atan(low)))
        elif unknown.precision:
            squared = unknown.precision * (state[column] - unknown.centre) ** 2
            value += 0.5 * (math.log(unknown.precision / math.tau) - squared)
    return value


@compilable
def log_likelihood(
    scene: Scene, work: Workspace, streets: StreetArrays | None, state: Floats, trial: Trial
) -> tuple[float, int]:
    """The log of an unbiased estimate, and the number of images. Among walls, `work` is left with drawn paths."""
    condition = scene.conditions[trial.condition]
    of_clocks = correct_rows(scene, work, state, condition)
    if condition.scatters:
        return of_clocks + log_likelihood_in_open(scene, work, trial), 0
    value, images = associate(scene, work, streets, trial)
    if streets is not None and condition.map_error:
        value += log_outdoors(streets, work.rows[0], trial)
    return of_clocks + value, images


@compilable
def weigh(scene: Scene, work: Workspace, streets: StreetArrays | None, pool: Pool) -> None:
    """Add to these draws' `log_targets`, which hold the position's prior."""
    for n in range(len(pool.keys)):
        state = pool.states[n]
        pool.log_targets[n] += scene.conditions[pool.conditions[n]].log_prior + log_prior(scene, state)
        if pool.log_targets[n] > -math.inf:
            trial = Trial(state[0], state[1], pool.conditions[n], pool.keys[n])
            pool.log_targets[n] += log_likelihood(scene, work, streets, state, trial)[0]
            pack_association(work, pool.choices[n])

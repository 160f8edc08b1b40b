"""The density that is sampled: the prior of a state and a condition, times the likelihood."""

import math

from nlosloc.inference.scene.arrays import ABSENT, Scene
from nlosloc.inference.scene.likelihood.association import associate
from nlosloc.inference.scene.likelihood.hearing import hear
from nlosloc.inference.scene.likelihood.open_ground import log_likelihood_in_open
from nlosloc.inference.scene.likelihood.routed import log_outdoors
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats


@compilable
def log_prior(scene: Scene, state: Floats) -> float:
    """The position's part lacks its total, which each condition's `log_prior` has. A clock's is flat."""
    constants, height = scene.constants, scene.constants.height
    for column in range(len(state)):
        if not scene.unknowns[column].low <= state[column] <= scene.unknowns[column].high:
            return -math.inf
    value = -1.5 * math.log(1 + (state[0] ** 2 + state[1] ** 2) / constants.reach**2)
    if constants.height_column != ABSENT:
        low, high = (height.low - height.centre) / height.width, (height.high - height.centre) / height.width
        spread = 1 + ((state[constants.height_column] - height.centre) / height.width) ** 2
        value -= math.log(height.width * spread * (math.atan(high) - math.atan(low)))
    if constants.compass_column != ABSENT:
        precision = scene.unknowns[constants.compass_column].precision
        value += 0.5 * (math.log(precision / math.tau) - precision * state[constants.compass_column] ** 2)
    return value


@compilable
def log_likelihood(
    scene: Scene, work: Workspace, streets: StreetArrays | None, state: Floats, trial: Trial
) -> tuple[float, int]:
    """The log of an unbiased estimate, and the number of images. Among walls, `work` is left with drawn paths."""
    condition = scene.conditions[trial.condition]
    of_clocks = hear(scene, work, state, condition)
    if condition.scatters:
        return of_clocks + log_likelihood_in_open(scene, work, trial), 0
    value, images = associate(scene, work, streets, trial)
    if streets is not None and condition.map_error:
        value += log_outdoors(streets, work.rows[0], trial)
    return of_clocks + value - math.log1p((trial.x**2 + trial.y**2) / scene.constants.earshot**2), images

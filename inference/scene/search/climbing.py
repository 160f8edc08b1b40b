"""Fitting the proposal's components: by climbing to a peak, or where they stand."""

import math

from nlosloc.inference.engine.gaussians import log_sharpness
from nlosloc.inference.engine.proposal import Components
from nlosloc.inference.engine.target import Climb
from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.likelihood.streams import Stream, new_key
from nlosloc.inference.scene.search.gauss_newton import copy, take_step, trust_radius
from nlosloc.inference.scene.search.laplace import laplace
from nlosloc.inference.scene.search.seeds import draw_seed
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import Solver, Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats

_MOST_STEPS = 12
_WORTH_A_STEP = 0.5
"""A climb goes on while a step gains this much log mass."""
_WIDER = 3.0
"""A seed whose density is far behind gets no curvature, unless this much more log volume would keep it in the race."""
_NARROWEST = 30.0
"""Trust radii vary by this factor, so that some components follow a ridge that curves or ends."""


@compilable
def _keep(components: Components, k: int, state: Floats, solver: Solver, log_mass: float) -> None:
    copy(components.centres[k], state)
    for row in range(len(state)):
        copy(components.factors[k, row], solver.factor[row])
    components.log_masses[k] = log_mass


@compilable
def climb(
    scene: Scene,
    work: Workspace,
    streets: StreetArrays | None,
    solver: Solver,
    found: Components,
    how: Climb,
    stream: Stream,
) -> None:
    """Move each component uphill under its own condition, giving up on those that fall behind."""
    best, densest, state, stays = -math.inf, -math.inf, solver.state, len(how.keys) > 0
    allowance = 1.5 * (3 + len(scene.rows))
    for k in range(len(found.conditions)):
        if how.seeded:
            copy(state, found.centres[k])
        else:
            draw_seed(scene, work, streets, solver, state, found.conditions[k], stream)
        for step in range(_MOST_STEPS):
            key = how.keys[k] if stays else new_key(stream)
            radius = trust_radius(scene, state) / (_NARROWEST ** how.narrowing[k] if stays else 1.0)
            trial = Trial(state[0], state[1], found.conditions[k], key)
            least = -math.inf if how.seeded or step else densest - allowance - _WIDER
            log_mass = laplace(scene, work, streets, solver, state, trial, radius, least)
            gain = log_mass - found.log_masses[k]
            if gain > 0:
                _keep(found, k, state, solver, log_mass)
            if log_mass > best:
                best, densest = log_mass, log_mass + log_sharpness(solver.factor)
            # On open ground a condition may have no other component than this one, and a step is cheap.
            needed = how.seeded and step < 2 and scene.conditions[trial.condition].scatters
            behind = log_mass < best - allowance / (1 + step) and not needed
            if stays or behind or not gain > _WORTH_A_STEP:
                break
            take_step(scene, solver, state)

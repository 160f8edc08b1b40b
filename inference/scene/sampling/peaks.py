"""Fitting the proposal's components: by climbing to a peak, or where they stand."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.sampling.gauss_newton import copy, log_sharpness, squared_distance, take_step, trust_radius
from nlosloc.inference.scene.sampling.laplace import laplace
from nlosloc.inference.scene.sampling.proposal import Components, new_key
from nlosloc.inference.scene.sampling.seeds import draw_seed
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import Solver, Trial, Workspace
from nlosloc.models.borrowed import borrow
from nlosloc.models.compiled import compilable, compiled
from nlosloc.models.geometry import Floats, Ints

_MOST_STEPS = 12
_WORTH_A_STEP = 0.5
"""A climb goes on while a step gains this much log mass."""
_SAME_PEAK, _SHARPER = 4.0, math.log(5)
"""Within this squared distance of a higher peak, a seed is the same peak, unless it is this much sharper."""
_NARROWEST = 30.0
"""Trust radii vary by this factor, so that some components follow a ridge that curves or ends."""


@compilable
def _keep(components: Components, k: int, state: Floats, solver: Solver, log_mass: float) -> None:
    copy(components.centres[k], state)
    for row in range(len(state)):
        copy(components.factors[k, row], solver.factor[row])
    components.log_masses[k] = log_mass


class Climb(NamedTuple):
    """How each component is fitted."""

    seeded: bool
    """It starts at its centre, and not at a new seed."""
    keys: Ints
    narrowing: Floats
    """If these are given, it stays where it is, with its key's association and a trust radius narrowed by 0 to 1."""


FROM_SEEDS, FROM_CENTRES = (Climb(seeded, np.empty(0, np.int64), np.empty(0)) for seeded in (False, True))


@compiled
def climb(
    scene: Scene,
    work: Workspace,
    streets: StreetArrays | None,
    solver: Solver,
    found: Components,
    how: Climb,
    rng: Generator,
) -> None:
    """Move each component uphill under its own condition, giving up on those that fall behind."""
    scene, work, streets, solver, found = borrow(scene), borrow(work), borrow(streets), borrow(solver), borrow(found)
    best, state, stays = -math.inf, solver.state, len(how.keys) > 0
    for k in range(len(found.conditions)):
        if how.seeded:
            copy(state, found.centres[k])
        else:
            draw_seed(scene, work, streets, solver, state, found.conditions[k], rng)
        for step in range(_MOST_STEPS):
            key = how.keys[k] if stays else new_key(rng)
            radius = trust_radius(scene, state) / (_NARROWEST ** how.narrowing[k] if stays else 1.0)
            trial = Trial(state[0], state[1], found.conditions[k], key)
            log_mass = laplace(scene, work, streets, solver, state, trial, radius)
            gain = log_mass - found.log_masses[k]
            if gain > 0:
                _keep(found, k, state, solver, log_mass)
                best = max(best, log_mass)
            # On open ground a condition may have no other component than this one, and a step is cheap.
            needed = how.seeded and step < 2 and scene.conditions[trial.condition].scatters
            behind = log_mass < best - 1.5 * (3 + len(scene.rows)) / (1 + step) and not needed
            if stays or behind or not gain > _WORTH_A_STEP:
                break
            take_step(scene, solver, state)


@compiled
def distinct(found: Components, highest_first: Ints, chosen: Ints) -> int:
    """Fill `chosen` with the highest peaks that differ. Returns their count."""
    found = borrow(found)
    count = 0
    for k in highest_first:
        same = False
        for j in chosen[:count]:
            near = squared_distance(found.factors[j], found.centres[j], found.centres[k]) < _SAME_PEAK
            same = same or (near and log_sharpness(found.factors[k]) < log_sharpness(found.factors[j]) + _SHARPER)
        if not same and count < len(chosen):
            chosen[count], count = k, count + 1
    return count

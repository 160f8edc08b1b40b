"""Fitting the proposal's components: by climbing to a peak, or where they stand."""

import math

from numpy.random import Generator

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.sampling.gauss_newton import copy, log_sharpness, squared_distance, take_step, trust_radius
from nlosloc.inference.scene.sampling.laplace import laplace
from nlosloc.inference.scene.sampling.proposal import Components, new_trial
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


@compiled
def climb(
    scene: Scene,
    work: Workspace,
    streets: StreetArrays | None,
    solver: Solver,
    found: Components,
    seeded: bool,
    rng: Generator,
) -> None:
    """Move each component uphill under its own condition, giving up on those that fall behind.

    Each starts at its centre if they are `seeded`, and otherwise at a new seed.
    """
    scene, work, streets, solver, found = borrow(scene), borrow(work), borrow(streets), borrow(solver), borrow(found)
    best, state = -math.inf, found.centres[0].copy()
    for k in range(len(found.conditions)):
        if seeded:
            copy(state, found.centres[k])
        else:
            draw_seed(scene, work, streets, solver, state, found.conditions[k], rng)
        for step in range(_MOST_STEPS):
            trial = new_trial(state, found.conditions[k], rng)
            log_mass = laplace(scene, work, streets, solver, state, trial, trust_radius(scene, state))
            gain = log_mass - found.log_masses[k]
            if gain > 0:
                _keep(found, k, state, solver, log_mass)
                best = max(best, log_mass)
            if not gain > _WORTH_A_STEP or log_mass < best - 1.5 * (3 + len(scene.rows)) / (1 + step):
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


@compiled
def shape(
    scene: Scene,
    work: Workspace,
    streets: StreetArrays | None,
    solver: Solver,
    found: Components,
    keys: Ints,
    narrowing: Floats,
) -> None:
    """Fit each component where it stands, to the association that its key draws. `narrowing` is from 0 to 1."""
    scene, work, streets, solver, found = borrow(scene), borrow(work), borrow(streets), borrow(solver), borrow(found)
    for k in range(len(keys)):
        state = found.centres[k]
        trial, radius = Trial(state[0], state[1], found.conditions[k], keys[k]), trust_radius(scene, state)
        _keep(
            found,
            k,
            state,
            solver,
            laplace(scene, work, streets, solver, state, trial, radius / _NARROWEST ** narrowing[k]),
        )

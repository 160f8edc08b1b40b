"""The Gaussian that one association implies for the state. These only steer the sampler, so they may be rough."""

import math

import numpy as np

from nlosloc.inference.engine.gaussians import log_sharpness
from nlosloc.inference.scene.arrays import FIRST_CLOCK, Scene
from nlosloc.inference.scene.likelihood.images import draw_wall
from nlosloc.inference.scene.likelihood.joint import log_likelihood, log_prior
from nlosloc.inference.scene.likelihood.open_ground import assign_in_open
from nlosloc.inference.scene.search.gauss_newton import add_mismatch, add_row, clear, solve
from nlosloc.inference.scene.search.routed_equations import add_routed
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import DIRECT, NormalEquations, Solver, Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats, Record
from nlosloc.models.position import log_nearness

compilable(log_nearness)
_TAIL = 1 / 9
"""A direct path's value counts half at three deviations, since it may be from the heavy tail."""


@compilable
def _loosen(
    equations: NormalEquations, along: tuple[float, float], shift: float, variance: float, spare: Floats
) -> None:
    """Let the image move `along` a unit vector relative to the emitter, by `shift` with this variance."""
    information, pull, (ux, uy) = equations.information, equations.pull, along
    for row in range(len(pull)):
        spare[row] = information[row, 0] * ux + information[row, 1] * uy
    pivot, push = spare[0] * ux + spare[1] * uy + 1 / variance, pull[0] * ux + pull[1] * uy + shift / variance
    for row in range(len(pull)):
        for column in range(len(pull)):
            information[row, column] -= spare[row] * spare[column] / pivot
        pull[row] -= spare[row] * push / pivot


@compilable
def _add_image(scene: Scene, work: Workspace, solver: Solver, image: Record, trial: Trial) -> None:
    own, dx, dy, member = solver.image, image.x - trial.x, image.y - trial.y, image.last
    clear(own)
    while member >= 0:
        add_row(scene, own, work.rows[member], work.assignments[member], (image.x, image.y), 0.0)
        member = work.assignments[member].previous
    piece, slack = draw_wall(scene, work, image, trial), scene.constants.slack
    free = slack * scene.constants.depth**2
    if piece >= 0:
        wall = scene.pieces[piece]
        fan = wall.tan**2 * (dx * dx + dy * dy) / 3 + 1e-6 * (image.xx + image.yy)
        _loosen(own, (wall.cos, wall.sin), -(wall.cos * dx + wall.sin * dy), fan, solver.step)
        _loosen(
            own, (-wall.sin, wall.cos), 0.0, min(free, slack * (dx * dx + dy * dy + image.xx + image.yy)), solver.step
        )
    else:
        _loosen(own, (1.0, 0.0), 0.0, free, solver.step)
        _loosen(own, (0.0, 1.0), 0.0, free, solver.step)
    for row in range(len(own.pull)):
        solver.whole.pull[row] += own.pull[row]
        for column in range(len(own.pull)):
            solver.whole.information[row, column] += own.information[row, column]


@compilable
def _rough_log_prior(scene: Scene, state: Floats) -> float:
    """The position's, up to a constant. The user's own is stood in for by a Gaussian."""
    value = log_nearness(np, state[0], state[1], scene.constants.reach)
    for column in range(FIRST_CLOCK):
        unknown = scene.unknowns[column]
        if not unknown.low <= state[column] <= unknown.high:
            return -math.inf
        value -= 0.5 * unknown.precision * (state[column] - unknown.centre) ** 2
    return float(value)


@compilable
def laplace(
    scene: Scene,
    work: Workspace,
    streets: StreetArrays | None,
    solver: Solver,
    state: Floats,
    trial: Trial,
    radius: float,
    least: float,
) -> float:
    """The log mass of the Gaussian that is fitted at this state, up to a constant; or −∞ under the `least` log density.

    Leaves its precision in `solver.factor`, and the way to its peak, within `radius` metres, in `solver.step`.
    """
    prior = scene.conditions[trial.condition].log_prior + log_prior(scene, state) + _rough_log_prior(scene, state)
    value, images = log_likelihood(scene, work, streets, state, trial) if prior > -math.inf else (prior, 0)
    if not prior + value > least:
        return -math.inf
    assign_in_open(scene, work, trial)
    clear(solver.whole)
    tail = _TAIL if scene.conditions[trial.condition].heavy > 0 else 0.0
    for i in range(len(work.rows)):
        add_mismatch(solver.whole, work.rows[i], state, _TAIL)
        if work.assignments[i].source == DIRECT:
            add_row(scene, solver.whole, work.rows[i], work.assignments[i], (trial.x, trial.y), tail)
    if streets is not None:
        add_routed(streets, scene.constants, work, solver.whole, scene.conditions[trial.condition], trial)
    for k in range(images):
        _add_image(scene, work, solver, work.images[k], trial)
    solve(scene, solver, state, radius)
    mass = prior + value - log_sharpness(solver.factor)
    return mass if mass > -math.inf else -math.inf  # Not NaN.

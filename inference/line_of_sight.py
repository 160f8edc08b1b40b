"""The method `line-of-sight`: the ordinary robust fit, which takes every sensor's first path as direct."""

import math
from dataclasses import replace

import numpy as np

from nlosloc.inference import verdicts
from nlosloc.inference.credible import with_ellipse
from nlosloc.inference.scene.arrays import ABSENT, Scene, lay_out
from nlosloc.inference.scene.likelihood.rows import correct_rows, nearer_side
from nlosloc.inference.scene.likelihood.streams import Stream, new_stream
from nlosloc.inference.scene.search.gauss_newton import (
    add_mismatch,
    add_row,
    clear,
    solve,
    take_step,
    trust_radius,
)
from nlosloc.inference.scene.search.seeds import anywhere
from nlosloc.inference.scene.workspace import DIRECT, Solver, Workspace, solver, workspace
from nlosloc.inference.settings import Settings
from nlosloc.models.compiled import borrow, compilable, compiled
from nlosloc.models.fix import Estimate, Mode, Reason
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.reasons import reason, with_reasons
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.layout import Layout, require_enough

CAUCHY_WIDTH = 2.385
"""In standard deviations: the loss that keeps 95% of least squares' efficiency on Gaussian noise."""
STARTS = 16
_MOST_STEPS, _SETTLED = 80, 1e-5
"""A fit stops once a step changes its loss by less than this."""
_RIVAL = 4.0
"""Another optimum is a rival if its loss is within this of the best, and it lies this many deviations away."""
_WILD_LOSS, _MANY = 25.0, 30
"""The loss of a value that is 20 deviations off; and so many values to spare that the rest cannot agree by luck."""


def locate_line_of_sight(event: Event, settings: Settings) -> Estimate:
    layout = Layout.of(event, settings.site.area)
    rows = [layout.rows[index] for index in layout.leading]
    require_enough(rows)
    belief = Belief.in_plain_view(layout)
    scene, rng = lay_out(belief, belief.order), np.random.default_rng(settings.seed)
    states, losses, solving = np.zeros((STARTS, len(scene.unknowns))), np.zeros(STARTS), solver(scene)
    best = _fit(scene, workspace(scene), solving, states, losses, new_stream(rng))
    root = np.linalg.inv(solving.factor)
    spread = root.T @ root
    position, covariance = states[best, :2] + layout.centre, spread[:2, :2]
    modes = _modes(states[:, :2] + layout.centre, losses, best, covariance)
    reasons = [
        _misfit(float(losses[best]), layout.spare)
        or verdicts.several_places(modes)
        or verdicts.open_direction(covariance, verdicts.resolution(rows, position))
        or verdicts.cut_by_edge(layout.area, position, covariance)
    ]
    if any(row.path == "bounce" for row in rows):
        reasons.append(reason("bounces-ignored"))
    elif not layout.testable and any(row.path is None for row in rows):
        reasons.append(reason("direct-assumed"))
    (x, y), column = position.tolist(), scene.constants.height_column
    z, z_sigma = (layout.height.low, 0.0) if layout.height else (None, None)
    if column != ABSENT:
        z, z_sigma = float(states[best, column]), math.sqrt(spread[column, column])
    fix = with_ellipse(Estimate("ok", None, x, y, covariance, modes=modes, area=layout.area), settings.level)
    fix = with_reasons(fix, *reasons)
    details = {"loss": float(losses[best]), "spare": layout.spare}
    return replace(fix, diagnostics=details, z_m=z, z_sigma_m=z_sigma, propagation=layout.propagation(x, y, z))


def _misfit(loss: float, spare: int) -> Reason | None:
    """The loss is a χ² in which a wild value counts for little. Such values are excused while others outvote them."""
    wild = max(spare - 1, 0) // 3
    if verdicts.too_far_off(loss - wild * _WILD_LOSS, spare):
        return reason("no-fit.direct")
    if spare < _MANY and verdicts.too_far_off(loss, spare):
        return reason("not-direct")
    return None


def _modes(points: Floats, losses: Floats, best: int, covariance: Floats) -> tuple[Mode, ...]:
    """The separate optima, weighted by their losses alone: a guide, not a posterior."""
    kept, precision = [best], np.linalg.inv(covariance)
    for k in np.flatnonzero(losses < losses[best] + _RIVAL).tolist():
        gaps = points[kept] - points[k]
        if ((gaps @ precision * gaps).sum(axis=1) > _RIVAL**2).all():
            kept.append(k)
    weights = np.exp(-0.5 * (losses[kept] - losses[best]))
    return tuple(Mode(*row) for row in np.column_stack([points[kept], weights / weights.sum()]).tolist())


@compilable
def _step(scene: Scene, work: Workspace, solving: Solver, state: Floats, tail: float) -> float:
    """The loss at this state. Leaves the step to take in `solving`."""
    correct_rows(scene, work, state, scene.conditions[0])
    clear(solving.whole)
    loss = 0.0
    for i in range(len(work.rows)):
        row, path = work.rows[i], work.assignments[i]
        path.source, path.side = DIRECT, nearer_side(row, state[0], state[1])
        loss += add_mismatch(solving.whole, row, state, tail)
        loss += add_row(scene, solving.whole, row, path, (state[0], state[1]), tail)
    for column in range(len(state)):
        loss += scene.unknowns[column].precision * (state[column] - scene.unknowns[column].centre) ** 2
    solve(scene, solving, state, trust_radius(scene, state))
    return loss


@compiled
def _fit(scene: Scene, work: Workspace, solving: Solver, states: Floats, losses: Floats, stream: Stream) -> int:
    """Fill `states` with the optimum from each start, by reweighted least squares. Returns the best one's index.

    `solving.factor` is left as that of the best.
    """
    scene, work, solving = borrow(scene), borrow(work), borrow(solving)
    best, tail = 0, CAUCHY_WIDTH**-2
    for k in range(len(states)):
        state, before = states[k], math.inf
        anywhere(scene, state, stream)
        for step in range(_MOST_STEPS):
            # Every other start begins with plain least squares, which comes from afar in a few steps.
            losses[k] = _step(scene, work, solving, state, 0.0 if step < 6 and k % 2 else tail)
            if step > 6 and (abs(losses[k] - before) < _SETTLED or step == _MOST_STEPS - 1):
                break
            before = losses[k]
            take_step(scene, solving, state)
        best = k if losses[k] < losses[best] or math.isnan(losses[best]) else best
    _step(scene, work, solving, states[best], tail)
    return best

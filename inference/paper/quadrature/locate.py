"""The method `quadrature`, and the fix that it and `nuts` make of their draws."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nlosloc.inference import verdicts
from nlosloc.inference.paper.fix import in_event_order, no_fit, paper_problem, with_sides_noted
from nlosloc.inference.paper.quadrature.cells import LARGEST_ERROR, Cells, integrate, workspace
from nlosloc.inference.paper.quadrature.evidence import PaperLikelihood, log_evidence
from nlosloc.inference.paper.quadrature.paths import draw_paths
from nlosloc.inference.paper.sensors import sensor_path
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.settings import Settings
from nlosloc.inference.summary import summarize
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import Draws, Estimate, SensorPath, Verdict
from nlosloc.models.geometry import Floats, Records, wrap
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem

_POSITIONS = 4000
"""They cost nothing beside the draws with paths, so the region and the moments rest on this many."""
_MOST_SURE = 60
_TOO_MANY = f"With over {_MOST_SURE} sensors the quadrature can miss a narrow peak. Compare the method posterior."
_WIDENINGS = 4.0 ** np.arange(12)


class Solved(NamedTuple):
    cells: Cells
    widening: float
    """1, unless nothing fits within the reach of the noise. The cells are then for this many times the noise."""


def locate_quadrature(event: Event, settings: Settings) -> Estimate:
    solved = solve(paper_problem(event, settings))
    cells, rng = solved.cells, np.random.default_rng(settings.seed)
    points = cells.draw(max(_POSITIONS, settings.sampling.ess), rng)
    fix = describe_draws(event, solved, points, len(points), points[None, : settings.sampling.ess], settings.level, rng)
    if len(cells.problem.rows) > _MOST_SURE:
        status, message = verdicts.with_doubt((fix.status, fix.message), _TOO_MANY)
        fix = replace(fix, status=status, message=message)
    diagnostics = {"error": cells.error, "evaluations": cells.evaluations, "log_evidence": log_evidence(cells)}
    return with_unsettled(event, replace(fix, diagnostics=diagnostics), _unsettled(cells))


def solve(problem: PaperProblem) -> Solved:
    for widening in _WIDENINGS.tolist():
        if cells := integrate(_noisier(problem, widening)):
            return Solved(cells, widening)
    raise UnusableEvent(f"No position fits with one bounce for each sensor. {verdicts.CHECK_INPUT}")


def _noisier(problem: PaperProblem, factor: float) -> PaperProblem:
    sensors = problem.sensors.copy()
    sensors["sigma"] = np.hypot(sensors["sigma"], (factor - 1) * 2 * sensors["edge"]).clip(
        max=max(1, *sensors["sigma"])
    )
    sensors["precision"] /= factor**2
    return replace(problem, sensors=sensors)


def _unsettled(cells: Cells) -> str | None:
    if cells.error <= LARGEST_ERROR:
        return None
    return (
        f"The quadrature's probabilities may be off by {cells.error:.0%}: the posterior is too thin for its cells, "
        "and comes out too wide. Narrow the area, or check that the noise is as small as stated."
    )


def with_unsettled(event: Event, fix: Estimate, doubt: str | None) -> Estimate:
    """`not-converged` if there is a doubt, unless the data do not fit at all."""
    status, message = with_sides_noted(
        event, ("not-converged", doubt) if doubt and fix.status != "inconsistent" else (fix.status, fix.message)
    )
    return replace(fix, status=status, message=message)


def describe_draws(
    event: Event, solved: Solved, points: Floats, effective_size: float, chains: Floats, level: float, rng: Generator
) -> Estimate:
    """The fix from `points`, with paths for `chains`, which are (chains, draws, 2). Both are in the problem's frame."""
    problem, fineness = solved.cells.problem, solved.cells.fineness
    weights, area = np.full(len(points), 1 / len(points)), problem.area.relative_to(-problem.origin)
    points = points[np.argsort(points @ np.linalg.eigh(np.cov(points.T))[1][:, -1])]  # So that any thinning is even.
    fix = summarize(Posterior(points + problem.origin, weights, effective_size, area), problem.rows, level)
    paths = draw_paths(workspace(problem, fineness), chains.reshape(-1, 2), fineness, rng)
    status, message = _misfit(solved, paths) or (fix.status, fix.message)
    position = np.array([fix.x_m, fix.y_m]) - problem.origin
    sensors = in_event_order(event, (_likeliest(problem, i, position, own) for i, own in enumerate(paths.T)))

    paths = paths.reshape(*chains.shape[:2], -1)
    x, y = np.moveaxis(chains + problem.origin, -1, 0)
    ordered = paths[..., [problem.rows.index(row) for row in event.measurements]]
    named = {name: ordered[name].copy() for name in ("aoa", "length", "wall")}
    named["kind"] = np.isfinite(ordered["wall"]).astype(np.int8)
    rows = tuple(map(event.measurements.index, problem.rows))
    likelihood = PaperLikelihood(rows, solved.cells, chains.copy())
    posterior = {"x_m": x, "y_m": y, "clock_m": paths["length"][..., 0].copy()}
    draws = Draws(posterior, paths=named, likelihood=likelihood)
    return replace(fix, status=status, message=message, sensors=sensors, draws=draws)


def _misfit(solved: Solved, paths: Records) -> Verdict | None:
    """Under the model, a draw's squared residuals are χ² with a degree for each Gaussian measurement."""
    problem, squares = solved.cells.problem, paths["square"].mean(axis=0)
    freedom = int((problem.sensors["precision"] > 0).sum() + (problem.sensors["bound"] == 0).sum())
    too_wide = solved.cells.error > LARGEST_ERROR  # Such draws lie off the posterior, whatever the data.
    if solved.widening == 1 and (too_wide or not verdicts.too_far_off(float(squares.sum()), freedom)):
        return None
    return no_fit(problem.rows[int(squares.argmax())].sensor)


def _likeliest(problem: PaperProblem, index: int, position: Floats, paths: Records) -> SensorPath:
    """A sensor's path among the draws. Each drawn wall counts for the nearest of the model's options."""
    options = problem.options[index, : problem.sensors["options"][index]]
    walls, counts = np.unique(paths["wall"].round(3), return_counts=True)
    gaps = np.where(options["direct"], math.pi, np.abs(wrap(2 * (walls[:, None] - options["wall"]))) / 2)
    nearest = np.where(np.isnan(walls), 0, np.nan_to_num(gaps).argmin(axis=1))
    shares = np.bincount(nearest, counts, problem.options.shape[1]) / len(paths)
    angle = float(np.angle(np.exp(1j * paths["aoa"]).sum()))
    path = sensor_path(problem, index, position, shares, float(np.median(paths["length"])), angle)
    return replace(path, reflection_m=None) if problem.rows[index].aoa is None else path

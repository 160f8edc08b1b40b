"""The method `quadrature`, and the fix that it and `nuts` make of their draws."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nlosloc.inference import verdicts
from nlosloc.inference.credible import draws_in_mode
from nlosloc.inference.paper.fix import in_event_order, mirror_ignored, paper_problem
from nlosloc.inference.paper.quadrature.cells import LARGEST_ERROR, Cells, ExactDensity, integrate, workspace
from nlosloc.inference.paper.quadrature.evidence import PaperLikelihood, log_evidence
from nlosloc.inference.paper.quadrature.paths import draw_paths
from nlosloc.inference.paper.quadrature.reweighing import Reweighed, closed_in, named_paths, own_prior, reweighed
from nlosloc.inference.paper.sensors import sensor_path
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.settings import Settings
from nlosloc.inference.summary import summarize
from nlosloc.models.area import Area
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import Draws, Estimate, Reason, SensorPath
from nlosloc.models.geometry import Floats, Records, wrap
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.reasons import CHECK_INPUT, overruled, reason, with_reasons

_POSITIONS = 4000
"""They cost nothing beside the draws with paths, so the region and the moments rest on this many."""
_MOST_SURE, _SAME_WALL = 60, math.radians(15)
_WIDENINGS = 4.0 ** np.arange(12)


class Solved(NamedTuple):
    cells: Cells
    widening: float
    """1, unless nothing fits within the reach of the noise. The cells are then for this many times the noise."""


def locate_quadrature(event: Event, settings: Settings) -> Estimate:
    prior = own_prior(event, settings.site.area, settings.site.prior) if settings.site.prior else None
    solved = solve(paper_problem(event, settings.within(prior.bounds) if prior else settings))
    cells, rng, ess = solved.cells, np.random.default_rng(settings.seed), settings.sampling.ess
    count, area = max(_POSITIONS, ess), cells.problem.area.relative_to(-cells.problem.origin)
    drawn, kept, evidence = (
        Reweighed(cells.draw(count, rng), None, count, 0.0),
        np.arange(ess),
        log_evidence(cells, prior),
    )
    if prior or settings.extra:
        whole, drawn = drawn, reweighed(event, cells, prior, settings.extra, count, ess, rng)
        evidence += drawn.log_prior
        if closer := closed_in(cells.problem, whole.points, drawn.points):
            solved = solve(paper_problem(event, settings.within(closer)))
            drawn = reweighed(event, cells := solved.cells, prior, settings.extra, count, ess, rng)
        kept = np.linspace(0, count - 1, ess).astype(np.int64)  # Repeats of a draw are side by side.
    if prior:  # The cells end where its mass does, which is no edge of the user's.
        area = settings.site.area or Area(*(area.low - area.diagonal).tolist(), *(area.high + area.diagonal).tolist())
    paths = None if drawn.paths is None else drawn.paths[kept]
    fix = describe_draws(
        event, solved, drawn.points, drawn.effective_size, drawn.points[None, kept], settings.within(area), rng, paths
    )
    fix = with_reasons(fix, verdicts.too_few_draws(drawn.effective_size))
    if len(cells.problem.rows) > _MOST_SURE:
        fix = with_reasons(fix, reason("many-sensors", most=_MOST_SURE))
    diagnostics = {
        "error": cells.error,
        "evaluations": cells.evaluations,
        "log_evidence": evidence,
    }
    density = fix.density if prior or settings.extra else ExactDensity(cells)
    return with_unsettled(event, replace(fix, diagnostics=diagnostics, density=density), _unsettled(cells))


def solve(problem: PaperProblem) -> Solved:
    for widening in _WIDENINGS.tolist():
        if cells := integrate(_noisier(problem, widening)):
            return Solved(cells, widening)
    raise UnusableEvent(f"No position fits with one bounce for each sensor. {CHECK_INPUT}")


def _noisier(problem: PaperProblem, factor: float) -> PaperProblem:
    sensors = problem.sensors.copy()
    sensors["sigma"] = np.hypot(sensors["sigma"], (factor - 1) * 2 * sensors["edge"]).clip(
        max=max(1, *sensors["sigma"])
    )
    sensors["precision"] /= factor**2
    return replace(problem, sensors=sensors)


def _unsettled(cells: Cells) -> Reason | None:
    return None if cells.error <= LARGEST_ERROR else reason("coarse-cells", error=cells.error)


def with_unsettled(event: Event, fix: Estimate, doubt: Reason | None) -> Estimate:
    """`not-converged` if there is a doubt, unless the data do not fit at all."""
    return with_reasons(overruled(fix, doubt) if doubt and fix.status != "inconsistent" else fix, mirror_ignored(event))


def describe_draws(
    event: Event,
    solved: Solved,
    points: Floats,
    effective_size: float,
    chains: Floats,
    settings: Settings,
    rng: Generator,
    paths: Records | None = None,
) -> Estimate:
    """The fix from `points`, with paths for `chains`, which are (chains, draws, 2). Both are in the problem's frame."""
    problem, fineness = solved.cells.problem, solved.cells.fineness
    weights = np.full(len(points), 1 / len(points))
    area = settings.site.area or problem.area.relative_to(-problem.origin)
    points = points[np.argsort(points @ np.linalg.eigh(np.cov(points.T))[1][:, -1])]  # So that any thinning is even.
    posterior = Posterior(points + problem.origin, weights, effective_size, area, own_prior=settings.site.prior)
    fix = summarize(posterior, problem.rows, settings.level)
    if paths is None:
        paths = draw_paths(workspace(problem, fineness), chains.reshape(-1, 2), fineness, rng)
    if why := _misfit(solved, paths):
        fix = overruled(fix, why)
    position = np.array([fix.x_m, fix.y_m]) - problem.origin
    shown = paths[draws_in_mode(fix, chains.reshape(-1, 2) + problem.origin)]
    sensors = in_event_order(event, (_likeliest(problem, i, position, own) for i, own in enumerate(shown.T)))

    paths = paths.reshape(*chains.shape[:2], -1)
    x, y = np.moveaxis(chains + problem.origin, -1, 0)
    rows = tuple(map(event.measurements.index, problem.rows))
    likelihood = PaperLikelihood(rows, solved.cells, chains.copy(), settings.site.prior)
    unknowns = {"x_m": x, "y_m": y, "clock_m": paths["length"][..., 0].copy()}
    draws = Draws(unknowns, paths=named_paths(event, problem, paths), likelihood=likelihood)
    return replace(fix, sensors=sensors, draws=draws)


def _misfit(solved: Solved, paths: Records) -> Reason | None:
    """Under the model, a draw's squared residuals are χ² with a degree for each Gaussian measurement."""
    problem, squares = solved.cells.problem, paths["square"].mean(axis=0)
    freedom = int((problem.sensors["precision"] > 0).sum() + (problem.sensors["bound"] == 0).sum())
    too_wide = solved.cells.error > LARGEST_ERROR  # Such draws lie off the posterior, whatever the data.
    if solved.widening == 1 and (too_wide or not verdicts.too_far_off(float(squares.sum()), freedom)):
        return None
    return reason("no-fit.one-bounce", worst=problem.rows[int(squares.argmax())].sensor)


def _likeliest(problem: PaperProblem, index: int, position: Floats, paths: Records) -> SensorPath:
    """A sensor's path among the draws. Each drawn wall counts for the nearest of the model's options."""
    options = problem.options[index, : problem.sensors["options"][index]]
    walls, counts = np.unique(paths["wall"].round(3), return_counts=True)
    gaps = np.where(options["direct"], math.pi, np.abs(wrap(2 * (walls[:, None] - options["wall"]))) / 2)
    nearest = np.where(np.isnan(walls), 0, np.nan_to_num(gaps).argmin(axis=1))
    shares = np.bincount(nearest, counts, problem.options.shape[1]) / len(paths)
    best = options[shares[: len(options)].argmax()]
    if not best["direct"]:  # Paths off other walls have other lengths.
        paths = paths[np.abs(wrap(2 * (paths["wall"] - best["wall"]))) < 2 * _SAME_WALL]
    angle = float(np.angle(np.exp(1j * paths["aoa"]).sum()))
    path = sensor_path(problem, index, position, shares, float(np.median(paths["length"])), angle)
    return replace(path, reflection_m=None) if problem.rows[index].aoa is None else path

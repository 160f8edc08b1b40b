"""The user's own prior and reading, as weights on the quadrature's draws."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nlosloc.inference.density import resample
from nlosloc.inference.paper.quadrature.cells import Cells, workspace
from nlosloc.inference.paper.quadrature.paths import draw_paths
from nlosloc.inference.settings import Extra
from nlosloc.models.area import Area
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.geometry import Floats, Records
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.position import OwnPrior, PositionPrior, flat

_MOST_DRAWS, _GROWTH = 256_000, 4


class Reweighed(NamedTuple):
    points: Floats
    """Of equal weight, in the problem's frame."""
    paths: Records | None
    """Theirs, if the weights depended on them."""
    effective_size: float
    log_prior: float
    """Of the mean of the user's prior over the draws that it was given."""


def own_prior(event: Event, area: Area | None, own: OwnPrior) -> PositionPrior:
    """The paper's prior is flat, so polygons only cut it."""
    usual = Area(*own.outline.bounds) if own.outline is not None else Area.around(event.places)
    return PositionPrior(
        event.places.mean(axis=0),
        (area or usual).diagonal / 6,
        area or usual,
        OwnPrior(own.outline, own.log_density or flat),
    )


def named_paths(event: Event, problem: PaperProblem, paths: Records) -> dict[str, Floats]:
    """As `Draws` has them."""
    ordered = paths[..., [problem.rows.index(row) for row in event.measurements]]
    named = {name: ordered[name].copy() for name in ("aoa", "length", "wall")}
    return named | {"kind": np.isfinite(ordered["wall"]).astype(np.int8)}


def reweighed(
    event: Event,
    cells: Cells,
    prior: PositionPrior | None,
    extra: Extra | None,
    count: int,
    enough: int,
    rng: Generator,
) -> Reweighed:
    """`count` draws. More are tried until they are worth `enough`."""
    problem, tried = cells.problem, count
    while True:
        points, paths = cells.draw(tried, rng), None
        logs = prior.log_prob(points + problem.origin) if prior else np.zeros(tried)
        log_prior = float(np.logaddexp.reduce(logs)) - math.log(tried)
        points, logs = points[logs > -np.inf], logs[logs > -np.inf]
        if extra and len(points):
            paths = draw_paths(workspace(problem, cells.fineness), points, cells.fineness, rng)
            logs += extra.log_likelihoods(points + problem.origin, named_paths(event, problem, paths))
        weights = np.exp(logs - logs.max()) if (logs > -np.inf).any() else np.zeros(1)
        size = float(weights.sum() ** 2 / (weights @ weights + 1e-300))
        if size >= enough or (tried := tried * _GROWTH) > _MOST_DRAWS:
            break
    if not size:
        raise UnusableEvent("Your prior or reading rules out every position that fits the rows. Check its coordinates.")
    chosen = resample(weights, count, rng.random())
    return Reweighed(points[chosen], None if paths is None else paths[chosen], size, log_prior)


def closed_in(problem: PaperProblem, before: Floats, after: Floats) -> Area | None:
    """Where the weights leave the draws, if that is so small that the cells are too coarse for it."""
    margin = np.ptp(after, axis=0) / 2
    low, high = (
        end.clip(problem.area.low, problem.area.high)
        for end in (after.min(axis=0) - margin, after.max(axis=0) + margin)
    )
    if not 0 < (high - low).prod() < np.ptp(before, axis=0).prod():
        return None
    return Area(*low.tolist(), *high.tolist()).relative_to(-problem.origin)

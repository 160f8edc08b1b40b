"""From weighted posterior draws of the position to a fix."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nlosloc.inference import verdicts
from nlosloc.inference.density import as_one_gaussian, fit_mixture, log_density, quantiles
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.region import find_modes, trace_region
from nlosloc.models.compiled import compilable, compiled
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats, length
from nlosloc.models.observations import Observation

JUDGED_LEVEL = 0.9
"""The status is judged on this region, whatever level is asked for."""
SOFTNESS = 0.5
"""The width of the Cauchy loss that places the fix, as a share of the draws' median distance from it."""
_FAR_TAIL = 10.0
"""The covariance leaves out draws beyond this many times `cep90_m`. The prior's tail has no variance of its own."""


def summarize(posterior: Posterior, rows: Sequence[Observation], level: float) -> Estimate:
    """The position, covariance, region and modes, with the status that their shape calls for."""
    points, effective_size, area = posterior.positions, posterior.effective_size, posterior.area
    weights = posterior.weights / posterior.weights.sum()
    position = np.array(_centre(points, weights))
    offsets, resolution = points - position, verdicts.resolution(rows, position)
    if posterior.draws and posterior.draws.noise:
        resolution *= posterior.draws.noise.typical_scale
    least = 0.01 * resolution + 1e-11 * area.diagonal
    draws = offsets, weights, effective_size if effective_size >= 1 else 1.0, least
    mixture = as_one_gaussian(*draws) or fit_mixture(*draws)
    heights = log_density(mixture, offsets)
    optimism = _optimism(len(mixture.weights), effective_size, level)
    threshold, judged = quantiles(-heights, weights, level, JUDGED_LEVEL)
    # Taking the threshold from the draws keeps the region's probability right even where the mixture fits them badly.
    region = trace_region(mixture, -threshold - optimism, level, area, position)
    modes = find_modes(mixture, position)

    if len(modes) > 1 and log_density(mixture, np.zeros((1, 2)))[0] < -judged:  # Between places is no answer.
        position = np.array([modes[0].x_m, modes[0].y_m])
    likely = heights >= -judged
    core = _covariance(offsets, weights * likely)
    margin = 0.25 * np.sqrt(np.diag(core))
    (xs, ys), low, high = points[likely].T, area.low + margin, area.high - margin
    at_edge = xs.min() < low[0] or ys.min() < low[1] or xs.max() > high[0] or ys.max() > high[1]
    status, message = (
        verdicts.several_places(modes)
        or verdicts.open_direction(core, math.hypot(resolution, posterior.shift))
        or (verdicts.AT_EDGE if at_edge else verdicts.OK)
    )
    distances = length(points - position)
    cep50, cep90 = quantiles(distances, weights, 0.5, 0.9)
    near, (x, y) = distances <= _FAR_TAIL * cep90, position.tolist()
    fix = Estimate(status, message, x, y, _covariance(offsets, weights * near), region, modes, area=area)
    return replace(fix, draws=posterior.draws, radii=(cep50, cep90))


def _optimism(components: int, effective_size: float, level: float) -> float:
    """How much higher the log density is at a draw that it was fitted to than at a new one, on the level's outline.

    On average it is the parameters per draw (Akaike). For a Gaussian's five, a draw at r deviations gets 1 + r⁴/2.
    """
    squared_radius = -2 * math.log1p(-level)
    return (1 + squared_radius**2 / 2) / 5 * (6 * components - 1) / max(effective_size, 6.0)


def _covariance(points: Floats, weights: Floats) -> Floats:
    centred = points - weights @ points / weights.sum()
    covariance = (centred.T * weights) @ centred / weights.sum()
    return np.asarray((covariance + covariance.T) / 2)


@compiled
def _centre(points: Floats, weights: Floats) -> tuple[float, float]:
    """From the spatial median to the nearest optimum of a Cauchy loss, so that a long tail does not drag the fix."""
    x, y = _spatial_median(points, weights)
    low, high = 1e-24, 1e24
    for _ in range(14):  # The median squared distance, to under 1%.
        middle, within = math.sqrt(low * high), 0.0
        for n in range(len(points)):
            within += weights[n] * ((points[n, 0] - x) ** 2 + (points[n, 1] - y) ** 2 < middle)
        low, high = (low, middle) if within > 0.5 else (middle, high)
    for _ in range(15):
        total = pull_x = pull_y = 0.0
        for n in range(len(points)):
            dx, dy = points[n, 0] - x, points[n, 1] - y
            share = weights[n] / (SOFTNESS**2 * high + dx * dx + dy * dy)
            total, pull_x, pull_y = total + share, pull_x + share * dx, pull_y + share * dy
        x, y = x + pull_x / total, y + pull_y / total
    return x, y


@compilable
def _spatial_median(points: Floats, weights: Floats) -> tuple[float, float]:
    """The point with the least expected distance to the emitter, by Weiszfeld's iteration."""
    x = y = 0.0
    for iteration in range(60):
        total = pull_x = pull_y = 0.0
        for n in range(len(points)):
            dx, dy = points[n, 0] - x, points[n, 1] - y
            share = weights[n] / (np.sqrt(dx * dx + dy * dy) + 1e-12) if iteration else weights[n]
            total, pull_x, pull_y = total + share, pull_x + share * dx, pull_y + share * dy
        x, y = x + pull_x / total, y + pull_y / total
        if iteration and pull_x**2 + pull_y**2 < 1e-6:
            break
    return x, y

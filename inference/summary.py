"""From weighted posterior draws of the position to a fix."""

import math
from collections.abc import Sequence

import numpy as np

from nlosloc.inference import verdicts
from nlosloc.inference.credible import LEVELS, MixtureDensity
from nlosloc.inference.density import as_one_gaussian, fit_mixture, log_density, quantiles
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.region import clipped, find_modes, near_edge, trace_region
from nlosloc.models.compiled import compilable, compiled
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats, length
from nlosloc.models.observations import Observation
from nlosloc.models.reasons import reason, with_reasons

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
    levels = np.append(LEVELS, (level, JUDGED_LEVEL))
    outlines = -np.array(quantiles(-heights, weights, *levels.tolist()))
    judged, outlines = -outlines[-1], outlines - _optimism(len(mixture.weights), posterior, levels)
    density = MixtureDensity(mixture, position, outlines[:-2], area, posterior.own_prior)
    # Taking the threshold from the draws keeps the region's probability right even where the mixture fits them badly.
    region = trace_region(mixture, outlines[-2], level, area, position)
    modes = find_modes(mixture, position)

    if len(modes) > 1 and log_density(mixture, np.zeros((1, 2)))[0] < -judged:  # Between places is no answer.
        position = np.array([modes[0].x_m, modes[0].y_m])
    likely, own = heights >= -judged, posterior.own_prior
    if own and own.log_factor(position[None])[0] == -math.inf:
        position = points[np.where(weights > weights.mean() / 100, length(points - position), np.inf).argmin()]
    core = _covariance(offsets, weights * likely)
    margin = 0.25 * np.sqrt(np.diag(core))
    (xs, ys), low, high = points[likely].T, area.low + margin, area.high - margin
    at_edge = xs.min() < low[0] or ys.min() < low[1] or xs.max() > high[0] or ys.max() > high[1]
    if own and own.outline is not None:
        region = clipped(region, own.outline)
        # The edge of the user's own prior is meant to cut.
        at_edge |= not own.log_density and near_edge(points[likely], own.outline, margin.min())
    why = (
        verdicts.several_places(modes)
        or verdicts.open_direction(core, math.hypot(resolution, posterior.shift))
        or (reason("at-edge") if at_edge else None)
    )
    distances = length(points - position)
    cep50, cep90 = quantiles(distances, weights, 0.5, 0.9)
    near, (x, y) = distances <= _FAR_TAIL * cep90, position.tolist()
    shape = _covariance(offsets, weights * near), region, modes
    fix = Estimate("ok", None, x, y, *shape, draws=posterior.draws, area=area, radii=(cep50, cep90), density=density)
    return with_reasons(fix, why)


def _optimism(components: int, posterior: Posterior, levels: Floats) -> Floats:
    """How much higher the log density is at a draw that it was fitted to than at a new one, on each level's outline.

    On average it is the parameters per draw (Akaike). For a Gaussian's five, a draw at r deviations gets 1 + r⁴/2.
    The sampler's draws are spread evenly, so only the variation of their weights counts.
    """
    squared_radius = -2 * np.log1p(-levels)
    noise = max(1 / max(posterior.effective_size, 6.0) - 1 / (posterior.evaluations or math.inf), 0.0)
    return np.asarray((1 + squared_radius**2 / 2) / 5 * (6 * components - 1) * noise)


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

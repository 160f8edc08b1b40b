"""A smooth density for weighted draws in the plane: a mixture of Gaussians, which copes with very different scales."""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.compiled import compilable, compiled
from nlosloc.models.geometry import Floats, Ints

MOST_COMPONENTS, DRAWS_PER_COMPONENT = 10, 50
MOST_ELONGATION = 30.0
"""A thinner component would slip between the lines of the grid that regions are traced on."""
_TAIL_SPREAD = 0.1
"""A component of n draws has this to the power n, times its squared distance, added to its variance."""
_CORE, _MOST_BEYOND, _LEAST_KURTOSIS = 4.0, 0.015, 1.7
_LOPSIDED, _MOST_LOPSIDED = 2.0, 0.1
"""In deviations of the sampling noise; and outright, which bends an outline by a few per cent."""
_FITTED_DRAWS, _ITERATIONS = 800, 14


class Mixture(NamedTuple):
    weights: Floats
    means: Floats
    covariances: Floats


def resample(weights: Floats, count: int, offset: float = 0.5) -> Ints:
    """Indices of `count` equally weighted draws, by systematic resampling."""
    cumulative = weights.cumsum()
    return np.asarray(cumulative.searchsorted((np.arange(count) + offset) * (cumulative[-1] / count)))


def spread_evenly(points: Floats, weights: Floats, count: int, offset: float) -> Ints:
    """As `resample`, along a path that snakes through strips of equal mass. That adds next to no noise of its own."""
    across = points[:, 0].argsort()
    middles = weights[across].cumsum() - weights[across] / 2  # The last one's end would be on an edge.
    strips = (middles * (math.sqrt(count) / weights.sum())).astype(np.int64)
    order = across[np.lexsort((points[across, 1] * (strips % 2 - 0.5), strips))]
    return np.asarray(order[resample(weights[order], count, offset)])


def quantiles(values: Floats, weights: Floats, *levels: float) -> list[float]:
    order = values.argsort()
    cumulative = weights[order].cumsum()
    return list(values[order[cumulative.searchsorted(np.multiply(levels, cumulative[-1]))]].tolist())


def as_one_gaussian(points: Floats, weights: Floats, effective_size: float, least_deviation: float) -> Mixture | None:
    """If the draws lie in like ellipses about one centre, for all that their number can show."""
    mixture = Mixture(np.ones(1), np.zeros((1, 2)), np.zeros((1, 2, 2)))
    lopsided = _fit_one(points, weights, least_deviation**2, mixture.means[0], mixture.covariances[0])
    return mixture if lopsided < min(_LOPSIDED / math.sqrt(effective_size), _MOST_LOPSIDED) else None


@compiled
def _fit_one(points: Floats, weights: Floats, least_variance: float, mean: Floats, covariance: Floats) -> float:
    """Fit the draws within `_CORE` deviations. Returns their largest moment that ellipses lack, or inf."""
    a = b = c = beyond = 0.0
    for _ in range(4):
        mass = x = y = xx = xy = yy = 0.0
        for n in range(len(points)):
            dx, dy = points[n, 0] - mean[0], points[n, 1] - mean[1]
            if (a * dx) ** 2 + (b * dx + c * dy) ** 2 < _CORE**2:
                mass, x, y = mass + weights[n], x + weights[n] * dx, y + weights[n] * dy
                xx, xy, yy = xx + weights[n] * dx * dx, xy + weights[n] * dx * dy, yy + weights[n] * dy * dy
        x, y, beyond = x / mass, y / mass, 1 - mass
        xx, xy, yy = xx / mass - x * x + least_variance, xy / mass - x * y, yy / mass - y * y + least_variance
        mean[0], mean[1], a, c = mean[0] + x, mean[1] + y, 1 / math.sqrt(xx), 1 / math.sqrt(yy - xy * xy / xx)
        covariance[0, 0], covariance[0, 1], covariance[1, 0], covariance[1, 1], b = xx, xy, xy, yy, -c * xy / xx
    squares = fourths = cos1 = sin1 = cos3 = sin3 = cos4 = sin4 = 0.0  # Of r², r⁴, and r² times harmonics of the angle.
    for n in range(len(points)):
        dx, dy = points[n, 0] - mean[0], points[n, 1] - mean[1]
        u, v = a * dx, b * dx + c * dy
        squared = u * u + v * v
        if 0 < squared < _CORE**2:
            cos2, sin2, weight = (u * u - v * v) / squared, 2 * u * v / squared, weights[n] * squared
            u, v = u * weight / math.sqrt(squared), v * weight / math.sqrt(squared)
            cos1, sin1, cos3, sin3 = cos1 + u, sin1 + v, cos3 + u * cos2 - v * sin2, sin3 + u * sin2 + v * cos2
            cos4, sin4 = cos4 + weight * (cos2 * cos2 - sin2 * sin2), sin4 + weight * 2 * cos2 * sin2
            squares, fourths = squares + weight, fourths + weight * squared
    # A ring, or a flat top, has too few far draws. Its middle may hold nothing.
    if beyond > _MOST_BEYOND or not fourths > _LEAST_KURTOSIS * squares**2:
        return math.inf
    return max(max(math.hypot(cos1, sin1), math.hypot(cos3, sin3)), math.hypot(cos4, sin4)) / math.sqrt(fourths)


def fit_mixture(points: Floats, weights: Floats, effective_size: float, least_deviation: float) -> Mixture:
    chosen, repeats = np.unique(resample(weights, _FITTED_DRAWS), return_counts=True)
    components = int(min(1 + min(effective_size, len(chosen)) // DRAWS_PER_COMPONENT, MOST_COMPONENTS))
    mixture = Mixture(np.zeros(components), np.zeros((components, 2)), np.zeros((components, 2, 2)))
    shares, gaps = np.zeros((len(chosen), components)), np.full(len(chosen), np.inf)
    _fit(mixture, points[chosen], repeats / _FITTED_DRAWS, shares, gaps, 1 / effective_size, least_deviation**2)
    return Mixture(*(part[mixture.weights > 0] for part in mixture))


@compilable
def _forms(mixture: Mixture) -> Floats:
    """For each component, the coefficients of its log density: constant, x², xy, y²."""
    forms = np.empty((len(mixture.weights), 4))
    for k in range(len(forms)):
        xx, xy, yy = mixture.covariances[k, 0, 0], mixture.covariances[k, 0, 1], mixture.covariances[k, 1, 1]
        determinant = xx * yy - xy * xy
        forms[k, 0] = math.log(mixture.weights[k] / (math.tau * math.sqrt(determinant)))
        forms[k, 1], forms[k, 2], forms[k, 3] = -0.5 * yy / determinant, xy / determinant, -0.5 * xx / determinant
    return forms


@compilable
def _terms(forms: Floats, means: Floats, x: float, y: float, shares: Floats) -> tuple[float, float]:
    """The largest of the components' log densities here. Writes each density over that one, and gives their sum."""
    best = -np.inf
    for k in range(len(forms)):
        dx, dy = x - means[k, 0], y - means[k, 1]
        shares[k] = forms[k, 0] + forms[k, 1] * dx * dx + forms[k, 2] * dx * dy + forms[k, 3] * dy * dy
        best = max(best, shares[k])
    total = 0.0
    for k in range(len(forms)):
        below = shares[k] - best
        shares[k] = 1.0 if not below else math.exp(below) if below > -8 else 0.0
        total += shares[k]
    return best, total


@compiled
def log_density(mixture: Mixture, points: Floats) -> Floats:
    forms, terms, values = _forms(mixture), np.empty(len(mixture.weights)), np.empty(len(points))
    for n in range(len(points)):
        best, total = _terms(forms, mixture.means, points[n, 0], points[n, 1], terms)
        values[n] = best + math.log(total) if total > 1 else best
    return values


@compilable
def _first_shares(points: Floats, weights: Floats, shares: Floats, gaps: Floats) -> None:
    """Each draw goes to the nearest of some seeds. Seeds favour far draws, so that a small mode gets one."""
    seed = len(points) // 2
    for k in range(shares.shape[1]):
        total = 0.0
        for n in range(len(points)):
            gap = math.sqrt((points[n, 0] - points[seed, 0]) ** 2 + (points[n, 1] - points[seed, 1]) ** 2)
            if gap < gaps[n]:
                for other in range(k):
                    shares[n, other] = 0.0
                shares[n, k], gaps[n] = 1.0, gap
            total += weights[n] * gaps[n]
        left, seed = total * ((0.3 + k * 0.618) % 1), 0
        while seed < len(points) - 1 and left > weights[seed] * gaps[seed]:
            left, seed = left - weights[seed] * gaps[seed], seed + 1


@compiled
def _fit(
    mixture: Mixture, points: Floats, weights: Floats, shares: Floats, gaps: Floats, one_draw: float, least: float
) -> None:
    """`least` is a variance. The caller makes the arrays, since each way to make one takes Numba long to compile."""
    _first_shares(points, weights, shares, gaps)
    for iteration in range(_ITERATIONS):
        if iteration:
            forms = _forms(mixture)
            for n in range(len(points)):
                scale = 1 / _terms(forms, mixture.means, points[n, 0], points[n, 1], shares[n])[1]
                for k in range(len(forms)):
                    shares[n, k] *= scale
        _update(mixture, points, weights, shares, one_draw, least)


@compilable
def _update(
    mixture: Mixture, points: Floats, weights: Floats, shares: Floats, one_draw: float, least_variance: float
) -> None:
    log_pooled = 0.0  # A geometric mean, which one component in a far tail does not swamp.
    for k in range(len(mixture.weights)):
        mass = x = y = xx = xy = yy = 0.0
        for n in range(len(points)):
            share = weights[n] * shares[n, k]
            mass, x, y = mass + share, x + share * points[n, 0], y + share * points[n, 1]
        divisor = 1 / max(mass, 1e-300)
        x, y = x * divisor, y * divisor
        for n in range(len(points)):
            share, dx, dy = weights[n] * shares[n, k] * divisor, points[n, 0] - x, points[n, 1] - y
            xx, xy, yy = xx + share * dx * dx, xy + share * dx * dy, yy + share * dy * dy
        mixture.weights[k], mixture.means[k, 0], mixture.means[k, 1] = mass, x, y
        covariance = mixture.covariances[k]
        covariance[0, 0], covariance[0, 1], covariance[1, 0], covariance[1, 1] = xx, xy, xy, yy
        log_pooled += 0.5 * mass * math.log(max(xx * yy - xy * xy, least_variance**2, 1e-300))
    for k in range(len(mixture.weights)):
        draws = 0.0
        for n in range(len(points)):
            draws += shares[n, k]
        # A component with few draws borrows width from the others, and cannot collapse onto one draw.
        covariance, doubt = mixture.covariances[k], one_draw / (one_draw + mixture.weights[k])
        padding = (covariance[0, 0] + covariance[1, 1]) / MOST_ELONGATION**2 + least_variance
        padding += 4 * doubt * math.exp(log_pooled)
        # One or two draws far out stand for a thin tail, not for a place. The points are offsets from the fix.
        padding += (mixture.means[k, 0] ** 2 + mixture.means[k, 1] ** 2) * _TAIL_SPREAD**draws
        covariance[0, 0] += padding
        covariance[1, 1] += padding

"""What one event says of its emitter's place, as a likelihood: some Gaussians, and a floor in case it is an outlier."""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.inference.density import as_one_gaussian, fit_mixture
from nlosloc.inference.tracking.misfits import Misfits, doubt_of, misfits_of, shadowing_of
from nlosloc.models.area import Area
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats, length, unit
from nlosloc.models.observations import Event, Frame, Observation, stations
from nlosloc.models.parameters import Priors
from nlosloc.models.position import PositionPrior
from nlosloc.models.readings.angle import cone_slopes
from nlosloc.models.walls import ANY_WALL

P_OUTLIER, P_OUTLIER_IF_INCONSISTENT = 0.02, 0.5
"""The probability that an event's posterior has missed its emitter altogether."""
BLOCKED = 0.4
"""Blockage is correlated in time, so independent updates overcount it, and favour a ghost that needs none. So a track
takes this for the prior `blocked`."""
_EVERYWHERE = Area(-1e30, -1e30, 1e30, 1e30)
_SHOWN_BY_WALLS = 0.45
_WORTH_DRAWS, _MOST_LIFT, _ONE_PLACE = 200, 10.0, 9.0
_STEP, _RAY = 0.22, np.arange(-4.5, 4.0, 0.22)
"""A ray or a hyperbola is tiled at these logs of the distance, in sizes of the scene."""
_OVERLAP, _MOST_ARCS = 0.6, 72


class PositionLikelihood(NamedTuple):
    """In its event's metres. The likelihood is 1 on average over the event's prior."""

    time: float
    frame: Frame | None
    prior: PositionPrior
    """With no edge, since a track may guess at any place."""
    size: float
    """Of the scene."""
    weights: Floats
    means: Floats
    covariances: Floats
    p_outlier: float
    places: Floats
    spreads: Floats
    """For each Gaussian, the mean and covariance of those that make one place with it."""
    doubt: float
    """From 0, if the paths are direct and the noise as stated, to 1."""
    on_a_curve: bool = False
    hidden: float = 1.0
    """The share of a lasting error that stays in the position. Walls that explain the paths lessen it."""
    misfits: Misfits = Misfits({}, 0.0)
    shadowing: Misfits = Misfits({}, 0.0)
    echoes: float = 0.0
    """The share of the paths that are not direct, where nothing tells which wall they came off."""

    def outlier_probability(self, points: Floats) -> Floats:
        """If the emitter is at each of these."""
        offsets = points[:, None] - self.means
        squares = np.einsum("nmi,mij,nmj->nm", offsets, np.linalg.inv(2 * self.covariances), offsets)
        heights = self.weights / (math.tau * np.sqrt(np.linalg.det(2 * self.covariances)))
        return np.asarray(self.p_outlier / (self.p_outlier + np.exp(-0.5 * squares) @ heights))


def blind(event: Event, size: float, priors: Priors) -> PositionLikelihood:
    centre = np.unique(event.places, axis=0).mean(axis=0)
    prior = PositionPrior(centre, priors.reach * size, _EVERYWHERE)
    none = np.empty(0), np.empty((0, 2)), np.empty((0, 2, 2))
    return PositionLikelihood(event.time or 0.0, event.frame, prior, size, *none, 1.0, *none[1:], 0.0)


def of_fix(event: Event, fix: Estimate, size: float, priors: Priors) -> PositionLikelihood:
    """The posterior over the prior, which must not count once for every event."""
    likelihood = blind(event, size, priors)
    if fix.x_m is None or fix.cov_m2 is None:
        return likelihood
    position = np.array([fix.x_m, fix.y_m])
    if fix.draws is None:
        total = np.exp(-likelihood.prior.log_prob(position[None])[0])
        parts = np.ones(1), np.zeros((1, 2)), fix.cov_m2[None]
    else:
        points = np.column_stack([fix.draws.posterior[name].ravel() for name in ("x_m", "y_m")])
        lifts = np.exp(-likelihood.prior.log_prob(points))
        lifts = lifts.clip(max=_MOST_LIFT * np.median(lifts))
        least = 0.01 * (fix.cep50_m or 1e-6)
        draws = points - position, lifts / lifts.sum(), min(_WORTH_DRAWS, len(points)), least
        total, parts = lifts.mean(), as_one_gaussian(*draws) or fit_mixture(*draws)
    weights, means, covariances = parts
    apart, widths = means[:, None] - means, covariances[:, None] + covariances
    together = np.einsum("abi,abij,abj->ab", apart, np.linalg.inv(widths), apart) < _ONE_PLACE
    alike = np.abs(np.subtract.outer(*[np.log(np.linalg.det(covariances))] * 2)) < 4
    shares = together * alike * weights
    shares /= shares.sum(axis=1, keepdims=True)
    places = shares @ means
    offsets = means - places[:, None]
    spreads = np.einsum("ab,abij->aij", shares, covariances + offsets[..., None] * offsets[..., None, :])
    p_outlier = P_OUTLIER_IF_INCONSISTENT if fix.status == "inconsistent" else P_OUTLIER
    return likelihood._replace(
        weights=(1 - p_outlier) * total * weights,
        means=means + position,
        covariances=covariances,
        p_outlier=p_outlier,
        places=places + position,
        spreads=spreads,
        doubt=doubt_of(fix),
        hidden=_SHOWN_BY_WALLS + (1 - _SHOWN_BY_WALLS) * fix.diagnostics.get("p_open", 1.0),
        misfits=misfits_of(event, fix),
        shadowing=shadowing_of(event, fix),
        echoes=0.0 if _tells_walls(event, fix) else float(np.mean([1 - path.p_direct for path in fix.sensors] or [0])),
    )


def _tells_walls(event: Event, fix: Estimate) -> bool:
    return fix.uses_map or any(row.whole or row.walls != ANY_WALL for row in event.measurements)


def of_one_reading(event: Event, size: float, priors: Priors, direct: float) -> PositionLikelihood:
    """An event that is too poor for a fix puts the emitter on a ray, a ring or a hyperbola, if its path is `direct`."""
    likelihood = blind(event, size, priors)
    rows = [event.measurements[group[0]] for group in stations(event.measurements)]
    rows = [row for row in rows if row.path != "bounce"]
    timed = [row for row in rows if row.arrival is not None]
    if used := [row for row in rows if row.aoa is not None][:1]:
        means, along, across, chance = *_ray(used[0], size, event.compass_sigma, _drop(event, used[0])), 1 / math.tau
    elif used := [row for row in rows if row.range is not None][:1]:
        means, along, across, chance = *_ring(used[0], _drop(event, used[0])), 1 / (2 * size)
    elif (
        len(used := timed[:2]) == 2 and used[0].clock == used[1].clock and used[0].station[1:3] != used[1].station[1:3]
    ):
        means, along, across, chance = *_hyperbola(*used), 1 / (2 * size)
    else:
        return likelihood
    direct = math.prod(1 - P_OUTLIER if row.path == "los" else direct for row in used)
    spacing, (width, sigma) = length(along), across
    tangent = along / spacing[:, None]
    normal = tangent[:, ::-1] * [1, -1]
    covariances = (
        _OVERLAP**2 * along[..., None] * along[:, None]
        + (width**2)[:, None, None] * normal[..., None] * normal[:, None]
    )
    weights = direct * spacing * width / sigma / chance
    return likelihood._replace(
        weights=weights,
        means=means,
        covariances=covariances,
        p_outlier=1 - direct,
        places=means,
        spreads=covariances,
        on_a_curve=True,
    )


Locus = tuple[Floats, Floats, tuple[Floats, float]]
"""Points on a curve, the step along it at each, its widths there, and the reading's noise that gives those widths."""


def _drop(event: Event, row: Observation) -> float:
    return sum(event.emitter_height) / 2 - (row.z or 0.0) if event.emitter_height else 0.0


def _ray(row: Observation, size: float, compass_sigma: float, drop: float) -> Locus:
    assert row.aoa is not None
    angles = [row.aoa] if row.array_axis is None else [row.aoa, 2 * row.array_axis - row.aoa]
    offsets = (size * np.exp(_RAY)[:, None, None] * unit(np.array(angles))).reshape(-1, 2)
    sigma = math.hypot(row.aoa_deviation, compass_sigma)
    if row.conical and drop:  # The cone cuts the emitter's level in a hyperbola.
        axis, (cos, sin) = unit(np.array(row.array_axis)), unit(np.array(row.aoa - (row.array_axis or 0.0)))
        across = np.sqrt((sin * size) ** 2 * np.exp(2 * _RAY) + (drop * sigma) ** 2)
        across = np.concatenate([-across[::-1], across])
        slant = np.hypot(across, drop) / max(abs(sin), sigma)
        offsets = np.outer(slant * cos, axis) + np.outer(across, axis[::-1] * [-1, 1])
        steps = np.gradient(offsets, axis=0)
        widths = sigma / length(np.column_stack(cone_slopes(offsets[:, 0], offsets[:, 1], drop, row.array_axis)[:2]))
        return offsets + np.array([row.x, row.y]), steps, (widths, 2 * sigma)
    return offsets + np.array([row.x, row.y]), _STEP * offsets, (sigma * length(offsets), sigma * len(angles))


def _ring(row: Observation, drop: float) -> Locus:
    reach, sigma = row.range or 0.0, row.range_sigma
    near, far = (math.sqrt(max(max(reach + side * sigma, 0.0) ** 2 - drop**2, 0.0)) for side in (-1, 1))
    width = max((far - near) / 2, sigma)
    radius = max((near + far) / 2, width)
    count = int(np.clip(5 * math.sqrt(radius / width), 6, _MOST_ARCS))
    angles, step = np.arange(count) * math.tau / count, math.tau * radius / count
    spread = math.hypot(width, (_OVERLAP * step) ** 2 / radius)  # The arc bends away from each tangent.
    points = radius * unit(angles) + (row.x, row.y)
    return points, step * unit(angles + math.pi / 2), (np.full(count, spread), sigma * spread / width)


def _hyperbola(first: Observation, second: Observation) -> Locus:
    ends = np.array([(first.x, first.y), (second.x, second.y)])
    half, sigma = math.dist(*ends) / 2, math.hypot(first.arrival_sigma, second.arrival_sigma)
    a = float(np.clip(((first.arrival or 0.0) - (second.arrival or 0.0)) / 2, -0.999 * half, 0.999 * half))
    b, t, (x, y) = math.sqrt(half**2 - a**2), np.arange(-4, 4.01, _STEP / 2)[:, None], (ends[1] - ends[0]) / (2 * half)
    axis, side = np.array([x, y]), np.array([-y, x])
    points = ends.mean(axis=0) + a * np.cosh(t) * axis + b * np.sinh(t) * side
    to_first, to_second = ((points - end) / length(points - end)[:, None] for end in ends)
    along = _STEP / 2 * (a * np.sinh(t) * axis + b * np.cosh(t) * side)
    return points, along, (sigma / length(to_first - to_second), sigma)

"""A fix's density at any point, and the smallest credible region that holds that point."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nlosloc.inference.density import Mixture, log_density
from nlosloc.inference.region import ellipse, mode_leaders
from nlosloc.models.area import Area
from nlosloc.models.fix import Density, Estimate
from nlosloc.models.geometry import Floats, Ints, length
from nlosloc.models.position import OwnPrior

LEVELS = np.append(np.linspace(0, 0.99, 100), 0.995)
_LEAST_SHOWN = 10


@dataclass(frozen=True, eq=False)
class MixtureDensity(Density):
    """The one that the region is traced on."""

    mixture: Mixture
    origin: Floats
    heights: Floats
    """The log density on the outline of each of `LEVELS`."""
    area: Area | None = None
    own_prior: OwnPrior | None = None

    def log(self, points: Floats) -> Floats:
        possible = self.area.contains(points) if self.area else np.ones(len(points), np.bool_)
        if self.own_prior and possible.any():
            possible[possible] = self.own_prior.log_factor(points[possible]) > -np.inf
        return np.where(possible, log_density(self.mixture, points - self.origin), -np.inf)

    def level(self, points: Floats) -> Floats:
        """What lies outside a Gaussian's outline is in proportion to the density there. The tail is taken as one."""
        logs = self.log(points)
        outside = np.interp(-logs, -self.heights, np.log1p(-LEVELS)) + (logs - self.heights[-1]).clip(max=0)
        return np.asarray(-np.expm1(outside))


def draws_in_mode(fix: Estimate, points: Floats) -> Ints:
    """Those of these points that are in the same mode as the fix's position."""
    if len(fix.modes) < 2 or not isinstance(fix.density, MixtureDensity):
        return np.arange(len(points))
    mixture, offsets = fix.density.mixture, np.vstack([points, np.array([fix.x_m, fix.y_m])]) - fix.density.origin
    parts = (Mixture._make(field[k : k + 1] for field in mixture) for k in range(len(mixture.weights)))
    modes = mode_leaders(mixture)[np.argmax([log_density(part, offsets) for part in parts], axis=0)]
    own = np.flatnonzero(modes[:-1] == modes[-1])
    return own if len(own) >= _LEAST_SHOWN else np.argsort(length(offsets[:-1] - offsets[-1]))[:_LEAST_SHOWN]


def gaussian_radius(level: float) -> float:
    """Of the ellipse that holds this much of a Gaussian, in deviations."""
    return math.sqrt(-2 * math.log1p(-level))


def with_ellipse(fix: Estimate, level: float, radius: float | None = None) -> Estimate:
    """With the region and the density of a Gaussian. A `radius` in deviations scales both, to hold `level`."""
    assert fix.cov_m2 is not None
    centre, usual = np.array([fix.x_m, fix.y_m]), gaussian_radius(level)
    covariance = ((radius or usual) / usual) ** 2 * (fix.cov_m2 + 1e-14 * fix.cov_m2.trace() * np.eye(2))
    peak = -math.log(math.tau) - np.linalg.slogdet(covariance)[1] / 2
    density = MixtureDensity(Mixture(np.ones(1), np.zeros((1, 2)), covariance[None]), centre, peak + np.log1p(-LEVELS))
    return replace(fix, region=ellipse(centre, covariance, usual, level), density=density)

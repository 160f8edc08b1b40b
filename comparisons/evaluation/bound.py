"""The Cramér-Rao bound on the position, for Gaussian noise, when each path's walls and their directions are known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, length
from nlosloc.models.readings.angle import bearing_slopes
from nlosloc.models.readings.length import length_slopes
from nlosloc.models.simulation.arrangement import Arrangement
from nlosloc.models.simulation.raytrace import Path
from nlosloc.models.simulation.scenes import Noise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS, _DRAWS_ON_A_GRID, _DRAWS_AT_A_POINT = 15, 25, 401


def position_bound(paths: Sequence[Path], noise: Noise, mapped: bool = False) -> Floats:
    """(2, 2): the least covariance of an unbiased position, or infinities if a direction is open.

    A sensor sees the emitter's image. Unless the walls are `mapped`, each one's distance is a further unknown.
    """
    if (count := len(paths)) < 2:
        return np.full((2, 2), math.inf)
    images, rays = np.zeros((count, 2, 2 + count)), np.empty((count, 2))
    for i, path in enumerate(paths):
        legs = np.diff(path.corners, axis=0)
        lengths = length(legs)[:, None] + 1e-12
        legs, images[i, :, :2] = legs / lengths, np.eye(2)
        for normal in np.diff(legs, axis=0):
            images[i] -= 2 * np.outer(normal, normal @ images[i]) / (normal @ normal)
            images[i, :, 2 + i] = 0.0 if mapped else normal
        rays[i] = -legs[-1] * lengths.sum()
    images = images[:, :, [True, True, *(bool(path.walls) and not mapped for path in paths)]]
    turning, lengthening = np.array([bearing_slopes(*rays.T), length_slopes(rays[:, 0], rays[:, 1], 0.0)[:2]])
    angles, times = (np.einsum("ki,ikn->in", slopes, images) for slopes in (turning, lengthening))
    times = times - times.mean(axis=0) if noise.on_arrivals else times - times[0]
    _, strengths, axes = np.linalg.svd(np.vstack([angles / noise.aoa_sigma, times / noise.time_sigma]), False)
    if len(strengths) < images.shape[2] or strengths[-1] < 1e-9 * strengths[0]:
        return np.full((2, 2), math.inf)
    root = axes[:, :2] / strengths[:, None]
    return np.asarray(root.T @ root)


@dataclass(frozen=True, eq=False)
class Bound:
    """What `nlosloc.cramer_rao` gives. The arrays are alike in shape; for one place they are numbers."""

    x_m: Any
    y_m: Any
    rmse_m: Any
    """The least RMS error of an unbiased estimator. Where paths are random, it is the median over their draws."""
    unbounded: Any
    """The share of those draws that leave a direction open, as parallel walls do."""
    _scene: Arrangement

    def __float__(self) -> float:
        """The median over the places that have a bound."""
        finite = np.extract(np.isfinite(self.rmse_m), self.rmse_m)
        return float(np.median(finite)) if len(finite) else math.inf

    def __repr__(self) -> str:
        places = f", the median of {np.size(self.rmse_m)} places" * (np.size(self.rmse_m) > 1)
        return f"Bound({float(self):.3g} m{places}; {np.mean(self.unbounded):.0%} unbounded)"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """A map of the bound, with the sensors. A place that has none is left blank."""
        from nlosloc.comparisons.plots.bound import draw_bound

        return draw_bound(ax, self.x_m, self.y_m, self.rmse_m, self._scene)


def bound_over(scene: Arrangement, where: Area | Floats, seed: int) -> Bound:
    """`where` is an area, or (..., 2) places."""
    if scene.noise.aoa_bound:
        raise InputError("Uniform noise has no Cramér-Rao bound. Give aoa_sigma: a bound's is that bound over √3.")
    if isinstance(where, Area):
        middles = where.low + (np.arange(_CELLS)[:, None] + 0.5) / _CELLS * (where.high - where.low)
        where = np.stack(np.meshgrid(*middles.T), axis=-1)
    places, mapped = where.reshape(-1, 2), scene.mapped is not None
    noise = scene.real_noise
    settled = scene.direct == 1 or (mapped and scene.direct == 0)
    errors = np.empty((len(places), 1 if settled else _DRAWS_AT_A_POINT if len(places) < _CELLS else _DRAWS_ON_A_GRID))
    for place, own in zip(places, errors, strict=True):
        rng = np.random.default_rng(seed)  # Every place gets the same walls, so that the map is smooth.
        for k in range(len(own)):
            own[k] = math.sqrt(position_bound(list(scene.paths(place, rng).values()), noise, mapped).trace())
    figures = *places.T, np.quantile(errors, 0.5, axis=1, method="lower"), np.isinf(errors).mean(axis=1)
    x, y, rmse, unbounded = (each.reshape(where.shape[:-1])[()] for each in figures)
    return Bound(x, y, rmse, unbounded, scene)

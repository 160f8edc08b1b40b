"""The emitter's prior. The engine, the Pyro model and the tracker all take it from here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from nlosloc.models.area import Area
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import Floats, unit

_CELLS, _MOST_ZOOMS, _NEGLIGIBLE = 192, 6, 30.0
"""A prior of the user's is integrated on so many cells each way, over the part that is within this of its log peak."""
_FEW, _COARSE_CELLS = 200, 32


def log_nearness(xp: Any, x: Any, y: Any, reach: float) -> Any:
    """The default prior at (x, y) from the sensors' centroid, up to a constant. `xp` is NumPy or torch."""
    return -1.5 * xp.log1p((x * x + y * y) / reach**2)


def checked_logs(values: ArrayLike, count: int, name: str) -> Floats:
    """What a user's function gave for so many points. NaN rules a point out, unless it is all there is."""
    try:
        logs = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        logs = np.empty(0)
    if logs.size != count or (logs == math.inf).any() or (count > _FEW and np.isnan(logs).all()):
        found = "NaN or +inf" if logs.size == count else f"the shape {logs.shape} for {count} points"
        raise InputError(f"{name} gave {found}. Return one logarithm for each point, and -inf for an impossible one.")
    return np.fmax(logs.reshape(count), -np.inf)


@dataclass(frozen=True)
class OwnPrior:
    """The user's. Like the area, it is in the table's coordinates until an event's metres are known."""

    outline: Any = None
    """Shapely polygons, outside which the emitter is not."""
    log_density: Callable[[Floats], ArrayLike] | None = None
    """From (points, 2), up to a constant. It takes the place of the default."""

    def log_factor(self, points: Floats) -> Floats:
        values = np.zeros(len(points))
        if self.log_density:
            values = checked_logs(self.log_density(points.copy()), len(points), "prior")
        if self.outline is not None:
            import shapely

            shapely.prepare(self.outline)
            values = np.where(shapely.intersects_xy(self.outline, *points.T), values, -np.inf)
        return values


def flat(points: Floats) -> Floats:
    return np.zeros(len(points))


@dataclass(frozen=True, eq=False)
class PositionPrior:
    """Inside the area, the user's own, or by default a density in proportion to (1 + r² / reach²)^(−3/2)."""

    centre: Floats
    reach: float
    area: Area
    own: OwnPrior | None = None
    earshot: float = math.inf
    """Among walls, the density is also multiplied by `heard`, and divided by its mean."""

    @property
    def replaced(self) -> bool:
        return bool(self.own and self.own.log_density)

    def log_prob(self, points: Floats) -> Floats:
        """Of (..., 2) points."""
        return self._unnormalized(points) - self.log_total

    def heard(self, points: Any) -> Any:
        """The chance that an emitter at these (..., 2) points, an array or a tensor, is heard among walls."""
        return self._heard_at(points[..., 0] - self.centre[0], points[..., 1] - self.centre[1])

    @cached_property
    def mean_heard(self) -> float:
        if self.earshot == math.inf:
            return 1.0
        edges = self._edges(np.array([self.area.low, self.area.high]), _COARSE_CELLS) - self.centre
        (x, y), (wide, high) = (edges[1:] + edges[:-1]).T / 2, (edges[1:] - edges[:-1]).T
        masses = np.exp(log_nearness(np, x[:, None], y, self.reach))
        return float(wide @ (masses * self._heard_at(x[:, None], y)) @ high / (wide @ masses @ high))

    def _heard_at(self, x: Any, y: Any) -> Any:
        return 1 / (1 + (x * x + y * y) / self.earshot**2)

    def _edges(self, ends: Floats, cells: int) -> Floats:
        """(cells + 1, 2) of a grid. They are closest near the centre."""
        low, high = np.arcsinh((ends - self.centre) / self.reach)
        return np.asarray(
            self.centre + self.reach * np.sinh(low + np.arange(cells + 1)[:, None] * (high - low) / cells)
        )

    def _unnormalized(self, points: Floats) -> Floats:
        x, y, inside = points[..., 0], points[..., 1], self.area.contains(points)
        values = 0.0 if self.replaced else log_nearness(np, x - self.centre[0], y - self.centre[1], self.reach)
        values = np.where(inside, values, -np.inf)
        if self.own and inside.any():
            values[inside] += self.own.log_factor(points[inside])
        return values

    @cached_property
    def log_total(self) -> float:
        """The default's is the solid angle that the area subtends from `reach` above the centre."""
        if self.own:
            return float(np.logaddexp.reduce(self._cells[1], axis=None))
        x_min, y_min, x_max, y_max = ((np.array([self.area.low, self.area.high]) - self.centre) / self.reach).flat
        signed = ((x_max, y_max, 1), (x_min, y_min, 1), (x_min, y_max, -1), (x_max, y_min, -1))
        angle = sum(sign * math.atan(x * y / math.hypot(1, x, y)) for x, y, sign in signed)
        if angle < 1e-9:  # A small or far area loses the sum above to rounding.
            angle = (x_max - x_min) * (y_max - y_min) / math.hypot(1, (x_min + x_max) / 2, (y_min + y_max) / 2) ** 3
        return math.log(self.reach**2 * angle)

    @property
    def bounds(self) -> Area:
        """Of where it has its mass."""
        return Area(*self._cells[0][[0, -1]].flatten().tolist()) if self.own else self.area

    @cached_property
    def _cells(self) -> tuple[Floats, Floats]:
        """A grid's edges, and its (cells, cells) log masses."""
        assert self.own
        ends = np.array([self.area.low, self.area.high])
        if self.own.outline is not None:
            ends = np.reshape(self.own.outline.bounds, (2, 2)).clip(*ends)
        for left in reversed(range(_MOST_ZOOMS if (ends[0] < ends[1]).all() else 0)):
            edges = self._edges(ends, _CELLS)
            middles = np.stack(np.meshgrid(*((edges[1:] + edges[:-1]) / 2).T, indexing="ij"), axis=-1)
            logs = self._unnormalized(middles.reshape(-1, 2)).reshape(_CELLS, _CELLS)
            held = np.argwhere(logs > logs.max() - _NEGLIGIBLE)
            if not len(held):
                break
            corners = np.array([held.min(axis=0) - 1, held.max(axis=0) + 2]).clip(0, _CELLS)
            if np.ptp(corners, axis=0).prod() > _CELLS**2 / 2 or not left:
                return edges, logs + np.add.outer(*np.log(np.diff(edges, axis=0)).T)
            ends = np.take_along_axis(edges, corners, axis=0)
        raise UnusableEvent(
            "The prior is 0 wherever it was tried. Check that it is in the table's coordinates, and in the area. "
            "If it is very small, give an area round it."
        )

    def sample(self, rng: Generator, count: int) -> Floats:
        kept = np.empty((0, 2))
        while len(kept) < count:
            tried = (self._in_cells if self.own else self._in_ring)(rng, 1000 + count)
            kept = np.vstack([kept, tried[self._unnormalized(tried) > -np.inf]])
        return kept[:count]

    def _in_ring(self, rng: Generator, count: int) -> Floats:
        """The area lies in a ring about the centre, over which 1 / √(1 + r² / reach²) is uniform."""
        area, centre = self.area, self.centre
        ends = np.clip(centre, area.low, area.high) - centre, np.abs(area.corners - centre).max(axis=0)
        near, far = (1 / math.hypot(1, *end / self.reach) for end in ends)
        radii = self.reach * np.sqrt(rng.uniform(far, near, (count, 1)) ** -2 - 1)
        return np.asarray(centre + radii * unit(rng.uniform(0, math.tau, count)))

    def _in_cells(self, rng: Generator, count: int) -> Floats:
        edges, logs = self._cells
        chosen = np.column_stack(
            np.divmod(rng.choice(logs.size, count, p=np.exp(logs - self.log_total).ravel()), _CELLS)
        )
        return rng.uniform(np.take_along_axis(edges, chosen, axis=0), np.take_along_axis(edges, chosen + 1, axis=0))

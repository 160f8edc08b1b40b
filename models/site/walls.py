"""The walls that a site's events have shown."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlosloc.models.geometry import Floats, Point

_SHIFT, _TURN, _NINETY = 0.1, 0.3, 1.645
PAST_THE_LAST = -math.log(0.1)
"""In mean gaps between reflections: nine walls in ten end so near to their last. One that is too short loses paths."""


def wall_prior(size: float) -> tuple[float, float]:
    """The deviations of a wall's shift and turn from where it was proposed, in a scene of this size: nearly flat."""
    return _SHIFT * size, _TURN


class Wall(NamedTuple):
    """It was heard from its right, from so many `places`. The deviations are of its middle, across it, and its turn."""

    start: Point
    end: Point
    sigma_m: float
    sigma_deg: float
    height_m: float
    """Above the ground. Infinite unless paths pass over it."""
    places: int

    @property
    def band(self) -> Floats:
        """The outline that holds each of its points with a probability of 90%. The ends must be in metres."""
        start, end, shares = np.array(self.start), np.array(self.end), np.linspace(-0.5, 0.5, 9)[:, None]
        size = math.dist(self.start, self.end)
        widths = _NINETY * np.hypot(self.sigma_m, math.radians(self.sigma_deg) * size * shares)
        points, aside = (start + end) / 2 + shares * (end - start), widths * (end - start)[::-1] * [-1, 1] / size
        return np.vstack([points - aside, (points + aside)[::-1], (points - aside)[:1]])


@dataclass(frozen=True)
class SiteWalls:
    """A sequence of walls. If they were learnt with a map, they are those that it lacks."""

    listed: tuple[Wall, ...] = ()
    in_degrees: bool = False
    """Whether their ends are longitudes and latitudes, or metres."""
    map_checksum: str | None = None
    map_shift_m: Point = (0.0, 0.0)
    """How far east and north that map must be moved."""

    def __len__(self) -> int:
        return len(self.listed)

    def __iter__(self) -> Iterator[Wall]:
        return iter(self.listed)

    @property
    def ends(self) -> Floats:
        """(walls, 2 ends, 2)."""
        return np.array([wall[:2] for wall in self], np.float64).reshape(-1, 2, 2)

    @property
    def names(self) -> list[str]:
        return [f"wall {k + 1}" for k in range(len(self))]

    @property
    def are_any(self) -> bool:
        """Whether there is a wall or a shift."""
        return bool(self.listed) or any(self.map_shift_m)

    def carried(self, convert: Callable[[Floats], Floats], in_degrees: bool = False) -> "SiteWalls":
        """Into other coordinates."""
        ends = convert(self.ends.reshape(-1, 2)).reshape(-1, 2, 2).tolist() if self.listed else []
        walls = (Wall((a, b), (c, d), *wall[2:]) for ((a, b), (c, d)), wall in zip(ends, self, strict=True))
        return replace(self, listed=tuple(walls), in_degrees=in_degrees)

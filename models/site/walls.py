"""The walls that a site's events have shown, and how they join its map."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlosloc.models.geometry import Floats, Point, length, unit
from nlosloc.models.maps.district import BUILDING, FIRST_LEARNT, WALL, District, reach_for
from nlosloc.models.observations import Event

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
        walls = (Wall(tuple(start), tuple(end), *wall[2:]) for (start, end), wall in zip(ends, self, strict=True))
        return replace(self, listed=tuple(walls), in_degrees=in_degrees)


def learnt_wall(district: District, index: int) -> Wall | None:
    """That building, if it is one."""
    own = district.buildings[index]
    start, end = ((x, y) for x, y in district.ends[own["first"]].tolist())
    sizes = float(own["sigma"]), math.degrees(own["turn"]), float(own["height"])
    return Wall(start, end, *sizes, int(own["places"])) if own["places"] else None


def learnt_normals(district: District | None) -> Floats:
    """(walls, 2): each points away from the side that hears it."""
    if district is None:
        return np.empty((0, 2))
    own = district.walls[district.buildings["first"][district.buildings["places"] > 0]]
    return unit(np.arctan2(own["dx"], -own["dy"]))


def moved(district: District, shift: Point) -> District:
    """A map that is off as a whole, put right."""
    if not any(shift):
        return district
    buildings, walls = district.buildings.copy(), district.walls.copy()
    for records in (buildings, walls):
        records["x"], records["y"] = records["x"] + shift[0], records["y"] + shift[1]
    return replace(district, source=(district.source, shift), buildings=buildings, walls=walls)


def with_walls(mapped: District | None, learnt: SiteWalls, event: Event) -> District | None:
    """Each learnt wall is a line of the map, with errors of its own. The walls are in the event's metres."""
    if not learnt or (mapped and mapped.problem):
        return mapped
    (sigmas, turns, heights, places), ends = np.transpose([wall[2:] for wall in learnt]), learnt.ends
    if mapped is None:
        # A map's sigma also blurs its edges. These are only where echoes ran out, and sharp ones would draw fixes in.
        blur = float(np.median(np.maximum(PAST_THE_LAST * length(ends[:, 1] - ends[:, 0]) / places, sigmas)))
        mapped = District(None, blur, reach_for(event, sigmas.min()), np.empty(0, BUILDING), np.empty(0, WALL), ())
    count, buildings, walls = np.arange(len(learnt)), np.zeros(len(learnt), BUILDING), np.zeros(2 * len(learnt), WALL)
    buildings["x"], buildings["y"] = ends.mean(axis=1).T
    buildings["sigma"], buildings["turn"], buildings["height"] = sigmas, turns * math.radians(1), heights
    buildings["places"], buildings["number"] = places, FIRST_LEARNT + count
    buildings["first"], buildings["end"] = len(mapped.walls) + 2 * count, len(mapped.walls) + 2 * count + 2
    walls["x"], walls["y"] = ends.reshape(-1, 2).T
    walls["dx"], walls["dy"] = (ends[:, ::-1] - ends).reshape(-1, 2).T
    walls["absorbs"][1::2] = 1  # No event has heard its back, which is most likely indoors.
    for name, own in {"height": "height", "sigma": "sigma", "turn": "turn", "building": "number"}.items():
        walls[name] = buildings[own].repeat(2)
    return replace(
        mapped,
        source=(mapped.source, walls.tobytes()),
        buildings=np.concatenate([mapped.buildings, buildings], dtype=BUILDING),
        walls=np.concatenate([mapped.walls, walls]),
        names=(*mapped.names, *learnt.names),
    )

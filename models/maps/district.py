"""The part of a map that an event's sensors could hear, in the event's metres."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nlosloc.models.compiled import compilable, compiled
from nlosloc.models.geometry import Floats, Records, floats, ints, record
from nlosloc.models.maps.bins import Bins, binned, cell_at
from nlosloc.models.observations import Event

USUAL_SIGMA_M = 1.0
TURN_ARM_M = 50.0
"""A building is turned by an angle that would move a point this far from its middle by the map's error."""
FACADE = 0.2
"""Each end of a wall strays from its building by this share of the map's error."""
SOFT = math.sqrt(5)
"""The half-width of `step`, in standard deviations."""
_REACH, _LEAST_REACH, _MOST_REACH_M = 3.5, 300.0, 2000.0
"""Paths are followed for so many times the sensors' spread, and at least so many times the map's error."""

# From (x, y) to (x + dx, y + dy). It faces to the right of that, so a line is two walls. `building` is its number.
# `sigma` and `turn` are how far off that building may be, in metres and radians. One that `absorbs` only blocks.
WALL = record([*floats("x", "y", "dx", "dy", "height", "sigma", "turn"), *ints("building", "absorbs")])
# An outline, or a line, with the walls from `first` up to `end`. Its `height` is infinite if the map gives none.
# A learnt wall was heard from so many `places`, and a mapped building has 0.
BUILDING = record(
    floats("x", "y", "height", "sigma", "turn") + ints("number", "first", "end", "places") + [("solid", "?")],
    align=True,
)
FIRST_LEARNT = 10**7
"""The number of the first learnt wall, past those of any map's buildings."""


@dataclass(frozen=True)
class District:
    """Two cuts of one map in the same metres are equal, so what a sensor sees in one serves for the other."""

    source: Hashable
    sigma: float
    reach: float
    """The longest path that is followed. Every building this near to a sensor is here."""
    buildings: Records = field(compare=False, repr=False)
    """Of BUILDING, by rising number."""
    walls: Records = field(compare=False, repr=False)
    names: tuple[str, ...] = field(compare=False, repr=False)
    problem: str | None = None
    """Why there are no buildings."""

    @property
    def is_learnt(self) -> bool:
        """It has no building of a map, so where it shows no wall, nothing is known."""
        return bool(len(self.buildings) and self.buildings["places"].all())

    def name(self, number: int) -> str:
        return self.names[np.searchsorted(self.buildings["number"], number)]

    @cached_property
    def ends(self) -> Floats:
        """(walls, 2 ends, 2)."""
        starts = np.column_stack([self.walls["x"], self.walls["y"]])
        return np.stack([starts, starts + np.column_stack([self.walls["dx"], self.walls["dy"]])], axis=1)

    @property
    def boxes(self) -> Floats:
        """(buildings, 4): each one's least x and y, and its greatest."""
        starts, firsts = self.ends[:, 0], self.buildings["first"]
        return np.hstack([np.minimum.reduceat(starts, firsts), np.maximum.reduceat(starts, firsts)])

    @cached_property
    def bins(self) -> Bins:
        """Of the buildings, each grown by as far as its walls may be off."""
        boxes = self.boxes + SOFT * self.sigma * np.array([-1, -1, 1, 1])
        return binned(boxes, math.ceil(2 * math.sqrt(len(boxes))))

    def about(self, points: Floats) -> list[int]:
        """The indices of the buildings that a picture of these points would show."""
        if not len(self.buildings):
            return []
        margin = np.ptp(points, axis=0).max() / 4 + 10 * self.sigma
        low, high, boxes = points.min(axis=0) - margin, points.max(axis=0) + margin, self.boxes
        return np.flatnonzero((boxes[:, :2] <= high).all(axis=1) & (boxes[:, 2:] >= low).all(axis=1)).tolist()

    def outlines(self, index: int) -> list[Floats]:
        """A building's closed rings with the outer one first, or its line: each (points, 2)."""
        building = self.buildings[index]
        ends = self.ends[building["first"] : building["end"]]
        ends = ends if building["solid"] else ends[: len(ends) // 2]
        breaks = np.flatnonzero(np.abs(ends[1:, 0] - ends[:-1, 1]).max(axis=1) > 1e-6) + 1
        parts = (np.vstack([part[:, 0], part[-1:, 1]]) for part in np.split(ends, breaks))
        return sorted(parts, key=lambda points: -np.ptp(points, axis=0).sum())


def reach_for(event: Event, sigma: float) -> float:
    """It goes in steps, so that events with nearly the same sensors share their districts and routes."""
    spread = 2 * math.sqrt(2 * event.places.var(axis=0).sum())
    longest = max((row.range or 0.0 for row in event.measurements), default=0.0)
    wanted = min(max(_REACH * spread, 1.2 * longest, _LEAST_REACH * sigma), _MOST_REACH_M)
    return float(2 ** math.ceil(math.log2(wanted)))


@compilable
def step(value: float) -> float:
    """From 0 at −1 to 1 at 1, smoothly: nearly a Gaussian's integral, and cheaper."""
    value = min(max(value, -1.0), 1.0)
    return 0.5 + value * (0.75 - 0.25 * value * value)


@compiled
def deepest(buildings: Records, walls: Records, bins: Bins, place: tuple[float, float, float]) -> tuple[float, int]:
    """How far inside a building this (x, y, height) is, and that building's index. Near one, the depth is negative."""
    (x, y, z), cell, depth, found = place, cell_at(bins.grid, place[0], place[1]), -math.inf, -1
    for k in range(bins.starts[cell], bins.starts[cell + 1] if cell >= 0 else 0):
        building, least, inside = buildings[bins.items[k]], math.inf, False
        if not building.solid or building.height < z:
            continue
        for j in range(building.first, building.end):
            wall = walls[j]
            dx, dy = x - wall.x, y - wall.y
            along = min(max((dx * wall.dx + dy * wall.dy) / (wall.dx**2 + wall.dy**2), 0.0), 1.0)
            least = min(least, (dx - along * wall.dx) ** 2 + (dy - along * wall.dy) ** 2)
            if (dy < 0) != (dy < wall.dy) and dx < wall.dx * dy / wall.dy:
                inside = not inside
        signed = math.sqrt(least) if inside else -math.sqrt(least)
        if signed > depth:
            depth, found = signed, bins.items[k]
    return depth, found

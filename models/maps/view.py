"""What one station sees of a district: every route, and where each leads."""

import functools
import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.geometry import Floats, Records, unit
from nlosloc.models.maps.bins import Bins, binned
from nlosloc.models.maps.casting import wall_bins
from nlosloc.models.maps.district import District, deepest
from nlosloc.models.maps.routes import HEIGHT_SIGMA_M, LEG, NO_CORNER, ROUTE
from nlosloc.models.maps.tracing import BEAM, COUNTS, Surroundings, Traced, trace

MOST_LEGS = 8000
_MOST_MOVED = 3.0
"""A sensor that is inside a building by up to so many of the map's errors is taken to be on its outside."""
_CELLS = 96
_SEARCHED = (np.arange(0.5, _MOST_MOVED + 0.6, 0.5)[:, None, None] * unit(np.arange(16) * math.tau / 16)).reshape(-1, 2)


class Viewpoint(NamedTuple):
    x: float
    y: float
    z: float
    """Above the ground."""
    lowest: float
    highest: float
    """The emitter's heights above the ground that the routes must serve."""


class View(NamedTuple):
    """In metres from the station."""

    routes: Records
    legs: Records
    """By route."""
    bins: Bins
    """Of the legs."""
    home: int
    """The number of the building that the station is in, or −1."""


@functools.lru_cache(maxsize=128)
def view_from(district: District, point: Viewpoint) -> View:
    origin, home, roof = _standing(district, point)
    walls, counts = district.walls, district.buildings["end"] - district.buildings["first"]
    x, y = walls["x"] + walls["dx"] / 2 - point.x, walls["y"] + walls["dy"] / 2 - point.y
    near = np.sqrt(x * x + y * y) - (np.abs(walls["dx"]) + np.abs(walls["dy"])) / 2 < district.reach
    walls = walls[near]
    for name, own in zip(("x", "y", "height"), point, strict=False):
        walls[name] -= own
    middles = np.column_stack([district.buildings["x"] - point.x, district.buildings["y"] - point.y])
    around = Surroundings(
        walls,
        middles.repeat(counts, axis=0)[near],
        wall_bins(walls),
        district.sigma,
        point.lowest - point.z,
        point.highest - point.z,
        home,
    )
    traced = _room(origin, max(home, roof), district.reach)
    trace(around, traced)
    routes, legs = traced.routes[: traced.counts["routes"][0]].copy(), traced.legs[: traced.counts["legs"][0]]
    legs = legs.take(np.argsort(legs["route"], kind="stable"))
    return View(routes, legs, _leg_bins(legs), home)


def _standing(district: District, point: Viewpoint) -> tuple[Floats, int, int]:
    """From where to look, and the buildings that the station is in and on. Antennas often hang on a wall."""

    def inside(offset: Floats, z: float) -> tuple[float, int]:
        place = point.x + float(offset[0]), point.y + float(offset[1]), z
        depth, index = deepest(district.buildings, district.walls, district.bins, place)
        return depth, int(district.buildings["number"][index]) if depth > 0 else -1

    here, below_roof = np.zeros(2), point.z + HEIGHT_SIGMA_M / 2
    depth, home = inside(here, below_roof)
    if -1e-3 * district.sigma < depth < _MOST_MOVED * district.sigma:
        for offset in district.sigma * _SEARCHED:
            if inside(offset, below_roof)[0] < -0.2 * district.sigma:
                return offset, -1, -1
    return here, home, inside(here, -math.inf)[1] if home < 0 else -1


def _room(origin: Floats, within: int, reach: float) -> Traced:
    """With the direct route, and one beam all round."""
    routes, beams = np.empty(MOST_LEGS, ROUTE), np.empty(MOST_LEGS, BEAM)
    routes[0] = np.zeros((), ROUTE)
    first = {"xx": 1, "yy": 1, "apex_x": origin[0], "apex_y": origin[1], "corner": NO_CORNER, "child": -1}
    for name, value in first.items():
        routes[name][0] = value
    beams[0] = (0.0, math.tau, 0.1, 0.1, reach, (1.0, -math.inf), (1.0, math.inf), 0, -1, within, 0, 0)
    return Traced(routes, np.empty(MOST_LEGS, LEG), beams, np.array([(1, 0, 1)], COUNTS))


def _leg_bins(legs: Records) -> Bins:
    """Each leg is taken as far as its blur goes."""
    apexes, middle = (np.column_stack([legs[a], legs[b]])[:, None] for a, b in (("x", "y"), ("cos", "sin")))
    inward = legs["sides"] + middle
    along = inward[..., ::-1] * [1, -1]
    along /= np.einsum("lsk,lsk->ls", along, middle)[..., None]
    corners = [apexes[:, 0] + legs[end][:, None] * along[:, side] for end in ("nearest", "farthest") for side in (0, 1)]
    wedge = np.concatenate([inward, -np.einsum("lsk,lsk->ls", inward, apexes)[..., None]], axis=-1)
    boxes = np.hstack([np.minimum.reduce(corners), np.maximum.reduce(corners)])
    return binned(boxes, _CELLS, np.hstack([wedge, legs["ends"] + [0, 0, 1]]))

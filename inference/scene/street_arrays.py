"""An event's map, laid out for the compiled engine, with the room that the engine needs to work on it.

It travels beside the `Scene`, and is None without a map. Numba then compiles none of the code that uses it.
"""

import functools
from typing import NamedTuple

import numpy as np

from nlosloc.models.geometry import Floats, Ints, Records, floats, ints, record
from nlosloc.models.maps.bins import Bins
from nlosloc.models.maps.district import District
from nlosloc.models.maps.routes import MOST_BOUNCES
from nlosloc.models.maps.streets import route_odds
from nlosloc.models.maps.view import Viewpoint, view_from
from nlosloc.models.scene.belief import Belief

WHOLE_MAP, EACH_BUILDING = 2, 3
"""How many errors each has: a shift, and for a building a turn."""
MOST_BUILDINGS = 24
"""The errors of further buildings count as each path's own, since the work grows as the square of this."""
_ERRORS = WHOLE_MAP + EACH_BUILDING * (MOST_BUILDINGS + MOST_BOUNCES)

# A row's `View`: its grid, and where its part of each joined array starts. `z` is its height above the ground.
ROW_VIEW = record(
    floats("x", "y", "cell", "z") + ints("count", "routes", "legs", "legs_end", "starts", "items", "odds")
)
# A route that leads to the emitter, by its place in `StreetArrays.routes`.
REACHED = record([("route", "i8"), ("weight", "f8")])
# How one of the map's errors moves a path's level length, and its angle.
SLOPE = record([("error", "i8"), ("of", "f8", 2)])
# The map's errors, each in units of its prior deviation, are Gaussian given the paths so far. The first `count` are
# in use: the whole map's, and then those of the `buildings`. The present path has `touched` of them, with `slopes`.
ERRORS = record(
    [
        *(("count", "i8"), ("touched", "i8"), ("buildings", "i8", MOST_BUILDINGS + MOST_BOUNCES)),
        *(("means", "f8", _ERRORS), ("covariance", "f8", (_ERRORS, _ERRORS)), ("gains", "f8", _ERRORS)),
        ("slopes", SLOPE, WHOLE_MAP + EACH_BUILDING * MOST_BOUNCES),
    ]
)


class StreetArrays(NamedTuple):
    rows: Records
    """(rows,) of ROW_VIEW, like `Scene.rows`."""
    routes: Records
    legs: Records
    cells: Ints
    """The starts and the items of each view's bins."""
    odds: Floats
    buildings: Records
    walls: Records
    bins: Bins
    x: float
    y: float
    """The engine's origin, in the district's metres."""
    lift: float
    sigma: float
    indoors: float
    log_outdoors: float
    """Of the prior's mean of the odds of a place."""
    bend: float
    """1 − cos of `scatter_turn_deg`."""
    reached: Records
    errors: Records
    """One of ERRORS."""
    follows: Floats
    """(errors + 1, unknowns): how their mean would follow each unknown. The last line is a reading's own slopes."""


def lay_out_streets(belief: Belief, order: list[int], unknowns: int) -> StreetArrays | None:
    """For the rows with these indices, and a state of so many `unknowns`."""
    if (streets := belief.streets) is None:
        return None
    district, priors, points = streets.district, streets.priors, [streets.viewpoints[index] for index in order]
    distinct = tuple(dict.fromkeys(points))
    (routes, legs, cells), offsets = _joined(district, distinct)
    rows, odds, used, most = [], [], 0, 0
    for index, point in zip(order, points, strict=True):
        view, (first_route, first_leg, starts) = streets.view(index), offsets[distinct.index(point)]
        x, y, cell, count = view.bins.grid
        legs_end, items = first_leg + len(view.legs), starts + len(view.bins.starts)
        rows.append((x, y, cell, point.z, count, first_route, first_leg, legs_end, starts, items, used))
        odds.append(route_odds(view.routes, streets.layout.rows[index], priors))
        used, most = used + len(view.routes), max(most, len(view.routes))
    return StreetArrays(
        np.array(rows, ROW_VIEW),
        routes,
        legs,
        cells,
        np.concatenate(odds),
        streets.others_buildings(),
        district.walls,
        district.bins,
        float(streets.layout.centre[0]),
        float(streets.layout.centre[1]),
        float(streets.lift),
        float(district.sigma),
        float(priors.indoors),
        belief.log_outdoors,
        streets.bend,
        np.zeros(most, REACHED),
        np.zeros(1, ERRORS),
        np.zeros((_ERRORS + 1, unknowns)),
    )


@functools.lru_cache(maxsize=2)
def _joined(district: District, points: tuple[Viewpoint, ...]) -> tuple[tuple[Records, Records, Ints], list[list[int]]]:
    """The views' arrays end to end, and where each view's part of each starts."""
    views = [view_from(district, point) for point in points]
    kinds = list(zip(*((view.routes, view.legs, np.concatenate(view.bins[1:])) for view in views), strict=True))
    # As bytes, since NumPy copies records field by field.
    routes, legs, cells = (
        np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype) for parts in kinds
    )
    sizes = np.array([list(map(len, parts)) for parts in kinds])
    return (routes, legs, cells), (sizes.cumsum(axis=1) - sizes).T.tolist()

"""The district of a map that lies round an event's sensors, in the event's metres."""

import functools
from typing import Any

import numpy as np

from nlosloc.formats.geo.geodesy import to_grid, to_lon_lat, to_metres, unproject
from nlosloc.formats.maps.outlines import DEGREES, Map
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.geometry import Floats, Ints, Records, length
from nlosloc.models.maps.district import BUILDING, TURN_ARM_M, WALL, District, reach_for
from nlosloc.models.observations import Event, Frame

_TILES = 4
"""To a reach. Events whose sensors stand in the same tiles share a district."""
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def district_of(city: Map, event: Event) -> District:
    reach = reach_for(event, city.sigma)
    tiles = np.unique(np.floor(event.places * _TILES / reach), axis=0)
    return _cut(city, event.frame, reach, tuple(map(tuple, tiles.tolist())))


@functools.lru_cache(maxsize=16)
def _cut(city: Map, frame: Frame | None, reach: float, tiles: tuple[tuple[float, ...], ...]) -> District:
    source = (city.digest, city.crs, frame)

    def without(problem: str) -> District:
        return District(source, city.sigma, reach, np.empty(0, BUILDING), np.empty(0, WALL), (), problem)

    if frame is None and city.crs == DEGREES:
        return without("It is in degrees, and the table in metres of its own. Give lat and lon, or --crs.")
    if frame and not (frame.crs or city.crs):
        return without("It is in metres with no coordinate system, and the table in degrees. Save it in WGS 84.")
    middles = (np.array(tiles) + 0.5) * reach / _TILES
    corners = _to_map(city, frame, (middles[:, None] + _CORNERS * reach * (1 + 1 / _TILES)).reshape(-1, 2))
    lows, highs = (extreme(corners.reshape(-1, 4, 2), axis=1) for extreme in (np.min, np.max))
    if city.crs == DEGREES:
        across_date_line = highs[:, 0] - lows[:, 0] > 180
        lows[across_date_line, 0], highs[across_date_line, 0] = -1e6, 1e6
    # The whole map is searched once, and each tile only among what that leaves.
    numbers = _touching(city.boxes, lows.min(axis=0), highs.max(axis=0))
    boxes = city.boxes[numbers]
    numbers = numbers[np.unique(np.concatenate([_within(boxes, *tile) for tile in zip(lows, highs, strict=True)]))]
    if not len(numbers):
        return without(
            f"{_how_far(city, frame, middles[0])} Check its place, its projection and the order of its axes."
        )
    buildings, walls = _walls(city, frame, numbers)
    return District(source, city.sigma, reach, buildings, walls, tuple(city.names[k] for k in buildings["number"]))


def _touching(boxes: Floats, low: Floats, high: Floats) -> Ints:
    own = np.flatnonzero((boxes[:, 0] <= high[0]) & (boxes[:, 2] >= low[0]))
    return np.compress((boxes[own, 1] <= high[1]) & (boxes[own, 3] >= low[1]), own)


def _within(boxes: Floats, low: Floats, high: Floats) -> Ints:
    """Those that touch the ellipse in this box. Its corners are out of reach."""
    middle = (low + high) / 2
    gaps = np.maximum(boxes[:, :2] - middle, middle - boxes[:, 2:]).clip(min=0)
    return np.flatnonzero(length(gaps / (high - middle)) <= 1)


def _how_far(city: Map, frame: Frame | None, place: Floats) -> str:
    nearest = city.boxes[length(city.boxes[:, :2] - _to_map(city, frame, place[None])).argmin(), :2]
    try:
        distance = length(_from_map(city, frame, nearest[None]) - place)[0]
    except UnusableEvent:
        return "It lies outside the table's projection."
    return f"Its nearest building is about {float(f'{distance / 1000:.2g}'):,g} km from the sensors."


def _to_map(city: Map, frame: Frame | None, points: Floats) -> Floats:
    if frame is None:
        return points
    return to_grid(None if city.crs == DEGREES else city.crs or frame.crs, to_lon_lat(frame, points))


def _from_map(city: Map, frame: Frame | None, points: Floats) -> Floats:
    if frame is None or city.crs in (None, frame.crs):
        return to_metres(frame, points) if frame else points
    return to_metres(frame, unproject(None if city.crs == DEGREES else city.crs, points), degrees=True)


def _walls(city: Map, frame: Frame | None, numbers: Ints) -> tuple[Records, Records]:
    counts = np.diff(city.starts)[numbers]
    owner = np.repeat(np.arange(len(numbers)), counts)
    index = np.arange(len(owner)) + (city.starts[numbers] - (counts.cumsum() - counts))[owner]
    points = _from_map(city, frame, city.points[index])
    spans = np.diff(points, axis=0, append=points[-1:])
    kept = ~city.last[index] & (length(spans) > 1e-6)
    starts, spans, owner = points[kept], spans[kept], owner[kept]

    def summed(values: Floats) -> Floats:
        return np.asarray(np.bincount(owner, values, len(numbers)), np.float64)

    sizes = length(spans)
    middles = np.column_stack([summed(sizes * axis) for axis in (starts + spans / 2).T])
    middles /= summed(sizes)[:, None].clip(min=1e-9)
    x, y = (starts - middles[owner]).T
    clockwise, solid = summed(x * spans[:, 1] - y * spans[:, 0])[owner] < 0, city.solid[numbers][owner]
    # Outlines run anticlockwise, so that their walls face outwards. A line runs both ways.
    forward, back = np.flatnonzero(~(solid & clockwise)), np.flatnonzero(~solid | clockwise)[::-1]
    ends = np.vstack([np.hstack([starts, spans])[forward], np.hstack([starts + spans, -spans])[back]])
    owner = np.concatenate([owner[forward], owner[back]])
    order = np.argsort(owner, kind="stable")
    ends, owner, doubts = ends[order], owner[order], (city.sigma, city.sigma / TURN_ARM_M)
    walls = _records(WALL, *ends.T, city.heights[numbers][owner], *doubts, numbers[owner], 0)
    present, firsts = np.unique(owner, return_index=True)
    numbers, lasts = numbers[present], [*firsts[1:], len(walls)]
    columns = *middles[present].T, city.heights[numbers], *doubts, numbers, firsts, lasts, 0, city.solid[numbers]
    return _records(BUILDING, *columns), walls


def _records(kind: np.dtype[Any], *columns: Any) -> Records:
    records = np.zeros(len(columns[0]), kind)
    for name, values in zip(kind.names or (), columns, strict=True):
        records[name] = values
    return records

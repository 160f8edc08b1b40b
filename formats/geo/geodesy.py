"""Between places on the Earth and an event's plane.

The local plane is the azimuthal equidistant projection of WGS 84 about the sensors' centre. It has no trouble at the
poles or the date line. pyproj is imported on use, since a file in plain metres does not need it.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nlosloc.models.area import Area, DateLineArea
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.fix import Located
from nlosloc.models.geometry import Floats, Point, direction, length, unit, wrap
from nlosloc.models.observations import Frame, Observation
from nlosloc.models.readings import KINDS
from nlosloc.models.reasons import reason, with_reasons

if TYPE_CHECKING:
    from pyproj import Geod, Transformer


WIDEST_NETWORK_M = 2000e3
FARTHEST_AREA_M = 3000e3
"""From the sensors' centre."""
REGIONAL_M = 100e3
"""From the centre. Out to here the plane stretches no distance by more than 4 parts in 100,000, and a grid serves."""
_STRAY_SENSOR, _FEW = 50.0, 4
"""A sensor past `REGIONAL_M` is astray if it is this many times as far as most of the others are from each other. Of so
few rows it is kept: a small network may well have one far station, and needs it."""
_TRUE_SCALE, _TRUE_SHAPE = 5e-3, 1e-3
_DIRECTIONS = [name for kind in KINDS for name in kind.directions]
_STEP_M = 10.0


class StraySensor(UnusableEvent):
    def __init__(self, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.index = index


@functools.cache
def _ellipsoid() -> "Geod":
    from pyproj import Geod

    return Geod(ellps="WGS84")


@functools.lru_cache(maxsize=16)
def projection(crs: str) -> "Transformer":
    """From a projected system's easting and northing to longitude and latitude."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    try:
        system = CRS.from_user_input(crs)
        if system.is_projected:
            return Transformer.from_crs(system.to_2d(), "EPSG:4326", always_xy=True)
    except ProjError:
        raise InputError(f"--crs {crs} is not a known system. Give a code like EPSG:32633 (UTM 33 north).") from None
    raise InputError(f"--crs {crs} is not projected. For degrees, name the columns lat and lon, and leave --crs out.")


def in_grid_units(metres: float, crs: str | None) -> float:
    """A heading's unit of so many metres, in the grid's own. `x_m` is always the grid's own, and so is either foot."""
    if metres == 1 or not crs:
        return metres
    source = projection(crs).source_crs
    ratio = metres / (source.axis_info[0].unit_conversion_factor if source else 1.0)
    return 1.0 if math.isclose(ratio, 1, rel_tol=1e-4) else ratio


def unproject(crs: str | None, points: ArrayLike) -> Floats:
    """(n, 2) longitudes and latitudes of points in `crs`. Without one, they are those already."""
    lon_lat = np.asarray(points, dtype=np.float64).reshape(-1, 2)
    if crs:
        x, y = lon_lat.T.tolist()
        lon_lat = np.array(projection(crs).transform(x, y)).T
    if not (np.isfinite(lon_lat).all() and (np.abs(lon_lat[:, 1]) <= 90).all()):
        raise UnusableEvent(f"A position lies outside {crs or 'the Earth'}. Check the coordinates and their order.")
    return lon_lat


def _project(frame: Frame, lon_lat: Floats) -> tuple[Floats, Floats]:
    """Each point on the local plane, and how far anticlockwise its own east is turned there."""
    ends = np.empty((4, len(lon_lat)))
    ends[0], ends[1], ends[2:] = frame.lon, frame.lat, lon_lat.T
    # pyproj takes an array of one for a number.
    leaving, back, distance = _ellipsoid().inv(*(ends.tolist() if len(lon_lat) == 1 else ends))
    leaving, back = np.radians(leaving), np.radians(back)
    points = (np.array([np.sin(leaving), np.cos(leaving)]) * distance).T.copy()
    return points, wrap(back + math.pi - leaving)


def to_lon_lat(frame: Frame, points: ArrayLike) -> Floats:
    """(n, 2) longitudes and latitudes of (n, 2) points in an event's metres."""
    if frame.on_grid:
        return unproject(frame.crs, points)
    flat = np.asarray(points, dtype=np.float64).reshape(-1, 2)
    azimuths, count = np.degrees(np.arctan2(flat[:, 0], flat[:, 1])).tolist(), len(flat)
    lon, lat, _ = _ellipsoid().fwd([frame.lon] * count, [frame.lat] * count, azimuths, length(flat).tolist())
    return np.column_stack([lon, lat])


def to_metres(frame: Frame, points: ArrayLike, degrees: bool = False) -> Floats:
    """(n, 2) points in an event's metres, from the file's own coordinates; or with `degrees`, from (lon, lat)."""
    if not frame.on_grid:
        return _project(frame, unproject(None if degrees else frame.crs, points))[0]
    flat = np.asarray(points, dtype=np.float64).reshape(-1, 2)
    return to_grid(frame.crs, flat) if degrees else flat


def in_table(frame: Frame, points: Floats) -> Floats:
    """The reverse: (n, 2) points in the file's own coordinates."""
    return points if frame.on_grid else to_grid(frame.crs, to_lon_lat(frame, points))


def to_grid(crs: str | None, lon_lat: Floats) -> Floats:
    """The reverse of `unproject`."""
    lon, lat = lon_lat.T.tolist()
    return np.column_stack(projection(crs).transform(lon, lat, direction="INVERSE")) if crs else lon_lat


def frame_around(points: Iterable[Point], crs: str | None = None) -> Frame:
    """The frame for sensors at these (lon, lat), or these coordinates of `crs`, in whatever order they come."""
    return _frame_around(tuple(sorted(set(points))), crs)


# Most sensors stand still from one event to the next.
@functools.lru_cache(maxsize=256)
def _frame_around(points: tuple[Point, ...], crs: str | None) -> Frame:
    lon_lat = unproject(crs, points)
    lon, lat = np.radians(lon_lat).T
    x, y, z = (math.fsum(part) for part in (np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)))
    centre = (round(math.degrees(angle), 7) for angle in (math.atan2(z, math.hypot(x, y)), math.atan2(y, x)))
    frame = Frame(next(centre), next(centre), crs)
    if crs is None or length(_project(frame, lon_lat)[0]).max() > REGIONAL_M:
        return frame
    axes = _grid_axes(frame)
    longest, shortest = np.linalg.svd(axes, compute_uv=False)
    true = abs(longest - 1) < _TRUE_SCALE and longest - shortest < _TRUE_SHAPE and np.linalg.det(axes) > 0
    return replace(frame, on_grid=True, scale=1 / math.sqrt(np.linalg.det(axes))) if true else frame


@functools.lru_cache(maxsize=256)
def _grid_axes(frame: Frame) -> Floats:
    """The metres east and north that one unit along the grid's x (first row) and y covers, at the origin."""
    centre = to_grid(frame.crs, np.array([[frame.lon, frame.lat]]))
    steps = _STEP_M * np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])
    ends = _project(frame, unproject(frame.crs, centre + steps))[0]
    return np.asarray((ends[:2] - ends[2:]) / (2 * _STEP_M))


def place(rows: Sequence[Observation], frame: Frame, compass: bool) -> list[Observation]:
    """Rows in the file's own coordinates, moved into the frame.

    An angle is taken from true north or east at its own sensor. In a projected file only `compass` angles are, and
    the others are from the grid's x. Walls are shared between sensors, so theirs are from x at the origin.
    """
    local, turns, grid_turn, far = _places(frame, tuple((row.x, row.y) for row in rows))
    if far:
        _check_reach(rows, np.array(local))
    placed = []
    for row, (x, y), turn in zip(rows, local, turns, strict=True):
        aoa = _turned(row.aoa, grid_turn if frame.crs and not compass else turn)
        axis = _turned(row.array_axis, grid_turn if frame.crs else turn)
        walls = row.walls.turned(grid_turn) if grid_turn else row.walls
        moved = replace(row, x=x, y=y, aoa=aoa, array_axis=axis, walls=walls)
        directions = {name: _turned(row.get(name), grid_turn if frame.crs else turn) for name in _DIRECTIONS}
        placed.append(moved.having(directions) if row.others else moved)
    return placed


@functools.lru_cache(maxsize=256)
def _places(frame: Frame, own: tuple[Point, ...]) -> tuple[Sequence[Point], list[float], float, bool]:
    """The points in the frame, each one's turn, the grid's turn, and whether any is far from the origin."""
    local, turns = _project(frame, unproject(frame.crs, own))
    grid_turn = float(direction(_grid_axes(frame)[0])) if frame.crs else 0.0
    if frame.on_grid:
        return own, (turns - grid_turn).tolist(), 0.0, False
    return local.tolist(), turns.tolist(), grid_turn, bool(length(local).max() > REGIONAL_M)


def carried(points: Floats, source: Frame | None, target: Frame | None) -> Floats:
    """(n, 2) points in one event's metres, from another's of the same table."""
    if source is None or target is None or source == target or (source.on_grid and target.on_grid):
        return points
    return to_metres(target, to_lon_lat(source, points), degrees=True)


def carried_rows(rows: Sequence[Observation], source: Frame | None, target: Frame | None) -> list[Observation]:
    """The same for rows, whose directions turn with the frame."""
    points = np.array([(row.x, row.y) for row in rows]).reshape(-1, 2)
    if (moved := carried(points, source, target)) is points:
        return list(rows)
    turns = direction(carried(points + np.array([1.0, 0.0]), source, target) - moved).tolist()
    return [
        replace(row, x=x, y=y).having(
            {name: _turned(row.get(name), turn) for name in ("aoa", "array_axis", *_DIRECTIONS)}
        )
        for row, (x, y), turn in zip(rows, moved.round(4).tolist(), turns, strict=True)
    ]


def _turned(angle: float | None, turn: float) -> float | None:
    return None if angle is None else wrap(angle + turn)


def _check_reach(rows: Sequence[Observation], local: Floats) -> None:
    places = np.unique(local, axis=0)
    middle = np.median(places, axis=0)
    apart, width = length(local - middle), np.ptp(places @ unit(np.linspace(0, math.pi, 180)).T, axis=0).max()
    stray = len(places) != 2 and apart.max() >= _STRAY_SENSOR * np.quantile(length(places - middle), 0.5)
    far = int(apart.argmax())
    distance = (
        f"{rows[far].where}: Sensor {rows[far].sensor!r} is {max(apart.max(), length(local).max()) / 1e3:,.0f} km"
    )
    if stray and (width > WIDEST_NETWORK_M or len(rows) > _FEW):
        cure = "Check its position for a lost sign or swapped coordinates."
        raise StraySensor(f"{distance} from the others, which are near each other. {cure}", far)
    if width > 1.01 * WIDEST_NETWORK_M:
        raise UnusableEvent(
            f"{distance} from the others, and the limit is {WIDEST_NETWORK_M / 1e3:,.0f} km across. Keep the sensors "
            "that are nearest to the emitter."
        )


def local_area(frame: Frame | None, area: Area | None) -> Area | None:
    """The smallest rectangle in an event's metres that holds an area given in the file's own coordinates."""
    in_degrees = frame is not None and frame.crs is None
    if isinstance(area, DateLineArea) and not in_degrees:
        raise InputError("The area's XMIN is above its XMAX. Give XMIN,YMIN,XMAX,YMAX.")
    if frame is None or area is None or frame.on_grid:
        return area
    order = "WEST,SOUTH,EAST,NORTH in degrees, longitude first" if in_degrees else f"it in {frame.crs}"
    if in_degrees and (max(-area.y_min, area.y_max) > 90 or max(-area.x_min, area.x_max) > 360):
        raise InputError(f"The file has lat and lon, but the area does not. Give {order}.")
    corners = area.corners
    outline = to_metres(frame, np.linspace(corners, np.roll(corners, 1, axis=0), 17))
    if (reach := length(outline).max()) > FARTHEST_AREA_M:
        raise UnusableEvent(
            f"The area reaches {reach / 1e3:,.0f} km from the sensors, and the limit is "
            f"{FARTHEST_AREA_M / 1e3:,.0f} km. Give {order}."
        )
    return Area(*outline.min(axis=0).tolist(), *outline.max(axis=0).tolist())


def local_start(frame: Frame | None, start: Point | None) -> Point | None:
    """In an event's metres, a start given in the file's own coordinates."""
    if frame is None or start is None or frame.on_grid:
        return start
    if frame.crs is None and (abs(start[0]) > 360 or abs(start[1]) > 90):
        raise InputError("The file has lat and lon, but the start does not. Give LON,LAT in degrees.")
    x, y = to_metres(frame, [start])[0].tolist()
    return x, y


def on_earth(fix: Located, frame: Frame | None) -> Located:
    """The fix with its frame, and its latitude and longitude."""
    if frame is None or fix.x_m is None or fix.y_m is None:
        return replace(fix, frame=frame)
    (lon, lat), *modes = to_lon_lat(frame, [(fix.x_m, fix.y_m), *((m.x_m, m.y_m) for m in fix.modes[:3])]).tolist()
    if fix.status == "ambiguous" and modes:
        places = " or ".join(f"({mode[1]:.6f}, {mode[0]:.6f})" for mode in modes)
        fix = with_reasons(fix, reason("several-places.on-earth", places=places))
    return replace(fix, lat=lat, lon=lon, frame=frame)

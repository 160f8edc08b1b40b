"""From shapes as a file has them to a `Map` of sound outlines."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from nlosloc.formats.maps.tags import Described
from nlosloc.models.errors import InputError, listed, warn
from nlosloc.models.geometry import Floats, Ints, length

MOST_FEATURES, LARGEST_FILE = 500_000, 400 * 2**20
DEGREES = "EPSG:4326"
_METRES_IN_DEGREE = 111e3
_SHORTEST_USUAL_WALL = 0.05
"""Walls that are mostly shorter than this are in degrees."""
_STRAIGHT = 0.1
"""A wall that bends by less than this share of the map's error is one wall."""
_CUT = "Cut out the streets round the sensors: docs/how-to/maps.md shows how."
_POLYGON, _LINES = shapely.GeometryType.POLYGON, (shapely.GeometryType.LINESTRING, shapely.GeometryType.LINEARRING)


class Shapes(NamedTuple):
    """What a reader found."""

    geometries: NDArray[Any]
    owners: Ints
    """For each geometry, its place in `features`."""
    features: Sequence[tuple[int, Described]]
    """Each with its number in the file, from 1."""
    unreadable: list[int]
    """The numbers of those that have a ring or a line which cannot be read."""
    crs: str | None


@dataclass(frozen=True, eq=False)
class Map:
    """Building outlines, from `nlosloc.read_map`. Each polygon and each line is a building."""

    name: str
    sigma: float
    crs: str | None
    """None for the table's own coordinates."""
    points: Floats = field(repr=False)
    """(points, 2). Rings are closed, and holes run the other way."""
    last: NDArray[np.bool_] = field(repr=False)
    """Whether each point ends its ring or line."""
    starts: Ints = field(repr=False)
    """Building k has points[starts[k]:starts[k + 1]]."""
    boxes: Floats = field(repr=False)
    heights: Floats = field(repr=False)
    solid: NDArray[np.bool_] = field(repr=False)
    names: list[str] = field(repr=False)
    digest: str = field(repr=False)
    checksum: str = field(default="", repr=False)
    """Of the outlines as they were read, whatever the sigma."""

    def __len__(self) -> int:
        return len(self.names)


def check_limits(name: str, size: int = 0, features: int = 0) -> None:
    if size > LARGEST_FILE:
        raise InputError(f"{name} is over the limit of {LARGEST_FILE // 2**20} MiB for a map. {_CUT}")
    if features > MOST_FEATURES:
        raise InputError(f"{name} has {features:,} features, and the limit for a map is {MOST_FEATURES:,}. {_CUT}")


def assemble(shapes: Shapes, name: str, sigma: float) -> Map:
    parts, owners = _single(shapes.geometries, shapes.owners)
    kinds = shapely.get_type_id(parts)
    called_building = np.array([described.building for _, described in shapes.features], np.bool_)[owners]
    outline = np.isin(kinds, _LINES) & called_building & shapely.is_closed(parts) & (shapely.get_num_points(parts) > 3)
    points, index = shapely.get_coordinates(parts[outline], return_index=True)
    parts[outline] = shapely.polygons(shapely.linearrings(points, indices=index)) if outline.any() else []
    numbers = np.array([number for number, _ in shapes.features], np.int64)
    parts, owners = _repaired(parts, owners, numbers, shapes.unreadable, name)
    if not len(parts):
        raise InputError(f"{name} has no buildings. Give polygons for buildings, or lines for walls.")

    crs = _system(parts, shapes.crs)
    checksum = hashlib.sha256(np.sort(shapely.bounds(parts), axis=0).tobytes()).hexdigest()[:16]
    unit = _METRES_IN_DEGREE if crs == DEGREES else 1.0
    # A ring's first point is never dropped, and the normal form starts it at a corner.
    parts = shapely.simplify(shapely.normalize(parts), _STRAIGHT * sigma / unit)
    solid = shapely.get_type_id(parts) == _POLYGON
    rings, of_solid = shapely.get_rings(parts[solid], return_index=True)
    buildings = np.concatenate([np.flatnonzero(solid)[of_solid], np.flatnonzero(~solid)])
    order = np.argsort(buildings, kind="stable")
    points, ring = shapely.get_coordinates(np.concatenate([rings, parts[~solid]])[order], return_index=True)
    starts = np.searchsorted(buildings[order][ring], np.arange(len(parts) + 1))
    features = [shapes.features[owner] for owner in owners.tolist()]
    heights = np.array([described.height for _, described in features])
    names = [described.name or f"building {number}" for number, described in features]
    digest = hashlib.sha256(points.tobytes() + starts.tobytes() + heights.tobytes() + solid.tobytes()).hexdigest()
    last = np.diff(ring, append=-1) != 0
    return Map(name, sigma, crs, points, last, starts, shapely.bounds(parts), heights, solid, names, digest, checksum)


def _single(geometries: NDArray[Any], owners: Ints) -> tuple[NDArray[Any], Ints]:
    """Polygons and lines, out of any collections."""
    while (shapely.get_type_id(geometries) > _POLYGON).any():
        geometries, index = shapely.get_parts(geometries, return_index=True)
        owners = owners[index]
    kept = np.isin(shapely.get_type_id(geometries), (_POLYGON, *_LINES)) & ~shapely.is_empty(geometries)
    return geometries[kept], owners[kept]


def _repaired(
    parts: NDArray[Any], owners: Ints, numbers: Ints, unreadable: list[int], name: str
) -> tuple[NDArray[Any], Ints]:
    """A ring that crosses itself becomes the polygons that it encloses."""
    points, index = shapely.get_coordinates(parts, return_index=True)
    finite = np.bincount(index, ~(np.abs(points) < 1e9).all(axis=1), len(parts)) == 0
    valid = finite.copy()
    valid[finite] = shapely.is_valid(parts[finite])
    mended, of_mended = _single(shapely.make_valid(parts[finite & ~valid]), owners[finite & ~valid])
    kept = shapely.get_type_id(mended) == _POLYGON
    repaired = set(numbers[of_mended[kept]].tolist())
    skipped = {*unreadable, *numbers[owners[~valid]].tolist()} - repaired
    for found, what in ((repaired, "crossed itself, and was repaired"), (skipped, "is no shape, and was skipped")):
        if found:
            warn(f"{name}: in feature{'s' * (len(found) > 1)} {listed(sorted(found))}, an outline {what}.")
    return np.concatenate([parts[valid], mended[kept]]), np.concatenate([owners[valid], of_mended[kept]])


def _system(parts: NDArray[Any], declared: str | None) -> str | None:
    """Degrees are known by their size, since programs label local metres as WGS 84 for want of anything else."""
    if declared:
        from pyproj import CRS
        from pyproj.exceptions import CRSError

        try:
            if CRS.from_user_input(declared).is_projected:
                return declared
        except CRSError:
            warn(f"The map's coordinate system, {declared[:60]}, is not known. It is taken to be the table's.")
    west, south, east, north = shapely.total_bounds(parts)
    points, index = shapely.get_coordinates(parts[:: math.ceil(len(parts) / 1000)], return_index=True)
    usual_wall = np.median(length(np.diff(points, axis=0))[np.diff(index) == 0])
    on_earth = max(-west, east) <= 360 and max(-south, north) <= 90
    return DEGREES if on_earth and usual_wall < _SHORTEST_USUAL_WALL else None

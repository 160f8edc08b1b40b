"""GeoJSON: a collection, one feature or geometry, or one feature to a line."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from nlosloc.formats.maps.outlines import Shapes, check_limits
from nlosloc.formats.maps.tags import Described, among_others, describe
from nlosloc.formats.tables.forms import objects
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats

_KINDS = ("LineString", "LinearRing", "MultiLineString", "Polygon", "MultiPolygon")


class _Feature(NamedTuple):
    """What is kept of a feature, so that a city never stands in memory as Python's lists."""

    described: Described | None
    polygons: list[list[Floats]]
    lines: list[Floats]
    whole: bool
    """Nothing had to be left out."""


def parse(text: str, name: str) -> Shapes:
    check_limits(name, features=text.count('"coordinates"'))
    decoder = json.JSONDecoder(object_hook=lambda item: _feature(item) if item.get("type") == "Feature" else item)
    try:
        documents = list(objects.documents(text, decoder))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not GeoJSON ({error}). Export it again, or check that it is whole.") from None
    return shapes_of(documents, name)


def shapes_of(documents: list[Any], name: str) -> Shapes:
    found = [feature for document in documents for feature in _features(document, name)]
    check_limits(name, features=len(found))
    counted = zip(found, among_others([each.described for each in found]), strict=True)
    numbered = [(number, each, described) for number, (each, described) in enumerate(counted, start=1) if described]
    polygons = [(k, polygon) for k, (_, each, _) in enumerate(numbered) for polygon in each.polygons]
    lines = [(k, line) for k, (_, each, _) in enumerate(numbered) for line in each.lines]
    rings = _built(shapely.linearrings, [ring for _, polygon in polygons for ring in polygon])
    geometries = _built(shapely.linestrings, [line for _, line in lines])
    if polygons:
        index = np.repeat(np.arange(len(polygons)), [len(polygon) for _, polygon in polygons])
        geometries = np.concatenate([shapely.polygons(rings, indices=index), geometries])
    return Shapes(
        geometries,
        np.array([k for k, _ in (*polygons, *lines)], np.int64),
        [(number, described) for number, _, described in numbered],
        [number for number, each, _ in numbered if not each.whole],
        _declared(documents),
    )


def _built(maker: Any, parts: list[Floats]) -> Any:
    index = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return maker(np.concatenate(parts), indices=index) if parts else np.empty(0, object)


def _declared(documents: list[Any]) -> str | None:
    """The `crs` member, which QGIS and GDAL still write for a projection."""
    try:
        return str(documents[0]["crs"]["properties"]["name"])
    except (LookupError, TypeError):
        return None


def _features(document: Any, name: str) -> Iterator[_Feature]:
    if isinstance(document, Mapping) and "elements" in document:
        raise InputError(f"{name} is Overpass's own JSON. Export it as GeoJSON, or as raw OSM XML in a .osm file.")
    items = document.get("features", [document]) if isinstance(document, Mapping) else document
    for item in items if type(items) in (list, tuple) else [items]:
        if isinstance(item, _Feature):
            yield item
        elif isinstance(item, Mapping) and (item.keys() & {"geometry", "coordinates", "geometries"}):
            yield _feature(item if "geometry" in item else {"geometry": item})
        else:
            raise InputError(f"{name} is not GeoJSON: it holds {str(item)[:40]!r}. Give a FeatureCollection.")


def _feature(item: Mapping[str, Any]) -> _Feature:
    properties = item.get("properties")
    described = describe({"id": item.get("id"), **(properties if isinstance(properties, Mapping) else {})})
    polygons: list[list[Floats]] = []
    lines: list[Floats] = []
    whole, geometries = True, [item.get("geometry")] if described else []
    for geometry in geometries:
        if not isinstance(geometry, Mapping):
            continue
        kind, members, coordinates = str(geometry.get("type")), geometry.get("geometries"), geometry.get("coordinates")
        geometries += members if isinstance(members, list | tuple) else []
        if kind not in _KINDS:
            continue
        for part in _listed(coordinates) if kind.startswith("Multi") else [coordinates]:
            solid = kind.endswith("Polygon")
            rings = [_points(ring, 3) for ring in _listed(part)] if solid else [_points(part, 2)]
            sound = [ring for ring in rings if ring is not None] if rings[0] is not None else []
            whole &= len(sound) == len(rings)
            polygons += [sound] if solid and sound else []
            lines += [] if solid else sound
    return _Feature(described, polygons, lines, whole)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) and value else [None]


def _points(value: Any, least: int) -> Floats | None:
    try:
        points = np.array([point[:2] for point in value], np.float64)
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None
    return points if points.shape[1:] == (2,) and len(points) >= least and np.isfinite(points).all() else None

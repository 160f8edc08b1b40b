"""Fixes as an RFC 7946 feature collection. Properties are flat, so that a GIS shows them as columns."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from nlosloc.formats.geo.date_line import Ring, cut_line, cut_polygon
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.formats.writers.fixes import rms_m, when_known
from nlosloc.models.errors import InputError
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event, Frame

Json = dict[str, Any]
_OPENING = '{"type": "FeatureCollection", "features": [\n'
_DECIMALS = 10
"""A hundredth of a millimetre: rounding more would make the edges of small regions cross."""


def write_geojson(located: Iterable[tuple[Event, Estimate]], stream: TextIO) -> None:
    count, drawn = 0, set[int]()
    for event, fix in located:
        if fix.frame is None and (count == 0 or fix.x_m is not None):
            raise InputError(
                "GeoJSON needs positions on the Earth. Give the sensors' lat and lon, or name the projection of "
                "x_m and y_m with --crs. For plain metres, use --plot or --format csv."
            )
        own = {"event": fix.event, "status": fix.status}
        features = [(kind, geometry, own | properties) for kind, geometry, properties in _features(event, fix)]
        for kind, geometry, properties in (*_buildings(event, fix, drawn), *features):
            feature = {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}}
            stream.write((",\n" if count else _OPENING) + json.dumps(feature, allow_nan=False))
            count += 1
    stream.write("\n]}\n" if count else _OPENING + "]}\n")
    stream.flush()


def _features(event: Event, fix: Estimate) -> Iterator[tuple[str, Json | None, Json]]:
    frame, position = fix.frame, None if fix.x_m is None or fix.y_m is None else (fix.x_m, fix.y_m)
    about = {"method": fix.method, "message": fix.message, "rms_m": rms_m(fix)}
    about |= {"cep50_m": fix.cep50_m, "cep90_m": fix.cep90_m, **when_known(fix)}
    yield "fix", _point(frame, position) if frame and position else None, about
    if frame is None:
        return
    if fix.region and (outline := _polygons(frame, fix.region.polygons)):
        yield "region", outline, {"level": fix.region.level, "area_m2": fix.region.area_m2}
    for mode in fix.modes if len(fix.modes) > 1 else ():
        yield "mode", _point(frame, (mode.x_m, mode.y_m)), {"probability": mode.probability}
    shown = set()
    for row, path in itertools.zip_longest(event.measurements, fix.paths_of(event)):
        odds = {"p_direct": path.p_direct, "p_bounce": path.p_bounce, "p_stray": path.p_stray} if path else {}
        if row.station not in shown:
            shown.add(row.station)
            yield "sensor", _point(frame, (row.x, row.y)), {"sensor": row.sensor, **odds}
        if path is None or position is None:
            continue
        if path.via_m:
            about = {"path": "mapped", "probability": path.p_mapped, "buildings": ", ".join(path.buildings)}
            yield "path", _line(frame, [position, *path.via_m, (row.x, row.y)]), {"sensor": row.sensor, **about}
        elif path.likeliest == "direct":
            line = _line(frame, [position, (row.x, row.y)])
            yield "path", line, {"sensor": row.sensor, "path": "los", "probability": path.p_direct}
        elif path.likeliest == "one bounce" and path.reflection_m:
            line = _line(frame, [position, path.reflection_m, (row.x, row.y)])
            about = {"path": "bounce", "probability": path.p_bounce, "wall_deg": path.wall_deg}
            yield "path", line, {"sensor": row.sensor, **about}


def _buildings(event: Event, fix: Estimate, drawn: set[int]) -> Iterator[tuple[str, Json | None, Json]]:
    """Those about this fix's paths whose numbers are not yet among the `drawn`."""
    frame, district = fix.frame, fix.district
    if frame is None or district is None:
        return
    points = [*event.places, *(point for path in fix.paths_of(event) for point in path.via_m)]
    for index in district.about(np.array(points + ([] if fix.x_m is None else [(fix.x_m, fix.y_m)]))):
        building = district.buildings[index]
        if (number := int(building["number"])) not in drawn:
            drawn.add(number)
            outlines, height = district.outlines(index), float(building["height"])
            shape = _polygons(frame, [outlines]) if building["solid"] else _line(frame, outlines[0])
            yield "building", shape, {"name": district.names[index], "height_m": height if height < np.inf else None}


def _positions(frame: Frame, points: ArrayLike) -> Ring:
    return [(lon, lat) for lon, lat in to_lon_lat(frame, points).round(_DECIMALS).tolist()]


def _point(frame: Frame, point: ArrayLike) -> Json:
    return {"type": "Point", "coordinates": _positions(frame, point)[0]}


def _line(frame: Frame, points: ArrayLike) -> Json:
    parts = cut_line(_positions(frame, points))
    if len(parts) == 1:
        return {"type": "LineString", "coordinates": parts[0]}
    return {"type": "MultiLineString", "coordinates": parts}


def _polygons(frame: Frame, outlines: Iterable[Sequence[Floats]]) -> Json | None:
    polygons = []
    for polygon in outlines:
        rings = [_positions(frame, _wound(ring, anticlockwise=index == 0)) for index, ring in enumerate(polygon)]
        if len(set(rings[0])) > 2:
            polygons += cut_polygon([ring for ring in rings if len(set(ring)) > 2])
    return {"type": "MultiPolygon", "coordinates": polygons} if polygons else None


def _wound(ring: Floats, anticlockwise: bool) -> Floats:
    x, y = (ring - ring[0]).T
    return ring if (x[:-1] @ y[1:] > x[1:] @ y[:-1]) == anticlockwise else ring[::-1]

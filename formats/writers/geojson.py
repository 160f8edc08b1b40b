"""Fixes as an RFC 7946 feature collection. Properties are flat, so that a GIS shows them as columns."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from nlosloc.formats.geo.date_line import Ring, cut_line, cut_polygon
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.formats.writers.fixes import flat_values
from nlosloc.models.errors import InputError
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event, Frame

Json = dict[str, Any]
_OPENING = '{"type": "FeatureCollection", "features": [\n'
_LONGEST_TRACK = 10_000
_DECIMALS = 10
"""A hundredth of a millimetre: rounding more would make the edges of small regions cross."""


def write_geojson(located: Iterable[tuple[Event, Estimate]], stream: TextIO) -> None:
    before = _OPENING
    for feature in features(located, "GeoJSON"):
        print(before + json.dumps(feature, allow_nan=False), end="", file=stream, flush=True)
        before = ",\n"
    print("\n]}" if before != _OPENING else _OPENING + "]}", file=stream, flush=True)


def off_the_earth(form: str) -> InputError:
    return InputError(
        f"{form} needs positions on the Earth. Give the sensors' lat and lon, or name the projection of "
        "x_m and y_m with --crs. For plain metres, use --plot or --format csv."
    )


def features(located: Iterable[tuple[Event, Estimate]], form: str) -> Iterator[Json]:
    """Tracks come last, or in pieces as they grow long."""
    drawn, tracks = set[int](), defaultdict[str | None, list[tuple[float, float, float]]](list)
    for number, (event, fix) in enumerate(located):
        if fix.frame is None and (number == 0 or fix.x_m is not None):
            raise off_the_earth(form)
        own = {"event": fix.event, "status": fix.status} | ({"time_utc": fix.time_utc} if fix.time_utc else {})
        yield from itertools.starmap(_feature, _buildings(event, fix, drawn))
        yield from (_feature(kind, geometry, own | about) for kind, geometry, about in _features(event, fix))
        if fix.velocity_m_s and event.time is not None and fix.lon is not None and fix.lat is not None:
            tracks[fix.emitter].append((event.time, round(fix.lon, _DECIMALS), round(fix.lat, _DECIMALS)))
            if len(tracks[fix.emitter]) >= _LONGEST_TRACK:
                yield _track(fix.emitter, tracks[fix.emitter])
                tracks[fix.emitter] = [max(tracks[fix.emitter])]
    yield from (_track(emitter, points) for emitter, points in tracks.items() if len(points) > 1)


def _feature(kind: str, geometry: Json | None, about: Json) -> Json:
    return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **about}}


def _track(emitter: str | None, points: list[tuple[float, float, float]]) -> Json:
    about = {"emitter": emitter, "start_s": min(points)[0], "end_s": max(points)[0]}
    return _feature("track", _through([(lon, lat) for _, lon, lat in sorted(points)]), about)


def _features(event: Event, fix: Estimate) -> Iterator[tuple[str, Json | None, Json]]:
    frame, position = fix.frame, None if fix.x_m is None or fix.y_m is None else (fix.x_m, fix.y_m)
    yield "fix", _point(frame, position) if frame and position else None, flat_values(fix)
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
            about: Json = {"name": district.names[index], "height_m": height if height < np.inf else None}
            if places := int(building["places"]):
                turn = round(float(np.degrees(building["turn"])), 6)
                about |= {"sigma_m": float(building["sigma"]), "sigma_deg": turn, "places": places}
            yield "building", shape, about


def _positions(frame: Frame, points: ArrayLike) -> Ring:
    return [(lon, lat) for lon, lat in to_lon_lat(frame, points).round(_DECIMALS).tolist()]


def _point(frame: Frame, point: ArrayLike) -> Json:
    return {"type": "Point", "coordinates": _positions(frame, point)[0]}


def _line(frame: Frame, points: ArrayLike) -> Json:
    return _through(_positions(frame, points))


def _through(positions: Ring) -> Json:
    parts = cut_line(positions)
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

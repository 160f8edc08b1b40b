"""What the page keeps of each event.

A place is [north, east], in degrees on the Earth and otherwise in metres. An event's shapes are whole steps from its
own place, which keeps 10,000 of them small.
"""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from nlosloc.comparisons.plots.shapes import outline_of, path_lines, size_of, turning_points
from nlosloc.formats.geo.geodesy import in_table, to_lon_lat
from nlosloc.formats.writers.fixes import printable
from nlosloc.models.errors import warn
from nlosloc.models.fix import Estimate, Path
from nlosloc.models.geometry import Floats, Point
from nlosloc.models.maps.district import District
from nlosloc.models.maps.learnt import learnt_wall
from nlosloc.models.observations import Event, Frame

MOST_EVENTS, MOST_SENSORS = 100_000, 20_000
_MOST_NAMED = 16
_SIMPLIFIED = 0.02
"""A region's outline may be off by this share of its width."""
_STRAIGHT_M = 20e3
"""A longer line is drawn in pieces, since a great circle bends on the map."""

Json = dict[str, Any]


class Contents:
    def __init__(self) -> None:
        self.events, self.details = list[str](), list[str]()
        """As JSON. The page reads an event's details only when it draws them."""
        self.sensors, self.buildings = dict[tuple[str, float, float], Json](), dict[int, Json]()
        self.total, self.on_earth, self.dated, self.crs = 0, False, False, ""
        self._meridian = math.nan

    @property
    def digits(self) -> int:
        """Of a step, which is about a millimetre."""
        return 8 if self.on_earth else 3

    def add(self, event: Event, fix: Estimate) -> None:
        self.total += 1
        if len(self.events) == MOST_EVENTS:
            warn(f"The page shows the first {MOST_EVENTS:,} events.")
            return
        texts = {"name": fix.event, "emitter": fix.emitter, "message": fix.message, "dropped": "; ".join(fix.dropped)}
        record: Json = {key: printable(text) for key, text in texts.items() if text}
        record |= {"status": fix.status, "time": event.time, "members": len(fix.members) or None}
        self.dated, details = self.dated or event.dated, {}
        if event.measurements:
            self.on_earth, self.crs = event.frame is not None, (event.frame and event.frame.crs) or ""
            self._add_surroundings(event, fix)
            label, polygons = outline_of(fix)
            record |= {} if fix.x_m is None else self._facts(event, fix) | {"outline": label or None}
            details = self._details(event, fix, polygons)
        for kept, own in ((self.events, record), (self.details, details)):
            kept.append(compact({key: value for key, value in own.items() if value not in (None, [], {})}))

    def _places(self, frame: Frame | None, points: Any) -> Floats:
        if frame is None:
            return np.asarray(points, np.float64).reshape(-1, 2)[:, ::-1].round(self.digits)
        lon, lat = to_lon_lat(frame, points).T
        self._meridian = lon[0] if math.isnan(self._meridian) else self._meridian
        lon = self._meridian + (lon - self._meridian + 180) % 360 - 180  # In one piece across the date line.
        return np.column_stack([lat, lon]).round(self.digits)

    def _facts(self, event: Event, fix: Estimate) -> Json:
        modes, frame = fix.modes if len(fix.modes) > 1 else (), event.frame
        points = np.array([(fix.x_m, fix.y_m), *((mode.x_m, mode.y_m) for mode in modes)])
        grid = in_table(frame, points).round(3).tolist() if frame and frame.crs else [None] * len(points)
        places = [{"at": at, "grid": own} for at, own in zip(self._places(frame, points).tolist(), grid, strict=True)]
        sizes = {"cep50": fix.cep50_m, "cep90": fix.cep90_m, "area": fix.region.area_m2 if fix.region else None}
        sizes |= {"zSigma": fix.z_sigma_m, "speed": fix.velocity_m_s and math.hypot(*fix.velocity_m_s)}
        return {
            **places[0],
            **{key: float(f"{size:.3g}") for key, size in sizes.items() if size is not None and math.isfinite(size)},
            "z": fix.z_m and round(fix.z_m, 3),
            "modes": [own | {"p": round(mode.probability, 4)} for mode, own in zip(modes, places[1:], strict=True)],
        }

    def _details(self, event: Event, fix: Estimate, polygons: Sequence[Sequence[Floats]]) -> Json:
        """An event with no position still has its rays and ranges, which often show why."""
        placed, frame = fix.x_m is not None, event.frame
        centre = np.array((fix.x_m, fix.y_m)) if placed else event.places[0]
        paths = fix.paths_of(event) if placed else []
        lines = _readings(event, paths, centre if placed else None) | (path_lines(event, fix) if placed else {})
        met = {printable(name): at for path in paths for name, at in zip(path.buildings, path.via_m, strict=False)}
        groups = [*lines.values(), *map(_simplified, polygons), [np.array([at]) for at in met.values()]]
        parts = [_in_pieces(part) if frame else part for group in groups for part in group]
        places = self._places(frame, np.vstack([centre, *parts]))  # In one call, since each is slow.
        steps = np.rint((places[1:] - places[0]) * 10**self.digits).astype(np.int64).ravel().tolist()
        ends = np.cumsum([0, *(part.size for part in parts)]).tolist()
        runs = map(steps.__getitem__, map(slice, ends, ends[1:]))
        coded = [[next(runs) for _ in group] for group in groups]
        return {
            "origin": None if placed else places[0].tolist(),
            "lines": dict(zip(lines, coded, strict=False)),
            "paths": _by_way(paths),
            "region": coded[len(lines) : -1],
            "met": list(zip(met, coded[-1], strict=True)),
        }

    def _add_surroundings(self, event: Event, fix: Estimate) -> None:
        for row, at in zip(event.measurements, self._places(event.frame, event.places).tolist(), strict=True):
            if len(self.sensors) < MOST_SENSORS:
                station = row.sensor, round(at[0], self.digits - 2), round(at[1], self.digits - 2)
                self.sensors.setdefault(station, {"name": printable(row.sensor), "at": at})
        if district := fix.district:
            points: list[Any] = [*event.places, *(point for path in fix.paths_of(event) for point in path.via_m)]
            for index in district.about(np.array(points + ([] if fix.x_m is None else [(fix.x_m, fix.y_m)]))):
                if (number := int(district.buildings["number"][index])) not in self.buildings:
                    self.buildings[number] = self._building(event.frame, district, index)

    def _building(self, frame: Frame | None, district: District, index: int) -> Json:
        rings = [self._places(frame, ring).tolist() for ring in district.outlines(index)]
        own = {"name": printable(district.names[index]), "rings": rings}
        if wall := learnt_wall(district, index):
            doubt = {"sigma": wall.sigma_m, "sigmaDeg": wall.sigma_deg, "places": wall.places}
            return own | doubt | {"kind": "learnt wall", "band": self._places(frame, wall.band).tolist()}
        return own | {"kind": "building" if district.buildings["solid"][index] else "mapped wall"}


def compact(value: object) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _by_way(paths: Sequence[Path]) -> list[tuple[str, str]]:
    """Each way that the signal came, and the sensors that it reached so."""
    ways = defaultdict[str, Counter[str]](Counter)
    for path in paths:
        ways[f"off {', then '.join(path.buildings)}" if path.buildings else path.likeliest or "not used"][
            path.sensor
        ] += 1
    found = []
    for way, own in ways.items():
        names = ", ".join(name + f" ({rows} rows)" * (rows > 1) for name, rows in own.items())
        found.append((printable(way), printable(names) if len(own) <= _MOST_NAMED else f"{len(own):,} sensors"))
    return found


def _readings(event: Event, paths: Sequence[Path], position: Floats | None) -> dict[str, list[Floats]]:
    """A ray runs a little past where its path last turned, or past the fix, so that one sees by how much it misses."""
    rays, rings, size = [], [], size_of(event)
    for k, row in enumerate(event.measurements):
        if row.aoa is not None:
            turns: Sequence[Point] = turning_points(paths[k]) if paths else []
            end = turns[-1] if turns else position
            reach = max(size, 100.0) if end is None else 1.15 * math.dist(end, (row.x, row.y))
            rays.append(
                np.array([(row.x, row.y), (row.x + reach * math.cos(row.aoa), row.y + reach * math.sin(row.aoa))])
            )
        elif row.range is not None:
            rings.append(np.array([(row.x, row.y), (row.x + row.range, row.y)]))
    return {name: own for name, own in {"measured ray": rays, "measured range": rings}.items() if own}


def _simplified(polygon: Sequence[Floats]) -> list[Floats]:
    outer, *holes = polygon
    shape = shapely.simplify(shapely.Polygon(outer, holes), _SIMPLIFIED * np.ptp(outer, axis=0).min())
    return [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(shape)]


def _in_pieces(line: Floats) -> Floats:
    far = len(line) == 2 and math.dist(line[0], line[1]) > _STRAIGHT_M
    return np.linspace(line[0], line[1], 9) if far else line

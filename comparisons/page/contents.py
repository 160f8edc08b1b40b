"""What the page keeps of each fix. Places on the Earth are in Web Mercator, as street backgrounds are."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import shapely

from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.formats.writers.fixes import STATUS_COLOURS, printable
from nlosloc.models.errors import warn
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats
from nlosloc.models.maps.learnt import learnt_wall
from nlosloc.models.observations import Event, Frame

MOST_FIXES, MOST_SENSORS = 100_000, 20_000
_EQUATOR_M, _FARTHEST_NORTH = 6378137.0, 89.9
_SIMPLIFIED = 0.02
"""A region's outline may be off by this share of its width."""

Columns = defaultdict[str, list[Any]]


class Contents:
    def __init__(self) -> None:
        self.fixes, self.regions, self.sensors, self.buildings, self.walls = (Columns(list) for _ in range(5))
        self.learnt = Columns(list)
        self.events, self.on_earth, self.dated = 0, False, False
        self._stations, self._drawn, self._meridian = set[tuple[object, ...]](), set[int](), math.nan

    def add(self, event: Event, fix: Estimate) -> None:
        self.events += 1
        if len(self.fixes["x"]) == MOST_FIXES:
            warn(f"The page shows the first {MOST_FIXES:,} fixes.")
        elif event.measurements:
            self.on_earth, self.dated = event.frame is not None, self.dated or event.dated
            self._add_surroundings(event, fix)
            if fix.x_m is not None:
                self._add_fix(event, fix)

    def _plane(self, frame: Frame | None, points: Any) -> Floats:
        if frame is None:
            return np.asarray(points, np.float64).reshape(-1, 2)
        lon, lat = to_lon_lat(frame, points).T
        self._meridian = lon[0] if math.isnan(self._meridian) else self._meridian
        lon = self._meridian + (lon - self._meridian + 180) % 360 - 180  # In one piece across the date line.
        north = np.arcsinh(np.tan(np.radians(lat.clip(-_FARTHEST_NORTH, _FARTHEST_NORTH))))
        return np.asarray(_EQUATOR_M * np.column_stack([np.radians(lon), north]))

    def _add_fix(self, event: Event, fix: Estimate) -> None:
        ((x, y),), colour = self._plane(event.frame, (fix.x_m, fix.y_m)), STATUS_COLOURS[fix.status]
        place = f"{fix.lat:.6f}, {fix.lon:.6f}" if fix.lat is not None else f"{fix.x_m:.2f}, {fix.y_m:.2f} m"
        parts = [
            f"{fix.cep90_m:.3g} m (90%)" if fix.cep90_m else "",
            fix.time_utc or ("" if fix.time_s is None else f"{fix.time_s:g} s"),
            f"{math.hypot(*fix.velocity_m_s):.3g} m/s" if fix.velocity_m_s else "",
            printable(fix.emitter or ""),
        ]
        time = math.nan if event.time is None else event.time
        _append(
            self.fixes,
            **{"x": x, "y": y, "event": printable(fix.event), "status": fix.status, "place": place, "time": time},
            **{"about": ", ".join(filter(None, parts)), "message": printable(fix.message or "")},
            **{"number": self.events, "track": f"{fix.emitter or ''}." if fix.velocity_m_s else ""},
        )
        for outer, *holes in fix.region.polygons if fix.region else ():
            shape = shapely.simplify(shapely.Polygon(outer, holes), _SIMPLIFIED * np.ptp(outer, axis=0).min())
            rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shape)]
            _append(self.regions, **self._polygon(event.frame, rings), colour=colour, time=time, number=self.events)

    def _polygon(self, frame: Frame | None, rings: list[Floats]) -> dict[str, Any]:
        points = [self._plane(frame, ring).round(3) for ring in rings]
        return {"xs": [[ring[:, 0].tolist() for ring in points]], "ys": [[ring[:, 1].tolist() for ring in points]]}

    def _add_surroundings(self, event: Event, fix: Estimate) -> None:
        places = self._plane(event.frame, event.places)
        for row, (x, y) in zip(event.measurements, places.tolist(), strict=True):
            if (station := (row.sensor, round(x, 1), round(y, 1))) not in self._stations and len(
                self._stations
            ) < MOST_SENSORS:
                self._stations.add(station)
                _append(self.sensors, x=x, y=y, name=printable(row.sensor))
        if district := fix.district:
            points = [*event.places, *([] if fix.x_m is None else [(fix.x_m, fix.y_m)])]
            for index in district.about(np.array(points)):
                if (number := int(district.buildings["number"][index])) not in self._drawn:
                    self._drawn.add(number)
                    shape, name = self._polygon(event.frame, district.outlines(index)), printable(district.names[index])
                    line = {"xs": shape["xs"][0][0], "ys": shape["ys"][0][0], "name": name}
                    if wall := learnt_wall(district, index):
                        band = {f"band_{axis}": own for axis, own in self._polygon(event.frame, [wall.band]).items()}
                        doubt = {"sigma_m": wall.sigma_m, "sigma_deg": wall.sigma_deg, "places": wall.places}
                        _append(self.learnt, **line, **band, **doubt)
                    elif district.buildings["solid"][index]:
                        _append(self.buildings, **shape, name=name)
                    else:
                        _append(self.walls, **line)


def _append(columns: Columns, **values: Any) -> None:
    for name, value in values.items():
        columns[name].append(value)

"""The site file: the map, the sensors' calibration, and what recordings do not say of their sensors, or say wrongly."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlosloc.formats.fields import Fields, read_toml, toml_text
from nlosloc.formats.geo.geodesy import frame_around, to_metres
from nlosloc.formats.tables.cells import words
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, length
from nlosloc.models.site import Corrections, Noise, Offset, Sensor

PLACE_KEYS = ("lat", "lon", "x_m", "y_m", "delay_ns", "walls_deg", "path")
_KEYS: tuple[str, ...] = (
    *PLACE_KEYS,
    "heading_deg",
    "elements_m",
    "phase_deg",
    "frequency_hz",
    "retuned_at",
    "channels",
    "sample_rate_hz",
    "start",
)
VERSION = 2
"""Version 1 has none of the `LEARNT` keys."""


class Keys(NamedTuple):
    offset: str
    doubt: str
    sigma: str
    factor: str
    unit: float
    """Radians or metres in the file's unit."""


LEARNT = {
    "aoa": Keys("aoa_offset_deg", "aoa_offset_sigma_deg", "aoa_sigma_deg", "aoa_noise_factor", math.radians(1)),
    "arrival": Keys("clock_offset_m", "clock_offset_sigma_m", "time_sigma_m", "time_noise_factor", 1.0),
    "range": Keys("range_offset_m", "range_offset_sigma_m", "range_sigma_m", "range_noise_factor", 1.0),
}
"""For each kind of reading. They apply to a table's rows, and `measure` leaves them alone, so none is applied twice."""
_KEYS += tuple(key for keys in LEARNT.values() for key in keys[:4])


@dataclass(frozen=True)
class Place:
    """Where a sensor is, and the cells that pass through to its row."""

    east: float
    north: float
    geodetic: bool
    """Whether these are longitude and latitude, or metres."""
    walls: str = ""
    path: str = ""


@dataclass(frozen=True)
class Site:
    sensors: dict[str, Fields]
    defaults: Fields
    map: Path | None = None
    map_sigma: float | None = None

    def of(self, name: str) -> Fields:
        own = self.sensors.get(name, self.defaults)
        return Fields(self.defaults.values | own.values, own.place)

    def corrections(self) -> Corrections:
        others = _sensor(self.defaults)
        return Corrections({name: _sensor(fields, others) for name, fields in self.sensors.items()}, others)


def _sensor(fields: Fields, usual: Sensor | None = None) -> Sensor:
    changes: dict[str, Any] = {}
    for kind, keys in LEARNT.items():
        value, doubt = fields.number(keys.offset), fields.number(keys.doubt, 0)
        if (value, doubt) != (None, None):
            changes[kind] = Offset(keys.unit * (value or 0.0), keys.unit * (doubt or 0.0))
        sigma, factor = fields.number(keys.sigma, 1e-9), fields.number(keys.factor, 1e-3, 1e3)
        if sigma or factor:
            changes[f"{kind}_noise"] = Noise(sigma and keys.unit * sigma, factor or 1.0)
    return replace(usual or Sensor(), **changes)


NO_SITE = Site({}, Fields({}, "the site file"))


def read_site(path: Path) -> Site:
    return parse_site(toml_text(path), path)


def parse_site(text: str, path: Path) -> Site:
    document = read_toml(path, ["defaults", "sensors", "map"], VERSION, text)
    listed, city = document.table("sensors"), document.table("map")
    city.only(("file", "sigma_m"))
    if city.values and not city.text("file"):
        city.refuse("file", "the map's path, from the site file's folder")
    sensors, file = {name: listed.table(name) for name in listed.values}, city.text("file")
    site = Site(sensors, document.table("defaults"), path.parent / file if file else None, city.number("sigma_m", 0))
    for fields in (site.defaults, *site.sensors.values()):
        fields.only(_KEYS)
        _sensor(fields)
    return site


def read_place(fields: Fields, recorded: tuple[float, float] | None = None) -> Place | None:
    """`recorded` is the longitude and latitude to use if `fields` give no position."""
    geodetic = fields.number("lon", -180, 360), fields.number("lat", -90, 90)
    local = fields.number("x_m"), fields.number("y_m")
    given = [pair for pair in (geodetic, local) if pair != (None, None)]
    east, north = given[0] if given else recorded or (None, None)
    if len(given) > 1 or (east is None) != (north is None):
        raise InputError(f"{fields.place}: give the position as both lat and lon, or as both x_m and y_m.")
    walls, path = fields.text("walls_deg") or "", fields.text("path") or ""
    for key, text, parse in (("walls_deg", walls, words.wall_set), ("path", path, words.known_path)):
        try:
            if text:
                parse(text)
        except InputError as error:
            raise InputError(f"{fields.place}, {key}: {error}") from None
    return None if east is None or north is None else Place(east, north, local == (None, None), walls, path)


def distances(places: dict[str, Place]) -> Floats:
    """In metres, between each pair."""
    kinds = {place.geodetic: name for name, place in places.items()}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} is placed by lat and lon, and {kinds[False]} by x_m and y_m. Place all sensors one way."
        )
    listed = [(place.east, place.north) for place in places.values()]
    points = to_metres(frame_around(listed), listed) if True in kinds else np.array(listed)
    return length(points[:, None] - points)

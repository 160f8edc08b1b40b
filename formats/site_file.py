"""The site file: the map, and what recordings do not say of their sensors, or say wrongly."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlosloc.formats.fields import Fields, read_toml
from nlosloc.formats.geo.geodesy import frame_around, to_metres
from nlosloc.formats.tables.cells import words
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, length

PLACE_KEYS = ("lat", "lon", "x_m", "y_m", "delay_ns", "walls_deg", "path")
_KEYS = (*PLACE_KEYS, "heading_deg", "elements_m", "phase_deg", "frequency_hz", "sample_rate_hz", "start")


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


NO_SITE = Site({}, Fields({}, "the site file"))


def read_site(path: Path) -> Site:
    document = read_toml(path, ["defaults", "sensors", "map"])
    listed, city = document.table("sensors"), document.table("map")
    city.only(("file", "sigma_m"))
    if city.values and not city.text("file"):
        city.refuse("file", "the map's path, from the site file's folder")
    sensors, file = {name: listed.table(name) for name in listed.values}, city.text("file")
    site = Site(sensors, document.table("defaults"), path.parent / file if file else None, city.number("sigma_m", 0))
    for fields in (site.defaults, *site.sensors.values()):
        fields.only(_KEYS)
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

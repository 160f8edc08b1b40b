"""The site file: the map, the sensors' calibration, and what recordings do not say of their sensors, or say wrongly."""

import math
from dataclasses import dataclass, field, replace
from dataclasses import fields as dataclass_fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlosloc.formats.fields import Fields, read_toml, toml_text
from nlosloc.formats.geo.geodesy import frame_around, to_metres
from nlosloc.formats.maps.learnt_walls import read_walls
from nlosloc.formats.tables.cells import words
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, length
from nlosloc.models.parameters import Priors
from nlosloc.models.site.corrections import Corrections, NoiseCorrection, Offset, Sensor, Term, Wander
from nlosloc.models.site.walls import SiteWalls

PLACE_KEYS = ("lat", "lon", "x_m", "y_m", "delay_ns", "walls_deg", "path")
_ARRAY_KEYS = ("heading_deg", "elements_m", "phase_deg", "gain_db")
_RECORDING_KEYS = ("frequency_hz", "retuned_at", "channels", "sample_rate_hz", "start")
VERSION = 3
"""Version 1 has nothing that is learnt, and version 2 only the `LEARNT` keys."""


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
OFFSETS = {kind: (keys.offset, keys.doubt, keys.unit) for kind, keys in LEARNT.items()} | {
    "east": ("east_offset_m", "east_offset_sigma_m", 1.0),
    "north": ("north_offset_m", "north_offset_sigma_m", 1.0),
    "drift": ("clock_drift_m_s", "clock_drift_sigma_m_s", 1.0),
}
"""For each of a sensor's `Offset`s: the keys of its value and its doubt, and their unit."""
EPOCH, WANDER = "clock_epoch_s", ("clock_wander_times_s", "clock_wander_m", "clock_wander_sigma_m")
_LEARNT_KEYS = dict.fromkeys(str(key) for keys in (*LEARNT.values(), *OFFSETS.values()) for key in keys[:-1])
_KEYS = (*PLACE_KEYS, *_ARRAY_KEYS, *_RECORDING_KEYS, *_LEARNT_KEYS, EPOCH, *WANDER)
MAP_SHIFT, COORDINATES = ("map_east_m", "map_north_m"), ("metres", "degrees")
_LENGTHS = "stretch", "stretch_sigma", "wave_speed_m_s"
_PRIORS = tuple(each.name for each in dataclass_fields(Priors))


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
class SiteFile:
    sensors: dict[str, Fields]
    defaults: Fields
    map: Path | None = None
    map_sigma: float | None = None
    whole: Corrections = field(default_factory=Corrections)
    """What is learnt of the site as a whole."""
    walls_file: Path | None = None
    about_walls: SiteWalls = field(default_factory=SiteWalls)
    """All but those in that file."""

    def walls(self) -> SiteWalls:
        walls = replace(self.about_walls, listed=read_walls(self.walls_file) if self.walls_file else ())
        if walls.in_degrees and (np.abs(walls.ends) > (360, 90)).any():
            raise InputError(
                f"{self.walls_file} is not in longitude and latitude, as the site file says. Save it in those, or set "
                'coordinates = "metres" under [walls].'
            )
        return walls

    def of(self, name: str) -> Fields:
        own = self.sensors.get(name, self.defaults)
        return Fields(self.defaults.values | own.values, own.place)

    def corrections(self) -> Corrections:
        others = _sensor(self.defaults)
        sensors = {name: _sensor(fields, others) for name, fields in self.sensors.items()}
        return replace(self.whole, sensors=sensors, others=others)


def _sensor(fields: Fields, usual: Sensor | None = None) -> Sensor:
    changes: dict[str, Any] = {}
    for term, (key, of_doubt, unit) in OFFSETS.items():
        value, doubt = fields.number(key), fields.number(of_doubt, 0)
        if (value, doubt) != (None, None):
            changes[term] = Offset(unit * (value or 0.0), unit * (doubt or 0.0))
    if (epoch := fields.number(EPOCH)) is not None:
        changes["epoch"] = epoch
    elif "drift" in changes:
        fields.refuse(EPOCH, "the time at which the clock is off by clock_offset_m")
    if (times := fields.numbers(WANDER[0])) is not None or WANDER[1] in fields.values:
        if times is None or len(times) < 2 or (np.diff(times) <= 0).any():
            fields.refuse(WANDER[0], "two or more times, in order")
        if (values := fields.numbers(WANDER[1])) is None or len(values) != len(times):
            fields.refuse(WANDER[1], f"a value for each of {WANDER[0]}")
        changes["wander"] = Wander(tuple(times.tolist()), tuple(values.tolist()), fields.number(WANDER[2], 0) or 0.0)
    for kind, keys in LEARNT.items():
        sigma, factor = fields.number(keys.sigma, 1e-9), fields.number(keys.factor, 1e-3, 1e3)
        if sigma or factor:
            changes[f"{kind}_noise"] = NoiseCorrection(sigma and keys.unit * sigma, factor or 1.0)
    return replace(usual or Sensor(), **changes)


def _whole(document: Fields) -> Corrections:
    lengths, doubt, listed = (document.table(name) for name in ("lengths", "doubt", "priors"))
    for table, keys in ((lengths, _LENGTHS), (doubt, ("shared_error_m", "stretch", "sensors")), (listed, _PRIORS)):
        table.only(keys)
    priors = {name: listed.number(name) or 0.0 for name in listed.values}
    try:
        Priors(**priors)
    except InputError as error:
        raise InputError(f"{listed.place}: {error}") from None
    tables: dict[Term, tuple[Fields, str]] = {(None, "stretch"): (doubt, "stretch")}
    for name in doubt.table("sensors").values:
        (own := doubt.table("sensors").table(name)).only([key for key, *_ in OFFSETS.values()])
        tables |= {(name, term): (own, key) for term, (key, *_) in OFFSETS.items()}
    loadings = {}
    for term, (table, key) in tables.items():
        if (values := table.numbers(key)) is not None:
            if values @ values > 1.001:
                table.refuse(key, "loadings whose squares add up to at most 1, or delete [doubt]")
            loadings[term] = tuple(values.tolist())
    stretch = Offset(lengths.number("stretch", -0.9, 9) or 0.0, lengths.number("stretch_sigma", 0) or 0.0)
    speed, shared = lengths.number("wave_speed_m_s", 1e-9), doubt.number("shared_error_m", 0) or 0.0
    return Corrections(stretch=stretch, wave_speed=speed, loadings=loadings, priors=priors, shared_error=shared)


def _walls(table: Fields, folder: Path) -> tuple[Path | None, SiteWalls]:
    table.only(("file", "coordinates", "map_checksum", *MAP_SHIFT))
    file, (east, north) = table.text("file"), (table.number(key) or 0.0 for key in MAP_SHIFT)
    if file and table.text("coordinates") not in COORDINATES:
        table.refuse("coordinates", '"degrees", or "metres" for the table\'s own')
    about = SiteWalls((), table.text("coordinates") == "degrees", table.text("map_checksum"), (east, north))
    return folder / file if file else None, about


NO_SITE = SiteFile({}, Fields({}, "the site file"))


def read_site(path: Path) -> SiteFile:
    return parse_site(toml_text(path), path)


def parse_site(text: str, path: Path) -> SiteFile:
    document = read_toml(path, ["defaults", "sensors", "map", "walls", "lengths", "priors", "doubt"], VERSION, text)
    listed, city = document.table("sensors"), document.table("map")
    city.only(("file", "sigma_m"))
    if city.values and not city.text("file"):
        city.refuse("file", "the map's path, from the site file's folder")
    sensors, file = {name: listed.table(name) for name in listed.values}, city.text("file")
    mapped = path.parent / file if file else None, city.number("sigma_m", 0)
    site = SiteFile(
        sensors, document.table("defaults"), *mapped, _whole(document), *_walls(document.table("walls"), path.parent)
    )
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

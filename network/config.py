"""A node's TOML file. Users keep these, so version 1 must always be read as it is here."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import tomlkit
from msgspec import Meta, Struct

from nlosloc.formats.fields import read_toml
from nlosloc.formats.geo.geodesy import local_area
from nlosloc.formats.tables.cells.words import default_walls, height_span
from nlosloc.formats.tables.schema import Defaults, reading_flags
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.observations import SPEED_OF_LIGHT, Frame
from nlosloc.network.attempt import Profile
from nlosloc.network.keys import is_key
from nlosloc.network.peer import Timeouts
from nlosloc.network.wire import MOST_NODES, Name

VERSION = 1
_ADDRESS = re.compile(r"tcp://(\*|\[[0-9a-fA-F:.]+\]|[a-zA-Z0-9][a-zA-Z0-9._-]*):([0-9]{1,5})")
_OF_POSTERIOR = (
    *("map", "map_sigma_m", "range_sigma_m", "position_sigma_m"),
    *("emitter_height_m", "compass_sigma_deg", "crs", "wrap_s"),
)

READING_KEYS = {
    key: re.sub(r"_(deg|m|m_s|hz|s)$", "", key)
    for key in (
        *("aoa_sigma_deg", "aoa_bound_deg", "tdoa_sigma_m", "declination_deg", "wave_speed_m_s", "range_sigma_m"),
        *("position_sigma_m", "path", "compass_sigma_deg", "crs", "tick_rate_hz", "wrap_s"),
    )
}
"""The keys that are fields of the reader's `Defaults`, which are named without the unit."""

Finite = Annotated[float, Meta(ge=-1e20, le=1e20)]
Positive = Annotated[float, Meta(ge=1e-20, le=1e20)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=360)]
Seconds = Annotated[float, Meta(ge=0.1, le=86_400)]


class Origin(Struct, frozen=True, forbid_unknown_fields=True):
    lat: Latitude
    lon: Longitude


class Neighbour(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    name: Name
    address: str
    public_key: str | None = None


class Config(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    version: int
    name: Name
    address: str
    key_file: str | None = None
    allow_unencrypted: bool = False
    measurements: str = "-"
    method: Literal["distributed-em", "em", "posterior"] = "distributed-em"
    site: str | None = None
    map: str | None = None
    map_sigma_m: Annotated[float, Meta(ge=0, le=1e20)] | None = None
    x_m: Finite | None = None
    y_m: Finite | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    origin: Origin | None = None
    area: tuple[Finite, Finite, Finite, Finite] | None = None
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    aoa_sigma_deg: Positive | None = None
    aoa_bound_deg: Positive | None = None
    tdoa_sigma_m: Positive | None = None
    walls_deg: str = "any"
    declination_deg: Annotated[float, Meta(ge=-180, le=180)] | None = None
    wave_speed_m_s: Positive = SPEED_OF_LIGHT
    range_sigma_m: Positive | None = None
    position_sigma_m: Positive | None = None
    path: Literal["los", "bounce"] | None = None
    emitter_height_m: float | tuple[float, float] | None = None  # msgspec crashes on bounds in such a union.
    compass_sigma_deg: Finite | None = None
    crs: str | None = None
    tick_rate_hz: Positive | None = None
    wrap_s: Positive | None = None
    readings: dict[str, Positive] | None = None
    timeout_s: Seconds = Timeouts.silence
    start_timeout_s: Seconds = Timeouts.start
    row_timeout_s: Seconds = Timeouts.row
    neighbours: Annotated[tuple[Neighbour, ...], Meta(min_length=1, max_length=MOST_NODES - 1)]

    @property
    def floods(self) -> bool:
        return self.method == "posterior"

    @property
    def frame(self) -> Frame | None:
        """EM's plane. For the posterior each event has its own."""
        return Frame(self.origin.lat, self.origin.lon) if self.origin and not self.floods else None

    @property
    def timeouts(self) -> Timeouts:
        return Timeouts(self.timeout_s, self.start_timeout_s, self.row_timeout_s)

    def profile(self) -> Profile:
        area = Area.from_bounds(self.area) if self.area else None
        if self.floods:
            return Profile(self.name, area, self.seed)
        area = local_area(self.frame, area)
        return Profile(self.name, area, self.seed, (self.origin.lat, self.origin.lon) if self.origin else None)

    def defaults(self) -> Defaults:
        return Defaults(
            **{name: getattr(self, key) for key, name in READING_KEYS.items()},
            walls=default_walls(self.walls_deg),
            emitter_height=height_span(self.emitter_height_m),
            readings=reading_flags(self.readings or {}),
        )


def read_config(path: Path) -> Config:
    """With its file names made relative to the working directory, not to the config."""
    content = read_toml(path, Config.__struct_fields__, VERSION).values
    try:
        config = msgspec.convert(content, Config)
        _check(config)
    except msgspec.ValidationError as error:
        problem = str(error).replace("`$.", "`").replace("Object", "it")
        raise InputError(f"{path}: {problem}. `nlosloc network FILE --configs DIR` writes examples.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    files = {key: str(path.parent / name) for key in ("key_file", "site", "map") if (name := getattr(config, key))}
    measurements = "-" if config.measurements == "-" else str(path.parent.absolute() / config.measurements)
    return msgspec.structs.replace(config, measurements=measurements, **files)


def _check(config: Config) -> None:
    given = {key for key in ("x_m", "y_m", "lat", "lon", "origin") if getattr(config, key) is not None}
    if not config.floods and (unused := [key for key in _OF_POSTERIOR if getattr(config, key) is not None]):
        raise InputError(f'EM cannot use {unused[0]}. Leave it out, or set method = "posterior".')
    if given not in ({"x_m", "y_m"}, {"lat", "lon", "origin"}, *[{"lat", "lon"}, set()] * config.floods):
        raise InputError(
            "give the position as x_m and y_m; or as lat and lon, with an origin = { lat = ..., lon = ... } "
            "near the sensors that is the same on every node."
        )
    everyone: list[Config | Neighbour] = [config, *config.neighbours]
    for key in ("name", "address", "public_key"):
        values = [value for node in everyone if (value := getattr(node, key, None))]
        if repeated := [value for value in values if values.count(value) > 1]:
            raise InputError(f"two nodes have the {key} {repeated[0]}. Give each its own.")
    for node in everyone:
        host = _host(node.address)
        if host in {"*", "0.0.0.0", "[::]"} and node is not config:
            raise InputError(f"{node.name} cannot be dialled at {node.address}. Give its machine's own address.")
        if not (config.key_file or config.allow_unencrypted or _is_loopback(host)):
            raise InputError(
                f"{node.address} is not on loopback, and without keys anyone could read and forge messages. "
                "Make keys with `nlosloc keys` and set key_file, or set allow_unencrypted = true."
            )
    for neighbour in config.neighbours:
        if config.key_file and not is_key(neighbour.public_key or ""):
            raise InputError(f"{neighbour.name} needs a public_key: the 40 characters that `nlosloc keys` printed.")
        if neighbour.public_key is not None and not config.key_file:
            raise InputError(f"{neighbour.name} has a public_key, but this node has no key. Set key_file.")
    if config.aoa_sigma_deg and config.aoa_bound_deg:
        raise InputError("angle noise is Gaussian or uniform. Give aoa_sigma_deg or aoa_bound_deg, not both.")
    config.profile()
    try:
        config.defaults()
    except InputError as error:
        raise InputError(str(error).replace("--walls", "walls_deg")) from None


def _host(address: str) -> str:
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match[2]) < 65_536:
        raise InputError(f"{address!r} is not an address. Write one like tcp://127.0.0.1:7101.")
    return match[1]


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def write_config(config: Config, path: Path) -> None:
    path.write_text(tomlkit.dumps(msgspec.json.decode(msgspec.json.encode(config))), encoding="utf-8")

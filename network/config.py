"""A node's TOML file. Users keep these, so version 1 must always be read as it is here."""

import ipaddress
import json
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from nlosloc.formats.geo.geodesy import local_area
from nlosloc.formats.tables.cells.words import default_walls
from nlosloc.formats.tables.layout import Defaults
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.observations import SPEED_OF_LIGHT, Frame
from nlosloc.network.attempt import Profile
from nlosloc.network.keys import is_key
from nlosloc.network.peer import Timeouts
from nlosloc.network.wire import MOST_NODES, Name

VERSION = 1
_ADDRESS = re.compile(r"tcp://(\*|\[[0-9a-fA-F:.]+\]|[a-zA-Z0-9][a-zA-Z0-9._-]*):([0-9]{1,5})")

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
    timeout_s: Seconds = Timeouts.silence
    start_timeout_s: Seconds = Timeouts.start
    row_timeout_s: Seconds = Timeouts.row
    neighbours: Annotated[tuple[Neighbour, ...], Meta(min_length=1, max_length=MOST_NODES - 1)]

    @property
    def frame(self) -> Frame | None:
        return Frame(self.origin.lat, self.origin.lon) if self.origin else None

    @property
    def timeouts(self) -> Timeouts:
        return Timeouts(self.timeout_s, self.start_timeout_s, self.row_timeout_s)

    def profile(self) -> Profile:
        area = local_area(self.frame, Area.from_bounds(self.area) if self.area else None)
        return Profile(self.name, area, self.seed, (self.origin.lat, self.origin.lon) if self.origin else None)

    def defaults(self) -> Defaults:
        noise = self.aoa_sigma_deg, self.aoa_bound_deg, self.tdoa_sigma_m
        return Defaults(*noise, default_walls(self.walls_deg), None, self.declination_deg, self.wave_speed_m_s)


def read_config(path: Path) -> Config:
    """With its file names made relative to the working directory, not to the config."""
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        if "version" not in content:
            raise InputError(f"there is no version. Begin the file with: version = {VERSION}")
        if content["version"] != VERSION:
            raise InputError(f"version is {content['version']!r}, and this nlosloc reads {VERSION}. Upgrade nlosloc.")
        config = msgspec.convert(content, Config)
        _check(config)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}. Check it there.") from None
    except msgspec.ValidationError as error:
        problem = str(error).replace("`$.", "`").replace("Object", "it")
        raise InputError(f"{path}: {problem}. `nlosloc network FILE --configs DIR` writes examples.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    key_file = config.key_file and str(path.parent / config.key_file)
    measurements = "-" if config.measurements == "-" else str(path.parent.absolute() / config.measurements)
    return msgspec.structs.replace(config, key_file=key_file, measurements=measurements)


def _check(config: Config) -> None:
    given = {key for key in ("x_m", "y_m", "lat", "lon", "origin") if getattr(config, key) is not None}
    if given not in ({"x_m", "y_m"}, {"lat", "lon", "origin"}):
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
    content = msgspec.to_builtins(config)
    tables = [("", content), *(("\n[[neighbours]]\n", each) for each in content.pop("neighbours"))]
    text = "".join(head + "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items()) for head, keys in tables)
    path.write_text(text, encoding="utf-8")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

"""What a feature's properties say: whether it is a wall at all, how tall, and its name."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

STOREY_M, ROOF_M = 3.0, 1.0
_FOOT_M = 0.3048
_OVERHEAD_M = 3.0
"""What begins this high is a bridge or a canopy, and paths go under it."""
_NOT_BUILT = {"no", "false", "roof", "carport", "demolished", "razed", "destroyed", "proposed", "bridge"}
_WALL_KINDS = {"wall", "city_wall", "retaining_wall", "noise_barrier", "room", "building"}
_OTHER_THINGS = {
    *("highway", "railway", "waterway", "aeroway", "aerialway", "route", "power", "boundary", "admin_level", "place"),
    *("landuse", "leisure", "natural", "water", "amenity", "tourism", "man_made", "public_transport", "sport"),
    *("barrier", "indoor", "building:part", "area:highway", "playground", "parking", "historic", "golf", "landcover"),
}
_OTHER_SUBTYPES = {"road", "rail", "water", "park", "land"}
_PLAIN_KEYS = {"id", "@id", "fid", "osm_id", "osm_way_id", "z_order", "tags", "name", "height", "levels"}
_OSM_ID = re.compile(r"(node|way|relation)/\d+")
_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?)\s*(ft|feet|')?")


class Described(NamedTuple):
    name: str | None
    height: float
    """In metres. Infinite if it is not given."""
    building: bool
    """It says that it is one, so a closed line is its outline."""
    osm: bool = False
    """It has OpenStreetMap's tags."""
    untagged: bool = False
    """It has tags, and none says that it is a building or a wall."""


def among_others(features: Sequence[Described | None]) -> list[Described | None]:
    """OpenStreetMap has a tag for everything, so in its files only buildings and walls count."""
    osm = any(each and each.osm for each in features)
    return [None if osm and each and each.untagged else each for each in features]


def describe(properties: Mapping[Any, Any]) -> Described | None:
    """By OpenStreetMap's tags and Overture's columns. None for a road, a park or the like."""
    nested = properties.get("tags")
    given = {**properties, **nested} if isinstance(nested, Mapping) else properties
    tags = {str(key).lower(): value for key, value in given.items() if value not in (None, "") and value == value}

    def word(key: str) -> str:
        return str(tags.get(key, "")).lower()

    building = word("building")
    stated = bool(building or _WALL_KINDS & {word(key) for key in ("barrier", "indoor", "type", "fclass")})
    if building in _NOT_BUILT or word("wall") == "no" or "bridge" in (word("man_made"), word("building:part")):
        return None
    if not stated and (
        tags.keys() & _OTHER_THINGS
        or any(key.endswith(":building") for key in tags)  # As in demolished:building.
        or word("theme") not in ("", "buildings")
        or word("subtype") in _OTHER_SUBTYPES
        or word("type") in ("building_part", "segment")
    ):
        return None
    height = _metres(tags.get("height", tags.get("building:height")))
    if height == math.inf:
        # A shapefile cuts names to ten letters.
        levels = (tags.get(key) for key in ("building:levels", "num_floors", "levels", "building_l", "building_levels"))
        height = ROOF_M + STOREY_M * _metres(next(filter(None, levels), None))
    if _is_off_the_ground(word, height):
        return None
    from_osm = isinstance(nested, Mapping) or any(_OSM_ID.fullmatch(word(key)) for key in ("id", "@id"))
    has_tags = bool(tags.keys() - _PLAIN_KEYS)
    osm, untagged = bool(building) or (from_osm and has_tags), not stated and (from_osm or has_tags)
    return Described(_name(tags), height, bool(building), osm, untagged)


def _is_off_the_ground(word: Callable[[str], str], height: float) -> bool:
    """Wholly above it, as a bridge is, or wholly below."""
    floor = min(_metres(word("min_height")), STOREY_M * _metres(word("building:min_level")))
    if _OVERHEAD_M <= floor < math.inf or word("bridge") not in ("", "no"):
        return True
    below = word("layer").startswith("-") or word("building:levels") == "0" or word("parking") == "underground"
    return (
        (below and height == math.inf) or word("location") == "underground" or word("is_underground") in ("true", "1")
    )


def _metres(value: object) -> float:
    """Of `12`, `12,5 m`, `40 ft`, or the most of `9;12`. Infinite for what is no positive number."""
    if value is None or str(value).lstrip().startswith("-"):
        return math.inf
    found = filter(None, (_NUMBER.search(part) for part in str(value).split(";")))
    most = max((float(each[1].replace(",", ".")) * (_FOOT_M if each[2] else 1) for each in found), default=0.0)
    return most or math.inf


def _name(tags: Mapping[str, Any]) -> str | None:
    names = tags.get("names")
    primary = names.get("primary") if isinstance(names, Mapping) else None
    street, number = tags.get("addr:street"), tags.get("addr:housenumber")
    address = street and number and f"{street} {number}"
    identity = (tags.get(key) for key in ("@id", "id", "osm_id", "osm_way_id"))
    return next((str(each)[:80] for each in (tags.get("name"), primary, address, *identity) if each), None)

"""The names that a column may have."""

import re
import unicodedata
from typing import NamedTuple

from nlosloc.models.readings import KINDS
from nlosloc.models.readings.kind import KindColumn

MOST_COLUMNS = 1000
SECONDS_IN = {"s": "1", "ms": "1e-3", "us": "1e-6", "ns": "1e-9", "ps": "1e-12"}
METRES_IN = {"m": "1", "mm": "0.001", "cm": "0.01", "km": "1000", "ft": "0.3048"}
HERTZ_IN = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


class Heading(NamedTuple):
    quantity: str
    stem: str
    unit: str = ""

    @property
    def name(self) -> str:
        """As the documentation spells it."""
        return f"{self.stem}_{self.unit}" if self.unit else self.stem


_UNIT_SPELLINGS = {
    "deg": "deg degs degree degrees",
    "rad": "rad radian radians",
    "m": "m metre metres meter meters",
    "mm": "mm millimetres millimeters",
    "cm": "cm centimetres centimeters",
    "km": "km kilometres kilometers",
    "ft": "ft feet foot",
    "s": "s sec secs second seconds",
    "ms": "ms msec milliseconds",
    "us": "us usec microseconds",
    "ns": "ns nsec nanoseconds",
    "ps": "ps picoseconds",
    "ticks": "ticks tick counts",
    "utc": "utc iso iso8601",
}
UNITS = {spelling: unit for unit, spellings in _UNIT_SPELLINGS.items() for spelling in spellings.split()}
_ANGLE, _LENGTH, _TIME = ("deg", "rad"), tuple(METRES_IN), (*METRES_IN, *SECONDS_IN, "ticks")


def _noise_of(*stems: str) -> str:
    return " ".join(f"{stem}{word} {word}{stem}" for stem in stems for word in ("sigma", "std", "sd", "stdev"))


def _spellings(column: KindColumn) -> str:
    stem = column.name.removesuffix("_sigma")
    if stem == column.name:
        return " ".join(column.spellings)
    return _noise_of(stem, *KIND_COLUMNS[stem].spellings)


KIND_COLUMNS = {column.name: column for kind in KINDS for column in kind.columns}
# Quantity, stem, the stem's other spellings, and its units.
_FAMILIES = (
    ("angle", "aoa", "angleofarrival", _ANGLE),
    ("angle", "bearing", "azimuth az compassbearing truebearing bearingtrue lob", _ANGLE),
    ("angle", "magnetic_bearing", "bearingmagnetic bearingmag magbearing magneticazimuth azimuthmagnetic", ("deg",)),
    ("time", "tdoa", "timedifference timedifferenceofarrival", _TIME),
    ("time", "toa", "timeofarrival arrivaltime arrival toaepoch toaunix", (*_TIME, "utc")),
    ("x", "x", "east easting utmx utme utmeast utmeasting xutm", _LENGTH),
    ("y", "y", "north northing utmy utmn utmnorth utmnorthing yutm", _LENGTH),
    ("z", "z", "height altitude alt sensorz sensorheight gpsalt gpsaltitude", _LENGTH),
    ("emitter_z", "emitter_z", "emitterheight emitteraltitude emitteralt", _LENGTH),
    ("range", "range", "", _LENGTH),
    ("range_sigma", "range_sigma", _noise_of("range"), _LENGTH),
    ("position_sigma", "position_sigma", _noise_of("position"), _LENGTH),
    ("heading", "heading", "", _ANGLE),
    ("declination", "declination", "magneticdeclination magdeclination magdecl decl magneticvariation magvar", _ANGLE),
    ("array_axis", "array_axis", "", _ANGLE),
    ("aoa_sigma", "aoa_sigma", _noise_of("aoa", "bearing", "azimuth", "angle"), _ANGLE),
    ("aoa_bound", "aoa_bound", "bearingbound azimuthbound anglebound", _ANGLE),
    ("time_sigma", "tdoa_sigma", _noise_of("tdoa"), _TIME),
    ("time_sigma", "toa_sigma", _noise_of("toa"), _TIME),
    ("delay", "delay", "cabledelay", _TIME),
    ("walls", "walls", "wall", ("deg",)),
    ("frequency", "frequency", "freq", tuple(HERTZ_IN)),
    *((name, name, _spellings(column), tuple(column.units)) for name, column in KIND_COLUMNS.items()),
)
_PLAINLY_DEGREES = ("bearing", "magnetic_bearing", "declination", "walls")
_PLAINLY_METRES = ("easting", "northing", "height", "altitude")
EXTRAS = frozenset(
    {"z", "emitter_z", "range", "range_sigma", "position_sigma", "rank", "when", "frequency", *KIND_COLUMNS}
    | {"confidence", "array_type", "declination"}
)
"""Quantities whose names are common in logs with another meaning. An unclear heading gets a warning, not a refusal."""
LABELS = {
    "event": ["event", "eventid", "eventname", "eventno", "emission", "emissionid", "burst", "burstid"],
    "emitter": ["emitter", "emitterid", "emittername"],
    "sensor": [
        stem + end
        for stem in ("sensor", "station", "receiver", "rx", "node", "anchor", "gateway", "recorder", "microphone")
        for end in ("", "name", "id")
    ],
}
"""Best first. A file may well have both a sensor's name and its number, so a second of these is just another column."""


MEANINGS = {
    **{"event": "which emission", "emitter": "whose emission", "sensor": "the sensor's name", "when": "roughly when"},
    **{"x": "the sensor's place, east", "y": "the sensor's place, north", "z": "the sensor's height"},
    **{"angle": "anticlockwise from +x", "heading": "where the array points", "array_axis": "a linear array's axis"},
    **{"time": "the arrival", "delay": "taken off the arrival", "range": "the path's length"},
    **{"emitter_z": "the emitter's height", "walls": "the walls' directions"},
    **dict.fromkeys(("aoa_sigma", "aoa_bound", "time_sigma", "range_sigma"), "noise"),
    **dict.fromkeys(("reference", "against"), "what differences are against"),
    "position_sigma": "the doubt of the sensor's place",
    "declination": "added to the bearing",
    "array_type": "whether the array is linear",
    "confidence": "higher is less often wild",
    "frequency": "tells emitters apart",
    "rank": "orders a sensor's paths",
    **{name: column.meaning for name, column in KIND_COLUMNS.items()},
    "path": "direct or off a wall",
}


def _written(unit: str) -> list[str]:
    return _UNIT_SPELLINGS.get(unit, "db dbm" if unit == "db" else unit.replace("_", "")).split()


def _catalogue() -> tuple[dict[str, Heading], dict[str, str]]:
    known = {key: Heading(label, label) for label, keys in LABELS.items() for key in keys}
    known |= {"path": Heading("path", "path"), "rank": Heading("rank", "rank")}
    known |= dict.fromkeys(("referencesensor", "refsensor"), Heading("against", "reference_sensor"))
    known |= {"times": Heading("when", "time", "s"), "timeutc": Heading("when", "time", "utc")}
    known |= dict.fromkeys(("reference", "isreference", "isref"), Heading("reference", "reference"))
    known |= dict.fromkeys(("confidence", "conf", "doaconfidence"), Heading("confidence", "confidence"))
    known |= dict.fromkeys(("arraytype", "anttype"), Heading("array_type", "array_type"))
    vague = {}
    for quantity, stem, others, units in _FAMILIES:
        for spelling in (stem.replace("_", ""), *others.split()):
            known |= {spelling + text: Heading(quantity, stem, unit) for unit in units for text in _written(unit)}
            if stem in _PLAINLY_DEGREES or spelling in _PLAINLY_METRES or "utm" in spelling:
                known[spelling] = Heading(quantity, stem, units[0])
            else:
                vague[spelling] = quantity
    known["bearingdegtrue"] = known["bearingdeg"]
    for quantity, stem, spellings in (("y", "lat", "lat latitude"), ("x", "lon", "lon long lng longitude")):
        ends = ("", "dd", "dms", "wgs84", "degn" if stem == "lat" else "dege", *_UNIT_SPELLINGS["deg"].split())
        keys = (start + word + end for start in ("", "gps", "sensor") for word in spellings.split() for end in ends)
        known |= dict.fromkeys(keys, Heading(quantity, stem))
    for quantity, stems, units in (("angle", "angle doa direction theta", _ANGLE), ("time", "time", (*_TIME, "utc"))):
        ends = ("", *(text for text, unit in UNITS.items() if unit in units))
        vague |= {stem + end: quantity for stem in stems.split() for end in ends if stem + end not in known}
    return known, vague


KNOWN, VAGUE = _catalogue()
"""By their keys: the headings that are read, and the quantity of those whose unit or convention is unknown."""


def key(heading: str) -> str:
    """What is left of a heading without case, spacing and punctuation: `Bearing (°)` gives `bearingdeg`."""
    text = unicodedata.normalize("NFKC", heading[:200].replace("º", "°")).casefold()
    return re.sub(r"[\W_]+", "", text.replace("°", "deg").replace("μ", "u").replace("σ", "sigma"))


def quantity_of(heading: str) -> str | None:
    """None unless it is one that is read."""
    known = KNOWN.get(key(heading))
    return known and known.quantity


def unit_in(heading: str) -> str | None:
    """The unit that ends it, as in `Distance (ft)`, `dist_mm` or `distMm`."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|°", heading[:200].replace("µ", "u").replace("μ", "u"))
    return UNITS.get(key(words[-1])) if len(words) > 1 else None


def is_header(cells: list[str]) -> bool:
    quantities = recognised(cells)
    return len(quantities) >= 3 or ("sensor" in quantities and bool(quantities - {"sensor", "event"}))


def recognised(cells: list[str]) -> set[str]:
    """The quantities that these cells would name, if they were the header."""
    names = {key(cell) for cell in cells[:MOST_COLUMNS]}
    return {KNOWN[name].quantity for name in names if name in KNOWN} | {VAGUE[name] for name in names if name in VAGUE}

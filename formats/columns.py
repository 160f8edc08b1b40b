"""Which column gives which quantity, and in what unit."""

import math
from typing import NamedTuple

from nlosloc.formats.tables import Table
from nlosloc.models.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0
DEGREE = math.pi / 180
_METRES_IN = {"m": 1.0, "ns": SPEED_OF_LIGHT * 1e-9, "us": SPEED_OF_LIGHT * 1e-6, "s": SPEED_OF_LIGHT}

# A column's name, to its quantity and the factor to metres or radians.
_KNOWN: dict[str, tuple[str, float]] = {
    **{name: (name, 1.0) for name in ("event", "sensor", "x_m", "y_m", "path", "reference")},
    "walls_deg": ("walls", DEGREE),
    "aoa_deg": ("angle", DEGREE),
    "aoa_rad": ("angle", 1.0),
    "bearing_deg": ("angle", DEGREE),
    "heading_deg": ("heading", DEGREE),
    "array_axis_deg": ("array_axis", DEGREE),
    "aoa_sigma_deg": ("aoa_sigma", DEGREE),
    "aoa_bound_deg": ("aoa_bound", DEGREE),
    "delay_ns": ("delay", _METRES_IN["ns"]),
    **{f"{kind}_{unit}": ("time", metres) for kind in ("tdoa", "toa") for unit, metres in _METRES_IN.items()},
    **{
        f"{kind}_sigma_{unit}": ("time_sigma", metres)
        for kind in ("tdoa", "toa")
        for unit, metres in _METRES_IN.items()
    },
}


class Column(NamedTuple):
    name: str
    place: int
    factor: float


def find_columns(table: Table) -> dict[str, Column]:
    """The known columns by their quantity. Others are left alone."""
    where = f"{table.source}, {table.header_place}"
    columns: dict[str, Column] = {}
    for place, name in enumerate(heading.lower() for heading in table.header):
        if name in _KNOWN:
            quantity, factor = _KNOWN[name]
            if quantity in columns:
                raise InputError(f"{where}: columns {columns[quantity].name} and {name} give one quantity. Keep one.")
            columns[quantity] = Column(name, place, factor)
    found = "The header has: " + ", ".join(table.header)[:300]
    for required in ("sensor", "x_m", "y_m"):
        if required not in columns:
            raise InputError(f"{where}: there is no column {required}. Add it; columns are split at commas. {found}")
    if "angle" not in columns and "time" not in columns:
        raise InputError(f"{where}: there is no angle or time. Add one of {_names('angle', 'time')}. {found}")
    for given, needed in (("aoa_sigma", "angle"), ("aoa_bound", "angle"), ("time_sigma", "time")):
        if given in columns and needed not in columns:
            raise InputError(
                f"{where}: there is a column {columns[given].name} but no {needed}. "
                f"Add one of {_names(needed)}, or remove it. {found}"
            )
    if "heading" in columns and ("angle" not in columns or columns["angle"].name != "bearing_deg"):
        raise InputError(f"{where}: heading_deg only turns bearing_deg. Give the angles as that, or remove it.")
    return columns


def _names(*quantities: str) -> str:
    return ", ".join(name for name, (quantity, _) in _KNOWN.items() if quantity in quantities)

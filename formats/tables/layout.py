"""How a table's cells are to be read: its columns, and what the user said beside it."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from nlosloc.formats.geo.geodesy import projection
from nlosloc.formats.tables.alike import Alike
from nlosloc.formats.tables.cells.numbers import LARGEST
from nlosloc.formats.tables.cells.times import EXACT
from nlosloc.formats.tables.columns import Column, check_columns, find_columns, is_compass
from nlosloc.formats.tables.headings import SECONDS_IN
from nlosloc.formats.tables.table import Table
from nlosloc.models.errors import InputError
from nlosloc.models.observations import SPEED_OF_LIGHT, KnownPath
from nlosloc.models.walls import ANY_WALL, WallSet

MOST_COMPASS_SIGMA = 90
"""Past this, a Gaussian offset would lap itself."""


@dataclass(frozen=True)
class Defaults:
    """What the user says beside a table, in degrees and metres. Noise and walls fill its gaps."""

    aoa_sigma: float | None = None
    aoa_bound: float | None = None
    tdoa_sigma: float | None = None
    walls: WallSet = ANY_WALL
    crs: str | None = None
    declination: float | None = None
    wave_speed: float = SPEED_OF_LIGHT
    range_sigma: float | None = None
    path: KnownPath | None = None
    emitter_height: tuple[float, float] | None = None
    compass_sigma: float | None = None
    window: float | None = None
    column: tuple[tuple[str, str], ...] = ()
    """Our name, and the file's heading."""
    wide: str | None = None
    tick_rate: float | None = None
    wrap: float | None = None

    def __post_init__(self) -> None:
        for name in ("aoa_sigma", "aoa_bound", "tdoa_sigma", "wave_speed", "range_sigma", "tick_rate", "wrap"):
            value = getattr(self, name)
            if value is not None and not 1 / LARGEST <= value <= LARGEST:
                raise InputError(f"--{name.replace('_', '-')} is {value}. Give a finite value above 0.")
        if self.window is not None and not 0 <= self.window < 1e9:
            raise InputError(f"--window is {self.window}. Give seconds, like 0.5.")
        if self.aoa_sigma and self.aoa_bound:
            raise InputError("Angle noise is Gaussian or uniform. Give --aoa-sigma or --aoa-bound, not both.")
        if self.declination is not None and not abs(self.declination) <= 180:
            raise InputError(f"--declination is {self.declination}. Give degrees from -180 to 180, east positive.")
        if self.compass_sigma is not None and not 0 <= self.compass_sigma <= MOST_COMPASS_SIGMA:
            raise InputError(f"--compass-sigma is {self.compass_sigma}. Give degrees from 0 to {MOST_COMPASS_SIGMA}.")


@dataclass(frozen=True)
class Layout:
    source: str
    row_word: str
    """`line` or `row`."""
    width: int
    columns: dict[str, Column]
    defaults: Defaults
    usual_mark: str = ""
    """The decimal mark that goes with the file's separator."""
    sensor_list: str | None = None
    unused: tuple[tuple[int, str], ...] = ()
    ignored: tuple[tuple[int, str], ...] = ()
    """The places and titles of the columns that are not read: by nobody's choice, and by the user's."""
    # For trying out what else a file may have meant.
    angle_sign: int = 1
    angle_offset: float = 0.0
    time_sign: int = 1

    @classmethod
    def of(cls, table: Table, defaults: Defaults) -> "Layout":
        header, where = table.header, table.where
        columns = {
            name: own._replace(title=table.title(own.place)) for name, own in find_columns(header, where).items()
        }
        unused = check_columns(columns, header, where)
        ignored = tuple((place, title) for place, title in table.spelled.items() if not header[place])
        layout = cls(
            table.source,
            table.row_word,
            len(header),
            columns,
            defaults,
            table.usual_mark,
            table.sensor_list,
            unused,
            ignored,
        )
        if ticks := [
            column.title for column in columns.values() if column.heading.unit == "ticks" and not defaults.tick_rate
        ]:
            raise InputError(f"{where}: column {ticks[0]} is in a counter's ticks. Give their rate, as --tick-rate HZ.")
        if defaults.crs and layout.in_degrees:
            if defaults.crs.upper() not in ("EPSG:4326", "4326", "WGS84"):
                raise InputError(f"{where}: lat and lon are WGS 84, and --crs is for x_m and y_m. Leave it out.")
        elif defaults.crs:
            projection(defaults.crs)
        if defaults.declination and not layout.compass:
            raise InputError(f"{where}: --declination only turns bearing_deg. Give the angles as that, or drop it.")
        if layout.stem("angle") == "magnetic_bearing" and defaults.declination is None:
            raise InputError(f"{where}: column {columns['angle'].title} is magnetic. Give --declination for the site.")
        return layout

    def stem(self, quantity: str) -> str:
        return self.columns[quantity].heading.stem if quantity in self.columns else ""

    @cached_property
    def in_degrees(self) -> bool:
        return self.stem("x") == "lon"

    @cached_property
    def crs(self) -> str | None:
        return None if self.in_degrees else self.defaults.crs

    @cached_property
    def compass(self) -> bool:
        return is_compass(self.columns)

    @cached_property
    def differences(self) -> bool:
        return self.stem("time") == "tdoa"

    @cached_property
    def metres_in(self) -> dict[str, Decimal]:
        """For each unit of time."""
        speed = Decimal(repr(float(self.defaults.wave_speed)))
        timed = {unit: EXACT.multiply(speed, Decimal(seconds)) for unit, seconds in SECONDS_IN.items()}
        tick = EXACT.divide(speed, Decimal(repr(float(self.defaults.tick_rate or 1))))
        return {"m": Decimal(1), "utc": speed, "ticks": tick, **timed}

    @cached_property
    def declination(self) -> float:
        return math.radians(self.defaults.declination or 0.0)

    @cached_property
    def alike(self) -> Alike | None:
        return Alike(self)

    def place(self, number: int, quantity: str | None = None) -> str:
        column = f", column {self.columns[quantity].title}" if quantity in self.columns else ""
        return f"{self.source}, {self.row_word} {number}{column}"

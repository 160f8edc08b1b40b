"""How a table's cells are to be read: its columns, and what the user said beside it."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from nlosloc.formats.geo.geodesy import in_grid_units, projection
from nlosloc.formats.tables.cells.numbers import LARGEST
from nlosloc.formats.tables.cells.times import EXACT
from nlosloc.formats.tables.columns import Column, check_columns, find_columns, is_compass
from nlosloc.formats.tables.headings import METRES_IN, SECONDS_IN, key
from nlosloc.formats.tables.table import Table
from nlosloc.models.errors import InputError, warn
from nlosloc.models.observations import SPEED_OF_LIGHT, KnownPath
from nlosloc.models.parameters import Unset
from nlosloc.models.readings import FLAGS, KINDS
from nlosloc.models.readings.kind import Kind
from nlosloc.models.walls import ANY_WALL, WallSet

MOST_COMPASS_SIGMA = 90
"""Past this, a Gaussian offset would lap itself."""
UNSTATED_SPEED = Unset(SPEED_OF_LIGHT)


@dataclass(frozen=True)
class Defaults:
    """What the user says beside a table, in degrees and metres. Noise and walls fill its gaps."""

    aoa_sigma: float | None = None
    aoa_bound: float | None = None
    tdoa_sigma: float | None = None
    walls: WallSet = ANY_WALL
    crs: str | None = None
    declination: float | None = None
    wave_speed: float = UNSTATED_SPEED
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
    readings: tuple[tuple[str, float], ...] = ()
    """The flags of the kinds of reading, by name."""
    position_sigma: float | None = None

    def __post_init__(self) -> None:
        positive = "aoa_sigma", "aoa_bound", "tdoa_sigma", "wave_speed", "range_sigma", "tick_rate", "wrap"
        for name, value in (*((name, getattr(self, name)) for name in positive), *self.readings):
            if value is not None and not 1 / LARGEST <= value <= LARGEST:
                raise InputError(f"--{name.replace('_', '-')} is {value}. Give a finite value above 0.")
        if self.position_sigma is not None and not 0 <= self.position_sigma <= LARGEST:
            raise InputError(f"--position-sigma is {self.position_sigma}. Give metres, from 0.")
        if self.window is not None and not 0 <= self.window < 1e9:
            raise InputError(f"--window is {self.window}. Give seconds, like 0.5.")
        if self.aoa_sigma and self.aoa_bound:
            raise InputError("Angle noise is Gaussian or uniform. Give --aoa-sigma or --aoa-bound, not both.")
        if self.declination is not None and not abs(self.declination) <= 180:
            raise InputError(f"--declination is {self.declination}. Give degrees from -180 to 180, east positive.")
        if self.compass_sigma is not None and not 0 <= self.compass_sigma <= MOST_COMPASS_SIGMA:
            raise InputError(f"--compass-sigma is {self.compass_sigma}. Give degrees from 0 to {MOST_COMPASS_SIGMA}.")


def reading_flags(given: Mapping[str, float | None]) -> tuple[tuple[str, float], ...]:
    """For `Defaults.readings`."""
    if unknown := sorted(given.keys() - FLAGS.keys()):
        raise InputError(f"No kind of reading has the flag {unknown[0]}. They have {', '.join(FLAGS)}.")
    return tuple((name, value) for name, value in sorted(given.items()) if value is not None)


@dataclass(frozen=True)
class Schema:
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
    elevation: tuple[int, float] = (1, 0.0)
    """Its sign and offset."""

    @classmethod
    def of(cls, table: Table, defaults: Defaults) -> "Schema":
        header, where = table.header, table.where
        columns = {
            name: own._replace(title=table.title(own.place)) for name, own in find_columns(header, where).items()
        }
        unused = check_columns(columns, header, where)
        ignored = tuple((place, title) for place, title in table.spelled.items() if not header[place])
        schema = cls(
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
        if defaults.crs and schema.in_degrees:
            if defaults.crs.upper() not in ("EPSG:4326", "4326", "WGS84"):
                raise InputError(f"{where}: lat and lon are WGS 84, and --crs is for x_m and y_m. Leave it out.")
        elif defaults.crs:
            projection(defaults.crs)
        if defaults.declination and not schema.compass:
            raise InputError(f"{where}: --declination only turns bearing_deg. Give the angles as that, or drop it.")
        if "declination" in columns and not (schema.compass and "true" not in key(columns["angle"].title)):
            title = columns.pop("declination").title
            warn(f"{where}: column {title} is ignored, since it only turns a magnetic bearing_deg.")
        if schema.stem("angle") == "magnetic_bearing" and defaults.declination is None and "declination" not in columns:
            raise InputError(f"{where}: column {columns['angle'].title} is magnetic. Give --declination for the site.")
        return schema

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
    def kinds(self) -> list[Kind]:
        return [kind for kind in KINDS if kind.name in self.columns]

    @cached_property
    def differences(self) -> bool:
        return self.stem("time") == "tdoa"

    @cached_property
    def metres_in(self) -> dict[str, Decimal]:
        """For each unit of length or time."""
        speed = Decimal(repr(float(self.defaults.wave_speed)))
        timed = {unit: EXACT.multiply(speed, Decimal(seconds)) for unit, seconds in SECONDS_IN.items()}
        tick = EXACT.divide(speed, Decimal(repr(float(self.defaults.tick_rate or 1))))
        return {"utc": speed, "ticks": tick, **timed} | {unit: Decimal(each) for unit, each in METRES_IN.items()}

    @cached_property
    def scales(self) -> dict[str, Decimal]:
        """What multiplies each column of lengths or times."""
        units = {name: column.heading.unit for name, column in self.columns.items()}
        scales = {name: self.metres_in[unit] for name, unit in units.items() if unit in self.metres_in}
        return scales | {
            axis: Decimal(repr(in_grid_units(float(METRES_IN[units[axis]]), self.crs))) for axis in "xy" if units[axis]
        }

    def place(self, number: int, quantity: str | None = None) -> str:
        column = f", column {self.columns[quantity].title}" if quantity in self.columns else ""
        return f"{self.source}, {self.row_word} {number}{column}"

"""One row of text to what its sensor measured."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, NoReturn, TypeVar

from nlosloc.formats.tables.cells import angles, numbers, words
from nlosloc.formats.tables.cells.times import EXACT, utc_seconds
from nlosloc.formats.tables.columns import Column
from nlosloc.formats.tables.headings import METRES_IN, SECONDS_IN
from nlosloc.formats.tables.schema import Schema
from nlosloc.formats.tables.table import Line, filled_cells
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import wrap
from nlosloc.models.observations import Observation
from nlosloc.models.readings.kind import Cells, Kind, KindColumn

Value = TypeVar("Value")
Other = TypeVar("Other")
Notes = dict[str, str]
"""Warnings by their kind, so that each kind is given once."""

ASSUMED_AOA_SIGMA_DEG, ASSUMED_TDOA_SIGMA_M = 3.0, 4.0
ASSUMED_RANGE_SIGMA_M = 1.0
_NOISE_REACH = 3.0
"""Noise can put a short range this many deviations below 0."""
_MAY_BE_THOUSANDS = (*METRES_IN, *SECONDS_IN)


class ParsedRow(NamedTuple):
    number: int
    measurement: Observation
    """In the file's own coordinates (x is the longitude), and with no arrival yet."""
    time: Decimal | None
    """As written, in its column's unit."""
    clock_m: Decimal | None
    """That time as an exact distance, less the sensor's delay."""
    delay_m: float
    marked: bool
    """As the reference."""
    against: str | None = None
    """The sensor that its time difference is against."""
    emitter_z: float | None = None
    lost_time: bool = False
    """Its time could not be read, so it is not the empty one of a reference."""


def parse_rows(
    schema: Schema, lines: Sequence[Line], notes: Notes, dropped: list[str] | None = None
) -> list[ParsedRow]:
    """The rows of one event. What cannot be read is left out and added to `dropped`, or else raises `UnusableEvent`."""
    marks = decimal_marks(schema.columns.values(), lines, schema.usual_mark)
    named, declination = names_references(schema, lines), usual_declination(schema, lines)
    if "when" in schema.columns and "time" not in schema.columns:
        _note_fine_times(schema, lines, notes)
    rows, problems, beyond = list[ParsedRow](), [], list[str]()
    for number, texts in lines:
        try:
            rows.append(_RowReader(schema, number, texts, notes, marks, named, declination, dropped, beyond).row())
        except UnusableEvent as error:
            if dropped is None:
                raise
            problems.append(str(error))
            dropped.append(f"{error} The row is left out.")
    # Many values out of range are a wrong unit, and then the others are wrong too.
    if not rows or len(beyond) > max(1, len(lines) / 3):
        raise UnusableEvent((beyond if rows else problems)[0])
    return rows


def _cells(schema: Schema, lines: Sequence[Line], quantity: str) -> list[str]:
    return filled_cells(lines, schema.columns[quantity].place) if quantity in schema.columns else []


def names_references(schema: Schema, lines: Sequence[Line]) -> bool:
    """Whether the column `reference` holds sensors' names. If sensors are numbered, a single 1 is still a mark."""
    if "reference" not in schema.columns:
        return False
    cells = _cells(schema, lines, "reference")
    if all(map(words.is_mark, cells)) and sum(map(words.mark, cells)) < 2:
        return False
    return not set(cells).isdisjoint(_cells(schema, lines, "sensor"))


def _declination(text: str, unit: str) -> float:
    value = angles.radians(text) if unit == "rad" else math.radians(angles.longitude(text))
    if abs(value) > math.pi:
        raise InputError(f"{numbers.quote(text)} is no declination. Give degrees from -180 to 180, east positive.")
    return value


def usual_declination(schema: Schema, lines: Sequence[Line]) -> float | None:
    """For a row with none: the flag's, or else another row's, since a sheet may give it once."""
    if schema.defaults.declination is not None:
        return math.radians(schema.defaults.declination)
    for text in _cells(schema, lines, "declination"):
        with contextlib.suppress(InputError):
            return _declination(text, schema.columns["declination"].heading.unit)
    return None


def _note_fine_times(schema: Schema, lines: Sequence[Line], notes: Notes) -> None:
    """Rows of an event that differ only past the millisecond were probably meant as arrivals."""
    cells = set(_cells(schema, lines, "when"))
    if len(cells) > 1 and all(re.search(r"[.,][0-9]{5}|[eE]-", text) for text in cells - {"0", "0.0"}):
        title, _, heading = schema.columns["when"]
        notes["when"] = (
            f"{schema.source}: column {title} only says roughly when the emission was. If it holds times of arrival, "
            f"name it toa_{heading.unit}."
        )


def decimal_marks(columns: Iterable[Column], lines: Sequence[Line], usual: str) -> numbers.Marks:
    """Judged within the event, so that it reads the same whatever else is in the file."""
    if "," not in "".join(["".join(texts) for _, texts in lines]):
        return numbers.POINT
    large: list[str] = []
    small: list[str] = []
    for _, place, (quantity, stem, unit) in columns:
        if quantity not in ("walls", "when") and unit != "utc" and (unit or stem in ("lat", "lon")):
            kind = large if unit in _MAY_BE_THOUSANDS else small
            kind += (without_unit(text, unit) for text in filled_cells(lines, place))
    if not any("," in text for text in (*large, *small)):
        return numbers.POINT
    return numbers.find_marks(large, small, usual)


def without_unit(text: str, unit: str) -> str:
    """A cell may repeat its column's unit, as in `12.5 m`."""
    return (text.replace("µ", "u").replace("μ", "u").removesuffix(unit).rstrip() or text) if text[-1] > "9" else text


# Positions and noise repeat from row to row.
@functools.lru_cache(maxsize=1024)
def _in_metres(text: str, unit: str, metres: Decimal, marks: numbers.Marks) -> float:
    digits = numbers.plain(without_unit(text, unit), marks)
    return float(digits if metres == 1 else EXACT.multiply(Decimal(digits), metres))


@functools.lru_cache(maxsize=1024)
def _in_radians(text: str, unit: str) -> float:
    return angles.radians(text) if unit == "rad" else math.radians(angles.degrees(text))


def _exact_time(text: str, unit: str, marks: numbers.Marks) -> Decimal:
    return utc_seconds(text) if unit == "utc" else Decimal(numbers.plain(without_unit(text, unit), marks))


@dataclass(slots=True)
class _RowReader:
    schema: Schema
    number: int
    texts: list[str]
    notes: Notes
    marks: numbers.Marks
    names_references: bool
    declination: float | None
    dropped: list[str] | None
    beyond: list[str]
    given: dict[str, str] = field(default_factory=dict)

    def row(self) -> ParsedRow:
        schema = self.schema
        self._collect()
        if schema.in_degrees:
            x, y = self._parse("x", angles.longitude), self._parse("y", angles.latitude)
        else:
            x, y = self._metres("x"), self._metres("y")
        if x is None or y is None:
            cure = f"Add {self.given['sensor']!r} to {schema.sensor_list}" if schema.sensor_list else "Fill it in"
            self._refuse("x" if x is None else "y", f"the position is missing. {cure}.")
        if schema.in_degrees and (abs(y) > 90 or x == y == 0):
            self._refuse("y", f"{y:g} is past 90°." if y else "0, 0 is what a GPS gives when it has no fix.")
        aoa, axis = self._or_without(self._angle, (None, None), "angle")
        time, clock, delay = self._or_without(self._times, (None, None, math.nan), "time")
        aoa_sigma, aoa_bound = (0.0, 0.0) if aoa is None else self._angle_noise()
        length, length_sigma = self._or_without(self._range, (None, 0.0), "range")
        has_more = aoa is not None or time is not None or length is not None
        measurement = Observation(
            sensor=self.given["sensor"],
            x=x,
            y=y,
            aoa=aoa,
            aoa_sigma=aoa_sigma,
            aoa_bound=min(aoa_bound, math.pi),
            arrival_sigma=0.0 if time is None else self._arrival_sigma(time),
            walls=self._optional("walls", words.wall_set) or schema.defaults.walls,
            path=self._optional("path", words.known_path) if "path" in self.given else schema.defaults.path,
            array_axis=axis,
            z=self._if_readable("z"),
            range=length,
            range_sigma=length_sigma,
            rank=self._if_readable("rank"),
            where=schema.place(self.number),
        )
        doubt = self._noise("position_sigma", self._metres, may_be_zero=True)
        if doubt := schema.defaults.position_sigma if doubt is None else doubt:
            measurement = measurement.having({"position_sigma": doubt})
        if (confidence := self._if_readable("confidence")) is not None:
            measurement = measurement.having({"confidence": confidence})
        for kind in schema.kinds:
            if values := self._or_without(functools.partial(self._kind, kind, has_more), None, kind.title):
                measurement = measurement.having(values)
        marked = not self.names_references and bool(self._optional("reference", words.mark))
        against = self.given.get("against") or (self.given.get("reference") if self.names_references else None)
        lost, height = math.isnan(delay), self._if_readable("emitter_z")
        return ParsedRow(self.number, measurement, time, clock, 0.0 if lost else delay, marked, against, height, lost)

    def _or_without(self, read: Callable[[], Value], without: Other, what: str) -> Value | Other:
        try:
            return read()
        except UnusableEvent as error:
            if self.dropped is None:
                raise
            self.dropped.append(f"{error} The {what} is left out.")
            return without

    def _optional(self, quantity: str, parser: Callable[[str], Value | None]) -> Value | None:
        return self._or_without(lambda: self._parse(quantity, parser), None, "cell") if quantity in self.given else None

    def _collect(self) -> None:
        schema, texts = self.schema, self.texts
        if any(texts[schema.width :]):
            raise UnusableEvent(
                f"{schema.place(self.number)}: {len(texts)} cells under {schema.width} headings. "
                "Write decimals with a point, and quote text that holds a comma."
            )
        for quantity, column in schema.columns.items():
            text = texts[column.place] if column.place < len(texts) else ""
            if quantity in ("event", "sensor") or text.lower() not in words.MISSING:
                self.given[quantity] = text
            elif text.lower() == "nan" and quantity in ("angle", "time"):
                self._note("nan", quantity, "NaN is read as not measured.")
        if self.given.get("event") == "":
            self._refuse("event", "the cell is empty. Name the event.")
        self.given["sensor"] = self.given.get("sensor") or f"{schema.row_word} {self.number}"

    def _refuse(self, quantity: str, problem: str) -> NoReturn:
        raise UnusableEvent(f"{self.schema.place(self.number, quantity)}: {problem}")

    def _out_of_range(self, quantity: str, problem: str) -> NoReturn:
        self.beyond.append(f"{self.schema.place(self.number, quantity)}: {problem}")
        self._refuse(quantity, problem)

    def _note(self, kind: str, quantity: str | None, text: str) -> None:
        if kind not in self.notes:
            self.notes[kind] = f"{self.schema.place(self.number, quantity) if quantity else self.schema.source}: {text}"

    def _parse(self, quantity: str, parser: Callable[..., Value | None], *options: object) -> Value | None:
        if quantity not in self.given:
            return None
        try:
            return parser(self.given[quantity], *options)
        except InputError as error:
            self._refuse(quantity, str(error))

    def _metres(self, quantity: str) -> float | None:
        if quantity not in self.given:
            return None
        unit = self.schema.columns[quantity].heading.unit
        return self._parse(quantity, _in_metres, unit, self.schema.scales[quantity], self.marks)

    def _if_readable(self, quantity: str) -> float | None:
        """A number that the event can do without, so a bad one is left out with a warning."""
        if quantity not in self.given:
            return None
        text, unit = self.given[quantity], self.schema.columns[quantity].heading.unit
        try:
            if unit in METRES_IN:
                return _in_metres(text.lower(), unit, self.schema.scales[quantity], self.marks)
            return float(numbers.plain(re.sub(r"(?i) ?(dbm?|hz|m/s|%)$", "", text) or text, self.marks))
        except InputError as error:
            if self.dropped is not None:
                self.dropped.append(f"{self.schema.place(self.number, quantity)}: {error} It is left out.")
            return None

    def _range(self) -> tuple[float | None, float]:
        """With its sigma."""
        if (length := self._metres("range")) is None:
            return None, 0.0
        sigma = self._noise("range_sigma", self._metres) or self.schema.defaults.range_sigma
        if sigma is None:
            sigma, advice = ASSUMED_RANGE_SIGMA_M, "Add a column range_sigma_m, or --range-sigma."
            self._note("range", None, f"no range noise is given, so {sigma:g} m is assumed. {advice}")
        if length < -_NOISE_REACH * sigma:
            self._out_of_range("range", f"the range {length:g} m is negative. Leave a missing range empty.")
        if length < 0:
            self._note("negative", "range", f"the range {length:g} m is negative. It is kept, as noise can do that.")
        return length, sigma

    def _kind(self, kind: Kind, has_more: bool) -> dict[str, float]:
        """`has_more` says whether the row has an angle or a length."""
        cells = {column.name: value for column in kind.columns if (value := self._cell(kind, column)) is not None}
        if kind.name not in cells:
            return {}
        if kind.vertical:
            cells[kind.name] = self.schema.elevation[0] * cells[kind.name] + self.schema.elevation[1]
        if kind.limits and not kind.limits[0] - 1e-9 <= cells[kind.name] <= kind.limits[1] + 1e-9:
            most = f"{kind.scale * kind.limits[1]:g}{kind.symbol}"
            problem = f"{numbers.quote(self.given[kind.name])} is past {most}. Give it {kind.columns[0].meaning}."
            self._out_of_range(kind.name, problem)
        if kind.vertical and not has_more:
            self._note(kind.name, kind.name, f"an {kind.title} with no angle, time or range on its row is not used.")
            return {}

        def angle_noise() -> float:
            sigma, bound = self._angle_noise()
            return sigma or bound / math.sqrt(3)

        defaults = self.schema.defaults
        note = functools.partial(self._note, f"assumed {kind.name}", kind.name)
        return kind.read(Cells(cells, dict(defaults.readings), defaults.wave_speed, angle_noise, note))

    def _cell(self, kind: Kind, column: KindColumn) -> float | None:
        def read(name: str) -> float | None:
            if (unit := self.schema.columns[name].heading.unit) in ("deg", "rad"):
                return self._radians(name)
            return (value := self._if_readable(name)) and value * column.units[unit]

        if column.name not in self.given:
            return None
        return self._noise(column.name, read) if column.name == kind.noise else read(column.name)

    def _radians(self, quantity: str) -> float | None:
        if quantity not in self.given:
            return None
        return self._parse(quantity, _in_radians, self.schema.columns[quantity].heading.unit)

    def _times(self) -> tuple[Decimal | None, Decimal | None, float]:
        """As written; as a distance less the delay; and that delay."""
        delay = self._metres("delay") or 0.0
        unit = self.schema.columns["time"].heading.unit if "time" in self.given else ""
        time = self._parse("time", _exact_time, unit, self.marks)
        if time is None:
            return None, None, delay
        time = time if self.schema.time_sign > 0 else time.copy_negate()
        return time, EXACT.fma(time, self.schema.metres_in[unit], Decimal.from_float(-delay)), delay

    def _angle(self) -> tuple[float | None, float | None]:
        """With its array's axis."""
        angle, axis = self._radians("angle"), self._radians("array_axis")
        if angle is None:
            return None, axis
        if abs(angle) > 2 * math.tau:
            _, stem, unit = self.schema.columns["angle"].heading
            cure = (
                f"If it is in degrees, name the column {stem}_deg, or give --column"
                if unit == "rad"
                else "Leave a missing angle empty"
            )
            self._out_of_range("angle", f"{numbers.quote(self.given['angle'])} is more than two turns. {cure}.")
        angle = self.schema.angle_sign * angle + self.schema.angle_offset
        heading = (self._radians("heading") or 0.0) + self._declination() if self.schema.compass else 0.0
        if axis is None and self.given.get("array_type", "").lower() in ("ula", "linear"):
            axis = -heading if "heading" in self.given else None
            taken = "its mirror images are not tried" if axis is None else "it is taken to lie across the heading"
            cure = "To state it, give array_axis_deg, as a column or in --sensors."
            self._note(
                "axis", None, f"the axis of {self.given['sensor']}'s linear array is not given, so {taken}. {cure}"
            )
        return wrap(math.pi / 2 - angle - heading if self.schema.compass else angle), axis

    def _declination(self) -> float:
        if "declination" in self.given:
            return self._parse("declination", _declination, self.schema.columns["declination"].heading.unit) or 0.0
        if self.declination is None and self.schema.stem("angle") == "magnetic_bearing":
            self._refuse("declination", "the cell is empty. Fill it in, or give --declination.")
        if self.declination is None and "declination" in self.schema.columns:
            self._note("declination", "declination", "the event has none, so its bearings are taken as true.")
        return self.declination or 0.0

    def _noise(self, quantity: str, read: Callable[[str], float | None], may_be_zero: bool = False) -> float | None:
        def checked() -> float | None:
            value = read(quantity)
            if value is not None and value < 1 / numbers.LARGEST and not (may_be_zero and value == 0):
                text = self.given[quantity]
                self._refuse(quantity, f"the noise is {text}, but no measurement is exact. Give a value above 0.")
            return value

        return self._or_without(checked, None, "noise") if quantity in self.given else None

    def _angle_noise(self) -> tuple[float, float]:
        defaults = self.schema.defaults
        sigma, bound = (self._noise(name, self._radians) for name in ("aoa_sigma", "aoa_bound"))
        if sigma and bound:
            problem = "the angle has a sigma too. Keep the one that describes the noise."
            bound = self._or_without(lambda: self._refuse("aoa_bound", problem), None, "bound")
        if sigma or bound:
            return sigma or 0.0, bound or 0.0
        if defaults.aoa_bound:
            return 0.0, math.radians(defaults.aoa_bound)
        if defaults.aoa_sigma is None:
            advice = "Add a column aoa_sigma_deg, or --aoa-sigma."
            self._note("aoa", None, f"no angle noise is given, so {ASSUMED_AOA_SIGMA_DEG:g}° is assumed. {advice}")
        return math.radians(defaults.aoa_sigma or ASSUMED_AOA_SIGMA_DEG), 0.0

    def _arrival_sigma(self, time: Decimal) -> float:
        schema, exact = self.schema, self.schema.differences and time == 0
        if not (sigma := self._noise("time_sigma", self._metres, exact)) and exact:
            return 0.0  # The reference's own difference is exact, so its noise may be 0 or absent.
        of_difference = sigma is None or schema.stem("time_sigma") == "tdoa_sigma"
        sigma = sigma or default_time_sigma(schema, self.notes)
        # A difference carries the noise of two arrivals.
        return float(sigma * math.sqrt(2) ** (schema.differences - of_difference))


def default_time_sigma(schema: Schema, notes: Notes) -> float:
    """On a difference."""
    if schema.defaults.tdoa_sigma is None:
        notes["time"] = (
            f"{schema.source}: no timing noise is given, so {ASSUMED_TDOA_SIGMA_M:g} m on a difference is assumed. "
            "Add a column like tdoa_sigma_m, or --tdoa-sigma."
        )
    return schema.defaults.tdoa_sigma or ASSUMED_TDOA_SIGMA_M

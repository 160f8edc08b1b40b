"""One row of text to what its sensor measured."""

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
from nlosloc.formats.tables.layout import Layout
from nlosloc.formats.tables.table import Line
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import wrap
from nlosloc.models.observations import Observation

Value = TypeVar("Value")
Other = TypeVar("Other")
Notes = dict[str, str]
"""Warnings by their kind, so that each kind is given once."""

ASSUMED_AOA_SIGMA_DEG, ASSUMED_TDOA_SIGMA_M = 3.0, 4.0
ASSUMED_RANGE_SIGMA_M = 1.0
_NOISE_REACH = 3.0
"""Noise can put a short range this many deviations below 0."""
_MAY_BE_THOUSANDS = ("m", "s", "ms", "us", "ns", "ps")


class Row(NamedTuple):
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


_as_row = tuple.__new__


def parse_rows(layout: Layout, lines: Sequence[Line], notes: Notes, dropped: list[str] | None = None) -> list[Row]:
    """The rows of one event. What cannot be read is left out and added to `dropped`, or else raises `UnusableEvent`."""
    marks = decimal_marks(layout.columns.values(), lines, layout.usual_mark)
    named = names_references(layout, lines)
    if "when" in layout.columns and "time" not in layout.columns:
        _note_fine_times(layout, lines, notes)
    rows, problems, beyond = list[Row](), [], list[str]()
    alike = layout.alike if dropped is not None and marks == numbers.POINT and not named else None
    for number, texts in lines:
        if alike and (parsed := alike.read(number, texts)):
            rows.append(_as_row(Row, parsed))
            continue
        try:
            complaints = len(dropped or ())
            rows.append(_RowReader(layout, number, texts, notes, marks, named, dropped, beyond).row())
            if alike and len(dropped or ()) == complaints:
                alike.learn(texts, rows[-1])
        except UnusableEvent as error:
            if dropped is None:
                raise
            problems.append(str(error))
            dropped.append(f"{error} The row is left out.")
    # Many values out of range are a wrong unit, and then the others are wrong too.
    if not rows or len(beyond) > max(1, len(lines) / 3):
        raise UnusableEvent((beyond if rows else problems)[0])
    return rows


def _cells(layout: Layout, lines: Sequence[Line], quantity: str) -> list[str]:
    place = layout.columns[quantity].place
    return [texts[place] for _, texts in lines if place < len(texts) and texts[place].lower() not in words.MISSING]


def names_references(layout: Layout, lines: Sequence[Line]) -> bool:
    """Whether the column `reference` holds sensors' names. If sensors are numbered, a single 1 is still a mark."""
    if "reference" not in layout.columns:
        return False
    cells = _cells(layout, lines, "reference")
    if all(map(words.is_mark, cells)) and sum(map(words.mark, cells)) < 2:
        return False
    return "sensor" in layout.columns and not set(cells).isdisjoint(_cells(layout, lines, "sensor"))


def _note_fine_times(layout: Layout, lines: Sequence[Line], notes: Notes) -> None:
    """Rows of an event that differ only past the millisecond were probably meant as arrivals."""
    place = layout.columns["when"].place
    if len({texts[place] for _, texts in lines if place < len(texts)}) < 2:
        return
    cells = set(_cells(layout, lines, "when"))
    fine = all(re.search(r"[.,][0-9]{5}|[eE]-", text) for text in cells - {"0", "0.0"})
    if len(cells) > 1 and fine:
        title, _, heading = layout.columns["when"]
        notes["when"] = (
            f"{layout.source}: column {title} only says roughly when the emission was. If it holds times of arrival, "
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
            texts = (texts[place] for _, texts in lines if place < len(texts))
            kind = large if unit in _MAY_BE_THOUSANDS else small
            kind += (without_unit(text, unit) for text in texts if text.lower() not in words.MISSING)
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
    return float(digits if unit == "m" else EXACT.multiply(Decimal(digits), metres))


@functools.lru_cache(maxsize=1024)
def _in_radians(text: str, unit: str) -> float:
    return angles.radians(text) if unit == "rad" else math.radians(angles.degrees(text))


def _exact_time(text: str, unit: str, marks: numbers.Marks) -> Decimal:
    return utc_seconds(text) if unit == "utc" else Decimal(numbers.plain(without_unit(text, unit), marks))


@dataclass(slots=True)
class _RowReader:
    layout: Layout
    number: int
    texts: list[str]
    notes: Notes
    marks: numbers.Marks
    names_references: bool
    dropped: list[str] | None
    beyond: list[str]
    given: dict[str, str] = field(default_factory=dict)

    def row(self) -> Row:
        layout = self.layout
        self._collect()
        if layout.in_degrees:
            x, y = self._parse("x", angles.longitude), self._parse("y", angles.latitude)
        else:
            x, y = self._metres("x"), self._metres("y")
        if x is None or y is None:
            cure = f"Add {self.given['sensor']!r} to {layout.sensor_list}" if layout.sensor_list else "Fill it in"
            self._refuse("x" if x is None else "y", f"the position is missing. {cure}.")
        if layout.in_degrees and (abs(y) > 90 or x == y == 0):
            self._refuse("y", f"{y:g} is past 90°." if y else "0, 0 is what a GPS gives when it has no fix.")
        aoa, axis = self._or_without(lambda: (self._aoa(), self._radians("array_axis")), (None, None), "angle")
        time, clock, delay = self._or_without(self._times, (None, None, math.nan), "time")
        aoa_sigma, aoa_bound = (0.0, 0.0) if aoa is None else self._angle_noise()
        length, length_sigma = self._or_without(self._range, (None, 0.0), "range")
        has_more = aoa is not None or time is not None or length is not None
        elevation, elevation_sigma = self._or_without(lambda: self._elevation(has_more), (None, 0.0), "elevation")
        measurement = Observation(
            sensor=self.given["sensor"],
            x=x,
            y=y,
            aoa=aoa,
            aoa_sigma=aoa_sigma,
            aoa_bound=min(aoa_bound, math.pi),
            arrival_sigma=0.0 if time is None else self._arrival_sigma(time),
            walls=self._optional("walls", words.wall_set) or layout.defaults.walls,
            path=self._optional("path", words.known_path) if "path" in self.given else layout.defaults.path,
            array_axis=axis,
            z=self._if_readable("z"),
            elevation=elevation,
            elevation_sigma=elevation_sigma,
            range=length,
            range_sigma=length_sigma,
            power=self._if_readable("power"),
            rank=self._if_readable("rank"),
            where=layout.place(self.number),
        )
        marked = not self.names_references and bool(self._optional("reference", words.mark))
        against = self.given.get("against") or (self.given.get("reference") if self.names_references else None)
        lost, height = math.isnan(delay), self._if_readable("emitter_z")
        return Row(self.number, measurement, time, clock, 0.0 if lost else delay, marked, against, height, lost)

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
        layout, texts = self.layout, self.texts
        if any(texts[layout.width :]):
            raise UnusableEvent(
                f"{layout.place(self.number)}: {len(texts)} cells under {layout.width} headings. "
                "Write decimals with a point, and quote text that holds a comma."
            )
        for quantity, column in layout.columns.items():
            text = texts[column.place] if column.place < len(texts) else ""
            if quantity in ("event", "sensor") or text.lower() not in words.MISSING:
                self.given[quantity] = text
            elif text.lower() == "nan" and quantity in ("angle", "time"):
                self._note("nan", quantity, "NaN is read as not measured.")
        if self.given.get("event") == "":
            self._refuse("event", "the cell is empty. Name the event.")
        self.given["sensor"] = self.given.get("sensor") or f"{layout.row_word} {self.number}"

    def _refuse(self, quantity: str, problem: str) -> NoReturn:
        raise UnusableEvent(f"{self.layout.place(self.number, quantity)}: {problem}")

    def _out_of_range(self, quantity: str, problem: str) -> NoReturn:
        self.beyond.append(f"{self.layout.place(self.number, quantity)}: {problem}")
        self._refuse(quantity, problem)

    def _note(self, kind: str, quantity: str | None, text: str) -> None:
        if kind not in self.notes:
            self.notes[kind] = f"{self.layout.place(self.number, quantity) if quantity else self.layout.source}: {text}"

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
        unit = self.layout.columns[quantity].heading.unit
        return self._parse(quantity, _in_metres, unit, self.layout.metres_in[unit], self.marks)

    def _if_readable(self, quantity: str) -> float | None:
        """A number that the event can do without, so a bad one is left out with a warning."""
        if quantity not in self.given:
            return None
        text = re.sub(r"(?i) ?(m|dbm?)$", "", self.given[quantity]) or self.given[quantity]
        try:
            return float(numbers.plain(text, self.marks))
        except InputError as error:
            if self.dropped is not None:
                self.dropped.append(f"{self.layout.place(self.number, quantity)}: {error} It is left out.")
            return None

    def _range(self) -> tuple[float | None, float]:
        """With its sigma."""
        if (length := self._metres("range")) is None:
            return None, 0.0
        sigma = self._noise("range_sigma", self._metres) or self.layout.defaults.range_sigma
        if sigma is None:
            sigma, advice = ASSUMED_RANGE_SIGMA_M, "Add a column range_sigma_m, or --range-sigma."
            self._note("range", None, f"no range noise is given, so {sigma:g} m is assumed. {advice}")
        if length < -_NOISE_REACH * sigma:
            self._out_of_range("range", f"the range {length:g} m is negative. Leave a missing range empty.")
        if length < 0:
            self._note("negative", "range", f"the range {length:g} m is negative. It is kept, as noise can do that.")
        return length, sigma

    def _elevation(self, has_more: bool) -> tuple[float | None, float]:
        """With its sigma, which is the angle's unless it has its own."""
        if (elevation := self._radians("elevation")) is None:
            return None, 0.0
        if abs(elevation) > math.pi / 2 + 1e-9:
            self._out_of_range(
                "elevation", f"{numbers.quote(self.given['elevation'])} is past 90°. Give it above the horizontal."
            )
        if not has_more:
            self._note("elevation", "elevation", "an elevation with no angle, time or range on its row is not used.")
            return None, 0.0
        if sigma := self._noise("elevation_sigma", self._radians):
            return elevation, sigma
        sigma, bound = self._angle_noise()
        return elevation, sigma or bound / math.sqrt(3)

    def _radians(self, quantity: str) -> float | None:
        if quantity not in self.given:
            return None
        return self._parse(quantity, _in_radians, self.layout.columns[quantity].heading.unit)

    def _times(self) -> tuple[Decimal | None, Decimal | None, float]:
        """As written; as a distance less the delay; and that delay."""
        delay = self._metres("delay") or 0.0
        unit = self.layout.columns["time"].heading.unit if "time" in self.given else ""
        time = self._parse("time", _exact_time, unit, self.marks)
        if time is None:
            return None, None, delay
        time = time if self.layout.time_sign > 0 else time.copy_negate()
        return time, EXACT.fma(time, self.layout.metres_in[unit], Decimal.from_float(-delay)), delay

    def _aoa(self) -> float | None:
        angle = self._radians("angle")
        if angle is None:
            return None
        if abs(angle) > 2 * math.tau:
            _, stem, unit = self.layout.columns["angle"].heading
            cure = (
                f"If it is in degrees, name the column {stem}_deg, or give --column"
                if unit == "rad"
                else "Leave a missing angle empty"
            )
            self._out_of_range("angle", f"{numbers.quote(self.given['angle'])} is more than two turns. {cure}.")
        angle = self.layout.angle_sign * angle + self.layout.angle_offset
        if self.layout.compass:
            angle = math.pi / 2 - angle - (self._radians("heading") or 0.0) - self.layout.declination
        return wrap(angle)

    def _noise(self, quantity: str, read: Callable[[str], float | None], may_be_zero: bool = False) -> float | None:
        def checked() -> float | None:
            value = read(quantity)
            if value is not None and value < 1 / numbers.LARGEST and not (may_be_zero and value == 0):
                text = self.given[quantity]
                self._refuse(quantity, f"the noise is {text}, but no measurement is exact. Give a value above 0.")
            return value

        return self._or_without(checked, None, "noise") if quantity in self.given else None

    def _angle_noise(self) -> tuple[float, float]:
        defaults = self.layout.defaults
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
        layout, exact = self.layout, self.layout.differences and time == 0
        if not (sigma := self._noise("time_sigma", self._metres, exact)) and exact:
            return 0.0  # The reference's own difference is exact, so its noise may be 0 or absent.
        of_difference = sigma is None or layout.stem("time_sigma") == "tdoa_sigma"
        sigma = sigma or default_time_sigma(layout, self.notes)
        # A difference carries the noise of two arrivals.
        return float(sigma * math.sqrt(2) ** (layout.differences - of_difference))


def default_time_sigma(layout: Layout, notes: Notes) -> float:
    """On a difference."""
    if layout.defaults.tdoa_sigma is None:
        notes["time"] = (
            f"{layout.source}: no timing noise is given, so {ASSUMED_TDOA_SIGMA_M:g} m on a difference is assumed. "
            "Add a column like tdoa_sigma_m, or --tdoa-sigma."
        )
    return layout.defaults.tdoa_sigma or ASSUMED_TDOA_SIGMA_M

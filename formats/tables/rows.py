"""One row of text to what its sensor measured."""

import functools
import math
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
Notes = dict[str, str]
"""Warnings by their kind, so that each kind is given once."""

ASSUMED_AOA_SIGMA_DEG, ASSUMED_TDOA_SIGMA_M = 3.0, 4.0
ONLY_EVENT = "1"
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


def event_name(layout: Layout, texts: list[str]) -> str:
    column = layout.columns.get("event")
    if column is None:
        return ONLY_EVENT
    return texts[column.place] if column.place < len(texts) else ""


def parse_rows(layout: Layout, lines: Sequence[Line], notes: Notes) -> list[Row]:
    """The rows of one event. A bad cell raises `UnusableEvent`."""
    marks = decimal_marks(layout.columns.values(), lines, layout.usual_mark)
    return [_RowReader(layout, number, texts, notes, marks).row() for number, texts in lines]


def decimal_marks(columns: Iterable[Column], lines: Sequence[Line], usual: str) -> numbers.Marks:
    """Judged within the event, so that it reads the same whatever else is in the file."""
    if not any("," in "".join(texts) for _, texts in lines):
        return numbers.POINT
    large: list[str] = []
    small: list[str] = []
    for _, place, (quantity, stem, unit) in columns:
        if quantity != "walls" and unit != "utc" and (unit or stem in ("lat", "lon")):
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
        aoa, delay = self._aoa(), self._metres("delay") or 0.0
        time, clock = self._times(delay)
        aoa_sigma, aoa_bound = (0.0, 0.0) if aoa is None else self._angle_noise()
        measurement = Observation(
            sensor=self.given["sensor"],
            x=x,
            y=y,
            aoa=aoa,
            aoa_sigma=aoa_sigma,
            aoa_bound=min(aoa_bound, math.pi),
            arrival_sigma=0.0 if time is None else self._arrival_sigma(time),
            walls=self._parse("walls", words.wall_set) or layout.defaults.walls,
            path=self._parse("path", words.known_path),
            array_axis=self._radians("array_axis"),
        )
        return Row(self.number, measurement, time, clock, delay, bool(self._parse("reference", words.mark)))

    def _collect(self) -> None:
        layout, texts = self.layout, self.texts
        if any(texts[layout.width :]):
            raise UnusableEvent(
                f"{layout.place(self.number)}: {len(texts)} cells under {layout.width} headings. "
                "Write decimals with a point, and quote text that holds a comma."
            )
        for quantity, column in layout.columns.items():
            text = texts[column.place] if column.place < len(texts) else ""
            if quantity in ("event", "sensor"):
                self.given[quantity] = text or self._refuse(quantity, f"the cell is empty. Name the {quantity}.")
            elif text.lower() not in words.MISSING:
                self.given[quantity] = text
            elif text.lower() == "nan" and quantity in ("angle", "time"):
                self._note("nan", quantity, "NaN is read as not measured.")

    def _refuse(self, quantity: str, problem: str) -> NoReturn:
        raise UnusableEvent(f"{self.layout.place(self.number, quantity)}: {problem}")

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

    def _radians(self, quantity: str) -> float | None:
        if quantity not in self.given:
            return None
        return self._parse(quantity, _in_radians, self.layout.columns[quantity].heading.unit)

    def _times(self, delay: float) -> tuple[Decimal, Decimal] | tuple[None, None]:
        """As written, and as a distance less the delay."""
        unit = self.layout.columns["time"].heading.unit if "time" in self.given else ""
        time = self._parse("time", _exact_time, unit, self.marks)
        if time is None:
            return None, None
        time = time if self.layout.time_sign > 0 else time.copy_negate()
        return time, EXACT.fma(time, self.layout.metres_in[unit], Decimal.from_float(-delay))

    def _aoa(self) -> float | None:
        angle = self._radians("angle")
        if angle is None:
            return None
        if abs(angle) > 2 * math.tau:
            _, stem, unit = self.layout.columns["angle"].heading
            cure = (
                f"If it is in degrees, name the column {stem}_deg" if unit == "rad" else "Leave a missing angle empty"
            )
            self._refuse("angle", f"{numbers.quote(self.given['angle'])} is more than two turns. {cure}.")
        angle = self.layout.angle_sign * angle + self.layout.angle_offset
        if self.layout.compass:
            angle = math.pi / 2 - angle - (self._radians("heading") or 0.0) - self.layout.declination
        return wrap(angle)

    def _noise(self, quantity: str, value: float | None) -> float | None:
        if value is not None and value < 1 / numbers.LARGEST:
            self._refuse(
                quantity, f"the noise is {self.given[quantity]}, but no measurement is exact. Give a value above 0."
            )
        return value

    def _angle_noise(self) -> tuple[float, float]:
        defaults = self.layout.defaults
        sigma, bound = (self._noise(name, self._radians(name)) for name in ("aoa_sigma", "aoa_bound"))
        if sigma and bound:
            self._refuse("aoa_bound", "the angle has a sigma too. Keep the one that describes the noise.")
        if sigma or bound:
            return sigma or 0.0, bound or 0.0
        if defaults.aoa_bound:
            return 0.0, math.radians(defaults.aoa_bound)
        if defaults.aoa_sigma is None:
            advice = "Add a column aoa_sigma_deg, or --aoa-sigma."
            self._note("aoa", None, f"no angle noise is given, so {ASSUMED_AOA_SIGMA_DEG:g}° is assumed. {advice}")
        return math.radians(defaults.aoa_sigma or ASSUMED_AOA_SIGMA_DEG), 0.0

    def _arrival_sigma(self, time: Decimal) -> float:
        layout, sigma = self.layout, self._metres("time_sigma")
        if not sigma and layout.differences and time == 0:
            return 0.0  # The reference's own difference is exact, so its noise may be 0 or absent.
        of_difference = self._noise("time_sigma", sigma) is None or layout.stem("time_sigma") == "tdoa_sigma"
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

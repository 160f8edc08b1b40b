"""Rows of text to events. A bad cell spoils its own event and no other."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn, TypeVar

from nlosloc.formats import cells
from nlosloc.formats.columns import DEGREE, Column, find_columns
from nlosloc.formats.tables import Table
from nlosloc.models.errors import InputError, InputWarning, UnusableEvent
from nlosloc.models.geometry import wrap
from nlosloc.models.measurements import Event, Measurement
from nlosloc.models.walls import ANY_WALL, WallSet

Value = TypeVar("Value")

ASSUMED_AOA_SIGMA_DEG, ASSUMED_TDOA_SIGMA_M = 3.0, 4.0
ONLY_EVENT = "1"


@dataclass(frozen=True)
class Defaults:
    """What fills absent columns and empty cells, in degrees and metres."""

    aoa_sigma: float | None = None
    aoa_bound: float | None = None
    tdoa_sigma: float | None = None
    walls: WallSet = ANY_WALL

    def __post_init__(self) -> None:
        for name in ("aoa_sigma", "aoa_bound", "tdoa_sigma"):
            value = getattr(self, name)
            if value is not None and not 1 / cells.LARGEST <= value <= cells.LARGEST:
                raise InputError(f"--{name.replace('_', '-')} is {value}. Give a finite value above 0.")
        if self.aoa_sigma and self.aoa_bound:
            raise InputError("Angle noise is Gaussian or uniform. Give --aoa-sigma or --aoa-bound, not both.")


@dataclass(frozen=True, slots=True)
class _Row:
    source: str
    place: str
    texts: list[str]
    columns: dict[str, Column]

    def text(self, quantity: str) -> str:
        column = self.columns.get(quantity)
        return self.texts[column.place] if column and column.place < len(self.texts) else ""

    def parse(self, quantity: str, parser: Callable[[str], Value]) -> Value | None:
        text = self.text(quantity)
        try:
            return parser(text) if text else None
        except InputError as error:
            self.refuse(quantity, str(error))

    def measure(self, quantity: str, parser: Callable[[str], float] = cells.number) -> float | None:
        """In metres or radians."""
        value = self.parse(quantity, parser)
        return None if value is None else value * self.columns[quantity].factor

    def refuse(self, quantity: str, problem: str) -> NoReturn:
        raise UnusableEvent(f"{self.source}, {self.place}, column {self.columns[quantity].name}: {problem}")


def read_events(table: Table, defaults: Defaults) -> list[Event]:
    """The table's events, in the order of their first rows."""
    columns = find_columns(table)
    grouped: dict[str, list[_Row]] = {}
    for place, texts in table.rows:
        row = _Row(table.source, place, texts, columns)
        grouped.setdefault(row.text("event") if "event" in columns else ONLY_EVENT, []).append(row)
    if not grouped:
        raise InputError(f"{table.source} has a header and no rows. Add a row for each sensor.")
    reader = _EventReader(columns, len(table.header), defaults)
    events = []
    for name, rows in grouped.items():
        try:
            events.append(reader.event(name, rows))
        except UnusableEvent as error:
            events.append(Event(name, (), problem=str(error)))
    for assumption in sorted(reader.assumptions):
        warnings.warn(f"{table.source}: {assumption}", InputWarning, stacklevel=3)
    return events


@dataclass(frozen=True)
class _EventReader:
    columns: dict[str, Column]
    width: int
    defaults: Defaults
    assumptions: set[str] = field(default_factory=set)

    def event(self, name: str, rows: list[_Row]) -> Event:
        self._check_rows(name, rows)
        reference, arrivals, exact_reference = self._arrivals(rows)
        measurements = []
        for index, (row, arrival) in enumerate(zip(rows, arrivals, strict=True)):
            noiseless = arrival is None or (exact_reference and index == reference)
            measurements.append(self._measurement(row, arrival, 0.0 if noiseless else self._arrival_sigma(row)))
        return Event(name, tuple(measurements), reference)

    def _check_rows(self, name: str, rows: list[_Row]) -> None:
        places: dict[str, str] = {}
        for row in rows:
            if any(row.texts[self.width :]):
                raise UnusableEvent(
                    f"{row.source}, {row.place}: {len(row.texts)} cells under {self.width} headings. "
                    "Write decimals with a point, and quote text that holds a comma."
                )
            if not name:
                row.refuse("event", "the cell is empty. Name the event on every row.")
            for quantity in ("sensor", "x_m", "y_m"):
                if not row.text(quantity):
                    row.refuse(quantity, "the cell is empty. Fill it in.")
            first = places.setdefault(row.text("sensor"), row.place)
            if first != row.place:
                row.refuse("sensor", f"{row.text('sensor')!r} is also on {first}. Give it one row in each event.")

    def _arrivals(self, rows: list[_Row]) -> tuple[int, list[float | None], bool]:
        """The reference, each arrival after it in metres, and whether the reference's time is free of noise."""
        marked = [index for index, row in enumerate(rows) if row.parse("reference", cells.mark)]
        if len(marked) > 1:
            rows[marked[1]].refuse("reference", f"{rows[marked[0]].place} is marked too. Mark one row in each event.")
        times = [row.parse("time", cells.exact_number) for row in rows]
        timed = [index for index, time in enumerate(times) if time is not None]
        if not timed:
            return [*marked, 0][0], [None] * len(rows), False
        differences = self.columns["time"].name.startswith("tdoa")
        zeros = [index for index in timed if times[index] == 0]
        reference = [*marked, *zeros, 0][0] if differences else [*marked, *timed][0]
        if times[reference] is None:
            if not differences:
                rows[reference].refuse("time", "the reference has no time. Mark a sensor that has one.")
            times[reference] = cells.exact_number("0")
        origin, metres = times[reference] or 0, self.columns["time"].factor
        delays = [row.measure("delay") or 0.0 for row in rows]
        arrivals = [
            None if time is None else float(time - origin) * metres - (delay - delays[reference])
            for time, delay in zip(times, delays, strict=True)
        ]
        # Differences from a sensor that is not in the event are arrivals on that sensor's clock.
        return reference, arrivals, differences and origin == 0

    def _arrival_sigma(self, row: _Row) -> float:
        sigma = row.measure("time_sigma", cells.noise)
        sigma_of_difference = sigma is None or self.columns["time_sigma"].name.startswith("tdoa")
        if sigma is None and self.defaults.tdoa_sigma is None:
            self.assumptions.add(
                f"no timing noise is given, so {ASSUMED_TDOA_SIGMA_M:g} m on a difference is assumed. "
                "Add a column like tdoa_sigma_m, or --tdoa-sigma."
            )
        sigma = sigma or self.defaults.tdoa_sigma or ASSUMED_TDOA_SIGMA_M
        # A difference carries the noise of two arrivals.
        return float(sigma * math.sqrt(2) ** (self.columns["time"].name.startswith("tdoa") - sigma_of_difference))

    def _angle_noise(self, row: _Row) -> tuple[float, float]:
        sigma, bound = row.measure("aoa_sigma", cells.noise), row.measure("aoa_bound", cells.noise)
        if sigma and bound:
            row.refuse("aoa_bound", "aoa_sigma_deg is filled in too. Keep the one that describes the noise.")
        if sigma or bound:
            return sigma or 0.0, bound or 0.0
        if self.defaults.aoa_bound:
            return 0.0, self.defaults.aoa_bound * DEGREE
        if self.defaults.aoa_sigma is None:
            self.assumptions.add(
                f"no angle noise is given, so {ASSUMED_AOA_SIGMA_DEG:g}° is assumed. "
                "Add a column aoa_sigma_deg, or --aoa-sigma."
            )
        return (self.defaults.aoa_sigma or ASSUMED_AOA_SIGMA_DEG) * DEGREE, 0.0

    def _measurement(self, row: _Row, arrival: float | None, arrival_sigma: float) -> Measurement:
        aoa = row.measure("angle")
        if aoa is not None and self.columns["angle"].name == "bearing_deg":
            aoa = math.pi / 2 - aoa - (row.measure("heading") or 0.0)
        aoa_sigma, aoa_bound = (0.0, 0.0) if aoa is None else self._angle_noise(row)
        return Measurement(
            sensor=row.text("sensor"),
            x=row.measure("x_m") or 0.0,
            y=row.measure("y_m") or 0.0,
            aoa=None if aoa is None else wrap(aoa),
            aoa_sigma=aoa_sigma,
            aoa_bound=min(aoa_bound, math.pi),
            arrival=arrival,
            arrival_sigma=arrival_sigma,
            walls=row.parse("walls", cells.wall_set) or self.defaults.walls,
            path=row.parse("path", cells.known_path),
            array_axis=row.measure("array_axis"),
        )

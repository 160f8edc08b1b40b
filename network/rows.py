"""A node's own rows, from a file or as they arrive on standard input."""

import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from nlosloc.formats.geo.geodesy import place
from nlosloc.formats.tables.cells.times import EXACT
from nlosloc.formats.tables.columns import find_columns
from nlosloc.formats.tables.events import Arrived, stream_rows
from nlosloc.formats.tables.forms.live import live_tables
from nlosloc.formats.tables.rows import ParsedRow, default_time_sigma
from nlosloc.formats.tables.sources import open_table
from nlosloc.formats.tables.table import Table
from nlosloc.models.errors import InputError, UnusableEvent, warn
from nlosloc.models.readings import KINDS
from nlosloc.models.site.corrections import Offset, Sensor, widened
from nlosloc.network.census import Heard
from nlosloc.network.config import Config
from nlosloc.network.flooding import Held
from nlosloc.network.wire import LONGEST_NAME, Timing

MOST_WAITING = 10_000
"""Rows from standard input that a node holds before their events begin. Past this it reads no more for a while."""
_BEYOND_THE_PAPER = (
    "z",
    "emitter_z",
    "range",
    "against",
    "position_sigma",
    *(kind.name for kind in KINDS if not kind.last_resort),
)

SETTLE_S = 0.2
"""For the method posterior, an event's rows on standard input have ended after this long without another."""

Input = Heard | Held | InputError | None
"""A row; or `UnusableEvent` for a bad one; or the end, which is an `InputError` if the input broke off."""


class Rows:
    def __init__(self, config: Config, sensor: Sensor | None = None) -> None:
        """A file is read at once, so that the node knows which events it did not hear."""
        self._config, self._streamed = config, config.measurements == "-"
        self._sensor = sensor or Sensor()
        self._open: dict[str, list[Arrived]] = {}
        self._came_at = 0.0
        self._queue: queue.Queue[Input | Arrived] = queue.Queue(MOST_WAITING if self._streamed else 0)
        if self._streamed:
            threading.Thread(target=self._follow_stdin, daemon=True).start()
        else:
            with open_table(config.measurements) as table:
                self._read(_whole_rows(table, Path(config.measurements), self._queue.put))
            self._queue.put(None)

    def take(self, waiting: int) -> list[Input]:
        room = MOST_WAITING - waiting if self._streamed else self._queue.qsize()
        taken: list[Input] = []
        for item in (self._queue.get() for _ in range(min(room, self._queue.qsize()))):
            if isinstance(item, Arrived):
                taken += self._close() if self._streamed and item.event not in self._open else ()
                self._open.setdefault(item.event, []).append(item)
                self._came_at = time.monotonic()
            else:
                taken += [item] if isinstance(item, UnusableEvent) else [*self._close(), item]
        settled = self._queue.empty() and time.monotonic() > self._came_at + SETTLE_S
        return taken + self._close() if settled else taken

    def _close(self) -> list[Input]:
        ended: list[Input] = []
        for own in self._open.values():
            try:
                ended.append(Held.of(own))
            except UnusableEvent as error:
                ended.append(error)
        self._open.clear()
        return ended

    def _follow_stdin(self) -> None:
        try:
            # Not sys.stdin: Python cannot shut down while a thread holds that one's lock.
            with open(0, encoding="utf-8-sig", errors="replace", closefd=False) as stream:
                for table in live_tables(stream, "standard input", self._queue.put):
                    self._read(table)
            self._queue.put(None)
        except InputError as error:
            self._queue.put(error)
        except OSError as error:
            self._queue.put(InputError(f"Standard input cannot be read: {error.strerror}. Set measurements."))

    def _read(self, table: Table) -> None:
        config = self._config
        for arrived in stream_rows(_own_rows(table, config), config.defaults(), config.floods):
            try:
                row = _checked(arrived)
                self._queue.put(arrived if config.floods else _corrected(_heard(arrived, row, config), self._sensor))
            except UnusableEvent as error:
                self._queue.put(error)


def _whole_rows(table: Table, path: Path, drop: Callable[[UnusableEvent], None]) -> Table:
    """A file may still be being written. One that is typed by hand often lacks its last line break too."""
    lines = list(table.rows)
    if (
        lines
        and table.row_word == "line"
        and path.is_file()
        and path.read_bytes()[-2:].rstrip(b"\0")[-1:] not in b"\r\n}>"
    ):
        place = f"{table.source}, line {lines[-1][0]}: it has no line break"
        if len(lines[-1][1]) < len(table.header):
            drop(UnusableEvent(f"{place} and too few cells, so it is cut off."))
            lines.pop()
        else:
            warn(f"{place}. Check that its last cell is whole.")
    return replace(table, rows=iter(lines))


def _corrected(heard: Heard, sensor: Sensor) -> Heard:
    """The clock's offset comes off the exact time, and the row keeps an arrival of 0."""
    row = sensor.corrected(heard.row)
    if doubt := row.get("position_sigma"):  # What it does to an angle depends on a distance that no node knows.
        row = widened(row.having({"position_sigma": None}), 0.0, doubt, doubt, math.inf)
    if heard.clock is None or sensor.arrival == Offset():
        return replace(heard, row=row)
    clock = EXACT.subtract(heard.clock, Decimal.from_float(sensor.arrival.value))
    return replace(heard, row=replace(row, arrival=0.0), clock=clock)


def _own_rows(table: Table, config: Config) -> Table:
    """Without other sensors' rows, and with the config's name and position where the table gives none."""
    x, y = ("x_m", "y_m") if config.lat is None else ("lon", "lat")
    own, found = {"sensor": ("sensor", config.name)}, find_columns(table.header, table.where)
    if getattr(config, x) is not None:
        own |= {"x": (x, str(getattr(config, x))), "y": (y, str(getattr(config, y)))}
    if "x" in found.keys() & own and (found["x"].heading.stem == "lon") != (x == "lon"):
        raise InputError(f"{table.where}: there is a column {found['x'].title}, but the config has {x}. Use one kind.")
    if unused := [found[quantity].title for quantity in _BEYOND_THE_PAPER if quantity in found and not config.floods]:
        warn(
            f"{table.where}: EM takes one angle and one time on a plane, against one reference for all, so it "
            f'ignores {", ".join(unused)}. method = "posterior" uses them.'
        )
    header = [*(title for quantity, (title, _) in own.items() if quantity not in found), *table.header]
    added, columns = len(header) - len(table.header), find_columns(header, table.where)

    def rows() -> Iterator[tuple[int, list[str]]]:
        skipped = False
        for number, texts in table.rows:
            cells = [""] * added + texts + [""] * (len(table.header) - len(texts))
            for quantity, (_, value) in own.items():
                cells[columns[quantity].place] = cells[columns[quantity].place] or value
            if cells[columns["sensor"].place] == config.name:
                yield number, cells
            elif not skipped:
                skipped = True
                warn(
                    f"{table.source}, {table.row_word} {number}: rows of sensors other than {config.name} are skipped."
                )

    return replace(table, header=header, rows=rows())


def _checked(arrived: Arrived) -> ParsedRow:
    if arrived.row is None:
        raise UnusableEvent(arrived.problem)
    if len(arrived.event) > LONGEST_NAME:
        place = arrived.schema.place(arrived.row.number, "event")
        raise UnusableEvent(f"{place}: keep the name within {LONGEST_NAME} characters.")
    return arrived.row


def _heard(arrived: Arrived, row: ParsedRow, config: Config) -> Heard:
    event, schema = arrived.event, arrived.schema
    measurement, clock = row.measurement, row.clock_m
    if config.frame:
        try:
            (measurement,) = place([measurement], config.frame, schema.compass)
        except UnusableEvent:
            raise UnusableEvent(f"{schema.place(row.number)}: the position is far from origin. Check both.") from None
    if schema.differences and row.marked and clock is None:
        clock = Decimal.from_float(-row.delay_m)
    if clock is None:
        return Heard(event, measurement, None, marked=row.marked)
    timing: Timing = "tdoa" if schema.differences else "toa"
    # A difference of 0 may come with no noise, and yet another sensor may be the reference.
    sigma = measurement.arrival_sigma or default_time_sigma(schema, {})
    zero = schema.differences and not row.time
    return Heard(event, replace(measurement, arrival=0.0, arrival_sigma=sigma), clock, timing, row.marked, zero)

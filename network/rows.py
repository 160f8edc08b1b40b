"""A node's own rows, from a file or as they arrive on standard input."""

import queue
import threading
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

from nlosloc.formats.geo.geodesy import place
from nlosloc.formats.tables.cells.times import EXACT
from nlosloc.formats.tables.columns import find_columns
from nlosloc.formats.tables.events import Arrived, stream_rows
from nlosloc.formats.tables.forms.live import live_tables
from nlosloc.formats.tables.rows import default_time_sigma
from nlosloc.formats.tables.sources import open_table
from nlosloc.formats.tables.table import Table
from nlosloc.models.errors import InputError, UnusableEvent, warn
from nlosloc.models.site import Offset, Sensor
from nlosloc.network.census import Heard
from nlosloc.network.config import Config
from nlosloc.network.wire import LONGEST_NAME, Timing

MOST_WAITING = 10_000
"""Rows from standard input that a node holds before their events begin. Past this it reads no more for a while."""
_BEYOND_THE_PAPER = ("z", "emitter_z", "elevation", "range", "against")

Input = Heard | InputError | None
"""A row; or `UnusableEvent` for a bad one; or the end, which is an `InputError` if the input broke off."""


class Rows:
    def __init__(self, config: Config, sensor: Sensor | None = None) -> None:
        """A file is read at once, so that the node knows which events it did not hear."""
        self._config, self._streamed = config, config.measurements == "-"
        self._sensor = sensor or Sensor()
        self._queue: queue.Queue[Input] = queue.Queue(MOST_WAITING if self._streamed else 0)
        if self._streamed:
            threading.Thread(target=self._follow_stdin, daemon=True).start()
        else:
            with open_table(config.measurements) as table:
                self._read(table)
            self._queue.put(None)

    def take(self, waiting: int) -> list[Input]:
        room = MOST_WAITING - waiting if self._streamed else self._queue.qsize()
        return [self._queue.get() for _ in range(min(room, self._queue.qsize()))]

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
        for arrived in stream_rows(_own_rows(table, self._config), self._config.defaults()):
            try:
                self._queue.put(_corrected(_heard(arrived, self._config), self._sensor))
            except UnusableEvent as error:
                self._queue.put(error)


def _corrected(heard: Heard, sensor: Sensor) -> Heard:
    """The clock's offset comes off the exact time, and the row keeps an arrival of 0."""
    row = sensor.corrected(heard.row)
    if heard.clock is None or sensor.arrival == Offset():
        return replace(heard, row=row)
    clock = EXACT.subtract(heard.clock, Decimal.from_float(sensor.arrival.value))
    return replace(heard, row=replace(row, arrival=0.0), clock=clock)


def _own_rows(table: Table, config: Config) -> Table:
    """Without other sensors' rows, and with the config's name and position where the table gives none."""
    x, y = ("lon", "lat") if config.origin else ("x_m", "y_m")
    own = {"sensor": ("sensor", config.name), "x": (x, str(getattr(config, x))), "y": (y, str(getattr(config, y)))}
    found = find_columns(table.header, table.where)
    if "x" in found and (found["x"].heading.stem == "lon") != bool(config.origin):
        raise InputError(f"{table.where}: there is a column {found['x'].title}, but the config has {x}. Use one kind.")
    if unused := [found[quantity].title for quantity in _BEYOND_THE_PAPER if quantity in found]:
        warn(
            f"{table.where}: a node takes one angle and one time on a plane, against one reference for all, so it "
            f"ignores {', '.join(unused)}. `nlosloc locate` uses them."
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


def _heard(arrived: Arrived, config: Config) -> Heard:
    event, row, problem, layout = arrived
    if row is None:
        raise UnusableEvent(problem)
    if len(event) > LONGEST_NAME:
        raise UnusableEvent(f"{layout.place(row.number, 'event')}: keep the name within {LONGEST_NAME} characters.")
    measurement, clock = row.measurement, row.clock_m
    if config.frame:
        try:
            (measurement,) = place([measurement], config.frame, layout.compass)
        except UnusableEvent:
            raise UnusableEvent(f"{layout.place(row.number)}: the position is far from origin. Check both.") from None
    if layout.differences and row.marked and clock is None:
        clock = Decimal.from_float(-row.delay_m)
    if clock is None:
        return Heard(event, measurement, None, marked=row.marked)
    timing: Timing = "tdoa" if layout.differences else "toa"
    # A difference of 0 may come with no noise, and yet another sensor may be the reference.
    sigma = measurement.arrival_sigma or default_time_sigma(layout, {})
    zero = layout.differences and not row.time
    return Heard(event, replace(measurement, arrival=0.0, arrival_sigma=sigma), clock, timing, row.marked, zero)

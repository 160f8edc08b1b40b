"""A table to its events. A bad cell spoils its own event and no other."""

import contextlib
import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, overload

from nlosloc.formats.tables.cells import angles
from nlosloc.formats.tables.cells.numbers import quote
from nlosloc.formats.tables.grouping import Moment, clock_of, event_name, given, moment, named
from nlosloc.formats.tables.rereading import PackedRows, pack
from nlosloc.formats.tables.rows import Notes, ParsedRow, parse_rows
from nlosloc.formats.tables.schema import Defaults, Schema
from nlosloc.formats.tables.table import Line, Table
from nlosloc.models.errors import InputError, UnusableEvent, warn
from nlosloc.models.observations import MOST_ROWS, Event, Frame

_MOST_NAMED = 5
Step = Callable[[Event, Notes], Event]
"""What the caller does to each event as it is read. Its warnings are given once, as the reader's are."""


class Events(Sequence[Event]):
    """A table's events, in the order of their first rows. Each is built when it is asked for, and not kept."""

    def __init__(
        self, table: Table, defaults: Defaults, then: Step | None = None, warned: set[str] | None = None
    ) -> None:
        """`warned` holds the kinds of warning that have been given already."""
        self._then, self._warned = then, set() if warned is None else warned
        self.schema = schema = Schema.of(table, defaults)
        groupable = "event" in schema.columns or clock_of(schema.columns, defaults.window)
        if defaults.window and warned is None and not groupable:
            raise InputError(f"{table.where}: --window groups rows by their time. Add a column time_s or time_utc.")
        self._packed = defaultdict[str, bytearray](bytearray)
        self._crowded: dict[str, int] = {}
        counts, beyond, in_degrees = dict[str, int](), list[Line](), schema.in_degrees
        for name, line in named(table.rows, schema.columns, defaults.window):
            if in_degrees and _past_the_pole(schema, line[1]):
                beyond.append(line)
            counts[name] = count = counts.get(name, 0) + 1
            if count <= MOST_ROWS:
                self._packed[name] += pack(line)
            elif "event" in schema.columns:
                self._crowded.setdefault(name, line[0])
            else:
                raise InputError(self._too_many_rows(line[0]))
        if not counts:
            raise InputError(f"{table.source} has a header and no rows. Add a row for each sensor.")
        if 3 * len(beyond) > max(sum(counts.values()), 3):  # So many put the whole column in doubt.
            number, texts = beyond[0]
            raise InputError(
                f"{schema.place(number, 'y')}: {quote(texts[schema.columns['y'].place])} is past 90°. Check that "
                "lat and lon are not swapped; for metres, name the columns x_m and y_m, or give --column."
            )
        self.names = list(counts)

    def digest(self, header: str) -> str:
        """It changes with the `header` or any cell."""
        digest = hashlib.sha256(header.encode())
        for name, packed in self._packed.items():
            digest.update(name.encode(errors="backslashreplace") + packed)
        return digest.hexdigest()

    def lines(self, name: str) -> list[Line]:
        """An event's rows, as text."""
        return PackedRows(self.schema, bytes(self._packed[name])).lines()

    def __len__(self) -> int:
        return len(self.names)

    @overload
    def __getitem__(self, index: int) -> Event: ...
    @overload
    def __getitem__(self, index: slice) -> list[Event]: ...
    def __getitem__(self, index: int | slice) -> Event | list[Event]:
        return list(map(self._event, self.names[index])) if isinstance(index, slice) else self._event(self.names[index])

    def __iter__(self) -> Iterator[Event]:
        return map(self._event, self.names)

    def _event(self, name: str) -> Event:
        if name in self._crowded:
            return self._unusable(name, self._too_many_rows(self._crowded[name]))
        notes: Notes = {}
        try:
            event = PackedRows(self.schema, bytes(self._packed[name])).event(name, notes)
        except UnusableEvent as error:
            return self._unusable(name, str(error))
        event = self._then(event, notes) if self._then else event
        for text in event.dropped:
            count = sum(kind.startswith("dropped") for kind in {*self._warned, *notes})
            if count < _MOST_NAMED:
                notes[f"dropped {text}"] = text
            else:
                notes["more"] = "More is left out. Each fix lists its own."
        if notes or event.doubt:
            _warn_once(notes | ({"doubt": event.doubt} if event.doubt else {}), self._warned)
        return event

    def _unusable(self, name: str, problem: str) -> Event:
        schema = self.schema
        frame = Frame(math.nan, math.nan, schema.crs) if schema.in_degrees or schema.crs else None
        return Event(name, (), problem=problem, frame=frame)

    def _too_many_rows(self, number: int) -> str:
        return (
            f"{self.schema.place(number)}: one event has more than {MOST_ROWS:,} rows. "
            "Tell emissions apart in a column event."
        )


class Arrived(NamedTuple):
    event: str
    row: ParsedRow | None
    problem: str | None
    """Why there is no row."""
    schema: Schema
    dropped: tuple[str, ...] = ()
    moment: Moment | None = None
    emitter: str = ""


def stream_rows(table: Table, defaults: Defaults, salvage: bool = False) -> Iterator[Arrived]:
    """Each row as soon as it can be read, for a sensor that sees only its own. `salvage` leaves out only bad cells."""
    schema = Schema.of(table, defaults)
    warned: set[str] = set()
    for line in table.rows:
        notes: Notes = {}
        name, dropped = event_name(schema.columns, line[1]), list[str]()
        try:
            row = parse_rows(schema, [line], notes, dropped if salvage else None)[0]
            arrived = Arrived(name, row, None, schema, tuple(dropped), None, given(schema.columns, line[1], "emitter"))
            with contextlib.suppress(InputError):
                arrived = arrived._replace(moment=moment(schema.columns, line[1], None))
        except InputError as error:
            arrived = Arrived(name, None, str(error), schema)
        _warn_once(notes | ({"dropped": arrived.dropped[0]} if arrived.dropped else {}), warned)
        yield arrived


def _warn_once(notes: Notes, warned: set[str]) -> None:
    for kind, message in notes.items():
        if kind not in warned:
            warned.add(kind)
            warn(message)


def _past_the_pole(schema: Schema, texts: list[str]) -> bool:
    try:
        return abs(angles.latitude(texts[schema.columns["y"].place])) > 90 and not any(texts[schema.width :])
    except (InputError, IndexError):
        return False  # Its own event reports that.

"""Events from lines that are still arriving. Each is given as soon as its rows have ended."""

import contextlib
import functools
import queue
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from nlosloc.formats.tables import grouping
from nlosloc.formats.tables.columns import find_columns
from nlosloc.formats.tables.events import Events, Step
from nlosloc.formats.tables.forms.live import live_tables
from nlosloc.formats.tables.forms.text import check_encoding
from nlosloc.formats.tables.schema import Defaults
from nlosloc.formats.tables.shapes.pipeline import Shaping
from nlosloc.formats.tables.sources import shaping
from nlosloc.formats.tables.table import Line, Table
from nlosloc.models.errors import InputError, UnusableEvent, warn
from nlosloc.models.observations import MOST_ROWS, Event

_MOST_WAITING, _REMEMBERED, _MOST_OPEN = 10_000, 1000, 1000


class _Row(NamedTuple):
    table: Table
    line: Line
    came: float


_BLANK, _END = object(), object()


@dataclass
class _Open:
    name: str
    start: float | None
    """Of its rows, by their own clock."""
    due: float
    """By this machine's."""
    rows: list[_Row] = field(default_factory=list)


def stream_events(source: str, defaults: Defaults, sensors: Any, encoding: str | None, then: Step) -> Iterator[Event]:
    """An event ends when another begins, a blank line comes, or its window passes."""
    arrivals: queue.Queue[object] = queue.Queue(_MOST_WAITING)
    codec, shaped, warned = check_encoding(encoding or "utf-8-sig"), shaping(defaults, sensors, encoding), set[str]()
    threading.Thread(target=_follow, args=(source, codec, shaped, arrivals), daemon=True).start()
    for group in _groups(arrivals, defaults.window):
        table = _as_table(group.rows)
        for event in Events(table, defaults, then, warned):
            yield event if "event" in _columns(tuple(table.header)) else replace(event, name=group.name)


def _follow(source: str, codec: str, shaped: Shaping, arrivals: "queue.Queue[object]") -> None:
    name = "standard input" if source == "-" else source
    try:
        # Not sys.stdin: Python cannot shut down while a thread holds that one's lock.
        with open(
            0 if source == "-" else source, encoding=codec, errors="backslashreplace", closefd=source != "-"
        ) as file:
            for table in live_tables(file, name, arrivals.put, lambda: arrivals.put(_BLANK)):
                for line in table.rows:
                    # One by one, so that no step looks ahead.
                    own = shaped(replace(table, rows=iter([line])))
                    for row in own.rows:
                        arrivals.put(_Row(own, row, time.monotonic()))
        arrivals.put(_END)
    except OSError as error:
        arrivals.put(InputError(f"{name}: {error.strerror or error}. Check the path."))
    except Exception as error:
        arrivals.put(error)


def _groups(arrivals: "queue.Queue[object]", window: float | None) -> Iterator[_Open]:
    waiting: dict[str, _Open] = {}
    ended, count = deque[str](maxlen=_REMEMBERED), 0

    def end(*emitters: str) -> list[_Open]:
        ended.extend(waiting[each].name for each in emitters)
        return [waiting.pop(each) for each in emitters]

    while True:
        item, due = None, min((each.due for each in waiting.values()), default=None) if window else None
        with contextlib.suppress(queue.Empty):
            item = arrivals.get(timeout=None if due is None else max(due - time.monotonic(), 0))
        if isinstance(item, UnusableEvent):
            warn(f"{item} The line is skipped.")
        elif item is None:
            yield from end(*(emitter for emitter, each in waiting.items() if each.due <= time.monotonic()))
        elif not isinstance(item, _Row):
            yield from end(*waiting)
            if isinstance(item, Exception):
                raise item
            if item is _END:
                return
        else:
            columns, texts = _columns(tuple(item.table.header)), item.line[1]
            seconds, name = grouping.seconds_of(columns, texts, window), grouping.cell(columns, texts, "event")
            if "event" in columns:
                key, over = "", [key for key, each in waiting.items() if each.name != name]
            else:
                key, timed = grouping.given(columns, texts, "emitter"), window is not None and seconds is not None
                starts = {key: each.start for key, each in waiting.items() if timed and each.start is not None}
                over = [
                    key for key, start in starts.items() if grouping.has_passed(start, seconds or 0.0, window or 0.0)
                ]
            yield from end(*over)
            if key not in waiting:
                if name and name in ended:
                    warn(f"{item.table.source}: an event came again after its answer, and is answered twice.")
                count += 1
                waiting[key] = _Open(name if "event" in columns else str(count), seconds, item.came + (window or 0.0))
            waiting[key].rows.append(item)
            if len(waiting[key].rows) >= MOST_ROWS or len(waiting) > _MOST_OPEN:
                yield from end(*waiting)


def _as_table(rows: list[_Row]) -> Table:
    """Records may have brought new columns since the event began."""
    last = rows[-1].table

    def widened(row: _Row) -> Line:
        if row.table.header == last.header:
            return row.line
        cells = dict(zip(row.table.header, row.line[1], strict=False))
        return row.line[0], [cells.get(title, "") for title in last.header]

    return replace(last, rows=map(widened, rows))


@functools.lru_cache(maxsize=4)
def _columns(header: tuple[str, ...]) -> grouping.Columns:
    return find_columns(header, "The header")

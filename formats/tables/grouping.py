"""Which rows make one event, and when it was."""

import math
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from nlosloc.formats.tables.cells import numbers, words
from nlosloc.formats.tables.cells.times import LATEST, utc_seconds
from nlosloc.formats.tables.columns import Column
from nlosloc.formats.tables.headings import HERTZ_IN, SECONDS_IN
from nlosloc.formats.tables.table import Line
from nlosloc.models.errors import InputError

ONLY_EVENT = "1"
Columns = Mapping[str, Column]


class Moment(NamedTuple):
    seconds: float
    dated: bool


def cell(columns: Columns, texts: list[str], quantity: str) -> str:
    place = columns[quantity].place if quantity in columns else len(texts)
    return texts[place] if place < len(texts) else ""


def given(columns: Columns, texts: list[str], quantity: str) -> str:
    """Its cell, and empty for any way to say that there is no value."""
    text = cell(columns, texts, quantity)
    return "" if text.lower() in words.MISSING else text


def frequency_of(columns: Columns, texts: list[str]) -> float | None:
    """In hertz. Raises `InputError` for a cell that is no number."""
    text = given(columns, texts, "frequency")
    return float(numbers.plain(text, None)) * HERTZ_IN[columns["frequency"].heading.unit] if text else None


def event_name(columns: Columns, texts: list[str]) -> str:
    return cell(columns, texts, "event") if "event" in columns else given(columns, texts, "emitter") or ONLY_EVENT


def clock_of(columns: Columns, window: float | None) -> str | None:
    """The quantity that says when a row was. Arrivals do if they are dated, or are all that a window could go by."""
    if "when" in columns:
        return "when"
    _, stem, unit = columns["time"].heading if "time" in columns else ("", "", "")
    windowed = window and "event" not in columns and unit in SECONDS_IN
    return "time" if stem == "toa" and (unit == "utc" or windowed) else None


def moment(columns: Columns, texts: list[str], window: float | None) -> Moment | None:
    """Raises `InputError` for a cell that is no time."""
    if not (quantity := clock_of(columns, window)) or not (text := given(columns, texts, quantity)):
        return None
    unit = columns[quantity].heading.unit
    if unit != "utc":
        return Moment(float(Decimal(numbers.plain(text, None)) * Decimal(SECONDS_IN[unit])), False)
    if not 0 <= (seconds := float(utc_seconds(text))) < LATEST:
        raise InputError(f"{numbers.quote(text)} is not between 1970 and 3000. Check the clock.")
    return Moment(seconds, True)


def seconds_of(columns: Columns, texts: list[str], window: float | None) -> float | None:
    """None for a bad cell too, of which its event will warn."""
    try:
        found = moment(columns, texts, window)
    except InputError:
        return None
    return found and found.seconds


def has_passed(start: float, now: float, window: float) -> bool:
    return abs(now - start) > window + 4 * math.ulp(now)


def named(lines: Iterable[Line], columns: Columns, window: float | None) -> Iterator[tuple[str, Line]]:
    """Each row with its event's name. Two emitters never share an event."""
    if window is not None and "event" not in columns and clock_of(columns, window):
        yield from _by_time(lines, columns, window)
        return
    owners: dict[str, str] = {}
    for line in lines:
        name = event_name(columns, line[1])
        if (emitter := given(columns, line[1], "emitter")) and owners.setdefault(name, emitter) != emitter:
            name = f"{name}/{emitter}"
        yield name, line


def _by_time(lines: Iterable[Line], columns: Columns, window: float) -> Iterator[tuple[str, Line]]:
    """Each event takes the rows within the window of its first. A row with no time goes with the one above it."""
    timed, last = [], -math.inf
    for line in lines:
        last = last if (seconds := seconds_of(columns, line[1], window)) is None else seconds
        timed.append((last, line))
    starts: dict[str, tuple[float, str]] = {}
    names, count = [""] * len(timed), 0
    for index in sorted(range(len(timed)), key=lambda index: timed[index][0]):
        seconds, emitter = timed[index][0], given(columns, timed[index][1][1], "emitter")
        if emitter not in starts or has_passed(starts[emitter][0], seconds, window):
            starts[emitter], count = (seconds, str(count + 1)), count + 1
        names[index] = starts[emitter][1]
    yield from zip(names, (line for _, line in timed), strict=True)

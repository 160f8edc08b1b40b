"""Headings that do not say what they hold, where the cells leave no doubt."""

import re
from datetime import datetime, timedelta

from nlosloc.formats.tables.cells import angles
from nlosloc.formats.tables.headings import KNOWN, key
from nlosloc.formats.tables.table import Table, filled_cells
from nlosloc.models.errors import InputError, warn

_CLOCK = r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]{1,3}0*)?))? ?([ap]m)? ?(Z|UTC|[+-][0-9]{2}:?[0-9]{2})?"
_DATE = r"([0-9]{1,4})([-/.])([0-9]{1,2})\2([0-9]{1,4})"
_MOMENT, _DAY = re.compile(rf"(?:{_DATE}[T ]+)?{_CLOCK}", re.IGNORECASE), re.compile(rf"{_DATE}(?:[T ]00:00:00)?")
_TIMES = ("time", "timeofday", "localtime", "timelocal", "datetime", "timestamp", "clocktime")
_FINE = re.compile(r"[.,][0-9]{5}|[°']")


def _place(table: Table, *keys: str) -> int | None:
    return next((place for place, title in enumerate(table.header) if key(title) in keys), None)


def time_of_day(table: Table) -> Table:
    """A clock's time to the millisecond is no arrival. With a date it is `time_utc`, and otherwise `time_s`."""
    stated = _place(table, "times", "timeutc")
    if (place := _place(table, *_TIMES) if stated is None else stated) is None:
        return table
    table, head = table.peeked()
    cells, day = filled_cells(head, place), _place(table, "date", "day")
    moments = [found for text in cells if (found := _MOMENT.fullmatch(text))]
    if 2 * len(moments) <= len(cells) or (
        stated is not None and all(len(each[1] or "") == 4 and each[7] for each in moments)
    ):
        return table
    days = [each for each in moments if each[1]] or [
        d for text in ([] if day is None else filled_cells(head, day)) if (d := _DAY.fullmatch(text))
    ]
    order, own_day = _order(days), any(each[1] for each in moments)
    if own_day and not order:
        return table

    def converted(texts: list[str]) -> str:
        if not (moment := _MOMENT.fullmatch(texts[place])):
            return texts[place]
        hour, minute, second, half, zone = moment.groups()[4:]
        hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
        if not order:
            return f"{seconds:.3f}"
        date = moment if moment[1] else _DAY.fullmatch("" if day is None else texts[day])
        try:
            year, month, number = (int(date[group]) for group in order) if date else (0, 0, 0)
            midnight = datetime(year + 2000 * (year < 100), month, number)
            return (midnight + timedelta(seconds=seconds)).isoformat() + (zone or "")
        except (ValueError, OverflowError):
            return f"{'' if day is None else texts[day]} {texts[place]}".strip()

    used = [place, *([day] if order and day is not None else [])]
    spelled = "+".join(table.title(each) for each in reversed(used))
    return table.retitled(dict.fromkeys(used, "")).with_column("time_utc" if order else "time_s", converted, spelled)


def _order(days: list[re.Match[str]]) -> tuple[int, int, int] | None:
    """The groups of the year, the month and the day. 05/04/25 alone could be read either way, and is not read."""
    if days and all(len(day[1]) == 4 for day in days):
        return 1, 3, 4
    if any(int(day[1]) > 12 or day[2] == "." for day in days):
        return 4, 3, 1
    return (4, 1, 3) if any(int(day[3]) > 12 for day in days) else None


def degrees_under_easting(table: Table) -> Table:
    """As metres, such numbers would put all the sensors within one metre, each to a hundredth of a millimetre."""
    east, north = _place(table, "easting"), _place(table, "northing")
    if east is None or north is None or any(KNOWN.get(key(title), ("", ""))[1] == "lon" for title in table.header):
        return table
    table, head = table.peeked()
    for place, parse, most in ((east, angles.longitude, 180), (north, angles.latitude, 90)):
        try:
            values = [parse(text) for text in filled_cells(head, place) if _FINE.search(text)]
        except InputError:
            return table
        if 2 * len(values) <= len(filled_cells(head, place)) or max(values) - min(values) > 1 or abs(values[0]) > most:
            return table
    titles = table.title(east), table.title(north)
    warn(
        f"{table.source}: {' and '.join(titles)} hold degrees, and are read as lon and lat. If they are metres, give "
        f"--column x_m={titles[0]} --column y_m={titles[1]}."
    )
    return table.retitled({east: "lon", north: "lat"})

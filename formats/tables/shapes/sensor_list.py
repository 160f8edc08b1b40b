"""A second table that gives each sensor's position and other fixed columns once."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from nlosloc.formats.tables.cells import angles, numbers, words
from nlosloc.formats.tables.columns import Column, find_columns
from nlosloc.formats.tables.headings import KNOWN, VAGUE, key
from nlosloc.formats.tables.rows import decimal_marks, without_unit
from nlosloc.formats.tables.table import Line, Table
from nlosloc.models.errors import InputError, warn
from nlosloc.models.readings import KINDS

MOST_LISTED = 100_000
_WORDS: dict[str, Callable[[str], object]] = {
    "walls": words.wall_set,
    "path": words.known_path,
    "reference": words.mark,
    "array_type": str,
}
_OF_ONE_EMISSION = (
    "range",
    "rank",
    "when",
    "against",
    "emitter_z",
    "emitter",
    "confidence",
    *(kind.name for kind in KINDS),
)
_ANGLES = {"lat": angles.latitude, "lon": angles.longitude, "deg": angles.degrees, "rad": angles.radians}


class SensorList(NamedTuple):
    source: str
    titles: list[str]
    """As its file has them."""
    unread: list[str]
    columns: list[Column]
    rows: dict[str, list[str]]
    """Each sensor's cells of those columns."""


def with_sensors(log: Table, sensors: SensorList) -> Table:
    """The log, with the list's cells in its absent columns and empty cells."""
    own = find_columns(log.header, log.where)
    if "sensor" not in own:
        if log.growing:
            return log
        raise InputError(f"{log.where}: --sensors needs a column sensor. Give --column sensor=HEADING, or --wide.")
    listed, by_name = sensors.columns, sensors.rows
    header, places = list(log.header), []
    for column in listed:
        rival = own.get(column.heading.quantity)
        if rival and rival.heading != column.heading:
            raise InputError(
                f"{log.where}: column {rival.title}, and {column.title} in {sensors.source}, give one quantity. "
                "Keep one."
            )
        places.append(rival.place if rival else len(header))
        header += [] if rival else [column.title]
    # The list's unread headings go along, to be checked for slips like the log's.
    header += [title for title in sensors.unread if VAGUE.get(key(title)) not in ("angle", "time")]

    def filled(cells: list[str]) -> list[str]:
        for place, text in zip(places, by_name.get(cells[own["sensor"].place], ()), strict=False):
            if cells[place].lower() in words.MISSING:
                cells[place] = text
        return cells

    def rows() -> Iterator[Line]:
        width, noted, referred = len(log.header), False, list[str]()
        for number, texts in log.rows:
            joined = [*texts[:width], *[""] * (len(header) - min(len(texts), width)), *texts[width:]]
            name = joined[own["sensor"].place]
            if name not in by_name and not noted:
                warn(f"{log.source}, {log.row_word} {number}: sensor {numbers.quote(name)} is not in {sensors.source}.")
                noted = True
            yield number, filled(joined)
            # A sensor that is only ever a reference has no row, so it gets an empty one for its position.
            if (reference := _reference_named(own, joined)) and reference in by_name:
                blank = [""] * len(header)
                blank[own["sensor"].place] = reference
                for place in (own[each].place for each in ("event", "emitter", "when") if each in own):
                    blank[place] = joined[place]
                if blank != referred:
                    referred = blank
                    yield number, filled(list(blank))

    return replace(log, header=header, rows=rows(), sensor_list=sensors.source)


def _reference_named(columns: dict[str, Column], cells: list[str]) -> str:
    if "against" in columns:
        return cells[columns["against"].place]
    text = cells[columns["reference"].place] if "reference" in columns else ""
    return "" if words.is_mark(text) else text


def read_list(table: Table) -> SensorList:
    columns = find_columns(table.header, table.where)
    keys = list(map(key, table.header))
    names = (
        [columns.pop("sensor").place] if "sensor" in columns else [keys.index(k) for k in ("name", "id") if k in keys]
    )
    if not (names := names or [0] * (keys[0] not in KNOWN and keys[0] not in VAGUE if keys else 0)):
        raise InputError(f"{table.where}: there is no column sensor. Add one, or give --column sensor=HEADING.")
    # A list may well have a sensor's reach under range_m, or its last check under time_utc.
    columns = {quantity: column for quantity, column in columns.items() if quantity not in _OF_ONE_EMISSION}
    for quantity in ("event", "angle", "time"):
        if quantity in columns:
            raise InputError(
                f"{table.where}: column {columns[quantity].title} is not fixed for a sensor. Keep it in the log alone."
            )
    lines = list(itertools.islice(table.rows, MOST_LISTED + 1))
    if len(lines) > MOST_LISTED:
        raise InputError(f"{table.source} lists over {MOST_LISTED:,} sensors. Give one row for each sensor in the log.")
    marks = decimal_marks(columns.values(), lines, table.usual_mark)
    by_name: dict[str, list[str]] = {}
    for number, texts in lines:
        where = f"{table.source}, {table.row_word} {number}"
        if any(texts[len(table.header) :]):
            raise InputError(f"{where}: {len(texts)} cells under {len(table.header)} headings. Check the separators.")
        texts = texts + [""] * len(table.header)
        values = []
        for column in columns.values():
            try:
                values.append(_checked(texts[column.place], column, marks))
            except InputError as error:
                raise InputError(f"{where}, column {column.title}: {error}") from None
        if by_name.setdefault(texts[names[0]], values) != values:
            raise InputError(f"{where}: sensor {texts[names[0]]!r} is listed twice, with other values. Keep one row.")
    unread = [title for place, title in enumerate(table.header) if key(title) not in KNOWN and place != names[0]]
    return SensorList(table.source, list(map(table.title, range(len(keys)))), unread, list(columns.values()), by_name)


def _checked(text: str, column: Column, marks: numbers.Marks) -> str:
    """A number comes back without a decimal mark, as `125e-1`, since the log may use the other mark."""
    quantity, stem, unit = column.heading
    if text.lower() in words.MISSING:
        return ""
    if quantity in _WORDS:
        _WORDS[quantity](text)
        return text
    if (
        quantity == "z"
        and not numbers.tidy(text).lstrip("+-").rstrip(" m").replace(",", ".").replace(".", "").isdigit()
    ):
        return text  # The rows that use it warn of it, and do without.
    angle = angles.longitude if (stem, unit) == ("declination", "deg") else _ANGLES.get(unit or stem)
    value = Decimal(repr(angle(text)) if angle else numbers.plain(without_unit(text, unit), marks))
    if stem == "lat" and abs(value) > 90:
        raise InputError(f"{numbers.quote(text)} is past 90°. Check that lat and lon are not swapped.")
    if stem.endswith(("sigma", "bound")) and value <= 0 and (value < 0 or stem != "tdoa_sigma"):
        raise InputError(f"the noise is {text}, but no measurement is exact. Give a value above 0.")
    sign, digits, exponent = value.as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"

"""A table of the places of some events' emitters."""

from typing import Any

from nlosloc.formats.geo.geodesy import to_metres
from nlosloc.formats.tables.cells import angles, numbers
from nlosloc.formats.tables.cells.words import MISSING
from nlosloc.formats.tables.columns import find_columns
from nlosloc.formats.tables.grouping import ONLY_EVENT, cell
from nlosloc.formats.tables.rows import decimal_marks
from nlosloc.formats.tables.sources import open_table
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Point
from nlosloc.models.observations import Event


class Known:
    def __init__(self, source: Any) -> None:
        with open_table(source, measured=False) as table:
            columns, lines = find_columns(table.header, table.where), list(table.rows)
        if not {"x", "y"} <= columns.keys() or (len(lines) > 1 and "event" not in columns):
            raise InputError(f"{table.where}: give the columns event, and x_m and y_m or lat and lon.")
        self.source, self.in_degrees, self.places = (
            table.source,
            columns["x"].heading.stem == "lon",
            dict[str, list[float]](),
        )
        marks = decimal_marks(columns.values(), lines, table.usual_mark)
        for number, texts in lines:
            x, y, z = (cell(columns, texts, axis) for axis in "xyz")
            try:
                place = (
                    [angles.longitude(x), angles.latitude(y)]
                    if self.in_degrees
                    else [float(numbers.plain(v, marks)) for v in (x, y)]
                )
                place += [] if z.lower() in MISSING else [float(numbers.plain(z, marks))]
            except InputError as error:
                raise InputError(f"{table.source}, {table.row_word} {number}: {error}") from None
            if self.places.setdefault(name := cell(columns, texts, "event") or ONLY_EVENT, place) != place:
                raise InputError(f"{table.source}, {table.row_word} {number}: event {name} has two places. Keep one.")

    def of(self, event: Event) -> tuple[Point | None, float | None]:
        """Its emitter's place in its own metres, and its height."""
        if (place := self.places.get(event.name)) is None:
            return None, None
        if self.in_degrees != (event.frame is not None and event.frame.crs is None):
            raise InputError(
                f"{self.source}: give the places as the measurements do, in x_m and y_m or in lat and lon."
            )
        x, y = to_metres(event.frame, place[:2])[0].tolist() if event.frame else place[:2]
        return (x, y), place[2] if len(place) > 2 else None

"""A table of the places of some events' emitters."""

from typing import Any

from nlosloc.formats.geo.geodesy import in_grid_units, to_metres
from nlosloc.formats.tables.cells import angles, numbers
from nlosloc.formats.tables.columns import find_columns
from nlosloc.formats.tables.grouping import ONLY_EVENT, Columns, cell, given
from nlosloc.formats.tables.headings import METRES_IN
from nlosloc.formats.tables.rows import decimal_marks, without_unit
from nlosloc.formats.tables.shapes.plain_meanings import degrees_under_easting
from nlosloc.formats.tables.shapes.renaming import Renames, hints_of, renamed
from nlosloc.formats.tables.sources import open_table
from nlosloc.models.errors import InputError, warn
from nlosloc.models.geometry import Point
from nlosloc.models.observations import Event


class Known:
    """It is read as the measurements are, with their `--column` and `--encoding`. A bad row costs no other."""

    def __init__(self, source: Any, renames: Renames = (), encoding: str | None = None) -> None:
        with open_table(source, encoding, False, hints_of(renames)) as listed:
            table = degrees_under_easting(renamed(listed, renames))
            columns, lines = find_columns(table.header, table.where), list(table.rows)
        if not {"x", "y"} <= columns.keys() or (len(lines) > 1 and "event" not in columns):
            raise InputError(f"{table.where}: give the columns event, and x_m and y_m or lat and lon.")
        self.source, self.in_degrees = table.source, columns["x"].heading.stem == "lon"
        self._metres = [float(METRES_IN.get(columns[axis].heading.unit, 1)) for axis in "xy"]
        self.places, problems, twice = dict[str, list[float]](), [], set()
        marks = decimal_marks(columns.values(), lines, table.usual_mark)
        for number, texts in lines:
            name, where = cell(columns, texts, "event") or ONLY_EVENT, f"{table.source}, {table.row_word} {number}"
            try:
                place = self._place(columns, texts, marks)
            except InputError as error:
                problems.append(f"{where}: {error}")
                continue
            if self.places.setdefault(name, place) != place:
                problems.append(f"{where}: event {name} has two places. Keep one.")
                twice.add(name)
        self.places = {name: place for name, place in self.places.items() if name not in twice}
        if problems and not self.places:
            raise InputError(problems[0])
        if problems:
            warn(f"{problems[0]} That place is left out{f', as are {len(problems) - 1} more' * (len(problems) > 1)}.")

    def _place(self, columns: Columns, texts: list[str], marks: numbers.Marks) -> list[float]:
        x, y = (given(columns, texts, axis) for axis in "xy")
        height = "emitter_z" if cell(columns, texts, "emitter_z") else "z"
        if not (x and y):
            raise InputError("the position is missing. Fill it in.")
        place = [angles.longitude(x), angles.latitude(y)] if self.in_degrees else []
        if place and (abs(place[1]) > 90 or not any(place)):
            raise InputError(f"{y}, {x} is no latitude and longitude. Check their order.")

        def number(name: str) -> float:
            return float(numbers.plain(without_unit(cell(columns, texts, name), columns[name].heading.unit), marks))

        place = place or [number("x"), number("y")]
        if not given(columns, texts, height):
            return place
        return [*place, number(height) * float(METRES_IN[columns[height].heading.unit])]

    def of(self, event: Event) -> tuple[Point | None, float | None]:
        """Its emitter's place in its own metres, and its height."""
        if (place := self.places.get(event.name)) is None:
            return None, None
        frame = event.frame
        if frame is None if self.in_degrees else frame and frame.crs is None:
            raise InputError(
                f"{self.source}: give the places as the measurements do, in x_m and y_m or in lat and lon."
            )
        x, y = (
            own * in_grid_units(unit, frame.crs if frame else None)
            for own, unit in zip(place, self._metres, strict=False)
        )
        x, y = to_metres(frame, [x, y], self.in_degrees)[0].tolist() if frame else (x, y)
        return (x, y), place[2] if len(place) > 2 else None

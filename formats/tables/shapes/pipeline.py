"""The steps that give any table our shape, in their order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

from nlosloc.formats.tables.headings import key, recognised
from nlosloc.formats.tables.schema import Defaults
from nlosloc.formats.tables.shapes import wide
from nlosloc.formats.tables.shapes.plain_meanings import degrees_under_easting, time_of_day
from nlosloc.formats.tables.shapes.renaming import hints_of, places_of, renamed
from nlosloc.formats.tables.shapes.sensor_list import SensorList, with_sensors
from nlosloc.formats.tables.table import Table
from nlosloc.models.errors import InputError


@dataclass(frozen=True)
class Shaping:
    defaults: Defaults
    listed: SensorList | None = None

    @cached_property
    def hints(self) -> frozenset[str]:
        """The keys of headings that are not ours, by which the header may still be known."""
        names = self.listed.rows if self.listed and self.defaults.wide else ()
        return hints_of(self.defaults.column) | set(map(key, names))

    @cached_property
    def _steps(self) -> list[Callable[[Table], Table]]:
        defaults, listed = self.defaults, self.listed
        if defaults.wide and not listed:
            raise InputError("--wide finds the sensors' columns by their names. List them in --sensors.")
        measures = {key(heading) for name, heading in defaults.column if recognised([name]) & wide.MEASURED}
        steps: list[tuple[object, Callable[[Table], Table]]] = [
            (defaults.wide, partial(wide.by_sensor, name=defaults.wide or "", listed=listed.rows if listed else ())),
            (not defaults.wide, partial(wide.by_observer, measures=measures)),
            (defaults.column, self._renamed),
            (True, time_of_day),
            (not defaults.crs, degrees_under_easting),
            (listed, lambda table: with_sensors(table, listed) if listed else table),
        ]
        return [step for wanted, step in steps if wanted]

    def __call__(self, table: Table) -> Table:
        for step in self._steps:
            table = step(table)
        return table

    def _renamed(self, table: Table) -> Table:
        for name, heading in self.defaults.column:
            elsewhere = self.listed and places_of(self.listed.titles, heading)
            if not (places_of(table.header, heading) or elsewhere or table.growing):
                found = ", ".join(table.header)[:300]
                raise InputError(f"{table.where}: --column {name}={heading}: there is no such heading. It has: {found}")
        return renamed(table, self.defaults.column)

"""The steps that give any table our shape, in their order."""

from dataclasses import dataclass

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

    @property
    def hints(self) -> frozenset[str]:
        """The keys of headings that are not ours, by which the header may still be known."""
        names = self.listed.rows if self.listed and self.defaults.wide else ()
        return hints_of(self.defaults.column) | set(map(key, names))

    def __call__(self, table: Table) -> Table:
        defaults, listed = self.defaults, self.listed
        if not defaults.wide:
            measures = {key(heading) for name, heading in defaults.column if recognised([name]) & wide.MEASURED}
            table = wide.by_observer(table, measures)
        elif listed:
            table = wide.by_sensor(table, defaults.wide, listed.rows)
        else:
            raise InputError("--wide finds the sensors' columns by their names. List them in --sensors.")
        table = time_of_day(self._renamed(table))
        table = table if defaults.crs else degrees_under_easting(table)
        return with_sensors(table, listed) if listed else table

    def _renamed(self, table: Table) -> Table:
        for name, heading in self.defaults.column:
            elsewhere = self.listed and places_of(self.listed.titles, heading)
            if not (places_of(table.header, heading) or elsewhere or table.growing):
                found = ", ".join(table.header)[:300]
                raise InputError(f"{table.where}: --column {name}={heading}: there is no such heading. It has: {found}")
        return renamed(table, self.defaults.column)

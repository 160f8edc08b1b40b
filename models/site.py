"""What outlasts events: where emitters may be, the buildings, and what is fixed about each sensor."""

from dataclasses import dataclass, replace

from nlosloc.models.area import Area
from nlosloc.models.geometry import wrap
from nlosloc.models.maps.district import District
from nlosloc.models.observations import Event, Observation


@dataclass(frozen=True)
class Sensor:
    """A sensor's offsets, which all of its observations share."""

    name: str
    compass_offset: float = 0.0
    """How far anticlockwise of the truth its angles read, in radians."""
    clock_offset: float = 0.0
    """How late its arrivals read, in metres."""

    def corrected(self, row: Observation) -> Observation:
        return replace(
            row,
            aoa=None if row.aoa is None else wrap(row.aoa - self.compass_offset),
            arrival=None if row.arrival is None else row.arrival - self.clock_offset,
        )


@dataclass(frozen=True)
class Site:
    area: Area | None = None
    sensors: tuple[Sensor, ...] = ()
    """Those that are not listed have no offsets."""
    district: District | None = None
    """The map round the event at hand."""

    def corrected(self, event: Event) -> Event:
        """The event as sensors without offsets would have measured it."""
        if not self.sensors:
            return event
        listed = {sensor.name: sensor for sensor in self.sensors}
        rows = [listed[row.sensor].corrected(row) if row.sensor in listed else row for row in event.measurements]
        return replace(event, measurements=tuple(rows)).from_reference()

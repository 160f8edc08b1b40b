"""What outlasts events: where emitters may be, the buildings, and what is fixed about each sensor."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from nlosloc.models.area import Area
from nlosloc.models.geometry import wrap
from nlosloc.models.observations import Event, Observation, OtherReading, Split, Written

if TYPE_CHECKING:  # Reading a table must not load the compiler.
    from nlosloc.models.maps.district import District

_NEGLIGIBLE = 0.3
"""A reference's time stays exact while its clock's doubt is under this share of the others' noise."""


@dataclass(frozen=True)
class Site:
    """As one event sees it, in that event's metres."""

    area: Area | None = None
    district: "District | None" = None


class Offset(NamedTuple):
    """How much too high a sensor reads."""

    value: float = 0.0
    sigma: float = 0.0


class Noise(NamedTuple):
    """A sensor's real noise: a standard deviation in place of the stated one, or a factor on that."""

    sigma: float | None = None
    factor: float = 1.0

    def real(self, stated: float) -> float:
        return self.factor * (self.sigma or stated)


@dataclass(frozen=True)
class Sensor:
    """What all of a sensor's observations share. Radians anticlockwise, and metres."""

    aoa: Offset = field(default_factory=Offset)
    arrival: Offset = field(default_factory=Offset)
    range: Offset = field(default_factory=Offset)
    aoa_noise: Noise = field(default_factory=Noise)
    arrival_noise: Noise = field(default_factory=Noise)
    range_noise: Noise = field(default_factory=Noise)

    def corrected(self, row: Observation, scale: float = 1.0, usual_sigma: float = math.inf) -> Observation:
        """Without the offsets, whose doubt joins the noise. `scale` is the event's metres in one on the ground."""
        if row.aoa is not None:
            axis = row.array_axis  # It turns with the compass.
            axis = None if axis is None else axis - self.aoa.value
            row = replace(row, aoa=wrap(row.aoa - self.aoa.value), array_axis=axis)
            if self.aoa.sigma or self.aoa_noise != Noise():
                sigma = math.hypot(self.aoa_noise.real(row.aoa_deviation), self.aoa.sigma)
                row = replace(row, aoa_sigma=sigma, aoa_bound=0.0)
        if row.arrival is not None:
            noise = row.arrival_sigma and self.arrival_noise.real(row.arrival_sigma)
            sigma = math.hypot(noise, self.arrival.sigma) * bool(
                noise or self.arrival.sigma > _NEGLIGIBLE * usual_sigma
            )
            row = replace(row, arrival=row.arrival - scale * self.arrival.value, arrival_sigma=sigma)
        if row.range is not None:
            sigma = math.hypot(self.range_noise.real(row.range_sigma), self.range.sigma)
            row = replace(row, range=row.range - scale * self.range.value, range_sigma=sigma)
        return row


@dataclass(frozen=True)
class Corrections:
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    others: Sensor = field(default_factory=Sensor)
    """For those that are not listed."""

    def sensor(self, name: str) -> Sensor:
        return self.sensors.get(name, self.others)

    def of(self, event: Event) -> Event:
        """The event as sensors without offsets would have measured it."""
        if event.problem or self == Corrections():
            return event
        scale, rows = event.frame.scale if event.frame else 1.0, event.measurements
        usual = min((row.arrival_sigma for row in rows if row.arrival_sigma), default=math.inf)
        rows = tuple(self.sensor(row.sensor).corrected(row, scale, usual) for row in rows)
        written = event.written and _Corrected(event.written, self)
        return replace(event, measurements=rows, written=written).from_reference()


@dataclass(frozen=True)
class _Corrected:
    """Other readings of the rows are corrected like the first, or they could not be compared with it."""

    raw: Written
    corrections: Corrections

    @property
    def differences(self) -> bool:
        return self.raw.differences

    def may_be_radians(self, event: Event) -> bool:
        return self.raw.may_be_radians(event)

    def log_jacobian(self, event: Event) -> float:
        return self.raw.log_jacobian(event)

    def other_readings(self, name: str) -> Iterator[OtherReading]:
        return (other._replace(event=self.corrections.of(other.event)) for other in self.raw.other_readings(name))

    def splits(self, name: str) -> Iterator[Split]:
        return (each._replace(events=tuple(map(self.corrections.of, each.events))) for each in self.raw.splits(name))

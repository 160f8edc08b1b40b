"""What a site file says of the sensors, and what that does to an event."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from nlosloc.models.geometry import Floats, wrap
from nlosloc.models.observations import Event, Observation, OtherReading, Split, Written
from nlosloc.models.parameters import Priors, Unset

EFFECTS = ("aoa", "arrival", "range", "east", "north", "stretch")
"""All that a calibration's error can do to a row."""
_NEGLIGIBLE = 0.3
"""A reference's time stays exact while its doubt is under this share of the others' noise."""
_UNTIMED = "The site's clocks drift, and this event has no time to correct them by. Give time_s or time_utc."

Term = tuple[str | None, str]
"""A sensor and one of its `Offset`s, by name; or None and `stretch`."""


class Offset(NamedTuple):
    """How much too high a sensor reads."""

    value: float = 0.0
    sigma: float = 0.0


class NoiseCorrection(NamedTuple):
    """A sensor's real noise: a standard deviation in place of the stated one, or a factor on that."""

    sigma: float | None = None
    factor: float = 1.0

    def real(self, stated: float) -> float:
        return self.factor * (self.sigma or stated)


_AS_STATED = NoiseCorrection()


class Wander(NamedTuple):
    """What a clock is off its steady drift at some times. It is a straight line between them."""

    times: tuple[float, ...] = ()
    values: tuple[float, ...] = ()
    sigma: float = 0.0

    def at(self, time: float) -> Offset:
        """Beyond its times, it goes on as a random walk."""
        if len(self.times) < 2:
            return Offset()
        beyond = max(self.times[0] - time, time - self.times[-1], 0.0)
        rate = np.sum(np.diff(self.values) ** 2) / (self.times[-1] - self.times[0])
        return Offset(float(np.interp(time, self.times, self.values)), math.sqrt(self.sigma**2 + rate * beyond))


@dataclass(frozen=True)
class Sensor:
    """What all of a sensor's observations share. Radians anticlockwise, metres and seconds."""

    aoa: Offset = field(default_factory=Offset)
    arrival: Offset = field(default_factory=Offset)
    range: Offset = field(default_factory=Offset)
    aoa_noise: NoiseCorrection = field(default_factory=NoiseCorrection)
    arrival_noise: NoiseCorrection = field(default_factory=NoiseCorrection)
    range_noise: NoiseCorrection = field(default_factory=NoiseCorrection)
    east: Offset = field(default_factory=Offset)
    north: Offset = field(default_factory=Offset)
    """How far it really stands from its stated place."""
    drift: Offset = field(default_factory=Offset)
    epoch: float = 0.0
    """When its clock's offset is `arrival`."""
    wander: Wander = field(default_factory=Wander)

    @property
    def drifts(self) -> bool:
        return self.drift != Offset() or bool(self.wander.times)

    def at(self, time: float) -> "Sensor":
        """With its clock as it is then."""
        since, wander = time - self.epoch, self.wander.at(time)
        value = self.arrival.value + since * self.drift.value + wander.value
        clock = Offset(value, math.hypot(self.arrival.sigma, since * self.drift.sigma, wander.sigma))
        return replace(self, arrival=clock, drift=Offset(), wander=Wander())

    def corrected(self, row: Observation, scale: float = 1.0, usual_sigma: float = math.inf) -> Observation:
        """Without the offsets, whose doubt joins the noise. `scale` is the event's metres in one on the ground."""
        changes: dict[str, Any] = {}
        if row.aoa is not None:
            axis = row.array_axis  # It turns with the compass.
            changes |= {
                "aoa": wrap(row.aoa - self.aoa.value),
                "array_axis": None if axis is None else axis - self.aoa.value,
            }
            if self.aoa_noise != _AS_STATED:
                changes |= {"aoa_sigma": self.aoa_noise.real(row.aoa_deviation), "aoa_bound": 0.0}
        if row.arrival is not None:
            noise = row.arrival_sigma and self.arrival_noise.real(row.arrival_sigma)
            changes |= {"arrival": row.arrival - scale * self.arrival.value, "arrival_sigma": noise}
        if row.range is not None:
            changes |= {
                "range": row.range - scale * self.range.value,
                "range_sigma": self.range_noise.real(row.range_sigma),
            }
        if any((*self.east, *self.north)):
            changes |= {"x": row.x + scale * self.east.value, "y": row.y + scale * self.north.value}
            row = row.having({"position_sigma": math.hypot(self.east.sigma, self.north.sigma) / 2**0.5 or None})
        return widened(replace(row, **changes), self.aoa.sigma, self.arrival.sigma, self.range.sigma, usual_sigma)


def widened(row: Observation, aoa: float, arrival: float, length: float, usual_sigma: float) -> Observation:
    """With these deviations added to the noise of its angle, its arrival and its range."""
    if row.aoa is not None and aoa:
        row = replace(row, aoa_sigma=math.hypot(row.aoa_deviation, aoa), aoa_bound=0.0)
    if row.arrival is not None and arrival and (row.arrival_sigma or arrival > _NEGLIGIBLE * usual_sigma):
        row = replace(row, arrival_sigma=math.hypot(row.arrival_sigma, arrival))
    return replace(row, range_sigma=math.hypot(row.range_sigma, length)) if row.range is not None and length else row


def usual_time_sigma(event: Event) -> float:
    return min((row.arrival_sigma for row in event.measurements if row.arrival_sigma), default=math.inf)


@dataclass(frozen=True)
class Corrections:
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    others: Sensor = field(default_factory=Sensor)
    """For those that are not listed."""
    stretch: Offset = field(default_factory=Offset)
    """The share by which lengths read too long, as when the wave is slower than stated."""
    wave_speed: float | None = None
    """The stated one, with which all this was learnt."""
    loadings: Mapping[Term, tuple[float, ...]] = field(default_factory=dict)
    """The joint doubt: the product of two terms' loadings is the correlation of their errors."""
    priors: Mapping[str, float] = field(default_factory=dict)
    """The site's own values."""
    shared_error: float = 0.0
    """How far what all the sensors hear is from the emitter, along each axis, in metres."""

    def sensor(self, name: str) -> Sensor:
        return self.sensors.get(name, self.others)

    def of(self, event: Event) -> Event:
        """The event as sensors without offsets would have measured it. It lacks only the `joint_doubt`."""
        if event.problem or self == Corrections():
            return event
        scale, usual, time = event.frame.scale if event.frame else 1.0, usual_time_sigma(event), event.clock_time
        sensors = {name: self._alone(name) for name in event.sensors}
        if time is not None:
            sensors = {name: each.at(time) if each.drifts else each for name, each in sensors.items()}
        elif any(sensors[row.sensor].drifts and row.arrival is not None for row in event.measurements):
            event = replace(event, doubt=event.doubt or _UNTIMED)
        as_learnt = self.wave_speed / event.wave_speed if self.wave_speed and event.wave_speed else 1.0
        rows = (sensors[row.sensor].corrected(_scaled(row, as_learnt, 1), scale, usual) for row in event.measurements)
        shrink, written = 1 / (1 + self.stretch.value), event.written and _Corrected(event.written, self)
        measurements = tuple(_scaled(row, shrink, shrink) for row in rows)
        return replace(event, measurements=measurements, written=written).from_reference()

    def _alone(self, name: str) -> Sensor:
        """With the part of its doubt that it shares with no other."""
        sensor = self.sensor(name)
        own = {
            term: Offset(value, sigma * math.sqrt(max(1 - sum(each**2 for each in loadings), 1e-12)))
            for term in (*EFFECTS[:-1], "drift")
            if (loadings := self.loadings.get((name, term)))
            for value, sigma in [getattr(sensor, term)]
        }
        return replace(sensor, **own) if own else sensor  # type: ignore[arg-type]

    def joint_doubt(self, event: Event) -> dict[str, Floats] | None:
        """As `Site` has it. A last mode is the part of the stretch's doubt that is its own."""
        if not (self.loadings or self.stretch.sigma):
            return None
        modes = max(map(len, self.loadings.values()), default=0)

        def along_modes(name: str | None, term: str, offset: Offset) -> Floats:
            loadings = self.loadings.get((name, term), ())
            return np.array([offset.sigma * each for each in loadings] + [0.0] * (1 + modes - len(loadings)))

        stretch, found = along_modes(None, "stretch", self.stretch), {}
        stretch[-1] = math.sqrt(max(self.stretch.sigma**2 - float(stretch @ stretch), 0.0))
        for name in event.sensors:
            sensor = self.sensor(name)
            found[name] = np.array(
                [*(along_modes(name, each, getattr(sensor, each)) for each in EFFECTS[:-1]), stretch]
            )
            if event.clock_time is not None:
                found[name][1] += (event.clock_time - sensor.epoch) * along_modes(name, "drift", sensor.drift)
        return found

    def under(self, given: Priors) -> Priors:
        """The site's own priors, but for those that the user has changed."""
        if not self.priors:
            return given
        usual = {each.name: each.default for each in fields(Priors)}
        own = {
            name: Unset(value) if name == "open_scene" else value
            for name, value in self.priors.items()
            if (getattr(given, name), type(getattr(given, name))) == (usual[name], type(usual[name]))
        }
        return replace(given, **own)


def _scaled(row: Observation, arrival: float, length: float) -> Observation:
    if row.arrival is not None and arrival != 1:
        row = replace(row, arrival=arrival * row.arrival)
    return replace(row, range=length * row.range) if row.range is not None and length != 1 else row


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

    def channels(self, name: str) -> list[Event]:
        return list(map(self.corrections.of, self.raw.channels(name)))

    def splits(self, name: str) -> Iterator[Split]:
        return (each._replace(events=tuple(map(self.corrections.of, each.events))) for each in self.raw.splits(name))

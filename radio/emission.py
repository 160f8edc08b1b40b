"""One window of every sensor's samples, to each sensor's paths."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations

from nlosloc.models.errors import warn
from nlosloc.models.geometry import Floats, Point
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio.angle import Angle, estimate_angle
from nlosloc.radio.options import Options
from nlosloc.radio.sensors import Segment, Sensor
from nlosloc.radio.signals import Signal, Unmeasurable, loudest_channel, signal_to_noise
from nlosloc.radio.timing.arrivals import Arrival, link_arrivals
from nlosloc.radio.timing.delay import SET_CLOCKS, Delay, TooFar, estimate_delay
from nlosloc.radio.timing.echoes import Echo, find_echoes
from nlosloc.radio.timing.pairs import DETOUR, Beam, pair_delay
from nlosloc.radio.windows import Window

_LONGEST_ECHO = 1e-6
"""In seconds. A delay is suspect past twice the sensors' distance and this."""


@dataclass(frozen=True)
class Reading:
    """One path. Angles are anticlockwise from east, and times are in seconds. What was not measured is None."""

    angle: float | None = None
    angle_sigma: float | None = None
    axis: float | None = None
    arrival: float | None = None
    arrival_sigma: float | None = None
    power_db: float = 0.0
    """Against its sensor's strongest."""
    place: Point | None = None

    @property
    def measured(self) -> bool:
        return self.angle is not None or self.arrival is not None


@dataclass
class _Reception:
    sensor: Sensor
    segment: Segment | None = None
    angle: Angle | None = None
    beam: Beam | None = None
    arrival: Arrival | None = None
    partner: "tuple[_Reception, Delay] | None" = None
    """One that it was timed with, and how much later than that one's its own samples have the signal."""
    turning: float = 0.0


def measure_emission(
    sensors: Sequence[Sensor], windows: Sequence[Window | None], shared: Window, distances: Floats, options: Options
) -> list[list[Reading]]:
    """Each sensor's paths in its own window, the strongest first. Only those in the `shared` window are timed."""
    heard = [_listen(sensor, own, own == shared, options) for sensor, own in zip(sensors, windows, strict=True)]
    _time(heard, distances, shared.start, options)
    return [_readings(own, shared.start + Fraction(shared.seconds / 2), options) for own in heard]


def _listen(sensor: Sensor, window: Window | None, shared: bool, options: Options) -> _Reception:
    if window is None or (samples := (segment := sensor.segment_in(*window)).signal(*window)) is None:
        return _Reception(sensor)
    angle, (segment, turning) = _angle(sensor, samples, options), segment.during(*window)
    if angle and segment.track and segment.boresight is None:
        sensor.warn("no angle where its track has no heading")
    beam = Beam(sensor, angle.beam if angle else loudest_channel(samples), segment.clock)
    return _Reception(sensor, segment, angle, beam if shared and sensor.timed else None, turning=turning)


def _angle(sensor: Sensor, samples: Signal, options: Options) -> Angle | None:
    if sensor.elements is None:
        return None
    try:
        angle = estimate_angle(samples, sensor.elements, options.band, not sensor.levelled)
    except Unmeasurable as reason:
        sensor.warn(f"no angle: {reason}")
        return None
    for warning in angle.warnings:
        sensor.warn(warning)
    return angle


def _time(heard: list[_Reception], distances: Floats, start: Fraction, options: Options) -> None:
    beams, too_far = {index: own.beam for index, own in enumerate(heard) if own.beam}, set[int]()
    if len(beams) == 1:
        if len(heard) > 1 or heard[0].sensor.elements is None:  # Of one array, only angles are expected.
            heard[next(iter(beams))].sensor.warn("no time: no other recording overlaps it, and a difference needs two")
        return

    def delay(first: int, second: int) -> Delay:
        try:
            recorded, true = pair_delay(beams[first], beams[second], distances[first, second], start, options)
        except TooFar:
            too_far.update((first, second))
            raise
        back = replace(recorded, seconds=-recorded.seconds, offset=-recorded.offset)
        heard[second].partner = heard[first], recorded
        heard[first].partner = heard[first].partner or (heard[second], back)
        return true

    order = sorted(beams, key=lambda index: -signal_to_noise(beams[index].signal, options.band))
    arrivals, reasons = link_arrivals(order, delay)
    for index, (partner, reason) in sorted(reasons.items()):
        heard[index].sensor.warn(f"no time, against {heard[partner].sensor.name}: {reason}")
    if arrivals and len(too_far - arrivals.keys()) >= len(arrivals):
        warn(f"No time is given: so many clocks are far out that the others may agree by chance. {SET_CLOCKS}.")
        return
    for index, arrival in arrivals.items():
        heard[index].arrival = replace(arrival, seconds=arrival.seconds - arrivals[min(arrivals)].seconds)
    _check_geometry(heard, arrivals, distances)


def _check_geometry(heard: list[_Reception], arrivals: dict[int, Arrival], distances: Floats) -> None:
    def excess(pair: tuple[int, int]) -> float:
        noise = sum(5 * arrivals[index].sigma + heard[index].sensor.stamp_error for index in pair)
        apart = abs(arrivals[pair[0]].seconds - arrivals[pair[1]].seconds)
        return float(apart - 2 * distances[pair] / SPEED_OF_LIGHT - _LONGEST_ECHO - noise)

    if len(arrivals) > 1 and excess(worst := max(combinations(sorted(arrivals), 2), key=excess)) > 0:
        first, second = worst
        warn(
            f"The times cannot be right for the geometry: {heard[first].sensor.name} and {heard[second].sensor.name} "
            f"are {distances[worst]:,.0f} m apart, and their arrivals "
            f"{abs(arrivals[first].seconds - arrivals[second].seconds) * SPEED_OF_LIGHT:,.0f} m. {SET_CLOCKS}."
        )


def _readings(heard: _Reception, middle: Fraction, options: Options) -> list[Reading]:
    segment, angle, arrival = heard.segment, heard.angle, heard.arrival
    if segment is None:
        return [Reading()]

    def reading(path: Angle | None, later: float | None, sigma: float, gain: float) -> Reading:
        found = Reading(power_db=20 * math.log10(gain), place=segment.place)
        if path and segment.boresight is not None:
            axis = None if path.axis is None else path.axis + segment.boresight
            deviation = math.hypot(path.sigma, options.angle_floor, heard.turning)
            found = replace(found, angle=path.radians + segment.boresight, angle_sigma=deviation, axis=axis)
        if arrival and later is not None:
            of_clock = segment.clock.error_at(middle), heard.sensor.stamp_error / math.sqrt(12)
            sigma = math.hypot(arrival.sigma, sigma, options.delay_floor / math.sqrt(2), *of_clock)
            found = replace(found, arrival=arrival.seconds + later, arrival_sigma=sigma)
        return found

    others, known = [], list[Echo]()
    for path in angle.others if angle and options.paths > 1 else ():
        echo = _timed_apart(heard, path, options)
        known += [echo] if echo else []
        others.append(reading(path, echo and echo.seconds, echo.sigma if echo else 0.0, path.gain))
    for echo in _echoes(heard, options) if options.paths > 1 else ():
        if all(abs(echo.seconds - one.seconds) > 8 * echo.sigma for one in known):
            others.append(reading(None, *echo))
    others = sorted((one for one in others if one.measured), key=lambda one: -one.power_db)
    return [reading(angle, 0.0, 0.0, 1.0), *others[: options.paths - 1]]


def _timed_apart(heard: _Reception, path: Angle, options: Options) -> Echo | None:
    """Against the same array's strongest path, which shares its clock and its carrier."""
    with contextlib.suppress(Unmeasurable):
        if heard.arrival and heard.beam:
            found = estimate_delay(heard.beam.signal, path.beam, DETOUR, 0.0, options.band)
            return Echo(found.seconds, found.sigma, path.gain)
    return None


def _echoes(heard: _Reception, options: Options) -> list[Echo]:
    if not (heard.arrival and heard.beam and heard.partner and (other := heard.partner[0].beam)):
        return []
    return find_echoes(other.signal, heard.beam.signal, heard.partner[1], DETOUR, options.band)

"""From every sensor's samples to its angle and its arrival."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from nlosloc.models.errors import InputError, InputWarning
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio.angle import Angle, estimate_angle
from nlosloc.radio.arrivals import Arrival, link_arrivals
from nlosloc.radio.delay import Delay, estimate_delay
from nlosloc.radio.sensors import WINDOW_SAMPLES, Sensor, loudest_window
from nlosloc.radio.signals import FEWEST_BINS, Band, Signal, Unmeasurable, occupancy, power, shared_grid, spectrum

DETOUR = 30e-6
"""By default, how much longer than the distance between two sensors a delay may be: for echoes and clocks."""
LONGEST_WINDOW = 2**24


@dataclass(frozen=True)
class Options:
    """In radians, seconds and hertz."""

    angle_floor: float = math.radians(3)
    delay_floor: float = 4 / SPEED_OF_LIGHT
    """On a difference. Both floors are the paper's equipment, and add to the estimates' own in quadrature."""
    max_offset: float = 20e3
    max_delay: float | None = None
    band: Band | None = None
    start: float | None = None
    """After the first sample of the earliest recording. By default the loudest window is found."""
    duration: float | None = None


@dataclass(frozen=True)
class Reading:
    """Angles are anticlockwise from east, and times are in seconds. What was not measured is None."""

    angle: float | None = None
    angle_sigma: float | None = None
    axis: float | None = None
    arrival: float | None = None
    arrival_sigma: float | None = None


def measure(sensors: Sequence[Sensor], distances: Floats, options: Options) -> list[Reading]:
    """`distances` is between each pair, in metres. Whatever is left unmeasured is explained in a warning."""
    sensors = [_in_band(sensor, options.band) for sensor in sensors]
    fastest = max(stretch.rate for sensor in sensors for stretch in sensor.stretches)
    seconds = options.duration or WINDOW_SAMPLES / fastest
    if seconds * fastest < FEWEST_BINS:
        raise InputError(f"--duration {seconds:g} holds too few samples. Give {FEWEST_BINS / fastest:.3g} or more.")
    on_clock = [sensor for sensor in sensors if sensor.timed]
    start = _window(on_clock, seconds, options) if on_clock else Fraction()
    if any(stretch.within(start, seconds)[1] > LONGEST_WINDOW for one in sensors for stretch in one.stretches):
        raise InputError(f"--duration {seconds:g} is too long to hold. Give {LONGEST_WINDOW / fastest:.3g} or less.")

    angles: list[Angle | None] = []
    beams: dict[int, Signal] = {}
    for index, sensor in enumerate(sensors):
        shared = sensor.signal(start, seconds) if sensor.timed else None
        if sensor.timed and shared is None:
            _warn(sensor, "no time: its recording does not overlap the window in use. Check core:datetime")
        own = shared
        if own is None and sensor.elements is not None and not (sensor.timed and options.start is not None):
            own = sensor.signal(_window([sensor], seconds, options), seconds)
        angle = _angle(sensor, own, options.band) if own else None
        angles.append(angle)
        if shared:
            beams[index] = angle.beam if angle else _loudest_channel(shared)
    arrivals = _arrivals(sensors, beams, distances, options)
    return [_reading(sensor, angles[index], arrivals.get(index), options) for index, sensor in enumerate(sensors)]


def _warn(sensor: Sensor, message: str) -> None:
    warnings.warn(f"{sensor.name}: {message}.", InputWarning, stacklevel=2)


def _in_band(sensor: Sensor, band: Band | None) -> Sensor:
    """Without what it recorded while tuned elsewhere."""
    low, high = band or (-math.inf, math.inf)
    tuned = tuple(one for one in sensor.stretches if low - one.rate / 2 < one.centre < high + one.rate / 2)
    return replace(sensor, stretches=tuned or sensor.stretches)


def _window(sensors: Sequence[Sensor], seconds: float, options: Options) -> Fraction:
    if options.start is None:
        return loudest_window(sensors, seconds)
    return min(stretch.start for sensor in sensors for stretch in sensor.stretches) + Fraction(options.start)


def _angle(sensor: Sensor, samples: Signal, band: Band | None) -> Angle | None:
    if sensor.elements is None:
        return None
    try:
        angle = estimate_angle(samples, sensor.elements, band)
    except Unmeasurable as reason:
        _warn(sensor, f"no angle: {reason}")
        return None
    for doubt in angle.doubts:
        _warn(sensor, doubt)
    return angle


def _loudest_channel(source: Signal) -> Signal:
    return replace(source, samples=source.samples[[power(source.samples).sum(axis=1).argmax()]].copy())


def _clarity(source: Signal, band: Band | None) -> float:
    """Signal over noise, as far as the spectrum shows it. Tones do not count."""
    try:
        use = occupancy(power(spectrum(source, shared_grid([source], band))[0]))
    except Unmeasurable:
        return -1.0
    return 0.0 if use.only_tones else float(np.sum(use.level[use.occupied] / use.floor - 1))


def _arrivals(
    sensors: Sequence[Sensor], beams: dict[int, Signal], distances: Floats, options: Options
) -> dict[int, Arrival]:
    def delay(first: int, second: int) -> Delay:
        reach = options.max_delay or distances[first, second] / SPEED_OF_LIGHT + DETOUR
        reach += sensors[first].stamp_error + sensors[second].stamp_error
        return estimate_delay(beams[first], beams[second], reach, options.max_offset, options.band)

    if len(beams) == 1:
        _warn(sensors[next(iter(beams))], "no time: no other recording overlaps it, and a difference needs two")
        return {}
    arrivals, reasons = link_arrivals(sorted(beams, key=lambda index: -_clarity(beams[index], options.band)), delay)
    for index, (partner, reason) in sorted(reasons.items()):
        _warn(sensors[index], f"no time, against {sensors[partner].name}: {reason}")
    origin = arrivals[min(arrivals)].seconds if arrivals else 0.0
    return {index: replace(arrival, seconds=arrival.seconds - origin) for index, arrival in arrivals.items()}


def _reading(sensor: Sensor, angle: Angle | None, arrival: Arrival | None, options: Options) -> Reading:
    reading = Reading()
    if angle and sensor.boresight is not None:
        reading = Reading(
            angle.radians + sensor.boresight,
            math.hypot(angle.sigma, options.angle_floor),
            None if angle.axis is None else angle.axis + sensor.boresight,
        )
    if arrival:
        sigma = math.hypot(arrival.sigma, options.delay_floor / math.sqrt(2), sensor.stamp_error / math.sqrt(12))
        reading = replace(reading, arrival=arrival.seconds, arrival_sigma=sigma)
    return reading

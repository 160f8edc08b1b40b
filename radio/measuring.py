"""From every sensor's samples to the emissions in them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from nlosloc.models.errors import InputError, warn
from nlosloc.models.geometry import Floats
from nlosloc.radio import tuning
from nlosloc.radio.emission import Reading, measure_emission
from nlosloc.radio.options import Options, band_of
from nlosloc.radio.sensors import Sensor
from nlosloc.radio.signals import FEWEST_BINS
from nlosloc.radio.steady import Measure, never_stops
from nlosloc.radio.timing.beacon import Beacon, synchronised
from nlosloc.radio.windows import WINDOW_SAMPLES, Window, along_track, bursts, extent, loudest_window

LONGEST_WINDOW = 2**24
_ON_THE_MOVE = 0.25
"""The longest window by default, in seconds, if a sensor moves."""


class Emission(NamedTuple):
    time: Fraction | None
    """Of its middle, if it is one of several."""
    paths: list[list[Reading]]
    """Each sensor's, the strongest first."""
    frequency: float | None


def measure(
    sensors: Sequence[Sensor], distances: Floats, options: Options, beacon: Beacon | None = None
) -> Iterator[Emission]:
    """`distances` is between each pair, in metres. Whatever is left unmeasured is explained in a warning."""
    sensors, options = _prepared([tuning.settled(sensor) for sensor in sensors], options, beacon)
    present = [sensor for sensor in sensors if sensor.segments]
    fastest = max(segment.rate for sensor in present for segment in sensor.segments)
    moving = any(along_track(sensor, _ON_THE_MOVE) for sensor in present)
    seconds = options.duration or min(WINDOW_SAMPLES / fastest, _ON_THE_MOVE if moving else math.inf)
    if seconds * fastest < FEWEST_BINS:
        raise InputError(f"--duration {seconds:g} holds too few samples. Give {FEWEST_BINS / fastest:.3g} or more.")
    on_clock = [sensor for sensor in present if sensor.timed]
    leading = on_clock or present[:1] * (len(present) == 1)
    chosen = options.start is not None or options.duration is not None or not options.bursts
    found = bursts(leading, options.band) if leading and not chosen else []

    def in_window(window: Window, options: Options) -> list[list[Reading]]:
        own = [window if sensor in leading else None for sensor in sensors]
        return measure_emission(sensors, own, window, distances, options)

    if len(found) > 1 and not never_stops(found, seconds, in_window, options):
        for sensor in present:
            if sensor not in leading:
                sensor.warn("no angle: it has no time, so its bursts cannot be matched with the others'")
        yield from _each_burst(sensors, [one.middle(seconds) for one in found], in_window, options)
        return
    shared = _window(on_clock, seconds, options) if on_clock else Window(Fraction(), 0.0)
    if any(segment.within(*shared)[1] > LONGEST_WINDOW for one in present for segment in one.segments):
        raise InputError(f"--duration {seconds:g} is too long to hold. Give {LONGEST_WINDOW / fastest:.3g} or less.")
    windows = [_own_window(sensor, shared, seconds, options) for sensor in sensors]
    paths = measure_emission(sensors, windows, shared, distances, options)
    if options.start is None:
        paths = [_with_drive(*each, seconds, options) for each in zip(sensors, paths, strict=True)]
    yield Emission(None, paths, _carrier(present, options))


def _carrier(sensors: Sequence[Sensor], options: Options) -> float | None:
    """As given, or else the tuning, if the sensors share one."""
    centres = {segment.centre for sensor in sensors for segment in sensor.segments}
    return options.frequency or (centres.pop() if len(centres) == 1 else None)


def _with_drive(sensor: Sensor, paths: list[Reading], seconds: float, options: Options) -> list[Reading]:
    """A moving array also gives an angle from each place that it passed."""
    alone, found = replace(sensor, timed=False), list[Reading]()
    for window in along_track(sensor, seconds) if sensor.elements is not None else ():
        found += measure_emission([alone], [window], window, np.zeros((1, 1)), options)[0]
    found = [one for one in found if one.angle is not None]
    return [one for one in paths if one.arrival is not None or not found] + found


def _prepared(sensors: list[Sensor], options: Options, beacon: Beacon | None) -> tuple[list[Sensor], Options]:
    """With the emitter's captures alone, and what is known of their clocks."""
    targets = tuning.on_target(sensors, options.frequency, options.bandwidth, beacon.frequency if beacon else None)
    if beacon is None:
        if options.disciplined:
            targets = [tuple(replace(one, clock=one.clock._replace(drift_error=0.0)) for one in own) for own in targets]
        return [replace(sensor, segments=own) for sensor, own in zip(sensors, targets, strict=True)], options
    # In one capture, or in two that overlap, each is given the band that is nearer to it.
    frequency = options.frequency or next(own[0].centre for own in targets if own)
    if (apart := abs(frequency - beacon.frequency)) < max(one.rate for own in targets for one in own):
        if not apart:
            raise InputError("--frequency and --beacon-frequency are the same. Give the emitter's and the beacon's.")
        options = replace(options, frequency=frequency, bandwidth=options.bandwidth or apart)
        beacon = replace(beacon, band=beacon.band or band_of(beacon.frequency, apart))
    return synchronised(sensors, targets, beacon, options.max_offset), options


def _each_burst(
    sensors: Sequence[Sensor], windows: list[Window], in_window: Measure, options: Options
) -> Iterator[Emission]:
    empty = 0
    for window in windows:
        paths = in_window(window, options)
        if any(first.measured for first, *_ in paths):
            yield Emission(window.start + Fraction(window.seconds / 2), paths, _carrier(sensors, options))
        else:
            empty += 1
    if empty:
        warn(f"Nothing could be measured of {empty} of the {len(windows)} bursts. --no-bursts takes them together.")
    if empty == len(windows):
        yield Emission(None, [[Reading()] for _ in sensors], None)


def _window(sensors: Sequence[Sensor], seconds: float, options: Options) -> Window:
    if options.start is None:
        return loudest_window(sensors, seconds, options.band)
    return Window(extent(sensors)[0] + Fraction(options.start), seconds)


def _own_window(sensor: Sensor, shared: Window, seconds: float, options: Options) -> Window | None:
    """An array that misses the shared window still gives an angle."""
    if not sensor.segments:
        return None
    if sensor.timed:
        if sensor.segment_in(*shared).within(*shared)[1]:
            return shared
        sensor.warn("no time: its recording does not overlap the window in use. Check core:datetime")
    if sensor.elements is None or (sensor.timed and options.start is not None):
        return None
    return _window([sensor], seconds, options)

"""Setting the receivers' clocks by a transmitter at a known place, which they recorded before and after the emitter."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio.sensors import Clock, Segment, Sensor
from nlosloc.radio.signals import Band, Signal, Unmeasurable, loudest_channel, signal_to_noise
from nlosloc.radio.timing.drift import Drift, far_delay
from nlosloc.radio.tuning import captures_of, megahertz
from nlosloc.radio.windows import WINDOW_SAMPLES, Window, extent, loudest_window

WANDER = 5e-9
"""The deviation of a crystal's rate within a recording, as a share."""
_MARGIN = 30e-6
_SAME_RATE, _MOST_DRIFT = 1e-7, 2e-4
_REFERENCES_TRIED = 3


@dataclass(frozen=True, eq=False)
class Beacon:
    frequency: float
    band: Band | None
    distances: Floats
    """To each sensor, in metres."""


class _ClockOffset(NamedTuple):
    """When a sensor's clock read `at`, it was `ahead` of the reference's by so many seconds."""

    at: Fraction
    ahead: float
    sigma: float
    drift: Drift


Timeline = Callable[[Sensor, Segment], Fraction]
Offsets = dict[int, list[_ClockOffset] | str]
"""For each sensor, or why it has none."""


def synchronised(
    sensors: Sequence[Sensor], targets: Sequence[tuple[Segment, ...]], beacon: Beacon, max_offset: float
) -> list[Sensor]:
    """The sensors with their `targets` alone, all on one's clock. One that cannot be set is not `timed`."""
    heard = [captures_of(sensor, beacon.frequency) for sensor in sensors]
    if sum(map(bool, heard)) < 2:
        tuned = megahertz(one.centre for sensor in sensors for one in sensor.segments)
        raise InputError(
            f"Fewer than two recordings hold --beacon-frequency {megahertz([beacon.frequency])}. They are tuned to "
            f"{tuned:.500}."
        )
    best: tuple[int, Timeline, Offsets] | None = None
    for timeline in _timelines(sensors):
        moved = [_on(timeline, sensor, own) for sensor, own in zip(sensors, heard, strict=True)]
        for offsets in _against_each(moved, beacon, max_offset):
            count = sum(isinstance(own, list) for own in offsets.values())
            best = (count, timeline, offsets) if best is None or count > best[0] else best
            if 2 * count > sum(map(bool, heard)) and count > 1:
                break
        if best and best[0] == sum(map(bool, heard)):
            break
    assert best
    count, timeline, offsets = best
    done = []
    for index, (sensor, own) in enumerate(zip(sensors, targets, strict=True)):
        found = offsets.get(index, "it did not record the beacon's frequency")
        sensor = _on(timeline, sensor, own)
        if isinstance(found, str) or count < 2:
            sensor.warn(f"no time, by the beacon: {found if isinstance(found, str) else 'no other clock could be set'}")
            done.append(replace(sensor, timed=False))
        else:
            segments = tuple(_set(one, found) for one in sensor.segments)
            done.append(replace(sensor, segments=segments, timed=True, stamp_error=0.0))
    return done


def _timelines(sensors: Sequence[Sensor]) -> Iterator[Timeline]:
    """A later stamp may be of a real pause, or only a host's late reading of its clock. The first may be too coarse."""
    origin = min((sensor.segments[0].start for sensor in sensors if sensor.timed), default=Fraction())
    ways: list[Timeline] = [
        lambda sensor, one: one.start + origin * (not sensor.timed),
        lambda sensor, one: one.counted + origin * (not sensor.timed),
        lambda sensor, one: one.counted - sensor.segments[0].counted + origin,
    ]
    yield from {tuple(way(sensor, one) for sensor in sensors for one in sensor.segments): way for way in ways}.values()


def _on(timeline: Timeline, sensor: Sensor, segments: tuple[Segment, ...]) -> Sensor:
    return replace(sensor, segments=tuple(replace(one, start=timeline(sensor, one)) for one in segments))


def _against_each(sensors: Sequence[Sensor], beacon: Beacon, max_offset: float) -> Iterator[Offsets]:
    """With the clearest sensors in turn as the reference."""
    present = [index for index, sensor in enumerate(sensors) if sensor.segments]
    windows = {index: _windows(sensors[index], beacon.band) for index in present}

    def least_snr(index: int) -> float:
        signals = (_signal(sensors[index], window) for window in windows[index])
        return min(signal_to_noise(one, beacon.band) if one else 0.0 for one in signals)

    for reference in sorted(present, key=least_snr, reverse=True)[:_REFERENCES_TRIED]:
        offsets: Offsets = {reference: []}
        for index in set(present) - {reference}:
            later = float(beacon.distances[index] - beacon.distances[reference]) / SPEED_OF_LIGHT
            try:
                pair = sensors[reference], sensors[index]
                offsets[index] = _offsets(pair, windows[reference], later, beacon.band, max_offset)
            except Unmeasurable as reason:
                offsets[index] = f"against {sensors[reference].name}, {reason}"
        yield offsets


def _windows(sensor: Sensor, band: Band | None) -> list[Window]:
    """One in each capture; or, in a single long one, at either end."""
    seconds, parts = WINDOW_SAMPLES / sensor.segments[0].rate, sensor.segments
    if len(parts) == 1 and parts[0].count > 3 * WINDOW_SAMPLES:
        third = parts[0].count // 3
        parts = (parts[0].part(0, third), parts[0].part(parts[0].count - third, third))
    windows = []
    for alone in (replace(sensor, segments=(one,)) for one in parts):
        (start, _), (first, last) = loudest_window([alone], seconds, band), extent([alone])
        windows.append(Window(max(start, first), min(seconds, float(last - max(start, first)))))
    return windows


def _signal(sensor: Sensor, window: Window) -> Signal | None:
    whole = sensor.segment_in(*window).signal(*window)
    return whole and loudest_channel(whole)


def _offsets(
    pair: tuple[Sensor, Sensor], windows: list[Window], later: float, band: Band | None, max_offset: float
) -> list[_ClockOffset]:
    """The beacon reaches the second sensor `later`. Raises `Unmeasurable`."""
    offsets, failure = [], Unmeasurable("its captures of the beacon do not overlap in time")
    for window in windows:
        first, second = (_signal(sensor, window) for sensor in pair)
        try:
            if first and second:
                found, drift = far_delay(first, second, _MARGIN, max_offset, band)
                at = window.start + Fraction(found.at + found.seconds)
                offsets.append(_ClockOffset(at, found.seconds - later, found.sigma, drift))
        except Unmeasurable as reason:
            failure = reason
    if not offsets:
        raise failure
    if len(offsets) == 1 < len(windows):
        raise Unmeasurable(f"only one of the beacon's captures could be timed, so a slip would not show: {failure}")
    for before, after in itertools.pairwise(offsets):
        between = _between(before, after)
        for own in (before.drift, after.drift):
            allowed = min(5 * math.hypot(own.sigma, between.sigma) + _SAME_RATE, _MOST_DRIFT)
            # No drift was seen in the capture alone, which may only mean that it is short.
            allowed = allowed if own.sigma else 1e-5
            if abs(between.share - own.share) > allowed:
                slip = (between.share - own.share) * float(after.at - before.at)
                raise Unmeasurable(
                    f"its clock slips by {slip * 1e6:.1f} µs between two captures of the beacon. Samples were lost: "
                    "retune without stopping the stream"
                )
    return offsets


def _between(before: _ClockOffset, after: _ClockOffset) -> Drift:
    apart = float(after.at - before.at) - (after.ahead - before.ahead)
    return Drift((after.ahead - before.ahead) / apart, math.hypot(before.sigma, after.sigma) / apart)


def _set(segment: Segment, offsets: list[_ClockOffset]) -> Segment:
    """On the line through the two offsets that are nearest to it. The reference has none."""
    middle = (segment.start + segment.end) / 2
    if not offsets:
        return replace(segment, clock=Clock(middle, 0.0, 0.0))
    near = sorted(sorted(offsets, key=lambda each: abs(each.at - middle))[:2])
    drift = _between(*near) if len(near) > 1 else near[0].drift
    centre, ahead = sum(each.at for each in near) / Fraction(len(near)), sum(each.ahead for each in near) / len(near)

    def true(time: Fraction) -> Fraction:
        return centre - Fraction(ahead) + (time - centre) / Fraction(1 + drift.share)

    wandered = WANDER * min(abs(float(each.at - middle)) for each in near)
    error = math.hypot(*(each.sigma / len(near) for each in near), wandered)
    clock = Clock(true(centre), error, math.hypot(drift.sigma, WANDER))
    return replace(segment, start=true(segment.start), rate=segment.rate * (1 + drift.share), clock=clock)

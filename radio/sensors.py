"""A sensor's recording, read on demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from nlosloc.models.errors import warn
from nlosloc.models.geometry import Floats, Point
from nlosloc.radio.signals import Complexes, Signal


class Track(NamedTuple):
    """Where a moving sensor was, and which way it faced."""

    origin: Fraction
    seconds: Floats
    """After `origin`, in order."""
    places: Floats
    """(points, 2): longitude, unwrapped, and latitude."""
    boresights: Floats
    """Anticlockwise from east, and unwrapped. NaN where unknown."""

    def at(self, time: Fraction) -> tuple[Point, float]:
        lon, lat, boresight = (
            float(np.interp(float(time - self.origin), self.seconds, each))
            for each in (*self.places.T, self.boresights)
        )
        return ((lon + 180) % 360 - 180, lat), boresight


class Clock(NamedTuple):
    """How far to trust a segment's times, which are counted in samples from one that is known."""

    set_at: Fraction
    error: float = 0.0
    """The deviation then, in seconds."""
    drift_error: float | None = None
    """The deviation of its rate, as a share. None if nothing is known of it."""

    def error_at(self, time: Fraction) -> float:
        return math.hypot(self.error, (self.drift_error or 0.0) * float(time - self.set_at))


@dataclass(frozen=True, eq=False)
class Segment:
    """Samples with no gap, retuning or move among them."""

    start: Fraction
    """In seconds, and exact: a float would lose 70 m on today's date."""
    count: int
    rate: float
    centre: float
    read: Callable[[int, int], Complexes]
    """From the first sample's index in this segment and a count, to (channels, count)."""
    clock: Clock
    counted: Fraction
    """Its start if only the recording's first stamp is believed."""
    boresight: float | None = None
    """Anticlockwise from east."""
    place: Point | None = None
    """The longitude and latitude, if the recording gives them."""
    track: Track | None = None

    @property
    def end(self) -> Fraction:
        return self.start + self.count / Fraction(self.rate)

    def within(self, start: Fraction, seconds: float) -> tuple[int, int]:
        """The first sample and the number of them in a window."""
        first, last = (
            min(max(math.ceil((time - self.start) * Fraction(self.rate)), 0), self.count)
            for time in (start, start + Fraction(seconds))
        )
        return first, last - first

    def part(self, first: int, count: int) -> "Segment":
        later = first / Fraction(self.rate)

        def read(index: int, length: int) -> Complexes:
            return self.read(first + index, length)

        return replace(self, start=self.start + later, counted=self.counted + later, count=count, read=read)

    def during(self, start: Fraction, seconds: float) -> tuple["Segment", float]:
        """Placed and turned as it was in the middle of its part of a window; and the deviation of its turning."""
        if self.track is None:
            return self, 0.0
        first, count = self.within(start, seconds)
        poses = [self.track.at(self.start + Fraction((first + count * k / 4) / self.rate)) for k in range(5)]
        facing = np.array([boresight for _, boresight in poses])
        if np.isnan(facing).any():
            return replace(self, place=poses[2][0], boresight=None), 0.0
        return replace(self, place=poses[2][0], boresight=float(facing[2])), float(facing.std())

    def signal(self, start: Fraction, seconds: float) -> Signal | None:
        """Its samples in this window, timed from the window's start."""
        first, count = self.within(start, seconds)
        if not count:
            return None
        late = float(self.start + first / Fraction(self.rate) - start)
        return Signal(self.read(first, count), self.rate, self.centre, late)


@dataclass(frozen=True, eq=False)
class Sensor:
    name: str
    segments: tuple[Segment, ...]
    elements: Floats | None = None
    """(channels, 2) in metres: x along the boresight, and y to its left."""
    timed: bool = True
    """Whether the segments' starts are on the clock that the sensors share."""
    stamp_error: float = 0.0
    """How far off the start may be for want of digits, in seconds."""
    levelled: bool = False
    """Whether the channels' gains were given, and are taken out."""
    tuning_error: float = math.inf
    """The most that its carrier can be off, as a share."""

    def segment_in(self, start: Fraction, seconds: float) -> Segment:
        """The longest in this window."""
        return max(self.segments, key=lambda one: one.within(start, seconds)[1])

    def warn(self, message: str) -> None:
        warn(f"{self.name}: {message}.")

"""A sensor's recording, read on demand, and the window of it that is worth reading."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from nlosloc.models.geometry import Floats
from nlosloc.radio.signals import Complexes, Signal, power

WINDOW_SAMPLES = 2**19
"""The default window, at the fastest sensor's rate."""
PIECE = 2**17
_CELLS_IN_WINDOW = 16


@dataclass(frozen=True, eq=False)
class Stretch:
    """Samples with no gap or retuning among them."""

    start: Fraction
    """In seconds, and exact: a float would lose 70 m on today's date."""
    count: int
    rate: float
    centre: float
    read: Callable[[int, int], Complexes]
    """From the first sample's index in this stretch and a count, to (channels, count)."""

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


@dataclass(frozen=True, eq=False)
class Sensor:
    name: str
    stretches: tuple[Stretch, ...]
    elements: Floats | None = None
    """(channels, 2) in metres: x along the boresight, and y to its left."""
    boresight: float | None = None
    """Anticlockwise from east."""
    timed: bool = True
    """Whether the stretches' starts are on the clock that the sensors share."""
    stamp_error: float = 0.0
    """How far off the start may be for want of digits, in seconds."""

    def signal(self, start: Fraction, seconds: float) -> Signal | None:
        """The longest stretch in this window, timed from the window's start."""
        stretch = max(self.stretches, key=lambda one: one.within(start, seconds)[1])
        first, count = stretch.within(start, seconds)
        if not count:
            return None
        late = float(stretch.start + first / Fraction(stretch.rate) - start)
        return Signal(stretch.read(first, count), stretch.rate, stretch.centre, late)


def loudest_window(sensors: Sequence[Sensor], seconds: float) -> Fraction:
    """The start of the window that the most sensors hold, and in which they hear the most."""
    stretches = [stretch for sensor in sensors for stretch in sensor.stretches]
    origin, end = min(stretch.start for stretch in stretches), max(stretch.end for stretch in stretches)
    if end - origin <= seconds:
        return origin
    cell = seconds / _CELLS_IN_WINDOW
    heard = [_energies(sensor, origin, cell) for sensor in sensors]
    starts = np.unique(np.concatenate([cells for cells, _ in heard])[:, None] - [0, _CELLS_IN_WINDOW // 2])
    holders, loudness = np.zeros(len(starts)), np.zeros(len(starts))
    for cells, energies in heard:
        held, energy = np.zeros(len(starts)), np.zeros(len(starts))
        for step in range(_CELLS_IN_WINDOW):
            places = np.minimum(np.searchsorted(cells, starts + step), len(cells) - 1)
            present = cells[places] == starts + step
            held += present
            # The window's ends are tapered away, so a burst counts for more in the middle.
            energy += present * energies[places] * math.sin(math.pi * (step + 0.5) / _CELLS_IN_WINDOW)
        holders += held > 0
        loudness += energy / max(energy.max(), 1e-300)
    return origin + int(starts[np.argmax(holders + loudness)]) * Fraction(cell)


def _energies(sensor: Sensor, origin: Fraction, cell: float) -> tuple[np.ndarray, Floats]:
    """The cells of time that a sensor holds, in order, and its energy in each. Read in pieces."""
    numbers, energies = [], []
    for stretch in sensor.stretches:
        whole, part = divmod(stretch.start - origin, Fraction(cell))
        for first in range(0, stretch.count, PIECE):
            powers = power(stretch.read(first, min(PIECE, stretch.count - first))).sum(axis=0)
            cells = ((float(part) + (first + np.arange(len(powers))) / stretch.rate) / cell).astype(np.int64)
            energies.append(np.bincount(cells - cells[0], powers))
            numbers.append(whole + np.arange(cells[0], cells[-1] + 1))
    cells, places = np.unique(np.concatenate(numbers), return_inverse=True)
    return cells, np.bincount(places, np.concatenate(energies)).astype(np.float64)

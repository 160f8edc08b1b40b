"""Which parts of long recordings are worth reading: each burst, or else the loudest window. They are read in pieces."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from nlosloc.models.geometry import Floats, Ints, length
from nlosloc.radio.sensors import Segment, Sensor
from nlosloc.radio.signals import Band, power

WINDOW_SAMPLES = 2**19
"""The longest window by default, at the fastest sensor's rate."""
PIECE = 2**17
LEAST_GAP = 2e-3
"""Seconds of quiet that part two bursts."""
_CELLS_IN_WINDOW, _SAMPLES_IN_CELL = 16, 1024
_QUIET, _LOUD, _DEVIATIONS = 0.1, 1.5, 8.0
"""The floor is this quantile of a sensor's power. A burst is so many times that, and deviations of the noise above."""
_LEAST_STEP_M, _MOST_PLACES, _METRES_IN_DEGREE = 20.0, 100, 111e3


class Window(NamedTuple):
    start: Fraction
    seconds: float

    @property
    def end(self) -> Fraction:
        return self.start + Fraction(self.seconds)

    def middle(self, longest: float) -> "Window":
        return Window(self.start + Fraction(max(self.seconds - longest, 0) / 2), min(self.seconds, longest))


class _Powers(NamedTuple):
    """Of one sensor, in the cells of time that it holds."""

    cells: Ints
    energies: Floats
    counts: Floats
    """Of independent samples."""


def loudest_window(sensors: Sequence[Sensor], seconds: float, band: Band | None = None) -> Window:
    """The one that the most sensors hold, and in which they hear the most."""
    origin, end = extent(sensors)
    if end - origin <= seconds:
        return Window(origin, seconds)
    cell = seconds / _CELLS_IN_WINDOW
    heard = [_powers(sensor, origin, cell, band) for sensor in sensors]
    starts = np.unique(np.concatenate([own.cells for own in heard])[:, None] - [0, _CELLS_IN_WINDOW // 2])
    holders, loudness = np.zeros(len(starts)), np.zeros(len(starts))
    for cells, energies, _ in heard:
        held, energy = np.zeros(len(starts)), np.zeros(len(starts))
        for step in range(_CELLS_IN_WINDOW):
            places = np.minimum(np.searchsorted(cells, starts + step), len(cells) - 1)
            present = cells[places] == starts + step
            held += present
            # The window's ends are tapered away, so a burst counts for more in the middle.
            energy += present * energies[places] * math.sin(math.pi * (step + 0.5) / _CELLS_IN_WINDOW)
        holders += held > 0
        loudness += energy / max(energy.max(), 1e-300)
    return Window(origin + int(starts[np.argmax(holders + loudness)]) * Fraction(cell), seconds)


def extent(sensors: Sequence[Sensor]) -> tuple[Fraction, Fraction]:
    segments = [segment for sensor in sensors for segment in sensor.segments]
    return min(segment.start for segment in segments), max(segment.end for segment in segments)


def bursts(sensors: Sequence[Sensor], band: Band | None) -> list[Window]:
    """Where any sensor hears clearly more than its floor, with room around. None for a steady signal."""
    origin, rate = extent(sensors)[0], min(segment.rate for sensor in sensors for segment in sensor.segments)
    cell = _SAMPLES_IN_CELL / min(rate, 4 * (band[1] - band[0]) if band else rate)
    loud = np.unique(np.concatenate([_loud_cells(_powers(sensor, origin, cell, band)) for sensor in sensors]))
    groups = np.split(loud, np.flatnonzero(np.diff(loud) > max(LEAST_GAP / cell, 3)) + 1) if len(loud) else []
    edges = [-math.inf, *(cell * int(end) for own in groups for end in (own[0], own[-1] + 1)), math.inf]
    windows = []
    for before, first, last, after in zip(edges[::2], edges[1::2], edges[2::2], edges[3::2], strict=False):
        room = (last - first) / 8 + cell
        first, last = max(first - room, (before + first) / 2), min(last + room, (last + after) / 2)
        windows.append(Window(origin + Fraction(first), last - first))
    return windows


def along_track(sensor: Sensor, seconds: float) -> list[Window]:
    """A window for each of the places, well apart, that a moving sensor passed. Empty if it stood still."""
    found, places = list[Window](), list[Floats]()
    for segment in sensor.segments:
        if track := segment.track:
            metres = _METRES_IN_DEGREE * track.places * [math.cos(math.radians(track.places[0, 1])), 1]
            step = max(_LEAST_STEP_M, length(np.diff(metres, axis=0)).sum() / _MOST_PLACES)
            for time, place in zip(track.seconds.tolist(), metres, strict=True):
                window = Window(track.origin + Fraction(time - seconds / 2), seconds)
                held = segment.within(*window)[1] >= min(seconds * segment.rate, segment.count) / 3
                if held and (not places or math.dist(place, places[-1]) >= step):
                    found.append(window)
                    places.append(place)
    return found if len(found) > 1 else []


def _loud_cells(heard: _Powers) -> Ints:
    whole = heard.counts > heard.counts.max() / 2
    cells, levels = heard.cells[whole], (heard.energies / heard.counts.clip(min=1e-300))[whole]
    # Dropped samples are often written as zeros, and are no floor.
    floor = np.quantile(levels[levels > 0], _QUIET) if levels.any() else 0.0
    loud = levels > floor * max(_LOUD, 1 + _DEVIATIONS / math.sqrt(max(heard.counts.max(), 1)))
    # A signal that merely fades crosses that line often. A burst also rises well clear of it.
    runs, _ = ndimage.label(loud)
    clear = np.unique(runs[levels > 2 * _LOUD * floor])
    return np.asarray(cells[loud & np.isin(runs, clear)])


def _powers(sensor: Sensor, origin: Fraction, cell: float, band: Band | None) -> _Powers:
    numbers, energies, counts = [], [], []
    for segment in sensor.segments:
        whole, part = divmod(segment.start - origin, Fraction(cell))
        for first in range(0, segment.count, PIECE):
            powers, share = _in_band(segment, first, band)
            cells = ((float(part) + (first + np.arange(len(powers))) / segment.rate) / cell).astype(np.int64)
            energies.append(np.bincount(cells - cells[0], powers))
            counts.append(share * np.bincount(cells - cells[0]))
            numbers.append(whole + np.arange(cells[0], cells[-1] + 1))
    cells, places = np.unique(np.concatenate(numbers), return_inverse=True)
    return _Powers(
        cells, *(np.bincount(places, np.concatenate(each)).astype(np.float64) for each in (energies, counts))
    )


def _in_band(segment: Segment, first: int, band: Band | None) -> tuple[Floats, float]:
    """A piece's power in each sample, and the share of the recorded band that it is of."""
    samples = segment.read(first, min(PIECE, segment.count - first))
    if band is None:
        return power(samples).sum(axis=0), 1.0
    frequencies = segment.centre + fft.fftfreq(samples.shape[1], 1 / segment.rate)
    wanted = (band[0] <= frequencies) & (frequencies <= band[1])
    return power(fft.ifft(fft.fft(samples) * wanted)).sum(axis=0), float(wanted.mean())

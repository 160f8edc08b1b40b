"""Samples, and their spectrum on a grid that recordings of any rate, tuning and start can share."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from nlosloc.models.geometry import Floats

Complexes = NDArray[np.complexfloating[Any, Any]]
Flags = NDArray[np.bool_]
Band = tuple[float, float]

FEWEST_BINS = 128
RAMP = 0.05
"""The share of a span over which the taper rises, and again falls."""
MOST_TONES = 8
"""More lines than this are a periodic signal, which does carry timing."""


class Unmeasurable(Exception):
    """The samples do not hold this measurement. The message says why."""


@dataclass(frozen=True, eq=False)
class Signal:
    samples: Complexes
    """(channels, times)."""
    rate: float
    centre: float
    """The radio frequency that appears at 0 Hz."""
    start: float = 0.0
    """The time of the first sample, in seconds from an origin near by."""

    @property
    def end(self) -> float:
        return self.start + int(self.samples.shape[1]) / self.rate

    def part(self, first: int, end: int) -> "Signal":
        first, end = max(first, 0), max(end, 0)
        return replace(self, samples=self.samples[:, first:end], start=self.start + first / self.rate)


@dataclass(frozen=True)
class Grid:
    """The frequencies `lowest + k / period` for k below `count`, seen from `start` for `span` seconds."""

    start: float
    span: float
    period: float
    lowest: float
    count: int

    @property
    def offsets(self) -> Floats:
        return np.arange(self.count) / self.period


def shared_grid(signals: list[Signal], band: Band | None = None) -> Grid:
    """The times and frequencies that all the signals hold."""
    start, end = max(one.start for one in signals), min(one.end for one in signals)
    lowest, highest = band or (-math.inf, math.inf)
    lowest = max(lowest, *(one.centre - one.rate / 2 for one in signals))
    highest = min(highest, *(one.centre + one.rate / 2 for one in signals))
    if end <= start:
        raise Unmeasurable("the recordings do not overlap in time")
    if highest <= lowest:
        raise Unmeasurable("there is no overlap in frequency")
    if (end - start) * (highest - lowest) < FEWEST_BINS:
        raise Unmeasurable("there are too few samples in the time and band in use")
    rate = signals[0].rate
    period = fft.next_fast_len(math.ceil((end - start) * rate - 1e-6)) / rate
    return Grid(start, end - start, period, lowest, int((highest - lowest) * period + 1e-6))


def phasor(cycles_per_step: float, count: int) -> Complexes:
    """exp(2πi·cycles_per_step·n), as a product of two short tables, which is much quicker than `exp`."""
    steps = np.arange(math.isqrt(count) + 1)
    coarse, fine = (np.exp(1j * math.tau * cycles_per_step * stride * steps) for stride in (len(steps), 1))
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


def spectrum(source: Signal, grid: Grid) -> Complexes:
    """(channels, bins): the tapered Fourier transform at the grid's frequencies, with time counted from its start."""
    first = max(0, math.ceil((grid.start - source.start) * source.rate))
    last = min(source.samples.shape[1], math.ceil((grid.start + grid.span - source.start) * source.rate))
    late = source.start + first / source.rate - grid.start
    count = max(last - first, 1)
    progress = (late + np.arange(count) / source.rate) / grid.span
    inside = np.minimum(progress, 1 - progress)
    window = phasor((source.centre - grid.lowest) / source.rate, count)
    ramps = inside < RAMP
    window[ramps] *= np.sin(inside[ramps] * (math.pi / 2 / RAMP)) ** 2
    tapered = source.samples[:, first : first + count] * window
    size = grid.period * source.rate
    if abs(size - round(size)) < 1e-6:
        bins = fft.fft(tapered, round(size), overwrite_x=True)[:, : grid.count]
    else:
        from scipy.signal import zoom_fft  # It takes longer to import than most recordings do to measure.

        bins = zoom_fft(tapered, [0, grid.count / grid.period], grid.count, fs=source.rate).astype(np.complex64)
    return np.asarray(bins * (phasor(-late / grid.period, grid.count) / np.float32(size)))


def bin_inflation(grid: Grid) -> float:
    """Tapering and padding tie neighbouring bins: a sum of them varies this much more than if they were free."""
    return grid.period / grid.span * (1 - 2 * RAMP * (1 - 35 / 128)) / (1 - 2 * RAMP * (1 - 3 / 8)) ** 2


def power(values: Complexes) -> Floats:
    return np.square(np.abs(values), dtype=np.float64)


def band_means(values: NDArray[Any], width: int) -> NDArray[Any]:
    """The mean of each run of `width` values. A short last run joins the one before it."""
    starts = np.arange(max(1, len(values) // width)) * width
    return np.asarray(np.add.reduceat(values, starts) / np.diff(starts, append=len(values)))


def per_bin(means: NDArray[Any], width: int, count: int) -> NDArray[Any]:
    """Undo `band_means`: each bin gets its band's value."""
    return np.repeat(means, np.diff(np.arange(len(means)) * width, append=count))


def burst_of(source: Signal, margin: float) -> Signal | None:
    """The part of the first channel that is clearly louder than the rest, with room around it, if that is short."""
    cell = 256
    envelope = band_means(power(source.samples[0]), cell)
    quiet = np.quantile(envelope, 0.2)
    loud = np.flatnonzero(envelope > 1.5 * quiet + 0.01 * envelope.max())
    if not len(loud) or loud[-1] - loud[0] > len(envelope) / 2:
        return None
    room = (1 + (loud[-1] - loud[0]) // 8) * cell + math.ceil(margin * source.rate)
    return source.part(int(loud[0] * cell - room), (loud[-1] + 1) * cell + room)


def tone_bins(powers: Floats) -> Flags:
    """The bins under steady tones (carriers, spurs, a receiver's own leakage), out to where their skirts end."""
    tones = np.zeros(len(powers), dtype=np.bool_)
    around = np.maximum(ndimage.uniform_filter1d(powers, 129, mode="wrap"), 1e-12 * powers.max())
    sharp = np.flatnonzero(powers > 20 * around)
    peaks = [k for k in sharp if powers[k] == powers[max(0, k - 2) : k + 3].max()]
    for peak in peaks if len(peaks) <= MOST_TONES else []:
        ground = np.median(powers.take(np.arange(peak - 512, peak + 512), mode="wrap"))
        height = math.sqrt(powers[peak] / max(ground, 1e-14 * powers[peak]))
        # The taper's skirt falls as 1/k, and past the ramp's own bandwidth as 1/k³.
        reach = 2 + int(min(height, 2 * (height / (4 * math.pi * RAMP**2)) ** (1 / 3)))
        tones.put(np.arange(peak - reach, peak + reach + 1), True, mode="wrap")
    return tones


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Where in a spectrum there is more than noise."""

    tones: Flags
    level: Floats
    """Smoothed power without the tones, in each bin."""
    floor: float
    occupied: Flags
    """Bins that stand above the floor. None do if the signal is weak or fills the band."""
    only_tones: bool
    """What the tones leave is too faint to be anything but their own skirts and rounding."""


def occupancy(powers: Floats) -> Occupancy:
    tones = tone_bins(powers)
    rest = np.where(tones, 0.0, powers)
    narrow = max(32, math.isqrt(len(powers)) // 2)
    # Wider bands average the noise better, and so show a fainter signal.
    for width in (narrow, 16 * narrow):
        means = band_means(rest, width)
        floor = max(float(np.median(means)), 1e-6 * float(means.max()), np.finfo(np.float32).tiny.item())
        occupied = means > floor * (1 + 6 / math.sqrt(width))
        if occupied.any() or len(powers) < 256 * narrow:
            break
    level = np.maximum(ndimage.maximum_filter1d(means, 3), floor)
    return Occupancy(
        tones,
        per_bin(level, width, len(powers)),
        floor,
        per_bin(occupied, width, len(powers)) & ~tones,
        bool(tones.any() and rest.sum() < 1e-5 * powers.sum()),
    )


def loudest_channel(source: Signal) -> Signal:
    return replace(source, samples=source.samples[[power(source.samples).sum(axis=1).argmax()]].copy())


def signal_to_noise(source: Signal, band: Band | None) -> float:
    """Signal over noise, as far as the spectrum shows it. Tones do not count."""
    try:
        use = occupancy(power(spectrum(source, shared_grid([source], band))[0]))
    except Unmeasurable:
        return -1.0
    return 0.0 if use.only_tones else float(np.sum(use.level[use.occupied] / use.floor - 1))

"""Delays between receivers whose sample clocks run at different rates, or are far apart."""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from nlosloc.radio.signals import Band, Complexes, Flags, Signal, Unmeasurable, power, shared_grid
from nlosloc.radio.timing.delay import FALSE_ALARM, Delay, Spectrum, estimate_delay

_ONE_CRYSTAL = 0.7
"""The chance that a receiver whose carrier is off has its sample clock off by the same share."""
_AGREES = 4.0
"""In deviations."""
_SYNTHESIZER = 0.003
"""A tuner's steps put the carrier's offset off by this share of itself."""
_SMEARS = 0.3
"""Samples of drift over a window, past which it is taken out before the signals are compared."""
_SHORTER = 16
_NEAR_SAMPLES = 16


class Drift(NamedTuple):
    """How much faster the second receiver samples, as a share."""

    share: float
    sigma: float


def drifting_delay(
    first: Signal, second: Signal, max_delay: float, max_offset: float, band: Band | None
) -> tuple[Delay, Drift]:
    """The delay at its own time `at`, and how fast it grows. Raises `Unmeasurable`."""
    failure = None
    try:
        found = estimate_delay(first, second, max_delay, max_offset, band)
    except Unmeasurable as reason:  # Tens of parts per million smear a long window's peak.
        failure, span = reason, first.end - first.start
        if first.samples.shape[1] < 2**16:
            raise
        try:
            middle = _between(first, first.start + span / 2, first.start + span * (1 / 2 + 1 / _SHORTER))
            found = estimate_delay(middle, second, max_delay, max_offset, band)
        except Unmeasurable:
            raise failure from None
    carrier = min(max(first.centre, band[0]), band[1]) if band else first.centre
    of_carrier = Drift(-found.offset / carrier, math.hypot(found.offset_sigma, _SYNTHESIZER * found.offset) / carrier)
    taken = 0.0
    if abs(of_carrier.share) * first.samples.shape[1] > _SMEARS:
        with contextlib.suppress(Unmeasurable):
            steadied = _at_true_rate(second, of_carrier.share, found.at + found.seconds)
            better = estimate_delay(first, steadied, max_delay, max_offset, band)
            if failure or better.sigma < found.sigma:
                # With the drift out, the delay is everywhere what it was at the pivot.
                second, taken, failure, found = steadied, of_carrier.share, None, replace(better, at=found.at)
    if failure and abs(found.offset) < _AGREES * found.offset_sigma:
        raise failure
    slope = _slope(first, second, found, band)
    return found, _likeliest(of_carrier, Drift(taken + slope.share, slope.sigma))


def _at_true_rate(source: Signal, fast: float, pivot: float) -> Signal:
    return replace(source, rate=source.rate * (1 + fast), start=pivot + (source.start - pivot) / (1 + fast))


def _between(source: Signal, start: float, end: float) -> Signal:
    return source.part(*(round((time - source.start) * source.rate) for time in (start, end)))


def _slope(first: Signal, second: Signal, found: Delay, band: Band | None) -> Drift:
    """From the delay in each half of the common signal."""
    lined_up = replace(second, start=second.start - found.seconds, centre=second.centre - found.offset)
    reach, half = _NEAR_SAMPLES / first.rate + 5 * found.sigma + 5e-5 * found.duration, 2.2 * found.duration
    try:
        early, late = (
            estimate_delay(_between(first, start, start + half), lined_up, reach, 0.0, band)
            for start in (found.at - half, found.at)
        )
    except Unmeasurable:
        return Drift(0.0, math.inf)
    apart = max(late.at - early.at, 1e-12)
    return Drift((late.seconds - early.seconds) / apart, math.hypot(early.sigma, late.sigma) / apart)


def _likeliest(of_carrier: Drift, seen: Drift) -> Drift:
    """The clocks are disciplined, or off as the carriers are. If what is `seen` rules out both, that stands."""
    if abs(of_carrier.share) < _AGREES * of_carrier.sigma:
        return Drift(0.0, 0.0) if abs(seen.share) < _AGREES * seen.sigma else seen
    guesses, odds = [Drift(0.0, 0.0), of_carrier], np.array([1 - _ONE_CRYSTAL, _ONE_CRYSTAL])
    shares, sigmas = np.transpose(guesses)
    if math.isfinite(seen.sigma):
        widths = np.hypot(sigmas, seen.sigma)
        if (misses := np.abs(shares - seen.share) / widths).min() > _AGREES:
            return seen
        odds *= np.exp(-(misses**2) / 2) / widths
    best = float(shares[odds.argmax()])
    return Drift(best, math.sqrt(np.average((shares - best) ** 2 + sigmas**2, weights=odds)))


def rough_delay(first: Signal, second: Signal, band: Band | None) -> float:
    """To a few samples, however far apart the signals lie within their common window, and whatever their carriers.

    A signal times its own conjugate, a little later, has lost its carrier. Raises `Unmeasurable`.
    """
    grid = shared_grid([first, second], band)
    a, b = Spectrum.of(first, grid), Spectrum.of(second, grid)
    # What stands out of a spectrum may be the signal, or only a ripple on one that fills the band.
    masks = [mask for mask in (a.use.occupied | b.use.occupied, np.ones(grid.count, np.bool_)) if mask.any()]
    height, share = max(_best_match([a.whitened(False), b.whitened(False)], mask) for mask in masks)
    if height < 3 * math.log(grid.count / FALSE_ALARM):
        raise Unmeasurable("no common signal stands above the noise")
    return share * grid.period


def _best_match(spectra: list[Complexes], wanted: Flags) -> tuple[float, float]:
    """Its height over the noise, or 0 if it has a rival; and its delay as a share of the period."""
    held = np.flatnonzero(wanted)
    size = fft.next_fast_len(3 * int(held[-1] - held[0] + 1) // 2 + 64)
    a, b = (fft.ifft((bins * wanted)[held[0] : held[-1] + 1].astype(np.complex64), size) for bins in spectra)
    lobe, heights = min(math.ceil(size / len(held)), size // 10), np.zeros(2 * size)
    for lag in (2 * lobe, 3 * lobe, 5 * lobe):
        match = power(fft.ifft(_without_carrier(a, lag).conj() * _without_carrier(b, lag)))
        heights += match / max(float(np.median(match[: size // 4])), 1e-300)
    best = int(heights.argmax())
    rival = heights[np.abs((np.arange(2 * size) - best + size) % (2 * size) - size) > size / 100].max()
    return float(heights[best] * (rival < 0.7 * heights[best])), ((best + size) % (2 * size) - size) / size


def _without_carrier(samples: Complexes, lag: int) -> Complexes:
    """The spectrum of that product, padded so that a correlation does not wrap."""
    products = samples[lag:] * samples[:-lag].conj()
    return np.asarray(fft.fft(products - products.mean(), 2 * len(samples)))


def far_delay(
    first: Signal, second: Signal, margin: float, max_offset: float, band: Band | None
) -> tuple[Delay, Drift]:
    """`drifting_delay` within `margin` of wherever the signals match."""
    rough = rough_delay(first, second, band)
    found, drift = drifting_delay(first, replace(second, start=second.start - rough), margin, max_offset, band)
    return replace(found, seconds=found.seconds + rough), drift

"""A delay below a sample: the slope of a cross-spectrum's phase, and how sure it is."""

import math
from dataclasses import dataclass

import numpy as np

from nlosloc.models.geometry import Floats
from nlosloc.radio.signals import Complexes, Grid, Unmeasurable, band_means, bin_inflation, per_bin, phasor, power
from nlosloc.radio.timing.ambiguity import strongest_frequency

ARTEFACTS = 2e-4
"""Below this share of the signal's level lie aliases and distortion, which are coherent but mislead."""


def spread(cross: Complexes, grid: Grid) -> float:
    """The root-mean-square bandwidth, in radians a second. Its inverse is the scale of the correlation's peak."""
    weights = np.abs(cross).astype(np.float64)
    return math.tau * math.sqrt(np.average(_centred(grid, weights) ** 2, weights=weights) + grid.period**-2)


def peak_delay(cross: Complexes, grid: Grid, guess: float) -> float:
    """The delay near `guess` that best lines up the phases."""
    held = np.flatnonzero(cross)
    if not len(held):
        return guess
    inside = slice(held[0], held[-1] + 1)
    width = max(1, (held[-1] - held[0]) // 512)
    values, places = band_means(cross[inside], width), band_means(grid.offsets[inside], width)
    return -strongest_frequency(values, places, -guess, 1 / spread(cross, grid))


def _centred(grid: Grid, weights: Floats) -> Floats:
    """Each bin's frequency from the weighted mean: the carrier's phase is unknown, so only the slope tells."""
    offsets = grid.offsets
    return offsets - float(offsets @ weights / weights.sum())


@dataclass(frozen=True, eq=False)
class _Bands:
    """Two spectra, averaged over runs of `width` bins."""

    width: int
    frequencies: Floats
    powers: tuple[Floats, Floats]
    scale: Floats
    coherence: Floats
    """0 where it may be chance."""

    @classmethod
    def of(cls, a: Complexes, b: Complexes, lined_up: Complexes, grid: Grid, width: int) -> "_Bands":
        powers = band_means(power(a), width), band_means(power(b), width)
        scale = np.sqrt(np.maximum(powers[0] * powers[1], 1e-300))
        coherence = np.minimum(np.abs(band_means(lined_up, width)) / scale, 0.9999)
        # The few bins that a removed tone leaves in a band agree by chance.
        believed = coherence**2 * width * band_means(np.sign(np.abs(lined_up)), width) > 14
        return cls(width, band_means(grid.offsets, width), powers, scale, coherence * believed)

    def information(self) -> float:
        """On the delay, up to a factor (Knapp and Carter)."""
        if np.count_nonzero(self.coherence) < 6:
            return 0.0
        worth = self.width * self.coherence**2 / (1 - self.coherence**2)
        return float(worth @ (self.frequencies - np.average(self.frequencies, weights=worth)) ** 2)

    def weights(self) -> Floats:
        """Maximum likelihood: γ / ((1 − γ²)·√(Pa·Pb)), for coherence γ (Hannan and Thomson)."""
        floor = ARTEFACTS * self.scale[self.coherence > 0].max()
        return np.asarray(self.coherence / ((1 - self.coherence**2) * self.scale + floor))

    def tilt(self) -> float:
        """The part of the gain's slope against angular frequency, in seconds, that noise does not explain.

        An echo too close to resolve tilts log H(ω). The imaginary part of that tilt is an error in the delay, and
        cannot be seen. The real part can, and over the echo's phase it is just as large.
        """
        clear = (self.coherence > 0.9) & (self.scale > 10 * ARTEFACTS * self.scale.max())
        if clear.sum() < 6:
            return 0.0
        angular = math.tau * (self.frequencies[clear] - self.frequencies[clear].mean())
        log_gains = np.log(self.powers[1][clear] / self.powers[0][clear]) / 2
        (slope, _), covariance = np.polyfit(angular, log_gains, 1, w=(1 - self.coherence[clear] ** 2) ** -0.5, cov=True)
        return math.sqrt(max(0.0, slope**2 - 16 * covariance[0, 0]))


def refine(a: Complexes, b: Complexes, cross: Complexes, grid: Grid, guess: float) -> tuple[float, float]:
    """The delay of `b` after `a`, and its deviation. `cross` is their whitened product, which peaks at `guess`."""
    narrow = max(24, int(np.abs(cross).sum() ** 2 / power(cross).sum()) // 24)
    raw = a.conj() * b
    lined_up = raw * phasor(guess / grid.period, grid.count)
    bands = _Bands.of(a, b, lined_up, grid, narrow)
    if bands.coherence.max() < 0.9:  # Faint coherence shows only in wider bands.
        bands = max(bands, _Bands.of(a, b, lined_up, grid, 3 * narrow), key=_Bands.information)
    if bands.information():
        cross = raw * per_bin(bands.weights(), bands.width, grid.count)
        guess = peak_delay(cross, grid, guess)
    return guess, math.hypot(_scatter(cross * phasor(guess / grid.period, grid.count), grid, narrow), bands.tilt())


def _scatter(cross: Complexes, grid: Grid, width: int) -> float:
    """The deviation of the phase slope, from how far each bin lies off it; or each band, if the phase is bent."""
    turned = cross * np.exp(-1j * np.angle(cross.sum()))
    slopes = math.tau * _centred(grid, turned.real.astype(np.float64))
    curvature = float(slopes**2 @ turned.real)
    if curvature**2 < 25 * np.sum((slopes**2 * turned.imag) ** 2) or curvature <= 0:
        raise Unmeasurable("the common signal is too narrow or too weak to be timed")
    pulls = slopes * turned.imag
    by_bin, by_band = bin_inflation(grid) * np.sum(pulls**2), np.sum((width * band_means(pulls, width)) ** 2)
    return math.sqrt(by_band if by_band > 2.5 * by_bin else by_bin) / curvature

"""The delay between two receptions of one signal, below a sample, with its standard deviation."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from nlosloc.models.geometry import Floats
from nlosloc.radio.ambiguity import Peak, highest_peak, strongest_frequency
from nlosloc.radio.signals import (
    Band,
    Complexes,
    Grid,
    Occupancy,
    Signal,
    Unmeasurable,
    band_means,
    bin_inflation,
    occupancy,
    per_bin,
    phasor,
    power,
    shared_grid,
    spectrum,
)

FALSE_ALARM = 1e-6
"""The chance that noise alone passes for a common signal."""
RIVAL = 0.9
"""A second peak of this share of the first leaves the delay open."""


@dataclass(frozen=True)
class Delay:
    """How much later the second signal is, in seconds, and how much higher, in hertz."""

    seconds: float
    sigma: float
    offset: float


@dataclass(frozen=True, eq=False)
class _View:
    """One signal's spectrum, with its tones taken out."""

    bins: Complexes
    use: Occupancy

    @classmethod
    def of(cls, source: Signal, grid: Grid) -> "_View":
        bins = spectrum(source, grid)[0]
        use = occupancy(power(bins))
        bins[use.tones] = 0
        return cls(bins, use)

    def whitened(self, masked: bool) -> Complexes:
        gain = self.use.level**-0.5
        return np.asarray(self.bins * (gain * self.use.occupied if masked else gain).astype(np.float32))


def estimate_delay(
    first: Signal, second: Signal, max_delay: float, max_offset: float, band: Band | None = None
) -> Delay:
    """From each signal's first channel. Raises `Unmeasurable` unless one delay clearly stands out."""
    grid = shared_grid([first, second], band)
    a, b = _View.of(first, grid), _View.of(second, grid)
    # Look first where the spectra show a signal; then everywhere, for one that is weak or fills the band.
    masks = [(bool(a.use.occupied.any()), bool(b.use.occupied.any())), (False, False)]
    for mask_a, mask_b in [] if a.use.only_tones or b.use.only_tones else dict.fromkeys(masks):
        white = a.whitened(mask_a), b.whitened(mask_b)
        held = np.flatnonzero((a.use.occupied | b.use.occupied) if mask_a or mask_b else ~a.use.tones)
        margin = math.ceil(max_offset * grid.period) + 8
        crop = slice(max(0, held[0] - margin), held[-1] + margin)
        peak = highest_peak(white[0][crop], white[1][crop], grid.period, max_delay, max_offset)
        aligned = _View.of(second, replace(grid, start=grid.start + peak.delay, lowest=grid.lowest + peak.offset))
        cross = white[0].conj() * aligned.whitened(mask_b)
        step = float(peak.delays[1] - peak.delays[0])
        rest = _peak_delay(cross, grid, step)
        if _significance(cross * phasor(rest / grid.period, grid.count)) > _threshold(peak.cells, grid, peak):
            _check_alone(peak, cross, grid)
            rest, sigma = _refine(a.bins, aligned.bins, cross, grid, rest, step)
            return Delay(peak.delay + rest, sigma, peak.offset)
    raise Unmeasurable(_why_not(a, b, grid))


def _significance(cross: Complexes) -> float:
    """Exponential with mean 1 if the phases are random. It cannot pass the number of bins, so tones stay low."""
    return float(abs(cross.sum()) ** 2 / max(power(cross).sum(), 1e-300))


def _threshold(cells: int, grid: Grid, peak: Peak | None = None) -> float:
    return math.log(cells / FALSE_ALARM) * bin_inflation(grid) * (peak.coincidence if peak else 1.0)


def _peak_delay(cross: Complexes, grid: Grid, reach: float) -> float:
    """The delay, within about `reach` of 0, that best lines up the phases of a cross-spectrum."""
    held = np.flatnonzero(cross)
    if not len(held):
        return 0.0
    inside = slice(held[0], held[-1] + 1)
    width = max(1, (held[-1] - held[0]) // 512)
    return -strongest_frequency(band_means(cross[inside], width), band_means(grid.offsets[inside], width), 0.0, reach)


def _highest_anywhere(cross: Complexes, grid: Grid) -> tuple[float, float]:
    """The delay and height of the greatest correlation, however late or early."""
    heights = np.abs(fft.ifft(cross, fft.next_fast_len(grid.count), norm="forward"))
    return float(fft.fftfreq(len(heights))[heights.argmax()] * grid.period), float(heights.max())


def _too_far(delay: float) -> str:
    return (
        f"the signals match {abs(delay) * 1e6:.1f} µs apart, which is more than the sensors' distance explains. "
        "Check the clocks, or raise --max-delay"
    )


def _check_alone(peak: Peak, cross: Complexes, grid: Grid) -> None:
    elsewhere, height = _highest_anywhere(cross, grid)
    weights = np.abs(cross)
    lobe = 2.5 / (math.tau * math.sqrt(np.average(_centred(grid, weights) ** 2, weights=weights)))
    beyond = abs(peak.delay + elsewhere) > peak.delays[-1]
    if abs(peak.delay) == peak.delays[-1] or (beyond and RIVAL * height > 1.5 * abs(cross.sum())):
        raise Unmeasurable(_too_far(peak.delay + elsewhere))
    if np.any(peak.heights[np.abs(peak.delays - peak.delay) > lobe] > RIVAL * peak.heights.max()):
        raise Unmeasurable(
            "several delays fit equally, as they do for a repeating signal, a sweep or an echo as strong as its "
            "source. Lower --max-delay or --max-offset if you can"
        )


def _why_not(a: _View, b: _View, grid: Grid) -> str:
    if any(view.use.only_tones or (view.use.tones.any() and not view.use.occupied.any()) for view in (a, b)):
        return "only a pure tone stands above the noise, and a tone carries no timing"
    cross = a.whitened(False).conj() * b.whitened(False)
    delay, height = _highest_anywhere(cross, grid)
    if height**2 > 2 * _threshold(grid.count, grid) * power(cross).sum():
        return _too_far(delay)
    return "no common signal stands above the noise, within --max-delay and --max-offset"


def _centred(grid: Grid, weights: Floats) -> Floats:
    """Each bin's frequency from the weighted mean: the carrier's phase is unknown, so only the slope tells."""
    offsets = grid.offsets
    return offsets - float(offsets @ weights / weights.sum())


def _refine(a: Complexes, b: Complexes, cross: Complexes, grid: Grid, rest: float, reach: float) -> tuple[float, float]:
    """Weigh each band by maximum likelihood, |γ| / ((1 − |γ|²)·√(Pa·Pb)) for coherence γ (Hannan and Thomson)."""
    strengths = np.abs(cross)
    width = max(24, int(strengths.sum() ** 2 / power(cross).sum()) // 24)
    raw = a.conj() * b
    powers = band_means(power(a), width), band_means(power(b), width)
    scale = np.sqrt(np.maximum(powers[0] * powers[1], 1e-300))
    lined_up = band_means(raw * phasor(rest / grid.period, grid.count), width)
    coherence = np.minimum(np.abs(lined_up) / scale, 0.9999)
    coherent = coherence**2 * width > 14
    if coherent.sum() >= 6:
        weights = np.where(coherent, coherence / (1 - coherence**2) / scale, 0.0)
        cross = raw * per_bin(weights, width, grid.count)
        rest = _peak_delay(cross, grid, reach)
    sigma = _scatter(cross * phasor(rest / grid.period, grid.count), grid)
    clear = coherence > 0.9
    if clear.sum() >= 6:
        gains = np.log(powers[1][clear] / powers[0][clear]) / 2
        sigma = math.hypot(sigma, _tilt(gains, band_means(grid.offsets, width)[clear], coherence[clear]))
    return rest, sigma


def _scatter(cross: Complexes, grid: Grid) -> float:
    """The deviation of the phase slope, from how far each bin lies off it."""
    turned = cross * np.exp(-1j * np.angle(cross.sum()))
    slopes = math.tau * _centred(grid, turned.real.astype(np.float64))
    curvature = float(slopes**2 @ turned.real)
    if curvature**2 < 9 * np.sum((slopes**2 * turned.imag) ** 2) or curvature <= 0:
        raise Unmeasurable("the common signal is too narrow or too weak to be timed")
    return math.sqrt(bin_inflation(grid) * np.sum((slopes * turned.imag) ** 2)) / curvature


def _tilt(log_gains: Floats, frequencies: Floats, coherence: Floats) -> float:
    """The part of the gain's slope against angular frequency, in seconds, that noise does not explain.

    An echo too close to resolve tilts log H(ω). The imaginary part of that tilt is an error in the delay, and
    cannot be seen. The real part can, and over the echo's phase it is just as large.
    """
    (slope, _), covariance = np.polyfit(
        math.tau * (frequencies - frequencies.mean()), log_gains, 1, w=(1 - coherence**2) ** -0.5, cov=True
    )
    return math.sqrt(max(0.0, slope**2 - 16 * covariance[0, 0]))

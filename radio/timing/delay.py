"""The delay between two receptions of one signal, below a sample, with its standard deviation."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from nlosloc.radio.signals import (
    Band,
    Complexes,
    Grid,
    Occupancy,
    Signal,
    Unmeasurable,
    bin_inflation,
    burst_of,
    occupancy,
    phasor,
    power,
    shared_grid,
    spectrum,
)
from nlosloc.radio.timing.ambiguity import Peak, highest_peak
from nlosloc.radio.timing.phase_slope import peak_delay, refine, spread

FALSE_ALARM = 1e-6
"""The chance that noise alone passes for a common signal."""
RIVAL = 0.9
"""A second peak of this share of the first leaves the delay open."""
SET_CLOCKS = "A stamp from a host's clock is about a millisecond off, whatever its digits. Set the clocks with --beacon"


@dataclass(frozen=True)
class Delay:
    """How much later the second signal is, in seconds, and how much higher, in hertz."""

    seconds: float
    sigma: float
    offset: float
    offset_sigma: float
    at: float
    duration: float
    """When the first signal holds what the two share: the mean time, and the deviation about it."""


class TooFar(Unmeasurable):
    def __init__(self, delay: float) -> None:
        super().__init__(
            f"the signals match {abs(delay) * 1e6:.1f} µs apart, which is more than the sensors' distance explains. "
            f"{SET_CLOCKS}, or raise --max-delay"
        )


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One signal's spectrum, with its tones taken out."""

    bins: Complexes
    use: Occupancy

    @classmethod
    def of(cls, source: Signal, grid: Grid) -> "Spectrum":
        bins = spectrum(source, grid)[0]
        use = occupancy(power(bins))
        bins[use.tones] = 0
        return cls(bins, use)

    def whitened(self, masked: bool) -> Complexes:
        gain = 1 / np.sqrt(self.use.level)
        return np.asarray(self.bins * (gain * self.use.occupied if masked else gain).astype(np.float32))


def estimate_delay(
    first: Signal, second: Signal, max_delay: float, max_offset: float, band: Band | None = None
) -> Delay:
    """From each signal's first channel. Raises `Unmeasurable` unless one delay clearly stands out."""
    # The noise around a short burst only blurs it, so the burst is tried by itself too.
    burst, sharp = burst_of(first, max_delay), None
    if burst:
        with contextlib.suppress(Unmeasurable):
            sharp = _search(burst, second, max_delay, max_offset, band)
    try:
        whole = _search(first, second, max_delay, max_offset, band)
    except Unmeasurable:
        if sharp is None:
            raise
        return sharp
    return sharp if sharp and max(sharp.sigma, abs(sharp.seconds - whole.seconds) / 5) < whole.sigma else whole


def _search(first: Signal, second: Signal, max_delay: float, max_offset: float, band: Band | None) -> Delay:
    grid = shared_grid([first, second], band)
    a, b = Spectrum.of(first, grid), Spectrum.of(second, grid)
    # Look first where the spectra show a signal; then everywhere, for one that is weak or fills the band.
    masks = [(bool(a.use.occupied.any()), bool(b.use.occupied.any())), (False, False)]
    for mask_a, mask_b in [] if a.use.only_tones or b.use.only_tones else dict.fromkeys(masks):
        masked, white = mask_a or mask_b, (a.whitened(mask_a), b.whitened(mask_b))
        held = np.flatnonzero((a.use.occupied | b.use.occupied) if masked else ~a.use.tones)
        margin = math.ceil(max_offset * grid.period) + 8
        crop = slice(max(0, held[0] - margin), held[-1] + margin)
        peak = highest_peak(white[0][crop], white[1][crop], grid.period, max_delay, max_offset)
        aligned = Spectrum.of(second, replace(grid, start=grid.start + peak.delay, lowest=grid.lowest + peak.offset))
        cross = white[0].conj() * aligned.whitened(mask_b)
        rest = peak_delay(cross, grid, 0.0)
        strength = _significance(cross * phasor(rest / grid.period, grid.count))
        if strength < _threshold(peak.cells, grid) * peak.coincidence:
            continue
        if masked and _highest_anywhere(a.whitened(False).conj() * aligned.whitened(False), grid)[1] > 2 * strength:
            continue  # What stood out was a small part of the signal.
        _check_alone(peak, cross, grid, strength)
        rest, sigma = refine(a.bins, aligned.bins, cross, grid, rest)
        # The phase is known to this many radians, and a frequency is its slope in time.
        phase = min(sigma * spread(cross, grid), 1.0) + strength**-0.5
        timing = phase / (math.tau * peak.duration), grid.start + peak.at, peak.duration
        return Delay(peak.delay + rest, sigma, peak.fine_offset, *timing)
    raise _why_not(a, b, grid)


def _significance(cross: Complexes) -> float:
    """Exponential with mean 1 if the phases are random. It cannot pass the number of bins, so tones stay low."""
    return abs(complex(cross.sum())) ** 2 / max(float(power(cross).sum()), 1e-300)


def _threshold(cells: int, grid: Grid) -> float:
    return math.log(cells / FALSE_ALARM) * bin_inflation(grid)


def _highest_anywhere(cross: Complexes, grid: Grid) -> tuple[float, float]:
    """The delay and significance of the greatest correlation, however late or early."""
    heights = np.abs(fft.ifft(cross, fft.next_fast_len(grid.count), norm="forward"))
    delay = (int(heights.argmax()) / len(heights) + 0.5) % 1 - 0.5
    return delay * grid.period, float(heights.max()) ** 2 / max(float(power(cross).sum()), 1e-300)


def _check_alone(peak: Peak, cross: Complexes, grid: Grid, strength: float) -> None:
    elsewhere, greatest = _highest_anywhere(cross, grid)
    lobe = 2.5 / spread(cross, grid)
    beyond = abs(peak.delay + elsewhere) > peak.delays[-1]
    if abs(peak.delay) == peak.delays[-1] or (beyond and greatest > 2 * strength):
        raise TooFar(peak.delay + elsewhere)
    if np.any(peak.heights[np.abs(peak.delays - peak.delay) > lobe] > RIVAL * peak.heights.max()):
        raise Unmeasurable(
            "several delays fit equally, as they do for a repeating signal, a sweep or an echo as strong as its "
            "source. Lower --max-delay or --max-offset if you can"
        )


def _why_not(a: Spectrum, b: Spectrum, grid: Grid) -> Unmeasurable:
    if any(view.use.only_tones or (view.use.tones.any() and not view.use.occupied.any()) for view in (a, b)):
        return Unmeasurable("only a pure tone stands above the noise, and a tone carries no timing")
    cross = a.whitened(False).conj() * b.whitened(False)
    delay, strength = _highest_anywhere(cross, grid)
    if strength > 2 * _threshold(grid.count, grid):
        return TooFar(delay)
    return Unmeasurable("no common signal stands above the noise, within --max-delay and --max-offset")

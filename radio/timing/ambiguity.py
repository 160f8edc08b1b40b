"""The cross-ambiguity function |Σ a*(t)·b(t + τ)·exp(−2πiνt)|, searched over delay τ and carrier offset ν."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from nlosloc.models.geometry import Floats
from nlosloc.radio.signals import Complexes, band_means, phasor, power

_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Peak:
    delay: float
    offset: float
    fine_offset: float
    """At `delay` itself. At the nearest whole lag, the signal's own mismatch puts `offset` some hertz off."""
    delays: Floats
    heights: Floats
    """At each of `delays`, the greatest height over the offsets."""
    coincidence: float
    """How much the two signals' bursts coincide, which raises chance peaks: 1 for steady signals."""
    cells: int
    at: float
    duration: float
    """The mean time of the common signal from the spectra's start, and its deviation about that."""


def highest_peak(first: Complexes, second: Complexes, period: float, max_delay: float, max_offset: float) -> Peak:
    """From two spectra whose bins are 1/`period` apart.

    Blocks too short for the offset to turn much are correlated by FFT, and a second FFT runs across the blocks.
    """
    size = fft.next_fast_len(math.ceil(1.5 * len(first)))
    rate = size / period
    a, b = fft.ifft(first, size), fft.ifft(second, size)
    reach = min(math.ceil(max_delay * rate) + 1, size // 3)
    block = max(1, int(min(rate / max(3 * max_offset, 1e-9), size / 16)))
    blocks = -(-size // block)
    rows = np.pad(a, (0, blocks * block - size)).reshape(blocks, block)
    padded = np.pad(b, (reach, reach + blocks * block - size))
    offsets = fft.fftfreq(fft.next_fast_len(2 * blocks), block / rate)
    allowed = np.abs(offsets) <= max_offset

    def correlations(first_lag: int, lags: int) -> Complexes:
        """(blocks, lags)."""
        segments = sliding_window_view(padded[first_lag:], block + lags - 1)[::block][:blocks]
        length = fft.next_fast_len(block + lags - 1)
        return np.asarray(fft.ifft(fft.fft(segments, length) * fft.fft(rows, length).conj())[:, :lags])

    def surface(sums: Complexes) -> Floats:
        return np.asarray(np.abs(fft.fft(sums.T, len(offsets)))[:, allowed])

    lags = 2 * reach + 1
    step = max(_CELLS_AT_ONCE // blocks, block)
    heights = np.concatenate([surface(correlations(k, min(step, lags - k))).max(axis=1) for k in range(0, lags, step)])
    best = int(heights.argmax())
    sums = correlations(best, 1)
    offset = float(offsets[allowed][surface(sums).argmax()])
    if max_offset > 0:
        offset = strongest_frequency(sums[:, 0], np.arange(blocks) * block / rate, offset, 0.5 / period)
    # Averaged over several independent samples, or matching signals would seem to burst together.
    width = 6 * size // max(1, min(int(np.count_nonzero(one)) for one in (first, second)))
    early, late = band_means(power(a), width), band_means(power(padded[best : best + size]), width)
    coincidence = float(np.mean(early * late) / max(early.mean() * late.mean(), 1e-300))
    delays = (np.arange(lags) - reach) / rate
    delay = float(delays[best]) + (_vertex(heights[best - 1 : best + 2]) / rate if 0 < best < lags - 1 else 0.0)
    aligned = fft.ifft(second * phasor(delay / period, len(second)), size)
    products, times = (
        np.add.reduceat(a.conj() * aligned, np.arange(0, size, block)),
        (np.arange(blocks) + 0.5) * block / rate,
    )
    fine = strongest_frequency(products, times, offset, 0.5 / period) if max_offset > 0 else offset
    products = products * np.exp(-1j * math.tau * fine * times)
    # Signed, so that the noise outside a burst cancels.
    shares = np.real(products * products.sum().conjugate()) / max(abs(products.sum()) ** 2, 1e-300)
    at = float(np.clip(shares @ times, 0, period))
    duration = math.sqrt(np.clip(shares @ (times - at) ** 2, (block / rate) ** 2, period**2 / 4))
    return Peak(delay, offset, fine, delays, heights, max(coincidence, 1.0), lags * int(allowed.sum()), at, duration)


def strongest_frequency(values: Complexes, places: Floats, guess: float, reach: float) -> float:
    """The f within about `reach` of `guess` at which |Σ values·exp(−2πi·f·places)| peaks, by ever finer parabolas."""
    for step in reach / 2 / 4.0 ** np.arange(3):
        tried = guess + step * np.arange(-2, 3)
        heights = np.abs(np.exp(-1j * math.tau * np.outer(tried, places)) @ values)
        top = int(np.clip(heights.argmax(), 1, 3))
        guess = tried[top] + step * _vertex(heights[top - 1 : top + 2])
    return float(guess)


def _vertex(heights: Floats) -> float:
    """Where a parabola through three heights peaks, in steps from the middle one, and at most one."""
    before, at, after = heights
    bend = 2 * at - before - after
    return float(np.clip((after - before) / (2 * bend), -1, 1) if bend > 0 else np.sign(after - before))

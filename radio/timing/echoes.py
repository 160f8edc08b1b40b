"""Further paths that the bandwidth tells apart in time.

Each is a peak of the two signals' correlation, and could be either's. It is the one's whose own autocorrelation has a
peak to match. What the transmitter itself repeats shows in both, and is no echo.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from nlosloc.models.geometry import Floats
from nlosloc.radio.signals import Band, Complexes, Signal, band_means, occupancy, power, shared_grid, spectrum
from nlosloc.radio.timing.delay import Delay

FAINTEST = 0.18
"""Of a path's amplitude over the strongest's: 15 dB down."""
_APART, _BLUR = 2.2, 0.06
"""In the inverse of the bandwidth: the least delay that is told apart, and the error that the taper leaves."""
_BANDS, _FINER, _DEVIATIONS = 4096, 16, 6.0


class Echo(NamedTuple):
    seconds: float
    """After its own sensor's strongest path. It is negative for a weaker path that came first."""
    sigma: float
    gain: float


def find_echoes(first: Signal, second: Signal, found: Delay, reach: float, band: Band | None) -> list[Echo]:
    """Those of the second signal, within `reach` seconds."""
    grid = shared_grid([first, second], band)
    lined_up = replace(grid, start=grid.start + found.seconds, lowest=grid.lowest + found.offset)
    a, b = spectrum(first, grid)[0], spectrum(second, lined_up)[0]
    tones = occupancy(power(a)).tones | occupancy(power(b)).tones
    a[tones] = b[tones] = 0
    cross = a.conj() * b
    # The band that holds the common signal, from coarse means in which echoes and noise cancel.
    coarse = max(grid.count // 256, 8)
    levels = np.abs(band_means(cross, coarse))
    held = np.flatnonzero(levels > 0.2 * levels.max())
    if len(held) < 4:
        return []
    inside = slice(held[0] * coarse, (held[-1] + 1) * coarse)
    width = max(1, len(cross[inside]) // _BANDS)
    both, *own = (_profile(band_means(each[inside], width)) for each in (cross, power(a), power(b)))
    lags = fft.fftshift(fft.fftfreq(len(both), width / grid.period))
    resolution, noise = grid.period / len(cross[inside]), float(np.median(both)) / math.sqrt(math.log(2))
    apart = (_APART * resolution < np.abs(lags)) & (np.abs(lags) < reach)
    high = apart & (max(FAINTEST, _DEVIATIONS * noise) <= both) & (both <= 1)
    if not high.any():
        return []
    from scipy.signal import find_peaks  # It takes longer to import than most recordings do to measure.

    echoes, peaks = [], find_peaks(both, height=FAINTEST, prominence=FAINTEST / 2)[0]
    for peak in peaks[high[peaks]]:
        lag, gain = float(lags[peak]), float(both[peak])
        of_first, of_second = (float(each[peak]) * (1 + gain**2) / gain for each in own)
        if of_second > 0.45 > 1.5 * of_first:
            echoes.append(Echo(lag, resolution * math.hypot(_BLUR, noise / gain), gain))
    return echoes


def _profile(bands: Complexes) -> Floats:
    """The correlation's height at each lag, as a share of that at 0. The taper keeps sidelobes 30 dB down."""
    heights = np.abs(fft.ifft(bands * np.hanning(len(bands) + 2)[1:-1], _FINER * len(bands)))
    return np.asarray(fft.fftshift(heights / max(float(heights[0]), 1e-300)), dtype=np.float64)

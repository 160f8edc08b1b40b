"""The direction of each path in an array's samples, and a beam that hears that path alone."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nlosloc.models.geometry import Floats, unit, wrap
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio import arrays
from nlosloc.radio.music import find_paths
from nlosloc.radio.signals import (
    Band,
    Complexes,
    Flags,
    Grid,
    Signal,
    Unmeasurable,
    bin_inflation,
    occupancy,
    power,
    shared_grid,
    spectrum,
)
from nlosloc.radio.timing.echoes import FAINTEST

FALSE_ALARM = 1e-7
POOR_FIT = 0.15
CLEAR = 10.0
"""A weaker path is reported if it has this many times the power that no path explains."""


@dataclass(frozen=True, eq=False)
class Angle:
    """In radians, anticlockwise from the boresight."""

    radians: float
    sigma: float
    axis: float | None
    """Of a linear array. The angle is then the one in front, and may equally be its mirror image."""
    paths: int
    beam: Signal
    """The path as it reaches the array's origin, with nulls on the others."""
    warnings: tuple[str, ...]
    gain: float = 1.0
    """Its amplitude over the strongest path's."""
    others: tuple["Angle", ...] = ()
    """The weaker paths that are clear enough to report."""


def estimate_angle(source: Signal, elements_m: Floats, band: Band | None = None, level: bool = True) -> Angle:
    """`elements_m` is (channels, 2), with x along the boresight and y to its left. `level` if the gains are unknown."""
    grid = shared_grid([source], band)
    bins = spectrum(source, grid)
    powers = power(bins)
    live = powers.sum(axis=1) > 1e-6 * powers.sum(axis=1).max()
    warnings = [f"channel {channel} is silent, and is left out" for channel in np.flatnonzero(~live)]
    if live.sum() < 2:
        raise Unmeasurable("fewer than two channels hold anything")
    if not live.all():
        bins, elements_m, source = bins[live], elements_m[live], replace(source, samples=source.samples[live])
    total = powers.sum(axis=0)
    chosen, covariance = _signal_bins(bins, total, source.centre, grid, warnings)
    frequency = grid.lowest + _centroid(bins[:, chosen], covariance, grid.offsets[chosen])
    elements = elements_m * frequency / SPEED_OF_LIGHT
    if np.ptp(elements, axis=0).max() < 0.02:
        raise Unmeasurable("seen from above, the array is under a fiftieth of a wavelength across. Check its units")
    gains = _receiver_gains(covariance, powers[live], bool(chosen.mean() < 0.4)) if level else np.ones(len(elements))
    paths = find_paths(covariance / np.outer(gains, gains), max(chosen.sum() / bin_inflation(grid), 2.0), elements)

    axis, alias = arrays.linear_axis(elements), arrays.alias_distance(elements, float(paths.angles[0]))
    if alias or arrays.spacing_aliases(elements):
        outcome = f"a direction {math.degrees(alias):.0f}° away fits as well" if alias else "this direction is spared"
        warnings.append(
            f"the array's spacing aliases at {frequency / 1e6:.1f} MHz; {outcome}. "
            f"Keep neighbouring elements under {50 * SPEED_OF_LIGHT / frequency:.1f} cm apart"
        )
    if paths.unexplained > POOR_FIT:
        warnings.append(
            f"{paths.unexplained:.0%} of the signal fits no direction. There are more echoes than the array can "
            "separate, or its geometry, channel order, gains or phase calibration is wrong"
        )

    def described(k: int) -> Angle:
        angle = float(paths.angles[k])
        if axis is not None:
            angle = max(angle, wrap(2 * axis - angle), key=lambda side: (round(math.cos(side), 9), side))
        sigma = math.hypot(paths.sigmas[k], arrays.alias_distance(elements, angle) / math.sqrt(2))
        beam = _steer(source, elements, elements_m, np.roll(paths.angles, -k), gains)
        return Angle(angle, sigma, axis, len(paths.angles), beam, tuple(warnings), float(paths.gains[k]))

    clear = np.flatnonzero(paths.gains > max(FAINTEST, math.sqrt(CLEAR * paths.unexplained)))
    return replace(described(0), others=tuple(map(described, clear[1:].tolist())))


def _signal_bins(
    bins: Complexes, total: Floats, centre: float, grid: Grid, warnings: list[str]
) -> tuple[Flags, Complexes]:
    """The bins to take the angle from, and their covariance. Tones come last: they are often spurs."""
    use = occupancy(total)
    leakage = np.zeros_like(use.tones)
    middle = round((centre - grid.lowest) * grid.period)
    spike = 0 <= middle < grid.count and total[middle] == total[max(0, middle - 9) : middle + 10].max()
    if spike and use.tones[middle]:
        runs = np.cumsum(~use.tones)
        leakage = use.tones & (runs == runs[middle])
    # A spike at 0 Hz can hide under a signal, and still pass for a second path.
    clean = ~use.tones & (np.abs(np.arange(grid.count) - middle) > 3)
    candidates = [] if use.only_tones else [use.occupied & clean, clean]
    candidates.append(use.tones & ~leakage)
    if total[leakage].sum() > total[~leakage].sum() / 2:
        candidates.append(leakage)
    for chosen in candidates:
        held = bins[:, chosen].astype(np.complex128)
        covariance = held @ held.conj().T / max(chosen.sum(), 1)
        if chosen.sum() > len(bins) and _correlated(covariance, chosen.sum() / bin_inflation(grid)):
            if chosen is leakage:
                warnings.append("the only signal is a tone at the centre frequency, which may be the receiver's own")
            return chosen, covariance
    raise Unmeasurable("no signal common to the channels stands above the noise")


def _correlated(covariance: Complexes, snapshots: float) -> bool:
    """Bartlett's test that the channels are not independent, whatever their gains."""
    size, scale = len(covariance), np.sqrt(np.maximum(covariance.diagonal().real, 1e-300))
    values = np.maximum(np.linalg.eigvalsh(covariance / np.outer(scale, scale)), 1e-15)
    statistic = -2 * (snapshots - (size + 1) / 3) * np.log(values).sum()
    return bool(statistic > special.chdtri(size * (size - 1), FALSE_ALARM))


def _receiver_gains(covariance: Complexes, powers: Floats, narrow: bool) -> Floats:
    """The channels' noise floors, since a receiver's gain scales its noise too. Ones, if they are no guide.

    Unless the signal is `narrow`, the levels may be its own, and the pattern that an echo makes across the array.
    """

    def unevenness(gains: Floats) -> tuple[float, float]:
        """Of the noise and of the signal."""
        values, vectors = np.linalg.eigh(covariance / np.outer(gains, gains))
        return float(np.log(values[:-1].clip(min=1e-9 * values[-1])).std()), float(np.abs(vectors[:, -1]).std())

    levels, equal = np.sqrt(np.median(powers, axis=1)), np.ones(len(powers))
    if not levels.all() or np.log(levels).std() < 2 / math.sqrt(powers.shape[1]):  # Chance gives a third of that.
        return equal
    (noise, signal), (raw_noise, raw_signal) = unevenness(levels), unevenness(equal)
    return levels / levels.mean() if (narrow or noise < raw_noise / 2) and signal < 2 * raw_signal else equal


def _centroid(bins: Complexes, covariance: Complexes, offsets: Floats) -> float:
    """The signal's own mean frequency, which sets the wavelength. It need not be where the receiver is tuned."""
    values, vectors = np.linalg.eigh(covariance)
    above_noise = power(vectors[:, -1].conj() @ bins) - values[0]
    return float(np.clip(offsets @ above_noise / above_noise.sum(), offsets[0], offsets[-1]))


def _steer(source: Signal, elements: Floats, elements_m: Floats, angles: Floats, gains: Floats) -> Signal:
    responses = arrays.steering(elements, angles)
    weights = np.linalg.pinv(responses)[0]
    lead = float(np.real(weights * responses[:, 0]) @ (elements_m @ unit(angles[0]))) / SPEED_OF_LIGHT
    beam = (weights / gains)[None].astype(np.complex64) @ source.samples
    return replace(source, samples=beam, start=source.start + lead)

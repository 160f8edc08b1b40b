"""The paths that reach an array, from its covariance: MUSIC, then a least-squares fit off the grid."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from nlosloc.models.geometry import Floats, unit, wrap
from nlosloc.radio.arrays import decorrelate, linear_axis, search_angles, steering
from nlosloc.radio.signals import Complexes, power

CALIBRATION = 0.01
"""A share of the power this small may be the array's own error, and is not taken for a coherent echo."""
GAIN_ERROR, PHASE_ERROR = 0.25, 0.09
"""The deviations to allow each channel, in nepers and radians: about 2 dB and 5°."""
_SIGNIFICANT, _EXACT = 12.0, 0.005
"""A coherent echo must lower χ² under those errors by this much, or leave only this share of the phases' misfit."""
RESOLVED = 0.9
"""Two paths whose responses correlate more than this count as one: their fit would amplify every error."""


@dataclass(frozen=True, eq=False)
class Paths:
    angles: Floats
    """Strongest first, anticlockwise from the boresight."""
    sigmas: Floats
    gains: Floats
    """Each one's amplitude over the first's."""
    unexplained: float
    """The share of the signal's power that these paths leave."""


def count_paths(eigenvalues: Floats, snapshots: float, faintest: float) -> int:
    """By minimum description length (Wax and Kailath), from falling eigenvalues. At least 1.

    Channels never have quite equal noise, so a path must also be three times the noise, and `faintest` of the first.
    """
    size = len(eigenvalues)
    lengths = [
        snapshots * (size - k) * (np.log(eigenvalues[k:].mean()) - np.log(eigenvalues[k:]).mean())
        + k * (2 * size - k) * math.log(snapshots) / 2
        for k in range(size)
    ]
    above = eigenvalues - eigenvalues[-1]
    return max(1, min(int(np.argmin(lengths)), int(np.sum(above > max(2 * eigenvalues[-1], faintest * above[0])))))


def music_peaks(noise_space: Complexes, elements: Floats, angles: Floats, count: int) -> Floats:
    """Up to `count` of `angles`: those whose responses lie furthest out of the noise subspace."""
    nearness = power(noise_space.conj().T @ steering(elements, angles)).sum(axis=0)
    around = np.pad(nearness, 1, mode="wrap" if linear_axis(elements) is None else "edge")
    dips = np.flatnonzero((nearness <= around[:-2]) & (nearness <= around[2:]))
    return angles[dips[np.argsort(nearness[dips])[:count]]]


def find_paths(covariance: Complexes, snapshots: float, elements: Floats) -> Paths:
    """`elements` are in wavelengths."""
    values, vectors = _eigen(covariance)
    rank = count_paths(values, snapshots, 3e-4)
    noise = float(values[rank:].mean())
    source = vectors[:, :rank] * np.sqrt(np.maximum(values[:rank] - noise, 1e-12 * values[0]))
    total, grid = float(power(source).sum()), search_angles(elements)
    # What noise alone moves out of the true paths' span, with a margin.
    chance = 4 * len(elements) * noise / snapshots * float(np.sum(values[:rank] / power(source).sum(axis=0)))

    starts = [music_peaks(vectors[:, rank:], elements, grid, rank)]
    smoothed, subarray = decorrelate(covariance, elements)
    smoothed_values, smoothed_vectors = _eigen(smoothed)
    count = count_paths(smoothed_values, snapshots, CALIBRATION)
    if count > rank:
        starts.append(music_peaks(smoothed_vectors[:, count:], subarray, grid, count))

    angles, left = _fit(source, elements, music_peaks(vectors[:, 1:], elements, grid, 1))
    # More paths than this can be fitted to anything.
    for size in range(2, (len(np.unique(elements.round(3), axis=0)) + rank - 1) // 2 + 1):
        if size > rank and left < CALIBRATION * total + chance:
            break
        tried = [start[:size] for start in starts if len(start) >= size]
        tried.append(_with_another(source, elements, angles, grid[::2]))
        fits = [fit for fit in (_fit(source, elements, start) for start in tried) if _resolved(elements, fit[0])]
        if not fits or min(fit[1] for fit in fits) > left / (2 if size <= rank else 4):
            break
        more, less = min(fits, key=lambda fit: fit[1])
        # Unequal channels bend a single wavefront much as a coherent echo does, but add no eigenvalue.
        incoherent = power(source[:, size - 1 : size]).sum() > CALIBRATION * total
        if not (incoherent or _beyond_flaws(*(_channel_errors(source, elements, each) for each in (angles, more)))):
            break
        angles, left = more, less

    amplitudes = np.linalg.pinv(steering(elements, angles)) @ source
    order = np.argsort(-power(amplitudes).sum(axis=1))
    spare = max(len(elements) - 1.5 * len(angles), 0.5)
    error = noise / snapshots * values[0] / power(source[:, 0]).sum() + max(0.0, left - chance) / spare
    angles, amplitudes = angles[order], amplitudes[order]
    sigmas = _deviations(elements, angles, amplitudes, error, _outside(steering(elements, angles), source), chance)
    strengths = np.sqrt(power(amplitudes).sum(axis=1))
    return Paths(angles, sigmas, strengths / strengths[0], left / total)


def _eigen(covariance: Complexes) -> tuple[Floats, Complexes]:
    values, vectors = np.linalg.eigh(covariance)
    return np.maximum(values[::-1], 1e-12 * values[-1]), vectors[:, ::-1]


def _outside(responses: Complexes, vectors: Complexes) -> Complexes:
    """The part of each vector that the responses do not span."""
    return np.asarray(vectors - responses @ np.linalg.lstsq(responses, vectors, rcond=1e-9)[0])


def _channel_errors(source: Complexes, elements: Floats, angles: Floats) -> Complexes:
    """What each channel would need for these paths to be all: the real part in gain, and the imaginary in phase."""
    left = _outside(steering(elements, angles), source[:, 0])
    fitted = source[:, 0] - left
    return np.asarray(left * np.exp(-1j * np.angle(fitted)) / math.sqrt(power(fitted).mean()))


def _beyond_flaws(before: Complexes, after: Complexes) -> bool:
    """Whether a further path explains more than the channels' errors would, or bent phases all but exactly."""
    misfits = [np.sum((each.real / GAIN_ERROR) ** 2 + (each.imag / PHASE_ERROR) ** 2) for each in (before, after)]
    return bool(misfits[0] - misfits[1] > _SIGNIFICANT or power(after).sum() < _EXACT * np.sum(before.imag**2))


def _information(responses: Complexes, slopes: Complexes, amplitudes: Complexes) -> Floats:
    """Re[(DᴴP⊥D) ∘ Sᵀ]: half the Fisher information of the angles, at unit noise (Stoica and Nehorai)."""
    return np.real((slopes.conj().T @ _outside(responses, slopes)) * (amplitudes @ amplitudes.conj().T).T)


def _fit(source: Complexes, elements: Floats, angles: Floats) -> tuple[Floats, float]:
    """The angles near these that leave least of `source` unexplained, and that power. Damped Gauss-Newton."""
    left, damping = float(power(_outside(steering(elements, angles), source)).sum()), 1e-6
    scale = power(source).sum() * math.tau**2 * elements.var(axis=0).sum()
    for _ in range(40):
        responses = steering(elements, angles)
        amplitudes = np.linalg.lstsq(responses, source, rcond=1e-9)[0]
        slopes = 1j * math.tau * (elements @ unit(angles + math.pi / 2).T) * responses
        pull = np.real(np.sum((slopes.conj().T @ (source - responses @ amplitudes)) * amplitudes.conj(), axis=1))
        step = np.linalg.solve(
            _information(responses, slopes, amplitudes) + damping * scale * np.eye(len(angles)), pull
        )
        if np.abs(step).max() < 1e-7:
            break
        moved = angles + np.clip(step, -0.2, 0.2)
        after = float(power(_outside(steering(elements, moved), source)).sum())
        angles, left, damping = (moved, after, damping / 4) if after < left else (angles, left, damping * 30)
    return wrap(angles), left


def _with_another(source: Complexes, elements: Floats, angles: Floats, grid: Floats) -> Floats:
    """Replace the last of `angles` with the best pair on the grid. This finds echoes that no smoothing can."""
    kept = steering(elements, angles[:-1])
    responses = _outside(kept, steering(elements, grid))
    responses = responses / np.sqrt(np.maximum(power(responses).sum(axis=0), 1e-12))
    overlap, heard = responses.conj().T @ responses, responses.conj().T @ source
    shared = heard @ heard.conj().T
    own = shared.diagonal().real
    apart = 1 - power(overlap)
    explained = (own[:, None] + own - 2 * np.real(overlap * shared.T)) / np.where(apart > 0.1, apart, np.inf)
    return np.concatenate([angles[:-1], grid[list(np.unravel_index(explained.argmax(), explained.shape))]])


def _resolved(elements: Floats, angles: Floats) -> bool:
    responses = steering(elements, angles).T
    return all(abs(np.vdot(a, b)) < RESOLVED * len(elements) for a, b in itertools.combinations(responses, 2))


def _deviations(
    elements: Floats, angles: Floats, amplitudes: Complexes, error: float, left: Complexes, chance: float
) -> Floats:
    """Of each angle, when each element's response has the variance `error`, and the fit has `left` this much.

    An echo too close to resolve adds the response's slope, times a complex number. The real part of that turns the
    angle, and cannot be seen. The imaginary part is left over, and over the echo's phase it is just as large.
    """
    responses, axis = steering(elements, angles), linear_axis(elements)
    # A line measures the cosine from its axis. The angle's own slope vanishes at the ends.
    across = angles + math.pi / 2 if axis is None else np.full(len(angles), axis)
    slopes = 1j * math.tau * (elements @ unit(across).T) * responses
    variances = error / 2 * np.diag(np.linalg.pinv(_information(responses, slopes, amplitudes)))
    free = _outside(responses, slopes)
    sizes = power(free).sum(axis=0).clip(min=1e-300)
    along = (power(free.conj().T @ left).sum(axis=1) / sizes - chance).clip(min=0)
    sigmas = np.sqrt(variances.clip(min=0) + along / (sizes * power(amplitudes).sum(axis=1)).clip(min=1e-300))
    if axis is not None:
        sigmas /= np.sqrt(np.sin(angles - axis) ** 2 + sigmas + 1e-300)
    return np.asarray(np.minimum(sigmas, math.pi / 2))

"""What an antenna array's shape allows. Elements are (x, y) in wavelengths, in the array's own frame."""

import math

import numpy as np

from nlosloc.models.geometry import Floats, Ints, direction, length, unit, wrap
from nlosloc.radio.signals import Complexes

_SAME_PLACE = 0.01
_ALIKE = 0.995


def line(count: int = 4, spacing: float = 0.15) -> Floats:
    """In metres, across the boresight. The default is the paper's array."""
    return np.outer(np.arange(count) - (count - 1) / 2, [0.0, spacing])


def circle(count: int = 5, radius: float = 0.15) -> Floats:
    """In metres, with the first element on the boresight."""
    return radius * unit(np.arange(count) * math.tau / count)


def steering(elements: Floats, angles: Floats) -> Complexes:
    """(elements, angles): an element nearer the source leads in phase."""
    return np.exp(1j * math.tau * elements @ unit(angles).T)


def linear_axis(elements: Floats) -> float | None:
    """The direction in [0, π) along which the elements lie, if they do lie on a line."""
    centred = elements - elements.mean(axis=0)
    along, across = np.linalg.svd(centred)[2]
    return round(float(direction(along)), 12) % math.pi if np.abs(centred @ across).max() < 2 * _SAME_PLACE else None


def _partners(elements: Floats, places: Floats) -> Ints:
    """The element at each place, or −1."""
    distances = length(places[:, None] - elements)
    return np.where(distances.min(axis=1) < _SAME_PLACE, distances.argmin(axis=1), -1)


def decorrelate(covariance: Complexes, elements: Floats) -> tuple[Complexes, Floats]:
    """Restore the rank that coherent echoes take away. Returns a covariance, and the elements that it is of.

    Spatial smoothing needs a subarray that occurs twice; forward-backward averaging needs symmetry about the centre.
    """
    shifts = (elements[:, None] - elements)[np.triu_indices(len(elements), 1)]
    flat = linear_axis(elements) is not None
    copies = [
        moved
        for moved in (_partners(elements, elements + shift) for shift in shifts if length(shift) > _SAME_PLACE)
        if np.sum(moved >= 0) >= 3 and (flat or linear_axis(elements[moved >= 0]) is None)
    ]
    if copies:
        moved = max(copies, key=lambda partners: int(np.sum(partners >= 0)))
        kept = np.flatnonzero(moved >= 0)
        covariance = (covariance[np.ix_(kept, kept)] + covariance[np.ix_(moved[kept], moved[kept])]) / 2
        elements = elements[kept]
    opposite = _partners(elements, 2 * elements.mean(axis=0) - elements)
    if sorted(opposite) == list(range(len(elements))):
        covariance = (covariance + covariance[np.ix_(opposite, opposite)].conj()) / 2
    return covariance, elements


def search_angles(elements: Floats) -> Floats:
    """A grid fine enough for the array's beam. A line needs one side only."""
    count = 2 * int(np.clip(30 * np.ptp(elements, axis=0).max(), 90, 720))
    axis = linear_axis(elements)
    return np.arange(count) * math.tau / count if axis is None else axis + (np.arange(count) + 0.5) * math.pi / count


def _lookalikes(elements: Floats, angles: Floats, others: Floats) -> Floats:
    """(angles, others): 1 where the array's responses are the same only because phases wrap."""
    centred = elements - elements.mean(axis=0)
    likeness = np.abs(steering(centred, angles).conj().T @ steering(centred, others)) / len(elements)
    apart = unit(angles)[:, None] - unit(others)
    phase_variance = math.tau**2 * np.sum(apart @ (centred.T @ centred) * apart, axis=-1) / len(elements)
    return np.asarray((likeness > _ALIKE) & (phase_variance > 2), dtype=np.float64)


def spacing_aliases(elements: Floats) -> bool:
    """Whether the elements are over half a wavelength apart, in a pattern that makes some directions look alike."""
    distances = length(elements[:, None] - elements)
    spacing = np.where(distances > _SAME_PLACE, distances, np.inf).min(axis=1).max()
    angles = search_angles(elements)
    return bool(spacing > 0.505 and _lookalikes(elements, angles, angles).any())


def alias_distance(elements: Floats, angle: float) -> float:
    """How far away the furthest direction is that looks like `angle`, its mirror image in a line aside. 0 if none."""
    others, axis = search_angles(elements), linear_axis(elements)
    if axis is not None:
        angle = axis + abs(wrap(angle - axis))
    return float(np.max(np.abs(wrap(others - angle)) * _lookalikes(elements, np.array([angle]), others)[0]))

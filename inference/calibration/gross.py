"""Offsets so large that the scene model would take the sensor for faulty, and so never learn of them."""

from collections.abc import Sequence

import numpy as np

from nlosloc.inference.calibration.evidence import Misses, Witness
from nlosloc.models.geometry import Floats, Ints, wrap
from nlosloc.models.offsets import Unknowns
from nlosloc.models.scene.priors import USUAL_PRIORS

_BEYOND_ECHOES = 3.0
"""In sizes of the scene."""
_LEAST_EVENTS, _MOST_COMPARED = 5, 500
_NEAR, _SELDOM, _MOST, _EARLY = 3.0, 0.25, 0.6, 0.3
_POLISHES = 20


def far_clocks(witnesses: Sequence[Witness], unknowns: Unknowns) -> tuple[Floats, Floats]:
    """Each clock's rough offset, and how far that may be off. Both are 0 where echoes could explain it."""
    offsets, doubts = np.zeros((2, len(unknowns.keys)))
    size = float(np.median([USUAL_PRIORS.scale(each.event.places, None) for each in witnesses]))
    for known in (False, True):  # What the known emitters say stands.
        cells = [
            (number + row.clock * len(witnesses), unknowns.place(row, "arrival"), late, row.path == "los")
            for number, (event, _, place) in enumerate(witnesses)
            if place or not known
            for row in event.measurements
            if row.arrival is not None and (row.sensor, "arrival") in unknowns.places
            for way in [np.hypot(*np.subtract(place or event.places.mean(axis=0), (row.x, row.y)))]
            for late in [(row.arrival - way) / (event.frame.scale if event.frame else 1.0)]
        ]
        if cells:
            clocks, places, lateness, direct = map(np.array, zip(*cells, strict=True))
            own, found = _polished(clocks, places, lateness - offsets[places])
            far = np.abs(found) > _BEYOND_ECHOES * size
            if known and (direct.all() or doubts.any()):
                offsets[own], doubts[own] = offsets[own] + found, 0.0
            elif far.any():
                offsets[own[far]], doubts[own[far]] = offsets[own[far]] + found[far], size / 3
    return offsets, doubts


def _polished(clocks: Ints, places: Ints, lateness: Floats) -> tuple[Ints, Floats]:
    """Tukey's median polish of a table of events by sensors. Most sensors are taken to be on time."""
    (own, column), line = np.unique(places, return_inverse=True), np.unique(clocks, return_inverse=True)[1]
    table = np.full((line.max() + 1, len(own)), np.nan)
    np.fmin.at(table, (line, column), lateness)
    # Means first: with clocks all far apart, medians alone can stall.
    found = np.zeros(len(own))
    for average in [np.nanmean] * 5 * _POLISHES + [np.nanmedian] * _POLISHES:
        found = average(table - average(table - found, axis=1)[:, None], axis=0)
    return own, found - np.sort(found)[(len(found) - 1) // 2]


def jumps(misses: Misses, unknowns: Unknowns, sigmas: Floats) -> Floats:
    """For a sensor that is seldom found direct: a miss that most of its events share, or 0.

    An echo can gather misses too. So the rest of the row must fit a direct path, or the scene be open.
    """
    found = np.zeros(len(sigmas))
    for place in np.flatnonzero(unknowns.lasting):
        own = np.flatnonzero(misses.places == place)
        own = own[:: 1 + len(own) // _MOST_COMPARED]
        if len(own) < _LEAST_EVENTS or misses.direct[own].mean() > _SELDOM:
            continue
        errors, trusted = misses.errors[own], (misses.plain[own] > 0) | (np.abs(misses.others[own]) < _NEAR)
        apart = wrap(errors - errors[:, None]) if unknowns.keys[place][1] == "aoa" else errors - errors[:, None]
        near = (np.abs(apart) < _NEAR * sigmas[place]) & trusted
        if near[best := near.sum(axis=1).argmax()].mean() >= _MOST:
            found[place] = errors[best] + np.median(apart[best, near[best]])
        elif unknowns.keys[place][1] != "aoa" and np.quantile(errors, _EARLY) < -_NEAR * sigmas[place]:
            found[place] = np.quantile(errors, _EARLY / 2)  # No echo is early.
    return found * (np.abs(found) > _NEAR * sigmas)

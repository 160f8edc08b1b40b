"""Offsets so large that the scene model would take the sensor for faulty, and so never learn of them."""

import math
from collections.abc import Sequence

import numpy as np

from nlosloc.inference.site.association import SiteEvent
from nlosloc.inference.site.bundle import Bundle
from nlosloc.models.geometry import Floats, Ints, wrap
from nlosloc.models.observations import stations
from nlosloc.models.site.unknowns import Key, Unknowns

_BEYOND_ECHOES = 3.0
"""In sizes of the scene."""
_LEAST_EVENTS, _MOST_COMPARED = 5, 500
_NEAR, _SELDOM, _MOST, _EARLY = 3.0, 0.25, 0.6, 0.3
_POLISHES = 30


def far_clocks(dataset: Sequence[SiteEvent], unknowns: Unknowns) -> tuple[Floats, Floats]:
    """Each clock's rough offset and drift, and how far each channel may then be off, in the unknowns' units.

    Both are 0 where echoes could explain the times. An emitter that is not known is taken to be amid the sensors.
    """
    values, doubts, size = np.zeros(len(unknowns.keys)), np.zeros(len(unknowns.channels)), unknowns.size
    cells = []
    for number, (event, _, place) in enumerate(dataset):
        centre, since = place or event.places.mean(axis=0), (event.clock_time or 0.0) - unknowns.epoch
        for row in (event.measurements[group[0]] for group in stations(event.measurements)):
            if row.arrival is not None and Key(row.sensor, "arrival") in unknowns.index:
                late = (row.arrival - math.dist(centre, (row.x, row.y))) / (event.frame.scale if event.frame else 1.0)
                clock, channel = number + row.clock * len(dataset), unknowns.channel(row, "arrival")
                cells.append((clock, channel, late, since, bool(place), row.path == "los"))
    if not cells or not size:
        return values, doubts
    clocks, channels, lateness, times, known, direct = map(np.array, zip(*cells, strict=True))
    (own, columns), lines = np.unique(channels, return_inverse=True), np.unique(clocks, return_inverse=True)[1]
    sigmas, drifts = np.where(known, size / 100, size / 3), unknowns.of_term("drift")
    design = np.eye(len(own))[columns]
    found, left = _polished(design, lines, lateness, sigmas)
    rates = np.zeros(len(own))
    if len(drifts) and np.median(np.abs(left) / sigmas) > _BEYOND_ECHOES:
        half = np.abs(times).max()
        both, less = _polished(np.hstack([design, design * times[:, None] / half]), lines, lateness, sigmas)
        if np.median(np.abs(less) / sigmas) < np.median(np.abs(left) / sigmas) / 2:
            found, rates = both[: len(own)], both[len(own) :] / half
    # Most sensors are taken to be on time.
    found, rates = (each - np.sort(each)[(len(each) - 1) // 2] for each in (found, rates))
    far = np.abs(found) + np.abs(rates * np.abs(times).max()) > _BEYOND_ECHOES * size
    beaconed = np.isin(own, channels[known]) & (far.any() or direct[known].all())
    for channel, offset, rate in zip(own[far | beaconed], found[far | beaconed], rates[far | beaconed], strict=True):
        values[channel] = offset
        if rate:
            values[unknowns.index[Key(unknowns.channels[channel][0], "drift")]] = rate
    doubts[own[far & ~beaconed]] = size / 3
    return values / unknowns.units, doubts / unknowns.stated


def _polished(design: Floats, lines: Ints, lateness: Floats, sigmas: Floats) -> tuple[Floats, Floats]:
    """Least absolute deviations, with a constant of its own for each line. Gives the residuals too."""
    weights, both = sigmas**-2, np.column_stack([design, lateness])
    for _ in range(_POLISHES):
        sums = np.column_stack([np.bincount(lines, weights * column) for column in both.T])
        centred = both - (sums / np.bincount(lines, weights)[:, None])[lines]
        weighted = centred[:, :-1].T * weights
        found = np.linalg.lstsq(weighted @ centred[:, :-1], weighted @ centred[:, -1], rcond=1e-11)[0]
        left = centred[:, -1] - centred[:, :-1] @ found
        weights = 1 / (sigmas * np.hypot(sigmas, left))
    return np.asarray(found, np.float64), left


def jumps(bundle: Bundle, residuals: Floats, unknowns: Unknowns, sigmas: Floats) -> Floats:
    """For a channel that is seldom found direct: a miss that most of its events share, or 0. All are in its own units.

    An echo can gather misses too. So the rest of the row must fit a direct path, or the scene be open.
    """
    own, found = bundle.readings, np.zeros(len(sigmas))
    fits = np.abs(residuals) < _NEAR * sigmas[bundle.channels]
    others = (own.row[..., None] == own.row[:, None]) & (own.angle[..., None] != own.angle[:, None])
    trusted = (others & (fits * own.present > 0)[:, None]).any(axis=2) | (bundle.in_open[:, None] > 0)
    for channel in np.flatnonzero(unknowns.lasting):
        mine = (bundle.channels == channel) & (own.present > 0)
        if mine.sum() < _LEAST_EVENTS or own.chance[mine].mean() > _SELDOM:
            continue
        some, angle = slice(None, None, 1 + mine.sum() // _MOST_COMPARED), unknowns.channels[channel][1] == "aoa"
        errors = residuals[mine][some]
        apart = wrap(errors - errors[:, None]) if angle else errors - errors[:, None]
        near = (np.abs(apart) < _NEAR * sigmas[channel]) & trusted[mine][some]
        if near[best := near.sum(axis=1).argmax()].mean() >= _MOST:
            found[channel] = errors[best] + np.median(apart[best, near[best]])
        elif not angle and np.quantile(errors, _EARLY) < -_NEAR * sigmas[channel]:
            found[channel] = np.quantile(errors, _EARLY / 2)  # No echo is early.
    return found * (np.abs(found) > _NEAR * sigmas)

"""Events from one spot share the errors of their links, so they count about once."""

from collections.abc import Sequence

import numpy as np

from nlosloc.inference.site.bundle import Bundle
from nlosloc.models.geometry import Floats, Ints, length, wrap
from nlosloc.models.observations import Event, stations
from nlosloc.models.site.unknowns import FIRMNESS, KINDS, USUALLY_LASTING, Unknowns

_SAME_FIX, _ELSEWHERE = 2.0, 0.3
_SAME, _MOST_COMPARED = 2.5, 500
"""Events are of one place if three in four of their readings agree within so many deviations of a difference."""


def places_of(events: Sequence[Event], unknowns: Unknowns, factors: Floats, fixes: Floats | None = None) -> Ints:
    """Each event's, numbered as they first come. `fixes` are (events, 3): a position, and its median error.

    Readings agree where fixes jump to a ghost, and fixes agree where some readings are wild. Either will do.
    """
    values, sigmas = np.full((2, len(events), len(factors)), np.nan)
    for k, event in enumerate(events):
        for row in (event.measurements[group[0]] for group in stations(event.measurements)):
            for kind, noise in KINDS.items():
                if getattr(row, kind) is not None and unknowns.lasting[channel := unknowns.channel(row, kind)]:
                    values[k, channel], sigmas[k, channel] = getattr(row, kind), getattr(row, noise)
    angles, arrivals = unknowns.of_term("aoa"), unknowns.of_term("arrival")
    sigmas, places, firsts = np.where(sigmas > 0, sigmas, unknowns.stated) * factors, [], list[int]()
    for k, (own, sigma) in enumerate(zip(values, sigmas, strict=True)):
        heard, first = np.isfinite(own), max(len(firsts) - _MOST_COMPARED, 0)
        apart = values[firsts[first:]] - own
        apart[:, angles] = wrap(apart[:, angles])
        if len(timed := arrivals[heard[arrivals]]):
            ordered = np.sort(apart[:, timed], axis=1)
            middle = np.isfinite(ordered).sum(axis=1) // 2 % len(timed)
            apart[:, timed] -= ordered[np.arange(len(ordered)), middle, None]
        squares = apart[:, heard] ** 2 / (2 * sigma[heard] ** 2)
        shared, agree = np.isfinite(squares).sum(axis=1), (squares < _SAME**2).sum(axis=1)
        misfits = np.nansum(squares.clip(max=_SAME**2), axis=1) / shared.clip(min=1)
        same = (4 * agree > 3 * shared) & (2 * shared > heard.sum()) & (misfits < _SAME)
        if fixes is not None and not same.any():
            others = fixes[firsts[first:]]
            misfits = length(others[:, :2] - fixes[k, :2]) / np.hypot(others[:, 2], fixes[k, 2])
            same = misfits < _SAME_FIX
        places.append(first + int(np.where(same, misfits, np.inf).argmin()) if same.any() else len(firsts))
        firsts += [len(places) - 1] * (not same.any())
    return np.array(places, np.int64)


def are_varied(places: Ints) -> bool:
    """At a place or two, an offset cannot be told from an echo. Stray events from there must not pass for more."""
    return bool(np.sort(np.bincount(places))[:-2].sum() >= _ELSEWHERE * len(places))


def folds_of(points: Floats, places: Ints, count: int) -> Ints:
    """Each place's. Nearby places are alike in their errors too, so a fold is one part of the ground."""
    centres = np.column_stack([np.bincount(places, each) for each in points.T]) / np.bincount(places)[:, None]
    parts = [np.arange(len(centres))]
    while len(parts) < min(count, len(centres)):
        own = parts.pop(int(np.argmax([len(each) for each in parts])))
        offsets = centres[own] - centres[own].mean(axis=0)
        parts += np.array_split(own[np.argsort(offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -1])], 2)
    return np.repeat(np.arange(len(parts)), [len(each) for each in parts])[np.argsort(np.concatenate(parts))]


def lasting_share(bundle: Bundle, places: Ints, misfits: Floats) -> float:
    """The correlation of the `misfits`, in deviations, between an event and the next from its place."""
    table = np.full((len(places), bundle.channels.max() + 1), np.nan)
    events, readings = np.nonzero(bundle.readings.used)
    table[events, bundle.channels[events, readings]] = misfits[events, readings].clip(-3, 3)
    order = np.argsort(places, kind="stable")
    again = np.flatnonzero(np.diff(places[order]) == 0)
    one, other = table[order[again]], table[order[again + 1]]
    return max(2 * float(np.nansum(one * other) / (np.nansum(one**2 + other**2) + 1e-300)), 0.0)


def tied_share(measured: float, places: Ints) -> float:
    """An offset takes up what lasts at the first place, so only further ones show how much does."""
    shown = max(int(np.count_nonzero(np.bincount(places) > 1)) - 1, 0)
    return (shown * measured + FIRMNESS["lasting"] * max(USUALLY_LASTING, measured)) / (shown + FIRMNESS["lasting"])

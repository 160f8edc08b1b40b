"""Whether what look like bursts are one transmission, which is keyed or fades."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, pairwise

from nlosloc.models.errors import InputWarning
from nlosloc.models.geometry import wrap
from nlosloc.radio.emission import Reading
from nlosloc.radio.options import Options
from nlosloc.radio.windows import Window

Measure = Callable[[Window, Options], list[list[Reading]]]
"""Each sensor's paths in a window."""
_BRIEF = 0.05
"""Gaps that are this share of the time, beyond the room around the bursts, are dips in a signal."""
_AGREES = 5.0
"""In deviations."""


def never_stops(bursts: list[Window], longest: float, measure: Measure, options: Options) -> bool:
    """The gaps are brief, or the longest holds the signal too; and all the bursts come from one place.

    Power alone cannot tell: transmitters that take turns may leave gaps as brief as a keyed carrier's.
    """
    # Most of a floor is an error that lasts, and is the same in every window.
    options = replace(options, paths=1, angle_floor=options.angle_floor / 4, delay_floor=options.delay_floor / 4)

    def probe(window: Window) -> list[Reading]:
        """Each sensor's strongest path. Empty if none measured anything."""
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            readings = [first for first, *_ in measure(window, options)]
        return readings if any(one.measured for one in readings) else []

    gaps = [Window(before.end, float(after.start - before.end)) for before, after in pairwise(bursts)]
    known = None
    if sum(gap.seconds for gap in gaps) > _BRIEF * float(bursts[-1].end - bursts[0].start):
        seconds = min(longest, max(burst.seconds for burst in bursts))
        if not (known := probe(max(gaps, key=lambda gap: gap.seconds).middle(seconds))):
            return False
    probed = filter(None, (probe(burst.middle(longest)) for burst in bursts))
    return all(_agree(known := known or readings, readings) for readings in probed)


def _agree(first: list[Reading], second: list[Reading]) -> bool:
    misses, lags = list[float](), list[tuple[float, float]]()
    for a, b in zip(first, second, strict=True):
        if a.angle is not None and b.angle is not None:
            misses.append(wrap(a.angle - b.angle) / math.hypot(a.angle_sigma or 1e-9, b.angle_sigma or 0))
        if a.arrival is not None and b.arrival is not None:
            lags.append((a.arrival - b.arrival, math.hypot(a.arrival_sigma or 1e-15, b.arrival_sigma or 0)))
    misses += [(a[0] - b[0]) / math.hypot(a[1], b[1]) for a, b in combinations(lags, 2)]
    return bool(misses) and max(map(abs, misses)) < _AGREES

"""Each sensor's arrival on one clock, from the delays between pairs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nlosloc.radio.signals import Unmeasurable
from nlosloc.radio.timing.delay import Delay


@dataclass(frozen=True)
class Arrival:
    seconds: float
    sigma: float


def link_arrivals(
    order: Sequence[int], delay: Callable[[int, int], Delay]
) -> tuple[dict[int, Arrival], dict[int, tuple[int, str]]]:
    """The largest group of sensors that share a signal; and for each other, a sensor it failed against, and why.

    Sensors are timed against the first in `order` that works, or failing that, against any that is timed already.
    """
    failures: dict[tuple[int, int], str] = {}
    best: dict[int, tuple[float, float]] = {}
    waiting = list(order)
    while len(waiting) > len(best):
        timed = [waiting.pop(0)]
        group = {timed[0]: (0.0, 0.0)}
        for known in timed:
            for other in list(waiting):
                try:
                    found = delay(known, other)
                except Unmeasurable as reason:
                    failures[known, other] = failures[other, known] = str(reason)
                    continue
                group[other] = (group[known][0] + found.seconds, group[known][1] + found.sigma**2)
                waiting.remove(other)
                timed.append(other)
        best = max(best, group, key=len)
    if len(best) < 2:
        best = {}
    reasons = {}
    for sensor in order:
        partners = [other for other in (*best, *order) if (sensor, other) in failures]
        if sensor not in best and partners:
            reasons[sensor] = (partners[0], failures[sensor, partners[0]])
    return _share_variance(best), reasons


def _share_variance(group: dict[int, tuple[float, float]]) -> dict[int, Arrival]:
    """The first sensor's error is in every difference. It is the strongest, so it gets half of the least variance."""
    shared = min((variance for _, variance in list(group.values())[1:]), default=0.0) / 2
    return {
        sensor: Arrival(seconds, math.sqrt(max(variance - shared, shared)))
        for sensor, (seconds, variance) in group.items()
    }

"""Times that are given too coarsely to tell an emitter's events apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


def spread_out(stamps: Sequence[float]) -> list[float] | None:
    """The events of one stamp follow each other evenly within its step. None if all of several have the same.

    The stamps are in order.
    """
    values, firsts, counts = np.unique(stamps, return_index=True, return_counts=True)
    if len(values) == len(stamps):
        return list(stamps)
    if len(values) == 1:
        return None
    step = np.diff(values).min()
    gaps, before = step / counts, np.zeros(len(values))
    # The log may begin and end within a step.
    gaps[0], gaps[-1] = step / max(counts[:2]), step / max(counts[-2:])
    before[0] = step - counts[0] * gaps[0]
    own = np.repeat(np.arange(len(values)), counts)
    return list((values[own] + before[own] + (np.arange(len(stamps)) - firsts[own] + 0.5) * gaps[own]).tolist())


class Pace(NamedTuple):
    """The same on a stream, where a stamp's later events are not yet known."""

    first: float
    stamp: float
    time: float
    """What the last event's is taken to be."""
    events: int = 1
    gap: float = 0.0
    """The mean between events, once two stamps have come."""

    def after(self, stamp: float) -> "Pace":
        if stamp == self.stamp:
            return self._replace(time=self.time + self.gap, events=self.events + 1)
        gap = (stamp - self.first) / self.events
        time = stamp if self.time == self.stamp else max(stamp, self.time + gap)
        return Pace(self.first, stamp, time, self.events + 1, gap)

    def is_untimed(self, stamp: float) -> bool:
        """Whether this stamp's event follows one of the first stamp's several, whose times nothing has told."""
        return stamp == self.first or (self.events > 1 and not self.gap)

"""From the association's hypotheses to each event's emitter, and the probability of that."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlosloc.inference.emitters.association import Association, Recent, Step
from nlosloc.inference.emitters.detections import Detection

LAG = 100
"""In a file, an event is assigned once at least so many more have been seen."""
_REMEMBERED = 30


class Assignment(NamedTuple):
    track: int
    """A number of its own for each."""
    earlier: int
    """How many of the track's events came before, up to those that it remembers."""
    rivals: dict[int, float]
    """The probability that the event follows each track's events, its own among them."""
    real: float
    """If it is the first, the probability that it is not merely wild."""

    @property
    def unfollowed(self) -> float:
        return max(1 - sum(self.rivals.values()), 0.0)


class Assigner:
    """With no `lag` it answers at once. A track keeps its number when a later event changes the best hypothesis."""

    def __init__(self, association: Association, lag: int) -> None:
        self.association, self.lag = association, lag
        self._steps: list[Step] = []
        self._owners: dict[int, int] = {}
        self._tracks, self._given = 0, deque[int](maxlen=_REMEMBERED)

    def add(self, detection: Detection) -> list[Assignment]:
        """Those that are now due, in order."""
        self._steps.append(self.association.add(detection))
        return self.flush(self.lag) if len(self._steps) > 2 * self.lag else []

    def flush(self, kept: int = 0) -> list[Assignment]:
        first, due = self.association.number - len(self._steps), len(self._steps) - kept
        smoothed = reversed(list(self._backwards()))
        found = [self._assigned(first + k, *each) for k, each in zip(range(due), smoothed, strict=False)]
        del self._steps[:due]
        live = [track.recent for tracks in self.association.hypotheses for track in tracks]
        live += [recent for step in self._steps[:1] for tracks in step.tracks for recent in tracks]
        live += [edge.joined for step in self._steps for edge in step.edges]
        self._owners = {k: self._owners[k] for k in set().union(*live) if k in self._owners}
        return found

    @property
    def live(self) -> set[int]:
        """The tracks that a later event may yet be given to."""
        return {*self._owners.values(), *self._given}

    def _backwards(self) -> Iterator[tuple[Step, tuple[Recent, ...], dict[Recent, float]]]:
        """For each step from the last: the best path's tracks after it, and the probability of joining each track."""
        weights, best = dict(enumerate(np.exp(self.association.log_weights).tolist())), 0
        for step in reversed(self._steps):
            before, joined = defaultdict[int, float](float), defaultdict[Recent, float](float)
            for edge in step.edges:
                before[edge.parent] += (mass := weights.get(edge.child, 0.0) * edge.share)
                joined[edge.joined] += mass
            yield step, step.tracks[best], joined
            weights, best = before, next(edge.parent for edge in step.edges if edge.child == best)

    def _votes(self, recent: Recent) -> tuple[int, int]:
        """The number that most of these events were given, and how many were; or −1 and 0."""
        votes = Counter(self._owners[k] for k in reversed(recent) if k in self._owners)
        return votes.most_common(1)[0] if votes else (-1, 0)

    def _assigned(self, number: int, step: Step, tracks: tuple[Recent, ...], joined: dict[Recent, float]) -> Assignment:
        *others, own = tracks
        track, votes = self._votes(own[:-1])
        claims = list(map(self._votes, others))
        if track < 0 or any(theirs == track and more > votes for theirs, more in claims):
            # If two claim one number, a crossing has left another unclaimed, or one emitter has turned out to be two.
            unclaimed = Counter(each for each in self._given if track >= 0 and each not in dict(claims))
            track, self._tracks = unclaimed.most_common(1)[0][0] if unclaimed else self._tracks, self._tracks + 1
            self._owners |= dict.fromkeys(own, track)
        self._owners[number], rivals = track, defaultdict[int, float](float)
        self._given.append(track)
        for recent, mass in joined.items():
            if recent and mass:
                rivals[self._votes(recent)[0]] += mass
        return Assignment(track, len(own) - 1, dict(rivals), step.real)

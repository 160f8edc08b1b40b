"""Which tracks are emitters, and their numbers. A lone event is seldom one, and a stated count is kept to."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from nlosloc.inference.emitters.assignments import LAG, Assigner, Assignment
from nlosloc.inference.emitters.association import Association
from nlosloc.inference.emitters.detections import Detection
from nlosloc.inference.progress import with_progress
from nlosloc.inference.tracking.likelihoods import P_OUTLIER
from nlosloc.models.emitters import CONCENTRATION, SURE

NEARBY = 30
"""In events: an emitter counts as present so long before and after one of its own."""
_PLAIN_EVENTS, _PLAIN_RETURNS = 3, 3


class Label(NamedTuple):
    emitter: int | None = None
    """From 1, as they first come."""
    probability: float = 0.0
    rival: tuple[int, float] | None = None
    """The likeliest other emitter, and its probability."""
    wild: bool = False
    """It does not fit its emitter, which is merely the only one present."""
    surplus: bool = False
    """It is of an emitter beyond the stated count."""


def _label(own: Assignment, numbers: Mapping[int, int], present: Iterable[int | None], lone: bool) -> Label:
    if (number := numbers.get(own.track)) is None:
        only = set(present) - {None}
        return Label(only.pop(), 1 - own.real, wild=True) if lone and len(only) == 1 else Label(surplus=not lone)
    rivals = defaultdict[int, float](float)
    for track, probability in own.rivals.items():
        if numbers.get(track, number) != number:
            rivals[numbers[track]] += probability
    probability = (1 - sum(rivals.values()) - own.unfollowed * bool(own.earlier)) * (own.real if lone else 1.0)
    return Label(number, max(probability, 0.0), max(rivals.items(), key=lambda rival: rival[1], default=None))


def labels_of(detections: Sequence[Detection], association: Association) -> list[Label]:
    """Of a whole file's events, in the order of their times."""
    assigner, found, events = Assigner(association, LAG), list[Assignment](), defaultdict[int, list[int]](list)
    for detection in with_progress(detections, len(detections), "Associating"):
        found += assigner.add(detection)
    for index, each in enumerate(found := found + assigner.flush()):
        events[each.track].append(index)
    # In a long file, a real emitter would have been heard again.
    real, firsts = CONCENTRATION / (CONCENTRATION + P_OUTLIER * len(found)), dict[int, int]()
    found = [each._replace(real=min(each.real, real)) for each in found]
    for track, own in sorted(events.items(), key=lambda item: -len(item[1])):
        if len(own) == 1 and found[own[0]].real < 0.5:
            continue
        if association.count == "auto" or len(taken := set(firsts.values())) < association.count:
            firsts[track] = track
            continue
        # A track that was lost goes on under the one name that is silent.
        silent = taken - {firsts.get(each.track) for each in found[own[0] : own[-1]]}
        if association.moving and len(own) > 1 and len(silent) == 1:
            firsts[track] = silent.pop()
    order = {first: k + 1 for k, first in enumerate(dict.fromkeys(firsts[t] for t in events if t in firsts))}
    numbers = {track: order[first] for track, first in firsts.items()}
    return [
        _label(
            each,
            numbers,
            (numbers.get(other.track) for other in found[max(index - NEARBY, 0) : index + NEARBY]),
            len(events[each.track]) == 1,
        )
        for index, each in enumerate(found)
    ]


class OnlineLabels:
    """The same from the earlier events alone."""

    def __init__(self, association: Association) -> None:
        self.assigner, self.count, self.given = Assigner(association, 0), association.count, 0
        self.recent = deque[Label](maxlen=2 * NEARBY)
        self._numbers: dict[int, int] = {}
        self._heard_since: dict[int, set[int | None]] = {}

    def add(self, detection: Detection) -> Label:
        (own,) = self.assigner.add(detection)
        if own.track not in self._numbers and (own.earlier or own.real > 0.5):
            if self.count == "auto" or self.given < self.count:
                self._numbers[own.track] = self.given = self.given + 1
            elif (
                own.earlier
                and len(silent := {*range(1, self.count + 1)} - self._heard_since.get(own.track, set())) == 1
            ):
                self._numbers[own.track] = silent.pop()
        label = _label(own, self._numbers, (each.emitter for each in self.recent), not own.earlier)
        self.recent.append(label)
        live = self.assigner.live
        self._numbers = {track: number for track, number in self._numbers.items() if track in live}
        heard = set() if label.wild or self.count == "auto" else {label.emitter}
        self._heard_since = {track: self._heard_since.get(track, set()) | heard for track in live}
        return label


def take_turns(labels: Iterable[Label]) -> bool:
    """Whether these events are plainly of several emitters. One that jumps, or has a ghost for a while, does not."""
    sure = [each.emitter for each in labels if each.emitter and each.probability > SURE and not each.wild]
    counts = Counter(sure)
    turns = [emitter for emitter, _ in groupby(emitter for emitter in sure if counts[emitter] >= _PLAIN_EVENTS)]
    return len(turns) - len(set(turns)) >= _PLAIN_RETURNS

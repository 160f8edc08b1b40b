"""Which tracks are emitters, and their numbers. A lone event is seldom one, and a stated count is kept to."""

from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from nlosloc.inference.emitters.assignments import LAG, Assigner, Assignment
from nlosloc.inference.emitters.association import Association
from nlosloc.inference.emitters.detections import Detection
from nlosloc.inference.progress import with_progress
from nlosloc.inference.tracking.likelihoods import P_OUTLIER
from nlosloc.models.emitters import CONCENTRATION, SURE, Count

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


def _number_for(count: Count, given: int, heard: Collection[int | None] | None) -> int | None:
    """A new track's: the next, up to a stated count. Past that, a lost track goes on under the only silent one.

    `heard` are the numbers that were heard meanwhile, or None if the track cannot be a lost one.
    """
    if count == "auto" or given < count:
        return given + 1
    silent = [number for number in range(1, given + 1) if heard is not None and number not in heard]
    return silent[0] if len(silent) == 1 else None


def labels_of(detections: Sequence[Detection], association: Association) -> list[Label]:
    """Of a whole file's events, in the order of their times."""
    assigner, found, events = Assigner(association, LAG), list[Assignment](), defaultdict[int, list[int]](list)
    for detection in with_progress(detections, len(detections), "Associating"):
        found += assigner.add(detection)
    for index, each in enumerate(found := found + assigner.flush()):
        events[each.track].append(index)
    # In a long file, a real emitter would have been heard again.
    real, numbers = CONCENTRATION / (CONCENTRATION + P_OUTLIER * len(found)), dict[int, int]()
    found = [each._replace(real=min(each.real, real)) for each in found]
    for track, own in sorted(events.items(), key=lambda item: -len(item[1])):
        if len(own) > 1 or found[own[0]].real >= 0.5:
            heard = {numbers.get(each.track) for each in found[own[0] : own[-1]]}
            lost = association.moving and len(own) > 1
            if number := _number_for(association.count, max(numbers.values(), default=0), heard if lost else None):
                numbers[track] = number
    order = list(dict.fromkeys(numbers[track] for track in events if track in numbers))
    numbers = {track: order.index(number) + 1 for track, number in numbers.items()}
    numbered = [numbers.get(each.track) for each in found]
    return [
        _label(each, numbers, numbered[max(k - NEARBY, 0) : k + NEARBY], len(events[each.track]) == 1)
        for k, each in enumerate(found)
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
            since = self._heard_since.get(own.track, set()) if own.earlier else None
            if number := _number_for(self.count, self.given, since):
                self._numbers[own.track], self.given = number, max(self.given, number)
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

"""Giving each event of a track its emitter. Without a count, it only looks whether there are several."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from nlosloc.formats.geo.geodesy import carried
from nlosloc.inference.emitters.association import BEAM, Association
from nlosloc.inference.emitters.detections import Detection
from nlosloc.inference.emitters.filtering import Regimes
from nlosloc.inference.emitters.labels import NEARBY, Label, OnlineLabels, labels_of, take_turns
from nlosloc.inference.tracking.stamps import Pace, spread_out
from nlosloc.models.emitters import Count, TooManyEmitters
from nlosloc.models.observations import Frame
from nlosloc.models.reasons import reason, with_reasons
from nlosloc.untracked import Untracked

MOST_LABELS = 20
"""On a stream. The one that has been silent longest is forgotten."""
_MAY_SWAP, _GLANCE = 0.1, 4
"""A rival's probability; and the beam that is enough to notice several emitters."""
_SEVERAL = reason("several-emitters.events")


def name_of(label: str | None, number: int) -> str:
    return f"{label}/{number}" if label else str(number)


def detection_of(each: Untracked, frame: Frame | None, time: float = 0.0) -> Detection:
    assert each.likelihood
    return Detection.of(each.fix.measured, each.fix, each.likelihood._replace(time=time), frame, carried)


def is_informative(each: Untracked) -> bool:
    return bool(each.likelihood and len(each.likelihood.weights))


def _association(count: Count | None, moving: bool = True) -> Association:
    return Association(count or "auto", Regimes.of(moving), moving, BEAM if count else _GLANCE)


def _named(each: Untracked, label: Label) -> Untracked:
    if label.emitter is None:
        why = reason("no-emitter.surplus") if label.surplus else reason("no-emitter")
        return each._replace(likelihood=None, why=why)
    fix, name = each.fix, name_of(each.fix.emitter, label.emitter)
    if label.rival and label.rival[1] > _MAY_SWAP:
        other = name_of(fix.emitter, label.rival[0])
        fix = with_reasons(fix, reason("may-swap", own=name, other=other, probability=label.rival[1]))
    return each._replace(
        fix=replace(fix, emitter=name, diagnostics={**fix.diagnostics, "p_emitter": label.probability})
    )


def _by_default(labels: Iterable[Label]) -> Label:
    """Of an event that says nothing of its place."""
    only = {each.emitter for each in labels} - {None}
    return Label(only.pop(), 1.0, wild=True) if len(only) == 1 else Label()


def labelled_tracks(untracked: Sequence[Untracked], count: Count | None) -> list[Untracked]:
    found, groups = list(untracked), defaultdict[str | None, list[int]](list)
    for index, each in enumerate(untracked):
        if each.likelihood and (count or each.fix.emitter is None):
            groups[each.fix.emitter].append(index)
    for indices in groups.values():
        indices.sort(key=lambda index: untracked[index].fix.measured.time or 0.0)
        run = [untracked[index] for index in indices]
        times = spread_out([each.fix.measured.time or 0.0 for each in run])
        frame, placed = run[0].fix.frame, [k for k, each in enumerate(run) if is_informative(each)]
        detections = [detection_of(run[k], frame, times[k] if times else 0.0) for k in placed]
        try:
            labels = dict(zip(placed, labels_of(detections, _association(count, bool(times))), strict=True))
        except TooManyEmitters:
            if count:
                raise
            labels = {}
        for k, index in enumerate(indices):
            near = (labels[other] for other in range(k - NEARBY, k + NEARBY) if other in labels)
            if count:
                found[index] = _named(run[k], labels.get(k) or _by_default(near))
            elif take_turns(near) or (placed and not labels):
                found[index] = run[k]._replace(likelihood=None, why=_SEVERAL)
    return found


class _Stream:
    """The events of one label."""

    def __init__(self, count: Count | None, frame: Frame | None, stamp: float) -> None:
        self.labels, self.frame = OnlineLabels(_association(count)), frame
        self.pace, self.time, self.unit = Pace(stamp, stamp, stamp, events=0), 0.0, 1.0

    def add(self, each: Untracked) -> Label | None:
        """Events that share the first stamp come one unit apart, and the next stamp tells how long that is."""
        assert each.likelihood
        before, stamp = self.pace, each.likelihood.time
        self.pace = before.after(stamp) if stamp >= before.stamp else Pace(stamp, stamp, stamp)
        if before.is_untimed(stamp):
            self.time, self.unit = self.time + 1, self.pace.gap or 1.0
        else:
            self.time += max(self.pace.time - before.time, 0.0) / self.unit
        return self.labels.add(detection_of(each, self.frame, self.time)) if is_informative(each) else None


def labelled_online(untracked: Iterable[Untracked], count: Count | None) -> Iterator[Untracked]:
    streams, too_many = dict[str | None, _Stream](), False
    for each in untracked:
        if not each.likelihood or not (count or each.fix.emitter is None):
            yield each
            continue
        own = streams.pop(each.fix.emitter, None) or _Stream(count, each.fix.frame, each.likelihood.time)
        streams[each.fix.emitter] = own
        if len(streams) > MOST_LABELS:
            del streams[next(iter(streams))]
        try:
            label = None if too_many else own.add(each)
        except TooManyEmitters:
            if count:
                raise
            too_many = True
        if count:
            yield _named(each, label or _by_default(own.labels.recent))
        else:
            yield each._replace(likelihood=None, why=_SEVERAL) if too_many or take_turns(own.labels.recent) else each

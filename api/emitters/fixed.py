"""One fix for each fixed emitter, from its events or its loose rows."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlosloc.emitters.moving import detection_of, is_informative, name_of
from nlosloc.fix import Fix
from nlosloc.formats.geo.geodesy import carried_rows
from nlosloc.formats.geo.outline import local_site
from nlosloc.inference.emitters.association import Association
from nlosloc.inference.emitters.filtering import Regimes
from nlosloc.inference.emitters.joining import dealt, joined, rows_together, weighted
from nlosloc.inference.emitters.labels import labels_of
from nlosloc.inference.emitters.loose import usable
from nlosloc.inference.emitters.rows import is_loose, row_emitters
from nlosloc.inference.repeats import pooled
from nlosloc.inference.settings import Settings
from nlosloc.inference.site.rounds import FIRST_TURN
from nlosloc.models.emitters import SURE, Count, is_gap
from nlosloc.models.errors import InputError, UnusableEvent, warn
from nlosloc.models.fix import Member, Reason
from nlosloc.models.observations import Event, time_differences
from nlosloc.models.reasons import reason, with_reasons
from nlosloc.models.scene.layout import spare
from nlosloc.siting import Surroundings
from nlosloc.untracked import Untracked, untracked_of

_MOST_NAMED = 5


class Emitter(NamedTuple):
    event: Event
    """All that it is located from, with its repeats unpooled if they are loose rows."""
    members: tuple[Member, ...]
    probability: float
    doubts: tuple[Reason | None, ...] = ()


def listed(events: Event | Iterable[Event]) -> list[Event]:
    found = [events] if isinstance(events, Event) else list(events) if isinstance(events, Iterable) else []
    if not found or not all(isinstance(event, Event) for event in found):
        raise InputError("With emitters, give the events that nlosloc.read gives, or one event of loose rows.")
    return found


def _by_label(events: Sequence[Event]) -> list[tuple[str | None, list[Event], bool]]:
    """Each label's readable events, and whether they `are_loose`."""
    groups = defaultdict[str | None, list[Event]](list)
    for event in (event for event in events if not event.problem):
        groups[event.emitter].append(event)
    return [(label, own, are_loose(own)) for label, own in groups.items()]


def are_loose(events: Sequence[Event]) -> bool:
    """Whether it is the rows that are to be shared out, and not the events."""
    if any(time_differences(event.measurements) for event in events) or not any(map(usable, events)):
        return False
    loose = sum(spare(event.measurements) < 0 or is_loose(event, 3) for event in events)
    return len(events) == 1 or 2 * loose > len(events)


def fixed_emitters(
    events: Sequence[Event],
    count: Count,
    method: str,
    settings: Settings,
    around: Surroundings,
    solve_each: Callable[[Sequence[Event]], Iterable[Fix]],
    solve: Callable[[Sequence[Event]], Iterable[Fix]],
) -> list[Fix]:
    """`solve_each` is called once, for the events that are located by themselves. An unreadable one keeps its fix."""
    if method == "tdoa-only":
        raise InputError("tdoa-only does not say how sure it is, so it cannot tell emitters apart. Choose another.")
    groups, fixes = _by_label(events), []
    alone = iter(list(untracked_of(solve_each([e for _, own, loose in groups if not loose for e in own]), False)))
    for label, own, loose in groups:
        found = in_rows(own, count, settings, around) if loose else _in_events(own, [next(alone) for _ in own], count)
        if count != "auto" and len(found) < count:
            warn(f"Only {len(found)} of the {count} emitters can be told apart. More events or stations would help.")
        named = [
            replace(each.event, name=(name := name_of(label, k + 1)), emitter=name) for k, each in enumerate(found)
        ]
        for each, fix in zip(found, solve([pooled(event, {}) for event in named]), strict=True):
            fix = replace(fix, members=each.members, diagnostics={**fix.diagnostics, "p_emitter": each.probability})
            fixes.append(with_reasons(fix, *each.doubts))
        if not found:  # Their own fixes say what is amiss.
            why = reason("no-emitter.rows") if loose else reason("no-emitter")
            fixes += [with_reasons(fix, why) for fix in solve(own)]
    return fixes + list(solve([event for event in events if event.problem]))


def as_events(events: Sequence[Event], count: Count, settings: Settings) -> Sequence[Event]:
    """For a calibration. Events serve as they are, since it finds for itself which are from one place."""
    groups = _by_label(events)
    if not any(loose for *_, loose in groups):
        return events
    found = [event for event in events if event.problem]
    for label, own, loose in groups:
        if not loose:
            found += own
            continue
        emitters = in_rows(own, count, settings, Surroundings(), FIRST_TURN)
        if len(emitters) > 1 and (least := min(each.probability for each in emitters)) < SURE:
            raise InputError(
                f"With compasses that may be off, the rows can be shared out in several ways (one emitter has a "
                f"probability of {least:.0%}). Add a column event or emitter, or another station."
            )
        for k, each in enumerate(emitters):
            found += dealt(replace(each.event, name=name_of(label, k + 1), written=None))
    return found


def _in_events(events: Sequence[Event], untracked: Sequence[Untracked], count: Count) -> list[Emitter]:
    placed = [(event, each) for event, each in zip(events, untracked, strict=True) if is_informative(each)]
    detections = [detection_of(each, placed[0][1].fix.frame) for _, each in placed]
    labels, groups = labels_of(detections, Association(count, Regimes.of(False), False)), defaultdict(list)
    for (event, each), label in zip(placed, labels, strict=True):
        if label.emitter and not label.wild:
            groups[label.emitter].append((event, Member(event.name, None, label.probability), each.fix))
    found = []
    for own in groups.values():
        if len(own) > 1 or own[0][2].status == "ok" or len(events) == 1:
            members = tuple(member for _, member, _ in own)
            probability = max(member.probability for member in members)
            doubt = reason("emitter-in-doubt", probability=probability) if probability < SURE else None
            found.append(Emitter(joined([event for event, *_ in own], carried_rows), members, probability, (doubt,)))
    taken = {member.event for each in found for member in each.members}
    left = [event.name for event in events if event.name not in taken]
    _warn_unassigned(left if found else [], len(events), "events", count, any(label.surplus for label in labels))
    return found


def in_rows(
    events: Sequence[Event], count: Count, settings: Settings, around: Surroundings, turn: float = 0.0
) -> list[Emitter]:
    """`turn` is the doubt of each compass. Each channel is shared out by itself."""
    parts = [part for event in events for part in (event.written.channels(event.name) if event.written else [event])]
    found, lone = list[Emitter](), None
    for channel in _by_channel(parts):
        whole, names = rows_together(channel, carried_rows), [each.name for each in channel for _ in each.measurements]
        try:
            corrected, own = around.placed(whole, settings)
            chosen = row_emitters(corrected, replace(own, site=local_site(whole.frame, own.site)), count, turn)
        except UnusableEvent:
            continue
        rows, first = [(names[k], whole.measurements[k]) for k in usable(whole)], len(found)
        shares = np.array([each.found.shares for each in chosen]).reshape(len(chosen), len(rows))
        likeliest = np.vstack([shares, 1 - shares.sum(axis=0)]).argmax(axis=0)
        for k, each in enumerate(chosen):
            members = tuple(
                Member(rows[i][0], rows[i][1].number, float(shares[k, i])) for i in np.flatnonzero(likeliest == k)
            )
            event = replace(whole, measurements=weighted([row for _, row in rows], shares[k].tolist()), reference=0)
            other = name_of(whole.emitter, first + (each.image_of or 0) + 1)
            image = None if each.image_of is None else reason("may-be-image", other=other)
            found.append(Emitter(event, members, each.found.probability, (each.doubt, image)))
            lone = None if each.echoed else replace(whole, written=events[0].written if len(parts) == 1 else None)
    if len(found) == 1 and lone:  # The other rows may be its echoes, which the scene model can use.
        found = [found[0]._replace(event=lone)]
    surplus, found = count != "auto" and len(found) > count, found if count == "auto" else found[:count]
    taken = {(member.event, member.row) for each in found for member in each.members}
    rows = [(each.name, row) for each in parts for row in each.measurements]
    left = [row.where.rpartition(", ")[2] or row.sensor for name, row in rows if (name, row.number) not in taken]
    _warn_unassigned(left if found else [], len(rows), "rows", count, surplus)
    return found


def _by_channel(events: Sequence[Event]) -> list[list[Event]]:
    channels: list[list[Event]] = []
    for event in sorted(events, key=lambda event: event.frequency or 0.0):
        if not channels or ((low := channels[-1][-1].frequency) and is_gap(low, event.frequency or low)):
            channels.append([])
        channels[-1].append(event)
    return channels


def _warn_unassigned(left: Sequence[str], total: int, what: str, count: Count, surplus: bool) -> None:
    if left:
        more = f" There seem to be more emitters than {count}: give --emitters auto." if surplus else ""
        warn(f"{len(left)} of {total} {what} fit none of the emitters, such as {', '.join(left[:_MOST_NAMED])}.{more}")

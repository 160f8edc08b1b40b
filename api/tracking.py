"""Following each emitter of many events: over a whole file, or as the events come."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlosloc.batch import located
from nlosloc.fix import Fix
from nlosloc.formats.geo.geodesy import carried, on_earth
from nlosloc.inference.methods import DEFAULT_METHOD
from nlosloc.inference.progress import with_progress
from nlosloc.inference.settings import Sampling, Settings
from nlosloc.inference.tracking import sightings
from nlosloc.inference.tracking.fixes import on_track
from nlosloc.inference.tracking.hypotheses import Hypotheses
from nlosloc.inference.tracking.motion import Motion
from nlosloc.inference.tracking.passes import Follower, learnt, smoothed
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError, warn
from nlosloc.models.observations import Event
from nlosloc.models.scene.priors import USUAL_PRIORS, Priors
from nlosloc.models.site import Site
from nlosloc.siting import Surroundings

MOST_EMITTERS = 200
"""On a stream. The one that has been silent longest is forgotten."""
_RECENT, _LATE_IN_A_ROW, _USUALLY_DIRECT, _LONE_SCENE_M = 200, 3, 0.85, 1000.0
NO_TIME = "This event has no time, so it is located alone. Give time_s or time_utc."
LATE = "This event is earlier than the last, so it is located alone. Without --stream, events may come in any order."


class _Heard(NamedTuple):
    fix: Fix
    """By itself, and without its draws."""
    seen: sightings.Sighting | None
    """None if it has no place in a track."""


def track(
    events: Iterable[Event],
    *,
    speed: float | None = None,
    stream: bool = False,
    area: Sequence[float] | None = None,
    level: float = 0.9,
    seed: int = 0,
    priors: Priors | None = None,
    sampling: Sampling | None = None,
    map: Any = None,
    map_sigma: float | None = None,
    site: Any = None,
) -> Iterable[Fix]:
    """A fix for each event, in their order, that draws on its emitter's other events. It is a list.

    With `stream`, it is an iterator, and each fix draws on the earlier events alone. `speed` is the usual one, in
    metres a second, and is learnt if not given. The other arguments are those of `locate`.
    """
    if isinstance(events, Event | str):
        raise InputError("track takes many events, as nlosloc.read gives them.")
    bounds = None if area is None else Area.from_bounds(area)
    settings = Settings(Site(bounds), level, seed, sampling=sampling or Sampling(), priors=priors or Priors())
    fixes = followed(events, DEFAULT_METHOD, settings, Surroundings.of(map, map_sigma, site), speed, stream)
    return fixes if stream else list(fixes)


def followed(
    events: Iterable[Event],
    method: str,
    settings: Settings,
    around: Surroundings,
    speed: float | None,
    stream: bool,
    mapper: Callable[..., Iterable[Fix]] = map,
) -> Iterator[Fix]:
    if speed is not None and not 0 < speed < 1e5:
        raise InputError(f"The speed is {speed}. Give metres a second, above 0: 1.4 for a walker.")
    if method == "tdoa-only":
        raise InputError("tdoa-only does not say how sure it is, so it cannot be tracked. Choose another method.")
    lasting = settings
    if settings.priors.blocked == USUAL_PRIORS.blocked:
        lasting = replace(settings, priors=replace(settings.priors, blocked=sightings.BLOCKED))
    heard = _heard(located(events, method, lasting, around, mapper))
    return _filtered(heard, speed) if stream else _smoothed(list(heard), speed)


def _heard(fixes: Iterable[Fix]) -> Iterator[_Heard]:
    """An event that is too poor to show its scene's size, or how many paths are direct, takes them from the others."""
    places, direct = deque[Any](maxlen=_RECENT), deque([_USUALLY_DIRECT], maxlen=_RECENT)
    for fix in fixes:
        event, seen = fix.measured, None
        if event.measurements and not event.problem and event.time is not None:
            places.extend((place, event.frame) for place in event.places[:_RECENT])
            size = fix.settings.priors.scale(event.places, None)
            if fix.x_m is not None and size:
                seen = sightings.of_fix(event, fix, size)
                direct.extend(path.p_direct > 0.5 for path in fix.sensors[:20])
            else:
                some = [
                    carried(at[None], frame, event.frame)[0] for at, frame in list(places)[:: 1 + len(places) // 12]
                ]
                size = fix.settings.priors.scale(np.array(some), None) or _LONE_SCENE_M
                chance = min(float(np.mean(direct)), 1 - sightings.WILD)
                seen = (
                    sightings.of_one_reading(event, size, chance)
                    if fix.x_m is None
                    else sightings.of_fix(event, fix, size)
                )
        yield _Heard(replace(fix, draws=None, steps=None, tracked=True), seen)


def _alone(fix: Fix, why: str) -> Fix:
    if fix.measured.problem:
        return fix
    warn(why.replace("This event", "An event", 1))
    return replace(fix, message=f"{fix.message or ''} {why}".lstrip())


def _on_track(heard: _Heard, found: Hypotheses, motion: Motion) -> Fix:
    fix, seen = heard
    assert seen
    return (
        on_earth(on_track(fix, fix.measured, seen, found, motion, fix.settings), fix.frame) if len(found.gaits) else fix
    )


def _smoothed(heard: list[_Heard], speed: float | None) -> Iterator[Fix]:
    runs, done = defaultdict[str | None, list[int]](list), dict[int, Fix]()
    for index, (fix, seen) in enumerate(heard):
        if seen:
            runs[fix.emitter].append(index)
    for indices in runs.values():
        ordered = sorted(indices, key=lambda index: heard[index].fix.measured.time or 0.0)
        if ordered != indices:
            warn("Some events are out of order. They are tracked by their times, and written in the file's order.")
        run = [seen for index in ordered if (seen := heard[index].seen)]
        motion = learnt(run, speed, carried)
        for index, found in with_progress(
            zip(ordered, smoothed(run, motion, carried), strict=True), len(run), "Tracking"
        ):
            done[index] = _on_track(heard[index], found, motion)
    return (done.pop(index) if each.seen else _alone(each.fix, NO_TIME) for index, each in enumerate(heard))


def _filtered(heard: Iterable[_Heard], speed: float | None) -> Iterator[Fix]:
    tracks: dict[str | None, tuple[Follower, int]] = {}
    for each in heard:
        if each.seen is None:
            yield _alone(each.fix, NO_TIME)
            continue
        follower, late = tracks.pop(each.fix.emitter, (Follower(), 0))
        late = late + 1 if follower.recent and each.seen.time < follower.recent[-1].time else 0
        if late >= _LATE_IN_A_ROW:  # It was the last time that was wrong, or the clock has been set back.
            follower, late = Follower(), 0
        follower = follower if late else follower.after(each.seen, speed, carried)
        tracks[each.fix.emitter] = follower, late
        if len(tracks) > MOST_EMITTERS:
            del tracks[next(iter(tracks))]
        yield _alone(each.fix, LATE) if late else _on_track(each, follower.now, follower.motion)

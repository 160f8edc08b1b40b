"""Following each emitter of many events: over a whole file, or as the events come."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nlosloc.emitters.moving import labelled_online, labelled_tracks
from nlosloc.fix import Fix
from nlosloc.formats.geo.geodesy import carried, on_earth
from nlosloc.formats.geo.outline import site_of
from nlosloc.inference.methods import DEFAULT_METHOD
from nlosloc.inference.progress import with_progress
from nlosloc.inference.settings import Sampling, Settings
from nlosloc.inference.site.association import SiteEvent
from nlosloc.inference.site.fit import explains
from nlosloc.inference.site.learning import on_the_way
from nlosloc.inference.tracking import likelihoods
from nlosloc.inference.tracking.fixes import on_track
from nlosloc.inference.tracking.hypotheses import Hypotheses
from nlosloc.inference.tracking.misfits import shows_lasting_error
from nlosloc.inference.tracking.motion import Motion
from nlosloc.inference.tracking.passes import OnlineFilter, learnt, smoothed
from nlosloc.inference.tracking.stamps import Pace, spread_out
from nlosloc.models.emitters import Count, checked_count
from nlosloc.models.errors import InputError, warn
from nlosloc.models.fix import Reason
from nlosloc.models.observations import Event
from nlosloc.models.parameters import Priors, Unset
from nlosloc.models.reasons import reason, with_reasons, words
from nlosloc.models.site.corrections import Corrections
from nlosloc.running.batch import located
from nlosloc.running.dataset import dataset_of, may_hop
from nlosloc.siting import Surroundings
from nlosloc.untracked import Untracked, untracked_of

MOST_TRACKS = 200
"""On a stream. The one that has been silent longest is forgotten."""
_TRIED, _LEARNT_FROM = 12, 48
_LATE_IN_A_ROW = 3


def track(
    events: Iterable[Event],
    *,
    speed: float | None = None,
    stream: bool = False,
    area: Any = None,
    level: float = 0.9,
    seed: int = 0,
    priors: Priors | None = None,
    sampling: Sampling | None = None,
    map: Any = None,
    map_sigma: float | None = None,
    site: Any = None,
    emitters: int | str | None = None,
) -> Iterable[Fix]:
    """A fix for each event, in their order, that draws on its emitter's other events. It is a list.

    With `stream`, it is an iterator, and each fix draws on the earlier events alone. `speed` is the usual one, in
    metres a second, and is learnt if not given. `emitters`, "auto" or their number, tells unlabelled ones apart.
    The other arguments are those of `locate`.
    """
    if isinstance(events, Event | str):
        raise InputError("track takes many events, as nlosloc.read gives them.")
    settings = Settings(site_of(area), level, seed, sampling=sampling or Sampling(), priors=priors or Priors())
    count, around = checked_count(emitters), Surroundings.of(map, map_sigma, site)
    fixes = followed(events, DEFAULT_METHOD, settings, around, speed, stream, count=count)
    return fixes if stream else list(fixes)


def followed(
    events: Iterable[Event],
    method: str,
    settings: Settings,
    around: Surroundings,
    speed: float | None,
    stream: bool,
    mapper: Callable[..., Iterable[Fix]] = map,
    count: Count | None = None,
) -> Iterator[Fix]:
    if speed is not None and not 0 < speed < 1e5:
        raise InputError(f"The speed is {speed}. Give metres a second, above 0: 1.4 for a walker.")
    if method == "tdoa-only":
        raise InputError("tdoa-only does not say how sure it is, so it cannot be tracked. Choose another method.")
    lasts, stands = True, False
    if not stream and method == DEFAULT_METHOD:
        events = events if isinstance(events, Sequence) else list(events)
        corrections, lasts, stands = _lasting(events, settings, around)
        around = replace(around, corrections=corrections)
    if lasts and not stands and isinstance(settings.priors.blocked, Unset):
        kept = {name: own for name, own in around.corrections.priors.items() if name not in ("whole_rows", "clutter")}
        around = replace(around, corrections=replace(around.corrections, priors=kept))
        settings = replace(settings, priors=replace(settings.priors, blocked=likelihoods.BLOCKED))
    untracked = untracked_of(located(events, method, settings, around, mapper))
    if stream:
        return _filtered(labelled_online(untracked, count), speed)
    return _smoothed(labelled_tracks(list(untracked), count), speed, not (lasts and stands))


def _lasting(events: Sequence[Event], settings: Settings, around: Surroundings) -> tuple[Corrections, bool, bool]:
    """The site's corrections, learnt from some of the events if it has no file.

    Then whether an error that lasts is left, and whether the emitters are known to stand at a place or two.
    """

    def some(count: int, run: int) -> list[SiteEvent]:
        starts = np.linspace(0, max(len(events) - run, 0), count // run).round().astype(int)
        usable = [k for k in np.unique(starts[:, None] + np.arange(run)).tolist() if k < len(events)]
        usable = [k for k in usable if not ((event := events[k]).problem or may_hop(event, settings))]
        return dataset_of(events, usable, settings, around)

    given = around.corrections
    try:
        if not (lasts := shows_lasting_error(some(_TRIED, 2), given)) or given != Corrections():
            return given, lasts, False
        fit = on_the_way(some(_LEARNT_FROM, 1), settings.seed, carried)
    except InputError:
        return given, True, False
    if fit.groups and explains(fit.adjustment):
        return fit.corrections(narrowing=False), False, False
    return given, fit.identified or not explains(fit.adjustment), not fit.identified


def _alone(fix: Fix, why: Reason) -> Fix:
    if fix.measured.problem:
        return fix
    warn(words(why, subject="An event"))
    return with_reasons(fix, why)


def _on_track(untracked: Untracked, found: Hypotheses, motion: Motion, pooling: bool = True) -> Fix:
    """Unless `pooling`, an event that has a position keeps it: its neighbours would only repeat its errors."""
    own, likelihood, _ = untracked
    assert likelihood
    if not len(found.regimes):
        return own
    fix = on_earth(on_track(own, own.measured, likelihood, found, motion, own.settings), own.frame)
    hops = any(why.key == "sky-wave" for why in own.grounds)
    if own.x_m is None or (pooling and not hops):
        return fix
    why = reason("not-pooled.sky-wave") if hops else reason("not-pooled")
    return with_reasons(replace(own, velocity_m_s=fix.velocity_m_s, diagnostics=fix.diagnostics), why)


def _smoothed(untracked: list[Untracked], speed: float | None, pooling: bool) -> Iterator[Fix]:
    runs, done = defaultdict[str | None, list[int]](list), dict[int, Fix]()
    for index, (fix, likelihood, _) in enumerate(untracked):
        if likelihood:
            runs[fix.emitter].append(index)
    for indices in runs.values():
        ordered = sorted(indices, key=lambda index: untracked[index].fix.measured.time or 0.0)
        if ordered != indices:
            warn("Some events are out of order. They are tracked by their times, and written in the file's order.")
        run = [likelihood for index in ordered if (likelihood := untracked[index].likelihood)]
        if (times := spread_out([each.time for each in run])) is None:
            done |= {index: _alone(untracked[index].fix, reason("no-time.same")) for index in ordered}
            continue
        run = [each._replace(time=time) for each, time in zip(run, times, strict=True)]
        motion = learnt(run, speed, carried)
        found = with_progress(zip(ordered, smoothed(run, motion, carried), strict=True), len(run), "Tracking")
        done |= {index: _on_track(untracked[index], each, motion, pooling) for index, each in found}
    return (done.pop(index) if each.likelihood else _alone(each.fix, each.why) for index, each in enumerate(untracked))


def _filtered(untracked: Iterable[Untracked], speed: float | None) -> Iterator[Fix]:
    tracks: dict[str | None, tuple[OnlineFilter, Pace | None, int]] = {}
    for each in untracked:
        if each.likelihood is None:
            yield _alone(each.fix, each.why)
            continue
        (online, pace, late), stamp = tracks.pop(each.fix.emitter, (OnlineFilter(), None, 0)), each.likelihood.time
        late = late + 1 if pace and stamp < pace.stamp else 0
        if late >= _LATE_IN_A_ROW:  # It was the last time that was wrong, or the clock has been set back.
            online, pace, late = OnlineFilter(), None, 0
        if not late:
            if pace and pace.is_untimed(stamp):
                online = OnlineFilter()
            pace = pace.after(stamp) if pace else Pace(stamp, stamp, stamp)
            online = online.after(each.likelihood._replace(time=pace.time), speed, carried)
        tracks[each.fix.emitter] = online, pace, late
        if len(tracks) > MOST_TRACKS:
            del tracks[next(iter(tracks))]
        yield _alone(each.fix, reason("out-of-order")) if late else _on_track(each, online.now, online.motion)

"""Whether a file was misread. Another reading of its rows that fits far better is suggested, and never applied."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from nlosloc.inference.emitters.rows import plainly_several
from nlosloc.inference.lasting_causes import lasting_cause
from nlosloc.inference.methods import doubted, estimate
from nlosloc.inference.repeats import pooled
from nlosloc.inference.scene.consistency import MOST_NOISE, log_chance
from nlosloc.inference.scene.infer import infer
from nlosloc.inference.settings import Settings
from nlosloc.models.errors import warn
from nlosloc.models.fix import Estimate, Located
from nlosloc.models.observations import SPEED_OF_LIGHT, Event, time_differences
from nlosloc.models.reasons import overruled, reason, with_reasons, words
from nlosloc.models.scene.layout import Layout, spare
from nlosloc.models.site import Site

FAR_BETTER = math.log(1000)
"""In log evidence."""
_AS_GOOD = math.log(20)
_MENDS = math.log(10)
"""A reading that makes a poor fix `ok` needs this much less."""
_FEW_STRAYS, _MAY_BE_OPEN = 0.1, 0.05
_USUAL_LOG_ODDS, _AS_STATED = 1.0, 1.1
"""Other units are not tried on an event that beats chance by so much a row, or is in the open with such noise."""
_TRIAL_DRAWS, _MOST_GROUPS = 60, 12
MOST_POOLED, _LEAST_POOLED = 12, 4
_UNEXPLAINED = {"no-fit", "impossible"}
"""A reading that leaves one of these is only less bad, and no cure."""
_BEYOND = "the emitter is beyond the area: if so, widen --area or leave it out"


def with_suggestion(event: Event, fix: Estimate, settings: Settings) -> Estimate:
    """Some slips can pass for a poor fix, so their signs start the search too. A far better reading overrules it."""
    if factor := _better_scale(event, fix, settings):
        fix = doubted(overruled(fix, reason("misread.time-unit", factor=factor)), event)
    elif fix.status != "ok" and fix.diagnostics.get("p_open", 0.0) > _MAY_BE_OPEN:
        fix = with_reasons(fix, lasting_cause([(event, fix)]))
    if event.written is None or fix.status == "invalid":
        return fix
    if advice := _better_split(event, fix, settings):
        return with_reasons(fix, reason("several-emitters", advice=advice))
    if (count := plainly_several(event, settings)) > 1:
        return with_reasons(fix, reason("several-emitters.rows", count=count))
    if _is_off_walls(fix):
        return fix
    if fix.status == "inconsistent":
        if advice := suggestion([(event, fix)], settings):
            # The advice takes the place of the list of things to check.
            brief = (why._replace(values={**why.values, "check": ""}) for why in fix.grounds)
            return overruled(fix, *brief, reason("misread", advice=advice))
        return fix
    # Differences of the wrong sign pass for long, stray paths.
    may_be_negated = event.written.differences and fix.status != "ok" and _is_doubtful(fix)
    suspect = may_be_negated or "impossible" in fix.reasons or event.written.may_be_radians(event)
    if suspect and (advice := suggestion([(event, fix)], settings)):
        named = (why for why in fix.grounds if why.key.startswith("impossible"))
        return overruled(fix, *named, reason("misread", advice=advice))
    return fix


def watched(fixes: Iterable[Located], event_of: Callable[[Located], Event], settings: Settings) -> Iterator[Located]:
    """The same fixes, and a warning if the first of them show a slip.

    A slip belongs to the whole file, so its evidence is pooled, and it shows even where each event passes.
    """
    first, doubtful, looked = list[tuple[Event, Estimate]](), False, False

    def look() -> None:
        enough = len(first) >= _LEAST_POOLED and first[0][1].method == "posterior"
        if (doubtful or enough) and (advice := suggestion(first, settings)):
            warn(f"event {first[0][1].event}{' and those after it' * (len(first) > 1)}: {advice}")
        elif len(first) > 1 and (cause := lasting_cause(first)):
            warn(f"event {first[0][1].event} and those after it: {words(cause)}")

    for fix in fixes:
        yield fix
        looked |= "misread" in fix.reasons and not first
        if not looked and fix.x_m is not None and event_of(fix).written:
            first.append((event_of(fix), replace(fix, draws=None)))
            doubtful |= _is_doubtful(fix) or _is_off_walls(fix)
            if looked := len(first) == MOST_POOLED:
                look()
    if first and not looked:
        look()


def _is_off_walls(fix: Estimate) -> bool:
    """Walls are the usual reason that direct paths do not fit, and a search would cost hundreds of such fixes."""
    return fix.method == "line-of-sight" and fix.status == "inconsistent"


def _is_doubtful(fix: Estimate) -> bool:
    """Whether the scene model passed it only by way of strays or much noise, as it can when a file is misread."""
    if fix.status == "inconsistent" or "noise_scale" not in fix.diagnostics:
        return False
    strays = sum(path.p_stray for path in fix.sensors if not path.buildings)
    return strays > _FEW_STRAYS * len(fix.sensors) or fix.diagnostics["noise_scale"] > MOST_NOISE


def _trying(settings: Settings, fix: Estimate) -> Settings:
    """With this fix's own area and map."""
    site = replace(settings.site, area=settings.site.area and fix.area, district=fix.district)
    return replace(settings, sampling=replace(settings.sampling, ess=_TRIAL_DRAWS), site=site, extra=None)


def _as_read(event: Event, fix: Estimate, settings: Settings) -> float:
    """By the scene model, whatever method gave the fix."""
    return _evidence(event, fix if fix.method == "posterior" else estimate(event, "posterior", settings))


def _better_scale(event: Event, fix: Estimate, settings: Settings) -> float | None:
    """Metres for nanoseconds is the one slip of units that is small enough to pass for a scene of other walls.

    It is tried on the values, so it also guards rows that came from other nodes.
    """
    rows, about = event.measurements, fix.diagnostics
    if "noise_scale" not in about or any(row.range is not None for row in rows):
        return None
    if fix.status == "inconsistent" and event.written:  # All its other readings are tried, and name the column.
        return None
    if (about["p_open"] > 0.99 and about["noise_scale"] < _AS_STATED) or time_differences(rows) < 2 or spare(rows) < 1:
        return None
    if about["log_evidence"] - log_chance(rows) > _USUAL_LOG_ODDS * sum(row.heard for row in rows):
        return None
    trying, rng = _trying(settings, fix), np.random.default_rng(settings.seed)
    for factor in (SPEED_OF_LIGHT / 1e9, 1e9 / SPEED_OF_LIGHT):
        scaled = tuple(row if row.arrival is None else replace(row, arrival=factor * row.arrival) for row in rows)
        trial = infer(replace(event, measurements=scaled), trying.site, trying.priors, rng, enough=1, effort=0.3)
        evidence = trial.log_evidence if trial and trial.log_evidence is not None else -math.inf
        if evidence + time_differences(rows) * math.log(factor) > about["log_evidence"] + FAR_BETTER:
            return factor
    return None


def _better_split(event: Event, fix: Estimate, settings: Settings) -> str | None:
    """A column whose name says that it tells emitters apart is believed, unless the rows agree much better as one."""
    assert event.written
    for advice, by_name, parts in event.written.splits(event.name):
        trying, parts = _trying(settings, fix), tuple(pooled(part, {}) for part in parts[: _MOST_GROUPS + 1])
        if len(parts) > _MOST_GROUPS or not all(spare(part.measurements) >= 0 for part in parts):
            if by_name:
                return advice
            continue
        whole = Layout.of(event, trying.site.area, trying.priors)
        same = replace(trying, priors=replace(trying.priors, scale_m=whole.size))
        apart = sum(estimate(part, "posterior", same).diagnostics.get("log_evidence", -math.inf) for part in parts)
        # Each further clock is one more unknown, whose prior is flat.
        clocks = sum(any(row.arrival is not None for row in part.measurements) for part in parts) - whole.clocks
        gain = (
            apart - clocks * math.log(2 * whole.size) + event.written.log_jacobian(event) - _as_read(event, fix, trying)
        )
        if gain > (-2 if by_name else 1) * _AS_GOOD:
            return advice
    return None


def suggestion(located: Sequence[tuple[Event, Estimate]], settings: Settings) -> str | None:
    """Readings are compared by the evidence for the numbers as written. One that falls behind is not tried again."""
    gains: dict[str, list[float]] = {}
    for count, (event, fix) in enumerate(located):
        trying = _trying(settings, fix)
        as_read = _as_read(event, fix, trying)
        for advice, reread, own in _other_readings(event, trying):
            if (not count or advice in gains) and sum(gains.setdefault(advice, [])) > -FAR_BETTER:
                trial = estimate(reread, "posterior", own) if _plausible(reread) else None
                gain = (
                    _evidence(reread, trial) - as_read if trial and "log_evidence" in trial.diagnostics else -math.inf
                )
                gain += _MENDS * bool(trial and trial.status == "ok" and fix.status != "ok")
                gains[advice].append(min(gain, 0.0) if trial and _UNEXPLAINED & {*trial.reasons} else gain)
    # One wild event must not speak for the file.
    enough = FAR_BETTER * min(len(located), 2)
    better = sorted(
        ((sum(own), advice) for advice, own in gains.items() if sum(own) > enough and np.median(own) > 0), reverse=True
    )
    # Some slips mirror each other exactly, such as swapped axes and a compass for a mathematical angle.
    best = [advice for gain, advice in better[:3] if gain > better[0][0] - _AS_GOOD * math.sqrt(len(located))]
    if any(advice == _BEYOND and gain > better[0][0] - FAR_BETTER for gain, advice in better):
        best = [_BEYOND]
    return "The rows fit far better if " + ". Or if ".join(best) + "." if best else None


def _other_readings(event: Event, settings: Settings) -> Iterator[tuple[str, Event, Settings]]:
    if settings.site.area or settings.site.prior:
        yield _BEYOND, event, replace(settings, site=Site(district=settings.site.district))
    for advice, reread, moves_sensors in event.written.other_readings(event.name) if event.written else ():
        if (
            len((reread := pooled(reread, {})).measurements) == len(event.measurements)
            and reread.dropped == event.dropped
        ):
            yield advice, reread, replace(settings, site=Site()) if moves_sensors else settings


def _evidence(event: Event, fix: Estimate) -> float:
    """As a density in the file's own numbers."""
    assert event.written is not None
    return fix.diagnostics.get("log_evidence", -math.inf) + event.written.log_jacobian(event)


def _plausible(event: Event) -> bool:
    """Spares the sampler units in which the arrivals are out of all scale with the sensors' spread."""
    arrivals = [row.arrival for row in event.measurements if row.arrival is not None]
    spread = float(np.ptp(event.places, axis=0).max())
    return len(set(arrivals)) < 2 or spread / 100 < float(np.median(np.abs(np.diff(arrivals)))) < spread * 30

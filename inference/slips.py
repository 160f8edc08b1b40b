"""Whether a file was misread. Another reading of its rows that fits far better is suggested, and never applied."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from nlosloc.inference.methods import estimate
from nlosloc.inference.repeats import pooled
from nlosloc.inference.settings import Settings
from nlosloc.inference.verdicts import CHECK_INPUT
from nlosloc.models.errors import warn
from nlosloc.models.fix import Estimate, Located
from nlosloc.models.observations import Event
from nlosloc.models.site import Site

FAR_BETTER = math.log(1000)
"""In log evidence."""
_AS_GOOD = math.log(20)
_FEW_STRAYS, _MUCH_NOISE = 0.1, 2.5
_TRIAL_DRAWS = 60


def with_suggestion(event: Event, fix: Estimate, settings: Settings) -> Estimate:
    """Two slips can pass for a poor fix, so their signs start the search too. A far better reading overrules it."""
    if event.written is None or fix.status == "invalid" or _is_off_walls(fix):
        return fix
    if fix.status == "inconsistent":
        advice, said = suggestion(event, fix, settings), (fix.message or "").replace(f" {CHECK_INPUT}", "")
        return replace(fix, message=f"{said} {advice}") if advice else fix
    # Differences of the wrong sign pass for long, stray paths.
    may_be_negated = event.written.differences and fix.status != "ok" and _is_doubtful(fix)
    if (may_be_negated or event.written.may_be_radians(event)) and (advice := suggestion(event, fix, settings)):
        return replace(fix, status="inconsistent", message=advice)
    return fix


def watched(fixes: Iterable[Located], event_of: Callable[[Located], Event]) -> Iterator[Located]:
    """The same fixes, and then a warning if the first doubtful one shows a slip.

    A slip is usually the whole file's, so one look is enough. It costs as much as ten fixes.
    """
    doubtful = None
    for fix in fixes:
        if doubtful is None and (_is_doubtful(fix) or _is_off_walls(fix)):
            doubtful = fix
        yield fix
    site = Site(doubtful.area, district=doubtful.district) if doubtful else Site()
    if doubtful and (advice := suggestion(event_of(doubtful), doubtful, Settings(site))):
        warn(f"event {doubtful.event}: {advice}")


def _is_off_walls(fix: Estimate) -> bool:
    """Walls are the usual reason that direct paths do not fit, and a search would cost hundreds of such fixes."""
    return fix.method == "line-of-sight" and fix.status == "inconsistent"


def _is_doubtful(fix: Estimate) -> bool:
    """Whether the scene model passed it only by way of strays or much noise, as it can when a file is misread."""
    if fix.status == "inconsistent" or "noise_scale" not in fix.diagnostics:
        return False
    strays = sum(path.p_stray for path in fix.sensors if not path.buildings)
    return strays > _FEW_STRAYS * len(fix.sensors) or fix.diagnostics["noise_scale"] > _MUCH_NOISE


def suggestion(event: Event, fix: Estimate, settings: Settings) -> str | None:
    """Readings are compared by the scene model's evidence for the numbers as written, whatever method gave the fix."""
    if event.written is None:
        return None
    settings = replace(settings, sampling=replace(settings.sampling, ess=_TRIAL_DRAWS))
    if "noise_scale" not in fix.diagnostics and fix.method != "posterior":
        fix = estimate(event, "posterior", settings)
    as_read = _evidence(event, fix)
    better = []
    for advice, reread, moves_sensors in event.written.other_readings(event.name):
        reread = pooled(reread, {})
        if len(reread.measurements) == len(event.measurements) and _plausible(reread):
            trial = estimate(reread, "posterior", settings.within(None).among(None) if moves_sensors else settings)
            evidence = _evidence(reread, trial)
            if trial.status != "inconsistent" and evidence > as_read + FAR_BETTER:
                better.append((evidence, advice))
    if not better:
        return None
    better.sort(reverse=True)
    # Some slips mirror each other exactly, such as swapped axes and a compass for a mathematical angle.
    best = [advice for evidence, advice in better[:3] if evidence > better[0][0] - _AS_GOOD]
    return "The rows fit far better if " + ". Or if ".join(best) + "."


def _evidence(event: Event, fix: Estimate) -> float:
    """As a density in the file's own numbers."""
    assert event.written is not None
    return fix.diagnostics.get("log_evidence", -math.inf) + event.written.log_jacobian(event)


def _plausible(event: Event) -> bool:
    """Spares the sampler units in which the arrivals are out of all scale with the sensors' spread."""
    arrivals = [row.arrival for row in event.measurements if row.arrival is not None]
    spread = float(np.ptp(event.places, axis=0).max())
    return len(set(arrivals)) < 2 or spread / 100 < float(np.median(np.abs(np.diff(arrivals)))) < spread * 30

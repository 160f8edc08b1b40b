"""Which sensor disagrees with the others, found by locating again without each measurement.

With Z the scene model's evidence, Z / Z(without m) is the density that all else gives to measurement m. A broken
instrument adds an offset, so it gives m the density E g(m − prediction), over draws made without m. The odds of a
fault are the second density over the first.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from nlosloc.comparisons.checks.predictive import held_out_angle, held_out_arrival
from nlosloc.inference.methods import estimate
from nlosloc.inference.residuals import ANGLES, ARRIVALS, RANGES, measured, residuals
from nlosloc.inference.settings import Settings
from nlosloc.models.errors import InputError
from nlosloc.models.fix import FAULTY_ROW, Estimate
from nlosloc.models.geometry import Floats, Point
from nlosloc.models.observations import MOST_SENSORS, Event, Observation, kinds_in
from nlosloc.models.readings import QUANTITIES

TYPICAL_TURN, TYPICAL_DELAY = math.radians(30), 0.25
"""The scales of g: a compass's, and a clock's as a share of the scene's size."""
LEAST_FAULT = 4.0
"""In standard deviations of the sensor's noise."""
LEAST_ODDS = 8.0
UNKNOWN_PATH_ODDS = 5.0
"""A path of several bounces looks like a fault and is commoner, so a row that allows one needs this many times more."""
FURTHER_ODDS, MOST_SUSPECTS = 10.0, 3
"""Each search is a new chance of a false alarm, so those after the first need this many times the odds."""
CLEARLY = 5.0
"""One explanation rules out another with this many times its odds."""
_REFIT_ESS = 150
_ANGLE, _TIME = ("aoa",), ("arrival", "range")
_EVERY_PART = tuple(each.name for each in QUANTITIES)

Progress = Callable[[Sequence[int]], Iterable[int]]


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One measurement against a fix made without it."""

    odds: float = 0.0
    """How many times better a fault explains it than a sound instrument does."""
    errors: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    """The measurement less what each draw expects, in degrees or metres."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One sensor against the others, or one of its paths if it has several."""

    sensor: str
    """From the event's `labels`."""
    least_odds: float
    """The odds from which it is named."""
    angle: HeldOut = field(default_factory=HeldOut)
    time: HeldOut = field(default_factory=HeldOut)
    row_odds: float = 0.0
    """The odds that both are wrong."""

    @property
    def odds(self) -> float:
        return self.angle.odds + self.time.odds + self.row_odds


@dataclass(frozen=True)
class Suspect:
    """A sensor that disagrees with the others."""

    sensor: str
    odds: float
    part: Literal["angle", "time", "angle or time", "both"]
    turned_deg: float | None
    """How far anticlockwise of the truth its angle reads, if the fault is there."""
    late_m: float | None
    """How late its time reads, if the fault is there."""
    rivals: tuple[str, ...]
    """Sensors whose fault would explain the disagreement nearly as well."""


@dataclass(frozen=True, eq=False)
class SensorCheck:
    """What `Fix.check_sensors` finds."""

    suspects: tuple[Suspect, ...]
    trials: tuple[Trial, ...] = field(repr=False)
    moves_m: dict[str, Point | None] = field(repr=False)
    """How far east and north the fix moves without each sensor. None if the rest give no fix."""
    with_all: Estimate = field(repr=False)
    without_suspects: Estimate | None = field(repr=False)
    event: Event = field(repr=False)


def check_sensors(event: Event, settings: Settings, progress: Progress = iter) -> SensorCheck:
    """By the method `posterior`. `settings.site.area` is in the event's metres."""
    with_all = _locate(event, settings)
    if with_all.draws is None:
        raise InputError(f"The sensors cannot be checked: {with_all.message}")
    if len(event.measurements) > MOST_SENSORS:
        raise InputError(
            f"The check locates the event again for each of its {len(event.measurements)} rows, and takes at most "
            f"{MOST_SENSORS}. With so many, p_stray in the fix's sensors shows the wild ones."
        )
    trials, suspects = find_suspects(event, settings, progress)
    others = {
        event.labels[i]: _locate(without(event, [event.labels[i]]), settings)
        for i in progress(range(len(event.labels)))
    }
    cleared = _locate(without(event, [suspect.sensor for suspect in suspects]), settings) if suspects else None
    moves = {name: _move(with_all, fix) for name, fix in others.items()}
    return SensorCheck(suspects, trials, moves, with_all, cleared, event)


def find_suspects(
    event: Event, settings: Settings, progress: Progress = iter
) -> tuple[tuple[Trial, ...], tuple[Suspect, ...]]:
    """Name the worst sensor, set it aside, and search again: one fault can make sound sensors look bad."""
    settings = replace(settings, sampling=replace(settings.sampling, ess=_REFIT_ESS))
    first = trials = _try_each(event, settings, progress)
    suspects: list[Suspect] = []
    while doubted := [trial for trial in trials if trial.odds >= trial.least_odds * (FURTHER_ODDS if suspects else 1)]:
        suspects.append(_accuse(event, max(doubted, key=lambda trial: trial.odds), doubted))
        if len(suspects) == MOST_SUSPECTS:
            break
        trials = _try_each(without(event, [suspect.sensor for suspect in suspects]), settings, progress)
    named = {suspect.sensor for suspect in suspects}
    return first, tuple(replace(s, rivals=tuple(name for name in s.rivals if name not in named)) for s in suspects)


def misfits(check: SensorCheck) -> dict[int, Floats]:
    """For each suspect's row, its `QUANTITIES` less what the others' fix predicts. NaN where that predicts nothing.

    A fix that has seen the row bends a path to fit it, and so leaves it no residual.
    """
    event, rest, found = check.event, check.without_suspects and check.without_suspects.draws, {}
    assert check.with_all.draws is not None
    has_every_clock = rest and rest.posterior.keys() >= check.with_all.draws.posterior.keys()
    errors = residuals(event, rest)[:, 0] if rest and has_every_clock else np.nan * measured(event)[:, None]
    for suspect in check.suspects:
        index = event.labels.index(suspect.sensor)
        known = [own[np.isfinite(own)] for own in errors[..., index]]
        found[index] = np.array([np.median(own) if 2 * len(own) > errors.shape[1] else np.nan for own in known])
        # Among walls the others do not say which path it had, but the sound half of its row does.
        if suspect.turned_deg is not None:
            found[index][ANGLES] = math.radians(suspect.turned_deg)
        if suspect.late_m is not None:
            found[index][ARRIVALS if event.measurements[index].range is None else RANGES] = suspect.late_m
    return found


def without(event: Event, sensors: Sequence[str], parts: Sequence[str] = _EVERY_PART) -> Event:
    """`sensors` are `labels`. The rows stay, emptied, so that the default area and the priors' scale do not change."""
    empty, pairs = dict.fromkeys(parts), zip(event.labels, event.measurements, strict=True)
    rows = [row.having(empty) if label in sensors else row for label, row in pairs]
    return replace(event, measurements=tuple(rows))


def _locate(event: Event, settings: Settings) -> Estimate:
    return estimate(event, "posterior", settings)


def _move(start: Estimate, end: Estimate) -> Point | None:
    if start.x_m is None or start.y_m is None or end.x_m is None or end.y_m is None:
        return None
    return end.x_m - start.x_m, end.y_m - start.y_m


def _try_each(event: Event, settings: Settings, progress: Progress) -> tuple[Trial, ...]:
    whole, rows, labels = _locate(event, settings), event.measurements, event.labels
    if whole.draws is None or whole.draws.noise is None:
        return tuple(Trial(label, _least_odds(event, row)) for label, row in zip(labels, rows, strict=True))
    typical_delay = TYPICAL_DELAY * whole.draws.noise.scene_size
    set_aside = (whole.draws.paths["kind"][0] == FAULTY_ROW).mean(axis=0)
    # The clock's prior is flat, so evidence with no time difference left is on another scale.
    on_clock = Counter(row.clock for row in rows if row.arrival is not None)

    def hold_out(index: int, part: tuple[str, ...]) -> HeldOut:
        row = rows[index]
        has_part = (
            row.aoa is not None if part == _ANGLE else row.timed and (row.arrival is None or on_clock[row.clock] > 2)
        )
        # Such a reading cannot stand alone, so it would leave the evidence too.
        if not has_part or (not row.whole and any(kind.vertical for kind in kinds_in([row]))):
            return HeldOut()
        rest = _locate(without(event, [labels[index]], part), settings)
        if rest.draws is None:
            return HeldOut()
        if part == _ANGLE:
            errors = held_out_angle(row, index, rest.draws)
            density, errors = _fault_density(errors, TYPICAL_TURN, row.aoa_deviation), np.degrees(errors)
        else:
            errors = held_out_arrival(row, index, rest.draws)
            density = _fault_density(errors, typical_delay, _time_sigma(event, row))
        surprise = rest.diagnostics["log_evidence"] - whole.diagnostics["log_evidence"]
        return HeldOut(math.exp(min(surprise, 100.0)) * density, errors[np.isfinite(errors)])

    def row_odds(index: int) -> float:
        """Posterior over prior. A share of a few draws would be mostly sampling noise."""
        row = rows[index]
        return float(set_aside[index] / settings.priors.fault) if row.whole and set_aside[index] > 0.5 else 0.0

    return tuple(
        Trial(labels[i], _least_odds(event, rows[i]), hold_out(i, _ANGLE), hold_out(i, _TIME), row_odds(i))
        for i in progress(range(len(rows)))
    )


def _least_odds(event: Event, row: Observation) -> float:
    """More sensors are more chances of a false alarm."""
    return max(LEAST_ODDS, len(event.measurements)) * (1 if row.path else UNKNOWN_PATH_ODDS)


def _fault_density(errors: Floats, typical: float, sigma: float) -> float:
    """Averaged over the draws. A fault's size is Cauchy, less the part that is too small to tell from noise."""
    least = LEAST_FAULT * sigma
    width, large = max(typical, least), errors[np.abs(errors) > least]
    return float((width / (width**2 + large**2)).sum() / (2 * math.atan2(width, least) * len(errors)))


def _time_sigma(event: Event, row: Observation) -> float:
    """The reference of time differences has none of its own."""
    return (
        row.range_sigma
        or row.arrival_sigma
        or min((other.arrival_sigma for other in event.measurements if other.arrival_sigma), default=0.0)
    )


def _accuse(event: Event, worst: Trial, doubted: Sequence[Trial]) -> Suspect:
    row = event.measurements[event.labels.index(worst.sensor)]
    angle, time = (CLEARLY * part.odds >= worst.odds for part in (worst.angle, worst.time))
    return Suspect(
        worst.sensor,
        worst.odds,
        ("angle or time" if time else "angle") if angle else ("time" if time else "both"),
        _likeliest(worst.angle.errors, math.degrees(row.aoa_deviation)) if angle else None,
        _likeliest(worst.time.errors, _time_sigma(event, row)) if time else None,
        tuple(trial.sensor for trial in doubted if trial is not worst and CLEARLY * trial.odds >= worst.odds),
    )


def _likeliest(errors: Floats, sigma: float) -> float:
    """The middle of the densest cluster. Each possible wall makes one, and a small fault is the likelier."""
    near = np.abs(errors[:, None] - errors) <= 3 * sigma
    weights = (np.abs(errors) > LEAST_FAULT * sigma) / np.hypot(errors, 10 * sigma) ** 2
    return float(np.median(errors[near[np.argmax(near @ weights)]]))

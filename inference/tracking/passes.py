"""The filter over a run of likelihoods: forwards, both ways, and to learn how the emitter moves."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nlosloc.inference.tracking.hypotheses import MOST, Hypotheses, combined, predict, update
from nlosloc.inference.tracking.likelihoods import PositionLikelihood
from nlosloc.inference.tracking.misfits import lasting_share
from nlosloc.inference.tracking.motion import EVENTS_TO_A_TURN, Motion
from nlosloc.models.geometry import length
from nlosloc.models.site.unknowns import Carry

UNSEEN = 1.5
"""`Motion.unseen` if every event is in doubt."""
STRETCH, STRETCHES = 40, 3
"""The motion is learnt from so many runs of so many events."""
_FACTORS = Motion(speed=2.0, straight_for=3.0, fresh=2.0)
_FRESH, _MOST_STEPS, _WORTH_A_STEP, _FEW = (0.5, 2.0), 8, 1.0, 8
_RELEARNT_AFTER = 128


def forecast(
    now: Hypotheses, last: PositionLikelihood, likelihood: PositionLikelihood, motion: Motion, carry: Carry
) -> Hypotheses:
    if not len(now.regimes):
        return now
    ahead = predict(now, motion, abs(likelihood.time - last.time), float(f"{likelihood.size:.1g}"))
    if last.frame == likelihood.frame:
        return ahead
    return ahead.carried(lambda points: carry(points, last.frame, likelihood.frame))


def filtered(
    run: Sequence[PositionLikelihood], motion: Motion, carry: Carry, most: int = MOST
) -> Iterator[tuple[Hypotheses, Hypotheses, float]]:
    """For each likelihood: the hypotheses before it and after it, and its log density."""
    now = Hypotheses.none()
    for index, likelihood in enumerate(run):
        ahead = forecast(now, run[index - 1], likelihood, motion, carry)
        now, fit = update(ahead, likelihood, motion, most)
        yield ahead, now, fit


def smoothed(run: Sequence[PositionLikelihood], motion: Motion, carry: Carry) -> Iterator[Hypotheses]:
    backwards = [now for _, now, _ in filtered(run[:0:-1], motion, carry)]
    for index, (_, now, _) in enumerate(filtered(run, motion, carry)):
        future = (
            forecast(backwards.pop(), run[index + 1], run[index], motion, carry) if backwards else Hypotheses.none()
        )
        yield combined(now, future.reversed(), run[index], motion)


def learnt(run: Sequence[PositionLikelihood], speed: float | None, carry: Carry) -> Motion:
    """The likeliest motion, by steps along each of its values in turn. A `speed` that is given stands."""
    starts = np.unique(np.linspace(0, max(len(run) - STRETCH, 0), min(len(run) // STRETCH, STRETCHES) or 1).astype(int))
    stretches = [run[start : start + STRETCH] for start in starts] if len(starts) > 1 else [run[: 2 * STRETCH]]
    gaps = np.diff([likelihood.time for likelihood in run])
    usual_gap = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0
    lasting = lasting_share([likelihood.misfits for likelihood in run])
    doubts = [likelihood.hidden * min(likelihood.doubt + lasting, 1.0) for likelihood in run if len(likelihood.weights)]
    unseen = UNSEEN * float(np.mean(doubts or [0.0]))
    best = Motion(speed or _guessed_speed(stretches, usual_gap, carry), EVENTS_TO_A_TURN * usual_gap, 1.0, unseen)
    shadowing = min(lasting_share([likelihood.shadowing for likelihood in run]), 1.0)
    best = best._replace(echoes=float(np.mean([likelihood.echoes for likelihood in run])), shadowing=shadowing)

    @functools.cache
    def fit(motion: Motion) -> float:
        return sum(each for stretch in stretches for _, _, each in filtered(stretch, motion, carry, _FEW))

    for name in Motion._fields[bool(speed) : 3] if len(run) > 2 else ():
        for factor in (getattr(_FACTORS, name), 1 / getattr(_FACTORS, name)):
            for _ in range(_MOST_STEPS):
                tried = best._replace(**{name: getattr(best, name) * factor})
                if not _FRESH[0] <= tried.fresh <= _FRESH[1] or fit(tried) < fit(best) + _WORTH_A_STEP:
                    break
                best = tried
    return best


class OnlineFilter(NamedTuple):
    """The filter on a stream. It keeps the last likelihoods, to learn the motion again now and then."""

    now: Hypotheses = Hypotheses.none()
    motion: Motion = Motion(1.0, 1.0, 1.0)
    recent: tuple[PositionLikelihood, ...] = ()
    events: int = 0

    def after(self, likelihood: PositionLikelihood, speed: float | None, carry: Carry) -> "OnlineFilter":
        recent, events = (*self.recent[1 - 2 * STRETCH :], likelihood), self.events + 1
        if events % _RELEARNT_AFTER and (events > _RELEARNT_AFTER or events & (events - 1)):
            ahead = forecast(self.now, self.recent[-1], likelihood, self.motion, carry)
            return OnlineFilter(update(ahead, likelihood, self.motion)[0], self.motion, recent, events)
        motion = learnt(recent, speed, carry)
        return OnlineFilter([*filtered(recent, motion, carry)][-1][1], motion, recent, events)


def _guessed_speed(stretches: Sequence[Sequence[PositionLikelihood]], usual_gap: float, carry: Carry) -> float:
    """Noise swells the speed over one step, and turns lessen it over many."""
    speeds: dict[int, list[float]] = {lag: [] for lag in (2, 4, 8)}
    for stretch in stretches:
        fixed = [likelihood for likelihood in stretch if len(likelihood.weights) and not likelihood.on_a_curve]
        points = np.array([carry(s.means[[s.weights.argmax()]], s.frame, fixed[0].frame)[0] for s in fixed])
        times = np.array([likelihood.time for likelihood in fixed])
        for lag, found in speeds.items() if len(fixed) > 1 else ():
            lag = min(lag, len(fixed) - 1)
            found += (length(points[lag:] - points[:-lag]) / (times[lag:] - times[:-lag]).clip(min=usual_gap)).tolist()
    crossing = stretches[0][0].size / (100 * usual_gap)
    medians = [max(np.median(found), crossing / 100) for found in speeds.values() if found]
    return float(math.exp(np.mean(np.log(medians or [crossing]))))

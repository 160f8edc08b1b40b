"""Where one emitter's next event should seem to be. Its speed and its events' scatter are unknown, so each is a ladder.

An error that lasts moves all of an emitter's fixes alike, and so has no part here.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from nlosloc.inference.emitters.detections import Detection
from nlosloc.inference.tracking.hypotheses import Hypotheses, kalman_update, log_gaussian, reduced
from nlosloc.inference.tracking.motion import EVENTS_TO_A_TURN, on_both_axes, wandering
from nlosloc.models.geometry import Floats

_STILL, _SPEEDS = 1e-4, 3.0 ** np.arange(-3, 7)
"""In metres a second."""
_SCATTER_AT_REST, _SCATTER_IN_MOTION = (1.0, 2.0, 4.0), (1.0, 2.0)
"""In an event's own deviations. Each has a weight of its inverse square."""
_CHANGE = 0.15
"""The share of the turns at which the emitter takes another regime."""
_MOST, _CANDIDATES = 16, 64


class Regimes(NamedTuple):
    speeds: Floats
    scatters: Floats
    log_shares: Floats

    @classmethod
    def of(cls, moving: bool) -> "Regimes":
        """An emitter is as likely to be at rest as to have any one speed."""
        speeds = _SPEEDS.tolist() if moving else []
        table = np.array(
            [(_STILL, each) for each in _SCATTER_AT_REST] + [(own, k) for own in speeds for k in _SCATTER_IN_MOTION]
        )
        return cls(table[:, 0], table[:, 1], np.log(table[:, 1] ** -2 / (table[:, 1] ** -2).sum()))


def born(detection: Detection, regimes: Regimes) -> Hypotheses:
    """The states are a position and a velocity."""
    which, own = np.divmod(np.arange(len(detection.posterior) * len(regimes.speeds)), len(regimes.speeds))
    covariances = np.zeros((len(own), 4, 4))
    covariances[:, :2, :2] = detection.likelihood.covariances[which] * regimes.scatters[own, None, None] ** 2
    covariances[:, 2, 2] = covariances[:, 3, 3] = regimes.speeds[own] ** 2 / 2
    log_weights = np.log(detection.posterior[which] + 1e-300) + regimes.log_shares[own]
    return Hypotheses(log_weights, detection.likelihood.means[which] @ np.eye(2, 4), covariances, own)


@functools.lru_cache(maxsize=64)
def _steps(seconds: float, gap: float) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The probability of a turn. Then the matrix, and the noise at unit speed, without one and with one."""
    straight_for = EVENTS_TO_A_TURN * gap
    (half, half_noise), forget = wandering(seconds / 2, straight_for), np.diag([1.0, 0.0])
    turned = half @ forget @ half, half @ (forget @ half_noise @ forget + np.diag([0, 0.5])) @ half.T + half_noise
    both = on_both_axes(np.array([*wandering(seconds, straight_for), *turned]))
    return -math.expm1(-seconds / straight_for), both[0], both[1], both[2], both[3]


def predicted(now: Hypotheses, seconds: float, gap: float, regimes: Regimes) -> Hypotheses:
    """`gap` is the usual time between the emitter's events."""
    if not seconds:
        return now
    turn, matrix, noise, turned, turn_noise = _steps(seconds, float(f"{gap:.1g}"))
    count, others, best = len(now.regimes), np.arange(len(regimes.speeds)), int(now.log_weights.argmax())
    source = np.concatenate([np.arange(count), np.arange(count), np.full(len(others), best)])
    own, turns = np.concatenate([now.regimes, now.regimes, others]), (np.arange(len(source)) >= count)[:, None, None]
    matrices = np.where(turns, turned, matrix)
    noises = np.where(turns, turn_noise, noise) * regimes.speeds[own, None, None] ** 2
    chances = np.log(np.array([1 - turn, turn * (1 - _CHANGE), turn * _CHANGE]) + 1e-300)
    # A speed k times the last is k times less likely. Those that no event could show are all alike.
    paces = np.log(regimes.speeds**2 + now.covariances[best, :2, :2].trace() / gap**2) / 2
    changes = regimes.log_shares - np.abs(paces - paces[now.regimes[best]])
    changes += chances[2] - np.logaddexp.reduce(changes)
    return Hypotheses(
        np.concatenate([now.log_weights + chances[0], now.log_weights + chances[1], changes]),
        (matrices @ now.means[source, :, None])[..., 0],
        matrices @ now.covariances[source] @ matrices.mT + noises,
        own,
    )


def log_fits(ahead: Hypotheses, detection: Detection, regimes: Regimes) -> Floats:
    """(hypotheses, the event's Gaussians): each pair's part in the event's likelihood ratio."""
    likelihood = detection.likelihood
    widths = regimes.scatters[ahead.regimes, None, None, None] ** 2 * likelihood.covariances
    fits = log_gaussian(likelihood.means - ahead.means[:, None, :2], ahead.covariances[:, None, :2, :2] + widths)
    return np.asarray(fits + ahead.log_weights[:, None] + np.log(likelihood.weights + 1e-300))


def updated(ahead: Hypotheses, fits: Floats, detection: Detection, regimes: Regimes, ghost: float) -> Hypotheses:
    """`ghost` is the likelihood ratio of this event, or the track so far, being at a ghost of the other."""
    likelihood = detection.likelihood
    old, new = np.unravel_index(np.argsort(-fits, axis=None)[:_CANDIDATES], fits.shape)
    noises = regimes.scatters[ahead.regimes[old], None, None] ** 2 * likelihood.covariances[new]
    parts = [kalman_update(ahead.take(old), fits[old, new], likelihood.means[new], np.eye(2, 4), noises)]
    if ghost:
        stayed, moved = ahead.likeliest(_MOST), born(detection, regimes)
        moved = moved.take(np.flatnonzero(moved.regimes == stayed.regimes[0]))
        parts += [each.weighted(math.log(ghost) - math.log(2) - each.log_total) for each in (stayed, moved)]
    after = Hypotheses.joined(parts)
    return reduced(after.weighted(-after.log_total), _MOST)

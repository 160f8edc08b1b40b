"""A Gaussian-sum filter: several places stay alive until the events choose. Each step is a pure function."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nlosloc.inference.tracking.likelihoods import PositionLikelihood
from nlosloc.inference.tracking.motion import JUMP, REGIME_SHARES, REGIMES, Motion, transitions
from nlosloc.models.compiled import compiled
from nlosloc.models.geometry import Floats, Ints

MOST = 28
"""Hypotheses that are kept."""
LEAST_LASTING = 0.1
"""Whatever the events' scatter says, an error this large lasts, as a share of a posterior's variance."""
GHOST_TEMPER = 0.5
"""A ghost is favoured again and again for one reason. So the odds between an event's places count at this power."""
_CANDIDATES, _DIVERSITY, _OTHER_REGIME, _ALIKE = 4, 0.3, 8.0, 0.3
_BACKWARDS = np.array([1.0, 1.0, -1.0, -1.0, 1.0, 1.0])


class Hypotheses(NamedTuple):
    log_weights: Floats
    means: Floats
    """(hypotheses, 6): the position, the velocity, and the lasting error in its own deviations."""
    covariances: Floats
    regimes: Ints

    @classmethod
    def none(cls) -> "Hypotheses":
        return cls(np.empty(0), np.empty((0, 6)), np.empty((0, 6, 6)), np.empty(0, np.int64))

    @classmethod
    def joined(cls, parts: Sequence["Hypotheses"]) -> "Hypotheses":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Ints) -> "Hypotheses":
        return Hypotheses._make(field[chosen] for field in self)

    def likeliest(self, count: int) -> "Hypotheses":
        return self.take(np.argsort(-self.log_weights)[:count])

    def weighted(self, log_factor: float | Floats) -> "Hypotheses":
        return self._replace(log_weights=self.log_weights + log_factor)

    @property
    def log_total(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights))

    def reversed(self) -> "Hypotheses":
        return self._replace(means=self.means * _BACKWARDS, covariances=self.covariances * np.outer(*[_BACKWARDS] * 2))

    def carried(self, convert: Callable[[Floats], Floats]) -> "Hypotheses":
        """Into other metres."""
        points = self.means[:, None, :2] + np.array([(0, 0), (1, 0), (0, 1)])
        points = convert(points.reshape(-1, 2)).reshape(points.shape)
        turns = np.tile(np.eye(6), (len(points), 1, 1))
        turns[:, :2, :2] = turns[:, 2:4, 2:4] = (points[:, 1:] - points[:, :1]).mT
        means = np.hstack([points[:, 0], (turns @ self.means[..., None])[:, 2:, 0]])
        return self._replace(means=means, covariances=turns @ self.covariances @ turns.mT)


def predict(now: Hypotheses, motion: Motion, seconds: float, size: float) -> Hypotheses:
    chances, matrices, noises = transitions(motion, seconds, size)
    matrices, regimes = matrices[now.regimes], np.tile(np.arange(-1, len(REGIMES)), (len(now.regimes), 1))
    regimes[:, 0] = now.regimes
    return Hypotheses(
        (now.log_weights[:, None] + np.log(chances + 1e-300)).ravel(),
        (matrices @ now.means[:, None, :, None]).reshape(-1, 6),
        (matrices @ now.covariances[:, None] @ matrices.mT + noises[now.regimes]).reshape(-1, 6, 6),
        regimes.ravel(),
    )


def update(
    ahead: Hypotheses, likelihood: PositionLikelihood, motion: Motion, most: int = MOST
) -> tuple[Hypotheses, float]:
    """The hypotheses after the event, and the log of its density given those before."""
    if not len(likelihood.weights):
        return reduced(ahead, most), 0.0
    log_weights, readings, lasting, noises = _as_readings(likelihood, motion)
    born = _born(log_weights + likelihood.prior.log_prob(readings), readings, lasting, noises, motion)
    parts = [born.weighted(math.log(JUMP) if len(ahead.regimes) else 0.0)]
    if len(ahead.regimes):
        reads = np.concatenate([np.tile(np.eye(2, 4), (len(lasting), 1, 1)), lasting], axis=2)
        misses = readings - (reads @ ahead.means[:, None, :, None])[..., 0]
        fits = log_gaussian(misses, reads @ ahead.covariances[:, None] @ reads.mT + noises)
        fits += ahead.log_weights[:, None] + log_weights
        old, new = np.unravel_index(np.argsort(-fits, axis=None)[: _CANDIDATES * most], fits.shape)
        parts.append(kalman_update(ahead.take(old), fits[old, new], readings[new], reads[new], noises[new]))
        parts.append(ahead.likeliest(2 * most).weighted(math.log(likelihood.p_outlier)))
    after = Hypotheses.joined(parts)
    return reduced(after.weighted(-after.log_total), most), after.log_total


def kalman_update(each: Hypotheses, log_weights: Floats, readings: Floats, reads: Floats, noises: Floats) -> Hypotheses:
    """Each with a reading of its own, of `reads` times its state. Joseph's form stays positive after a long gap."""
    gains = each.covariances @ reads.mT
    gains = gains @ np.linalg.inv(reads @ gains + noises)
    means = each.means + (gains @ (readings[..., None] - reads @ each.means[..., None]))[..., 0]
    kept = np.eye(means.shape[1]) - gains @ reads
    return Hypotheses(log_weights, means, kept @ each.covariances @ kept.mT + gains @ noises @ gains.mT, each.regimes)


def log_gaussian(misses: Floats, widths: Floats) -> Floats:
    a, b, d, x, y = widths[..., 0, 0], widths[..., 0, 1], widths[..., 1, 1], misses[..., 0], misses[..., 1]
    determinants = np.maximum(a * d - b * b, 1e-15 * a * d)
    return np.asarray(
        -0.5 * ((d * x * x - 2 * b * x * y + a * y * y) / determinants + np.log(math.tau**2 * determinants))
    )


def _as_readings(likelihood: PositionLikelihood, motion: Motion) -> tuple[Floats, Floats, Floats, Floats]:
    """Each Gaussian as a reading of the position plus `lasting` times the lasting error, with fresh noise."""
    share = max(1 - motion.fresh, 0.0) + LEAST_LASTING
    roots = np.sqrt(np.linalg.det(likelihood.spreads))[:, None, None]
    lasting = (likelihood.spreads + roots * np.eye(2)) * np.sqrt(
        share / (np.trace(likelihood.spreads, 0, 1, 2)[:, None, None] + 2 * roots)
    )
    if likelihood.on_a_curve:  # A tile's length is no error.
        return np.log(likelihood.weights), likelihood.means, 0.0 * lasting, likelihood.covariances
    same_place = np.all(likelihood.places[:, None] == likelihood.places, axis=2)
    weights = likelihood.weights * (same_place @ likelihood.weights / likelihood.weights.sum()) ** (GHOST_TEMPER - 1)
    readings = likelihood.places + math.sqrt(motion.fresh) * (likelihood.means - likelihood.places)
    return np.log(weights), readings, lasting, motion.fresh * likelihood.covariances


def _born(log_weights: Floats, readings: Floats, lasting: Floats, noises: Floats, motion: Motion) -> Hypotheses:
    """From this event alone."""
    which, regimes = np.divmod(np.arange(len(readings) * len(REGIMES)), len(REGIMES))
    covariances, lasting = np.zeros((len(which), 6, 6)), lasting[which]
    covariances[:, range(2, 6), range(2, 6)] = motion.deviations(regimes) ** 2
    covariances[:, :2, :2] = noises[which] + lasting @ lasting
    covariances[:, :2, 4:] = covariances[:, 4:, :2] = -lasting
    log_weights = log_weights[which] + np.log(REGIME_SHARES[regimes])
    return Hypotheses(log_weights, readings[which] @ np.eye(2, 6), covariances, regimes)


def reduced(many: Hypotheses, most: int) -> Hypotheses:
    """Each joins the nearest of some leaders. A leader is heavy or far from the others, so a faint place lives on."""
    if len(many.regimes) <= most:
        return many
    weights = np.exp(many.log_weights - many.log_weights.max()) + 1e-200
    moving, owners = many.covariances[:, :4, :4], np.zeros(len(weights), np.int64)
    shapes = np.asarray(np.linalg.inv(moving), np.float64), np.linalg.slogdet(moving)[1]
    leaders = _leaders(many.means, *shapes, many.regimes, weights**_DIVERSITY, int(weights.argmax()), most, owners)
    shares = (owners == np.arange(len(leaders))[:, None]) * weights
    totals = shares.sum(axis=1)
    shares /= totals[:, None]
    centres = shares @ many.means
    offsets = many.means - centres[owners]
    covariances = np.tensordot(shares, many.covariances + offsets[..., None] * offsets[:, None], 1)
    return Hypotheses(np.log(totals) + many.log_weights.max(), centres, covariances, many.regimes[leaders])


@compiled
def _leaders(
    means: Floats,
    precisions: Floats,
    sizes: Floats,
    regimes: Ints,
    priorities: Floats,
    first: int,
    most: int,
    owners: Ints,
) -> Ints:
    """Their indices. Each hypothesis's nearest leader is written to `owners`. `sizes` are log determinants."""
    leaders, gaps, leader = np.empty(most, np.int64), np.full(len(regimes), np.inf), first
    for count in range(most):
        leaders[count], farthest, best = leader, 0, 0.0
        for n in range(len(regimes)):
            apart = abs(sizes[n] - sizes[leader]) + _OTHER_REGIME * (regimes[n] != regimes[leader])
            for i in range(4):
                for j in range(4):
                    apart += (
                        (means[n, i] - means[leader, i]) * precisions[leader, i, j] * (means[n, j] - means[leader, j])
                    )
            if apart < gaps[n]:
                owners[n], gaps[n] = count, apart
            if priorities[n] * gaps[n] > best:
                farthest, best = n, priorities[n] * gaps[n]
        if best < _ALIKE:
            return leaders[: count + 1]
        leader = farthest
    return leaders


def combined(past: Hypotheses, future: Hypotheses, likelihood: PositionLikelihood, motion: Motion) -> Hypotheses:
    """The two-filter smoother: what the events so far say, times what the later ones foresee, over the prior."""
    if not len(past.regimes) or not len(future.regimes):
        return future if len(future.regimes) else past
    future, origin = reduced(future, MOST), np.pad(past.means[past.log_weights.argmax(), :2], (0, 4))
    deviations = motion.deviations(future.regimes)
    # Merging can leave a hypothesis wider than the prior, which could not then be divided out.
    values, axes = np.linalg.eigh(future.covariances[:, 2:, 2:] / (deviations[..., None] * deviations[:, None]))
    narrowing = np.tile(np.eye(6), (len(values), 1, 1))
    narrowing[:, 2:, 2:] = (
        axes / np.sqrt(values.clip(min=1))[:, None] @ axes.mT * deviations[..., None] / deviations[:, None]
    )
    future = future._replace(covariances=narrowing @ future.covariances @ narrowing.mT)

    one, other = np.nonzero(past.regimes[:, None] == future.regimes)
    first, second = _informed(past, origin), _informed(future, origin)
    precisions, pulls, heights = (a[one] + b[other] for a, b in zip(first, second, strict=True))
    precisions[:, range(2, 6), range(2, 6)] -= deviations[other] ** -2
    covariances = np.asarray(np.linalg.inv(precisions), np.float64)
    means = (covariances @ pulls[..., None])[..., 0]
    heights += 0.5 * ((means * pulls).sum(axis=1) - np.linalg.slogdet(precisions)[1]) - math.log(math.tau)
    heights += np.log(deviations).sum(axis=1)[other] - np.log(REGIME_SHARES[past.regimes[one]])
    jumped = past.weighted(math.log(JUMP) + likelihood.prior.log_prob(past.means[:, :2]))
    return Hypotheses.joined([Hypotheses(heights, means + origin, covariances, past.regimes[one]), jumped])


def _informed(each: Hypotheses, origin: Floats) -> tuple[Floats, Floats, Floats]:
    precisions, means = np.asarray(np.linalg.inv(each.covariances), np.float64), each.means - origin
    pulls = (precisions @ means[..., None])[..., 0]
    return precisions, pulls, each.log_weights + 0.5 * (np.linalg.slogdet(precisions)[1] - (pulls * means).sum(axis=1))

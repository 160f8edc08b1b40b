"""Where the density's estimate is noisy, a few lucky keys take nearly all the weight.

If the position hardly depends on which, a few keys are drawn by their weights, and the states are weighed again under
each key alone, where the noise is common to all and cancels. That is one Gibbs step in the state and the key together.
"""

import numpy as np
from numpy.random import Generator

from nlosloc.inference.density import resample
from nlosloc.inference.engine.proposal import Pool
from nlosloc.inference.engine.target import Target
from nlosloc.models.geometry import Floats

DRAWS_PER_KEY, LEAST_SHARE_OF_ENOUGH = 36, 0.15
KEYS_PER_DRAW = 0.04
"""Of the effective draws that are asked for, in the first try."""
_NEARLY_AS_HEAVY, _SAME_PLACE = 1e-4, 100.0
"""A draw with this share of the greatest weight must lie within this many squared deviations of the answer."""


def under_few_keys(
    target: Target, pool: Pool, weights: Floats, enough: float, tries: int, rng: Generator
) -> tuple[Pool, Floats, float] | None:
    """New draws, their weights and their effective size. None if the keys disagree, or other places are left out."""
    keys = max(round(KEYS_PER_DRAW * enough), 8) * tries  # The more the keys disagree, the more it takes.
    # Capped, so that one lucky key does not stand for all.
    capped = np.minimum(weights, np.sort(weights)[-min(keys, len(weights))] * keys**0.5)
    heavy, each = resample(capped, keys, rng.random()), DRAWS_PER_KEY
    alike = (np.flatnonzero(pool.conditions[: len(weights)] == pool.conditions[k]) for k in heavy)
    chosen = np.concatenate([rng.choice(own, each, replace=len(own) < each) for own in alike])
    again = pool.take(chosen)._replace(keys=np.repeat(pool.keys[heavy], each))
    target.weigh(again)
    logs = (again.log_targets - np.log(again.proposals)).reshape(keys, each)
    if not np.isfinite(logs.max(axis=1)).all():
        return None
    within = np.exp(logs - logs.max(axis=1, keepdims=True))
    within /= within.sum(axis=1, keepdims=True)
    found, places = within.ravel() / keys, again.states[:, :2]
    centre, precision = found @ places, np.linalg.pinv(np.cov(places.T, aweights=found, ddof=0))

    def distances(points: Floats) -> Floats:
        return np.asarray(((points - centre) @ precision * (points - centre)).sum(axis=1))

    # The keys' own centres scatter by their draws' noise, and by what their choices change.
    between = distances(np.einsum("kn,knd->kd", within, places.reshape(keys, each, 2))).mean() / 2
    distinct = keys**2 / float(np.square(np.unique(heavy, return_counts=True)[1]).sum())
    size = 1 / (found @ found + max(between - keys * found @ found, 0.0) / distinct)
    rivals = distances(pool.states[np.flatnonzero(weights > _NEARLY_AS_HEAVY * weights.max()), :2]) > _SAME_PLACE
    return None if rivals.any() or size < LEAST_SHARE_OF_ENOUGH * enough else (again, found, float(size))

"""The tail of the weights, where a few lucky draws can take most of the mass."""

import math

import numpy as np

from nlosloc.inference.engine.sampler import Sample
from nlosloc.models.geometry import Floats

FEW_DRAWS = 100
_MOST_SHIFT = 11.3
"""The 99th percentile of χ² with three degrees of freedom."""


def pareto_k(weights: Floats, drawn: int) -> float:
    """The shape of the weights' tail, as in Pareto smoothed importance sampling (Vehtari and others, 2024).

    It is Zhang and Stephens's estimate, as ArviZ's `psislw` gives it. ArviZ itself takes seconds to import.
    """
    count = math.ceil(min(drawn / 5, 3 * math.sqrt(drawn)))
    ordered = np.sort(np.append(weights, 0.0))[-count - 1 :]
    excess = ordered[ordered > ordered[0]] - ordered[0]
    if (count := len(excess)) < 5:
        return math.inf
    grid = 30 + math.isqrt(count)
    rates = 1 / excess[-1] + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * excess[int(count / 4 + 0.5) - 1])
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    logs = count * (np.log(-rates / shapes) - shapes - 1)
    chances = np.exp(logs - logs.max())
    shape = float(np.log1p(-(rates @ chances / chances.sum()) * excess).mean())
    return (count * shape + 5) / (count + 10)


def truncated(sample: Sample) -> Sample:
    """Cap the weights at √n times their mean (Ionides), unless the heavy draws lie somewhere that the rest do not."""
    if sample.effective_size >= FEW_DRAWS or len(sample.weights) < FEW_DRAWS:
        return sample
    weights = np.minimum(sample.weights, 1 / math.sqrt(sample.drawn))
    weights /= weights.sum()
    shift = (sample.weights - weights) @ sample.pool.states
    precision = np.linalg.pinv(np.cov(sample.pool.states.T, aweights=weights, ddof=0))
    if sample.effective_size * shift @ precision @ shift > _MOST_SHIFT:
        return sample
    shared = max(1 / sample.effective_size - sample.weights @ sample.weights, 0.0)  # Noise that no cap removes.
    return sample._replace(weights=weights, effective_size=float(1 / (weights @ weights + shared)))

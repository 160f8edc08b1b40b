"""With many sensors the likelihood's estimate is noisy, and a few lucky draws take most of the weight."""

import math

import numpy as np

from nlosloc.inference.scene.sampling.sampler import Sample

FEW_DRAWS = 100
_MOST_SHIFT = 11.3
"""The 99th percentile of χ² with three degrees of freedom."""


def truncated(sample: Sample) -> Sample:
    """Cap the weights at √n times their mean (Ionides), unless the heavy draws lie somewhere that the rest do not."""
    if sample.effective_size >= FEW_DRAWS or len(sample.weights) < FEW_DRAWS:
        return sample
    weights = np.minimum(sample.weights, 1 / math.sqrt(sample.drawn))
    weights /= weights.sum()
    shift = (sample.weights - weights) @ sample.states
    precision = np.linalg.pinv(np.cov(sample.states.T, aweights=weights, ddof=0))
    if sample.effective_size * shift @ precision @ shift > _MOST_SHIFT:
        return sample
    return sample._replace(weights=weights, effective_size=float(1 / (weights @ weights)))

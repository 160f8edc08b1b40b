"""A station that logs without pause has rows from between transmissions. Pooled with the real ones, they blur them."""

import math
from collections.abc import Sequence

import numpy as np

from nlosloc.models.geometry import Floats, wrap
from nlosloc.models.observations import A_LOG, Observation, qualities

_CLEAR = math.log(1000)
_DIRECTIONS = np.radians(np.arange(360.0))


def on_and_off_air(rows: Sequence[Observation]) -> tuple[list[int], list[int]]:
    """Of one station's rows, those to keep together; and those of a lower quality that agree with each other.

    The rest have a low quality and point anywhere.
    """
    quality, everyone = qualities(rows), list(range(len(rows)))
    if len(rows) < A_LOG or None in quality or any(row.aoa is None for row in rows):
        return everyone, []
    order = np.argsort(-(known := np.array(quality, np.float64)), kind="stable")
    angles, sigmas = np.array([(row.aoa, row.aoa_deviation) for row in rows])[order].T
    # A cut cannot part rows of equal quality.
    agreed = np.where(np.diff(known[order], append=-np.inf) < 0, _agreement(angles, sigmas), -np.inf)
    count = int(agreed.argmax()) + 1
    if count == len(rows) or agreed[count - 1] < max(agreed[-1], 0.0) + _CLEAR / 2:
        return everyone, []
    also_agree = _agreement(angles[count:], sigmas[count:])[-1] > _CLEAR
    return sorted(order[:count].tolist()), sorted(order[count:].tolist()) if also_agree else []


def _agreement(angles: Floats, sigmas: Floats) -> Floats:
    """For the first 1, 2, … angles, the log odds that each repeats an earlier one or is new, against all being new."""
    widths = np.maximum(2**0.5 * sigmas, _DIRECTIONS[1])[:, None]
    kernels = np.exp(-0.5 * (wrap(angles[:, None] - _DIRECTIONS) / widths) ** 2) * math.tau**0.5 / widths
    earlier = (kernels.cumsum(axis=0) - kernels)[np.arange(len(angles)), np.degrees(angles).round().astype(int) % 360]
    return np.asarray(np.log((1 + earlier) / (1 + np.arange(len(angles)))).cumsum())

"""Where each reading lies among what all the others predict of it, under the scene model.

The unknowns are drawn without the reading's row. Each draw is given another value of the reading, and weighed by the
whole event's likelihood with that value. So the row's path and wall are those that its other readings allow.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from nlosloc.inference.residuals import ANGLES, ARRIVALS, RANGES, quantile_among
from nlosloc.inference.scene.arrays import ABSENT
from nlosloc.inference.scene.target import SceneTarget
from nlosloc.models.geometry import Floats, wrap

TRIED, _LEAST_EFFECTIVE_SIZE = 3000, 25
_WIDTH = 2.0
"""Of the values that are tried about the reading and about the direct path's, in deviations."""


def reading_quantiles(
    whole: SceneTarget, column: int, states: Floats, gains: Callable[[Floats], Floats], rng: Generator
) -> list[float]:
    """For a row's angle, arrival and range. NaN for one that it lacks, or that the others say too little of.

    `gains` gives these `states`' log weights when the row's angle, length and mismatch move by (draws, 3).
    """
    layout, index, stated = whole.belief.layout, whole.order[column], whole.scene.rows[column]
    row, constants, found = layout.rows[index], whole.scene.constants, [math.nan] * 3
    heights = np.full(len(states), constants.height.low)
    heights = heights if constants.height_column == ABSENT else states[:, constants.height_column]
    aoa, length = layout.direct_readings(index, np.column_stack([states[:, :2] + layout.centre, heights]))
    if row.aoa is not None:
        turns, logs = _tried(wrap(aoa - row.aoa), row.aoa_deviation, None, rng)
        if (weights := _weights(gains(np.outer(turns, [1, 0, 0])) - logs)) is not None:
            found[ANGLES] = quantile_among(turns, weights, row)
    for k, value, moves in (
        (ARRIVALS, row.arrival, [0, stated["clock_share"], -1]),
        (RANGES, row.range, [0, 1 - stated["clock_share"], 1]),
    ):
        if value is not None:
            direct = length - value - (states[:, stated["clock"]] if k == ARRIVALS else 0.0)
            shifts, logs = _tried(direct, stated["usual_sigma"], layout.size, rng)
            if (weights := _weights(gains(np.outer(shifts, moves)) - logs)) is not None:
                found[k] = quantile_among(shifts, weights)
    return found


def _tried(direct: Floats, sigma: float, size: float | None, rng: Generator) -> tuple[Floats, Floats]:
    """Changes of the reading, and their log density. With no `size` they are angles."""
    broad = (direct + size / 2, size) if size else (direct, math.tau)
    centres, widths = np.array([0 * direct, direct, broad[0]]), np.array([[_WIDTH * sigma]] * 2 + [[broad[1]]])
    draws = np.arange(len(direct))
    evenly = (rng.random() + draws * (math.sqrt(5) - 1) / 2) % 1
    values = centres[draws % 3, draws] + widths[draws % 3, 0] * np.tan(math.pi * (evenly - 0.5))
    if size:
        return values, np.log((widths / (math.pi * (widths**2 + (values - centres) ** 2))).mean(axis=0))
    densities = np.sinh(widths) / (2 * math.tau * (np.sinh(widths / 2) ** 2 + np.sin((values - centres) / 2) ** 2))
    return wrap(values), np.log(densities.mean(axis=0))


def _weights(logs: Floats) -> Floats | None:
    if not np.isfinite(logs.max()):
        return None
    weights = np.exp(logs - logs.max())
    return weights if weights.sum() ** 2 > _LEAST_EFFECTIVE_SIZE * (weights @ weights) else None

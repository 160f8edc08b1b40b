"""Checks that several methods share."""

import math
import statistics
from collections.abc import Sequence

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.fix import Mode, Reason
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Observation
from nlosloc.models.parameters import USUAL_PRIORS
from nlosloc.models.readings import KINDS
from nlosloc.models.readings.kind import Ray
from nlosloc.models.reasons import reason

LEAST_EFFECTIVE_SIZE = 30
"""With fewer effective draws than this, the region's probability could be off by over 5 points."""
LEAST_MODE = 0.1
"""A second place with this probability makes a fix ambiguous."""
OPEN_DIRECTION = 3.0
"""A position is weak if, in some direction, its deviation is this many times one sensor's `resolution`."""
_ONE_IN_TEN_THOUSAND = 3.719


def resolution(rows: Sequence[Observation], position: Floats) -> float:
    """How well a typical sensor would place an emitter here in plain view, along its worse direction."""
    x, y = position.tolist()
    blurs = [
        max(row.arrival_sigma, row.range_sigma, row.aoa_deviation * math.hypot(x - row.x, y - row.y))
        or _by_other_kinds(row, x - row.x, y - row.y)
        for row in rows
    ]
    return statistics.median([blur for blur in blurs if blur > 0] or [0.0])


def _by_other_kinds(row: Observation, dx: float, dy: float) -> float:
    """The move that changes the best of its readings by its noise, under the usual priors. 0 if none changes."""
    blurs, distance = [], math.hypot(dx, dy) + 1e-50
    for kind in KINDS:
        if kind.of(row) is not None:
            usual = [each.mean for each in kind.unknowns(0.0, 1.0, 1.0, USUAL_PRIORS)]
            ray, given = Ray(dx, dy, 0.0, distance, distance, 0.0, 0.0), list(map(row.get, kind.given))
            slope = math.hypot(*kind.predict(np, ray, given, usual)[1:3])
            blurs += [kind.sigma(row) / slope] if slope else []
    return min(blurs, default=0.0)


def open_direction(covariance: Floats, resolved: float) -> Reason | None:
    variances, axes = np.linalg.eigh(covariance)
    deviation = math.sqrt(max(variances[-1], 0.0))
    if deviation <= OPEN_DIRECTION * resolved:
        return None
    return reason("open-direction", deviation=deviation, degrees=axis_degrees(axes[:, -1]))


def axis_degrees(axis: Floats) -> int:
    """From +x, for a message."""
    return round(math.degrees(math.atan2(axis[1], axis[0]))) % 180


def too_few_draws(effective_size: float) -> Reason | None:
    return None if effective_size >= LEAST_EFFECTIVE_SIZE else reason("few-draws", ess=effective_size)


def several_places(modes: Sequence[Mode]) -> Reason | None:
    if sum(mode.probability for mode in modes[1:]) < LEAST_MODE:
        return None
    named = [mode for mode in modes[:3] if round(mode.probability, 2)]
    places = " or ".join(f"({mode.x_m:.2f}, {mode.y_m:.2f}) at {mode.probability:.0%}" for mode in named)
    return reason("several-places", places=places)


def cut_by_edge(area: Area, position: Floats, covariance: Floats) -> Reason | None:
    """For a Gaussian fix: whether the area ends within two standard deviations of it."""
    inside = area.contains(position + np.outer([-2, 2], np.sqrt(np.diag(covariance)))).all()
    return None if inside else reason("at-edge")


def chi_square_limit(freedom: int, quantile: float = _ONE_IN_TEN_THOUSAND) -> float:
    """The misfit that noise passes as seldom as a Gaussian passes `quantile` (the Wilson-Hilferty approximation)."""
    spread = 2 / (9 * max(freedom, 1))
    return float(max(freedom, 1) * (1 - spread + quantile * math.sqrt(spread)) ** 3)


def too_far_off(chi_square: float, freedom: int) -> bool:
    """Whether noise gives so large a misfit less than once in 10,000."""
    return bool(chi_square > chi_square_limit(freedom))

"""Checks that several methods share, and their words."""

import math
from collections.abc import Sequence

import numpy as np

from nlosloc.models.fix import Mode, Verdict
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Observation

OK: Verdict = ("ok", None)
AT_EDGE: Verdict = ("weak", "The edge of the area cuts off likely positions. Widen the area if it may be beyond.")
CHECK_INPUT = "Check the units, the angle convention, the walls, the noise and the area."
LEAST_MODE = 0.1
"""A second place with this probability makes a fix ambiguous."""
OPEN_DIRECTION = 3.0
"""A position is weak if, in some direction, its deviation is this many times one sensor's `resolution`."""
_ONE_IN_TEN_THOUSAND = 3.719


def resolution(rows: Sequence[Observation], position: Floats) -> float:
    """How well a typical sensor would place an emitter here in plain view, along its worse direction."""
    blurs = [max(row.arrival_sigma, row.aoa_deviation * math.dist(position, (row.x, row.y))) for row in rows]
    return float(np.median([blur for blur in blurs if blur > 0] or [0.0]))


def open_direction(covariance: Floats, rows: Sequence[Observation], position: Floats) -> Verdict | None:
    variances, axes = np.linalg.eigh(covariance)
    deviation = math.sqrt(max(variances[-1], 0.0))
    if deviation <= OPEN_DIRECTION * resolution(rows, position):
        return None
    angle = round(math.degrees(math.atan2(axes[1, -1], axes[0, -1]))) % 180
    return "weak", (
        f"The data leave the position open by ±{deviation:.3g} m along {angle}° from +x. "
        "A sensor with a direct path, or with a wall in another direction, would settle it."
    )


def several_places(modes: Sequence[Mode]) -> Verdict | None:
    if sum(mode.probability for mode in modes[1:]) < LEAST_MODE:
        return None
    places = " or ".join(f"({mode.x_m:.2f}, {mode.y_m:.2f}) at {mode.probability:.0%}" for mode in modes[:3])
    return "ambiguous", f"Separate places fit the data: {places}."


def too_far_off(chi_square: float, freedom: int) -> bool:
    """Whether noise gives so large a misfit less than once in 10,000 (the Wilson-Hilferty approximation)."""
    spread = 2 / (9 * max(freedom, 1))
    return bool(chi_square > max(freedom, 1) * (1 - spread + _ONE_IN_TEN_THOUSAND * math.sqrt(spread)) ** 3)

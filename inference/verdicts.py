"""Checks that several methods share, and their words."""

import math
import statistics
from collections.abc import Sequence

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.fix import Mode, Verdict
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Observation

OK: Verdict = ("ok", None)
AT_EDGE: Verdict = ("weak", "The edge of the area cuts off likely positions. Widen the area if it may be beyond.")
SAY_WHICH = (
    "If the paths are known to be direct, give --path los; if they may be off walls, give --walls or add sensors."
)
DIRECT_ASSUMED = f"Direct paths are assumed: these measurements are too few to test that. {SAY_WHICH}"
CHECK_INPUT = "Check the units, the angle convention, the walls, the noise and the area."
LEAST_MODE = 0.1
"""A second place with this probability makes a fix ambiguous."""
OPEN_DIRECTION = 3.0
"""A position is weak if, in some direction, its deviation is this many times one sensor's `resolution`."""
_ONE_IN_TEN_THOUSAND = 3.719


def metres(value: float) -> str:
    """To three digits, with no exponent."""
    return f"{float(f'{value:.3g}'):,.10g} m"


def resolution(rows: Sequence[Observation], position: Floats) -> float:
    """How well a typical sensor would place an emitter here in plain view, along its worse direction."""
    x, y = position.tolist()
    blurs = [
        max(row.arrival_sigma, row.range_sigma, row.aoa_deviation * math.hypot(x - row.x, y - row.y)) for row in rows
    ]
    return statistics.median([blur for blur in blurs if blur > 0] or [0.0])


def open_direction(covariance: Floats, resolved: float) -> Verdict | None:
    variances, axes = np.linalg.eigh(covariance)
    deviation = math.sqrt(max(variances[-1], 0.0))
    if deviation <= OPEN_DIRECTION * resolved:
        return None
    angle = round(math.degrees(math.atan2(axes[1, -1], axes[0, -1]))) % 180
    return "weak", (
        f"The data leave the position open by ±{metres(deviation)} along {angle}° from +x. "
        "A sensor with a direct path from another side, or with a wall in another direction, would settle it."
    )


def several_places(modes: Sequence[Mode]) -> Verdict | None:
    if sum(mode.probability for mode in modes[1:]) < LEAST_MODE:
        return None
    named = [mode for mode in modes[:3] if round(mode.probability, 2)]
    places = " or ".join(f"({mode.x_m:.2f}, {mode.y_m:.2f}) at {mode.probability:.0%}" for mode in named)
    return "ambiguous", f"Separate places fit the data: {places}."


def cut_by_edge(area: Area, position: Floats, covariance: Floats) -> Verdict | None:
    """For a Gaussian fix: whether the area ends within two standard deviations of it."""
    return None if area.contains(position + np.outer([-2, 2], np.sqrt(np.diag(covariance)))).all() else AT_EDGE


def chi_square_limit(freedom: int, quantile: float = _ONE_IN_TEN_THOUSAND) -> float:
    """The misfit that noise passes as seldom as a Gaussian passes `quantile` (the Wilson-Hilferty approximation)."""
    spread = 2 / (9 * max(freedom, 1))
    return float(max(freedom, 1) * (1 - spread + quantile * math.sqrt(spread)) ** 3)


def too_far_off(chi_square: float, freedom: int) -> bool:
    """Whether noise gives so large a misfit less than once in 10,000."""
    return bool(chi_square > chi_square_limit(freedom))


def with_doubt(verdict: Verdict, doubt: str | None) -> Verdict:
    """The verdict with one more thing to say, after which it is not `ok`."""
    status, message = verdict
    return verdict if doubt is None else ("weak" if status == "ok" else status, f"{message or ''} {doubt}".lstrip())

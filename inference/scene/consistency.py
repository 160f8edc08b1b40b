"""Whether any emitter in the area explains the measurements. Strays can absorb anything, so a fit is no proof."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlosloc.inference.verdicts import CHECK_INPUT, SAY_WHICH
from nlosloc.models.fix import FAULTY_ROW, STRAY_PATH, Draws, Verdict
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Observation
from nlosloc.models.scene.belief import Belief

UNEXPLAINED = "No position in the area explains these measurements."
CHANCE_ODDS = 10_000.0
"""Measurements are inconsistent if chance explains them this many times better than the model does."""
MOST_STRAYS, CHANCE_ODDS_WITH_STRAYS = 1 / 3, 10.0
"""With more than this share of the stations astray, these lower odds are enough."""
MANY_STATIONS = 20
"""With more, up to half of them may be wild: the rest are still too many to agree by luck."""
LEAST_DIRECT, DIRECT_FOR_EACH_BLOCKED = 5, 2
"""Open ground is only a guess, and a blocked sensor is a sign of walls. It takes so many direct paths to outvote it."""
MOST_NOISE = 2.5
"""A fix is weak if the noise seems over this many times what is stated: something else may be wrong."""
_LOG_RANGE = math.log(1e4)
_NAMES_LISTED = 5


def log_chance(rows: Sequence[Observation]) -> float:
    """The evidence for uniform angles, exponential ranges, and Gaussian arrivals of any mean on each clock.

    The ranges' mean and the arrivals' spread are log-uniform.
    """
    value = -math.log(math.tau) * sum(row.aoa is not None for row in rows)
    value -= math.log(math.pi) * sum(row.elevation is not None for row in rows)
    if ranges := [abs(row.range) + row.range_sigma for row in rows if row.range is not None]:
        value += math.lgamma(len(ranges)) - len(ranges) * math.log(sum(ranges)) - math.log(_LOG_RANGE)
    for clock in sorted({row.clock for row in rows}):
        timed = [(row.arrival, row.arrival_sigma) for row in rows if row.arrival is not None and row.clock == clock]
        if len(timed) < 2:
            continue
        mean, half = sum(arrival for arrival, _ in timed) / len(timed), (len(timed) - 1) / 2
        squares = sum((arrival - mean) ** 2 + sigma**2 for arrival, sigma in timed)
        value += math.lgamma(half) - half * math.log(math.pi * squares) - math.log(2 * _LOG_RANGE * len(timed) ** 0.5)
    return value


class Support(NamedTuple):
    """What both verdicts go by."""

    log_odds: float
    """Against chance."""
    astray: Floats
    faulty: Floats
    """(stations,): the share of the draws in which all of a station's paths are strays or faulty; and all faulty."""

    @classmethod
    def of(cls, belief: Belief, draws: Draws, log_evidence: float) -> "Support":
        stations = belief.layout.stations
        kinds = draws.paths["kind"][0].T[[index for group in stations for index in group]]
        matches = np.array([(kinds == STRAY_PATH) | (kinds == FAULTY_ROW), kinds == FAULTY_ROW])
        if len(stations) < len(kinds):
            matches = np.logical_and.reduceat(matches, np.cumsum([0, *map(len, stations[:-1])]), axis=1)
        astray, faulty = np.count_nonzero(matches, axis=2) / kinds.shape[1]
        return cls(log_evidence - log_chance([belief.layout.rows[index] for index in belief.order]), astray, faulty)


def inconsistency(belief: Belief, support: Support) -> Verdict | None:
    layout, (log_odds, _, faults) = belief.layout, support
    astray = support.astray.mean() > MOST_STRAYS
    if log_odds < -math.log(CHANCE_ODDS_WITH_STRAYS if astray else CHANCE_ODDS):
        return "inconsistent", f"{UNEXPLAINED} They fit no better than random numbers would. {CHECK_INPUT}"
    if faults.sum() > (len(faults) / 2 if len(faults) > MANY_STATIONS else max(0.5, (len(faults) - 2) / 4)):
        worst = np.argsort(-faults)[: min(math.ceil(faults.sum()), _NAMES_LISTED)]
        names = ", ".join(layout.rows[layout.leading[k]].named for k in worst)
        return "inconsistent", f"{UNEXPLAINED} The best fit has to set aside {names}. {CHECK_INPUT}"
    return None


def thin_support(belief: Belief, draws: Draws, support: Support) -> Verdict | None:
    """A sharp posterior can rest on a few paths that agree by luck, or on one echo that they all hear."""
    layout, astray = belief.layout, support.astray
    scales, in_open = np.sort(draws.sample_stats["noise_scale"][0]), float(draws.sample_stats["open_scene"].mean())
    noise = float(scales[len(scales) // 2])
    blocked = [layout.rows[layout.leading[k]].sensor for k in np.flatnonzero(astray > 0.5)]
    outvoted = len(astray) - len(blocked) >= LEAST_DIRECT + DIRECT_FOR_EACH_BLOCKED * len(blocked)
    if astray.mean() > MOST_STRAYS:
        reason = f"About {astray.mean():.0%} of the paths fit no allowed wall, so the fix rests on the few others."
    elif belief.unsaid and in_open > 0.5 and blocked and not outvoted:
        names = ", ".join(list(dict.fromkeys(blocked))[:_NAMES_LISTED])
        return "weak", f"There is no direct path to {names}, so the others may agree on an echo. {SAY_WHICH}"
    elif noise > MOST_NOISE:
        reason = f"The measurements scatter about {noise:.0f} times as much as is stated. The region allows for that."
    # A few direct times hold so little to spare that chance often matches them.
    elif layout.testable and support.log_odds < -in_open * math.log(CHANCE_ODDS_WITH_STRAYS):
        reason = "The measurements agree no better than chance would have them, so the fix may be luck."
    else:
        return None
    return "weak", f"{reason} {CHECK_INPUT}"

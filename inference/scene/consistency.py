"""Whether any emitter in the area explains the measurements. Strays can absorb anything, so a fit is no proof."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nlosloc.inference.scene.arrays import lay_out
from nlosloc.inference.scene.sampling.sampler import sample_posterior
from nlosloc.inference.scene.street_arrays import lay_out_streets
from nlosloc.inference.verdicts import CHECK_INPUT, SAY_WHICH
from nlosloc.models.fix import FAULTY_ROW, STRAY_PATH, Draws, Verdict
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.models.scene.belief import Belief

UNEXPLAINED = "No position in the area explains these measurements."
CHANCE_ODDS = 10_000.0
"""Measurements are inconsistent if chance explains them this many times better than the model does."""
MOST_STRAYS, CHANCE_ODDS_WITH_STRAYS = 1 / 3, 10.0
"""With more than this share of the stations astray, these lower odds are enough."""
MANY_STATIONS = 20
"""With more, up to half of them may be wild: the rest are still too many to agree by luck."""
UNIT_ODDS = 1000.0
"""Measurements are also inconsistent if another unit of time explains them this many times better."""
LEAST_DIRECT, DIRECT_FOR_EACH_BLOCKED = 5, 2
"""Open ground is only a guess, and a blocked sensor is a sign of walls. It takes so many direct paths to outvote it."""
MOST_NOISE = 2.5
"""A fix is weak if the noise seems over this many times what is stated: something else may be wrong."""
_USUAL_LOG_ODDS = 1.0  # For each row. Other units are not tried on events that beat chance by so much.
_METRES_IN_NANOSECOND = SPEED_OF_LIGHT / 1e9
_LOG_RANGE = math.log(1e4)
_NAMES_LISTED = 5


def log_chance(belief: Belief) -> float:
    """The evidence for uniform angles, exponential ranges, and Gaussian arrivals of any mean on each clock.

    The ranges' mean and the arrivals' spread are log-uniform.
    """
    rows = [belief.layout.rows[index] for index in belief.order]
    value = -math.log(math.tau) * sum(row.aoa is not None for row in rows)
    value -= math.log(math.pi) * sum(row.elevation is not None for row in rows)
    if ranges := [abs(row.range) + row.range_sigma for row in rows if row.range is not None]:
        value += math.lgamma(len(ranges)) - len(ranges) * math.log(sum(ranges)) - math.log(_LOG_RANGE)
    for clock in range(belief.layout.clocks):
        timed = [(row.arrival, row.arrival_sigma) for row in rows if row.arrival is not None and row.clock == clock]
        mean, half = sum(arrival for arrival, _ in timed) / len(timed), (len(timed) - 1) / 2
        squares = sum((arrival - mean) ** 2 + sigma**2 for arrival, sigma in timed)
        value += math.lgamma(half) - half * math.log(math.pi * squares) - math.log(2 * _LOG_RANGE * len(timed) ** 0.5)
    return value


class Support(NamedTuple):
    """What both verdicts go by."""

    log_evidence: float
    log_odds: float
    """Against chance."""
    astray: Floats
    faulty: Floats
    """(stations,): the share of the draws in which all of a station's paths are strays or faulty; and all faulty."""
    plain: bool

    @classmethod
    def of(cls, belief: Belief, draws: Draws, log_evidence: float, plain: bool) -> "Support":
        stations = belief.layout.stations
        kinds = draws.paths["kind"][0].T[[index for group in stations for index in group]]
        matches = np.array([(kinds == STRAY_PATH) | (kinds == FAULTY_ROW), kinds == FAULTY_ROW])
        if len(stations) < len(kinds):
            matches = np.logical_and.reduceat(matches, np.cumsum([0, *map(len, stations[:-1])]), axis=1)
        astray, faulty = np.count_nonzero(matches, axis=2) / kinds.shape[1]
        return cls(log_evidence, log_evidence - log_chance(belief), astray, faulty, plain)


def inconsistency(belief: Belief, support: Support, rng: Generator) -> Verdict | None:
    layout, (log_evidence, log_odds, _, faults, plain) = belief.layout, support
    astray = support.astray.mean() > MOST_STRAYS
    if log_odds < -math.log(CHANCE_ODDS_WITH_STRAYS if astray else CHANCE_ODDS):
        return "inconsistent", f"{UNEXPLAINED} They fit no better than random numbers would. {CHECK_INPUT}"
    if faults.sum() > (len(faults) / 2 if len(faults) > MANY_STATIONS else max(0.5, (len(faults) - 2) / 4)):
        worst = np.argsort(-faults)[: min(math.ceil(faults.sum()), _NAMES_LISTED)]
        names = ", ".join(layout.rows[layout.leading[k]].named for k in worst)
        return "inconsistent", f"{UNEXPLAINED} The best fit has to set aside {names}. {CHECK_INPUT}"
    arrivals = sum(row.arrival is not None for row in layout.rows)
    ranged = any(row.range is not None for row in layout.rows)
    if (
        log_odds < _USUAL_LOG_ODDS * len(belief.order)
        and arrivals > 2
        and not (ranged or plain or belief.assumes_direct)
    ):
        for factor in (_METRES_IN_NANOSECOND, 1 / _METRES_IN_NANOSECOND):
            rescaled = _log_evidence_with_times_scaled(belief, factor, rng) + (arrivals - layout.clocks) * math.log(
                factor
            )
            if rescaled > log_evidence + math.log(UNIT_ODDS):
                return "inconsistent", f"The times fit far better multiplied by {factor:.4g}. Check their unit."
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


def _log_evidence_with_times_scaled(belief: Belief, factor: float, rng: Generator) -> float:
    """Metres for nanoseconds is the one slip of units that is small enough to pass for a scene of other walls."""
    scene = lay_out(belief)
    scene.rows["value"] *= factor
    streets = lay_out_streets(belief.streets, belief.order, len(scene.unknowns))
    sample = sample_posterior(scene, streets, rng, enough=1, effort=0.3)
    return sample.log_evidence if sample else -math.inf

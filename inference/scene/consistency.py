"""Whether any emitter in the area explains the measurements. Strays can absorb anything, so a fit is no proof."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlosloc.models.fix import FAULTY_ROW, STRAY_PATH, Draws, Reason
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Observation, kinds_in
from nlosloc.models.reasons import reason
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.paths import on_air
from nlosloc.models.walls import ANY_WALL

CHANCE_ODDS = 10_000.0
"""Measurements are inconsistent if chance explains them this many times better than the model does."""
MOST_STRAYS, CHANCE_ODDS_WITH_STRAYS = 1 / 3, 10.0
"""With more than this share of the stations astray, these lower odds are enough."""
WALLS_HANDICAP = 10.0
"""Walls fit many wrong numbers too, so among them the model's odds are divided by this."""
MANY_STATIONS = 20
"""With more, up to half of them may be wild: the rest are still too many to agree by luck."""
LEAST_DIRECT, DIRECT_FOR_EACH_BLOCKED = 5, 2
"""Open ground is only a guess, and a blocked sensor is a sign of walls. It takes so many direct paths to outvote it."""
MOST_NOISE = 2.5
"""A fix is weak if the noise seems over this many times what is stated: something else may be wrong."""
_ON_AIR = 0.7
_LOG_RANGE = math.log(1e4)
_NAMES_LISTED = 5


def log_chance(rows: Sequence[Observation]) -> float:
    """The evidence for exponential ranges, Gaussian arrivals of any mean on each clock, and uniform other values.

    The ranges' mean and the arrivals' spread are log-uniform.
    """
    value = -math.log(math.tau) * sum(row.aoa is not None for row in rows)
    for kind in kinds_in(rows):
        low, high = kind.span(rows)
        value -= math.log(high - low) * sum(kind.of(row) is not None for row in rows)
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
    log_handicap: float
    """What walls take off those odds."""
    astray: Floats
    faulty: Floats
    """(stations,): the share of the draws in which all of a station's paths are strays or faulty; and all faulty."""
    leading: list[Observation]
    """Of those stations. One that logged only between transmissions is not among them."""
    silent: int
    """How many rows did so."""

    @classmethod
    def of(cls, belief: Belief, draws: Draws, log_evidence: float) -> "Support":
        rows, stations, silent = belief.layout.rows, belief.layout.stations, set[int]()
        if (squelch := draws.sample_stats.get("squelch")) is not None:
            doubted = (i for i, path in belief.paths.items() if on_air(path.outranked, squelch).mean() < _ON_AIR)
            silent = {i for i in doubted if (draws.paths["kind"][0, :, i] == FAULTY_ROW).mean() > 0.5}
            stations = [group for group in stations if not silent.issuperset(group)] or stations
        kinds = draws.paths["kind"][0].T[[index for group in stations for index in group]]
        matches = np.array([(kinds == STRAY_PATH) | (kinds == FAULTY_ROW), kinds == FAULTY_ROW])
        if len(stations) < len(kinds):
            matches = np.logical_and.reduceat(matches, np.cumsum([0, *map(len, stations[:-1])]), axis=1)
        astray, faulty = np.count_nonzero(matches, axis=2) / kinds.shape[1]
        handicap = math.log(WALLS_HANDICAP) * (1 - float(draws.sample_stats["open_scene"].mean()))
        log_odds = log_evidence - log_chance([rows[i] for i in belief.order])
        leading = [rows[group[0]] for group in stations]
        return cls(log_odds, handicap, astray, faulty, leading, sum(rows[i].repeats for i in silent))


def inconsistency(support: Support) -> Reason | None:
    faults, astray = support.faulty, support.astray.mean() > MOST_STRAYS
    # Strays are no sign of a misfit if any wall is allowed, and the handicap would then refuse rows at even odds.
    handicap = 0.0 if astray and all(row.walls == ANY_WALL for row in support.leading) else support.log_handicap
    if support.log_odds - handicap < -math.log(CHANCE_ODDS_WITH_STRAYS if astray else CHANCE_ODDS):
        return reason("no-fit.chance")
    if faults.sum() > (len(faults) / 2 if len(faults) > MANY_STATIONS else max(0.5, (len(faults) - 2) / 4)):
        worst = np.argsort(-faults)[: min(math.ceil(faults.sum()), _NAMES_LISTED)]
        names = ", ".join(support.leading[k].named for k in worst)
        return reason("no-fit.outliers", rows=names)
    return None


def thin_support(belief: Belief, draws: Draws, support: Support) -> Reason | None:
    """A sharp posterior can rest on a few paths that agree by luck, or on one echo that they all hear."""
    layout, astray = belief.layout, support.astray
    scales, in_open = np.sort(draws.sample_stats["noise_scale"][0]), float(draws.sample_stats["open_scene"].mean())
    noise = float(scales[len(scales) // 2])
    blocked = [support.leading[k].sensor for k in np.flatnonzero(astray > 0.5)]
    outvoted = len(astray) - len(blocked) >= LEAST_DIRECT + DIRECT_FOR_EACH_BLOCKED * len(blocked)
    if astray.mean() > MOST_STRAYS:
        return reason("many-strays", share=float(astray.mean()))
    if belief.unsaid and in_open > 0.5 and blocked and not outvoted:
        return reason("may-be-echo", sensors=", ".join(list(dict.fromkeys(blocked))[:_NAMES_LISTED]))
    if noise > MOST_NOISE:
        return reason("noisy", factor=noise)
    # A few direct times hold so little to spare that chance often matches them.
    if layout.testable and support.log_odds < support.log_handicap - in_open * math.log(CHANCE_ODDS_WITH_STRAYS):
        return reason("may-be-chance")
    return None

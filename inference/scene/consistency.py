"""Whether any emitter in the area explains the measurements. Strays can absorb anything, so a fit is no proof."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.sampler import Sample, sample_posterior
from nlosloc.inference.verdicts import CHECK_INPUT
from nlosloc.models.fix import FAULTY_ROW, STRAY_PATH, Verdict
from nlosloc.models.geometry import Records
from nlosloc.models.observations import SPEED_OF_LIGHT, Observation

UNEXPLAINED = "No position in the area explains these measurements."
CHANCE_ODDS = 10_000.0
"""Measurements are inconsistent if chance explains them this many times better than the model does."""
MOST_STRAYS, CHANCE_ODDS_WITH_STRAYS = 1 / 3, 10.0
"""With more than this share of the paths astray, these lower odds are enough."""
UNIT_ODDS = 1000.0
"""They are also inconsistent if another unit of time explains them this many times better."""
_USUAL_LOG_ODDS = 1.0  # For each sensor. Other units are not tried on events that beat chance by so much.
_METRES_IN_NANOSECOND = SPEED_OF_LIGHT / 1e9
_LOG_RANGE = math.log(1e4)


def log_chance(scene: Scene) -> float:
    """The evidence for uniform angles, and Gaussian times of any mean and a log-uniform spread."""
    timed = scene.sensors[scene.sensors["timed"]]
    value = -math.log(math.tau) * int(np.count_nonzero(scene.sensors["readings"]))
    if len(timed) > 1:
        half = (len(timed) - 1) / 2
        squares = len(timed) * float(np.var(timed["arrival"]) + np.mean(timed["time_sigma"] ** 2))
        value += math.lgamma(half) - half * math.log(math.pi * squares) - math.log(2 * _LOG_RANGE * len(timed) ** 0.5)
    return value


def inconsistency(
    rows: Sequence[Observation], scene: Scene, sample: Sample, paths: Records, rng: Generator
) -> Verdict | None:
    faults, log_odds = (paths["kind"] == FAULTY_ROW).mean(axis=0), sample.log_evidence - log_chance(scene)
    if log_odds < -math.log(CHANCE_ODDS_WITH_STRAYS if _unexplained(paths) > MOST_STRAYS else CHANCE_ODDS):
        return "inconsistent", f"{UNEXPLAINED} They fit no better than random numbers would. {CHECK_INPUT}"
    if faults.sum() > max(0.5, (len(rows) - 2) / 4):
        names = ", ".join(rows[i].sensor for i in np.argsort(-faults)[: min(math.ceil(faults.sum()), 5)])
        return "inconsistent", f"{UNEXPLAINED} The best fit has to set aside {names}. {CHECK_INPUT}"
    if log_odds < _USUAL_LOG_ODDS * len(rows) and np.count_nonzero(scene.sensors["timed"]) > 2:
        for factor in (_METRES_IN_NANOSECOND, 1 / _METRES_IN_NANOSECOND):
            if _log_evidence_with_times_scaled(scene, factor, rng) > sample.log_evidence + math.log(UNIT_ODDS):
                return "inconsistent", f"The times fit far better multiplied by {factor:.4g}. Check their unit."
    return None


def thin_support(scene: Scene, sample: Sample, paths: Records) -> Verdict | None:
    """A sharp posterior can rest on a few paths that agree by luck."""
    if _unexplained(paths) > MOST_STRAYS:
        reason = (
            f"About {_unexplained(paths):.0%} of the paths fit no allowed wall, so the fix rests on the few others."
        )
    elif sample.log_evidence < log_chance(scene):
        reason = "The measurements agree no better than chance would have them, so the fix may be luck."
    else:
        return None
    return "weak", f"{reason} {CHECK_INPUT}"


def _unexplained(paths: Records) -> float:
    return float(np.isin(paths["kind"], (STRAY_PATH, FAULTY_ROW)).mean())


def _log_evidence_with_times_scaled(scene: Scene, factor: float, rng: Generator) -> float:
    """Metres for nanoseconds is the one slip of units that is small enough to pass for a scene of other walls."""
    sensors = scene.sensors.copy()
    sensors["arrival"] *= factor
    sample = sample_posterior(scene._replace(sensors=sensors), rng, enough=1, effort=0.3)
    jacobian = (int(np.count_nonzero(sensors["timed"])) - 1) * math.log(factor)
    return sample.log_evidence + jacobian if sample else -math.inf

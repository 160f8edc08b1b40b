"""Whether any emitter in the area explains the measurements. Strays can absorb anything, so a fit is no proof."""

import math
from collections.abc import Sequence

import numpy as np

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.sampler import Sample
from nlosloc.inference.verdicts import CHECK_INPUT
from nlosloc.models.fix import FAULTY_ROW, Verdict
from nlosloc.models.geometry import Records
from nlosloc.models.measurements import Measurement

UNEXPLAINED = "No position in the area explains these measurements."
CHANCE_ODDS = 20.0
"""Measurements are inconsistent if chance explains them this many times better than the model does."""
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


def inconsistency(rows: Sequence[Measurement], scene: Scene, sample: Sample, paths: Records) -> Verdict | None:
    faults = (paths["kind"] == FAULTY_ROW).mean(axis=0)
    if sample.log_evidence < log_chance(scene) - math.log(CHANCE_ODDS):
        return "inconsistent", f"{UNEXPLAINED} They fit no better than random numbers would. {CHECK_INPUT}"
    if faults.sum() > max(0.5, (len(rows) - 2) / 4):
        names = ", ".join(rows[i].sensor for i in np.argsort(-faults)[: min(math.ceil(faults.sum()), 5)])
        return "inconsistent", f"{UNEXPLAINED} The best fit has to set aside {names}. {CHECK_INPUT}"
    return None

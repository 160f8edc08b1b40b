"""What a calibration found for each sensor, and what it could not tell."""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.inference.calibration.fit import Fit
from nlosloc.models.offsets import KINDS
from nlosloc.models.site import Noise, Offset

_CLEAR, _LEAST_FACTOR = 2.0, 1.1
"""A value is changed if it is so many deviations from none; and a noise, by this factor too."""
_UNTOLD, _WIDE = 3.0, 1000.0
"""In stated deviations: an offset is not told if the events alone leave it so open, under a prior that wide."""


class Finding(NamedTuple):
    """For one kind of reading of one sensor, in radians and metres. No sensor stands for all that are not listed."""

    sensor: str | None
    kind: str
    median: float
    low: float
    high: float
    """The offset, and its 90% interval."""
    told: bool
    """Whether the events pin it down. If not, those are mostly from the other sensors' spread."""
    offset: Offset | None
    """What later fixes should allow for, or None if no event bore on this kind of offset."""
    stated: float
    factor: float
    noise: Noise | None
    """None if it is as stated, for all that the events show."""


def findings(fit: Fit) -> list[Finding]:
    unknowns, pooled, found = fit.unknowns, fit.pooled, []
    low, below, median, above, high = np.quantile(fit.offsets, [0.05, 0.16, 0.5, 0.84, 0.95], axis=0).tolist()
    open_by = pooled.gauge @ np.linalg.inv(pooled.curvature + np.eye(len(median)) / _WIDE**2) @ pooled.gauge.T
    logs = np.log(fit.factors)
    for k, (name, kind) in enumerate(unknowns.keys):
        own, sigma, stated = unknowns.of_kind(kind), (above[k] - below[k]) / 2, float(unknowns.stated[k])
        factor, offset = math.exp(np.median(logs[:, k])), None
        if name is not None and np.diag(pooled.curvature)[own].max() > 1e-3:
            # A good sensor is left alone, and what is not taken off is still allowed for.
            clear = abs(median[k]) > _CLEAR * sigma
            offset = Offset(median[k], sigma) if clear else Offset(0.0, math.hypot(median[k], sigma))
        told = name is not None and math.sqrt(abs(open_by[k, k])) < _UNTOLD * max(factor, 1)
        doubt = min(float(logs[:, k].std()), _common_doubt(fit, kind) + 2 * abs(math.log(factor / fit.common[kind])))
        noise = _noise(factor, doubt, stated if unknowns.steady[k] else None)
        found.append(Finding(name, kind, median[k], low[k], high[k], told, offset, stated, factor, noise))
    for kind in KINDS:
        if len(own := unknowns.of_kind(kind)) and (None, kind) not in unknowns.places:
            stated, factor = float(np.median(unknowns.stated[own])), fit.common[kind]
            steady = all(unknowns.steady[k] for k in own) and not np.ptp(unknowns.stated[own])
            noise = _noise(factor, _common_doubt(fit, kind), stated if steady else None) if factor > 1 else None
            found.append(Finding(None, kind, 0.0, 0.0, 0.0, False, None, stated, factor, noise))
    return found


def _common_doubt(fit: Fit, kind: str) -> float:
    """Of the log of a kind's common noise."""
    return 1 / math.sqrt(2 * max(fit.pooled.freedom[fit.unknowns.of_kind(kind)].sum(), 1e-9))


def _noise(factor: float, doubt: float, stated: float | None) -> Noise | None:
    """One that is always stated alike is given outright, so that it holds whatever a later table states."""
    if abs(math.log(factor)) < max(_CLEAR * doubt, math.log(_LEAST_FACTOR)):
        return None
    return Noise(factor * stated) if stated else Noise(None, factor)

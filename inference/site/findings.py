"""What a calibration found for each sensor, and what it could not tell."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlosloc.inference.site.applied import as_reported, left_alone, without_common_clock
from nlosloc.inference.site.fit import Fit
from nlosloc.inference.site.shrinkage import Groups, draws_of, posterior
from nlosloc.models.geometry import Floats
from nlosloc.models.site.corrections import Corrections, NoiseCorrection, Sensor
from nlosloc.models.site.unknowns import ALIKE, KINDS, SPREAD, Channel, Key

DRAWS = 1000
_CLEAR, _LEAST_FACTOR = 2.0, 1.1
"""A noise is changed if it is so many deviations from the stated one, and by this factor too."""
_UNIDENTIFIED, _WIDE = 3.0, 1000.0
"""In stated deviations: an offset is not identified if the events alone leave it so open, under a prior that wide."""


class Finding(NamedTuple):
    """For one unknown, in radians, metres and seconds."""

    key: Key
    median: float
    low: float
    high: float
    """Its 90% interval."""
    identified: bool
    """Whether the events pin it down. If not, those are mostly from the other sensors' spread."""
    applied: bool
    stated: float
    factor: float
    """Of its channel's noise, or NaN."""


def reported_groups(fit: Fit) -> Groups:
    """Those that the events show, and the offsets whether shown or not."""
    return {name: group for name, group in fit.unknowns.groups.items() if name in fit.groups or name in KINDS}


class SiteDraws(NamedTuple):
    values: Floats
    """(draws, unknowns), `as_reported`."""
    factors: Floats
    """(draws, channels): each one's real noise over the stated."""
    wall_moves: Floats
    """(draws, walls, 2): the shift and the turn from where each was fitted."""


def drawn(fit: Fit, seed: int) -> SiteDraws:
    """Where the events cannot tell offsets from echoes, the offsets are drawn from their prior."""
    own, rng = fit.adjustment, np.random.default_rng(seed)
    centre, gauge = left_alone(own.found, fit.unknowns), without_common_clock(fit.unknowns, own.likelihood.curvature)
    raw = draws_of(own.likelihood, own.found.mean, reported_groups(fit), DRAWS, rng)
    values = centre + (raw - centre) @ gauge.T
    for members in (
        group.members[:, 0] for name, group in fit.unknowns.groups.items() if name in KINDS and not fit.identified
    ):
        values[:, members] = rng.lognormal(0, SPREAD, (DRAWS, 1)) * rng.standard_cauchy((DRAWS, len(members)))
    freedom = own.freedom + ALIKE
    factors = np.sqrt(own.guess.noises * freedom / rng.chisquare(freedom, (DRAWS, len(freedom))))
    return SiteDraws(values @ as_reported(fit.unknowns).T, factors, own.walls_given(raw, rng))


def findings(fit: Fit, values: Floats, corrections: Corrections) -> list[Finding]:
    unknowns, own, found = fit.unknowns, fit.adjustment, []
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], axis=0).tolist()
    gauge, variances = without_common_clock(unknowns, own.likelihood.curvature), own.guess.variances.copy()
    variances[: len(unknowns.channels)] = _WIDE**2 * unknowns.lasting
    open_by = np.diag(gauge @ posterior(own.likelihood, variances).covariance @ gauge.T)
    for k, key in enumerate(unknowns.keys):
        channel = k < len(unknowns.channels)
        if not (channel or (variances[k] and key.term != "wander")):
            continue
        factor = math.sqrt(own.guess.noises[k]) if channel else math.nan
        identified = not channel or (
            fit.identified and key.sensor is not None and open_by[k] < (_UNIDENTIFIED * max(factor, 1)) ** 2
        )
        holder = corrections if key.term == "stretch" else corrections.sensor(key.sensor or "")
        applied = bool(getattr(holder, key.term.removeprefix("shared_")).value)
        stated = float(unknowns.units[k]) if channel else math.nan
        found.append(Finding(key, median[k], low[k], high[k], bool(identified), applied, stated, factor))
    return found


def with_clear_noises(fit: Fit, corrections: Corrections) -> Corrections:
    """With only those noises changed that clearly differ. Sensors that were not heard get any common rise."""
    unknowns, own, noises = fit.unknowns, fit.adjustment, dict[Channel, NoiseCorrection]()
    for kind, variance in own.guess.common.items():
        channels, common = unknowns.of_term(kind), math.sqrt(fit.noise(variance))
        of_all = 1 / math.sqrt(2 * max(own.freedom[channels].sum(), 1e-9))
        steady = all(unknowns.steady[k] for k in channels) and not np.ptp(unknowns.stated[channels])
        noises[None, kind] = _noise(max(common, 1.0), of_all, unknowns.stated[channels[0]] * steady)
        for k in channels:
            factor = math.sqrt(fit.noise(own.guess.noises[k]))
            doubt = min((2 * (own.freedom[k] + ALIKE)) ** -0.5, of_all + 2 * abs(math.log(factor / common)))
            noises[unknowns.channels[k]] = _noise(factor, doubt, unknowns.stated[k] * unknowns.steady[k])
    sensors = dict[str | None, Sensor]([(None, corrections.others), *corrections.sensors.items()])
    for (name, kind), noise in noises.items():
        sensors[name] = replace(sensors[name], **{f"{kind}_noise": noise})  # type: ignore[arg-type]
    named = {name: sensor for name, sensor in sensors.items() if name is not None}
    return replace(corrections, sensors=named, others=sensors[None])


def _noise(factor: float, doubt: float, stated: float) -> NoiseCorrection:
    """One that is always stated alike is given outright, so that it holds whatever a later table states."""
    if abs(math.log(factor)) < max(_CLEAR * doubt, math.log(_LEAST_FACTOR)):
        return NoiseCorrection()
    return NoiseCorrection(factor * float(stated)) if stated else NoiseCorrection(None, factor)

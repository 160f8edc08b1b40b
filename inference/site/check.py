"""A calibration on places that it did not learn from: whether it helps, and the shared error at the known ones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlosloc.inference.posterior import Posterior
from nlosloc.inference.site.association import SiteEvent, located, resolution_at
from nlosloc.inference.site.fit import Fit
from nlosloc.inference.site.rounds import Mapper
from nlosloc.models.geometry import Floats, length
from nlosloc.models.observations import time_differences
from nlosloc.models.scene.layout import spare
from nlosloc.models.site.corrections import Corrections
from nlosloc.models.thinning import evenly

MOST_CHECKED, MOST_KNOWN = 24, 80
_DRAWS, _EFFORT, _MOST_GAIN = 150, 0.5, 10.0
_FAR = 5.0
"""A known place does not fit if it is so many times farther from its fix than the fix's radius, and than is usual."""
_FREEDOM = 8
_TRIED = np.exp(np.arange(-4, 4, 0.1))
"""Shared errors, as multiples of the default."""


class Check(NamedTuple):
    places: int
    gain: float
    """The log of how much likelier those places' events are with the calibration. No one place counts for much."""
    misses: dict[str, float]
    """By event: how far each known place is from its fix."""
    misfits: list[str]
    shared_error: float | None
    """As the known places measure it."""

    @property
    def is_decisive(self) -> bool:
        return self.gain > self.places * _MOST_GAIN / 2


class _Trial(NamedTuple):
    item: SiteEvent
    plain: SiteEvent
    corrections: Corrections
    weighed: bool


def checked(fit: Fit, dataset: Sequence[SiteEvent], walled: Sequence[SiteEvent], mapper: Mapper = map) -> Check:
    """Each event gets the calibration that the other folds give, and in `walled` their walls."""
    own = fit.adjustment
    if len(own.folds) < 2:
        return Check(0, 0.0, {}, [], None)
    held_out = [fit.corrections(own.likelihood.without(fold)) for fold in own.folds]
    items, plain = ([each[index] for index in fit.events] for each in (walled, dataset))
    firsts = np.unique(own.places, return_index=True)[1]
    weighed = evenly(firsts.tolist(), MOST_CHECKED)
    known = [k for k, item in enumerate(items) if item.known and spare(item.event.measurements) >= 0]
    known = evenly(sorted(known, key=lambda k: own.places[k]), MOST_KNOWN)
    chosen = sorted({*weighed, *known})
    trials = [_Trial(items[k], plain[k], held_out[own.fold_of[own.places[k]]], k in weighed) for k in chosen]
    gains, offsets = zip(*(mapper if len(trials) > 2 * MOST_CHECKED else map)(_tried, trials), strict=True)
    fixes = {k: each for k, each in zip(chosen, offsets, strict=True) if each is not None}
    if not fixes:
        return Check(len(weighed), sum(gains), {}, [], None)

    misses = np.array([length(np.median(each, axis=0)[None])[0] for each in fixes.values()])
    radii = np.array([np.quantile(length(each - np.median(each, axis=0)), 0.9) for each in fixes.values()])
    wrong = (misses > _FAR * radii) & ((misses > _FAR * np.median(misses)) | (np.median(misses / radii) > _FAR))
    sound = [k for k, bad in zip(fixes, wrong, strict=True) if not bad]
    priors, names = items[0].settings.priors, [items[k].event.name for k in fixes]
    usual = priors.walk_shared * np.median([resolution_at(items[k].event, items[k].known or (0, 0)) for k in fixes])
    places = np.unique([items[k].known or (0, 0) for k in sound], axis=0, return_inverse=True)[1].ravel()
    shared = _shared_error([fixes[k] for k in sound], 1 / np.bincount(places)[places], usual) if sound else None
    misfits = [name for name, bad in zip(names, wrong, strict=True) if bad]
    return Check(len(weighed), sum(gains), dict(zip(names, misses.tolist(), strict=True)), misfits, shared)


def hidden_error(fit: Fit, dataset: Sequence[SiteEvent]) -> float:
    """The shared error that keeps a typical region as large as it would be with the stated noise, or the whole misfit.

    A stated noise that the residuals do not show may be an error that all the sensors share; and a misfit that lasts
    is not applied as noise.
    """
    own, corrections = fit.adjustment, fit.corrections()
    if all(fit.noise(variance) >= max(variance, 1.0) for variance in own.guess.common.values()):
        return 0.0
    whole = fit.corrections(narrowing=False)
    lost = []
    for index in evenly(fit.events, MOST_CHECKED // 2):
        both = [located(dataset[index]._replace(known=None), each, _DRAWS, _EFFORT) for each in (whole, corrections)]
        if all(both) and spare(dataset[index].event.measurements) >= 0:
            wide, narrow = (_narrowest_variance(each) for each in both if each)
            lost.append(wide - narrow)
    return math.sqrt(max(np.median(lost or [0.0]), 0.0))


def _narrowest_variance(found: Posterior) -> float:
    return float(np.linalg.eigvalsh(np.cov(found.positions.T, aweights=found.weights, ddof=0))[0])


def _tried(trial: _Trial) -> tuple[float, Floats | None]:
    """Its gain; and at a known place, the draws of its fix, less that place."""
    (item, plain, corrections, weighed), gain, offsets = trial, 0.0, None
    if weighed:
        both = located(item, corrections, _DRAWS, _EFFORT), located(plain, Corrections(), _DRAWS, _EFFORT)
        with_it, without = (-1e9 if each is None else each.log_evidence or 0.0 for each in both)
        rows = item.event.measurements
        lengths = time_differences(rows) + sum(row.range is not None for row in rows)
        gain = min(max(with_it - lengths * math.log1p(corrections.stretch.value) - without, -_MOST_GAIN), _MOST_GAIN)
    unshared = replace(corrections, priors={**corrections.priors, "shared_error": 0.0})
    if item.known and spare(item.event.measurements) >= 0:
        found = located(item._replace(known=None), unshared, _DRAWS, _EFFORT)
        if found and found.draws:
            offsets = np.column_stack([found.draws.posterior[name][0] for name in ("x_m", "y_m")]) - item.known
    return gain, offsets


def _shared_error(offsets: Sequence[Floats], weights: Floats, usual: float) -> float:
    """The deviation that it predicts at a new place, under a prior that is log-normal about the `usual` one.

    A place has one vote.
    """
    logs = -0.5 * np.log(_TRIED) ** 2
    for own, weight in zip(offsets, weights, strict=True):
        # A kernel of Silverman's width, with the draws drawn in to keep their spread.
        centre, share = np.median(own, axis=0), len(own) ** (-1 / 3)
        variance = share * np.median(((own - centre) ** 2).sum(axis=1)) / (2 * math.log(2))
        squares = ((centre + (own - centre) * (1 - share) ** 0.5) ** 2).sum(axis=1)
        widths = variance + (usual * _TRIED) ** 2
        # A Student-t, since one wild fix says little of what all share.
        densities = (1 + squares[:, None] / (_FREEDOM * widths)) ** -(_FREEDOM / 2 + 1) / widths
        logs += weight * np.log(densities.mean(axis=0))
    chances = np.exp(logs - logs.max())
    return usual * math.sqrt(chances @ _TRIED**2 / chances.sum() * _FREEDOM / (_FREEDOM - 2))

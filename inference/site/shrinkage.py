"""From the events' likelihood to the site's posterior: how large each group of unknowns is, and whether it is there.

A heavy-tailed prior is a Gaussian whose variance is unknown. Where most sensors are good, the learnt scale holds them
near 0, and still lets a bad one go.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_solve, cholesky, solve_triangular

from nlosloc.models.geometry import Floats
from nlosloc.models.site.unknowns import KINDS, SPREAD, Group

SHOWN, OFFSETS_SHOWN = math.log(20), math.log(3)
"""A group is applied only if the events are so much likelier with it. Offsets are the commoner fault."""
_LOG_SCALES = np.arange(-7, 22, 0.25)
_TUNING_STEPS, _WARM_UP = 8, 200
_FLOOR = 1e-9
"""Of the curvature. It keeps what no event can see, like a delay of all the clocks, within reach of the arithmetic."""

Groups = Mapping[str, Group]


class Likelihood(NamedTuple):
    """A Gaussian one, for a step from `at`."""

    at: Floats
    slope: Floats
    curvature: Floats

    def without(self, part: "Likelihood") -> "Likelihood":
        return Likelihood(self.at, self.slope - part.slope, self.curvature - part.curvature)


class Gaussian(NamedTuple):
    mean: Floats
    covariance: Floats
    log_evidence: float


def posterior(likelihood: Likelihood, variances: Floats) -> Gaussian:
    """Under Gaussian priors about 0. An unknown with no variance is held there."""
    (at, slope, curvature), free = likelihood, np.flatnonzero(variances)
    step, covariance, log_determinant = -at * (variances == 0), np.zeros_like(curvature), 0.0
    if len(free):
        own = curvature[np.ix_(free, free)]
        root = cholesky(own + np.diag(1 / variances[free] + _FLOOR * np.abs(np.diag(own))), check_finite=False)
        covariance[np.ix_(free, free)] = inverse = cho_solve((root, False), np.eye(len(free)), check_finite=False)
        step[free] = inverse @ (slope[free] - curvature[free] @ step - at[free] / variances[free])
        log_determinant = float(np.log(np.diag(root) ** 2 * variances[free]).sum())
    mean = at + step
    fit = slope @ step - 0.5 * (step @ curvature @ step + (mean[free] ** 2 / variances[free]).sum() + log_determinant)
    return Gaussian(mean, covariance, float(fit))


def tuned(found: Gaussian, variances: Floats, groups: Groups) -> tuple[Floats, float]:
    """MacKay's step towards the likeliest variances; and what their own priors add to the log evidence, by Laplace."""
    new, added = np.zeros(len(variances)), 0.0
    for group in groups.values():
        own, freedom, present = group.members, group.freedom, variances[group.members[:, 0]]
        squares = (found.mean[own] ** 2).sum(axis=1)
        measured = (1 - found.covariance[own, own] / variances[own]).clip(min=0).sum(axis=1)
        now = due = 0.0
        if not group.surveyed:
            # The log of the likeliest scale: given these variances, and given that they follow it.
            scales = np.exp(2 * _LOG_SCALES)[:, None]
            now, due = (
                float(np.interp(0, _LOG_SCALES / SPREAD**2 - slopes.sum(axis=1), _LOG_SCALES))
                for slopes in (1 - scales / present, (squares - measured * scales) / (squares + scales))
            )
            added -= 0.5 * ((now / SPREAD) ** 2 + math.log1p(2 * SPREAD**2 * np.sum(measured / (1 + measured))))
        ratios = math.exp(2 * now) / present
        added += 0.5 * float(np.sum(freedom * (np.log(ratios) - ratios + 1) - np.log1p(measured / freedom)))
        # The scale goes only half way, since what is measured changes with it.
        new[own] = ((squares + freedom * math.exp(now + due)) / (measured + freedom)).clip(max=group.most**2)[:, None]
    return new, added


def settled(likelihood: Likelihood, variances: Floats, groups: Groups) -> tuple[Floats, float]:
    """The variances of these groups alone, and their log evidence."""
    chosen = np.isin(np.arange(len(variances)), [each for group in groups.values() for each in group.members.flat])
    new, evidence = variances * chosen, 0.0
    for _ in range(_TUNING_STEPS):
        variances, found = new, posterior(likelihood, new)
        new, added = tuned(found, variances, groups)
        evidence = found.log_evidence + added
    return variances, evidence


def shown(likelihood: Likelihood, variances: Floats, groups: Groups) -> tuple[Groups, Floats]:
    """The groups that the events show, and their variances. The least needed goes first, so no two stand for one."""
    variances, evidence = settled(likelihood, variances, groups)
    while optional := [name for name, group in groups.items() if not group.surveyed]:
        fewer = [{name: group for name, group in groups.items() if name != gone} for gone in optional]
        tried = [settled(likelihood, variances, each) for each in fewer]
        margins = [
            each + (OFFSETS_SHOWN if gone in KINDS else SHOWN) for gone, (_, each) in zip(optional, tried, strict=True)
        ]
        if margins[best := int(np.argmax(margins))] < evidence:
            break
        groups, (variances, evidence) = fewer[best], tried[best]
    return groups, variances


def draws_of(likelihood: Likelihood, start: Floats, groups: Groups, count: int, rng: Generator) -> Floats:
    """(count, unknowns), by Gibbs sampling."""
    free = np.concatenate([group.members.ravel() for group in groups.values()] or [np.zeros(0, np.int64)])
    draws, at, precisions = np.zeros((count, len(start))), likelihood.at, np.zeros(len(start))
    curvature, values = likelihood.curvature[np.ix_(free, free)], start.copy()
    slope = likelihood.slope[free] + likelihood.curvature[free] @ (at * ~np.isin(np.arange(len(at)), free))
    for sweep in range(-_WARM_UP, count if len(free) else -_WARM_UP):
        for group in groups.values():
            squares = (values[group.members] ** 2).sum(axis=1) + (sweep < -_WARM_UP / 2)
            (members, axes), scale = group.members.shape, 1.0
            if not group.surveyed:
                scales = _LOG_SCALES + rng.uniform(0, 0.25)
                logs = members * scales - (1 + axes) / 2 * np.log(np.exp(2 * scales)[:, None] + squares).sum(axis=1)
                scale = math.exp(scales[(logs + rng.gumbel(size=len(logs)) - 0.5 * (scales / SPREAD) ** 2).argmax()])
            drawn = rng.gamma((group.freedom + axes) / 2, 2 / (group.freedom * scale**2 + squares))
            precisions[group.members] = drawn[:, None]
        root = cholesky(curvature + np.diag(precisions[free] + _FLOOR * np.abs(np.diag(curvature))), check_finite=False)
        pull = solve_triangular(root, slope - precisions[free] * at[free], "T", check_finite=False)
        values[free] = at[free] + solve_triangular(root, pull + rng.standard_normal(len(free)), check_finite=False)
        draws[max(sweep, 0), free] = values[free]
    return draws

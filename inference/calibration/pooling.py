"""From many events' evidence to the offsets, in units of the stated noise, and to the real noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.sparse.csgraph import connected_components

from nlosloc.inference.calibration.evidence import Evidence
from nlosloc.models.geometry import Floats
from nlosloc.models.offsets import ALIKE, AS_STATED, KINDS, SPREAD, Unknowns

_LEAST_TOLD = 0.005
"""A mix of offsets with less than this share of its possible information is one that moving the emitters would mimic.
What the events seem to say of it comes from the prior on their places, so it is dropped."""
_SEEMS_LESS = 0.4
"""The largest errors pass for rough paths or echoes, so a variance can seem this small and be as stated."""
_BLOCKS = 20
_WARM_UP = 300
_LOG_SCALES = np.linspace(-8, 24, 321)


class Pooled(NamedTuple):
    """A Gaussian likelihood for the step from the present offsets."""

    slope: Floats
    curvature: Floats
    gauge: Floats
    """A projection that takes from a change of the clocks what they all share, which no event can see."""
    squares: Floats
    freedom: Floats


def pool(found: Sequence[Evidence], unknowns: Unknowns) -> Pooled:
    size, count = len(unknowns.keys), min(len(found), _BLOCKS)
    (most, squares, freedom), blocks = np.zeros((3, size)), np.zeros((count, size))
    curvature = np.zeros((size, size))
    for number, each in enumerate(found):
        curvature[np.ix_(each.places, each.places)] += each.curvature
        blocks[number * count // len(found), each.places] += each.slope
        for total, part in zip((most, squares, freedom), (each.most, each.squares, each.freedom), strict=True):
            total[each.places] += part
    gauge, scale = _gauge(curvature, most, unknowns), np.sqrt(most.clip(min=1e-9))
    shares, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    told = shares > _LEAST_TOLD
    shares, axes = shares[told], axes[:, told]
    slopes = blocks / scale @ axes
    if count == _BLOCKS and told.any():
        # Errors that last from event to event, or that the model lacks, show as scatter between the blocks.
        usual = np.average([each.weight for each in found], weights=[each.most.sum() + 1e-300 for each in found])
        scatter = count * slopes.var(axis=0, ddof=1) / shares / usual
        excess = np.maximum(max(scatter.mean(), 1.0), scatter / 2)
        shares, slopes = shares / excess, slopes / excess
    axes = gauge.T @ (scale[:, None] * axes)
    return Pooled(axes @ slopes.sum(axis=0), axes * shares @ axes.T, gauge, squares, freedom)


def _gauge(curvature: Floats, most: Floats, unknowns: Unknowns) -> Floats:
    gauge, clocks = np.eye(len(most)), unknowns.of_kind("arrival")
    if (None, "arrival") in unknowns.places:  # Those have no offset, so they set the others' origin.
        return gauge
    clocks = clocks[most[clocks] > 1e-6]
    count, groups = connected_components(curvature[np.ix_(clocks, clocks)] != 0)
    for own in (clocks[groups == group] for group in range(count)):
        along, weights = 1 / unknowns.stated[own], np.diag(curvature)[own].clip(min=1e-9) / unknowns.stated[own]
        gauge[np.ix_(own, own)] -= np.outer(along, weights) / (weights @ along)
    return gauge


def draw_offsets(
    pooled: Pooled, present: Floats, leash: Floats, unknowns: Unknowns, count: int, rng: Generator
) -> Floats:
    """(count, unknowns), by Gibbs sampling. A Cauchy prior is a Gaussian whose precision is drawn too.

    Its scale is learnt, so where most sensors are good it holds them near 0, and still lets a bad one go. `leash` is a
    precision about the `present` offsets: that the emitters are about the sensors bounds even clocks that are far out.
    """
    kinds = [own[unknowns.lasting[own] > 0] for own in map(unknowns.of_kind, KINDS)]
    draws, offsets, precisions = np.empty((count, len(present))), present, np.full(len(present), 1e12)
    for sweep in range(-_WARM_UP, count):
        for own in filter(len, kinds):
            squares = offsets[own] ** 2 + (sweep < -_WARM_UP / 2)
            chances = len(own) * _LOG_SCALES - np.log(np.exp(2 * _LOG_SCALES)[:, None] + squares).sum(axis=1)
            chances += rng.gumbel(size=len(chances)) - 0.5 * (_LOG_SCALES / SPREAD) ** 2
            precisions[own] = rng.exponential(2 / (math.exp(2 * _LOG_SCALES[chances.argmax()]) + squares))
        # The floor keeps the clocks' common offset within reach of the arithmetic.
        floor = 1e-13 * np.diag(pooled.curvature)
        factor = cholesky(pooled.curvature + np.diag(precisions + leash + floor), check_finite=False)
        offsets = present + cho_solve((factor, False), pooled.slope - precisions * present, check_finite=False)
        offsets += solve_triangular(factor, rng.standard_normal(len(present)), check_finite=False)
        draws[max(sweep, 0)] = offsets
    centre = np.median(draws, axis=0)
    shared = centre - pooled.gauge @ centre
    return np.asarray((draws @ pooled.gauge.T + shared) * unknowns.lasting)


def noise_variances(squares: Floats, freedom: Floats, unknowns: Unknowns) -> tuple[Floats, dict[str, float]]:
    """Each sensor's, and each kind's common one, as multiples of the stated. `squares` are in those units."""
    variances, common = np.ones(len(squares)), {}
    for kind in KINDS:
        if len(own := unknowns.of_kind(kind)):
            usual = (squares[own].sum() + AS_STATED) / (freedom[own].sum() + AS_STATED)
            for _ in range(200):
                variances[own] = (squares[own] + ALIKE * usual) / (freedom[own] + ALIKE)
                usual = (ALIKE * len(own) + AS_STATED) / (ALIKE * (1 / variances[own]).sum() + AS_STATED)
            if 0 < -math.log(usual) < 2 * math.sqrt(2 / max(freedom[own].sum(), 1e-9)):
                variances[own], usual = variances[own] / usual, 1.0  # A few lucky readings must not narrow anything.
            common[kind] = 1.0 if _SEEMS_LESS < usual < 1 else float(usual)
    return np.where((variances > _SEEMS_LESS) & (variances < 1), 1.0, variances), common

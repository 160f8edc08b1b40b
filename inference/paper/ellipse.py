"""Whether the ellipse about an optimum of K holds the posterior that it stands for."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nlosloc.inference.credible import gaussian_radius, with_ellipse
from nlosloc.inference.density import quantiles
from nlosloc.inference.paper.quadrature.cells import exactly
from nlosloc.models.fix import Estimate, Mode
from nlosloc.models.geometry import Floats, length, unit
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.reasons import reason, with_reasons

LEVEL, LEAST_MASS = 0.9, 0.5
RADIUS = gaussian_radius(LEVEL)
"""In standard deviations."""
_POINTS, _RIVAL_POINTS, _MOST_RIVALS = 320, 80, 4
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def with_ellipse_checked(
    problem: PaperProblem, fix: Estimate, level: float = LEVEL, rivals: Sequence[Mode] = ()
) -> Estimate:
    """With a region: that ellipse, scaled to hold `level` of the exact posterior.

    `rivals` are optima that the fix's own search could not have met.
    """
    if fix.status == "inconsistent" or not (found := _masses(problem, fix, [*fix.modes, *rivals])):
        return with_ellipse(fix, level)
    radii, weights = found
    mass = float(weights @ (radii <= RADIUS))
    fix = replace(fix, diagnostics={**fix.diagnostics, "ellipse_mass": mass})
    fix = with_ellipse(fix, level, quantiles(radii, weights, level)[0])
    return with_reasons(fix, reason("poor-ellipse", level=LEVEL, mass=mass)) if mass < LEAST_MASS else fix


def _masses(problem: PaperProblem, fix: Estimate, modes: Sequence[Mode]) -> tuple[Floats, Floats] | None:
    """Points' distances from the fix, in its deviations, and their probabilities.

    They lie on a spiral about each optimum, which costs a fraction of a whole quadrature.
    """
    assert fix.cov_m2 is not None
    variances, axes = np.linalg.eigh(fix.cov_m2)
    root = axes * np.sqrt(variances.clip(min=1e-24 * variances[-1]))
    origin = np.array([fix.x_m, fix.y_m]) - problem.origin
    to_deviations = np.linalg.inv(root).T
    # From here on, lengths are in the ellipse's deviations, from the fix.
    places = (np.array([(mode.x_m, mode.y_m) for mode in modes]) - problem.origin - origin) @ to_deviations
    centres = [np.zeros(2)]
    for place in places:
        if len(centres) <= _MOST_RIVALS and length(place - np.array(centres)).min() > 2 * RADIUS:
            centres.append(place)
    reach = float(length((problem.area.corners - origin) @ to_deviations).max())
    points, log_areas = [], []
    for k, centre in enumerate(centres):
        spiral, areas = _spiral(_RIVAL_POINTS if k else _POINTS, reach)
        nearest = length(centre + spiral[:, None] - np.array(centres)).argmin(axis=1)
        own = (nearest == k) & problem.area.contains(origin + (centre + spiral) @ root.T)
        points.append(centre + spiral[own])
        log_areas.append(np.log(areas[own]))
    offsets = np.concatenate(points)
    masses = exactly(problem, 1.0, origin + offsets @ root.T) + np.concatenate(log_areas)
    if not np.isfinite(masses).any():
        return None
    weights = np.exp(masses - masses.max())
    return length(offsets), weights / weights.sum()


def _spiral(count: int, reach: float) -> tuple[Floats, Floats]:
    """Points out to `reach`, and the area of each. Three in four lie within ten deviations; then they thin out fast."""
    near = np.sinh(np.linspace(0, math.asinh(min(reach, 10) / 2), count * 3 // 4 + 1)) * 2
    edges = np.concatenate([near, np.geomspace(near[-1], reach, count // 4 + 1)[1:]]) if reach > 10 else near
    radii = (edges[1:] + edges[:-1]) / 2
    return radii[:, None] * unit(_GOLDEN_ANGLE * np.arange(len(radii))), math.pi * np.diff(edges**2)

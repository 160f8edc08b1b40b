"""Whether the ellipse about an optimum of K holds the posterior that it stands for."""

import math
from dataclasses import replace

import numpy as np

from nlosloc.inference import verdicts
from nlosloc.inference.paper.quadrature.cells import Cells, integrate
from nlosloc.models.fix import Estimate
from nlosloc.models.paper.problem import PaperProblem

LEVEL, LEAST_MASS = 0.9, 0.5
_ROUGHLY, _MOST_CELLS, _LARGEST_ERROR = 0.1, 1500, 0.25


def ellipse_mass(cells: Cells, fix: Estimate) -> float:
    """The posterior's probability within the fix's 90% ellipse."""
    assert fix.cov_m2 is not None
    offsets = cells.draw(4000, np.random.default_rng(0)) + cells.problem.origin - np.array([fix.x_m, fix.y_m])
    squares = np.einsum("ij,jk,ik->i", offsets, np.linalg.pinv(fix.cov_m2), offsets)
    return float(np.mean(squares <= -2 * math.log1p(-LEVEL)))


def with_ellipse_checked(problem: PaperProblem, fix: Estimate) -> Estimate:
    """By a rough quadrature. A fix that does not fit has no posterior to hold, and a very thin one cannot be judged."""
    cells = None if fix.status == "inconsistent" else integrate(problem, _ROUGHLY, _MOST_CELLS)
    if cells is None or cells.error > _LARGEST_ERROR:
        return fix
    mass = ellipse_mass(cells, fix)
    doubt = (
        f"Its {LEVEL:.0%} ellipse holds only {mass:.0%} of the posterior, so do not trust its size or its middle. "
        "The method quadrature gives the whole region."
    )
    status, message = verdicts.with_doubt((fix.status, fix.message), doubt if mass < LEAST_MASS else None)
    return replace(fix, status=status, message=message, diagnostics={**fix.diagnostics, "ellipse_mass": mass})

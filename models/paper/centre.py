"""Where a posterior of the paper's model lies, as coordinates in which it is roughly a standard Gaussian."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from nlosloc.models.geometry import Floats, direction, length, wrap
from nlosloc.models.paper.problem import PaperProblem


class Centre(NamedTuple):
    """With u in the plane, the position is area.low + the area's extent · sigmoid(mean + root · u).

    With z on the line, a bounce at the reference is excess + slopes · u + spread · z longer than the straight line,
    and a direct path there comes at z edges from the bearing.
    """

    mean: Floats
    root: Floats
    excess: float
    slopes: Floats
    spread: float

    @classmethod
    def of(cls, problem: PaperProblem, positions: Floats, lengths: Floats, bounced: Floats) -> "Centre":
        """From draws of the position, in the problem's frame, and of the reference's path."""
        logits = _logits(problem, positions)
        mean, root = logits.mean(axis=0), np.linalg.cholesky(np.cov(logits.T) + 1e-24 * np.eye(2)).astype(np.float64)
        least = 0.1 * min(row.arrival_sigma or problem.area.diagonal for row in problem.rows)
        if np.count_nonzero(bounced) < 10:
            return cls(mean, root, 0.0, np.zeros(2), 10 * least)
        design = np.column_stack([np.ones(len(logits)), np.linalg.solve(root, (logits - mean).T).T])[bounced > 0]
        excess = (lengths - length(positions))[bounced > 0]
        fitted = np.linalg.lstsq(design, excess)[0]
        return cls(mean, root, float(fitted[0]), fitted[1:], max(float(np.std(excess - design @ fitted)), least))

    def standardized(
        self, problem: PaperProblem, positions: Floats, lengths: Floats, bounced: Floats, angles: Floats
    ) -> Floats:
        """(draws, 3): u and z."""
        plane = np.linalg.solve(self.root, (_logits(problem, positions) - self.mean).T).T
        off_wall = (lengths - length(positions) - self.excess - plane @ self.slopes) / self.spread
        direct = wrap(angles - direction(positions)) / problem.sensors["edge"][0]
        return np.column_stack([plane, np.where(bounced, off_wall, direct)])


def _logits(problem: PaperProblem, positions: Floats) -> Floats:
    area = problem.area
    return np.asarray(logit(np.clip((positions - area.low) / (area.high - area.low), 1e-9, 1 - 1e-9)))

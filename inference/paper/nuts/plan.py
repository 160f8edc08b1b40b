"""What the chains are told before they run: their coordinates, their starts, and where they may jump to.

All three come from the quadrature. They change how fast the chains mix, and not the density that they converge to.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.cluster.vq import vq

from nlosloc.inference.density import fit_mixture
from nlosloc.inference.paper.quadrature.cells import Cells, workspace
from nlosloc.inference.paper.quadrature.paths import draw_paths
from nlosloc.inference.region import find_modes
from nlosloc.models.geometry import Floats, Ints
from nlosloc.models.paper.centre import Centre
from nlosloc.models.paper.problem import PaperProblem

_DRAWS, _CLUSTERS = 1500, 12


class Plan(NamedTuple):
    problem: PaperProblem
    centre: Centre
    modes: Floats
    """(modes, 2) in the problem's frame, the likeliest first."""
    shares: Floats
    """The probability of the positions that are nearest to each."""
    starts: Floats
    """(chains, 3), standardized as the rest."""
    weights: Floats
    means: Floats
    roots: Floats
    """The mixture that proposes jumps, and the Cholesky roots of its covariances."""


def make_plan(cells: Cells, chains: int, rng: Generator) -> Plan:
    problem, points = cells.problem, cells.draw(_DRAWS, rng)
    reference = draw_paths(workspace(problem, cells.fineness), points, cells.fineness, rng)[:, 0]
    bounced, middle = np.isfinite(reference["wall"]), np.median(points, axis=0)
    mixture = fit_mixture(points - middle, np.full(_DRAWS, 1 / _DRAWS), _DRAWS, float(cells.sizes.min()))
    modes = np.array([(mode.x_m, mode.y_m) for mode in find_modes(mixture, middle)])
    nearest = nearest_mode(points, modes)
    counts = np.bincount(nearest, minlength=len(modes))
    main = nearest == counts.argmax()
    centre = Centre.of(problem, points[main], reference["length"][main], bounced[main])
    standard = centre.standardized(problem, points, reference["length"], bounced, reference["aoa"])
    # The chains take the modes in turn, however unlikely.
    turns = np.resize(np.flatnonzero(counts), chains)
    starts = standard[[rng.choice(np.flatnonzero(nearest == mode)) for mode in turns]]
    return Plan(problem, centre, modes, counts / _DRAWS, starts, *_clusters(standard, rng))


def nearest_mode(points: Floats, modes: Floats) -> Ints:
    return np.asarray(np.linalg.norm(points[..., None, :] - modes, axis=-1).argmin(axis=-1))


def _clusters(points: Floats, rng: Generator) -> tuple[Floats, Floats, Floats]:
    """k-means from seeds that favour far points. A small cluster gets more than its share, so that it is tried."""
    means = points[:1]
    while len(means) < _CLUSTERS:
        squares = vq(points, means)[1] ** 2
        means = np.vstack([means, rng.choice(points, p=squares / squares.sum())])
    for _ in range(5):
        labels = vq(points, means)[0]
        groups = [points[labels == label] for label in np.unique(labels)]
        means = np.array([group.mean(axis=0) for group in groups])
    # A cluster is cut off by its neighbours, so it is widened. One of few points borrows the main mode's shape.
    covariances = [2 * np.cov(group.T, ddof=0) + np.eye(3) / len(group) for group in groups]
    weights = np.array([len(group) for group in groups]) ** 0.7
    return weights / weights.sum(), means, np.linalg.cholesky(covariances)

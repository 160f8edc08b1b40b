"""A Gaussian by the lower Cholesky `factor` of its precision."""

import math

from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats


@compilable
def unwhiten(factor: Floats, vector: Floats) -> None:
    """Replace `vector` by the v that solves factorᵀ v = vector."""
    for row in range(len(vector) - 1, -1, -1):
        for k in range(row + 1, len(vector)):
            vector[row] -= factor[k, row] * vector[k]
        vector[row] /= factor[row, row]


@compilable
def log_sharpness(factor: Floats) -> float:
    """The log of the determinant of a precision's Cholesky factor."""
    total = 0.0
    for row in range(len(factor)):
        total += math.log(factor[row, row])
    return total


@compilable
def squared_distance(factor: Floats, centre: Floats, state: Floats) -> float:
    """In standard deviations."""
    total = 0.0
    for column in range(len(centre)):
        white = 0.0
        for row in range(column, len(centre)):
            white += factor[row, column] * (state[row] - centre[row])
        total += white * white
    return total

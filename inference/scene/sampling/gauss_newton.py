"""Normal equations of the rows, and the damped step that solves them."""

import math

from nlosloc.inference.scene.arrays import ABSENT, Scene
from nlosloc.inference.scene.likelihood.hearing import predicted_for
from nlosloc.inference.scene.workspace import DIRECT, NormalEquations, Solver
from nlosloc.models.compiled import compilable, wrap
from nlosloc.models.geometry import Floats, Record
from nlosloc.models.kernel import linearize

_LONGEST_STEP = 0.6
"""As a share of the trust radius."""

Columns = tuple[int, int, int, int]
Slopes = tuple[float, float, float, float]


@compilable
def clear(equations: NormalEquations) -> None:
    for row in range(len(equations.pull)):
        equations.pull[row] = 0.0
        for column in range(len(equations.pull)):
            equations.information[row, column] = 0.0


@compilable
def _add(
    equations: NormalEquations, columns: Columns, slopes: Slopes, residual: float, variance: float, tail: float
) -> float:
    """One equation, weighted for a Cauchy loss that is 1 / √`tail` deviations wide. Returns that loss, as a χ²."""
    weight = 1 / (variance + tail * residual * residual)
    for a in range(4):
        if columns[a] != ABSENT:
            equations.pull[columns[a]] += weight * slopes[a] * residual
            for b in range(4):
                if columns[b] != ABSENT:
                    equations.information[columns[a], columns[b]] += weight * slopes[a] * slopes[b]
    squared = residual * residual / variance
    return math.log1p(tail * squared) / tail if tail else squared


@compilable
def add_row(
    scene: Scene, equations: NormalEquations, row: Record, path: Record, source: tuple[float, float], tail: float
) -> float:
    """What a heard row says of the state, with its source's (x, y) in the emitter's place. Returns its loss.

    `path` is its ASSIGNMENT. `tail` is 0 for least squares.
    """
    dx, dy, extra = source[0] - row.x, source[1] - row.y, path.rough * scene.constants.roughness**2
    (aoa, elevation, length), (turning, rising, lengthening) = predicted_for(row, *source), linearize(dx, dy, row.dz)
    height, loss = scene.constants.height_column, 0.0
    if row.timed:
        variance = row.sigma**2 + length**2 * (row.sag * (path.source != DIRECT) + extra)
        slopes = (*lengthening, -row.clock_share)
        loss += _add(equations, (0, 1, height, row.clock), slopes, row.length - length, variance, tail)
    if row.readings:
        # Beside its sensor, a source's angle is blurred by the noise of its length.
        variance = (row.deviation**2 + extra) * (1 + (row.sigma**2 + 1e-20) / (dx * dx + dy * dy + 1e-100))
        columns, residual = (0, 1, ABSENT, scene.constants.compass_column), wrap(row.angle[path.reading] - aoa)
        loss += _add(equations, columns, (*turning, row.compass), residual, variance, tail)
    if row.elevation_sigma:
        variance = row.elevation_sigma**2 + extra
        loss += _add(equations, (0, 1, height, ABSENT), (*rising, 0.0), row.elevation - elevation, variance, tail)
    return loss


@compilable
def add_mismatch(equations: NormalEquations, row: Record, state: Floats, tail: float) -> float:
    """A range less its row's arrival measures the clock, whatever the path."""
    if not row.mismatch_sigma:
        return 0.0
    columns, residual = (row.clock, ABSENT, ABSENT, ABSENT), row.mismatch - state[row.clock]
    return _add(equations, columns, (1.0, 0.0, 0.0, 0.0), residual, row.mismatch_sigma**2, tail)


@compilable
def solve(scene: Scene, solver: Solver, state: Floats, radius: float) -> None:
    """Fill `solver.step` and `solver.factor` from `solver.whole` and the priors, within a trust `radius` in metres."""
    information, factor, step = solver.whole.information, solver.factor, solver.step
    for row in range(len(state)):
        unknown = scene.unknowns[row]
        for column in range(row + 1):
            value = information[row, column]
            for k in range(column):
                value -= factor[row, k] * factor[column, k]
            if column < row:
                factor[row, column] = value / factor[column, column]
            else:
                damping = 0.0 if row == scene.constants.compass_column else 1 / radius
                damping = max(damping, 2 / (unknown.high - unknown.low))
                factor[row, row] = math.sqrt(max(value, 0.0) + unknown.precision + damping**2)
        value = solver.whole.pull[row] + unknown.precision * (unknown.mean - state[row])
        for k in range(row):
            value -= factor[row, k] * step[k]
        step[row] = value / factor[row, row]
    unwhiten(factor, step)


@compilable
def take_step(scene: Scene, solver: Solver, state: Floats) -> None:
    """A long step is cut short. Time differences would otherwise throw the state out along an asymptote for good."""
    share = min(_LONGEST_STEP * trust_radius(scene, state) / math.hypot(solver.step[0], solver.step[1]), 1.0)
    for column in range(len(state)):
        unknown = scene.unknowns[column]
        state[column] = min(max(state[column] + share * solver.step[column], unknown.low), unknown.high)


@compilable
def trust_radius(scene: Scene, state: Floats) -> float:
    """Far from the sensors the rows are linear over longer steps."""
    return max(scene.constants.size, math.hypot(state[0], state[1]))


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


@compilable
def copy(target: Floats, source: Floats) -> None:
    """Slice assignment takes Numba seconds to compile."""
    for k in range(len(source)):
        target[k] = source[k]

"""Normal equations of the rows, and the damped step that solves them."""

import math

from nlosloc.inference.engine.gaussians import unwhiten
from nlosloc.inference.scene.arrays import ABSENT, Constants, Scene
from nlosloc.inference.scene.likelihood.readings import predict_reading
from nlosloc.inference.scene.likelihood.rows import angle_slopes, predicted_for
from nlosloc.inference.scene.workspace import DIRECT, NormalEquations, Solver
from nlosloc.models.compiled import compilable, wrap
from nlosloc.models.geometry import Floats, Record
from nlosloc.models.readings.length import length_slopes

_LONGEST_STEP = 0.6
"""As a share of the trust radius."""

Columns = tuple[int, int, int]
"""Of the state, besides x and y: the height's, and the first and the count of a run of others."""
Slopes = tuple[float, float, float, float, float, float]
"""In x, y, the height and that run."""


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
    (height, first, count), pull, information = columns, equations.pull, equations.information
    each, used = (0, 1, height, first, first + 1, first + 2), 3 if first == ABSENT else 3 + count
    for a in range(used):
        if each[a] != ABSENT:
            line, weighted = information[each[a]], weight * slopes[a]
            pull[each[a]] += weighted * residual
            line[0], line[1] = line[0] + weighted * slopes[0], line[1] + weighted * slopes[1]
            for b in range(2, used):
                if each[b] != ABSENT:
                    line[each[b]] += weighted * slopes[b]
    squared = residual * residual / variance
    return math.log1p(tail * squared) / tail if tail else squared


@compilable
def add_row(
    scene: Scene, equations: NormalEquations, row: Record, path: Record, source: tuple[float, float], tail: float
) -> float:
    """What a heard row says of the state, with its source's (x, y) in the emitter's place. Returns its loss.

    `path` is its ASSIGNMENT. `tail` is 0 for least squares.
    """
    constants, (x, y, aoa, length), indirect = scene.constants, predicted_for(row, *source), path.source != DIRECT
    dx, dy, extra, loss = x - row.x, y - row.y, path.rough * constants.roughness**2, 0.0
    if row.timed:
        variance = row.sigma**2 + length**2 * (row.sag * indirect + extra)
        gx, gy, gz = length_slopes(dx, dy, row.dz)
        slopes = gx, gy, gz, -row.clock_share, 0.0, 0.0
        loss += _add(equations, (constants.height_column, row.clock, 1), slopes, row.length - length, variance, tail)
    if row.sides:
        # Beside its sensor, a source's angle is blurred by the noise of its length.
        variance = (row.deviation**2 + extra) * (1 + (row.sigma**2 + 1e-20) / (dx * dx + dy * dy + 1e-100))
        (gx, gy, gz), residual = angle_slopes(row, dx, dy), wrap(row.angle[path.side] - aoa)
        columns = constants.height_column, constants.compass_column, 1
        loss += _add(equations, columns, (gx, gy, gz, row.compass, 0.0, 0.0), residual, variance, tail)
    if row.has_readings:
        loss += add_readings(constants, equations, row, (x, y, 1.0 * indirect), (1.0, 0.0, 0.0, 1.0), extra, tail)
    return loss


@compilable
def add_readings(
    constants: Constants,
    equations: NormalEquations,
    row: Record,
    source: tuple[float, float, float],
    axes: tuple[float, float, float, float],
    extra: float,
    tail: float,
) -> float:
    """Those that only weigh a path. `source` is its x, y and whether it is indirect.

    `axes` are how its x and y move with the state's x, and then with the state's y.
    """
    (x, y, indirect), loss = source, 0.0
    for number in range(len(row.readings)):
        if row.readings[number].sigma:
            reading, variance = row.readings[number], predict_reading(row, number, x, y, indirect, extra)
            of, columns = reading.predicted, (constants.height_column, reading.column, reading.count)
            slopes = of[1] * axes[0] + of[2] * axes[1], of[1] * axes[2] + of[2] * axes[3], of[3], of[4], of[5], of[6]
            loss += _add(equations, columns, slopes, reading.value - of[0], variance, tail)
    return loss


@compilable
def add_mismatch(equations: NormalEquations, row: Record, state: Floats, tail: float) -> float:
    """A range less its row's arrival measures the clock, whatever the path."""
    if not row.mismatch_sigma:
        return 0.0
    columns, residual = (ABSENT, row.clock, 1), row.mismatch - state[row.clock]
    return _add(equations, columns, (0.0, 0.0, 0.0, 1.0, 0.0, 0.0), residual, row.mismatch_sigma**2, tail)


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
                damping = 1 / radius if row < scene.constants.lengths else 0.0
                damping = max(damping, 2 / (unknown.high - unknown.low))
                factor[row, row] = math.sqrt(max(value, 0.0) + unknown.precision + damping**2)
        value = solver.whole.pull[row] + unknown.precision * (unknown.centre - state[row])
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
def copy(target: Floats, source: Floats) -> None:
    """Slice assignment takes Numba seconds to compile."""
    for k in range(len(source)):
        target[k] = source[k]

"""Each row under one state: its clock, compass and the Earth's curve taken off, and its density with no wall."""

import math

import numpy as np

from nlosloc.inference.scene.arrays import ABSENT, Constants, Scene
from nlosloc.inference.scene.likelihood.readings import readings_density
from nlosloc.inference.scene.workspace import Workspace
from nlosloc.models.compiled import compilable, wrap
from nlosloc.models.earth import bend, ground
from nlosloc.models.geometry import Floats, Record
from nlosloc.models.readings.angle import angle_density, bearing, bearing_slopes, cone_angle, cone_slopes, turn_density
from nlosloc.models.readings.length import delay_density, length_density, path_length
from nlosloc.models.readings.noise import cauchy_density, gaussian_density
from nlosloc.models.scene.paths import on_air

compilable(on_air)
_NO_ROUGH_PATH = 100.0
"""In squared deviations."""

Predicted = tuple[float, float, float, float]
"""A source's x and y, and the angle and the length that a row would read of it."""


@compilable
def axis_of(row: Record) -> float:
    return float(row.angle[0] + row.angle[1]) / 2


@compilable
def angle_to(row: Record, dx: float, dy: float) -> float:
    """What the row would read of a source that is so far from it."""
    if row.conical:
        return float(cone_angle(np, dx, dy, row.dz, axis_of(row)))
    # libm's atan takes half as long as its atan2.
    return math.atan(dy / dx) + (dx < 0) * math.copysign(math.pi, dy) if dx else float(bearing(dx, dy))


@compilable
def angle_slopes(row: Record, dx: float, dy: float) -> tuple[float, float, float]:
    if row.conical:
        return cone_slopes(dx, dy, row.dz, axis_of(row))
    gx, gy = bearing_slopes(dx, dy)
    return gx, gy, 0.0


@compilable
def predicted_for(row: Record, x: float, y: float) -> Predicted:
    """An angle that the row did not measure is left at 0, since arctangents are slow."""
    dx, dy = x - row.x, y - row.y
    return x, y, angle_to(row, dx, dy) if row.sides else 0.0, path_length(dx, dy, row.dz)


@compilable
def correct_rows(scene: Scene, work: Workspace, state: Floats, condition: Record) -> float:
    """Fill `work.rows`. Returns the log density of what no path changes: each range less its row's arrival."""
    constants, curved, log_density = scene.constants, len(scene.mounts) > 0, 0.0
    height = constants.height.low if constants.height_column == ABSENT else state[constants.height_column]
    compass = 0.0 if constants.compass_column == ABSENT else condition.compass * state[constants.compass_column]
    under = ground(constants.earth, state[0], state[1]) if curved else ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    for i in range(len(scene.rows)):
        stated, row, turn = scene.rows[i], work.rows[i], compass
        row.stretch = condition.walk * path_length(state[0] - row.x, state[1] - row.y, 0.0) if condition.walk else 0.0
        if curved:
            curve = bend(scene.mounts[i], (row.x, row.y, row.z), (state[0], state[1], height), under)
            turn, row.tilt, row.stretch = turn + curve.aoa, curve.tilt, row.stretch + curve.length
        if row.noise != condition.noise or (row.turn != turn and row.sides):
            for side in range(row.sides):
                row.angle[side] = (row.mirrored if side else row.aoa) - turn
                row.cos[side], row.sin[side] = math.cos(row.angle[side]), math.sin(row.angle[side])
        if row.noise != condition.noise:
            _scale_noise(stated, row, condition.noise)
        clock = 0.0 if row.clock == ABSENT else state[row.clock]
        row.turn, row.length = turn, stated.value + row.clock_share * clock - row.stretch
        row.dz, row.fault = height + 2 * condition.sky - row.z, condition.fault
        if condition.squelch:
            row.fault = 1 - (1 - condition.fault) * on_air(row.outranked, condition.squelch)
        row.walls = scene.wall_sets[condition.variant, stated.walls]
        row.gap, row.new_wall = condition.gap, stated.new_wall * condition.new_wall
        row.direct, row.compass = chance_of_direct(row, condition.direct), condition.compass
        for number in range(len(row.readings) if row.has_readings else 0):
            own = row.readings[number]
            for k in range(own.count):
                own.unknowns[k] = state[own.column + k]
        if row.mismatch_sigma:
            sound = (1 - condition.fault) * gaussian_density(row.mismatch - clock, row.mismatch_sigma**2)
            log_density += math.log(sound + condition.fault * cauchy_density(row.mismatch - clock, constants.size))
    return log_density


@compilable
def chance_of_direct(row: Record, usual: float) -> float:
    """Given that none of its station's earlier rows is direct."""
    station = 1.0 if row.surely_direct else usual
    return min(station * row.share / (1 - station * row.share_before), 1.0) if row.share > 1e-12 else 0.0


@compilable
def _mean_cosine(row: Record, multiple: int) -> float:
    """E cos(multiple × the angle's noise)."""
    swing = multiple * row.bound
    return math.sin(swing) / swing if swing else math.exp(-0.5 * (multiple * row.shoulder) ** 2)


@compilable
def _scale_noise(stated: Record, row: Record, noise: float) -> None:
    row.noise, row.bound, row.shoulder = noise, min(noise * stated.bound, math.pi), noise * stated.shoulder
    row.deviation = noise * stated.deviation
    row.sigma, row.usual_sigma = noise * stated.sigma, noise * stated.usual_sigma
    row.mismatch_sigma, row.shrink = noise * stated.mismatch_sigma, _mean_cosine(row, 1)
    if row.deviation > 0.01:
        row.sag, row.across = (1 + _mean_cosine(row, 2)) / 2 - row.shrink**2, (1 - _mean_cosine(row, 2)) / 2
    else:  # Rounding ruins those for fine angles.
        row.sag, row.across = row.deviation**4 / 2, row.deviation**2


@compilable
def nearer_side(row: Record, x: float, y: float) -> int:
    """Which side of a linear array points more nearly at (x, y)."""
    dx, dy = x - row.x, y - row.y
    return int(row.sides > 1 and dx * (row.cos[1] - row.cos[0]) + dy * (row.sin[1] - row.sin[0]) > 0)


@compilable
def direct_density(constants: Constants, row: Record, condition: Record, side: int, predicted: Predicted) -> float:
    """Of a row that hears the emitter itself, undisplaced."""
    (x, y, aoa, length), heavy, width = predicted, condition.heavy, constants.tail_width
    density = readings_density(row, x, y, 0.0, 0.0)
    if row.timed:  # The tails go by the usual noise, since a reference's own is nearly 0.
        density *= length_density(row.length - length, row.sigma, heavy, condition.late, width * row.usual_sigma)
    if row.sides:
        density *= angle_density(wrap(row.angle[side] - aoa), row.bound, row.shoulder, heavy, width * row.deviation)
    return density


@compilable
def rough_density(constants: Constants, row: Record, side: int, predicted: Predicted) -> float:
    """Of a row that hears the emitter displaced by `roughness` times the path's length."""
    (x, y, aoa, length), extra = predicted, constants.roughness**2
    squares, spread = 0.0, 1.0
    if row.timed:
        variance = row.sigma**2 + extra * length**2
        squares, spread = (row.length - length) ** 2 / variance, math.tau * variance
    if row.sides:
        variance = row.deviation**2 + extra
        squares, spread = squares + wrap(row.angle[side] - aoa) ** 2 / variance, spread * math.tau * variance
    if squares >= _NO_ROUGH_PATH:
        return 0.0
    return math.exp(-0.5 * squares) / math.sqrt(spread) * readings_density(row, x, y, 0.0, extra)


@compilable
def scattered_density(constants: Constants, row: Record, side: int, predicted: Predicted) -> float:
    """Of a row on open ground that hears an echo: from roughly the emitter's side, and late."""
    (x, y, aoa, length), turn = predicted, constants.scatter_turn
    density = readings_density(row, x, y, 1.0, turn**2)
    if row.sides:
        density *= turn_density(row.angle[side] - aoa, math.sqrt(turn**2 + row.deviation**2))
    if row.timed:
        detour = turn**2 * length + constants.tail_width * row.usual_sigma
        density *= delay_density(row.length - length, row.sigma, detour)
    return density


@compilable
def fault_density(row: Record, size: float) -> float:
    """Of a row that has nothing to do with the emitter: a Cauchy length as wide as the scene, and any other values."""
    return row.anything * (cauchy_density(row.length + row.stretch - size, size) if row.timed else 1.0)  # type: ignore[no-any-return]


@compilable
def level_distance(length: float, dz: float) -> float:
    """How far across a path of this length goes, if it rises by `dz`."""
    return math.sqrt(length * length - dz * dz) if length > abs(dz) else 0.0

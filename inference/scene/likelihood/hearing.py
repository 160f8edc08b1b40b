"""Each row under one state: its clock, compass and the Earth's curve taken off, and its density with no wall."""

import math

from nlosloc.inference.scene.arrays import ABSENT, Scene
from nlosloc.inference.scene.workspace import Workspace
from nlosloc.models.compiled import compilable, wrap
from nlosloc.models.earth import bend, ground
from nlosloc.models.geometry import Floats, Record
from nlosloc.models.kernel import (
    LATE_WIDTH,
    SCATTER_DETOUR,
    SCATTER_TURN,
    angle_density,
    bearing,
    cauchy_density,
    delay_density,
    elevation_density,
    gaussian_density,
    length_density,
    rise,
    span,
    turn_density,
)

_NO_ROUGH_PATH = 100.0
"""In squared deviations."""

Predicted = tuple[float, float, float]
"""As from `kernel.predict`."""


@compilable
def predicted_for(row: Record, x: float, y: float) -> Predicted:
    """Of a source here. An angle that the row did not measure is left at 0, since arctangents are slow."""
    dx, dy = x - row.x, y - row.y
    return (
        bearing(dx, dy) if row.readings else 0.0,
        rise(dx, dy, row.dz) if row.elevation_sigma else 0.0,
        span(dx, dy, row.dz),
    )


@compilable
def hear(scene: Scene, work: Workspace, state: Floats, condition: Record) -> float:
    """Fill `work.rows`. Returns the log density of what no path changes: each range less its row's arrival."""
    constants, curved, log_density = scene.constants, len(scene.mounts) > 0, 0.0
    height = constants.height.low if constants.height_column == ABSENT else state[constants.height_column]
    compass = 0.0 if constants.compass_column == ABSENT else condition.compass * state[constants.compass_column]
    under = ground(constants.earth, state[0], state[1]) if curved else ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    for i in range(len(scene.rows)):
        stated, row, turn = scene.rows[i], work.rows[i], compass
        row.stretch = condition.walk * span(state[0] - row.x, state[1] - row.y, 0.0) if condition.walk else 0.0
        if curved:
            curve = bend(scene.mounts[i], (row.x, row.y, row.z), (state[0], state[1], height), under)
            turn, row.tilt, row.stretch = turn + curve.aoa, curve.elevation, row.stretch + curve.length
        if row.noise != condition.noise or (row.turn != turn and row.readings):
            for reading in range(row.readings):
                row.angle[reading] = (row.mirrored if reading else row.aoa) - turn
                row.cos[reading], row.sin[reading] = math.cos(row.angle[reading]), math.sin(row.angle[reading])
        if row.noise != condition.noise:
            _scale_noise(stated, row, condition.noise)
        clock = 0.0 if row.clock == ABSENT else state[row.clock]
        row.turn, row.dz, row.length = turn, height - row.z, stated.value + row.clock_share * clock - row.stretch
        row.elevation, row.walls = stated.elevation - row.tilt, scene.wall_sets[condition.variant, stated.walls]
        row.deeper, row.new_wall = stated.deeper * condition.gap, stated.new_wall * condition.new_wall
        row.direct, row.compass = chance_of_direct(row, condition.direct), condition.compass
        if row.mismatch_sigma:
            sound = (1 - condition.fault) * gaussian_density(row.mismatch - clock, row.mismatch_sigma**2)
            log_density += math.log(sound + condition.fault * cauchy_density(row.mismatch - clock, constants.size))
    return log_density


@compilable
def chance_of_direct(row: Record, usual: float) -> float:
    """Given that none of its station's earlier rows is direct."""
    station = 1.0 if row.direct_odds == math.inf else usual * row.direct_odds / (1 + usual * (row.direct_odds - 1))
    return min(station * row.share / (1 - station * row.share_before), 1.0) if row.share > 1e-12 else 0.0


@compilable
def _mean_cosine(row: Record, multiple: int) -> float:
    """E cos(multiple × the angle's noise)."""
    swing = multiple * row.bound
    return math.sin(swing) / swing if swing else math.exp(-0.5 * (multiple * row.shoulder) ** 2)


@compilable
def _scale_noise(stated: Record, row: Record, noise: float) -> None:
    row.noise, row.bound, row.shoulder = noise, min(noise * stated.bound, math.pi), noise * stated.shoulder
    row.deviation, row.elevation_sigma = noise * stated.deviation, noise * stated.elevation_sigma
    row.sigma, row.usual_sigma = noise * stated.sigma, noise * stated.usual_sigma
    row.mismatch_sigma, row.shrink = noise * stated.mismatch_sigma, _mean_cosine(row, 1)
    if row.deviation > 0.01:
        row.sag, row.across = (1 + _mean_cosine(row, 2)) / 2 - row.shrink**2, (1 - _mean_cosine(row, 2)) / 2
    else:  # Rounding ruins those for fine angles.
        row.sag, row.across = row.deviation**4 / 2, row.deviation**2


@compilable
def nearer_reading(row: Record, x: float, y: float) -> int:
    """Which side of a linear array points more nearly at (x, y)."""
    dx, dy = x - row.x, y - row.y
    return int(row.readings > 1 and dx * (row.cos[1] - row.cos[0]) + dy * (row.sin[1] - row.sin[0]) > 0)


@compilable
def direct_density(row: Record, condition: Record, reading: int, predicted: Predicted) -> float:
    """Of a row that hears the emitter itself, undisplaced."""
    aoa, elevation, length = predicted
    density = 1.0
    if row.timed:
        density = length_density(row.length - length, row.sigma, row.usual_sigma, condition.heavy, condition.late)
    if row.readings:
        density *= angle_density(
            wrap(row.angle[reading] - aoa), row.bound, row.shoulder, row.deviation, condition.heavy
        )
    if row.elevation_sigma:
        density *= elevation_density(row.elevation - elevation, row.elevation_sigma**2)
    return density


@compilable
def rough_density(row: Record, roughness: float, reading: int, predicted: Predicted) -> float:
    """Of a row that hears the emitter displaced by `roughness` times the path's length."""
    aoa, elevation, length = predicted
    squares, spread = 0.0, 1.0
    if row.timed:
        variance = row.sigma**2 + (roughness * length) ** 2
        squares, spread = (row.length - length) ** 2 / variance, math.tau * variance
    if row.readings:
        variance = row.deviation**2 + roughness**2
        squares, spread = squares + wrap(row.angle[reading] - aoa) ** 2 / variance, spread * math.tau * variance
    density = math.exp(-0.5 * squares) / math.sqrt(spread) if squares < _NO_ROUGH_PATH else 0.0
    if row.elevation_sigma:
        density *= elevation_density(row.elevation - elevation, row.elevation_sigma**2 + roughness**2)
    return density


@compilable
def scattered_density(row: Record, reading: int, predicted: Predicted) -> float:
    """Of a row on open ground that hears an echo: from roughly the emitter's side, and late."""
    aoa, elevation, length = predicted
    density = (
        turn_density(row.angle[reading] - aoa, math.sqrt(SCATTER_TURN**2 + row.deviation**2)) if row.readings else 1.0
    )
    if row.timed:
        density *= delay_density(row.length - length, row.sigma, SCATTER_DETOUR * length + LATE_WIDTH * row.usual_sigma)
    if row.elevation_sigma:
        density *= elevation_density(row.elevation - elevation, row.elevation_sigma**2 + SCATTER_TURN**2)
    return density


@compilable
def fault_density(row: Record, size: float) -> float:
    """Of a row that has nothing to do with the emitter: any angles, and a Cauchy length as wide as the scene."""
    density = cauchy_density(row.length + row.stretch - size, size) if row.timed else 1.0
    return density * (1 / math.tau if row.readings else 1.0) * (1 / math.pi if row.elevation_sigma else 1.0)


@compilable
def elevation_fit(row: Record, distance: float, variance: float, extra: float) -> float:
    """The density of the row's elevation, if any, for a source at this level distance with this variance.

    `extra` is added to the elevation's own variance.
    """
    if not row.elevation_sigma:
        return 1.0
    slope = row.dz / (distance * distance + row.dz**2 + variance + 1e-300)
    spread = row.elevation_sigma**2 + extra + slope * slope * variance
    return elevation_density(row.elevation - math.atan2(row.dz, distance), spread)


@compilable
def level_distance(length: float, dz: float) -> float:
    """How far across a path of this length goes, if it rises by `dz`."""
    return math.sqrt(length * length - dz * dz) if length > abs(dz) else 0.0

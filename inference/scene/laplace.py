"""The Gaussian that one seating implies for (x, y, clock). These only steer the sampler, so they may be rough."""

import math

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.association import DIRECT, draw_wall
from nlosloc.inference.scene.images import Workspace
from nlosloc.models.compiled import compiled_inner, wrap
from nlosloc.models.geometry import Floats, Record

Triple = tuple[float, float, float]


@compiled_inner
def _add_equation(system: Floats, slopes: Triple, residual: float, variance: float) -> None:
    """`system` is (3, 4): an information matrix, and beside it the information vector of the step to take."""
    for row in range(3):
        for column in range(3):
            system[row, column] += slopes[row] * slopes[column] / variance
        system[row, 3] += slopes[row] * residual / variance


@compiled_inner
def _add_sensor(scene: Scene, system: Floats, sensor: Record, seat: Record, x: float, y: float, clock: float) -> None:
    """What a sensor says of (image, clock), linearized at the image (x, y)."""
    dx, dy = x - sensor.x, y - sensor.y
    distance, extra = math.sqrt(dx * dx + dy * dy) + 1e-300, seat.rough * scene.belief.roughness**2
    cos, sin = dx / distance, dy / distance
    if sensor.timed:
        variance = sensor.time_sigma**2 + distance**2 * (sensor.sag * (seat.table != DIRECT) + extra)
        _add_equation(system, (cos, sin, -1.0), clock + sensor.arrival - distance, variance)
    if sensor.readings:
        error = wrap(sensor.aoa[seat.reading] - math.atan2(dy, dx))
        variance = (distance**2 + sensor.timed * sensor.time_sigma**2) * (sensor.across + extra) + 1e-24
        _add_equation(system, (-sin, cos, 0.0), distance * error, variance)


@compiled_inner
def _loosen(system: Floats, ux: float, uy: float, shift: float, variance: float) -> None:
    """Let the image move along (ux, uy) relative to the emitter, by `shift` with this variance."""
    a = (
        system[0, 0] * ux + system[0, 1] * uy,
        system[1, 0] * ux + system[1, 1] * uy,
        system[2, 0] * ux + system[2, 1] * uy,
    )
    pivot = a[0] * ux + a[1] * uy + 1 / variance
    push = system[0, 3] * ux + system[1, 3] * uy + shift / variance
    for row in range(3):
        for column in range(3):
            system[row, column] -= a[row] * a[column] / pivot
        system[row, 3] -= a[row] * push / pivot


@compiled_inner
def _add_table(
    scene: Scene, work: Workspace, table: Record, point: Triple, key: int, system: Floats, own: Floats
) -> None:
    x, y, clock = point
    dx, dy = table.x - x, table.y - y
    own[:] = 0.0
    member = table.last
    while member >= 0:
        _add_sensor(scene, own, scene.sensors[member], work.seats[member], table.x, table.y, clock)
        member = work.seats[member].previous
    piece, free = draw_wall(scene, work, table, x, y, key), scene.belief.depth**2
    if 0 <= piece < len(scene.pieces):
        wall = scene.pieces[piece]
        fan = wall.tan**2 * (dx * dx + dy * dy) / 3 + 1e-6 * (table.xx + table.yy)
        _loosen(own, wall.cos, wall.sin, -(wall.cos * dx + wall.sin * dy), fan)
        _loosen(own, -wall.sin, wall.cos, 0.0, min(free, dx * dx + dy * dy + table.xx + table.yy))
    else:
        _loosen(own, 1.0, 0.0, 0.0, free)
        _loosen(own, 0.0, 1.0, 0.0, free)
    for row in range(3):
        for column in range(4):
            system[row, column] += own[row, column]


@compiled_inner
def laplace(
    scene: Scene, work: Workspace, tables: int, point: Triple, key: int, reach: float, system: Floats, own: Floats
) -> Triple:
    """One Gauss-Newton step for the seating in `work`, with a trust radius of `reach`. Returns where it lands.

    Leaves the lower Cholesky factor of the precision in system[:, :3]. `own` is scratch space of the same shape.
    """
    x, y, clock = point
    system[:] = 0.0
    for i in range(len(scene.sensors)):
        if work.seats[i].table == DIRECT:
            _add_sensor(scene, system, scene.sensors[i], work.seats[i], x, y, clock)
    for t in range(tables):
        if work.tables[t].located:
            _add_table(scene, work, work.tables[t], point, key, system, own)
    x_min, y_min, x_max, y_max = scene.area
    floors = (1 / min(reach, (x_max - x_min) / 2), 1 / min(reach, (y_max - y_min) / 2), 1 / reach)
    for row in range(3):
        for column in range(row + 1):
            value = system[row, column]
            for k in range(column):
                value -= system[row, k] * system[column, k]
            if row == column:
                system[row, row] = math.sqrt(max(value, 0.0) + floors[row] ** 2)
            else:
                system[row, column] = value / system[column, column]
        for k in range(row):
            system[row, 3] -= system[row, k] * system[k, 3]
        system[row, 3] /= system[row, row]
    dx, dy, wait = unwhiten(system, (system[0, 3], system[1, 3], system[2, 3]))
    return min(max(x + dx, x_min), x_max), min(max(y + dy, y_min), y_max), clock + wait


@compiled_inner
def unwhiten(factor: Floats, white: Triple) -> Triple:
    """Solve Lᵀ v = white."""
    c = white[2] / factor[2, 2]
    b = (white[1] - factor[2, 1] * c) / factor[1, 1]
    return (white[0] - factor[1, 0] * b - factor[2, 0] * c) / factor[0, 0], b, c

"""Points (x, y, clock) that fit a few sensors exactly. They find the peaks, however narrow."""

import math

from numpy.random import Generator

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.association import DIRECT, FAULTY
from nlosloc.inference.scene.images import Workspace, piece_range
from nlosloc.inference.scene.laplace import Triple, laplace
from nlosloc.models.compiled import compiled_inner
from nlosloc.models.geometry import Floats, Record

_TRIES, _DESCENT_STEPS = 12, 8


@compiled_inner
def _pick(rng: Generator, count: int) -> int:
    return int(rng.random() * count)


@compiled_inner
def _wall(scene: Scene, sensor: Record, rng: Generator) -> tuple[float, float]:
    first, end = piece_range(scene, sensor.walls)
    if first == end:
        angle = math.pi * rng.random()
        return math.cos(angle), math.sin(angle)
    piece = scene.pieces[first + _pick(rng, end - first)]
    turn = piece.tan * (2 * rng.random() - 1)
    return piece.cos - turn * piece.sin, piece.sin + turn * piece.cos


@compiled_inner
def _write(system: Floats, row: int, sensor: Record, reading: int, ux: float, uy: float) -> int:
    """u·(q − p) = (clock + arrival) cos(θ − γ), for a wall along u."""
    if row < 3:
        cosine = ux * sensor.cos[reading] + uy * sensor.sin[reading]
        system[row, 0], system[row, 1], system[row, 2] = ux, uy, -cosine
        system[row, 3] = ux * sensor.x + uy * sensor.y + sensor.arrival * cosine
    return row + 1


@compiled_inner
def _minor(system: Floats, a: int, b: int, c: int) -> float:
    total = 0.0
    for row in range(3):
        second, third = (row + 1) % 3, (row + 2) % 3
        total += system[row, a] * (system[second, b] * system[third, c] - system[second, c] * system[third, b])
    return total


@compiled_inner
def _solved(scene: Scene, whole: int, rng: Generator, system: Floats) -> Triple:
    """Three linear equations, each from a direct path, a wall, or two sensors that hear one image."""
    row = 0
    while row < 3:
        sensor, kind = scene.sensors[_pick(rng, whole)], rng.random()
        reading = _pick(rng, sensor.readings)
        if sensor.los or (kind < 0.3 and not sensor.bounce):
            row = _write(system, row, sensor, reading, sensor.cos[reading], sensor.sin[reading])
            row = _write(system, row, sensor, reading, -sensor.sin[reading], sensor.cos[reading])
        elif kind < 0.85:
            ux, uy = _wall(scene, sensor, rng)
            row = _write(system, row, sensor, reading, ux, uy)
        else:
            other = scene.sensors[_pick(rng, whole)]
            second = _pick(rng, other.readings)
            ux, uy = sensor.cos[reading] - other.cos[second], sensor.sin[reading] - other.sin[second]
            dx = other.x + other.arrival * other.cos[second] - sensor.x - sensor.arrival * sensor.cos[reading]
            dy = other.y + other.arrival * other.sin[second] - sensor.y - sensor.arrival * sensor.sin[reading]
            system[row, 0], system[row, 1], system[row, 2], system[row, 3] = 0, 0, ux * ux + uy * uy, ux * dx + uy * dy
            row += 1
    determinant = _minor(system, 0, 1, 2)
    if abs(determinant) < 1e-9:
        return math.nan, math.nan, math.nan
    return (
        _minor(system, 3, 1, 2) / determinant,
        _minor(system, 0, 3, 2) / determinant,
        _minor(system, 0, 1, 3) / determinant,
    )


@compiled_inner
def _too_short(scene: Scene, point: Triple) -> int:
    """How many paths would be clearly shorter than the straight line."""
    count = 0
    for i in range(len(scene.sensors)):
        sensor = scene.sensors[i]
        distance = math.sqrt((point[0] - sensor.x) ** 2 + (point[1] - sensor.y) ** 2)
        slack = 4 * sensor.time_sigma + 2 * distance * math.sqrt(sensor.across)
        count += sensor.timed and point[2] + sensor.arrival + slack < distance
    return count


@compiled_inner
def in_area(scene: Scene, x: float, y: float) -> bool:
    return scene.area[0] <= x <= scene.area[2] and scene.area[1] <= y <= scene.area[3]


@compiled_inner
def _anywhere(scene: Scene, rng: Generator) -> Triple:
    """A point of the area, often near a sensor, with a clock that just lets every path reach."""
    x_min, y_min, x_max, y_max = scene.area
    if rng.random() < 0.5:
        near, reach = scene.sensors[_pick(rng, len(scene.sensors))], scene.belief.scale
        x_min, x_max = max(x_min, min(near.x, x_max) - reach), min(x_max, max(near.x, x_min) + reach)
        y_min, y_max = max(y_min, min(near.y, y_max) - reach), min(y_max, max(near.y, y_min) + reach)
    x, y, clock = x_min + (x_max - x_min) * rng.random(), y_min + (y_max - y_min) * rng.random(), -math.inf
    for i in range(len(scene.sensors)):
        sensor = scene.sensors[i]
        if sensor.timed:
            clock = max(clock, math.hypot(x - sensor.x, y - sensor.y) - sensor.arrival)
    return x, y, clock + scene.belief.depth * rng.random() ** 3 if clock > -math.inf else 0.0


@compiled_inner
def _descended(scene: Scene, work: Workspace, rng: Generator, system: Floats, own: Floats) -> Triple:
    """The least-squares point of some direct paths. A lone time or angle has no linear equation."""
    share = 1.0 if rng.random() < 0.3 else 3.5 / len(scene.sensors)
    for i in range(len(scene.sensors)):
        sensor, seat = scene.sensors[i], work.seats[i]
        seat.table = DIRECT if not sensor.bounce and rng.random() < max(share, 0.9 * sensor.los) else FAULTY
        seat.reading, seat.rough = _pick(rng, sensor.readings), 0
    point = _anywhere(scene, rng)
    for _ in range(_DESCENT_STEPS):
        point = laplace(scene, work, 0, point, 0, scene.belief.scale, system, own)
    return point


@compiled_inner
def draw_seed(scene: Scene, work: Workspace, rng: Generator, system: Floats, own: Floats) -> Triple:
    whole = 0
    for i in range(len(scene.sensors)):
        whole += scene.sensors[i].timed and scene.sensors[i].readings > 0
    kind = rng.random()
    if kind < 0.02 + 0.6 * (1 - whole / len(scene.sensors)):
        return _descended(scene, work, rng, system, own)
    if kind < 0.92 and whole > 1:
        for attempt in range(_TRIES):
            point = _solved(scene, whole, rng, system)
            # Late tries let one path be too short: its sensor may be faulty.
            if in_area(scene, point[0], point[1]) and _too_short(scene, point) <= (attempt > _TRIES // 2):
                return point
    return _anywhere(scene, rng)

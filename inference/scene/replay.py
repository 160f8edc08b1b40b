"""The paths behind posterior draws, recovered by replaying each draw's key."""

import math

import numpy as np
from numpy.random import Generator

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.association import DIRECT, draw_wall, seat_sensors
from nlosloc.inference.scene.images import Workspace
from nlosloc.inference.scene.partial import alone_partly
from nlosloc.inference.scene.streams import uniform
from nlosloc.models.compiled import compiled, compiled_inner, wrap
from nlosloc.models.fix import BOUNCE_PATH, DIRECT_PATH, FAULTY_ROW, STRAY_PATH
from nlosloc.models.geometry import Floats, Ints, Record, Records

# `wall` is a direction, and (x, y) the reflection point. What a path does not have is NaN.
PATH = np.dtype([(name, "f8") for name in ("aoa", "length", "wall", "x", "y")] + [("kind", "i8"), ("table", "i8")])


@compiled_inner
def _draw_image(
    scene: Scene, table: Record, piece: int, x: float, y: float, rng: Generator
) -> tuple[float, float, float]:
    """An image from the table's Gaussian, conditioned on its wall's piece if it has one, and that wall's direction."""
    first, second, width = rng.standard_normal(), rng.standard_normal(), math.sqrt(table.xx)
    dx = table.x - x + width * first
    dy = table.y - y + table.xy / width * first + math.sqrt(max(table.yy - table.xy**2 / table.xx, 0.0)) * second
    if 0 <= piece < len(scene.pieces):
        wall = scene.pieces[piece]
        fan = wall.tan * math.sqrt((dx * dx + dy * dy) / 3)
        pull_x, pull_y = table.xx * wall.cos + table.xy * wall.sin, table.xy * wall.cos + table.yy * wall.sin
        aside = wall.cos * dx + wall.sin * dy + fan * rng.standard_normal()
        step = aside / (wall.cos * pull_x + wall.sin * pull_y + fan * fan)
        dx, dy = dx - step * pull_x, dy - step * pull_y
        middle, half = math.atan2(wall.sin, wall.cos), math.atan(wall.tan)
        turn = wrap(2 * (math.atan2(-dx, dy) - middle)) / 2
        return x + dx, y + dy, middle + min(max(turn, -half), half)
    return x + dx, y + dy, math.atan2(-dx, dy)


@compiled_inner
def _pulled(error: float, freedom: float, noise: float, rng: Generator) -> float:
    """How much of a measurement's error is a real displacement, given the variances of the two."""
    share = freedom / (freedom + noise)
    return share * error + math.sqrt(share * noise) * rng.standard_normal()


@compiled_inner
def _aim(scene: Scene, i: int, seat: Record, x: float, y: float, clock: float, path: Record, rng: Generator) -> None:
    """Write the angle and length of the path from an image at (x, y)."""
    sensor, freedom = scene.sensors[i], scene.belief.roughness**2
    path.aoa, path.length = math.atan2(y - sensor.y, x - sensor.x), math.sqrt((x - sensor.x) ** 2 + (y - sensor.y) ** 2)
    if seat.rough and sensor.readings:
        path.aoa = wrap(path.aoa + _pulled(wrap(sensor.aoa[seat.reading] - path.aoa), freedom, sensor.across, rng))
    if seat.rough and sensor.timed:
        error = clock + sensor.arrival - path.length
        path.length += _pulled(error, freedom * path.length**2, sensor.time_sigma**2, rng)


@compiled_inner
def _alone(
    scene: Scene, i: int, reading: int, x: float, y: float, clock: float, key: int, path: Record, rng: Generator
) -> None:
    """A lone angle or time places no image, so its path is known only as far as it was measured."""
    sensor = scene.sensors[i]
    bounce, stray = alone_partly(scene, i, reading, x, y, clock + sensor.arrival, key)
    path.kind = STRAY_PATH if uniform(key, i, 5) * (bounce + stray) < stray else BOUNCE_PATH
    if sensor.timed:
        path.length = clock + sensor.arrival + sensor.time_sigma * rng.standard_normal()
    else:
        path.aoa = wrap(sensor.aoa[reading] + math.sqrt(sensor.across) * rng.standard_normal())


@compiled_inner
def replay(scene: Scene, work: Workspace, points: Floats, keys: Ints, rng: Generator, paths: Records) -> None:
    """Fill `paths`, which is (draws, sensors) of PATH."""
    tables = 0
    for n in range(len(points)):
        x, y, clock = points[n, 0], points[n, 1], points[n, 2]
        if n == 0 or keys[n] != keys[n - 1]:
            _, tables = seat_sensors(scene, work, (x, y, clock), keys[n])
        for i in range(len(scene.sensors)):
            path, seat = paths[n, i], work.seats[i]
            path.aoa = path.length = path.wall = path.x = path.y = math.nan
            path.kind, path.table = DIRECT_PATH if seat.table == DIRECT else FAULTY_ROW, seat.table
            if seat.table == DIRECT:
                _aim(scene, i, seat, x, y, clock, path, rng)
        for t in range(tables):
            table = work.tables[t]
            i = table.last
            if not table.located:
                _alone(scene, i, work.seats[i].reading, x, y, clock, keys[n], paths[n, i], rng)
                continue
            piece = draw_wall(scene, work, table, x, y, keys[n])
            image_x, image_y, wall = _draw_image(scene, table, piece, x, y, rng)
            while i >= 0:
                path, dx, dy = paths[n, i], image_x - scene.sensors[i].x, image_y - scene.sensors[i].y
                _aim(scene, i, work.seats[i], image_x, image_y, clock, path, rng)
                path.kind = STRAY_PATH if piece == len(scene.pieces) else BOUNCE_PATH
                if path.kind == BOUNCE_PATH:
                    approach = (image_x - x) * dx + (image_y - y) * dy
                    back = min(((image_x - x) ** 2 + (image_y - y) ** 2) / (2 * approach), 1.0) if approach > 0 else 1.0
                    path.wall, path.x, path.y = wall, image_x - back * dx, image_y - back * dy
                i = work.seats[i].previous


_BINS = 36


@compiled
def likeliest_walls(paths: Records) -> Floats:
    """(sensors, 3): the mean wall direction and reflection point of the draws near the commonest direction, or NaN."""
    walls = np.full((paths.shape[1], 3), np.nan)
    for i in range(paths.shape[1]):
        votes, top = np.zeros(_BINS), 0
        for n in range(len(paths)):
            if not math.isnan(paths[n, i].wall):
                nearest = math.floor(paths[n, i].wall * _BINS / math.pi + 0.5)
                for step in range(-2, 3):
                    votes[(nearest + step) % _BINS] += 3 - abs(step)
        for k in range(_BINS):
            top = k if votes[k] > votes[top] else top
        count = turn = x = y = 0.0
        for n in range(len(paths)):
            offset = wrap(2 * (paths[n, i].wall - top * math.pi / _BINS)) / 2 if not math.isnan(paths[n, i].wall) else 9
            if abs(offset) < 3 * math.pi / _BINS:
                count, turn, x, y = count + 1, turn + offset, x + paths[n, i].x, y + paths[n, i].y
        if count:
            walls[i, 0], walls[i, 1], walls[i, 2] = top * math.pi / _BINS + turn / count, x / count, y / count
    return walls

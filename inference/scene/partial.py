"""Sensors with only an angle or only a time. Alone they cannot place an image, but they can join one."""

import math

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.images import FAR, piece_range, unblocked
from nlosloc.inference.scene.streams import uniform
from nlosloc.models.compiled import compiled_inner, wrap
from nlosloc.models.geometry import Record

_ANY_DIRECTIONS = 6


@compiled_inner
def join_partly(
    scene: Scene, sensor: Record, reading: int, rough: int, length: float, table: Record, offer: Record
) -> float:
    """The density of the sensor's one value at this table, whose image it moves into `offer` as a Kalman filter."""
    dx, dy = table.x - sensor.x, table.y - sensor.y
    distance, extra = math.sqrt(dx * dx + dy * dy) + 1e-300, rough * scene.belief.roughness**2
    if sensor.timed:
        gx, gy, residual, noise = dx / distance, dy / distance, length - distance, extra * distance**2
        noise += sensor.time_sigma**2
    else:
        gx, gy, noise = -dy / distance**2, dx / distance**2, sensor.across + extra
        residual = wrap(sensor.aoa[reading] - math.atan2(dy, dx))
    pull_x, pull_y = table.xx * gx + table.xy * gy, table.xy * gx + table.yy * gy
    variance = noise + gx * pull_x + gy * pull_y
    if not residual * residual < FAR * variance:
        return 0.0
    offer.x, offer.y = table.x + pull_x * residual / variance, table.y + pull_y * residual / variance
    offer.xx, offer.yy = table.xx - pull_x**2 / variance, table.yy - pull_y**2 / variance
    offer.xy = table.xy - pull_x * pull_y / variance
    return math.exp(-0.5 * residual * residual / variance) / math.sqrt(math.tau * variance)


@compiled_inner
def _deeper_than(scene: Scene, depth: float, stray: bool, close: float) -> float:
    belief = scene.belief
    if depth <= 0:
        return 1.0
    if stray:
        return math.exp(-depth / belief.stray_depth)
    return (1 - close) * math.exp(-depth / belief.depth) + close * math.exp(-depth / belief.close_depth)


@compiled_inner
def _chance_within(
    scene: Scene, sensor: Record, dx: float, dy: float, wall: float, value: float, margin: float, stray: bool
) -> float:
    """The probability that a wall along this direction gives a length, or an angle, within `margin` of `value`."""
    along, normal = dx * math.cos(wall) + dy * math.sin(wall), dy * math.cos(wall) - dx * math.sin(wall)
    # The wall is beyond the emitter or behind the sensor. An angle tells which.
    beyond, behind = 0.5, 0.5 * unblocked(scene, 2 * abs(normal))
    if not sensor.timed:
        beyond, behind = (0.0, behind) if normal * math.sin(value - wall) < 0 else (beyond, 0.0)
    close = (beyond * scene.belief.close + behind * scene.belief.mounted) / (beyond + behind)
    # The angle from the wall's normal, towards the emitter.
    slant = math.pi / 2 - abs(wrap(value - wall - (math.pi if along < 0 else 0.0)))
    chance = 0.0
    for sign in (1.0, -1.0):
        if sensor.timed:
            reach = math.sqrt(max(max(value - sign * margin, 0.0) ** 2 - along * along, 0.0))
        elif slant + sign * margin > 0:
            reach = abs(along) / math.tan(min(slant + sign * margin, math.pi / 2))
        else:
            continue
        chance += sign * _deeper_than(scene, reach - abs(normal), stray, close)
    return chance * (beyond + behind)


@compiled_inner
def alone_partly(
    scene: Scene, i: int, reading: int, x: float, y: float, length: float, key: int
) -> tuple[float, float]:
    """Unbiased estimates of the density of the sensor's one value: off a wall of its own, and as a stray.

    Gaussian noise is uniform noise with a random bound, σ·χ₃, and a range of walls is sampled at random.
    """
    sensor, dx, dy = scene.sensors[i], x - scene.sensors[i].x, y - scene.sensors[i].y
    squared_normal = -2 * math.log(uniform(key, i, 1)) * math.cos(math.tau * uniform(key, i, 2)) ** 2
    chi, jitter = math.sqrt(squared_normal - 2 * math.log(uniform(key, i, 3))), uniform(key, i, 4)
    value = length if sensor.timed else sensor.aoa[reading]
    margin = chi * sensor.time_sigma if sensor.timed else (sensor.bound if sensor.bound > 0 else chi * sensor.sigma)
    stray_share, bounce, stray = 0.0 if sensor.bounce else scene.belief.stray, 0.0, 0.0
    for k in range(_ANY_DIRECTIONS):
        wall = math.pi * (k + jitter) / _ANY_DIRECTIONS
        if stray_share > 0:
            stray += _chance_within(scene, sensor, dx, dy, wall, value, margin, True) / _ANY_DIRECTIONS
        if sensor.walls == 0:
            bounce += _chance_within(scene, sensor, dx, dy, wall, value, margin, False) / _ANY_DIRECTIONS
    first, end = piece_range(scene, sensor.walls)
    for j in range(first, end):
        piece = scene.pieces[j]
        wall = math.atan2(piece.sin, piece.cos) + (2 * jitter - 1) * math.atan(piece.tan)
        bounce += piece.share * _chance_within(scene, sensor, dx, dy, wall, value, margin, False)
    return (1 - stray_share) * bounce / (2 * margin), stray_share * stray / (2 * margin)

"""Rows with only an angle or only a length. Alone they cannot place an image, but they can join one."""

import math

from nlosloc.inference.scene.arrays import ANY, Constants, Scene
from nlosloc.inference.scene.likelihood.hearing import elevation_fit, level_distance
from nlosloc.inference.scene.likelihood.images import FAR, chance_of_stray, piece_range, unblocked
from nlosloc.inference.scene.likelihood.streams import MARGIN_ANGLE, MARGIN_RADIUS, MARGIN_REST, WALL_JITTER, uniform
from nlosloc.inference.scene.workspace import Trial
from nlosloc.models.compiled import compilable, wrap
from nlosloc.models.geometry import Record
from nlosloc.models.kernel import gaussian_density, linearize, predict

_ANY_DIRECTIONS = 6
"""A wall of any direction is sampled at this many, evenly spaced from a random start."""

Window = tuple[float, float]
"""A row's angle or length, and a margin to either side."""


@compilable
def join_partly(row: Record, reading: int, extra: float, image: Record, joined: Record) -> float:
    """The density of the row's one value at this image, which it moves into `joined` as a Kalman filter would.

    `extra` is the variance of a rough path's displacement, as a share of its length.
    """
    dx, dy = image.x - row.x, image.y - row.y
    (aoa, _, length), (turning, _, lengthening) = predict(dx, dy, row.dz), linearize(dx, dy, row.dz)
    if row.timed:
        (gx, gy, _), residual, noise = lengthening, row.length - length, row.sigma**2 + extra * length**2
    else:
        (gx, gy, _), residual, noise = turning, wrap(row.angle[reading] - aoa), row.across + extra
    pull_x, pull_y = image.xx * gx + image.xy * gy, image.xy * gx + image.yy * gy
    variance = noise + gx * pull_x + gy * pull_y
    if not residual * residual < FAR * variance:
        return 0.0
    joined.x, joined.y = image.x + pull_x * residual / variance, image.y + pull_y * residual / variance
    joined.xx, joined.yy = image.xx - pull_x**2 / variance, image.yy - pull_y**2 / variance
    joined.xy = image.xy - pull_x * pull_y / variance
    return gaussian_density(residual, variance)


@compilable
def _deeper_than(constants: Constants, row: Record, depth: float, stray: bool, close: float) -> float:
    if depth <= 0:
        return 1.0
    if stray:
        return math.exp(-depth / (row.deeper * constants.stray_depth))
    far = math.exp(-depth / (row.deeper * constants.depth))
    return float((1 - close) * far + close * math.exp(-depth / constants.close_depth))


@compilable
def _elevation_alone(scene: Scene, row: Record, trial: Trial, distance: float, variance: float) -> float:
    rough = scene.conditions[trial.condition].rough
    smooth = elevation_fit(row, distance, variance, 0.0)
    return float(smooth + rough * (elevation_fit(row, distance, variance, scene.constants.roughness**2) - smooth))


@compilable
def _chance_within(scene: Scene, row: Record, trial: Trial, wall: float, window: Window, stray: bool) -> float:
    """The probability that a wall along this direction puts the row's value in the window.

    It is times the density of the row's elevation, if there is one.
    """
    constants, (value, margin), dx, dy = scene.constants, window, trial.x - row.x, trial.y - row.y
    along, normal = dx * math.cos(wall) + dy * math.sin(wall), dy * math.cos(wall) - dx * math.sin(wall)
    # The wall is beyond the emitter or behind the sensor. An angle tells which.
    beyond, behind = 0.5, 0.5 * unblocked(constants, 2 * abs(normal))
    if not row.timed:
        beyond, behind = (0.0, behind) if normal * math.sin(value - wall) < 0 else (beyond, 0.0)
    close = (beyond * constants.close + behind * constants.mounted) / (beyond + behind)
    # The angle from the wall's normal, towards the emitter.
    slant = math.pi / 2 - abs(wrap(value - wall - (math.pi if along < 0 else 0.0)))
    chance = 0.0
    for sign in (1.0, -1.0):
        if row.timed:
            reach = level_distance(level_distance(value - sign * margin, row.dz), along)
        elif slant + sign * margin > 0:
            reach = abs(along) / math.tan(min(slant + sign * margin, math.pi / 2))
        else:
            continue
        chance += sign * _deeper_than(constants, row, reach - abs(normal), stray, close)
    if row.elevation_sigma and row.timed:
        chance *= _elevation_alone(scene, row, trial, level_distance(value, row.dz), row.sigma**2)
    elif row.elevation_sigma:
        slant = max(slant, row.deviation)
        distance = max(abs(along) / math.sin(slant), math.hypot(dx, dy))
        chance *= _elevation_alone(scene, row, trial, distance, (distance * row.deviation / math.tan(slant)) ** 2)
    return chance * (beyond + behind)


@compilable
def alone_partly(scene: Scene, row: Record, i: int, reading: int, trial: Trial) -> tuple[float, float]:
    """Unbiased estimates of the density of row i's one value: off a wall of its own, and as a stray.

    Gaussian noise is uniform noise with a random bound, σ·χ₃, and a range of walls is sampled at random.
    """
    key, stray_share = trial.key, chance_of_stray(row, scene.conditions[trial.condition])
    squared = math.log(uniform(key, i, MARGIN_RADIUS)) * math.cos(math.tau * uniform(key, i, MARGIN_ANGLE)) ** 2
    chi, jitter = math.sqrt(-2 * (squared + math.log(uniform(key, i, MARGIN_REST)))), uniform(key, i, WALL_JITTER)
    margin = chi * row.sigma if row.timed else (row.bound if row.bound > 0 else chi * row.shoulder)
    window, bounce, stray = (row.length if row.timed else row.angle[reading], margin), 0.0, 0.0
    for k in range(_ANY_DIRECTIONS):
        wall = math.pi * (k + jitter) / _ANY_DIRECTIONS
        if stray_share > 0:
            stray += _chance_within(scene, row, trial, wall, window, True) / _ANY_DIRECTIONS
        if row.walls == ANY:
            bounce += _chance_within(scene, row, trial, wall, window, False) / _ANY_DIRECTIONS
    first, end = piece_range(scene, trial, row.walls)
    for j in range(first, end):
        piece = scene.pieces[j]
        wall = math.atan2(piece.sin, piece.cos) + (2 * jitter - 1) * math.atan(piece.tan)
        bounce += piece.share * _chance_within(scene, row, trial, wall, window, False)
    return (1 - stray_share) * bounce / (2 * margin), stray_share * stray / (2 * margin)

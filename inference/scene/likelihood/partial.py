"""Rows that lack an angle or a length, or both. Alone they cannot place an image, but they can join one."""

import math

from nlosloc.inference.scene.arrays import ANY, Constants, Scene
from nlosloc.inference.scene.likelihood.images import FAR, chance_of_side, piece_range
from nlosloc.inference.scene.likelihood.readings import weigh_readings
from nlosloc.inference.scene.likelihood.rows import angle_slopes, angle_to, level_distance
from nlosloc.inference.scene.likelihood.streams import MARGIN_ANGLE, MARGIN_RADIUS, MARGIN_REST, WALL_JITTER, uniform
from nlosloc.inference.scene.workspace import Trial
from nlosloc.models.compiled import compilable, wrap
from nlosloc.models.geometry import Record
from nlosloc.models.readings.length import length_slopes, path_length
from nlosloc.models.readings.noise import gaussian_density

_ANY_DIRECTIONS = 6
"""A wall of any direction is sampled at this many, evenly spaced from a random start."""

Window = tuple[float, float]
"""A row's angle or length, and a margin to either side. For a row with neither, a random number and 0."""


@compilable
def join_partly(row: Record, side: int, extra: float, image: Record, joined: Record) -> float:
    """The density of the row's angle or length, if any, at this image. A Kalman update moves that into `joined`.

    `extra` is the variance of a rough path's displacement, as a share of its length.
    """
    dx, dy = image.x - row.x, image.y - row.y
    if row.timed:
        (gx, gy, _), length = length_slopes(dx, dy, row.dz), path_length(dx, dy, row.dz)
        residual, noise = row.length - length, row.sigma**2 + extra * length**2
    elif row.sides:
        gx, gy, _ = angle_slopes(row, dx, dy)
        residual, noise = wrap(row.angle[side] - angle_to(row, dx, dy)), row.across + extra
    else:
        gx, gy, residual, noise = 0.0, 0.0, 0.0, 1 / math.tau  # A density of 1.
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
        return math.exp(-depth / (row.gap * constants.stray_depth))
    far = math.exp(-depth / (row.gap * constants.depth))
    return float((1 - close) * far + close * math.exp(-depth / constants.close_depth))


@compilable
def _slant(angle: float, wall: float, along: float) -> float:
    """The angle from the wall's normal, towards the emitter."""
    return math.pi / 2 - abs(wrap(angle - wall - (math.pi if along < 0 else 0.0)))


@compilable
def _readings_off(
    scene: Scene, row: Record, trial: Trial, wall: float, value: float, behind: bool, stray: bool
) -> float:
    """The density of the row's other readings, off a wall along this direction that gives it this angle or length."""
    constants, cos, sin, dx, dy = scene.constants, math.cos(wall), math.sin(wall), trial.x - row.x, trial.y - row.y
    along, normal = dx * cos + dy * sin, dy * cos - dx * sin
    if row.timed:
        reach = level_distance(level_distance(value, row.dz), along)
        blur = row.sigma * value / math.sqrt(reach * reach + 2 * row.sigma * abs(value) + 1e-300)
    elif row.sides:
        slant = max(_slant(value, wall, along), row.deviation)
        reach, blur = abs(along) / math.tan(slant), along * row.deviation / math.sin(slant) ** 2
    else:
        close = 0.0 if stray else constants.mounted if behind else constants.close
        far = row.gap * (constants.stray_depth if stray else constants.depth)
        mean, share = (constants.close_depth, value / close) if value < close else (far, (1 - value) / (1 - close))
        reach, blur = abs(normal) - mean * math.log(share), 0.0
    reach, spread = max(reach, abs(normal)) * (-1.0 if behind == (normal >= 0) else 1.0), blur * blur
    x, y = row.x + along * cos - reach * sin, row.y + along * sin + reach * cos
    image, rough = (
        (x, y, spread * sin * sin, -spread * sin * cos, spread * cos * cos),
        scene.conditions[trial.condition].rough,
    )
    smooth = weigh_readings(row, image, 1.0, 0.0)[0]
    return float(smooth + rough * (weigh_readings(row, image, 1.0, constants.roughness**2)[0] - smooth))


@compilable
def _density_off(scene: Scene, row: Record, trial: Trial, wall: float, window: Window, stray: bool) -> float:
    """Of all the row's readings, off a wall along this direction. That of its angle or length is over the window."""
    constants, (value, margin), dx, dy = scene.constants, window, trial.x - row.x, trial.y - row.y
    along, normal = dx * math.cos(wall) + dy * math.sin(wall), dy * math.cos(wall) - dx * math.sin(wall)
    # The wall is beyond the emitter or behind the sensor. An angle tells which.
    beyond = 0.5 if stray else chance_of_side(constants, 0.0, 2 * abs(normal))
    behind = 1 - beyond
    if row.sides:
        beyond, behind = (0.0, behind) if normal * math.sin(value - wall) < 0 else (beyond, 0.0)
    if row.has_readings:
        beyond *= _readings_off(scene, row, trial, wall, value, False, stray) if beyond else 0.0
        behind *= _readings_off(scene, row, trial, wall, value, True, stray) if behind else 0.0
    if not (margin and beyond + behind):
        return beyond + behind
    close = (beyond * constants.close + behind * constants.mounted) / (beyond + behind)
    chance, slant = 0.0, _slant(value, wall, along)
    for sign in (1.0, -1.0):
        if row.timed:
            reach = level_distance(level_distance(value - sign * margin, row.dz), along)
        elif slant + sign * margin > 0:
            reach = abs(along) / math.tan(min(slant + sign * margin, math.pi / 2))
        else:
            continue
        chance += sign * _deeper_than(constants, row, reach - abs(normal), stray, close)
    return chance * (beyond + behind) / (2 * margin)


@compilable
def alone_partly(scene: Scene, row: Record, i: int, side: int, trial: Trial) -> tuple[float, float]:
    """Unbiased estimates of row i's density: off a wall of its own, and as a stray.

    Gaussian noise is uniform noise with a random bound, σ·χ₃, and a range of walls is sampled at random. This density
    is broad, so a linear array's cone is taken as level in it.
    """
    key, stray_share = trial.key, 0.0 if row.bounce else scene.conditions[trial.condition].stray
    squared = math.log(uniform(key, i, MARGIN_RADIUS)) * math.cos(math.tau * uniform(key, i, MARGIN_ANGLE)) ** 2
    chi, jitter = math.sqrt(-2 * (squared + math.log(uniform(key, i, MARGIN_REST)))), uniform(key, i, WALL_JITTER)
    margin = chi * row.sigma if row.timed else (row.bound if row.bound > 0 else chi * row.shoulder)
    window, bounce, stray = (row.length if row.timed else row.angle[side], margin), 0.0, 0.0
    if not (row.timed or row.sides):
        window = uniform(key, i, MARGIN_REST), 0.0
    for k in range(_ANY_DIRECTIONS):
        wall = math.pi * (k + jitter) / _ANY_DIRECTIONS
        if stray_share > 0:
            stray += _density_off(scene, row, trial, wall, window, True) / _ANY_DIRECTIONS
        if row.walls == ANY:
            bounce += _density_off(scene, row, trial, wall, window, False) / _ANY_DIRECTIONS
    first, end = piece_range(scene, trial, row.walls)
    for j in range(first, end):
        piece = scene.pieces[j]
        wall = math.atan2(piece.sin, piece.cos) + (2 * jitter - 1) * math.atan(piece.tan)
        bounce += piece.share * _density_off(scene, row, trial, wall, window, False)
    return (1 - stray_share) * bounce, stray_share * stray

"""How likely a mirror image is, given the emitter. The image's own position is integrated out."""

import math

import numpy as np

from nlosloc.inference.scene.arrays import ANY, MIXED, Constants, Scene
from nlosloc.inference.scene.likelihood.choices import boost
from nlosloc.inference.scene.likelihood.streams import PIECE, STRAY, STRAY_LUCK, uniform
from nlosloc.inference.scene.workspace import Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Record
from nlosloc.models.readings.noise import ROOT_TAU

FAR = 30.0
"""A squared distance in standard deviations, past which a term is dropped."""
ANY_DIRECTION, STRAY_WALL = -1, -2
"""What `draw_wall` gives in place of a piece."""
_FAR_DEPTHS = 12.0
"""In means of an exponential, past which it is dropped."""

Pair = tuple[float, float]
Covariance = tuple[float, float, float]
"""xx, xy and yy."""


def _fitted_tail() -> tuple[float, ...]:
    t = np.linspace(0.1, 1, 40)
    tails = [0.5 * math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2) for z in 3 / t - 3]
    return tuple(np.polyfit(t, tails / t, 7).round(10).tolist())


_TAIL = _fitted_tail()


@compilable
def _scaled_tail(z: float) -> float:
    """Φ(−|z|) exp(z² / 2), to four digits. `erfc` took a fifth of the likelihood's time, and it underflows."""
    t, c = 3 / (3 + abs(z)), _TAIL
    squared = t * t  # Estrin's scheme has a third of Horner's latency.
    high, low = (c[0] * t + c[1]) * squared + c[2] * t + c[3], (c[4] * t + c[5]) * squared + c[6] * t + c[7]
    return (high * (squared * squared) + low) * t


@compilable
def normal_cdf(z: float) -> float:
    if z > 5:
        return 1.0
    tail = _scaled_tail(z) * math.exp(-0.5 * z * z)
    return 1 - tail if z > 0 else tail


@compilable
def _blurred_exponential(value: float, mean: float, variance: float) -> float:
    """The density of an exponential plus Gaussian noise."""
    rate = 1 / mean
    past = value - variance * rate
    whole = math.exp(-0.5 * rate * (value + past)) if past > 0 else 0.0
    if past > 0 and past * past > 16 * variance:
        return rate * whole
    tail = _scaled_tail(past / math.sqrt(variance)) * math.exp(-0.5 * value * value / variance)
    return rate * (whole - tail if past > 0 else tail)


@compilable
def _ramp(value: float, blur: float) -> float:
    """max(value, 0), blurred by Gaussian noise."""
    z = value / blur
    excess = math.exp(-0.5 * z * z) * (1 / ROOT_TAU - abs(z) * _scaled_tail(z)) if abs(z) < 5 else 0.0
    return max(value, 0.0) + blur * excess


@compilable
def _flat_topped(offset: float, variance: float, first: float, second: float) -> float:
    """The density of Gaussian noise plus two uniform noises with these half-widths."""
    wide, narrow, offset = max(first, second), min(first, second), -abs(offset)
    if narrow * narrow < variance:
        variance, narrow = variance + narrow * narrow / 3, 0.0
    if wide * wide < variance:
        variance += wide * wide / 3
        return math.exp(-0.5 * offset * offset / variance) / math.sqrt(math.tau * variance)
    blur = math.sqrt(variance)
    if narrow == 0:
        return (normal_cdf((offset + wide) / blur) - normal_cdf((offset - wide) / blur)) / (2 * wide)
    outer = _ramp(offset + wide + narrow, blur) + _ramp(offset - wide - narrow, blur)
    inner = _ramp(offset + wide - narrow, blur) + _ramp(offset - wide + narrow, blur)
    return max(outer - inner, 0.0) / (4 * wide * narrow)


@compilable
def chance_of_side(constants: Constants, least: float, other: float) -> float:
    """That a wall is on this side, where its image must be `least` deep to pass its sensors, and not on the other."""
    here, there = (constants.clear + other) ** 2, (constants.clear + least) ** 2
    return here / (here + there)


@compilable
def _depth_density(
    scene: Scene, work: Workspace, image: Record, trial: Trial, offset: Pair, covariance: Covariance, stray: bool
) -> float:
    """The density of the image's depth, if it lies at `offset` from the emitter with this `covariance`.

    Its wall must clear the emitter and every sensor that hears it, and lies an exponential gap past the last of them.
    """
    constants, (xx, xy, yy), gap = scene.constants, covariance, scene.conditions[trial.condition].gap
    squared = offset[0] ** 2 + offset[1] ** 2
    distance = math.sqrt(squared)
    nx, ny = (offset[0] * (1 / distance), offset[1] * (1 / distance)) if distance > 0 else (1.0, 0.0)
    total = 0.0
    for side in (1.0, -1.0):
        least, other, sideways, far, member = 0.0, 0.0, 0.0, 1.0, image.last
        while member >= 0:
            dx, dy = work.rows[member].x - trial.x, work.rows[member].y - trial.y
            ahead = 2 * side * (nx * dx + ny * dy)
            if ahead > least:
                least, sideways = ahead, 2 * (nx * dy - ny * dx)
            other, far, member = max(other, -ahead), far * (1 - constants.close), work.assignments[member].previous
        far = 1 - constants.mounted if least > 0 else far
        turn = sideways / math.sqrt(squared + xx + yy) if least else 0.0
        gx, gy = nx + turn * ny, ny - turn * nx
        depth, variance = side * distance - least, gx * gx * xx + 2 * gx * gy * xy + gy * gy * yy
        if depth > 0 or depth * depth < FAR * variance:
            variance, beyond = max(variance, 1e-30), depth - _FAR_DEPTHS * constants.close_depth
            if stray:
                density = _blurred_exponential(depth, gap * constants.stray_depth, variance)
            else:
                density = far * _blurred_exponential(depth, gap * constants.depth, variance)
                if beyond < 0 or beyond * beyond < FAR * variance:
                    density += (1 - far) * _blurred_exponential(depth, constants.close_depth, variance)
            total += density * (0.5 if stray else chance_of_side(constants, least, other))
        if squared > 16 * (xx + yy):  # Too far from the emitter to be on its other side.
            break
    return total


@compilable
def _any_direction(scene: Scene, work: Workspace, image: Record, trial: Trial, stray: bool) -> float:
    dx, dy = image.x - trial.x, image.y - trial.y
    density = _depth_density(scene, work, image, trial, (dx, dy), (image.xx, image.xy, image.yy), stray)
    # 1 / distance, blurred: exact for round noise at the centre and far from it.
    squared, spread = dx * dx + dy * dy, (image.xx + image.yy) / math.pi
    return density / (math.pi * math.sqrt(squared + spread * spread / (spread + squared)))


@compilable
def _off_piece(scene: Scene, work: Workspace, image: Record, trial: Trial, piece: Record) -> float:
    """The image lies on the normal through the emitter, or in the fan of normals of a range."""
    dx, dy = image.x - trial.x, image.y - trial.y
    aside, out = piece.cos * dx + piece.sin * dy, piece.cos * dy - piece.sin * dx
    pull_x, pull_y = image.xx * piece.cos + image.xy * piece.sin, image.xy * piece.cos + image.yy * piece.sin
    variance = piece.cos * pull_x + piece.sin * pull_y
    if max(abs(aside) - piece.tan * abs(out), 0.0) ** 2 > FAR * (variance + piece.tan**2 * (image.xx + image.yy)):
        return 0.0
    fan = 0.0
    if piece.tan > 0:
        lean = piece.cos * pull_y - piece.sin * pull_x
        out -= lean * aside / (variance + (piece.tan * out) ** 2 / 3)
        fan = piece.tan * math.sqrt(out * out + max(image.xx + image.yy - variance - lean * lean / variance, 0.0))
    chord = abs(piece.cos * image.chord_x + piece.sin * image.chord_y)
    across = _flat_topped(aside, max(variance - chord * chord / 3, 1e-3 * variance), fan, chord)
    gain = 1 / (variance + fan * fan / 3)
    offset = (dx - pull_x * gain * aside, dy - pull_y * gain * aside)
    covariance = (image.xx - pull_x**2 * gain, image.xy - pull_x * pull_y * gain, image.yy - pull_y**2 * gain)
    return across * _depth_density(scene, work, image, trial, offset, covariance, False)


@compilable
def piece_range(scene: Scene, trial: Trial, walls: int) -> tuple[int, int]:
    chosen = scene.wall_sets[scene.conditions[trial.condition].variant, MIXED] if walls == MIXED else walls
    return scene.bounds[chosen], scene.bounds[chosen + 1]


@compilable
def usual_weight(scene: Scene, image: Record, trial: Trial) -> float:
    """About what `image_weight` gives if a wall suits the image."""
    spread = image.xx + image.yy + (image.walls == ANY) * ((image.x - trial.x) ** 2 + (image.y - trial.y) ** 2)
    return float(1 / (scene.conditions[trial.condition].gap * scene.constants.depth * math.sqrt(math.tau * spread)))


@compilable
def image_weight(scene: Scene, work: Workspace, image: Record, trial: Trial) -> float:
    """∫ N(z; the image's mean and covariance) p(z | emitter) dz, over walls and strays. Leaves `work.terms`."""
    first, end = piece_range(scene, trial, image.walls)
    total = shares = 0.0
    for j in range(first, end):
        share, member = scene.pieces[j].share, image.last if image.walls == MIXED else -1
        while member >= 0:  # Rows with different sets give a piece the least of their probabilities.
            share = min(share, scene.shares[work.rows[member].walls, j - first])
            member = work.assignments[member].previous
        work.terms[j] = share * _off_piece(scene, work, image, trial, scene.pieces[j]) if share > 0 else 0.0
        total, shares = total + work.terms[j], shares + share
    if image.walls == ANY:
        total, shares = _any_direction(scene, work, image, trial, False), 1.0
    stray = image.stray if shares else 1.0  # No wall suits all its rows.
    total = (1 - stray) * total / shares if total > 0 else 0.0
    if total > 0 and stray > 0:  # Beside a wall that fits, a stray is mostly slight.
        distance = math.sqrt((image.x - trial.x) ** 2 + (image.y - trial.y) ** 2 + image.xx + image.yy)
        guess = stray / (math.pi * distance * scene.conditions[trial.condition].gap * scene.constants.stray_depth)
        stray *= boost(guess, scene.constants.slight * total, trial.key, image.last, STRAY_LUCK)
    work.terms[-1] = stray * _any_direction(scene, work, image, trial, True) if stray > 0 else 0.0
    return float(work.terms[-1] + total)


@compilable
def draw_wall(scene: Scene, work: Workspace, image: Record, trial: Trial) -> int:
    """The piece that the image's wall is in, or `ANY_DIRECTION`, or `STRAY_WALL`."""
    total = image_weight(scene, work, image, trial)
    if uniform(trial.key, image.last, STRAY) * total <= work.terms[-1]:
        return STRAY_WALL
    if image.walls == ANY:
        return ANY_DIRECTION
    first, end = piece_range(scene, trial, image.walls)
    total = 0.0
    for j in range(first, end):
        total += work.terms[j]
    left, j = total * uniform(trial.key, image.last, PIECE), first
    while j < end - 1 and left > work.terms[j]:
        left, j = left - work.terms[j], j + 1
    return j

"""How likely a mirror image is, given the emitter. The image's own position is integrated out.

Sensors that hear one image sit at one table. Its mean (x, y) and covariance pool their measurements.
"""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.inference.scene.arrays import Scene
from nlosloc.models.compiled import compiled_inner
from nlosloc.models.geometry import Floats, Record, Records

FAR = 30.0
"""A squared distance in standard deviations, past which a term is dropped."""
ROOT_TAU = math.sqrt(math.tau)
MIXED = -1
"""The wall set of a table whose sensors have different ones."""

TABLE = np.dtype(
    [(name, "f8") for name in ("x", "y", "xx", "xy", "yy", "weight")]
    # A lone sensor's uniform angle noise: half the chord that its image lies on.
    + [("chord_x", "f8"), ("chord_y", "f8")]
    + [(name, "i8") for name in ("size", "last", "walls")]
    + [("must_bounce", "?"), ("located", "?")],
    align=True,
)
SEAT = np.dtype([("table", "i8"), ("previous", "i8"), ("reading", "i8"), ("rough", "i8")])


class Workspace(NamedTuple):
    seats: Records
    """For each sensor. `previous` links it to the one that joined its table before it."""
    tables: Records
    offers: Records
    """What each table would become if the sensor being seated joined it."""
    choices: Floats
    terms: Floats
    """After `image_weight`: each piece's part of it, and in the last place the stray's."""


@compiled_inner
def normal_cdf(z: float) -> float:
    return 1.0 if z > 5 else 0.5 * math.erfc(-z * math.sqrt(0.5))


@compiled_inner
def _blurred_exponential(value: float, mean: float, blur: float) -> float:
    """The density of an exponential plus Gaussian noise."""
    ratio = blur / mean
    z = value / blur - ratio
    if z < -20:  # The two factors below would overflow and underflow.
        return math.exp(-0.5 * (value / blur) ** 2) / (-z * ROOT_TAU * mean)
    return math.exp(ratio * ratio / 2 - value / mean) * normal_cdf(z) / mean


@compiled_inner
def _ramp(value: float, blur: float) -> float:
    """max(value, 0), blurred by Gaussian noise."""
    z = value / blur
    if abs(z) > 5:
        return max(value, 0.0)
    return value * normal_cdf(z) + blur * math.exp(-0.5 * z * z) / ROOT_TAU


@compiled_inner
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


@compiled_inner
def unblocked(scene: Scene, least: float) -> float:
    """The chance that paths are clear, if their image must be `least` deep for its wall to pass their sensors."""
    return (scene.belief.clear / (scene.belief.clear + least)) ** 2


@compiled_inner
def _depth_density(
    scene: Scene,
    seats: Records,
    last: int,
    emitter: tuple[float, float],
    offset: tuple[float, float],
    covariance: tuple[float, float, float],
    stray: bool,
) -> float:
    """The density of an image at `offset` from the emitter, along the line between them.

    Its wall must clear the emitter and every sensor at the table, and lies an exponential gap past the last of them.
    """
    belief, (xx, xy, yy) = scene.belief, covariance
    distance = math.sqrt(offset[0] ** 2 + offset[1] ** 2)
    nx, ny = (offset[0] / distance, offset[1] / distance) if distance > 0 else (1.0, 0.0)
    total = 0.0
    for side in (1.0, -1.0):
        least, sideways, far, member = 0.0, 0.0, 1.0, last
        while member >= 0:
            dx, dy = scene.sensors[member].x - emitter[0], scene.sensors[member].y - emitter[1]
            if 2 * side * (nx * dx + ny * dy) > least:
                least, sideways = 2 * side * (nx * dx + ny * dy), 2 * (nx * dy - ny * dx)
            far, member = far * (1 - belief.close), seats[member].previous
        far = 1 - belief.mounted if least > 0 else far
        turn = sideways / math.sqrt(distance**2 + xx + yy)
        gx, gy = nx + turn * ny, ny - turn * nx
        depth, variance = side * distance - least, gx * gx * xx + 2 * gx * gy * xy + gy * gy * yy
        if depth > 0 or depth * depth < FAR * variance:
            blur = math.sqrt(max(variance, 1e-30))
            if stray:
                density = _blurred_exponential(depth, belief.stray_depth, blur)
            else:
                density = far * _blurred_exponential(depth, belief.depth, blur)
                if depth < 12 * belief.close_depth + 5 * blur:
                    density += (1 - far) * _blurred_exponential(depth, belief.close_depth, blur)
            total += density * unblocked(scene, least)
        if distance * distance > 16 * (xx + yy):
            break
    return total / 2


@compiled_inner
def _any_direction(scene: Scene, seats: Records, table: Record, x: float, y: float, stray: bool) -> float:
    dx, dy = table.x - x, table.y - y
    density = _depth_density(scene, seats, table.last, (x, y), (dx, dy), (table.xx, table.xy, table.yy), stray)
    # 1 / distance, blurred: exact for round noise at the centre and far from it.
    squared, spread = dx * dx + dy * dy, (table.xx + table.yy) / math.pi
    return density / (math.pi * math.sqrt(squared + spread * spread / (spread + squared)))


@compiled_inner
def _off_piece(scene: Scene, seats: Records, table: Record, x: float, y: float, piece: Record) -> float:
    """The image lies on the normal through the emitter, or in the fan of normals of a range."""
    dx, dy = table.x - x, table.y - y
    aside, out = piece.cos * dx + piece.sin * dy, piece.cos * dy - piece.sin * dx
    pull_x, pull_y = table.xx * piece.cos + table.xy * piece.sin, table.xy * piece.cos + table.yy * piece.sin
    variance = piece.cos * pull_x + piece.sin * pull_y
    if max(abs(aside) - piece.tan * abs(out), 0.0) ** 2 > FAR * (variance + piece.tan**2 * (table.xx + table.yy)):
        return 0.0
    fan = 0.0
    if piece.tan > 0:
        lean = piece.cos * pull_y - piece.sin * pull_x
        out -= lean * aside / (variance + (piece.tan * out) ** 2 / 3)
        fan = piece.tan * math.sqrt(out * out + max(table.xx + table.yy - variance - lean * lean / variance, 0.0))
    chord = abs(piece.cos * table.chord_x + piece.sin * table.chord_y)
    across = _flat_topped(aside, max(variance - chord * chord / 3, 1e-3 * variance), fan, chord)
    gain = 1 / (variance + fan * fan / 3)
    offset = (dx - pull_x * gain * aside, dy - pull_y * gain * aside)
    covariance = (table.xx - pull_x**2 * gain, table.xy - pull_x * pull_y * gain, table.yy - pull_y**2 * gain)
    return across * _depth_density(scene, seats, table.last, (x, y), offset, covariance, False)


@compiled_inner
def piece_range(scene: Scene, walls: int) -> tuple[int, int]:
    chosen = len(scene.bounds) - 2 if walls == MIXED else walls
    return scene.bounds[chosen], scene.bounds[chosen + 1]


@compiled_inner
def image_weight(scene: Scene, work: Workspace, table: Record, x: float, y: float) -> float:
    """∫ N(z; the table's mean and covariance) p(z | emitter) dz, over walls and strays."""
    stray = 0.0 if table.must_bounce else scene.belief.stray
    work.terms[-1] = stray * _any_direction(scene, work.seats, table, x, y, True) if stray > 0 else 0.0
    if table.walls == 0:
        return float(work.terms[-1] + (1 - stray) * _any_direction(scene, work.seats, table, x, y, False))
    first, end = piece_range(scene, table.walls)
    total = shares = 0.0
    for j in range(first, end):
        work.terms[j] = 0.0
        member = table.last if table.walls == MIXED else -1
        while member >= 0 and scene.allowed[scene.sensors[member].walls, j - first]:
            member = work.seats[member].previous
        if member < 0:
            shares += scene.pieces[j].share
            work.terms[j] = scene.pieces[j].share * _off_piece(scene, work.seats, table, x, y, scene.pieces[j])
            total += work.terms[j]
    return float(work.terms[-1] + ((1 - stray) * total / shares if total > 0 else 0.0))

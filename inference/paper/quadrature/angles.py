"""One sensor's integral over its walls and its true angle, as weighted nodes.

A node's weight is p(γ) · p(θ̃ | θ) · wedge · dθ, and the rest of the model sees only its path's length.
"""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.compiled import compilable, wrap
from nlosloc.models.geometry import Record, Records, record

NODE = record([("length", "f8"), ("weight", "f8"), ("angle", "f8"), ("wall", "f8")])
"""`wall` is NaN for a direct path."""
REACH = 5.0
"""Gaussians are cut at this many standard deviations, where they hold under a millionth."""
HALF_AREA = math.sqrt(math.pi / 2)
"""Under one side of exp(−x² / 2)."""
_MOST_NODES, _RUNS_PER_OPTION = 120, 12
_ANY_WALL_NODES = 20_000
_STEP = 1.5
"""In standard deviations. The midpoint rule is then right to 0.03% on a Gaussian."""
_RIGHT_ANGLE = math.pi / 2
_MANY_WALLS, _NO_SHOULDER = 6, 1e-9


class Probe(NamedTuple):
    """A point at which the posterior is evaluated, and how."""

    x: float
    y: float
    blur: float
    """Metres added to all noise, so that a point can stand for a cell that is wider than the posterior."""
    fineness: float
    """It divides every step."""
    phase: float
    """Where a node lies within its step: 0.5 for an integral, and at random for a draw."""


class Window(NamedTuple):
    """The path lengths that matter, and how closely the nodes must follow each other in length."""

    low: float
    high: float
    step: float


class _Run(NamedTuple):
    """Nodes at θ = axis + side · slant. Their weights peak within `flat` of the slant `measured`."""

    wall: float
    axis: float
    side: float
    measured: float
    flat: float
    sigma: float
    weight: float


def node_buffer(options: Records, fineness: float) -> Records:
    finer = max(fineness, 1.0)
    return np.empty(
        math.ceil(options.shape[-1] * _RUNS_PER_OPTION * (_MOST_NODES + 1) * finer + _ANY_WALL_NODES * finer**2), NODE
    )


@compilable
def has_angle(sensor: Record) -> bool:
    return bool(sensor.bound < math.pi)


@compilable
def angle_width(sensor: Record, sigma: float) -> float:
    """1 / p(θ̃ | θ) at its peak."""
    return float(2 * (sensor.bound + HALF_AREA * sigma)) if has_angle(sensor) else 1.0


@compilable
def lay_nodes(sensor: Record, options: Records, probe: Probe, window: Window, nodes: Records) -> int:
    """Fill the start of `nodes`, and return how many there are."""
    dx, dy = probe.x - sensor.x, probe.y - sensor.y
    distance, bearing = max(math.hypot(dx, dy), 1e-300), math.atan2(dy, dx)
    sigma = math.hypot(sensor.sigma, probe.blur / max(distance, window.low, probe.blur))
    edge = math.hypot(sensor.edge, probe.blur / max(distance, probe.blur))
    flat = sensor.bound if has_angle(sensor) else math.inf
    count, density = 0, 1 / angle_width(sensor, sigma)
    many = sensor.options > _MANY_WALLS or math.isnan(options[sensor.options - 1].wall)
    if many and sigma < 0.1 * flat:  # A range of walls smears a sharp shoulder anyway.
        flat, sigma = flat + HALF_AREA * sigma, _NO_SHOULDER
    reach = flat + REACH * sigma
    for k in range(sensor.options):
        option = options[k]
        if option.direct:
            weight = density * math.exp(option.log_prior)
            run = _Run(math.nan, bearing, 1.0, wrap(sensor.aoa - bearing), flat, sigma, weight)
            count = _lay_direct(run, distance, sensor.edge, probe, window, nodes, count)
            continue
        if math.isnan(option.wall):
            for side in (-1.0, 1.0):
                measured = _RIGHT_ANGLE + wrap(side * (sensor.aoa - bearing) - _RIGHT_ANGLE)
                run = _Run(
                    math.nan, bearing, side, measured, flat, sigma, density * math.exp(option.log_prior) / math.pi
                )
                count = _lay_any_wall(
                    run, max(distance, 0.5 * probe.blur), edge, sensor.edge, probe, window, nodes, count
                )
            continue
        for turn in (0.0, math.pi):  # The way along the wall. The soft edge lets the wrong way count near head-on.
            axis = option.wall + turn
            # A blurred edge is moved inwards, so that the wedge keeps its width.
            least = abs(wrap(bearing - axis)) + HALF_AREA * (edge - sensor.edge)
            if least - REACH * edge >= _RIGHT_ANGLE:
                continue
            along = (option.cos * dx + option.sin * dy) * (-1.0 if turn else 1.0)
            along = math.copysign(max(abs(along), 0.5 * probe.blur, 1e-12 * distance), along)
            for side in (-1.0, 1.0):
                # Counted from the middle of the quarter turn that a slant can take, so that no window wraps into it.
                measured = math.pi / 4 + wrap(side * (sensor.aoa - axis) - math.pi / 4)
                if measured + reach > max(least - REACH * edge, 0.0) and measured - reach < _RIGHT_ANGLE:
                    run = _Run(option.wall, axis, side, measured, flat, sigma, density * math.exp(option.log_prior))
                    count = _lay_bounces(run, along, least, edge, probe, window, nodes, count)
    return count


@compilable
def _lay_direct(run: _Run, distance: float, edge: float, probe: Probe, window: Window, nodes: Records, at: int) -> int:
    """The wedge is all edge: a Gaussian in the slant from the bearing. The length is distance · cos(slant)."""
    if distance < window.low:
        return at
    for piece in range(_pieces(run)):
        low, high, step = _piece(run, piece, edge)
        low, high = max(low, -REACH * edge), min(high, REACH * edge)
        if high <= low:
            continue
        steepest = distance * min(max(-low, high), 1.0)
        count = _count(high - low, min(step, edge, window.step / steepest), probe)
        for n in range(count):
            slant = low + (n + probe.phase) * (high - low) / count
            length = distance * math.cos(slant)
            if window.low <= length <= window.high:
                weight = _end_weight(n, count, piece, probe) * (high - low) / count
                at = _put(run, slant, slant / edge, length, weight, nodes, at)
    return at


@compilable
def _lay_bounces(
    run: _Run, along: float, least: float, edge: float, probe: Probe, window: Window, nodes: Records, at: int
) -> int:
    """The wedge holds slants from `least` to head-on. The length is along / cos(slant)."""
    near, far = (window.low, window.high) if along > 0 else (-window.high, -window.low)
    size = abs(along)
    if far <= size:
        return at
    for piece in range(_pieces(run)):
        low, high, step = _piece(run, piece, edge)
        low, high = max(low, least - REACH * edge, 0.0), min(high, _RIGHT_ANGLE)
        if high <= low:
            continue
        first, last = _cos(low), max(_cos(high), 1e-300)
        if size >= far * first or size <= near * last:
            continue
        if size < near * first:
            low, first = math.acos(size / near), size / near
        if size > far * last:
            high, last = math.acos(size / far), size / far
        count, start, width = _count(high - low, step, probe), low, 0.0
        if window.step < math.inf:
            # Near head-on the length races away. Steps that are even in tan(slant) then keep up with fewer nodes.
            start, end = math.sqrt(max(1 - first * first, 0.0)) / first, math.sqrt(max(1 - last * last, 0.0)) / last
            count = max(count, _count((high - low) * size * end / last, window.step, probe))
            in_tan = _count(end - start, min(window.step / size, step / first**2, 0.5 / first), probe)
            if in_tan < count:
                count, width = in_tan, (end - start) / in_tan
        # Within these tangents a node's weight does not depend on its slant.
        level = math.tan(max(least, low)) if width and run.flat and not piece and least < high else math.inf
        for n in range(count):
            weight = _end_weight(n, count, piece, probe)
            if width:
                tangent = start + (n + probe.phase) * width
                square = 1 + tangent * tangent
                slant = high if tangent >= level and probe.phase == 0.5 else math.atan(tangent)
                length, weight = along * math.sqrt(square), weight * width / square
            else:
                slant = low + (n + probe.phase) * (high - low) / count
                length, weight = along / _cos(slant), weight * (high - low) / count
            at = _put(run, slant, max(least - slant, 0.0) / edge, length, weight, nodes, at)
    return at


@compilable
def _lay_any_wall(
    run: _Run, distance: float, edge: float, own_edge: float, probe: Probe, window: Window, nodes: Records, at: int
) -> int:
    """Hundreds of walls would be slow, so here the angle comes first: θ is a `turn` from the bearing.

    A wall at a slant φ from θ gives the length distance · (cos turn + sin turn · tan φ). The wedge holds φ > turn / 2.
    """
    reach, inwards = run.flat + REACH * run.sigma, HALF_AREA * (edge - own_edge)
    turn, last = max(run.measured - reach, 0.0), min(run.measured + reach, math.pi)
    widest = math.inf if run.flat == math.inf else min(_STEP * edge, (last - turn) / 4)
    # Towards the bearing, every wall gives nearly the same length. The steps shrink to follow that.
    finest = max(min(0.3 * window.step / distance, edge), 1e-3 * edge)
    while turn < last:
        width = min(min(max(0.4 * turn, finest), widest, 0.3) / probe.fineness, last - turn)
        middle, turn = turn + probe.phase * width, max(turn + width, turn * (1 + 1e-15))
        centre, scale = distance * math.cos(middle), max(distance * math.sin(middle), 1e-300)
        slant, end = math.atan((window.low - centre) / scale), math.atan((window.high - centre) / scale)
        if middle > REACH * edge:
            slant = max(slant, (middle - REACH * edge) / 2)
        least_step = (end - slant) * 1e-6
        while slant < end and at < len(nodes):
            stop = min(end, 0.0 if slant < 0 else middle / 2 if slant < middle / 2 else end)
            step = 0.5 * _STEP * edge if 0 <= slant < middle / 2 else 0.4
            if window.step < math.inf:
                cosine = _cos(abs(slant))
                step = min(step, 0.2 * cosine, 0.8 * window.step * cosine * cosine / scale)
            step = min(max(step / probe.fineness, least_step), stop - slant)
            here, slant = slant + probe.phase * step, stop if step == stop - slant else slant + step
            tangent = math.copysign(_cos(_RIGHT_ANGLE - abs(here)), here) / max(_cos(abs(here)), 1e-300)
            outside = max(abs(wrap(middle - here)) - abs(here) + inwards, 0.0) / edge
            at = _put(run, middle, outside, centre + scale * tangent, width * step, nodes, at)
            nodes[at - 1].wall = run.axis + run.side * (middle - here)
    return at


@compilable
def _pieces(run: _Run) -> int:
    return 3 if 0 < run.flat < math.inf and run.sigma > _NO_SHOULDER else 1


@compilable
def _piece(run: _Run, piece: int, edge: float) -> tuple[float, float, float]:
    """A stretch of slants, and its step. Bounded noise has three, since its shoulders are far sharper than its top."""
    if run.flat == 0:
        return run.measured - REACH * run.sigma, run.measured + REACH * run.sigma, _STEP * min(run.sigma, edge)
    if piece == 0:
        return run.measured - run.flat, run.measured + run.flat, _STEP * edge
    inner, outer, step = run.flat, run.flat + 3 * _STEP * run.sigma, 1.001 * _STEP * min(run.sigma, edge)
    if piece == 1:
        return run.measured + inner, run.measured + outer, step
    return run.measured - outer, run.measured - inner, step


@compilable
def _count(width: float, step: float, probe: Probe) -> int:
    return max(math.ceil(min(width / step, _MOST_NODES) * probe.fineness), 1)


@compilable
def _end_weight(n: int, count: int, piece: int, probe: Probe) -> float:
    """Corrects the midpoint rule at a stretch's ends, to be exact for a cubic. A shoulder begins level."""
    if piece or count < 3 or probe.phase != 0.5:
        return 1.0
    return 1 + (_end_term(n) + _end_term(count - 1 - n)) / 24


@compilable
def _end_term(n: int) -> float:
    return 2.0 if n == 0 else -3.0 if n == 1 else 1.0 if n == 2 else 0.0


@compilable
def _put(run: _Run, slant: float, outside: float, length: float, width: float, nodes: Records, at: int) -> int:
    square = outside * outside + (max(abs(slant - run.measured) - run.flat, 0.0) / run.sigma) ** 2
    node = nodes[at]
    node.length, node.angle, node.wall = length, run.axis + run.side * slant, run.wall
    node.weight = run.weight * width * (math.exp(-0.5 * square) if square else 1.0)
    return at + 1


@compilable
def _cos(slant: float) -> float:
    """For up to a right angle, by a series that is good to 12 digits. The library's takes a third of all the time."""
    rest = _RIGHT_ANGLE - slant
    square, total = rest * rest, 1.0
    for factor in (1 / 272, 1 / 210, 1 / 156, 1 / 110, 1 / 72, 1 / 42, 1 / 20, 1 / 6):
        total = 1 - total * square * factor
    return rest * total


@compilable
def room(sensor: Record, options: Records, bearing: float) -> float:
    """The total weight of a sensor that measured nothing: how many angles could bring the signal from this bearing."""
    total, scale = 0.0, math.sqrt(2) * sensor.edge
    for option in options[: sensor.options]:
        opening = 2 * HALF_AREA * sensor.edge
        if math.isnan(option.wall):
            opening += _RIGHT_ANGLE
        elif not option.direct:
            least = abs(wrap(2 * (bearing - option.wall))) / 2
            opening *= math.erf(least / scale) + math.erfc((_RIGHT_ANGLE - least) / scale)
            opening += math.pi - 2 * least
        total += math.exp(option.log_prior) * opening
    return total

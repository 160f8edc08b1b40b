"""The posterior's density at a position. Given that and the reference's path length d₁, the sensors are independent:

    p(q | data) ∝ ∫ f₁(d₁) Πᵢ ∫ fᵢ(d) N(Δᵢ; d − d₁, σᵢ²) dd dd₁,

where fᵢ is the weight of sensor i's nodes at each length. The integral over d₁ is on a grid of its own for each q.
"""

import math
from typing import NamedTuple

import numpy as np

from nlosloc.inference.paper.quadrature.angles import REACH, Probe, Window, has_angle, lay_nodes, node_buffer, room
from nlosloc.models.compiled import borrow, compilable, compiled
from nlosloc.models.geometry import Floats, Records

ANY_LENGTH = Window(-math.inf, math.inf, math.inf)
_MOST_STEPS, _MARGIN = 64, 40
_LONGEST = 10.0
"""No path of the reference is longer than this many times the extent of the area and the sensors."""
_ZOOMS, _NEGLIGIBLE = 12, 1e-7


class Integrand(NamedTuple):
    """A problem's arrays, and space to work in."""

    sensors: Records
    options: Records
    longest: float
    nodes: Records
    reference: Floats
    """f₁ on the grid of d₁."""
    others: Floats
    """The product over the other sensors on that grid, scaled to a peak of 1."""
    binned: Floats
    kernel: Floats


class Grid(NamedTuple):
    start: float
    step: float
    size: int


def integrand(sensors: Records, options: Records, extent: float, fineness: float) -> Integrand:
    reference, others, binned, kernel = np.empty((4, math.ceil((_MOST_STEPS + _MARGIN) * max(fineness, 1.0))))
    return Integrand(
        sensors, options, _LONGEST * extent, node_buffer(options, fineness), reference, others, binned, kernel
    )


@compiled
def log_densities(work: Integrand, points: Floats, blurs: Floats, fineness: float) -> Floats:
    """The log of exp K integrated over every angle and wall, at (points, 2). −∞ where the noise cannot reach."""
    work = borrow(work)
    values = np.empty(len(points))
    for n in range(len(points)):
        probe = Probe(points[n, 0], points[n, 1], blurs[n], fineness, 0.5)
        values[n] = log_untimed(work, probe)
        if values[n] > -math.inf:
            values[n] += over_lengths(work, probe)[0]
    return values


@compilable
def log_untimed(work: Integrand, probe: Probe) -> float:
    total = 0.0
    for i in range(1, len(work.sensors)):
        if work.sensors[i].precision == 0:
            total += _log_weight(work, i, probe)
    return total


@compilable
def _log_weight(work: Integrand, i: int, probe: Probe) -> float:
    sensor, total = work.sensors[i], 0.0
    if not has_angle(sensor):
        return math.log(room(sensor, work.options[i], math.atan2(probe.y - sensor.y, probe.x - sensor.x)))
    for n in range(lay_nodes(sensor, work.options[i], probe, ANY_LENGTH, work.nodes)):
        total += work.nodes[n].weight
    return math.log(total) if total > 0 else -math.inf


@compilable
def over_lengths(work: Integrand, probe: Probe) -> tuple[float, Grid]:
    """The log of the integral over d₁, and the grid that `work` is left on. It has size 0 if no sensor has a time."""
    precision = sharpest = 0.0
    for sensor in work.sensors:
        if sensor.precision > 0:
            own = 1 / (1 / sensor.precision + 2 * probe.blur**2)
            precision, sharpest = precision + own, max(sharpest, own)
    if not precision:
        return _log_weight(work, 0, probe), Grid(0.0, 0.0, 0)
    wanted = max(precision, 3 * sharpest) ** -0.5

    low, high = math.inf, -math.inf
    window = Window(-work.longest, work.longest, math.inf)
    for n in range(lay_nodes(work.sensors[0], work.options[0], probe, window, work.nodes)):
        low, high = min(low, work.nodes[n].length), max(high, work.nodes[n].length)
    if low > high:
        return -math.inf, Grid(0.0, 0.0, 0)
    # Those nodes were far apart in length near head-on, so the ends may lie well beyond them.
    reference = work.sensors[0]
    if reference.options > 1 or not work.options[0, 0].direct:
        low = max(low - (high - low), -work.longest if low < 0 else 0.0)
        high = work.longest if high > 2 * max(low, 0.0) else high + (high - low)
    low, high = low - wanted, high + wanted

    value, grid = -math.inf, Grid(0.0, 0.0, 0)
    for _ in range(_ZOOMS):
        steps = math.ceil(min((high - low) / wanted, _MOST_STEPS) * probe.fineness)
        grid = Grid(low, (high - low) / steps, steps + 1)
        value, first, last = _on_grid(work, probe, grid)
        narrower = (last - first + 2) * grid.step
        if value == -math.inf or grid.step * probe.fineness <= wanted or narrower > 0.7 * (high - low):
            break
        low += (first - 1) * grid.step
        high = low + narrower
    return value, grid


@compilable
def _on_grid(work: Integrand, probe: Probe, grid: Grid) -> tuple[float, int, int]:
    """The log of the integral, and the first and last steps that add to it."""
    reference, others = work.reference, work.others
    window = Window(grid.start, grid.start + (grid.size - 1) * grid.step, 1.5 * grid.step * probe.fineness)
    _bin(work, 0, probe, window, grid, reference)
    for j in range(grid.size):
        others[j] = 1.0
    first, last = _support(reference, others, 0, grid.size - 1, 0.0)
    if first > last:
        return -math.inf, first, last
    first, last, scale = max(first - 1, 0), min(last + 1, grid.size - 1), 0.0
    for i in range(1, len(work.sensors)):
        if work.sensors[i].precision > 0:
            peak = _multiply_by_time(work, i, probe, grid, first, last)
            if not peak > 0:
                return -math.inf, first, last
            scale += math.log(peak)
            first, last = _support(others, others, first, last, 0.0)
    total = 0.0
    for j in range(grid.size):
        if not first <= j <= last:
            others[j] = 0.0
    for j in range(first, last + 1):
        # Binning smoothed f₁ by a variance of step² / 6. This takes that out again.
        bend = others[max(j - 1, 0)] - 2 * others[j] + others[min(j + 1, grid.size - 1)]
        total += reference[j] * max(others[j] - bend / 12, 0.0)
    if not total > 0:
        return -math.inf, first, last
    first, last = _support(reference, others, first, last, _NEGLIGIBLE * total)
    return scale + math.log(total), first, last


@compilable
def _support(one: Floats, other: Floats, first: int, last: int, least: float) -> tuple[int, int]:
    while first <= last and one[first] * other[first] <= least:
        first += 1
    while last >= first and one[last] * other[last] <= least:
        last -= 1
    return first, last


@compilable
def _bin(work: Integrand, i: int, probe: Probe, window: Window, grid: Grid, bins: Floats) -> None:
    """Share each node's weight between the two nearest steps, which keeps its mean length."""
    for j in range(grid.size + 1):
        bins[j] = 0.0
    for n in range(lay_nodes(work.sensors[i], work.options[i], probe, window, work.nodes)):
        node = work.nodes[n]
        place = min(max((node.length - grid.start) / grid.step, 0.0), grid.size - 1.0)
        j = int(place)
        bins[j] += node.weight * (j + 1 - place)
        bins[j + 1] += node.weight * (place - j)


@compilable
def _multiply_by_time(work: Integrand, i: int, probe: Probe, grid: Grid, first: int, last: int) -> float:
    """Multiply `others` by sensor i's likelihood, and divide it by its new peak, which is returned."""
    sensor, binned, others = work.sensors[i], work.binned, work.others
    variance = 1 / sensor.precision + 2 * probe.blur**2
    step = 0.5 * math.sqrt(variance) / probe.fineness
    step = grid.step if grid.step > 0.7 * step else step
    # Binning adds step² / 6 to the variance. A grid that is too coarse for the noise stands in for it.
    sigma = math.sqrt(max(variance - step * step / 6, 0.36 * step * step))
    taps = math.ceil(REACH * sigma / step)
    low = sensor.tdoa + grid.start + first * grid.step - taps * step
    own = Grid(low, step, math.ceil((last - first) * grid.step / step) + 2 * taps + 1)
    window = Window(low, low + (own.size - 1) * step, 1.5 * max(sigma, step * probe.fineness))
    _bin(work, i, probe, window, own, binned)
    peak, offset = 0.0, -1.0
    for j in range(first, last + 1):
        place = (j - first) * (grid.step / step) + 1e-9
        begin, total = int(place), 0.0
        if abs(place - begin - offset) > 1e-6:
            offset = place - begin
            _gaussian(-(taps + offset) * step / sigma, step / sigma, 2 * taps + 1, work.kernel)
        for k in range(2 * taps + 1):
            total += work.kernel[k] * binned[begin + k]
        others[j] *= total
        peak = max(peak, others[j])
    for j in range(first, last + 1):
        others[j] /= peak
    return peak / (math.sqrt(math.tau) * sigma)


@compilable
def _gaussian(start: float, step: float, count: int, values: Floats) -> None:
    """exp(−x² / 2) in even steps. Each value is the last times a ratio, which itself shrinks by a constant."""
    value, ratio, shrink = math.exp(-0.5 * start**2), math.exp(-step * (start + 0.5 * step)), math.exp(-(step**2))
    for k in range(count):
        values[k], value, ratio = value, value * ratio, ratio * shrink

"""The paths behind draws of the position, each drawn from its exact distribution given that position."""

import math

import numpy as np
from numpy.random import Generator

from nlosloc.inference.paper.quadrature.angles import REACH, Probe, Window, lay_nodes
from nlosloc.inference.paper.quadrature.integrand import ANY_LENGTH, Integrand, over_lengths
from nlosloc.models.compiled import borrow, compilable, compiled, wrap
from nlosloc.models.geometry import Floats, Records, floats, record

# `wall` is NaN for a direct path, and `square` is the sum of its squared residuals, in deviations.
PATH = record(floats("aoa", "length", "wall", "square"))


def draw_paths(work: Integrand, points: Floats, fineness: float, rng: Generator) -> Records:
    """(points, sensors) of PATH."""
    paths = np.zeros((len(points), len(work.sensors)), PATH)
    _draw_all(work, np.ascontiguousarray(points), fineness, rng, paths)
    return paths


@compiled
def _draw_all(work: Integrand, points: Floats, fineness: float, rng: Generator, paths: Records) -> None:
    work = borrow(work)
    for n in range(len(points)):
        for i in range(len(work.sensors)):
            blur = 0.0
            # A chain may stray past the reach of the noise, and a draw lies anywhere in its cell.
            while not _draw(work, i, Probe(points[n, 0], points[n, 1], blur, fineness, rng.random()), rng, paths[n]):
                blur = max(2 * blur, 1e-7 * work.longest)
                if blur > work.longest:
                    raise FloatingPointError("no path fits a draw")


@compilable
def _draw(work: Integrand, i: int, probe: Probe, rng: Generator, paths: Records) -> bool:
    """Write sensor i's path, after the reference's. False if none fits."""
    sensor, path = work.sensors[i], paths[i]
    measured = paths[0].length + sensor.tdoa
    count = _weigh_by_time(work, i, probe, measured) if i else _weigh_by_others(work, probe)
    total = 0.0
    for n in range(count):
        total += work.nodes[n].weight
    if not total > 0:
        return False
    left, n = total * rng.random(), 0
    while n < count - 1 and left >= work.nodes[n].weight:
        left, n = left - work.nodes[n].weight, n + 1
    node = work.nodes[n]
    path.aoa, path.length, path.wall = wrap(node.angle), node.length, node.wall
    turned = max(abs(wrap(node.angle - sensor.aoa)) - sensor.bound, 0.0) / sensor.sigma
    path.square = turned**2 + sensor.precision * (node.length - measured) ** 2
    return True


@compilable
def _weigh_by_time(work: Integrand, i: int, probe: Probe, measured: float) -> int:
    sensor = work.sensors[i]
    if sensor.precision == 0:
        return lay_nodes(sensor, work.options[i], probe, ANY_LENGTH, work.nodes)
    sigma = math.sqrt(1 / sensor.precision + 2 * probe.blur**2)
    window = Window(measured - REACH * sigma, measured + REACH * sigma, 1.5 * sigma)
    count, peak = lay_nodes(sensor, work.options[i], probe, window, work.nodes), 1 / (math.sqrt(math.tau) * sigma)
    for n in range(count):
        work.nodes[n].weight *= peak * math.exp(-0.5 * ((work.nodes[n].length - measured) / sigma) ** 2)
    return count


@compilable
def _weigh_by_others(work: Integrand, probe: Probe) -> int:
    value, grid = over_lengths(work, Probe(probe.x, probe.y, probe.blur, probe.fineness, 0.5))
    if value == -math.inf:
        return 0
    if not grid.size:
        return lay_nodes(work.sensors[0], work.options[0], probe, ANY_LENGTH, work.nodes)
    window = Window(grid.start, grid.start + (grid.size - 1) * grid.step, grid.step)
    count = lay_nodes(work.sensors[0], work.options[0], probe, window, work.nodes)
    for n in range(count):
        place = min(max((work.nodes[n].length - grid.start) / grid.step, 0.0), grid.size - 1.0)
        j = min(int(place), grid.size - 2)
        # Linear in the log, which does not widen a Gaussian as a straight line between the steps would.
        work.nodes[n].weight *= (work.others[j] + 1e-300) ** (j + 1 - place) * (work.others[j + 1] + 1e-300) ** (
            place - j
        )
    return count

"""Each sensor's likelihood under the paper's model, for leave-one-out comparison.

Given the position and the reference's path length, the other sensors are independent. Each one's wall and true angle
are integrated out: left in, they would tie every draw to the very measurement that is to be held out.
"""

import math

import numpy as np

from nlosloc.em.likelihood import bearing_from
from nlosloc.inference.paper.reduction import reduced
from nlosloc.models.compiled import compiled, wrap
from nlosloc.models.fix import DIRECT_PATH, Estimate
from nlosloc.models.geometry import Floats, Record, Records
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem

_REACHES = (6.0, 30.0, 150.0)
"""The integral covers this many standard deviations. It widens only for a draw that fits no nearer."""
_POINTS_PER_DEVIATION = 6


def log_likelihoods(event: Event, fix: Estimate) -> Floats:
    """(chains, draws, sensors): the log density of the sensor's angle and time, per degree and metre. 0 if unused."""
    assert fix.draws is not None
    plain, kept, _ = reduced(event)
    problem, posterior, paths = PaperProblem.from_event(plain, fix.area), fix.draws.posterior, fix.draws.paths
    reference = kept[plain.reference]
    clock = posterior["clock_m"].ravel() + (event.measurements[reference].arrival or 0.0)
    x, y = (posterior[name].ravel() - origin for name, origin in zip(("x_m", "y_m"), problem.origin, strict=True))
    columns = {}
    for row, sensor, options in zip(problem.rows[1:], problem.sensors[1:], problem.options[1:], strict=True):
        columns[row.sensor] = _log_densities(sensor, options, x, y, clock)
    # The reference's path is a parameter, so all that it adds is its angle.
    drawn = zip(paths["aoa"][..., reference].flat, paths["kind"][..., reference].flat, strict=True)
    columns[problem.rows[0].sensor] = np.array(
        [_log_angle(problem.sensors[0], angle, bool(kind == DIRECT_PATH)) for angle, kind in drawn]
    )
    values = np.zeros((len(x), len(event.measurements)))
    for index, row in zip(kept, plain.measurements, strict=True):
        values[:, index] = columns[row.sensor] + (row.aoa is not None) * math.log(math.radians(1))
    return values.reshape(paths["kind"].shape)


@compiled
def _log_angle(sensor: Record, angle: float, direct: bool) -> float:
    """A direct path's true angle spreads over the wedge's soft edge, which widens its noise."""
    if sensor.bound >= math.pi:
        return 0.0
    sigma = math.hypot(sensor.sigma, sensor.edge) if direct else sensor.sigma
    miss = max(abs(wrap(angle - sensor.aoa)) - sensor.bound, 0.0)
    return float(-0.5 * (miss / sigma) ** 2 - math.log(2 * sensor.bound + math.sqrt(math.tau) * sigma))


@compiled
def _log_time(sensor: Record, error: float) -> float:
    if sensor.precision == 0:
        return 0.0
    return float(0.5 * (math.log(sensor.precision / math.tau) - sensor.precision * error * error))


@compiled
def _log_off_wall(sensor: Record, wall: float, along: float, distance: float, length: float, reach: float) -> float:
    """log ∫ p(angle | θ) p(time | d(θ)) dθ over the wedge, where θ = wall ± slant and d = along / cos(slant)."""
    spread = reach / math.sqrt(sensor.precision) if sensor.precision > 0 else math.inf
    first, last = math.acos(along / max(length - spread, distance)), math.acos(along / max(length + spread, distance))
    width, points, total = sensor.bound + reach * sensor.sigma, int(_POINTS_PER_DEVIATION * reach), -math.inf
    for side in (-1.0, 1.0):
        # Measured from the middle of the quarter turn that a slant can take, so that no window wraps into it.
        centre = math.pi / 4 + wrap(side * (sensor.aoa - wall) - math.pi / 4)
        low, high = (first, last) if width > 2 else (max(first, centre - width), min(last, centre + width))
        step = (high - low) / points
        for k in range(points if step > 0 else 0):
            slant = low + (k + 0.5) * step
            value = _log_angle(sensor, wall + side * slant, False) + _log_time(sensor, length - along / math.cos(slant))
            total = np.logaddexp(total, value + math.log(step))
    return float(total)


@compiled
def _log_densities(sensor: Record, options: Records, x: Floats, y: Floats, clock: Floats) -> Floats:
    values = np.empty(len(x))
    for n in range(len(x)):
        dx, dy, length = x[n] - sensor.x, y[n] - sensor.y, clock[n] + sensor.tdoa
        distance = math.hypot(dx, dy)
        for reach in _REACHES:
            # `room` is the prior's total over walls and angles, which makes the result a density.
            total, room = -math.inf, 0.0
            for option in options[: sensor.options]:
                if option.direct:
                    opening = math.sqrt(math.tau) * sensor.edge
                    value = _log_angle(sensor, bearing_from(sensor, x[n], y[n]), True) + math.log(opening)
                    value += _log_time(sensor, length - distance)
                else:
                    ahead = option.cos * dx + option.sin * dy
                    along, wall = min(abs(ahead), distance), option.wall + math.pi * (ahead < 0)
                    opening = 2 * math.asin(along / distance)
                    value = _log_off_wall(sensor, wall, along, distance, length, reach)
                total, room = np.logaddexp(total, option.log_prior + value), room + math.exp(option.log_prior) * opening
            values[n] = total - math.log(room)
            if values[n] > -0.5 * (reach - 1) ** 2:
                break
    return values

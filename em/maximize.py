"""The three M-steps: the position from s, the reference's angle from t, and a sensor's own angle."""

import math

import numpy as np

from nlosloc.em.likelihood import aoa_miss, bearing_from, e_step, path_gradient, wedge_miss
from nlosloc.models.compiled import compilable, compiled, wrap
from nlosloc.models.geometry import Floats, Record, Records

REACH_IN_SIGMAS = 5.0
"""Θ, the set that holds a true angle, is its bound plus this many standard deviations."""
_NEWTON_STEPS, _HALVINGS = 2, 6
_WALLS_TRIED = 8


@compilable
def _gain(s: Floats, slope_x: float, slope_y: float, dx: float, dy: float) -> float:
    return float(slope_x * dx + slope_y * dy + s[0] * dx * dx + s[1] * dx * dy + s[2] * dy * dy)


@compiled
def best_position(s: Floats, polygon: Floats, x: float, y: float) -> tuple[float, float]:
    """argmax of s·φ₁(q) over a convex, anticlockwise polygon. A direction that s leaves open stays at (x, y)."""
    slope_x, slope_y = 2 * s[0] * x + s[1] * y + s[3], s[1] * x + 2 * s[2] * y + s[4]
    ridge = -1e-9 * (s[0] + s[2])
    if not ridge > 0:
        return x, y
    xx, xy, yy = ridge - 2 * s[0], -s[1], ridge - 2 * s[2]
    determinant = xx * yy - xy * xy
    free_x, free_y = x + (yy * slope_x - xy * slope_y) / determinant, y + (xx * slope_y - xy * slope_x) / determinant
    inside, best, best_x, best_y = True, -np.inf, x, y
    for corner in range(len(polygon)):
        ax, ay = polygon[corner - 1, 0], polygon[corner - 1, 1]
        ex, ey = polygon[corner, 0] - ax, polygon[corner, 1] - ay
        if ex * (free_y - ay) - ey * (free_x - ax) < 0:
            inside = False
            wx, wy = xx * ex + xy * ey, xy * ex + yy * ey
            along = min(max((wx * (free_x - ax) + wy * (free_y - ay)) / (wx * ex + wy * ey), 0.0), 1.0)
            gain = _gain(s, slope_x, slope_y, ax + along * ex - x, ay + along * ey - y)
            if gain > best:
                best, best_x, best_y = gain, ax + along * ex, ay + along * ey
    return (free_x, free_y) if inside else (best_x, best_y)


@compilable
def nearest_position(polygon: Floats, x: float, y: float) -> tuple[float, float]:
    return best_position(np.array([-1.0, 0.0, -1.0, 2 * x, 2 * y]), polygon, x, y)


@compiled
def clip_angle(sensor: Record, angle: float) -> float:
    """The nearest angle in Θ."""
    reach = sensor.bound + REACH_IN_SIGMAS * sensor.sigma
    return float(sensor.aoa + min(max(wrap(angle - sensor.aoa), -reach), reach))


@compilable
def _angle_objective(
    sensor: Record, options: Records, shares: Floats, x: float, y: float, angle: float, length: float, precision: float
) -> tuple[float, float]:
    """ψ̄(θ) = log p(θ̃ | θ) + Σ_γ ρ(γ) [log wedge − precision (length − d)² / 2], and its Gauss-Newton step."""
    cos_angle, sin_angle, bearing = math.cos(angle), math.sin(angle), bearing_from(sensor, x, y)
    dx, dy = x - sensor.x, y - sensor.y
    past = aoa_miss(sensor, angle)
    value, slope = -0.5 * (past / sensor.sigma) ** 2, -past / sensor.sigma**2
    curvature = 1 / sensor.sigma**2 if past != 0 or sensor.bound == 0 else 0.1 / sensor.bound**2
    for k in range(len(shares)):
        if shares[k] > 0:
            gx, gy = path_gradient(options[k], cos_angle, sin_angle)
            path = gx * dx + gy * dy
            rate = dy * cos_angle - dx * sin_angle if options[k].direct else path * (gx * sin_angle - gy * cos_angle)
            miss, _, miss_rate = wedge_miss(options[k], bearing, angle)
            value -= 0.5 * shares[k] * (precision * (length - path) ** 2 + (miss / sensor.edge) ** 2)
            slope += shares[k] * (precision * (length - path) * rate - miss * miss_rate / sensor.edge**2)
            curvature += shares[k] * (precision * rate**2 + (miss_rate / sensor.edge) ** 2)
    return value, slope / curvature


@compilable
def _climb_angle(
    sensor: Record, options: Records, shares: Floats, x: float, y: float, angle: float, length: float, precision: float
) -> float:
    value, step = _angle_objective(sensor, options, shares, x, y, angle, length, precision)
    for _ in range(_NEWTON_STEPS):
        for _ in range(_HALVINGS):
            if abs(step) < 1e-4 * sensor.edge:
                return angle
            trial = clip_angle(sensor, angle + step)
            trial_value, trial_step = _angle_objective(sensor, options, shares, x, y, trial, length, precision)
            if trial_value > value:
                angle, value, step = trial, trial_value, trial_step
                break
            step /= 4
    return angle


@compiled
def best_angle(
    sensor: Record, options: Records, shares: Floats, x: float, y: float, angle: float, reference_length: float
) -> float:
    """Raise ψ̄ over θ ∈ Θ."""
    length = sensor.tdoa + reference_length
    return _climb_angle(sensor, options, shares[: sensor.options], x, y, angle, length, sensor.precision)


@compiled
def best_reference_angle(
    t: Floats, reference: Record, options: Records, option: int, x: float, y: float, angle: float
) -> float:
    """Raise t·φ₂(θ₁), with the reference's own terms, over θ₁ ∈ Θ₁.

    With d₁ = a·k, t·φ₂ is a parabola in d₁, so this is `best_angle` with that parabola's peak and curvature.
    """
    reach = math.hypot(x, y) if options[option].direct else options[option].cos * x + options[option].sin * y
    informative = t[0] < 0 and reach != 0
    length, precision = (-reach * t[1] / (2 * t[0]), -2 * t[0] / reach**2) if informative else (0.0, 0.0)
    return _climb_angle(reference, options[option : option + 1], np.ones(1), x, y, angle, length, precision)


@compiled
def search_angle(
    sensor: Record, options: Records, shares: Floats, x: float, y: float, angle: float, reference_length: float
) -> float:
    """The best for K of `angle`, θ̃, the bearing, and θ = γ ± acos(u(γ)·(q − p) / d) for a few walls.

    The M-step only climbs, so it cannot move an angle to another wall. `shares` is scratch space.
    """
    length = max(sensor.tdoa + reference_length, 1e-12)
    trials = [sensor.aoa, bearing_from(sensor, x, y)]
    for k in range(0, sensor.options, 1 + sensor.options // _WALLS_TRIED):
        if not options[k].direct:
            reach = options[k].cos * (x - sensor.x) + options[k].sin * (y - sensor.y)
            slant = math.acos(min(max(reach / length, -1.0), 1.0))
            side = math.copysign(1.0, wrap(sensor.aoa - options[k].wall))
            trials.append(options[k].wall + side * slant)
            if abs(math.cos(angle - options[k].wall)) < sensor.sigma:
                # Head-on, d has a pole. However far off the trial is, it beats staying there.
                trials[-1] = clip_angle(sensor, trials[-1])
    best = e_step(sensor, options, x, y, angle, reference_length, shares)
    for trial in trials:
        if abs(wrap(trial - sensor.aoa)) < 2 * (sensor.bound + REACH_IN_SIGMAS * sensor.sigma):
            error = wrap(trial - sensor.aoa)
            reach = sensor.bound if sensor.bound > 0 else REACH_IN_SIGMAS * sensor.sigma
            allowed = sensor.aoa + min(max(error, -reach), reach)
            value = e_step(sensor, options, x, y, allowed, reference_length, shares)
            if value > best:
                angle, best = allowed, value
    return angle

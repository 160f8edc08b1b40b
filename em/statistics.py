"""The paper's statistics s and t, whose sums over the sensors are all that the M-step needs of them.

s·φ₁(q) is the expected log-likelihood as a function of q, with φ₁ = (x², xy, y², x, y).
t·φ₂(θ₁) is the same as a function of θ₁, with φ₂ = (k², k) and k = 1 / cos(θ₁ − γ₁).
"""

import math

from nlosloc.em.likelihood import bearing_from, path_gradient, wedge_miss
from nlosloc.models.compiled import compilable, compiled
from nlosloc.models.geometry import Floats, Record, Records

S_SIZE, T_SIZE = 5, 2


@compilable
def _add_square(s: Floats, weight: float, target: float, gx: float, gy: float) -> None:
    """s·φ₁(q) += −weight · (target − g·q)² / 2, up to a constant."""
    s[0] -= 0.5 * weight * gx * gx
    s[1] -= weight * gx * gy
    s[2] -= 0.5 * weight * gy * gy
    s[3] += weight * target * gx
    s[4] += weight * target * gy


@compiled
def add_wedge(
    s: Floats, weight: float, sensor: Record, option: Record, x: float, y: float, bearing: float, angle: float
) -> None:
    """Add the wedge's soft edge, linearized at (x, y). Inside the wedge it adds nothing."""
    miss, slope, _ = wedge_miss(option, bearing, angle)
    dx, dy = x - sensor.x, y - sensor.y
    if slope != 0 and dx * dx + dy * dy > 0:
        gx, gy = -slope * dy / (dx * dx + dy * dy), slope * dx / (dx * dx + dy * dy)
        _add_square(s, weight / sensor.edge**2, gx * x + gy * y - miss, gx, gy)


@compiled
def add_s(
    s: Floats,
    sensor: Record,
    options: Records,
    shares: Floats,
    x: float,
    y: float,
    angle: float,
    reference_option: Record,
    reference_angle: float,
) -> None:
    """s += Σ_γ ρ(γ) S(γ), for the residual Δ + g·p − (g − g₁)·q. The reference is at the origin."""
    g1x, g1y = path_gradient(reference_option, math.cos(reference_angle), math.sin(reference_angle))
    cos_angle, sin_angle, bearing = math.cos(angle), math.sin(angle), bearing_from(sensor, x, y)
    for k in range(sensor.options):
        if shares[k] > 0:
            gx, gy = path_gradient(options[k], cos_angle, sin_angle)
            target = sensor.tdoa + gx * sensor.x + gy * sensor.y
            _add_square(s, shares[k] * sensor.precision, target, gx - g1x, gy - g1y)
            add_wedge(s, shares[k], sensor, options[k], x, y, bearing, angle)


@compiled
def add_t(
    t: Floats,
    sensor: Record,
    options: Records,
    shares: Floats,
    x: float,
    y: float,
    angle: float,
    reference_option: Record,
) -> None:
    """t += Σ_γ ρ(γ) T(γ), for the residual Δ − d + a·k, with a = u(γ₁)·q.

    A direct reference has a = ‖q‖ and k = cos(θ₁ − ψ₁).
    """
    reach = math.hypot(x, y) if reference_option.direct else reference_option.cos * x + reference_option.sin * y
    cos_angle, sin_angle = math.cos(angle), math.sin(angle)
    expected_length = 0.0
    for k in range(sensor.options):
        if shares[k] > 0:
            gx, gy = path_gradient(options[k], cos_angle, sin_angle)
            expected_length += shares[k] * (gx * (x - sensor.x) + gy * (y - sensor.y))
    t[0] -= 0.5 * sensor.precision * reach**2
    t[1] -= sensor.precision * (sensor.tdoa - expected_length) * reach

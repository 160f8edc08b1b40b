"""The paper's log-likelihood K, and the E-step.

`sensor` and `option` are records of `models.paper`; (x, y) is the emitter; `angle` is a true angle of arrival θ.
"""

import math

import numpy as np

from nlosloc.models.compiled import compilable, compiled, wrap
from nlosloc.models.geometry import Floats, Record, Records

HEAD_ON = 1e-9
"""cos(θ − γ) is kept this far from 0, where the path length is 0/0."""
NEGLIGIBLE = -25.0


@compilable
def path_gradient(option: Record, cos_angle: float, sin_angle: float) -> tuple[float, float]:
    """g(θ, γ) = u(γ) / cos(θ − γ), so that the path length is g·(q − p). A direct path has γ = θ."""
    if option.direct:
        return cos_angle, sin_angle
    cosine = cos_angle * option.cos + sin_angle * option.sin
    secant = 1 / math.copysign(max(abs(cosine), HEAD_ON), cosine)
    return option.cos * secant, option.sin * secant


@compiled
def path_length(sensor: Record, option: Record, x: float, y: float, angle: float) -> float:
    gx, gy = path_gradient(option, math.cos(angle), math.sin(angle))
    return float(gx * (x - sensor.x) + gy * (y - sensor.y))


@compiled
def wedge_miss(option: Record, bearing: float, angle: float) -> tuple[float, float, float]:
    """How far the emitter's bearing ψ lies outside [θ, 2γ − θ], and that angle's slopes in ψ and θ.

    It is 0 exactly where the path is no shorter than the straight line.
    """
    slant = 0.0 if option.direct else wrap(2 * (angle - option.wall)) / 2
    off_wall = wrap(bearing - angle + slant)
    miss = abs(off_wall) - abs(slant)
    if option.direct:
        return off_wall, 1.0, -1.0
    if miss <= 0:
        return 0.0, 0.0, 0.0
    return miss, math.copysign(1.0, off_wall), -math.copysign(1.0, slant)


@compiled
def aoa_miss(sensor: Record, angle: float) -> float:
    """The signed part of θ − θ̃ that lies past the bound. Gaussian noise has a bound of 0."""
    error = wrap(angle - sensor.aoa)
    return math.copysign(max(abs(error) - sensor.bound, 0.0), error)


@compilable
def log_aoa(sensor: Record, angle: float) -> float:
    """log p(θ̃ | θ)."""
    normalizer = 2 * sensor.bound + math.sqrt(math.tau) * sensor.sigma
    return float(-0.5 * (aoa_miss(sensor, angle) / sensor.sigma) ** 2 - math.log(normalizer))


@compiled
def bearing_from(sensor: Record, x: float, y: float) -> float:
    return math.atan2(y - sensor.y, x - sensor.x)


@compilable
def log_reference(reference: Record, option: Record, x: float, y: float, angle: float) -> float:
    """The reference's part of K: its angle, its wedge and its wall's weight."""
    miss = wedge_miss(option, bearing_from(reference, x, y), angle)[0]
    return float(option.log_weight + log_aoa(reference, angle) - 0.5 * (miss / reference.edge) ** 2)


@compiled
def e_step(
    sensor: Record, options: Records, x: float, y: float, angle: float, reference_length: float, shares: Floats
) -> float:
    """Write ρ(γ) ∝ p(γ) · wedge · N(Δ; d − d₁, σ²) into `shares`, and return this sensor's part of K."""
    cos_angle, sin_angle, bearing = math.cos(angle), math.sin(angle), bearing_from(sensor, x, y)
    best = -np.inf
    for k in range(sensor.options):
        gx, gy = path_gradient(options[k], cos_angle, sin_angle)
        residual = sensor.tdoa + reference_length - gx * (x - sensor.x) - gy * (y - sensor.y)
        miss = wedge_miss(options[k], bearing, angle)[0]
        shares[k] = options[k].log_prior - 0.5 * (sensor.precision * residual**2 + (miss / sensor.edge) ** 2)
        best = max(best, shares[k])
    total = 0.0
    for k in range(sensor.options):
        shares[k] = math.exp(shares[k] - best) if shares[k] - best > NEGLIGIBLE else 0.0
        total += shares[k]
    for k in range(sensor.options):
        shares[k] /= total
    if sensor.precision > 0:
        total *= math.sqrt(sensor.precision / math.tau)
    return best + math.log(total) + log_aoa(sensor, angle)


@compiled
def log_likelihood(
    sensors: Records, options: Records, reference_option: int, x: float, y: float, angles: Floats, shares: Floats
) -> float:
    """K(q, θ), with every sensor's ρ written into its row of `shares`."""
    option = options[0, reference_option]
    reference_length = path_length(sensors[0], option, x, y, angles[0])
    total = log_reference(sensors[0], option, x, y, angles[0])
    for i in range(1, len(sensors)):
        total += e_step(sensors[i], options[i], x, y, angles[i], reference_length, shares[i])
    return total

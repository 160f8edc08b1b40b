"""The paper's convex baseline, which ignores the angles."""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from nlosloc.inference import verdicts
from nlosloc.inference.settings import Settings
from nlosloc.models.area import Area
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import Estimate, Reason
from nlosloc.models.geometry import Floats, length
from nlosloc.models.observations import Event
from nlosloc.models.reasons import reason, with_reasons


def locate_tdoa_only(event: Event, settings: Settings) -> Estimate:
    """Minimize Σ ((dᵢ − d₁ − Δᵢ) / σᵢ)² + δ d₁² subject to ‖q − pᵢ‖ ≤ dᵢ, with δ = 1 / (the area's diagonal)²."""
    reference = event.measurements[event.reference]
    rows = [reference, *(row for row in event.measurements if row is not reference and row.arrival is not None)]
    if len(rows) < 3:
        timed = sum(row.arrival is not None for row in rows)
        raise UnusableEvent(f"Too few sensors for this method: {timed} have a time, and it needs three.")
    area = settings.site.area or Area.around(event.positions)
    origin, scale = np.array([reference.x, reference.y]), area.diagonal
    sensors = (np.array([(row.x, row.y) for row in rows]) - origin) / scale
    tdoas = np.array([row.arrival for row in rows]) / scale
    sigmas = np.array([0.0] + [math.hypot(row.arrival_sigma, reference.arrival_sigma) for row in rows[1:]]) / scale

    # The unknowns are q, d₁ and each residual in sigmas, all of order 1.
    def slack(unknowns: Floats) -> Floats:
        return np.asarray(unknowns[2] + tdoas + sigmas * unknowns[3:] - length(unknowns[:2] - sensors))

    def slack_slopes(unknowns: Floats) -> Floats:
        offsets = sensors - unknowns[:2]
        return np.column_stack([offsets / (length(offsets)[:, None] + 1e-15), np.ones(len(rows)), np.diag(sigmas)])

    low, high = (area.low - origin) / scale, (area.high - origin) / scale
    start = np.concatenate([np.clip(sensors.mean(axis=0), low, high), np.zeros(1 + len(rows))])
    start[2] = -slack(start).min()
    free = np.full(1 + len(rows), np.inf)
    constraint: Any = {"type": "ineq", "fun": slack, "jac": slack_slopes}
    bounds = Bounds(np.concatenate([low, -free]), np.concatenate([high, free]))
    # At the tightest tolerance, rounding can stall the line search on the optimum itself. So go on from there.
    for tolerance in (1e-12, 1e-9, 1e-6):
        options: Any = {"ftol": tolerance, "maxiter": 500}
        result = minimize(
            _cost, start, jac=True, bounds=bounds, constraints=constraint, method="SLSQP", options=options
        )
        start = result.x
        if result.success:
            break
    point = result.x[:2]
    why = (
        (None if result.success else reason("stopped-early.solver", why=str(result.message)))
        or _doubt(point, sensors, tdoas, sigmas)
        or (reason("bounces-ignored.times") if any(row.path == "bounce" for row in rows) else None)
        or (None if np.all((point > low + 1e-6) & (point < high - 1e-6)) else reason("at-edge"))
    )
    x, y = (point * scale + origin).tolist()
    return with_reasons(Estimate(x_m=x, y_m=y, diagnostics={"iterations": int(result.nit)}, area=area), why)


def _cost(unknowns: Floats) -> tuple[float, Floats]:
    return float(unknowns[2:] @ unknowns[2:]), np.concatenate([[0.0, 0.0], 2 * unknowns[2:]])


def _doubt(point: Floats, sensors: Floats, tdoas: Floats, sigmas: Floats) -> Reason | None:
    """The answer is a position only if direct paths fit, with a time to spare. Otherwise it is a guess."""
    distances = length(point - sensors)
    residuals = (distances - distances[0] - tdoas)[1:] / sigmas[1:]
    if verdicts.too_far_off(float(residuals @ residuals), len(residuals) - 2):
        return reason("not-direct.times")
    if len(sensors) < 4 or np.linalg.svd(sensors, compute_uv=False)[1] < sigmas.max():
        return reason("few-times")
    return None

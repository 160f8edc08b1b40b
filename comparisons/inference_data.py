"""A fix's draws as ArviZ groups."""

import importlib.metadata
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlosloc.comparisons.checks.loo import log_likelihoods
from nlosloc.comparisons.checks.predictive import deviations, replicated
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.formats.writers.fixes import printable
from nlosloc.inference.arviz_bridge import to_arviz
from nlosloc.inference.residuals import ANGLES, ARRIVALS, measured, residuals
from nlosloc.models.fix import DIRECT_PATH, FAULTY_ROW, STRAY_PATH, Estimate
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event, Frame
from nlosloc.models.readings import QUANTITIES

UNUSED = -1
FORMAT_VERSION = 1
"""Raise it when a stored group or variable changes its meaning."""


def inference_data(event: Event, fix: Estimate, prior: tuple[Floats, Floats] | None = None) -> Any:
    assert fix.draws is not None
    seen, predicted = measured(event), replicated(event, fix)
    observed = _named(seen, seen)
    foreseen = _named(predicted, seen) | {"aoa_deg": observed["aoa_deg"] + np.degrees(predicted[ANGLES] - seen[ANGLES])}
    constants = dict(zip(("sensor_x_m", "sensor_y_m"), event.places.T, strict=True))
    if any(row.z is not None for row in event.measurements):
        constants["sensor_z_m"] = np.array([row.z for row in event.measurements], dtype=np.float64)
    groups = {
        "posterior": {**fix.draws.posterior, **_on_earth(fix.frame, fix.draws.posterior)},
        "observed_data": observed,
        "posterior_predictive": foreseen,
        "sample_stats": {**fix.draws.sample_stats, **_draw_statistics(event, fix)},
        "constant_data": constants,
    }
    if fix.draws.likelihood:
        groups["log_likelihood"] = {"measurement": log_likelihoods(event, fix.draws.likelihood)}
        x, y = fix.draws.posterior["x_m"], fix.draws.posterior["y_m"]
        logs = fix.draws.likelihood.log_prior(np.column_stack([x.ravel(), y.ravel()]))
        groups["log_prior"] = {"position": logs.reshape(x.shape)}
    if prior:
        places = dict(zip(("x_m", "y_m"), prior[0].T[:, None], strict=True))
        groups |= {"prior": places | _on_earth(fix.frame, places), "prior_predictive": _named(prior[1], seen)}
    return to_arviz(groups, [printable(name) for name in event.labels], _attributes(fix))


def _named(readings: Floats, seen: Floats) -> dict[str, Floats]:
    """Angles and arrivals always, and the others if the event has some."""
    shown = [k for k, values in enumerate(seen) if k in (ANGLES, ARRIVALS) or np.isfinite(values).any()]
    named = {QUANTITIES[k].heading: QUANTITIES[k].scale * readings[k] for k in shown}
    return named | {"aoa_deg": named["aoa_deg"] % 360}


def _on_earth(frame: Frame | None, places: Mapping[str, Floats]) -> dict[str, Floats]:
    if frame is None:
        return {}
    x, y = places["x_m"], places["y_m"]
    lon, lat = to_lon_lat(frame, np.stack([x, y], axis=-1)).T
    return {"lat": lat.reshape(x.shape), "lon": lon.reshape(x.shape)}


def _draw_statistics(event: Event, fix: Estimate) -> dict[str, Floats]:
    assert fix.draws is not None
    errors, sigmas = residuals(event, fix.draws), deviations(event, fix.method)[:, None, None]
    kinds = {"direct_paths": DIRECT_PATH, "stray_paths": STRAY_PATH, "faulty_rows": FAULTY_ROW}
    return {
        "chi_square": np.nansum((errors / np.where(sigmas > 0, sigmas, np.nan)) ** 2, axis=(0, -1)),
        **{name: (fix.draws.paths["kind"] == kind).sum(axis=-1) for name, kind in kinds.items()},
        # Not in the posterior group, where NaN and constants would break ArviZ's summaries and plots of everything.
        "path_kind": np.nan_to_num(fix.draws.paths["kind"], nan=UNUSED).astype(np.int8),
        "wall_deg": np.degrees(fix.draws.paths["wall"]) % 180,
    }


def _attributes(fix: Estimate) -> dict[str, str | float]:
    attributes: dict[str, str | float] = {
        "nlosloc_format_version": FORMAT_VERSION,
        "nlosloc_version": importlib.metadata.version("nlosloc"),
        "event": printable(fix.event),
        "method": fix.method,
        "status": fix.status,
        "reasons": " ".join(fix.reasons),
    }
    if fix.propagation:
        attributes["propagation"] = fix.propagation
    if fix.message:
        attributes["message"] = printable(fix.message)
    if fix.frame and fix.frame.on_grid:
        attributes["crs"] = str(fix.frame.crs)
    elif fix.frame:
        attributes |= {"origin_lat": fix.frame.lat, "origin_lon": fix.frame.lon}
    return attributes

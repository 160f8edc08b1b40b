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
from nlosloc.inference.residuals import Readings, measured, residuals
from nlosloc.models.fix import DIRECT_PATH, FAULTY_ROW, STRAY_PATH, Estimate
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event, Frame

UNUSED = -1
FORMAT_VERSION = 1
"""Raise it when a stored group or variable changes its meaning."""


def inference_data(event: Event, fix: Estimate, prior: tuple[Floats, Readings] | None = None) -> Any:
    assert fix.draws is not None
    seen, predicted = measured(event), replicated(event, fix)
    observed = _named(seen, seen)
    foreseen = _named(predicted, seen) | {"aoa_deg": observed["aoa_deg"] + np.degrees(predicted.aoa - seen.aoa)}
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
    if prior:
        places = dict(zip(("x_m", "y_m"), prior[0].T[:, None], strict=True))
        groups |= {"prior": places | _on_earth(fix.frame, places), "prior_predictive": _named(prior[1], seen)}
    return to_arviz(groups, [printable(name) for name in event.labels], _attributes(fix))


def _named(readings: Readings, seen: Readings) -> dict[str, Floats]:
    """Ranges and elevations only if the event has some."""
    named = {"aoa_deg": np.degrees(readings.aoa) % 360, "arrival_m": readings.arrival}
    if np.isfinite(seen.range).any():
        named["range_m"] = readings.range
    if np.isfinite(seen.elevation).any():
        named["elevation_deg"] = np.degrees(readings.elevation)
    return named


def _on_earth(frame: Frame | None, places: Mapping[str, Floats]) -> dict[str, Floats]:
    if frame is None:
        return {}
    x, y = places["x_m"], places["y_m"]
    lon, lat = to_lon_lat(frame, np.stack([x, y], axis=-1)).T
    return {"lat": lat.reshape(x.shape), "lon": lon.reshape(x.shape)}


def _draw_statistics(event: Event, fix: Estimate) -> dict[str, Floats]:
    assert fix.draws is not None
    errors, sigmas = np.array(residuals(event, fix.draws)), np.array(deviations(event, fix.method))[:, None, None]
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

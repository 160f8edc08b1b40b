"""A fix's draws as ArviZ groups."""

import importlib.metadata
from typing import Any

import numpy as np

from nlosloc.comparisons.checks.predictive import deviations, measured, replicated, residuals
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.formats.writers.fixes import printable
from nlosloc.inference.arviz_bridge import to_arviz
from nlosloc.models.fix import DIRECT_PATH, FAULTY_ROW, STRAY_PATH, Estimate
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event

FORMAT_VERSION = 1
"""Raise it when a stored group or variable changes its meaning."""


def inference_data(event: Event, fix: Estimate) -> Any:
    assert fix.draws is not None
    seen, predicted = measured(event), replicated(event, fix)
    degrees = np.degrees(seen.aoa) % 360
    observed = {"aoa_deg": degrees, "arrival_m": seen.arrival}
    foreseen = {"aoa_deg": degrees + np.degrees(predicted.aoa - seen.aoa), "arrival_m": predicted.arrival}
    constants = dict(zip(("sensor_x_m", "sensor_y_m"), event.places.T, strict=True))
    if np.isfinite(seen.range).any():
        observed["range_m"], foreseen["range_m"] = seen.range, predicted.range
    if np.isfinite(seen.elevation).any():
        observed["elevation_deg"] = np.degrees(seen.elevation)
        foreseen["elevation_deg"] = np.degrees(predicted.elevation)
    if any(row.z is not None for row in event.measurements):
        constants["sensor_z_m"] = np.array([row.z for row in event.measurements], dtype=np.float64)
    groups = {
        "posterior": {**fix.draws.posterior, **_on_earth(fix)},
        "observed_data": observed,
        "posterior_predictive": foreseen,
        "sample_stats": {**fix.draws.sample_stats, **_draw_statistics(event, fix)},
        "constant_data": constants,
    }
    if fix.method == "nuts":  # Sensors of the scene model share walls, so its likelihood is no product over them.
        from nlosloc.comparisons.checks.pointwise import log_likelihoods

        groups["log_likelihood"] = {"measurement": log_likelihoods(event, fix)}
    return to_arviz(groups, [printable(name) for name in event.labels], _attributes(fix))


def _on_earth(fix: Estimate) -> dict[str, Floats]:
    assert fix.draws is not None
    if fix.frame is None:
        return {}
    x, y = fix.draws.posterior["x_m"], fix.draws.posterior["y_m"]
    lon, lat = to_lon_lat(fix.frame, np.stack([x, y], axis=-1)).T
    return {"lat": lat.reshape(x.shape), "lon": lon.reshape(x.shape)}


def _draw_statistics(event: Event, fix: Estimate) -> dict[str, Floats]:
    assert fix.draws is not None
    errors, sigmas = np.array(residuals(event, fix.draws)), np.array(deviations(event, fix.method))[:, None, None]
    kinds = {"direct_paths": DIRECT_PATH, "stray_paths": STRAY_PATH, "faulty_rows": FAULTY_ROW}
    return {
        "chi_square": np.nansum((errors / np.where(sigmas > 0, sigmas, np.nan)) ** 2, axis=(0, -1)),
        **{name: (fix.draws.paths["kind"] == kind).sum(axis=-1) for name, kind in kinds.items()},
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

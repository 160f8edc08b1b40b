"""The page's pictures, each as a data address."""

import base64
import io
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nlosloc.comparisons.plots import checks
from nlosloc.comparisons.plots.fix_map import draw_fix, plain_ticks
from nlosloc.comparisons.plots.shapes import GREEN, PURPLE, SKY
from nlosloc.comparisons.report.findings import Findings, apart
from nlosloc.inference import arviz_bridge
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats, length

_MARKERS = {"em": ("D", PURPLE), "tdoa-only": ("o", "0.15"), "posterior": ("h", GREEN), "line-of-sight": ("^", SKY)}
_AXES = {"x_m": "x, east (m)", "y_m": "y, north (m)"}
_FAR_OFF = 3.0
"""A baseline's answer is left off the map if it is this many times as far away as the farthest sensor."""


def pictures(findings: Findings) -> dict[str, list[str]]:
    """Each panel is a picture of its own, so that a narrow screen can stack them."""
    event, check, sampled = findings.event, findings.check, findings.sampled
    views = [False] if findings.fix.x_m is None else [False, True]
    maps = [partial(_draw_map, findings, close) for close in views if event.measurements]
    drawn = {"map": [_vector((checks.PANEL_INCHES, 5.8), draw) for draw in maps]}
    if check and sampled:
        panels = {"predictions": checks.prediction_panels(sampled, check), "verdict": checks.verdict_panels(check)}
        drawn |= {name: [_vector(checks.inches(event), draw) for draw in own] for name, own in panels.items()}
    if sampled:
        drawn |= {name: list(map(_raster, own)) for name, own in _arviz_figures(sampled, findings.has_chains).items()}
    return drawn


def _draw_map(findings: Findings, close: bool, ax: Axes) -> None:
    fix = findings.starred
    reach = np.inf if fix.x_m is None else length(findings.event.places - np.array([fix.x_m, fix.y_m])).max()
    ax.margins(0.13)  # Room for the outermost names.
    draw_fix(ax, findings.event, fix)
    for method, other in findings.others.items():
        if other.x_m is not None and other.y_m is not None and (apart(fix, other) or 0.0) <= _FAR_OFF * reach:
            marker, colour = _MARKERS[method]  # Hollow and below the star, since they often agree with it.
            ax.plot(other.x_m, other.y_m, marker, color=colour, mfc="none", mew=1.5, ms=10, label=method, zorder=5)
    ax.set_title("Close up" if close else "The sensors" if fix.x_m is None else "How the signal reached each sensor")
    for name in ax.texts:  # A long one must not squeeze the map.
        name.set(in_layout=False, clip_on=True)
    if close:
        outline, others = _outline(fix), findings.others.values()
        near = [other for other in others if 0 < (apart(fix, other) or 0) < 2 * np.ptp(outline, axis=0).max()]
        _zoom(ax, np.vstack([outline, *(np.array([other.x_m, other.y_m]) for other in near)]))


def _outline(fix: Estimate) -> Floats:
    """Points that the close-up must hold."""
    centre = np.array([fix.x_m, fix.y_m])
    if fix.region and fix.region.polygons:
        return np.vstack([centre, *(polygon[0] for polygon in fix.region.polygons)])
    assert fix.area is not None
    reach = 0.02 * fix.area.diagonal if fix.cov_m2 is None else 2.2 * np.sqrt(np.diag(fix.cov_m2))
    return np.array([centre - reach, centre + reach])


def _zoom(ax: Axes, points: Floats) -> None:
    (x, y), half = (points.min(axis=0) + points.max(axis=0)) / 2, 0.7 * np.ptp(points, axis=0).max()
    ax.set_aspect("equal", adjustable="box", anchor="N")
    ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half))


def _arviz_figures(fix: Estimate, chains: bool) -> dict[str, list[Figure]]:
    assert fix.draws is not None
    assert fix.region is not None
    position = {label: fix.draws.posterior[name] for name, label in _AXES.items()}
    height = {"z, up (m)": fix.draws.posterior["z_m"]} if "z_m" in fix.draws.posterior else {}
    diverging = fix.draws.sample_stats["diverging"] if chains else None
    alone = [{label: values} for label, values in (position | height).items()]
    figures = {
        "marginals": [arviz_bridge.plot_marginals(each, fix.region.level) for each in alone],
        "joint": [arviz_bridge.plot_joint(position, diverging)],
    }
    for ax in figures["joint"][0].axes:
        ax.set_aspect("equal", adjustable="datalim")
    if diverging is not None:
        figures["traces"] = [arviz_bridge.plot_traces(each, diverging) for each in alone[:2]]
        figures["ranks"] = [arviz_bridge.plot_ranks(each) for each in alone[:2]]
    for name, own in figures.items():
        for figure in own:
            figure.set_size_inches(checks.PANEL_INCHES, 4.2 if name == "joint" else 2.8)
            for ax in figure.axes if name != "ranks" else ():
                plain_ticks(ax)
    return figures


def _vector(size: tuple[float, float], draw: checks.Panel) -> str:
    """For pictures with the user's names in them: the browser sets those, in any script that it has a font for."""
    figure = Figure(figsize=size, layout="constrained")
    checks.draw_panel(figure, draw)
    return _address(figure, "svg", "svg+xml")


def _raster(figure: Figure) -> str:
    figure.set_layout_engine("constrained")
    return _address(figure, "png", "png")


def _address(figure: Figure, form: str, media: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=170, metadata={"Date": None})
    return f"data:image/{media};base64,{base64.b64encode(buffer.getvalue()).decode()}"

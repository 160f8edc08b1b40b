"""The page's pictures, each as a data address."""

import base64
import io
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nlosloc.comparisons.plots import checks
from nlosloc.comparisons.plots.fix_map import draw_fix
from nlosloc.comparisons.plots.shapes import GREEN, PURPLE, SKY
from nlosloc.comparisons.report.findings import Findings, apart
from nlosloc.inference import arviz_bridge
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats, length

_MARKERS = {"em": ("D", PURPLE), "tdoa-only": ("X", "0.15"), "posterior": ("P", GREEN), "line-of-sight": ("^", SKY)}
_AXES = {"x_m": "x, east (m)", "y_m": "y, north (m)"}
_FAR_OFF = 3.0
"""A baseline's answer is left off the map if it is this many times as far away as the farthest sensor."""


def pictures(findings: Findings) -> dict[str, str]:
    event, check, sampled = findings.event, findings.check, findings.sampled
    drawn = {"map": _vector((11.0, 5.9), lambda figure: _draw_maps(figure, findings))} if event.measurements else {}
    if check and sampled:
        size = checks.inches(event)
        drawn["predictions"] = _vector(size, lambda figure: checks.draw_predictions(figure, sampled, check))
        drawn["verdict"] = _vector(size, lambda figure: checks.draw_verdict(figure, check))
    if sampled:
        drawn |= {name: _raster(figure) for name, figure in _arviz_figures(sampled, findings.has_chains).items()}
    return drawn


def _draw_maps(figure: Figure, findings: Findings) -> None:
    fix = findings.fix
    panels = figure.subplots(1, 1 if fix.x_m is None else 2, squeeze=False)[0]
    reach = np.inf if fix.x_m is None else length(findings.event.places - np.array([fix.x_m, fix.y_m])).max()
    for ax, title in zip(
        panels, ("How the signal reached each sensor", "Close up: where the emitter may be"), strict=False
    ):
        draw_fix(ax, findings.event, fix)
        for method, other in findings.others.items():
            if other.x_m is not None and (apart(fix, other) or 0.0) <= _FAR_OFF * reach:
                marker, colour = _MARKERS[method]
                ax.plot(other.x_m, other.y_m, marker, color=colour, mec="white", ms=10, label=method, zorder=5)
        ax.set_title("The sensors" if fix.x_m is None else title)
        for name in ax.texts:  # A long one must not squeeze the map.
            name.set(in_layout=False, clip_on=True)
        if legend := ax.get_legend():
            legend.remove()
    if fix.x_m is not None:
        outline = _outline(fix)
        near = [
            other
            for other in findings.others.values()
            if 0 < (apart(fix, other) or 0) < 2 * np.ptp(outline, axis=0).max()
        ]
        _zoom(panels[1], np.vstack([outline, *(np.array([other.x_m, other.y_m]) for other in near)]))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)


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
    ax.set_aspect("equal", adjustable="box")
    ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half))
    ax.locator_params(nbins=5)


def _arviz_figures(fix: Estimate, chains: bool) -> dict[str, Figure]:
    assert fix.draws is not None
    assert fix.region is not None
    position = {label: fix.draws.posterior[name] for name, label in _AXES.items()}
    height = {"z, up (m)": fix.draws.posterior["z_m"]} if "z_m" in fix.draws.posterior else {}
    diverging = fix.draws.sample_stats["diverging"] if chains else None
    figures = {
        "marginals": arviz_bridge.plot_marginals(position | height, fix.region.level),
        "joint": arviz_bridge.plot_joint(position, diverging),
    }
    for ax in figures["joint"].axes:
        ax.set_aspect("equal", adjustable="datalim")
    if diverging is not None:
        figures["traces"] = arviz_bridge.plot_traces(position, diverging)
        figures["ranks"] = arviz_bridge.plot_ranks(position)
    return figures


def _vector(size: tuple[float, float], draw: Callable[[Figure], None]) -> str:
    """For pictures with the user's names in them: the browser sets those, in any script that it has a font for."""
    figure = Figure(figsize=size, layout="constrained")
    draw(figure)
    return _address(figure, "svg", "svg+xml")


def _raster(figure: Figure) -> str:
    figure.set_layout_engine("constrained")
    return _address(figure, "png", "png")


def _address(figure: Figure, form: str, media: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=130, metadata={"Date": None})
    return f"data:image/{media};base64,{base64.b64encode(buffer.getvalue()).decode()}"

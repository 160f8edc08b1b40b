"""A map of one fix."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, PathPatch
from matplotlib.path import Path as Outline

from nlosloc.formats.fixes import printable
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats, direction, unit
from nlosloc.models.measurements import Event

MAP_INCHES = (7.0, 6.5)
# From Okabe and Ito's palette, which survives colour blindness.
BLUE, SKY, GREEN, ORANGE, VERMILION, PURPLE = "#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#CC79A7"
_MOST_NAMES = 20


def save_maps(located: Sequence[tuple[Event, Estimate]], path: Path) -> None:
    """A panel for each event."""
    columns = math.ceil(math.sqrt(len(located)))
    rows = math.ceil(len(located) / columns)
    figure = Figure(figsize=(MAP_INCHES[0] * columns, MAP_INCHES[1] * rows), layout="constrained")
    for number, (event, fix) in enumerate(located, start=1):
        draw_fix(figure.add_subplot(rows, columns, number), event, fix)
    figure.savefig(path, dpi=110 if columns < 3 else 80)


def draw_fix(ax: Axes, event: Event, fix: Estimate) -> None:
    ax.set(xlabel="x, east (m)", ylabel="y, north (m)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.ticklabel_format(useOffset=False, style="plain")
    place = "no position" if fix.x_m is None else f"emitter at ({fix.x_m:.1f}, {fix.y_m:.1f}) m"
    ax.set_title(f"Event {printable(fix.event)}: {place}\n{fix.method}, status {fix.status}", parse_math=False)
    if not event.measurements:
        return
    size = float(np.ptp(event.positions, axis=0).max()) or 1.0
    _draw_sensors(ax, event, size)
    if fix.x_m is not None:
        position = np.array([fix.x_m, fix.y_m])
        _draw_paths(ax, event, fix, position, size)
        _draw_uncertainty(ax, fix, position)
        ax.plot(*position, "*", color=VERMILION, mec="white", mew=0.5, markersize=13, label="fix", zorder=6)
    ax.autoscale_view()
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=4, frameon=False, fontsize="small")


def _lines(ax: Axes, lines: Sequence[Sequence[Floats]], label: str, colour: str, width: float, dash: str = "-") -> None:
    if lines:
        segments = [np.array(line) for line in lines]
        ax.add_collection(LineCollection(segments, label=label, colors=colour, linewidths=width, linestyles=dash))


def _draw_sensors(ax: Axes, event: Event, size: float) -> None:
    pairs = list(zip(event.measurements, event.positions, strict=True))
    ax.plot(*event.positions.T, "s", color="black", markersize=5, label="sensor", zorder=5)
    rays = [(at, at + 0.12 * size * unit(row.aoa)) for row, at in pairs if row.aoa is not None]
    _lines(ax, rays, "measured ray", ORANGE, 3)
    for row, _ in pairs if len(pairs) <= _MOST_NAMES else []:
        ax.annotate(printable(row.sensor), (row.x, row.y), (5, 5), textcoords="offset points", parse_math=False)


def _draw_paths(ax: Axes, event: Event, fix: Estimate, position: Floats, size: float) -> None:
    direct, bounced, walls = [], [], []
    for path, sensor in zip(fix.sensors, event.positions, strict=False):
        if path.p_direct >= max(path.p_bounce, path.p_stray):
            direct.append((position, sensor))
        elif path.p_bounce >= path.p_stray and path.reflection_m is not None and path.wall_deg is not None:
            point, half = np.array(path.reflection_m), 0.05 * size * unit(math.radians(path.wall_deg))
            bounced.append((position, point, sensor))
            walls.append((point - half, point + half))
    _lines(ax, direct, "direct path", GREEN, 1.2)
    _lines(ax, bounced, "reflected path", BLUE, 1, "--")
    _lines(ax, walls, "inferred wall", "0.4", 3.5)


def _draw_uncertainty(ax: Axes, fix: Estimate, position: Floats) -> None:
    if fix.region and fix.region.polygons:
        rings = [Outline(ring, closed=True) for polygon in fix.region.polygons for ring in polygon]
        label = f"{100 * fix.region.level:g}% region"
        ax.add_patch(PathPatch(Outline.make_compound_path(*rings), fill=False, color=VERMILION, label=label, zorder=4))
    elif fix.cov_m2 is not None:
        variances, axes = np.linalg.eigh(fix.cov_m2)
        width, height = 2 * np.sqrt(-2 * math.log(0.1) * variances)
        ellipse = Ellipse(tuple(position), width, height, angle=math.degrees(direction(axes[:, 0])), fill=False)
        ellipse.set(color=VERMILION, label="90% ellipse")
        ax.add_patch(ellipse)
    if others := [(mode.x_m, mode.y_m) for mode in fix.modes[1:] if mode.probability >= 0.05]:
        ax.plot(*np.transpose(others), "o", mfc="none", color=VERMILION, label="other candidate", zorder=6)

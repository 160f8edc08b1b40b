"""A map of one fix."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from nlosloc.comparisons.plots.shapes import CIRCLE, LINES, ORANGE, PURPLE, VERMILION, outline_of, path_lines, size_of
from nlosloc.comparisons.plots.walls import draw_walls
from nlosloc.formats.writers.fixes import printable
from nlosloc.inference.credible import MixtureDensity
from nlosloc.inference.density import fit_mixture, log_density, quantiles
from nlosloc.inference.region import trace_region
from nlosloc.models.area import Area
from nlosloc.models.fix import Density, Draws, Estimate
from nlosloc.models.geometry import Floats, unit
from nlosloc.models.maps.district import District
from nlosloc.models.maps.learnt import learnt_wall
from nlosloc.models.observations import Event

MAP_INCHES = (7.0, 6.5)
_MOST_NAMES = 20
_BANDS = (0.99, 0.75, 0.5, 0.25)


class _SpacedTicks(MaxNLocator):
    """As many as leave room for their labels, which Matplotlib takes to be short."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        decimals = max(0, 1 - math.floor(math.log10(abs(vmax - vmin) or 1.0)))
        letters, axes = max(len(f"{end:.{decimals}f}") for end in (vmin, vmax)), self.axis.axes
        points = 72 * axes.bbox.width / axes.figure.dpi
        self.set_params(nbins=int(np.clip(points / (6.5 * letters + 12), 2, 8)), steps=[1, 2, 5, 10], min_n_ticks=1)
        return super().tick_values(vmin, vmax)


def plain_ticks(ax: Axes) -> None:
    """For coordinates, however large."""
    ax.xaxis.set_major_locator(_SpacedTicks())
    for formatter in (ax.xaxis.get_major_formatter(), ax.yaxis.get_major_formatter()):
        if isinstance(formatter, ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_scientific(False)


def map_axes(ax: Axes) -> None:
    ax.set(xlabel="x, east (m)", ylabel="y, north (m)")
    ax.set_aspect("equal", adjustable="datalim")
    plain_ticks(ax)


def save_maps(located: Sequence[tuple[Event, Estimate]], path: Path) -> None:
    """A panel for each event."""
    columns = math.ceil(math.sqrt(len(located)))
    rows = math.ceil(len(located) / columns)
    figure = Figure(figsize=(MAP_INCHES[0] * columns, MAP_INCHES[1] * rows), layout="constrained")
    for number, (event, fix) in enumerate(located, start=1):
        draw_fix(figure.add_subplot(rows, columns, number), event, fix)
    figure.savefig(path, dpi=110 if columns < 3 else 80)


def draw_fix(ax: Axes, event: Event, fix: Estimate) -> None:
    map_axes(ax)
    place = "no position" if fix.x_m is None else f"emitter at ({fix.x_m:.1f}, {fix.y_m:.1f}) m"
    place += "" if fix.z_m is None else f", {fix.z_m:.1f} m high"
    ax.set_title(f"Event {printable(fix.event)}: {place}\n{fix.method}, status {fix.status}", parse_math=False)
    if not event.measurements:
        return
    _draw_sensors(ax, event, size_of(event))
    if fix.x_m is not None:
        _draw_paths(ax, event, fix)
        _draw_uncertainty(ax, fix)
        (star,) = ax.plot(*np.array([fix.x_m, fix.y_m]), "*", color=VERMILION, mec="black", mew=0.6, ms=13, label="fix")
        star.set(zorder=8, path_effects=[withStroke(linewidth=3.5, foreground="white")])  # All the paths meet here.
    ax.autoscale_view()
    if fix.district:
        draw_buildings(ax, fix.district)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=4, frameon=False, fontsize="small")


def draw_buildings(ax: Axes, district: District) -> None:
    """Behind all else, and with no say in the limits."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    # Equal scales widen the shorter axis only when the figure is drawn.
    corners = np.array([left + right, bottom + top]) / 2 + np.array([[-0.5], [0.5]]) * max(right - left, top - bottom)
    about = {index: learnt_wall(district, index) for index in district.about(corners)}
    if learnt := list(filter(None, about.values())):
        draw_walls(ax, learnt, autolim=False)
    shown = {index: district.buildings["solid"][index] for index, wall in about.items() if not wall}
    solids = [_outline([district.outlines(index)]) for index, solid in shown.items() if solid]
    lines = [line for index, solid in shown.items() if not solid for line in district.outlines(index)]
    if solids:
        blocks = PathCollection(solids, facecolors="0.9", edgecolors="0.65", linewidths=0.6, zorder=0)
        ax.add_collection(blocks, autolim=False)
        ax.fill([], [], facecolor="0.9", edgecolor="0.65", label="building")
    if lines:
        walls = LineCollection(lines, label="mapped wall", colors="0.5", linewidths=1.5, zorder=0)
        ax.add_collection(walls, autolim=False)


def _draw_sensors(ax: Axes, event: Event, size: float) -> None:
    pairs, thin = list(zip(event.measurements, event.places, strict=True)), _thinning(event)
    ax.plot(*event.places.T, "s", color="black", markersize=max(5 * thin, 1.5), label="sensor", zorder=5)
    rays = [at + np.outer([0, 0.12 * size], unit(row.aoa)) for row, at in pairs if row.aoa is not None]
    if rays:
        ax.add_collection(LineCollection(rays, label="measured ray", colors=ORANGE, linewidths=3 * thin))
    rings = [at + row.range * CIRCLE for row, at in pairs[:_MOST_NAMES] if row.range is not None and row.aoa is None]
    if rings:
        ax.add_collection(LineCollection(rings, label="measured range", colors=ORANGE, linewidths=0.6), autolim=False)
    names = event.sensors
    for name, (x, y) in zip(names, event.positions, strict=True) if len(names) <= _MOST_NAMES else []:
        ax.annotate(printable(name), (x, y), (5, 5), textcoords="offset points", parse_math=False)


def _thinning(event: Event) -> float:
    """How much thinner lines are drawn, so that many of them do not hide the fix."""
    return min(1.0, math.sqrt(_MOST_NAMES / len(event.measurements)))


def _draw_paths(ax: Axes, event: Event, fix: Estimate) -> None:
    thin = _thinning(event)
    for name, lines in path_lines(event, fix).items():
        colour, width, dashed = LINES[name]
        width, dash = width * (1 if name.endswith("wall") else thin), "--" if dashed else "-"
        ax.add_collection(LineCollection(lines, label=name, colors=colour, linewidths=width, linestyles=dash))
    paths = zip(fix.paths_of(event), event.places, strict=False)
    if strays := [sensor for path, sensor in paths if path.likeliest == "stray" and not path.via_m]:
        ax.plot(*np.transpose(strays), "o", mfc="none", mec=PURPLE, mew=2 * thin, ms=13 * thin, label="stray path")


def _draw_density(ax: Axes, draws: Draws, density: Density | None) -> None:
    """Shaded bands that hold a quarter, a half, three quarters and 99% of the posterior."""
    points = np.column_stack([draws.posterior[name].ravel() for name in ("x_m", "y_m")])
    centre, weights = np.median(points, axis=0), np.full(len(points), 1 / len(points))
    size = float(np.ptp(points, axis=0).max())
    if not size > 0:
        return
    if isinstance(density, MixtureDensity):  # The region's own, so that the bands agree with it.
        mixture, centre = density.mixture, density.origin
    else:
        mixture = fit_mixture(points - centre, weights, len(points), 1e-6 * size)
    heights = log_density(mixture, points - centre)
    wide = Area.from_bounds([*(centre - 2 * size), *(centre + 2 * size)])
    for level in _BANDS:
        band = trace_region(mixture, -quantiles(-heights, weights, level)[0], level, wide, centre)
        if band.polygons:
            label = "posterior density" if level == _BANDS[0] else None
            # Not a patch of the axes' own, so that a long tail does not set their limits.
            ax.add_artist(
                PathPatch(_outline(band.polygons), color=VERMILION, alpha=0.16, linewidth=0, label=label, zorder=1)
            )


def _outline(polygons: Sequence[Sequence[Floats]]) -> Outline:
    return Outline.make_compound_path(*(Outline(ring, closed=True) for rings in polygons for ring in rings))


def _draw_uncertainty(ax: Axes, fix: Estimate) -> None:
    if fix.draws is not None:
        _draw_density(ax, fix.draws, fix.density)
    label, polygons = outline_of(fix)
    if polygons:
        ax.add_patch(PathPatch(_outline(polygons), fill=False, color=VERMILION, label=label, zorder=4))
    candidates = {(mode.x_m, mode.y_m): mode.probability for mode in fix.modes if mode.probability >= 0.05}
    if len(candidates) > 1:
        ax.plot(*np.transpose(list(candidates)), "o", mfc="none", color=VERMILION, label="candidate", zorder=6)
        for place, probability in candidates.items():
            ax.annotate(f"{probability:.0%}", place, (7, -12), textcoords="offset points", color=VERMILION, zorder=7)

"""The notebooks' pictures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from nlosloc.comparisons.checks.predictive import measured
from nlosloc.comparisons.plots.fix_map import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION
from nlosloc.formats.writers.fixes import printable
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats, unit
from nlosloc.models.observations import Event
from nlosloc.models.simulation.scenes import Simulated

_STYLES = [(BLUE, "o"), (ORANGE, "D"), (GREEN, "^"), (PURPLE, "s"), (VERMILION, "X")]


def first_sensors(event: Event, count: int) -> Event:
    return replace(event, measurements=event.measurements[:count])


def mirror_images(scene: Simulated) -> Floats:
    """(reflected paths, 2): where the emitter seems to be, to each sensor that hears it off a wall."""
    return np.reshape([p.corners[-1] + p.length * unit(p.aoa) for p in scene.paths if p.walls], (-1, 2))


def draw_truth(ax: Axes, emitter: ArrayLike, walls: Floats | None = None, images: Floats | None = None) -> None:
    """Add what only a simulation knows to a map, and to its legend."""
    if walls is not None:
        ax.add_collection(LineCollection(list(walls), colors="0.82", linewidths=1, zorder=0), autolim=False)
    if images is not None:
        ax.plot(*images.T, "o", mfc="none", color=PURPLE, ms=11, mew=1.5, label="mirror image")
    ax.plot(*np.asarray(emitter), "+", color="black", ms=13, mew=1.5, label="truth", zorder=8)
    if ax.get_legend():
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False, fontsize="small")


def draw_answers(ax: Axes, sampled: Estimate, others: Sequence[Estimate], emitter: ArrayLike) -> None:
    """Other methods' answers among one method's draws."""
    assert sampled.draws is not None
    x, y = (sampled.draws.posterior[name].ravel() for name in ("x_m", "y_m"))
    ax.plot(x, y, ".", color=SKY, ms=4, alpha=0.6, label=f"draws of {sampled.method}")
    for fix, (colour, marker) in zip(others, _STYLES, strict=False):
        if fix.x_m is not None and fix.y_m is not None:
            ax.plot(fix.x_m, fix.y_m, marker, color=colour, mfc="none", mew=2, ms=11, label=fix.method)
    draw_truth(ax, emitter)
    ax.set(xlabel="x, east (m)", ylabel="y, north (m)", aspect="equal", adjustable="datalim")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def draw_predicted(axes: Sequence[Axes], event: Event, aoa_deg: ArrayLike, arrival_m: ArrayLike) -> None:
    """Predicted angles and times, each (draws..., sensors), as histograms beside the measured ones."""
    seen, rows = measured(event), np.arange(len(event.measurements))
    panels = [(aoa_deg, np.degrees(seen.aoa) % 360, "angle of arrival (°)"), (arrival_m, seen.arrival, "arrival (m)")]
    for ax, (predicted, values, label) in zip(axes, panels, strict=True):
        draws = np.asarray(predicted).reshape(-1, len(rows))
        # A path that meets its wall nearly head-on can be of any length, so the far tails are cut.
        least, lower, upper, most = np.nanquantile(draws, [0, 0.25, 0.75, 1])
        low, high = max(least, lower - 4 * (upper - lower)), min(most, upper + 4 * (upper - lower))
        edges = np.linspace(min(low, np.nanmin(values)), max(high, np.nanmax(values)), 90)
        for row in rows.tolist():
            counts = np.histogram(draws[:, row], edges)[0]
            heights = row - 0.75 * counts / max(counts.max(), 1)
            ax.stairs(heights, edges, baseline=row, fill=True, color=SKY, label=None if row else "predicted")
        ax.plot(values, rows, "^", color="black", label="measured", clip_on=False)
        ax.set_yticks(rows, map(printable, event.labels), parse_math=False)
        ax.set(xlabel=label, ylim=(len(rows) - 0.7, -1))
    axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)

"""The figure of a validation."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from nlosloc.comparisons.evaluation.intervals import Record
from nlosloc.comparisons.plots.shapes import BLUE, GREEN, ORANGE
from nlosloc.comparisons.validation.verdict import LARGEST_SHIFT, LARGEST_SPREAD, SAME_K, is_usable
from nlosloc.inference.paper.ellipse import LEAST_MASS, LEVEL


def draw_validation(rows: Sequence[Record], title: str) -> Figure:
    figure = Figure(figsize=(13, 4), layout="constrained")
    figure.suptitle(title)
    gaps, levels, masses, chains = figure.subplots(1, 4)
    usable = [row for row in rows if is_usable(row)]
    _gaps(gaps, usable)
    _shares(levels, [row["em_level"] for row in usable if "em_level" in row], LEVEL)
    levels.set(title="EM's answer in the posterior", xlabel="smallest credible region that holds it")
    _shares(masses, [row["ellipse_mass"] for row in usable if "ellipse_mass" in row], LEAST_MASS)
    masses.set(title=f"EM's {LEVEL:.0%} ellipse", xlabel="posterior probability within it")
    _chains(chains, [row for row in usable if "nuts_shift" in row])
    return figure


def _gaps(ax: Axes, rows: Sequence[Record]) -> None:
    for method, colour, marker in (("distributed-em", ORANGE, "."), ("map", BLUE, "o")):
        key = f"{method.replace('-', '_')}_k"
        points = [(n, row[key] - row["em_k"]) for n, row in enumerate(rows) if key in row and "em_k" in row]
        ax.scatter(*np.reshape(points, (-1, 2)).T, color=colour, marker=marker, label=f"{method}, {len(points)}")
    ax.axhspan(-SAME_K, SAME_K, color=GREEN, alpha=0.12, linewidth=0)
    ax.set_yscale("symlog", linthresh=0.01)
    ax.set(title="K, less EM's", xlabel="event", ylabel="nats")
    ax.legend(frameon=False, fontsize="small")


def _shares(ax: Axes, values: Sequence[float], limit: float) -> None:
    ax.hist(values, bins=10, range=(0, 1), color=BLUE, rwidth=0.92)
    ax.axvline(limit, color="black", linestyle=":")
    ax.set(ylabel="events", xlim=(0, 1))


def _chains(ax: Axes, rows: Sequence[Record]) -> None:
    ax.add_patch(Rectangle((0, 1 - LARGEST_SPREAD), LARGEST_SHIFT, 2 * LARGEST_SPREAD, color=GREEN, alpha=0.12, lw=0))
    for row in rows:
        face = "white" if row["nuts_status"] == "not-converged" else BLUE
        ax.plot(row["nuts_shift"], row["nuts_spread"], "o", color=BLUE, markerfacecolor=face)
    ax.update_datalim([(0, 0.7), (0.4, 1.3)])
    ax.autoscale()
    ax.set(
        title=f"NUTS against quadrature, {len(rows)}",
        xlabel="gap between means (deviations)",
        ylabel="ratio of spreads",
    )

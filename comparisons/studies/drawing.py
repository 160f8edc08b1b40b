"""What the studies' figures share."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nlosloc.comparisons.plots.fix_map import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION
from nlosloc.comparisons.studies.design import Row, column
from nlosloc.comparisons.studies.intervals import tally

STYLES: list[dict[str, Any]] = [
    {"color": BLUE, "marker": "o"},
    {"color": ORANGE, "marker": "s", "linestyle": "--"},
    {"color": PURPLE, "marker": "^", "linestyle": "-."},
    {"color": GREEN, "marker": "D"},
    {"color": VERMILION, "marker": "v", "linestyle": "--"},
    {"color": SKY, "marker": "P", "linestyle": "-."},
]
FLOOR: dict[str, Any] = {"color": "black", "linestyle": ":"}


def panels(title: str, rows: int, columns: int, inches: tuple[float, float], **shared: Any) -> tuple[Figure, Any]:
    """A figure and its (rows, columns) axes."""
    figure = Figure(figsize=inches, layout="constrained")
    figure.suptitle(f"{title}\nSimulated events. Bands and bars are 95% intervals.")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for ax in axes.flat:
        ax.grid(color="0.92")
        ax.set_axisbelow(True)
    return figure, axes


def curve(ax: Axes, estimates: Sequence[Row], x: str, label: str, style: dict[str, Any]) -> None:
    xs = column(estimates, x)
    ax.plot(xs, column(estimates, "value"), label=label, markersize=4, markevery=1 + len(xs) // 12, **style)
    ax.fill_between(xs, column(estimates, "low"), column(estimates, "high"), color=style["color"], alpha=0.13, lw=0)


def with_counts(name: str, runs: Sequence[Row]) -> str:
    counts = tally(runs)
    return f"{name}: {counts['failed']} failed, {counts['unconverged']} unconverged of {counts['runs']}"


def legend_below(ax: Axes) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False, fontsize="small", handlelength=3)

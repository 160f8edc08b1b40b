"""What the studies' figures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nlosloc.comparisons.evaluation.intervals import Interval, Record
from nlosloc.comparisons.plots.scores import band
from nlosloc.comparisons.studies.design import Table


def panels(title: str, rows: int, columns: int, inches: tuple[float, float], **shared: Any) -> tuple[Figure, Any]:
    """A figure and its (rows, columns) axes."""
    figure = Figure(figsize=inches, layout="constrained")
    figure.suptitle(f"{title}\nSimulated events. Bands and bars are 95% intervals.")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for ax in axes.flat:
        ax.grid(color="0.92")
        ax.set_axisbelow(True)
    return figure, axes


def curve(ax: Axes, estimates: Table, x: str, label: str, style: dict[str, Any]) -> None:
    band(ax, estimates.column(x), [Interval(row["value"], row["low"], row["high"]) for row in estimates], label, style)


def with_counts(name: str, counts: Record) -> str:
    return f"{name}: {counts['failed']} failed, {counts['unconverged']} unconverged of {counts['runs']}"


def legend_below(ax: Axes) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False, fontsize="small", handlelength=3)

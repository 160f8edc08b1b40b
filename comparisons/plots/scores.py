"""Pictures of runs against the truth."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from nlosloc.comparisons.evaluation.intervals import Interval, Record, share
from nlosloc.comparisons.evaluation.scores import RANKS, coverage, flatness, states_uncertainty
from nlosloc.comparisons.plots.shapes import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION
from nlosloc.formats.writers.fixes import printable

STYLES: list[dict[str, Any]] = [
    {"color": BLUE, "marker": "o"},
    {"color": ORANGE, "marker": "s", "linestyle": "--"},
    {"color": PURPLE, "marker": "^", "linestyle": "-."},
    {"color": GREEN, "marker": "D"},
    {"color": VERMILION, "marker": "v", "linestyle": "--"},
    {"color": SKY, "marker": "P", "linestyle": "-."},
]
FLOOR: dict[str, Any] = {"color": "black", "linestyle": ":"}
COMPARISON_INCHES = (10, 4.4)
_LEVELS, _BINS = [*np.linspace(0.1, 0.9, 9).tolist(), 0.95, 0.99], 10


def band(ax: Axes, xs: Sequence[float], intervals: Sequence[Interval], label: str, style: dict[str, Any]) -> None:
    values, lows, highs = np.reshape(intervals, (-1, 3)).T
    ax.plot(xs, values, label=label, markersize=4, markevery=1 + len(xs) // 12, **style)
    ax.fill_between(xs, lows, highs, color=style["color"], alpha=0.13, lw=0)


def draw_comparison(figure: Figure | None, runs: Mapping[str, Sequence[Record]]) -> Figure:
    figure = figure or plt.figure(figsize=COMPARISON_INCHES, layout="constrained")
    errors, regions = figure.subplots(1, 2)
    known = [run["error_m"] for own in runs.values() for run in own if 0 < run["error_m"] < math.inf] or [1.0]
    limits = np.geomspace(np.quantile(known, 0.02) / 2, max(known) * 1.2, 60).tolist()
    for (name, own), style in zip(runs.items(), itertools.cycle(STYLES)):
        within = [share([run["error_m"] <= limit for run in own]) for limit in limits]
        band(errors, limits, within, printable(name).replace("$", r"\$").lstrip("_"), style)
        if states_uncertainty(own):
            band(regions, _LEVELS, [coverage(own, level) for level in _LEVELS], "", style)
    errors.set(title="Errors: further left is better", xlabel="error (m)", ylabel="share of events within it")
    errors.set(xscale="log", ylim=(0, 1.02))
    errors.xaxis.set_major_formatter("{x:g}")
    errors.legend(frameon=False)
    _coverage_axes(regions)
    figure.suptitle(f"{len(next(iter(runs.values())))} events. Bands are 95% intervals.")
    return figure


def _coverage_axes(ax: Axes) -> None:
    ax.plot([0, 1], [0, 1], **FLOOR)
    ax.set(title="Regions: below the line is too sure", xlabel="stated probability", ylabel="share that hold the truth")
    ax.set(xlim=(0, 1), ylim=(0, 1.02))


def draw_ranks(figure: Figure | None, runs: Sequence[Record]) -> Figure:
    figure = figure or plt.figure(figsize=(11, 3.6), layout="constrained")
    (*histograms, regions), chances = figure.subplots(1, 3), flatness(runs)
    for ax, name in zip(histograms, RANKS, strict=False):
        ranks = [run[name] for run in runs if run[name] >= 0]
        ax.axhspan(*stats.binom.interval(0.95, len(ranks), 1 / _BINS), color="0.88", zorder=0)
        ax.hist(ranks, _BINS, range=(0, 1), color=BLUE, rwidth=0.7)
        ax.set(title=f"p = {chances[name]:.2g} if flat", xlabel=f"the truth's rank in {name[-1]}", ylabel="events")
    band(regions, _LEVELS, [coverage(runs, level) for level in _LEVELS], "", STYLES[0])
    _coverage_axes(regions)
    figure.suptitle(f"{len(runs)} events drawn from the model. Bands are 95% intervals.")
    return figure

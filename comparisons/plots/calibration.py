"""A calibration: the walls that it learnt, and each sensor's residuals before and after."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from nlosloc.comparisons.plots.fix_map import draw_buildings, map_axes
from nlosloc.comparisons.plots.shapes import BLUE, ORANGE
from nlosloc.comparisons.plots.walls import draw_walls
from nlosloc.formats.writers.fixes import printable
from nlosloc.inference.site.fit import Fit
from nlosloc.inference.site.learning import Learnt

_PANELS = {"aoa": ("angle (°)", math.degrees(1)), "arrival": ("arrival (m)", 1.0), "range": ("range (m)", 1.0)}
_MOST_SENSORS, _MAP_INCHES = 40, 7.0


def draw_calibration(figure: Figure, learnt: Learnt) -> None:
    unknowns = learnt.fit.unknowns
    kinds = [kind for kind in _PANELS if len(unknowns.of_term(kind))]
    height = 2 + 0.45 * min(len(unknowns.channels) / len(kinds), _MOST_SENSORS)
    figure.set_size_inches(5.5 * len(kinds), height + _MAP_INCHES * bool(learnt.walls))
    below: FigureBase = figure
    if learnt.walls:
        above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=(_MAP_INCHES, height))[:, 0]
        draw_site(above.subplots(), learnt)
    _draw_residuals(below, learnt.fit, kinds)


def draw_site(ax: Axes, learnt: Learnt) -> None:
    """In the first event's metres."""
    fit, first = learnt.fit, learnt.dataset[0]
    events = [learnt.dataset[index].event for index in fit.events]
    places = np.vstack([fit.unknowns.carry(event.places, event.frame, first.event.frame) for event in events])
    places = np.unique(places.round(3), axis=0)
    ax.plot(*fit.adjustment.bundle.points.T, ".", color=ORANGE, markersize=4, label="emitter, as located")
    ax.plot(*places.T, "s", color="black", markersize=5 if len(places) <= _MOST_SENSORS else 1.5, label="sensor")
    if learnt.walls:
        ax.figure.colorbar(draw_walls(ax, learnt.walls.listed), ax=ax, label="doubt of its place (m)", shrink=0.6)
    map_axes(ax)
    ax.autoscale_view()
    if district := first.settings.site.district:
        draw_buildings(ax, district)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")


def _draw_residuals(figure: FigureBase, fit: Fit, kinds: list[str]) -> None:
    """Of the paths that are probably direct or off a known wall, at the calibrated fixes."""
    bundle, values, rng = fit.adjustment.bundle, fit.adjustment.guess.values, np.random.default_rng(0)
    raw, corrected = (bundle.at(fit.adjustment.states, each).residuals for each in (0 * values, values))
    for ax, kind in zip(figure.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
        places, (title, unit) = fit.unknowns.of_term(kind)[:_MOST_SENSORS], _PANELS[kind]
        own = np.isin(bundle.channels, places) & (bundle.readings.used * fit.adjustment.judged.direct > 0.5)
        lines = np.searchsorted(places, bundle.channels[own]) + rng.uniform(-0.1, 0.1, own.sum())
        before, after = raw[own], corrected[own]
        ax.plot(unit * before, lines - 0.18, ".", color=ORANGE, alpha=0.5, label="before")
        ax.plot(unit * after, lines + 0.18, ".", color=BLUE, alpha=0.5, label="after")
        ax.axvline(0, color="0.5", linewidth=0.8)
        names = [printable(fit.unknowns.keys[place][0] or "all others") for place in places]
        ax.set_yticks(range(len(places)), names, parse_math=False)
        ax.set(xlabel=f"measured less fitted {title}", ylim=(len(places) - 0.4, -0.6))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)

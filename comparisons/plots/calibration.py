"""Each sensor's residuals, before and after its calibration."""

import math

import numpy as np
from matplotlib.figure import Figure

from nlosloc.comparisons.plots.fix_map import BLUE, ORANGE
from nlosloc.formats.writers.fixes import printable
from nlosloc.inference.site.fit import Fit

_PANELS = {"aoa": ("angle (°)", math.degrees(1)), "arrival": ("arrival (m)", 1.0), "range": ("range (m)", 1.0)}
_MOST_SENSORS = 40


def draw_residuals(figure: Figure, fit: Fit) -> None:
    """Of the paths that are probably direct, at the calibrated fixes."""
    kinds, bundle = [kind for kind in _PANELS if len(fit.unknowns.of_term(kind))], fit.adjustment.bundle
    values, rng = fit.adjustment.guess.values, np.random.default_rng(0)
    raw, corrected = (bundle.at(fit.adjustment.states, each).residuals for each in (0 * values, values))
    figure.set_size_inches(5.5 * len(kinds), 2 + 0.45 * min(len(fit.unknowns.channels) / len(kinds), _MOST_SENSORS))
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

"""Pictures of the posterior predictive check and the sensor check."""

from collections.abc import Callable, Sequence
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, NullLocator

from nlosloc.comparisons.checks.predictive import deviations, replicated
from nlosloc.comparisons.checks.sensor_check import SensorCheck, misfits
from nlosloc.comparisons.plots.shapes import BLUE, GREEN, ORANGE, VERMILION
from nlosloc.formats.writers.fixes import printable
from nlosloc.inference.residuals import RANGES, measured
from nlosloc.models.fix import FAULTY_ROW, Estimate
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.readings import KINDS, QUANTITIES

PANEL_INCHES = 4.6
"""So wide a panel has text of 10 px or more on a phone."""
Panel = Callable[[Axes], None]
_LONGEST_LABEL, _MOST_NAMED_MOVES = 16, 8
_ODDS_SHOWN = (0.01, 1e4)
_PANELS = {"aoa": ("Angles", "°, anticlockwise"), "arrival": ("Arrival times", "m")}
_PLAIN = FuncFormatter(lambda value, _: f"{value:,g}".replace("-", "−"))


class DrawnCheck(SensorCheck):
    """What `Fix.check_sensors` finds, with its picture."""

    def plot(self) -> Figure:
        """The odds of a fault in each sensor, where the fix goes without it, and its measurements' predictions."""
        width, height = inches(self.event)
        rows = verdict_panels(self), prediction_panels(self.with_all, self)
        figure = plt.figure(figsize=(width * max(map(len, rows)), 2 * height), layout="constrained")
        for band, panels in zip(figure.subfigures(2, squeeze=False)[:, 0], rows, strict=True):
            for part, draw in zip(band.subfigures(1, len(panels), squeeze=False)[0], panels, strict=True):
                draw_panel(part, draw)
        return figure


def inches(event: Event) -> tuple[float, float]:
    """Of one panel."""
    return PANEL_INCHES, max(4.0, 1.8 + 0.3 * len(event.measurements))


def draw_panel(figure: FigureBase, draw: Panel) -> None:
    """With its legend below, so that it can stand alone on a narrow screen."""
    draw(ax := figure.add_subplot())
    ax.title.set_fontsize("medium")
    if legend := ax.get_legend():
        legend.remove()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)


def prediction_panels(fix: Estimate, check: SensorCheck) -> list[Panel]:
    """For each quantity: its measurements against what the fix predicts, and what is predicted without each."""
    event, suspects = check.event, misfits(check)
    seen, stated = measured(event), deviations(event, fix.method)
    errors = seen[:, None] - np.reshape(replicated(event, fix), (len(seen), -1, len(check.trials)))
    assert fix.draws is not None
    # A row that the fix sets aside is predicted to be anything, which would only stretch the axes.
    faulty, none = (fix.draws.paths["kind"] == FAULTY_ROW).reshape(errors.shape[1:]).mean(axis=0), np.empty(0)
    set_aside = [row for row in np.flatnonzero(faulty > 0.05).tolist() if row not in suspects]
    errors[..., [*set_aside, *suspects]] = np.nan
    timed = list(zip(np.isfinite(seen[RANGES]), check.trials, strict=True))
    held_out = (
        [trial.angle.errors for trial in check.trials],
        [none if ranged else trial.time.errors for ranged, trial in timed],
        [trial.time.errors if ranged else none for ranged, trial in timed],
        *[[none] * len(timed)] * len(KINDS),
    )

    def draw(k: int, ax: Axes) -> None:
        quantity, factor = QUANTITIES[k], QUANTITIES[k].scale
        title, unit = _PANELS.get(quantity.name, (f"{quantity.title[0].upper()}{quantity.title[1:]}s", quantity.symbol))
        off = {row: factor * own[k] for row, own in suspects.items() if np.isfinite(own[k])}
        _draw_errors(ax, factor * errors[k], held_out[k], factor * stated[k], off)
        ax.set(title=f"{title}: sound ones are at 0", xlabel=f"measured less predicted ({unit})")
        _name_rows(ax, check)
        for row in set_aside:
            note = f"set aside in {faulty[row]:.0%} of the draws"
            ax.text(0.01, row + 0.25, note, transform=ax.get_yaxis_transform(), va="center", color=BLUE)

    return [partial(draw, k) for k, values in enumerate(seen) if np.isfinite(values).any()]


def _draw_errors(ax: Axes, errors: Floats, held_out: Sequence[Floats], sigmas: Floats, off: dict[int, float]) -> None:
    rows = np.concatenate([np.full(len(values), row) for row, values in enumerate(held_out)])
    scatter = rows - 0.1 + np.random.default_rng(0).uniform(-0.17, 0.17, len(rows))
    dots = np.concatenate(held_out)
    ax.plot(dots, scatter, ".", color=ORANGE, ms=3, alpha=0.5, rasterized=True)
    ax.plot([], [], "o", color=ORANGE, ms=4, label="predicted without it")
    low, middle, high = np.quantile(errors, [0.05, 0.5, 0.95], axis=0)
    bars = np.arange(len(low)) + 0.25
    ax.hlines(bars, low, high, color=BLUE, linewidth=3, label="by the fix: median, 90%")
    ax.plot(middle, bars, "|", color="black", ms=7)
    if off:
        ax.plot(list(off.values()), np.add(list(off), 0.25), "X", color=VERMILION, ms=8, label="by the others' fix")
    ax.axvline(0, color="black", linewidth=0.8)
    linear = 10 ** np.ceil(np.log10(np.median(sigmas[sigmas > 0]))) if sigmas.any() else 1.0
    bulk = [np.quantile(np.abs(values), 0.8) for values in held_out if len(values)]
    reach = 1.5 * np.nanmax(np.abs([*bulk, *low, *high, *off.values(), 2 * linear]))
    decades = np.arange(0, np.log10(reach / linear), 1 + np.log10(reach / linear) // 3)
    ticks = np.outer(linear * 10.0**decades, [-1, 1] if reach > 20 * linear else [-3, -1, 1, 3]).ravel()
    ax.set_xscale("symlog", linthresh=linear)
    ax.set(xticks=[0, *ticks[np.abs(ticks) < reach]], xlim=(-reach, reach))
    ax.xaxis.set(major_formatter=_PLAIN, minor_locator=NullLocator())
    ax.grid(axis="x", color="0.92")


def verdict_panels(check: SensorCheck) -> list[Panel]:
    """The odds of a fault in each sensor, and where the fix goes without it."""
    return [partial(_draw_odds, check), partial(_draw_moves, check)]


def _draw_odds(check: SensorCheck, odds: Axes) -> None:
    rows, least = np.arange(len(check.trials)), [trial.least_odds for trial in check.trials]
    for part, marker, colour in (("angle", "o", BLUE), ("time", "^", ORANGE)):
        held_out = [getattr(trial, part) for trial in check.trials]
        values = np.clip([each.odds if len(each.errors) else np.nan for each in held_out], *_ODDS_SHOWN)
        odds.plot(values, rows, marker, color=colour, label=f"its {part}")
    if both := [(min(t.row_odds, _ODDS_SHOWN[1]), row) for row, t in enumerate(check.trials) if t.row_odds]:
        odds.plot(*np.transpose(both), "d", color=GREEN, label="both")
    odds.vlines(least, rows - 0.5, rows + 0.5, color=VERMILION, linestyle="--", label="suspect from here")
    odds.set(xscale="log", xlim=(_ODDS_SHOWN[0] / 2, 2 * _ODDS_SHOWN[1]), xlabel="odds of a fault (Bayes factor)")
    odds.set_xticks([0.01, 1, 100, 1e4])
    odds.set_title("Suspects are right of the dashes")
    odds.xaxis.set(major_formatter=_PLAIN, minor_locator=NullLocator())
    _name_rows(odds, check)
    odds.grid(axis="y", color="0.92")


def _draw_moves(check: SensorCheck, ax: Axes) -> None:
    fix, moves = check.with_all, {name: move for name, move in check.moves_m.items() if move}
    rings = [ring for polygon in fix.region.polygons for ring in polygon] if fix.region else []
    for number, ring in enumerate(rings):
        assert fix.region is not None
        label = None if number else f"{100 * fix.region.level:g}% region"
        ax.plot(*(ring - np.array([fix.x_m, fix.y_m])).T, color=VERMILION, linewidth=1, label=label)
    ax.plot(0, 0, "*", color=VERMILION, ms=12, label="fix with all", zorder=3)
    ax.plot(*np.reshape(list(moves.values()), (-1, 2)).T, "s", color="0.25", ms=4, label="fix without one")
    placed: list[tuple[float, float]] = []
    crowded = 0.12 * max(ax.dataLim.width, ax.dataLim.height)
    for name in sorted(moves, key=lambda name: -np.hypot(*moves[name]))[:_MOST_NAMED_MOVES]:
        if all(np.hypot(*np.subtract(moves[name], other)) > crowded for other in placed):
            placed.append(moves[name])
            ax.annotate(_label(name), moves[name], (4, 4), textcoords="offset points", parse_math=False)
    ax.set(title="The fix without each sensor", xlabel="east of the fix (m)", ylabel="north of the fix (m)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.12)


def _name_rows(ax: Axes, check: SensorCheck) -> None:
    names, suspects = [trial.sensor for trial in check.trials], {suspect.sensor for suspect in check.suspects}
    ax.set_yticks(range(len(names)), [_label(name) for name in names], parse_math=False)
    ax.set_ylim(len(names) - 0.4, -0.6)
    for row, (name, label) in enumerate(zip(names, ax.get_yticklabels(), strict=True)):
        if name in suspects:
            label.set(color=VERMILION, fontweight="bold")
            ax.axhspan(row - 0.5, row + 0.5, color=VERMILION, alpha=0.1, linewidth=0)


def _label(name: str) -> str:
    text = printable(name)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"

"""EM against the Bayesian baselines on the same model: `map` on every event, and `nuts` on every seventh."""

import math
import time
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from nlosloc.comparisons.studies.design import PAPER_AREA, Job, Row, Study, attempt, column, grouped, scored, where
from nlosloc.comparisons.studies.drawing import FLOOR, STYLES, panels, with_counts
from nlosloc.comparisons.studies.intervals import estimate_row, quantile, share
from nlosloc.inference.settings import Settings
from nlosloc.models.fix import Draws, Estimate
from nlosloc.models.simulation.scenes import PAPER_NOISE, observe, own_walls
from nlosloc.models.site import Site

METHODS = ("em", "map", "nuts")
NUTS_EVERY = 7
_SAME_K = 0.5


def _jobs(trials: int, seed: int) -> list[Job]:
    return [Job(METHODS[:2] if trial % NUTS_EVERY else METHODS, trial, seed) for trial in range(trials)]


def _run(job: Job) -> list[Row]:
    import nlosloc.inference.paper.nuts  # noqa: F401  Loading torch and ArviZ is not a method's time.

    rng = np.random.default_rng([job.seed, job.trial])
    scene = observe("baselines", own_walls(rng), PAPER_NOISE, rng)
    settings = Settings(Site(PAPER_AREA), seed=job.seed, sampling=job.sampling)
    em, rows = attempt(scene.event, "em", settings), []
    for method in job.condition:
        start = time.process_time()
        fix = attempt(scene.event, method, settings)
        timing = {"cpu_s": time.process_time() - start}
        rows.append({"trial": job.trial} | scored(scene, fix) | timing | _against(em, fix))
    return rows


def _against(em: Estimate, fix: Estimate) -> Row:
    """Where either has no position, they differ without limit."""
    if fix.method == "em":
        return {}
    own = "k_gap" if fix.method == "map" else "em_level"
    if em.x_m is None or em.y_m is None or fix.x_m is None or fix.y_m is None:
        return {"from_em_m": math.inf, own: math.inf}
    apart = {"from_em_m": math.hypot(fix.x_m - em.x_m, fix.y_m - em.y_m)}
    if fix.draws is None:
        return apart | {own: em.diagnostics["log_likelihood"] - fix.diagnostics["log_likelihood"]}
    return apart | {own: credible_level(fix.draws, em.x_m, em.y_m), **fix.diagnostics}


def credible_level(draws: Draws, x: float, y: float) -> float:
    """The probability of the smallest highest-density region that holds the point: 0 at the peak, 1 far outside."""
    points = np.array([draws.posterior[name].ravel() for name in ("x_m", "y_m")])
    try:
        density = gaussian_kde(points)
    except np.linalg.LinAlgError:  # Chains that never moved.
        return 1.0
    return float(np.mean(density(points) > density([x, y])))


def _estimate(runs: Sequence[Row]) -> list[Row]:
    rows = []
    for labels, own in grouped(runs, "method"):
        measured = [key for key in ("error_m", "cpu_s", "from_em_m", "k_gap", "em_level") if key in own[0]]
        found = {f"median_{key}": quantile(column(own, key)) for key in measured}
        if "k_gap" in measured:
            found["k_within_half_a_nat"] = share([abs(gap) < _SAME_K for gap in column(own, "k_gap")])
        if "em_level" in measured:
            found["em_in_90_percent_region"] = share([level <= 0.9 for level in column(own, "em_level")])
        rows += [estimate_row(labels, quantity, interval, own) for quantity, interval in found.items()]
    return rows


def _strips(ax: Axes, key: str, runs: Sequence[Row], estimates: Sequence[Row]) -> None:
    """Each run as a point, hollow unless it converged, beside the median and its interval."""
    medians = where(estimates, quantity=f"median_{key}")
    for place, median in enumerate(medians):
        own, style = where(runs, method=median["method"]), STYLES[METHODS.index(median["method"])]
        faces = ["white" if run["status"] == "not-converged" else style["color"] for run in own]
        across = place + np.linspace(-0.25, 0.05, len(own))
        label = with_counts(median["method"], own)
        ax.scatter(across, column(own, key), 22, faces, marker=style["marker"], edgecolors=style["color"], label=label)
        ax.plot([place + 0.22] * 3, [median[end] for end in ("low", "value", "high")], "k_-")
    ax.set_xticks(range(len(medians)), column(medians, "method"))
    ax.set_xlim(-0.5, len(medians) - 0.5)


def _draw(runs: Sequence[Row], estimates: Sequence[Row]) -> Figure:
    figure, axes = panels("EM against MAP and NUTS: a point is an event, hollow if unconverged", 1, 4, (12, 4.8))
    gap, distance, level, seconds = axes[0]
    for ax, key in zip(axes[0], ("k_gap", "from_em_m", "em_level", "cpu_s"), strict=True):
        _strips(ax, key, runs, estimates)
    gap.set(title="Above 0, EM's optimum is better", ylabel="EM's K less MAP's (nats)")
    for limit in (-_SAME_K, _SAME_K):
        gap.axhline(limit, **FLOOR)
    distance.set(title="Distance from EM's answer", ylabel="metres", ylim=(0, None))
    level.set(title="EM's answer in the posterior", ylabel="smallest credible region that holds it", ylim=(-0.02, 1.02))
    level.axhline(0.9, **FLOOR)
    seconds.set(title="Time for one event", ylabel="CPU seconds", yscale="log")
    figure.legend(*seconds.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


STUDY = Study(21, _jobs, _run, _estimate, _draw)

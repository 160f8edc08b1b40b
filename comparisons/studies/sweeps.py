"""The paper's simulation: RMSE against the noise of the angles, and of the times."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from nlosloc.comparisons.evaluation.bound import position_bound
from nlosloc.comparisons.evaluation.intervals import Record, quantile, root_mean_square
from nlosloc.comparisons.plots.scores import FLOOR, STYLES
from nlosloc.comparisons.studies.design import (
    COMPARED,
    PAPER_AREA,
    Job,
    Study,
    attempt,
    column,
    estimate_row,
    every_trial,
    grouped,
    scored,
    where,
)
from nlosloc.comparisons.studies.drawing import curve, legend_below, panels, with_counts
from nlosloc.inference.settings import Settings
from nlosloc.models.simulation.scenes import Noise, observe, own_walls
from nlosloc.models.site import Site

BOUND = "cramer-rao"
_NOISES = {
    "uniform": "The paper's case: uniform angle noise,\nwalls known to ±10°",
    "gaussian": "Gaussian angle noise of the same variance,\nwalls' directions known",
}


def _run(job: Job) -> list[Record]:
    """Every condition gets the same layouts and the same noise, scaled."""
    kind, bound_deg, sigma = job.condition
    rng, bound = np.random.default_rng([job.seed, job.trial]), math.radians(bound_deg)
    noise = Noise(0.0, bound, sigma) if kind == "uniform" else Noise(bound / math.sqrt(3), 0.0, sigma)
    scene = observe("sweep", own_walls(rng) if kind == "uniform" else own_walls(rng, margin=0.0), noise, rng)
    runs = [
        scored(scene, attempt(scene.event, method, Settings(Site(PAPER_AREA), seed=job.seed))) for method in COMPARED
    ]
    floor = {"bound_m": math.sqrt(position_bound(scene.paths, noise).trace())} if kind == "gaussian" else {}
    labels = {"noise": kind, "aoa_bound_deg": bound_deg, "tdoa_sigma_m": sigma, "trial": job.trial}
    return [labels | run | floor for run in runs]


def _estimate(runs: Sequence[Record]) -> list[Record]:
    rows = []
    for labels, own in grouped(runs, "noise", "aoa_bound_deg", "tdoa_sigma_m", "method"):
        rows.append(estimate_row(labels, "rmse_m", root_mean_square(column(own, "error_m")), own))
        rows.append(estimate_row(labels, "median_m", quantile(column(own, "error_m")), own))
        if labels["noise"] == "gaussian" and labels["method"] == COMPARED[-1]:
            floor = root_mean_square(column(own, "bound_m"))
            rows.append(labels | {"method": BOUND, "quantity": "rmse_m"} | floor._asdict() | {"runs": len(own)})
    return rows


def _draw(x: str, x_label: str, title: str, runs: Sequence[Record], estimates: Sequence[Record]) -> Figure:
    figure, axes = panels(title, 1, 2, (10, 5.8), sharey=True)
    for ax, (noise, heading) in zip(axes[0], _NOISES.items(), strict=True):
        rmse = where(estimates, noise=noise, quantity="rmse_m")
        for method, style in zip(COMPARED, STYLES, strict=False):
            label = with_counts(method, where(runs, noise=noise, method=method))
            curve(ax, where(rmse, method=method), x, label, style)
        if floor := where(rmse, method=BOUND):
            curve(ax, floor, x, "Cramér-Rao bound", FLOOR)
        ax.set(title=heading, xlabel=x_label, ylabel="RMSE of the position (m)")
        legend_below(ax)
    axes[0, 0].set_ylim(bottom=0)
    return figure


def _sweep(levels: Sequence[tuple[float, float]], x: str, x_label: str, title: str) -> Study:
    conditions = [(noise, *level) for noise in _NOISES for level in levels]
    return Study(50, partial(every_trial, conditions), _run, _estimate, partial(_draw, x, x_label, title))


AOA_SWEEP = _sweep(
    [(bound, 10.0) for bound in (1.0, 4.0, 7.0, 10.0, 15.0)],
    "aoa_bound_deg",
    "bound on the angle noise (°)",
    "Error against angle noise, with 10 m of noise on the time differences",
)
TDOA_SWEEP = _sweep(
    [(7.0, sigma) for sigma in (1.0, 5.0, 10.0, 20.0, 30.0)],
    "tdoa_sigma_m",
    "standard deviation of a time difference (m)",
    "Error against timing noise, with angle noise bounded by 7°",
)

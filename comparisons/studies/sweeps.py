"""The paper's simulation: RMSE against the noise of the angles, and of the times."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

from matplotlib.figure import Figure

from nlosloc.comparisons.evaluation.bound import position_bound
from nlosloc.comparisons.evaluation.intervals import Record, quantile, root_mean_square
from nlosloc.comparisons.plots.scores import FLOOR, STYLES
from nlosloc.comparisons.studies.design import COMPARED, Job, Study, Table, scored
from nlosloc.comparisons.studies.drawing import curve, legend_below, panels, with_counts
from nlosloc.models.simulation.scenes import Noise, observe, own_walls

BOUND = "cramer-rao"
_NOISES = {
    "uniform": "The paper's case: uniform angle noise,\nwalls known to ±10°",
    "gaussian": "Gaussian angle noise of the same variance,\nwalls' directions known",
}


def _run(job: Job) -> list[Record]:
    """Every condition gets the same layouts and the same noise, scaled."""
    kind, bound_deg, sigma = job.condition
    rng, bound = job.generator(), math.radians(bound_deg)
    noise = Noise(0.0, bound, sigma) if kind == "uniform" else Noise(bound / math.sqrt(3), 0.0, sigma)
    scene = observe("sweep", own_walls(rng) if kind == "uniform" else own_walls(rng, margin=0.0), noise, rng)
    floor = {"bound_m": math.sqrt(position_bound(scene.paths, noise).trace())} if kind == "gaussian" else {}
    labels = {"noise": kind, "aoa_bound_deg": bound_deg, "tdoa_sigma_m": sigma, "trial": job.trial}
    return [labels | scored(scene, job.locate(scene.event, method)) | floor for method in COMPARED]


def _estimate(runs: Table) -> Iterator[Record]:
    for labels, own in runs.grouped("noise", "aoa_bound_deg", "tdoa_sigma_m", "method"):
        errors = own.column("error_m")
        yield from own.estimates(labels, {"rmse_m": root_mean_square(errors), "median_m": quantile(errors)})
        if labels["noise"] == "gaussian" and labels["method"] == COMPARED[-1]:
            floor = root_mean_square(own.column("bound_m"))
            yield labels | {"method": BOUND, "quantity": "rmse_m"} | floor._asdict() | {"runs": len(own)}


def _draw(x: str, x_label: str, title: str, runs: Table, estimates: Table) -> Figure:
    figure, axes = panels(title, 1, 2, (10, 5.8), sharey=True)
    for ax, (noise, heading) in zip(axes[0], _NOISES.items(), strict=True):
        rmse = estimates.where(noise=noise, quantity="rmse_m")
        for method, style in zip(COMPARED, STYLES, strict=False):
            label = with_counts(method, runs.where(noise=noise, method=method).tally())
            curve(ax, rmse.where(method=method), x, label, style)
        if floor := rmse.where(method=BOUND):
            curve(ax, floor, x, "Cramér-Rao bound", FLOOR)
        ax.set(title=heading, xlabel=x_label, ylabel="RMSE of the position (m)")
        legend_below(ax)
    axes[0, 0].set_ylim(bottom=0)
    return figure


def _sweep(levels: Sequence[tuple[float, float]], x: str, x_label: str, title: str) -> Study:
    conditions = [(noise, *level) for noise in _NOISES for level in levels]
    return Study(50, conditions, _run, _estimate, partial(_draw, x, x_label, title))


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

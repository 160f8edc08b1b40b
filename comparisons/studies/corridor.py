"""The paper's corridor: the distribution of the error, for both of its wall sets."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from nlosloc.comparisons.evaluation.intervals import Record, quantile, share
from nlosloc.comparisons.plots.scores import FLOOR, STYLES
from nlosloc.comparisons.studies.design import COMPARED, Job, Study, Table, scored
from nlosloc.comparisons.studies.drawing import curve, legend_below, panels, with_counts
from nlosloc.models.simulation.scenes import CORRIDOR_STOPS, PAPER_EQUIPMENT, corridor, observe

_WALLS = {"grid": "Walls along 0°, 90° or 135°", "near": "Each wall known to ±10°"}
_PAPERS_CLAIM_M = 15.0


def _run(job: Job) -> list[Record]:
    walls, stop = job.condition
    rng = np.random.default_rng([job.seed, stop, job.trial])
    scene = observe("corridor", corridor(stop, roughly_known=walls == "near"), PAPER_EQUIPMENT, rng)
    labels = {"walls": walls, "stop": stop + 1, "trial": job.trial}
    return [labels | scored(scene, job.locate(scene.event, method, area=None)) for method in COMPARED]


def _estimate(runs: Table) -> Iterator[Record]:
    for labels, own in runs.grouped("walls", "method"):
        errors, labels["within_m"] = own.column("error_m"), None
        converged = [not run["failed"] and run["status"] != "not-converged" for run in own]
        found = {"median_m": quantile(errors), "90th_percentile_m": quantile(errors, 0.9)}
        yield from own.estimates(labels, found | {"converged": share(converged)})
        for limit in np.arange(0, 25.5, 0.5).tolist():
            within = share([not run["failed"] and run["error_m"] <= limit for run in own])
            yield from own.estimates(labels | {"within_m": limit}, {"share_within": within})


def _draw(runs: Table, estimates: Table) -> Figure:
    figure, axes = panels("The corridor's errors: further left is better", 1, 2, (10, 5.6), sharey=True)
    for ax, (walls, heading) in zip(axes[0], _WALLS.items(), strict=True):
        for method, style in zip(COMPARED, STYLES, strict=False):
            shares = estimates.where(walls=walls, method=method, quantity="share_within")
            curve(ax, shares, "within_m", with_counts(method, shares[0]), style)
        ax.axvline(_PAPERS_CLAIM_M, label="the paper's 15 m", **FLOOR)
        ax.set(title=heading, xlabel="error (m)", ylabel="share of runs within it", xlim=(0, 25), ylim=(0, 1.02))
        legend_below(ax)
    return figure


_CONDITIONS = [(walls, stop) for walls in _WALLS for stop in range(CORRIDOR_STOPS)]
STUDY = Study(10, _CONDITIONS, _run, _estimate, _draw)

"""The distributed algorithm as the paper prints it, beside ours and a centre: accuracy, agreement and traffic."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from nlosloc.comparisons.evaluation.intervals import Record, quantile, share
from nlosloc.comparisons.plots.scores import STYLES
from nlosloc.comparisons.studies.design import PAPER_AREA, Job, Study, Table, scored
from nlosloc.comparisons.studies.drawing import panels, with_counts
from nlosloc.em.printed import MESSAGE_BYTES, run_as_printed
from nlosloc.inference.paper.em import with_agreement
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import length
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.simulation.scenes import PAPER_NOISE, observe, own_walls

ITERATIONS = 2500
"""It then sends about as much as ours does."""
ROW_BYTES = 8 * 8
"""A sensor's place, angle and time, their noise, and its range of walls."""


def _run(job: Job) -> list[Record]:
    rng = job.generator()
    scene = observe("as-printed", own_walls(rng), PAPER_NOISE, rng)
    fix = _as_printed(scene.event, rng) if job.condition == "as printed" else job.locate(scene.event, job.condition)
    central = {"spread_m": 0.0, "bytes": ROW_BYTES * (len(scene.event.measurements) - 1)}
    return [
        {"trial": job.trial} | scored(scene, fix) | {key: fix.diagnostics.get(key, central[key]) for key in central}
    ]


def _as_printed(event: Event, rng: np.random.Generator) -> Estimate:
    """The answer is the nodes' mean, which none of them knows."""
    problem = PaperProblem.from_event(event, PAPER_AREA)
    answers = run_as_printed(problem, ITERATIONS, rng) + problem.origin
    (x, y), spread = answers.mean(axis=0).tolist(), float(length(answers[:, None] - answers).max())
    diagnostics = {"spread_m": spread, "bytes": 2 * MESSAGE_BYTES * ITERATIONS}
    return with_agreement(event, Estimate("ok", None, x, y, diagnostics=diagnostics, method="as printed"), spread)


def _estimate(runs: Table) -> Iterator[Record]:
    for labels, own in runs.grouped("method"):
        found = {f"median_{key}": quantile(own.column(key)) for key in ("error_m", "spread_m", "bytes")}
        found["p90_error_m"] = quantile(own.column("error_m"), 0.9)
        found["converged"] = share([run["status"] != "not-converged" for run in own])
        yield from own.estimates(labels, found)


def _draw(runs: Table, estimates: Table) -> Figure:
    figure, ((errors, spreads),) = panels("The algorithm as printed, beside ours", 1, 2, (10, 4.4), sharey=True)
    for (labels, own), style in zip(runs.grouped("method"), STYLES, strict=False):
        errors.ecdf(own.column("error_m"), color=style["color"], label=with_counts(labels["method"], own.tally()))
        if labels["method"] != "em":
            spreads.ecdf(own.column("spread_m"), color=style["color"])
    errors.set(xlabel="error (m)", ylabel="share of events")
    spreads.set_xscale("symlog", linthresh=1e-3)
    spreads.set(xlabel="largest distance between two nodes' answers (m)", xlim=(0, None))
    errors.legend(frameon=False, fontsize="small")
    return figure


STUDY = Study(60, ("em", "distributed-em", "as printed"), _run, _estimate, _draw)

"""`validate` on simulated events: the exact posterior on all, `map` on every fifth, and `nuts` on every tenth."""

import math
from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from nlosloc.comparisons.evaluation.intervals import Record, quantile, share
from nlosloc.comparisons.report.findings import apart
from nlosloc.comparisons.studies.design import Job, Study, Table, scored
from nlosloc.comparisons.validation.compare import COLUMNS, compare
from nlosloc.comparisons.validation.plots import draw_validation
from nlosloc.comparisons.validation.verdict import SAME_K, nuts_agrees
from nlosloc.inference.paper.ellipse import LEAST_MASS, LEVEL
from nlosloc.models.simulation.scenes import PAPER_NOISE, observe, own_walls

EVERY = {"map": 5, "nuts": 10}
_SHARES = {
    "k_within_half_a_nat": ("k_gap", lambda run: abs(run["k_gap"]) < SAME_K),
    "em_in_90_percent_region": ("em_level", lambda run: run["em_level"] <= LEVEL),
    "ellipse_holds_under_half": ("ellipse_mass", lambda run: run["ellipse_mass"] < LEAST_MASS),
    "agrees_with_quadrature": ("nuts_shift", nuts_agrees),
}
_MEDIANS = ("error_m", "cpu_s", "from_em_m", "k_gap", "em_level", "ellipse_mass", "nuts_shift", "nuts_spread")


def _run(job: Job) -> list[Record]:
    """A row for each method. `quadrature`'s also holds the whole row of `validate`."""
    rng = job.generator()
    scene = observe(f"e{job.trial:03d}", own_walls(rng), PAPER_NOISE, rng)
    slow_methods = [method for method in EVERY if job.trial % EVERY[method] == 0]
    fixes, seconds, row = compare(partial(job.locate, scene.event), slow_methods)
    runs = []
    for method, fix in fixes.items():
        run = {"trial": job.trial} | scored(scene, fix) | {"cpu_s": seconds[method]}
        if method != "em":
            gap = apart(fixes["em"], fix)
            run |= {"from_em_m": math.inf if gap is None else gap} | _against_em(method, row)
        runs.append(run | (dict(fix.diagnostics) if method == "nuts" else {}))
    return runs


def _against_em(method: str, row: Record) -> Record:
    """Where either has no position, they differ without limit."""
    if method == "quadrature":
        whole = {f"validate_{key}": value for key, value in row.items()}
        return {"em_level": row.get("em_level", math.inf), "ellipse_mass": row.get("ellipse_mass", 0.0)} | whole
    if method == "nuts":
        return {key: row.get(key, math.inf) for key in ("em_level", "nuts_shift", "nuts_spread")}
    return {"k_gap": row.get("em_k", math.inf) - row.get(f"{method.replace('-', '_')}_k", -math.inf)}


def _estimate(runs: Table) -> Iterator[Record]:
    for labels, own in runs.grouped("method"):
        found = {f"median_{key}": quantile(own.column(key)) for key in _MEDIANS if key in own[0]}
        found |= {name: share(list(map(holds, own))) for name, (key, holds) in _SHARES.items() if key in own[0]}
        yield from own.estimates(labels, found)


def _draw(runs: Table, estimates: Table) -> Figure:
    rows = [
        {key: run[f"validate_{key}"] for key in COLUMNS if f"validate_{key}" in run}
        for run in runs.where(method="quadrature")
    ]
    return draw_validation(rows, f"EM against MAP and the posterior, on {len(rows)} simulated events")


STUDY = Study(200, [None], _run, _estimate, _draw)

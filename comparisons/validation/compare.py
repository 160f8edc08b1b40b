"""One event by each method of the paper's model, and the figures that set them against each other."""

import importlib
import os
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlosloc.comparisons.report.findings import apart
from nlosloc.inference.paper.ellipse import RADIUS
from nlosloc.inference.paper.quadrature.cells import Cells
from nlosloc.inference.paper.quadrature.evidence import PaperLikelihood
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats

Row = dict[str, Any]
ALWAYS = ("em", "distributed-em", "quadrature")
COLUMNS = (
    *("event", "em_status", "em_x_m", "em_y_m", "em_k", "em_k_by_pyro"),
    *("distributed_em_status", "distributed_em_k", "distributed_em_from_em_m", "map_status", "map_k", "map_from_em_m"),
    *("quadrature_status", "quadrature_error", "quadrature_from_em_m", "em_level", "ellipse_mass"),
    *("nuts_status", "nuts_r_hat", "nuts_ess", "nuts_shift", "nuts_spread", "message"),
)
_MOMENT_DRAWS = 20_000


class Comparison(NamedTuple):
    fixes: dict[str, Estimate]
    cpu_seconds: dict[str, float]
    row: Row
    """Of `COLUMNS`, those that could be worked out."""


def compare(locate: Callable[[str], Estimate], slow_methods: Sequence[str]) -> Comparison:
    """`locate` gives the event's fix by a method. `slow_methods` are those of `map` and `nuts` to run too."""
    importlib.import_module("nlosloc.inference.paper.map")  # Loading torch is not a method's time.
    fixes, seconds = {}, {}
    for method in (*ALWAYS, *slow_methods):
        start = _cpu_time()
        fixes[method], seconds[method] = locate(method), _cpu_time() - start
    em, exact = fixes["em"], fixes["quadrature"]
    row: Row = {"event": em.event, "em_x_m": em.x_m, "em_y_m": em.y_m, "message": em.message}
    for method, fix in fixes.items():
        name = method.replace("-", "_")
        row |= {f"{name}_status": fix.status, f"{name}_from_em_m": apart(em, fix)}
        row |= {f"{name}_{key}": value for key, value in fix.diagnostics.items()}
        row[f"{name}_k"] = fix.diagnostics.get("log_likelihood")
    if em.steps:
        row["em_k_by_pyro"] = _k_by_pyro(em)
    if exact.draws and isinstance(exact.draws.likelihood, PaperLikelihood):
        cells = exact.draws.likelihood.cells
        if em.x_m is not None:
            level = cells.level_of(np.array([em.x_m, em.y_m]) - cells.problem.origin)
            row |= {"em_level": level, "ellipse_mass": _ellipse_mass(cells, em)}
        if (chains := fixes.get("nuts")) and chains.draws:
            row |= against_quadrature(np.stack([chains.draws.posterior[k].ravel() for k in ("x_m", "y_m")], -1), cells)
    return Comparison(fixes, seconds, {key: row[key] for key in COLUMNS if row.get(key) is not None})


def against_quadrature(draws: Floats, cells: Cells) -> Row:
    """Along the worse of the posterior's two axes: the means' gap in deviations, and the deviations' ratio."""
    exact = cells.draw(_MOMENT_DRAWS, np.random.default_rng(0)) + cells.problem.origin
    variances, axes = np.linalg.eigh(np.cov(exact.T))
    standard = (draws - exact.mean(axis=0)) @ axes / np.sqrt(variances)
    ratios = standard.std(axis=0)
    return {
        "nuts_shift": float(np.abs(standard.mean(axis=0)).max()),
        "nuts_spread": float(max(ratios, key=lambda r: abs(r - 1))),
    }


def _ellipse_mass(cells: Cells, em: Estimate) -> float:
    """From the whole posterior. The fix's own figure can miss a peak that EM missed."""
    assert em.cov_m2 is not None
    offsets = cells.draw(_MOMENT_DRAWS, np.random.default_rng(0)) + cells.problem.origin - np.array([em.x_m, em.y_m])
    return float(np.mean(np.sum(offsets @ np.linalg.pinv(em.cov_m2) * offsets, axis=1) <= RADIUS**2))


def _k_by_pyro(em: Estimate) -> float:
    """EM works out its own K, so a fault in its E-step could make that agree with itself."""
    from nlosloc.inference.paper.map import k_at

    steps = em.steps
    assert steps
    x, y, reference_angle = steps.estimates[0, -1]
    return k_at(steps.problem, np.array([x, y]), np.array([reference_angle, *steps.angles[-1]]), steps.reference_option)


def _cpu_time() -> float:
    """With that of the processes that ran NUTS's chains."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system

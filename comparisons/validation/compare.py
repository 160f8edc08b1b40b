"""One event by each method of the paper's model, and the figures that set them against each other."""

import importlib
import os
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from nlosloc.comparisons.evaluation.intervals import Record
from nlosloc.comparisons.report.findings import apart
from nlosloc.inference.paper.ellipse import RADIUS
from nlosloc.inference.paper.quadrature.cells import Cells, ExactDensity
from nlosloc.inference.paper.quadrature.evidence import PaperLikelihood
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats

ALWAYS = ("em", "distributed-em", "quadrature")
COLUMNS = (
    *("event", "em_status", "em_x_m", "em_y_m", "em_k", "em_k_by_pyro"),
    *("distributed_em_status", "distributed_em_k", "distributed_em_from_em_m", "map_status", "map_k", "map_from_em_m"),
    *("quadrature_status", "quadrature_error", "quadrature_from_em_m", "em_level", "ellipse_mass"),
    *("nuts_status", "nuts_r_hat", "nuts_ess", "nuts_shift", "nuts_spread", "message"),
)
_MOMENT_DRAWS = 20_000


def own_columns(name: str) -> list[str]:
    return [f"{name}_{key}" for key in ("status", "x_m", "y_m", "from_em_m", "level", "ellipse_mass")]


def compare(
    locate: Callable[[str], Estimate], slow_methods: Sequence[str], own: Mapping[str, Estimate] | None = None
) -> tuple[dict[str, Estimate], dict[str, float], Record]:
    """`locate` gives the event's fix by a method. `slow_methods` are those of `map` and `nuts` to run too.

    `own` are the fixes of the user's estimators. Returns each method's fix and CPU seconds, and those of `COLUMNS` that
    could be worked out.
    """
    importlib.import_module("nlosloc.inference.paper.map")  # Loading torch is not a method's time.
    fixes, seconds = {}, {}
    for method in (*ALWAYS, *slow_methods):
        start = _cpu_time()
        fixes[method], seconds[method] = locate(method), _cpu_time() - start
    em, exact = fixes["em"], fixes["quadrature"]
    row: Record = {"event": em.event, "em_x_m": em.x_m, "em_y_m": em.y_m, "message": em.message}
    for method, fix in fixes.items():
        name = method.replace("-", "_")
        row |= {f"{name}_status": fix.status, f"{name}_from_em_m": apart(em, fix)}
        row |= {f"{name}_{key}": value for key, value in fix.diagnostics.items()}
        row[f"{name}_k"] = fix.diagnostics.get("log_likelihood")
    if em.steps:
        row["em_k_by_pyro"] = _k_by_pyro(em)
    likelihood = exact.draws and exact.draws.likelihood
    cells = likelihood.cells if isinstance(likelihood, PaperLikelihood) else None
    row["em_level"], row["ellipse_mass"] = _in_posterior(cells, em)
    if cells and (chains := fixes.get("nuts")) and chains.draws:
        row |= against_quadrature(np.stack([chains.draws.posterior[k].ravel() for k in ("x_m", "y_m")], -1), cells)
    row = {key: row.get(key) for key in COLUMNS}
    for name, fix in (own or {}).items():
        values = fix.status, fix.x_m, fix.y_m, apart(em, fix), *_in_posterior(cells, fix)
        row |= dict(zip(own_columns(name), values, strict=True))
    return fixes, seconds, {key: value for key, value in row.items() if value is not None}


def against_quadrature(draws: Floats, cells: Cells) -> Record:
    """Along the worse of the posterior's two axes: the means' gap in deviations, and the deviations' ratio."""
    exact = cells.draw(_MOMENT_DRAWS, np.random.default_rng(0)) + cells.problem.origin
    variances, axes = np.linalg.eigh(np.cov(exact.T))
    standard = (draws - exact.mean(axis=0)) @ axes / np.sqrt(variances)
    ratios = standard.std(axis=0)
    return {
        "nuts_shift": float(np.abs(standard.mean(axis=0)).max()),
        "nuts_spread": float(max(ratios, key=lambda r: abs(r - 1))),
    }


def _in_posterior(cells: Cells | None, fix: Estimate) -> tuple[float | None, float | None]:
    """The credible level of its position, and the mass in its ellipse. EM's own figure can miss a peak."""
    if cells is None or fix.x_m is None:
        return None, None
    position = np.array([fix.x_m, fix.y_m])
    level = float(ExactDensity(cells).level(position[None])[0])
    if fix.cov_m2 is None:
        return level, None
    offsets = cells.draw(_MOMENT_DRAWS, np.random.default_rng(0)) + cells.problem.origin - position
    return level, float(np.mean(np.sum(offsets @ np.linalg.pinv(fix.cov_m2) * offsets, axis=1) <= RADIUS**2))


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

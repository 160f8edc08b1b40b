"""The integral over the position, on cells that split until their probabilities settle.

A cell that is wider than the posterior could hide it between its midpoints. So it is also evaluated with the noise
blurred to its own width, and counts as *resolved* only once the two values agree, or no peak could be so narrow.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nlosloc.inference.density import resample
from nlosloc.inference.paper.quadrature.integrand import Integrand, integrand, log_densities
from nlosloc.models.area import Area
from nlosloc.models.fix import Density
from nlosloc.models.geometry import Floats, Records, length, record
from nlosloc.models.paper.problem import WEDGE_EDGE, PaperProblem
from nlosloc.models.walls import ANY_WALL

TOLERANCE = 0.01
"""The error to reach in the probability of any set of cells, from their size. The angles' steps may add twice this."""
LARGEST_ERROR = 0.05
"""With more, the result is not to be trusted."""
MOST_CELLS = 20_000
# `exact` and `blurred` are log probabilities, not normalized, and `change` is the log of the first one's error.
CELL = record(
    [("centre", "f8", 2), ("size", "f8", 2), ("exact", "f8"), ("blurred", "f8"), ("change", "f8"), ("resolved", "?")]
)
_FIRST_CELLS, _MOST_LEVELS = 64, 40
_BLUR = 0.3
"""The deviation of a point in a cell, in widths. The sensors' blurs must together be this, so each is √N times it."""
_AGREEMENT = 0.5
_BEAM, _DOUBT = 3e-5, 0.3
"""An unresolved cell is split if it may hold this much. Blurring each further sensor may be out by so many nats."""
_COARSE, _FINEST, _CHECKED, _NEGLIGIBLE = 0.4, 4.0, 12, 1e-6
_QUARTERS = np.array([(-1, -1), (1, -1), (-1, 1), (1, 1)]) / 4


@dataclass(frozen=True, eq=False)
class Cells:
    """The posterior of the position, in a problem's own frame."""

    problem: PaperProblem
    fineness: float
    centres: Floats
    sizes: Floats
    """Each (cells, 2)."""
    probabilities: Floats
    log_total: float
    """The log of exp K integrated over the area, the angles and the walls."""
    error: float
    """An estimate of the largest error in the probability of any set of cells."""
    evaluations: int

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, 2) positions. Each cell gives as many as it is due, to within one."""
        chosen = rng.permutation(resample(self.probabilities, count, rng.random()))
        return np.asarray(self.centres[chosen] + self.sizes[chosen] * (rng.random((count, 2)) - 0.5))


@dataclass(frozen=True, eq=False)
class ExactDensity(Density):
    cells: Cells

    def log(self, points: Floats) -> Floats:
        problem, values = self.cells.problem, np.full(len(points), -np.inf)
        inside = problem.area.contains(points - problem.origin)
        values[inside] = exactly(problem, self.cells.fineness, points[inside] - problem.origin) - self.cells.log_total
        return values

    def level(self, points: Floats) -> Floats:
        depths = -np.log(self.cells.probabilities / self.cells.sizes.prod(axis=1))
        order = np.argsort(depths)
        above = np.append(0.0, self.cells.probabilities[order].cumsum())
        return np.asarray(above[np.searchsorted(depths[order], -self.log(points))] / above[-1])


def workspace(problem: PaperProblem, fineness: float) -> Integrand:
    extent = float(length(problem.area.corners).max() + length(problem.positions).max())
    coarse = problem.with_wall_steps(1.25 * problem.sensors["edge"] / fineness)
    for row, sensor, options in zip(problem.rows, coarse.sensors, coarse.options, strict=True):
        if row.walls == ANY_WALL and row.path != "los":  # One option, with a wall of NaN, stands for them all.
            first = int(row.path is None)
            options["wall"][first], options["log_prior"][first] = (
                np.nan,
                np.logaddexp.reduce(options["log_prior"][first:]),
            )
            sensor["options"] = first + 1
    return integrand(coarse.sensors, coarse.options[:, : coarse.sensors["options"].max()].copy(), extent, fineness)


def integrate(problem: PaperProblem, tolerance: float = TOLERANCE) -> Cells | None:
    """None if no position fits within the reach of the noise."""
    if (cells := _refined(problem, tolerance)) is None:
        return None
    shift, inner = _inner_error(cells)
    while inner > max(2 * tolerance, cells.error) and cells.fineness < _FINEST:
        cells = _finer(cells)
        shift, inner = _inner_error(cells)
    return replace(cells, log_total=cells.log_total + shift, error=min(cells.error + inner, 1.0))


def _finer(cells: Cells) -> Cells:
    """The same cells, with half the steps in wall, angle and length. Those that hardly count keep their values."""
    fineness, chosen = 2 * cells.fineness, cells.probabilities > _NEGLIGIBLE
    masses = np.log(cells.probabilities) + cells.log_total
    masses[chosen] = exactly(cells.problem, fineness, cells.centres[chosen]) + np.log(cells.sizes[chosen]).sum(axis=1)
    log_total, evaluations = float(np.logaddexp.reduce(masses)), cells.evaluations + int(chosen.sum())
    probabilities = np.exp(masses - log_total).clip(min=1e-300)
    return replace(cells, fineness=fineness, probabilities=probabilities, log_total=log_total, evaluations=evaluations)


def exactly(problem: PaperProblem, fineness: float, points: Floats) -> Floats:
    return log_densities(workspace(problem, fineness), points, np.zeros(len(points)), fineness)


def _inner_error(cells: Cells) -> tuple[float, float]:
    """What halving the steps in angle and length does: to the log of the total, and to the probabilities."""
    chosen, finer = resample(cells.probabilities, _CHECKED), 2 * cells.fineness
    again = exactly(cells.problem, finer, cells.centres[chosen])
    before = np.log(cells.probabilities[chosen] / cells.sizes[chosen].prod(axis=1)) + cells.log_total
    ratios = np.exp(np.clip(again - before, -30, 30))
    return math.log(ratios.mean()), float(np.abs(ratios / ratios.mean() - 1).mean() / 2)


def _refined(problem: PaperProblem, tolerance: float) -> Cells | None:
    work, cells = (workspace(problem, 1.0), workspace(problem, _COARSE)), _first_cells(problem.area)
    evaluations = _evaluate(*work, cells)
    for _ in range(_MOST_LEVELS):
        if (weighed := _weighed(cells)) is None:
            return None
        chosen = _to_split(cells["resolved"], weighed[1], tolerance, len(problem.rows))
        if not len(chosen) or len(cells) + 3 * len(chosen) > MOST_CELLS:
            break
        children = _quartered(cells[chosen])
        evaluations += _evaluate(*work, children)
        _compare(cells[chosen], children)
        cells = np.concatenate([np.delete(cells, chosen), children])
        cells = cells[np.maximum(cells["exact"], cells["blurred"]) > -np.inf]
    if (weighed := _weighed(cells)) is None:
        return None
    error = float(weighed[1].sum() / 2)
    # An unresolved cell's blurred value is too wide: right for a posterior that is all unresolved, but not for a tail.
    masses = cells["blurred"] if error > 0.1 else np.minimum(cells["exact"], cells["blurred"])
    masses = np.where(cells["resolved"], cells["exact"], masses)
    log_total = float(np.logaddexp.reduce(masses))
    kept = masses > log_total - 30
    centres, sizes = (np.ascontiguousarray(cells[name][kept]) for name in ("centre", "size"))
    return Cells(problem, 1.0, centres, sizes, np.exp(masses[kept] - log_total), log_total, error, evaluations)


def _first_cells(area: Area) -> Records:
    """Nearly square, whatever the area's shape."""
    extent = area.high - area.low
    counts = np.clip(np.round(extent * math.sqrt(_FIRST_CELLS / extent.prod())), 1, 16 * _FIRST_CELLS).astype(int)
    cells = np.zeros(counts.prod(), CELL)
    cells["size"], cells["change"] = extent / counts, np.inf
    cells["centre"] = area.low + (np.indices(counts.tolist()).reshape(2, -1).T + 0.5) * cells["size"]
    return cells


def _quartered(parents: Records) -> Records:
    children = np.repeat(parents, 4)
    children["centre"] += np.tile(_QUARTERS, (len(parents), 1)) * children["size"]
    children["size"] /= 2
    return children


def _evaluate(work: Integrand, coarse: Integrand, cells: Records) -> int:
    """Fill in the cells' values. Returns the number of evaluations."""
    centres, log_areas = np.ascontiguousarray(cells["centre"]), np.log(cells["size"]).sum(axis=1)
    cells["resolved"] |= cells["size"].max(axis=1) < 2 * _least_deviation(work.sensors, centres)
    wide = ~cells["resolved"]
    blurs = _BLUR * math.sqrt(len(work.sensors)) * cells["size"][wide].max(axis=1)
    cells["exact"] = cells["blurred"] = log_densities(work, centres, np.zeros(len(cells)), 1.0) + log_areas
    cells["blurred"][wide] = log_densities(coarse, centres[wide], blurs, _COARSE) + log_areas[wide]
    return len(cells) + len(blurs)


def _least_deviation(sensors: Records, points: Floats) -> Floats:
    """No peak near each point is narrower than if every sensor saw it directly, with its sharper measurement."""
    distances = np.hypot(points[:, :1] - sensors["x"], points[:, 1:] - sensors["y"])
    across = np.maximum(distances, 0.5 * np.median(distances, axis=1, keepdims=True)) * sensors["edge"] / WEDGE_EDGE
    return np.asarray((np.maximum(sensors["precision"], across.clip(min=1e-100) ** -2).sum(axis=1) / 2) ** -0.5)


def _compare(parents: Records, children: Records) -> None:
    """The midpoint rule's error falls fourfold at each split, so what is left is a third of the change."""
    own = children["exact"].reshape(-1, 4)
    with np.errstate(invalid="ignore"):  # One cell's values may agree by chance, so all four's must.
        children["resolved"] |= np.repeat(
            (np.abs(children["blurred"].reshape(-1, 4) - own) < _AGREEMENT).all(axis=1), 4
        )
    scale = np.maximum(parents["exact"], own.max(axis=1)).clip(min=-1e300)
    change = np.abs(np.exp(own - scale[:, None]).sum(axis=1) - np.exp(parents["exact"] - scale))
    with np.errstate(divide="ignore"):
        children["change"] = np.repeat(np.log(change / 12) + scale, 4)


def _weighed(cells: Records) -> tuple[Floats, Floats] | None:
    """Each cell's probability as far as it is known, and its error."""
    masses = np.where(cells["resolved"], cells["exact"], cells["blurred"])
    if not len(cells) or (log_total := np.logaddexp.reduce(masses)) == -np.inf:
        return None
    errors = np.where(cells["resolved"], np.minimum(cells["change"], masses), masses)
    return np.exp(masses - log_total), np.exp(errors - log_total)


def _to_split(resolved: Records, errors: Floats, tolerance: float, sensors: int) -> Records:
    """Every unresolved cell that may matter, and the worst of the others until the rest are within the tolerance."""
    order = np.flatnonzero(resolved)[np.argsort(errors[resolved])]
    left = np.cumsum(errors[order]) / 2
    worst = order[left > 0.6 * tolerance] if len(left) and left[-1] > tolerance else order[:0]
    beam = _BEAM * tolerance / TOLERANCE * math.exp(-_DOUBT * max(sensors - 5, 0))
    return np.concatenate([np.flatnonzero(~resolved & (errors > beam)), worst])

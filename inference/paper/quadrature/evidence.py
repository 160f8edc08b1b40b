"""The density of the measurements under the paper's model, and of each sensor's given the others'."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from nlosloc.inference.paper.quadrature.angles import room
from nlosloc.inference.paper.quadrature.cells import Cells, exactly, integrate, workspace
from nlosloc.models.compiled import compiled
from nlosloc.models.fix import Likelihood
from nlosloc.models.geometry import Floats, Record, Records, direction
from nlosloc.models.paper.problem import PaperProblem

_ROUGHLY = 0.03
"""The cells' errors mostly cancel in their total."""
_SIDE = 48
_BEARINGS = np.linspace(0, math.pi, 120, endpoint=False)


def log_evidence(cells: Cells) -> float:
    """Per radian and metre. The wedges are not normalized, so the total is divided by its value with no data."""
    problem, coarse = cells.problem, workspace(cells.problem, 1.0)
    extent = problem.area.high - problem.area.low
    points = problem.area.low + extent * (np.indices((_SIDE, _SIDE)).reshape(2, -1).T + 0.5) / _SIDE
    log_prior = sum(
        np.log(np.interp(direction(points - place), _BEARINGS, _rooms(sensor, options, _BEARINGS), period=math.pi))
        for sensor, options, place in zip(coarse.sensors, coarse.options, problem.positions, strict=True)
    )
    return cells.log_total - float(logsumexp(log_prior)) - math.log(extent.prod() / len(points))


@compiled
def _rooms(sensor: Record, options: Records, bearings: Floats) -> Floats:
    return np.array([room(sensor, options, bearing) for bearing in bearings])


@dataclass(frozen=True, eq=False)
class PaperLikelihood(Likelihood):
    """Its columns are in the problem's order. Each is a ratio: the posterior's density over that without the sensor."""

    cells: Cells
    positions: Floats
    """(chains, draws, 2), in the problem's frame."""

    def pointwise(self) -> Floats:
        problem, fineness = self.cells.problem, self.cells.fineness
        points = np.ascontiguousarray(self.positions.reshape(-1, 2))
        problems = [problem, *(_without_readings(problem, column) for column in range(len(self.rows)))]
        whole, *others = (exactly(each, fineness, points) for each in problems)
        with np.errstate(invalid="ignore"):
            ratios = np.ma.masked_invalid(whole - np.array(others)).T
        # A rare draw lies just past the reach of the noise. It counts as the least likely of the rest.
        return np.asarray(ratios.filled(ratios.min(axis=0).filled(0.0)).reshape(*self.positions.shape[:2], -1))

    def held_out(self, columns: list[int]) -> list[float | None]:
        others = (integrate(_without_readings(self.cells.problem, column), _ROUGHLY) for column in columns)
        return [
            self.cells.log_total - each.log_total if each and each.error < 5 * _ROUGHLY else None for each in others
        ]


def _without_readings(problem: PaperProblem, index: int) -> PaperProblem:
    """The sensor's walls still bear on the position, as they do in the prior. The reference loses only its angle."""
    sensors = problem.sensors.copy()
    sensors["bound"][index], sensors["precision"][index] = math.pi, 0.0
    return replace(problem, sensors=sensors)

"""The density of the measurements under the paper's model, and of each sensor's given the others'."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from nlosloc.inference.paper.quadrature.angles import room
from nlosloc.inference.paper.quadrature.cells import Cells, exactly, integrate, workspace
from nlosloc.inference.paper.quadrature.paths import draw_paths
from nlosloc.inference.residuals import ANGLES, ARRIVALS, quantile_among
from nlosloc.models.compiled import compiled
from nlosloc.models.fix import Likelihood
from nlosloc.models.geometry import Floats, Record, Records, direction
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.position import OwnPrior, PositionPrior

_ROUGHLY = 0.03
"""The cells' errors mostly cancel in their total."""
_SIDE, _REPLICATES = 48, 400
_BEARINGS = np.linspace(0, math.pi, 120, endpoint=False)


def log_evidence(cells: Cells, prior: PositionPrior | None = None) -> float:
    """Per radian and metre. The wedges are not normalized, so the total is divided by its value with no data.

    The user's own `prior` counts only in that divisor.
    """
    problem = cells.problem
    extent = problem.area.high - problem.area.low
    points = problem.area.low + extent * (np.indices((_SIDE, _SIDE)).reshape(2, -1).T + 0.5) / _SIDE
    log_prior = _log_room(problem, points)
    if prior:
        log_prior += prior.log_prob(points + problem.origin)
    return cells.log_total - float(logsumexp(log_prior)) - math.log(extent.prod() / len(points))


def _log_room(problem: PaperProblem, points: Floats) -> Floats:
    """The position's prior once the angles are integrated out, up to a constant."""
    coarse = workspace(problem, 1.0)
    rooms = [
        np.interp(direction(points - place), _BEARINGS, _rooms(sensor, options, _BEARINGS), period=math.pi)
        for sensor, options, place in zip(coarse.sensors, coarse.options, problem.positions, strict=True)
    ]
    return np.asarray(np.log(rooms).sum(axis=0))


@compiled
def _rooms(sensor: Record, options: Records, bearings: Floats) -> Floats:
    rooms = np.empty(len(bearings))
    for k in range(len(bearings)):
        rooms[k] = room(sensor, options, bearings[k])
    return rooms


@dataclass(frozen=True, eq=False)
class PaperLikelihood(Likelihood):
    """Its columns are in the problem's order. Each is a ratio: the posterior's density over that without the sensor."""

    cells: Cells
    positions: Floats
    """(chains, draws, 2), in the problem's frame."""
    own_prior: OwnPrior | None = None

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

    def quantiles(self, rng: Generator) -> Floats:
        found, problem = np.full((3, len(self.rows)), np.nan), self.cells.problem
        for column, (row, sensor) in enumerate(zip(problem.rows, problem.sensors, strict=True)):
            if row.aoa is not None and (drawn := self._paths(_without_readings(problem, column, time=False), rng)):
                noise = row.aoa_sigma * rng.standard_normal(_REPLICATES) + row.aoa_bound * rng.uniform(
                    -1, 1, _REPLICATES
                )
                shifts = drawn[0]["aoa"][:, column] + noise - row.aoa
                found[ANGLES, column] = quantile_among(shifts, drawn[1], replace(row, array_axis=None))
            if sensor["precision"] and (drawn := self._paths(_without_readings(problem, column, angle=False), rng)):
                lengths, noise = drawn[0]["length"], rng.standard_normal(_REPLICATES) / math.sqrt(sensor["precision"])
                shifts = lengths[:, column] - lengths[:, 0] + noise - sensor["tdoa"]
                found[ARRIVALS, column] = quantile_among(shifts, drawn[1])
        return found

    def _paths(self, problem: PaperProblem, rng: Generator) -> tuple[Records, Floats] | None:
        """Of draws from this problem's posterior, and their weights."""
        if not (cells := integrate(problem, _ROUGHLY)) or cells.error > 5 * _ROUGHLY:
            return None
        points = cells.draw(_REPLICATES, rng)
        if (logs := self._log_own(points + problem.origin)).max() == -np.inf:
            return None
        return draw_paths(workspace(problem, cells.fineness), points, cells.fineness, rng), np.exp(logs - logs.max())

    def _log_own(self, emitters: Floats) -> Floats:
        return self.own_prior.log_factor(emitters) if self.own_prior else np.zeros(len(emitters))

    def log_prior(self, emitters: Floats) -> Floats:
        problem = self.cells.problem
        return _log_room(problem, emitters - problem.origin) + self._log_own(emitters)


def _without_readings(problem: PaperProblem, index: int, angle: bool = True, time: bool = True) -> PaperProblem:
    """The sensor's walls still bear on the position, as they do in the prior. The reference loses only its angle."""
    sensors = problem.sensors.copy()
    if angle:
        sensors["bound"][index] = math.pi
    if time:
        sensors["precision"][index] = 0.0
    return replace(problem, sensors=sensors)

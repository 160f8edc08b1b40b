"""The steps that EM took to its answer."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from nlosloc.em.likelihood import log_likelihood
from nlosloc.models.geometry import Floats
from nlosloc.models.paper.problem import Steps


@dataclass(frozen=True, eq=False)
class Trace:
    """The start that won, before its first iteration and after each. `em` has one node, the centre."""

    nodes: tuple[str, ...]
    log_likelihood: Floats
    """(nodes, iterations + 1): K at that node's position and θ₁, with each sensor's own angle."""
    positions_m: Floats
    """(nodes, iterations + 1, 2)."""
    responsibilities: dict[str, Floats]
    """For each sensor, (iterations + 1, its walls): ρ as its own node has it. The reference's wall is fixed."""
    walls_deg: dict[str, Floats]
    """For each sensor, those walls. NaN is the direct path."""

    @classmethod
    def of(cls, steps: Steps) -> Self:
        problem, option = steps.problem, steps.reference_option
        names, counts = [row.sensor for row in problem.rows], problem.sensors["options"]
        values, shares = np.empty(steps.estimates.shape[:2]), np.zeros(problem.options.shape)
        kept = np.zeros((len(steps.angles), *shares.shape))
        for node, iteration in itertools.product(*map(range, values.shape)):
            x, y, reference_angle = steps.estimates[node, iteration]
            angles = np.array([reference_angle, *steps.angles[iteration]])
            values[node, iteration] = log_likelihood(problem.sensors, problem.options, option, x, y, angles, shares)
            own = node if len(values) > 1 else slice(None)
            kept[iteration, own] = shares[own]
        kept[:, 0, option] = 1.0
        walls = np.where(problem.options["direct"], np.nan, np.degrees(problem.options["wall"]))
        return cls(
            tuple(names) if len(values) > 1 else ("centre",),
            values,
            steps.estimates[..., :2] + problem.origin,
            {name: kept[:, i, : counts[i]] for i, name in enumerate(names)},
            {name: walls[i, : counts[i]] for i, name in enumerate(names)},
        )

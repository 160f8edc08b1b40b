"""Leaving one measurement out: by importance sampling where that works, and by solving again where it does not."""

import math
from typing import Any

import numpy as np

from nlosloc.formats.writers.fixes import printable
from nlosloc.inference.arviz_bridge import leave_one_out, to_arviz
from nlosloc.models.errors import warn
from nlosloc.models.fix import Draws, Likelihood
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event


def log_likelihoods(event: Event, likelihood: Likelihood) -> Floats:
    """(chains, draws, measurements), per degree and metre. 0 for one that the method did not use."""
    used = likelihood.pointwise()
    values = np.zeros((*used.shape[:2], len(event.measurements)))
    values[..., likelihood.rows] = used + _in_degrees(event, likelihood)
    return values


def _in_degrees(event: Event, likelihood: Likelihood) -> Floats:
    rows = (event.measurements[index] for index in likelihood.rows)
    angles = [(row.aoa is not None) + (likelihood.has_elevations and row.elevation is not None) for row in rows]
    return np.multiply(math.log(math.radians(1)), angles, dtype=np.float64)


def loo(event: Event, draws: Draws, exact: bool) -> Any:
    """Over the measurements that the method used."""
    likelihood = draws.likelihood
    assert likelihood
    units, labels = _in_degrees(event, likelihood), [printable(event.labels[index]) for index in likelihood.rows]
    order = np.argsort(likelihood.rows)
    values = {"measurement": (likelihood.pointwise() + units)[..., order]}
    data = to_arviz({"posterior": draws.posterior, "log_likelihood": values}, [labels[k] for k in order])

    def solve_again(failed: list[int]) -> list[float | None]:
        columns = order[failed].tolist()
        found = dict(zip(columns, likelihood.held_out(columns), strict=True))
        if unsolved := [labels[column] for column, value in found.items() if value is None]:
            warn(f"The others give no posterior without {', '.join(unsolved)}, so that part of the sum is unreliable.")
        return [None if value is None else value + float(units[column]) for column, value in found.items()]

    return leave_one_out(data, solve_again, exact)

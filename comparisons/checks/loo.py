"""Leaving one measurement out: by importance sampling where that works, and by solving again where it does not."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from nlosloc.formats.writers.fixes import printable
from nlosloc.inference.arviz_bridge import leave_one_out, to_arviz
from nlosloc.inference.residuals import ARRIVALS
from nlosloc.models.errors import warn
from nlosloc.models.fix import Draws, Likelihood
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.readings import QUANTITIES
from nlosloc.models.readings.kind import AOA

if TYPE_CHECKING:
    import pandas


def log_likelihoods(event: Event, likelihood: Likelihood) -> Floats:
    """(chains, draws, measurements), per degree and metre. 0 for one that the method did not use."""
    used = likelihood.pointwise()
    values = np.zeros((*used.shape[:2], len(event.measurements)))
    values[..., likelihood.rows] = used + _in_degrees(event, likelihood)
    return values


def _in_degrees(event: Event, likelihood: Likelihood) -> Floats:
    used = QUANTITIES if likelihood.of_every_kind else (AOA,)
    rows = (event.measurements[index] for index in likelihood.rows)
    return np.array(
        [-sum(math.log(each.scale) for each in used if each.of(row) is not None) for row in rows], np.float64
    )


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

    return leave_one_out(data, solve_again, exact, "posterior" if likelihood.of_every_kind else "quadrature or nuts")


def loo_pit(event: Event, likelihood: Likelihood, seed: int) -> "pandas.DataFrame":
    import pandas

    values = np.full((3, len(event.measurements)), np.nan)
    values[:, likelihood.rows] = likelihood.quantiles(np.random.default_rng(seed))
    values[ARRIVALS, event.reference] = np.nan  # Arrivals are counted from its own.
    shown = QUANTITIES[: 2 + any(row.range is not None for row in event.measurements)]
    columns = {each.heading: own for each, own in zip(shown, values, strict=False)}
    return pandas.DataFrame(columns, index=pandas.Index(event.labels, name="sensor"))

"""Estimates with 95% intervals, and the count of the runs behind each."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from nlosloc.comparisons.studies.design import Row

_RESAMPLES = 2000


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def share(outcomes: Sequence[bool]) -> Interval:
    """With Wilson's interval."""
    hits = int(sum(outcomes))
    low, high = stats.binomtest(hits, len(outcomes)).proportion_ci(method="wilson")
    return Interval(hits / len(outcomes), float(low), float(high))


def root_mean_square(values: ArrayLike) -> Interval:
    return _bootstrap(values, lambda rows: np.sqrt(np.mean(rows**2, axis=-1)))


def quantile(values: ArrayLike, level: float = 0.5) -> Interval:
    """It is one of the values, never a blend of two, so a failed run may be given an infinite one."""
    return _bootstrap(values, lambda rows: np.quantile(rows, level, axis=-1, method="inverted_cdf"))


def _bootstrap(values: ArrayLike, statistic: Callable[[Any], Any]) -> Interval:
    sample = np.asarray(values, dtype=np.float64)
    again = statistic(np.random.default_rng(0).choice(sample, (_RESAMPLES, len(sample))))
    return Interval(float(statistic(sample)), *np.quantile(again, [0.025, 0.975], method="inverted_cdf").tolist())


def tally(runs: Sequence[Row]) -> dict[str, int]:
    return {
        "runs": len(runs),
        "failed": sum(run["failed"] for run in runs),
        "unconverged": sum(run["status"] == "not-converged" for run in runs),
        "not_ok": sum(run["status"] != "ok" for run in runs),
    }


def estimate_row(labels: Row, quantity: str, interval: Interval, runs: Sequence[Row]) -> Row:
    return labels | {"quantity": quantity} | interval._asdict() | tally(runs)

"""Estimates with 95% intervals."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

Record = dict[str, Any]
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


def rms_difference(values: ArrayLike, others: ArrayLike) -> tuple[float, float]:
    """The first's root mean square less the second's, and its standard error. They are paired, event by event."""
    squares = np.array([values, others]) ** 2
    if not np.isfinite(squares).all():
        return math.nan, math.nan
    resamples = np.random.default_rng(0).integers(len(squares.T), size=(_RESAMPLES, len(squares.T)))
    again = np.sqrt(squares[:, resamples].mean(-1))
    return float(np.subtract(*np.sqrt(squares.mean(axis=1)))), float(np.subtract(*again).std())


def quantile(values: ArrayLike, level: float = 0.5) -> Interval:
    """It is one of the values, never a blend of two, so a failed run may be given an infinite one."""
    return _bootstrap(values, lambda rows: np.quantile(rows, level, axis=-1, method="inverted_cdf"))


def _bootstrap(values: ArrayLike, statistic: Callable[[Any], Any]) -> Interval:
    sample = np.asarray(values, dtype=np.float64)
    again = statistic(np.random.default_rng(0).choice(sample, (_RESAMPLES, len(sample))))
    return Interval(float(statistic(sample)), *np.quantile(again, [0.025, 0.975], method="inverted_cdf").tolist())

"""A fix against the truth, and many such runs as figures with their intervals."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from nlosloc.comparisons.evaluation.intervals import Interval, Record, quantile, rms_difference, root_mean_square, share
from nlosloc.inference.region import holds
from nlosloc.models.fix import Estimate

RANKS = ("rank_x", "rank_y", "credible_level")
"""Each is uniform over the events if the posterior is honest."""


def scored(fix: Estimate, truth: ArrayLike, level: float) -> Record:
    """A fix with no position is infinitely far off, and its region holds nothing. What a method lacks is NaN."""
    place = np.asarray(truth, dtype=np.float64)
    run: Record = {"status": fix.status, "failed": fix.x_m is None, "x_m": fix.x_m, "y_m": fix.y_m, "error_m": math.inf}
    run |= {"held": False, "area_m2": math.nan} | dict.fromkeys(RANKS, math.nan)
    if fix.x_m is None or fix.y_m is None:
        return run
    run["error_m"] = math.dist((fix.x_m, fix.y_m), place)
    if fix.density:
        run["credible_level"] = float(fix.density.level(place[None])[0])
        run["held"] = run["credible_level"] <= level
    if fix.region and fix.region.level == level:
        run |= {"held": holds(fix, place), "area_m2": fix.region.area_m2}
    if fix.draws:
        ranks = [np.mean(fix.draws.posterior[f"{axis}_m"] < value) for axis, value in zip("xy", place, strict=True)]
    elif fix.cov_m2 is not None:
        ranks = list(stats.norm.cdf((place - (fix.x_m, fix.y_m)) / np.sqrt(np.diag(fix.cov_m2))))
    else:
        return run
    return run | dict(zip(RANKS, map(float, ranks), strict=False))


def states_uncertainty(runs: Sequence[Record]) -> bool:
    return any(run["credible_level"] >= 0 for run in runs)


def coverage(runs: Sequence[Record], level: float) -> Interval:
    return share([run["credible_level"] <= level for run in runs])


def figures(runs: Sequence[Record], first: Sequence[Record]) -> Record:
    """Of one method. `first` are the runs of the one that it is set against, on the same events."""
    errors, areas = [run["error_m"] for run in runs], [run["area_m2"] for run in runs if run["area_m2"] >= 0]
    held = share([run["held"] for run in runs]) if states_uncertainty(runs) else Interval(*[math.nan] * 3)
    found = {"median_m": quantile(errors), "p90_m": quantile(errors, 0.9), "rmse_m": root_mean_square(errors)}
    found["coverage"] = held
    row: Record = {name: each.value for name, each in found.items()}
    row["area_m2"] = float(np.median(areas)) if areas else math.nan
    row |= {"ok": sum(run["status"] == "ok" for run in runs) / len(runs), "failed": sum(run["failed"] for run in runs)}
    row["rmse_diff_m"], row["rmse_diff_se_m"] = rms_difference(errors, [run["error_m"] for run in first])
    return row | {f"{name}_{end}": getattr(each, end) for name, each in found.items() for end in ("low", "high")}


def flatness(runs: Sequence[Record]) -> dict[str, float]:
    """For each of `RANKS`, the Kolmogorov-Smirnov p that it is uniform."""
    known = {name: [run[name] for run in runs if run[name] >= 0] for name in RANKS}
    return {name: float(stats.kstest(own, "uniform").pvalue) if own else math.nan for name, own in known.items()}

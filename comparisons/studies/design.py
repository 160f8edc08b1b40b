"""What a study is made of."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from nlosloc.comparisons.evaluation import scores
from nlosloc.comparisons.evaluation.intervals import Interval, Record
from nlosloc.inference.methods import estimate
from nlosloc.inference.settings import Sampling, Settings
from nlosloc.models.area import Area
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event
from nlosloc.models.reasons import reason, with_reasons
from nlosloc.models.simulation.scenes import Simulated

COMPARED = ("em", "distributed-em", "tdoa-only", "posterior", "line-of-sight")
PAPER_AREA = Area(-150, -150, 150, 150)


@dataclass(frozen=True)
class Job:
    """One event under one condition. A worker simulates it from these alone."""

    condition: Any
    trial: int
    seed: int
    sampling: Sampling = field(default_factory=Sampling)


@dataclass(frozen=True)
class Study:
    trials: int
    """The default number of events for each condition."""
    jobs: Callable[[int, int], list[Job]]
    """From the trials and the seed."""
    run: Callable[[Job], list[Record]]
    estimate: Callable[[Sequence[Record]], list[Record]]
    draw: Callable[[Sequence[Record], Sequence[Record]], Figure]
    """From the runs and the estimates."""


def every_trial(conditions: Iterable[Any], trials: int, seed: int) -> list[Job]:
    return [Job(condition, trial, seed) for condition, trial in itertools.product(conditions, range(trials))]


def attempt(event: Event, method: str, settings: Settings) -> Estimate:
    """A method that breaks on one event has failed that run, and the study goes on."""
    try:
        return estimate(event, method, settings)
    except (ArithmeticError, IndexError, RuntimeError, ValueError) as error:
        return with_reasons(Estimate(method=method), reason("method-failed", error=f"{type(error).__name__}: {error}"))


def scored(scene: Simulated, fix: Estimate) -> Record:
    """A run with no position is scored at the sensors' centroid, the answer that uses no measurement."""
    run, blind = (
        scores.scored(fix, scene.emitter, Settings.level),
        math.dist(scene.event.positions.mean(axis=0), scene.emitter),
    )
    return outcome(fix) | {"error_m": blind if run["failed"] else run["error_m"]}


def outcome(fix: Estimate) -> Record:
    return {"method": fix.method, "status": fix.status, "failed": fix.x_m is None}


def where(rows: Iterable[Record], **wanted: Any) -> list[Record]:
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def column(rows: Iterable[Record], key: str) -> list[Any]:
    return [row[key] for row in rows]


def grouped(rows: Iterable[Record], *keys: str) -> list[tuple[Record, list[Record]]]:
    """The rows that share their values of these keys, in the order first met."""
    groups: dict[tuple[Any, ...], list[Record]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return [(dict(zip(keys, values, strict=True)), members) for values, members in groups.items()]


def tally(runs: Sequence[Record]) -> dict[str, int]:
    return {
        "runs": len(runs),
        "failed": sum(run["failed"] for run in runs),
        "unconverged": sum(run["status"] == "not-converged" for run in runs),
        "not_ok": sum(run["status"] != "ok" for run in runs),
    }


def estimate_row(labels: Record, quantity: str, interval: Interval, runs: Sequence[Record]) -> Record:
    return labels | {"quantity": quantity} | interval._asdict() | tally(runs)

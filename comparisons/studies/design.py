"""What a study is made of."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nlosloc.inference.methods import estimate
from nlosloc.inference.settings import Sampling, Settings
from nlosloc.models.area import Area
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event
from nlosloc.models.simulation.scenes import Simulated

Row = dict[str, Any]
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
    run: Callable[[Job], list[Row]]
    estimate: Callable[[Sequence[Row]], list[Row]]
    draw: Callable[[Sequence[Row], Sequence[Row]], Figure]
    """From the runs and the estimates."""


def every_trial(conditions: Iterable[Any], trials: int, seed: int) -> list[Job]:
    return [Job(condition, trial, seed) for condition, trial in itertools.product(conditions, range(trials))]


def attempt(event: Event, method: str, settings: Settings) -> Estimate:
    """A method that breaks on one event has failed that run, and the study goes on."""
    try:
        return estimate(event, method, settings)
    except (ArithmeticError, IndexError, RuntimeError, ValueError) as error:
        return Estimate("invalid", f"{type(error).__name__}: {error}", method=method)


def scored(scene: Simulated, fix: Estimate) -> Row:
    """A run with no position is scored at the sensors' centroid, the answer that uses no measurement."""
    answer = scene.event.positions.mean(axis=0) if fix.x_m is None else np.array([fix.x_m, fix.y_m])
    return outcome(fix) | {"error_m": math.dist(answer, scene.emitter)}


def outcome(fix: Estimate) -> Row:
    return {"method": fix.method, "status": fix.status, "failed": fix.x_m is None}


def where(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def column(rows: Iterable[Row], key: str) -> list[Any]:
    return [row[key] for row in rows]


def grouped(rows: Iterable[Row], *keys: str) -> list[tuple[Row, list[Row]]]:
    """The rows that share their values of these keys, in the order first met."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return [(dict(zip(keys, values, strict=True)), members) for values, members in groups.items()]

"""What a study is made of."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nlosloc.comparisons.evaluation.intervals import Interval, Record
from nlosloc.inference.methods import estimate
from nlosloc.inference.settings import Sampling, Settings
from nlosloc.models.area import Area
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event
from nlosloc.models.reasons import reason, with_reasons
from nlosloc.models.simulation.scenes import Simulated
from nlosloc.models.site import Site

COMPARED = ("em", "distributed-em", "tdoa-only", "posterior", "line-of-sight")
PAPER_AREA = Area(-150, -150, 150, 150)


@dataclass(frozen=True)
class Job:
    """One event under one condition. A worker simulates it from these alone."""

    condition: Any
    trial: int
    seed: int
    sampling: Sampling = field(default_factory=Sampling)

    def generator(self) -> np.random.Generator:
        """The same under every condition, so that they are compared on the same events."""
        return np.random.default_rng([self.seed, self.trial])

    def locate(self, event: Event, method: str, area: Area | None = PAPER_AREA) -> Estimate:
        """A method that breaks on one event has failed that run, and the study goes on."""
        try:
            return estimate(event, method, Settings(Site(area), seed=self.seed, sampling=self.sampling))
        except (ArithmeticError, IndexError, RuntimeError, ValueError) as error:
            why = reason("method-failed", error=f"{type(error).__name__}: {error}")
            return with_reasons(Estimate(method=method), why)


class Table(list[Record]):
    """Of runs or of estimates. Unlike a DataFrame, it keeps whole numbers and gaps as they are to be written."""

    def where(self, **wanted: Any) -> "Table":
        return Table(row for row in self if all(row.get(key) == value for key, value in wanted.items()))

    def column(self, key: str) -> list[Any]:
        return [row[key] for row in self]

    def grouped(self, *keys: str) -> list[tuple[Record, "Table"]]:
        """The rows that share their values of these keys, in the order first met."""
        groups: dict[tuple[Any, ...], Table] = {}
        for row in self:
            groups.setdefault(tuple(row[key] for key in keys), Table()).append(row)
        return [(dict(zip(keys, values, strict=True)), members) for values, members in groups.items()]

    def tally(self) -> dict[str, int]:
        return {
            "runs": len(self),
            "failed": sum(self.column("failed")),
            "unconverged": len(self.where(status="not-converged")),
            "not_ok": len(self) - len(self.where(status="ok")),
        }

    def estimates(self, labels: Record, found: Mapping[str, Interval]) -> list[Record]:
        """A row for each quantity that was found from these runs."""
        return [labels | {"quantity": name} | interval._asdict() | self.tally() for name, interval in found.items()]


@dataclass(frozen=True)
class Study:
    trials: int
    """The default number of events for each condition."""
    conditions: Sequence[Any]
    run: Callable[[Job], list[Record]]
    estimate: Callable[[Table], Iterable[Record]]
    draw: Callable[[Table, Table], Figure]
    """From the runs and the estimates."""


def scored(scene: Simulated, fix: Estimate) -> Record:
    """A run with no position is scored at the sensors' centroid, the answer that uses no measurement."""
    place = scene.event.positions.mean(axis=0) if fix.x_m is None else np.array([fix.x_m, fix.y_m])
    return outcome(fix) | {"error_m": math.dist(place, scene.emitter)}


def outcome(fix: Estimate) -> Record:
    return {"method": fix.method, "status": fix.status, "failed": fix.x_m is None}

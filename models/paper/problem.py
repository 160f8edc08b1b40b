"""The paper's model as arrays. EM and Pyro both start from these, so their objectives are equal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.geometry import Floats, Records, floats, ints, record
from nlosloc.models.observations import BOUND_EDGE, Event, Observation
from nlosloc.models.walls import WallSet

DIRECT_SHARE = 0.25
"""Prior probability of a direct path, where the file does not say."""
WEDGE_EDGE = 0.5
"""Width of the wedge's soft edge, in standard deviations of the sensor's angle."""
WEDGE_EDGE_WITHOUT_ANGLE = math.radians(1.5)
FINEST_STEP, COARSEST_STEP = math.radians(0.1), math.radians(1.0)
MOST_CELLS = 360

# A missing angle is noise with a bound of π. A missing time, and the reference's, has precision 0.
SENSOR = record(floats("x", "y", "aoa", "bound", "sigma", "edge", "tdoa", "precision") + ints("options"))
# One way for the signal to come: off a wall along `wall`, or directly. The reference's wall is a parameter, so K has
# no prior for it but `log_weight`: the log of what the user's weights multiply that prior by.
OPTION = record([*floats("wall", "cos", "sin", "log_prior", "log_weight"), ("direct", "?")], align=True)


@dataclass(frozen=True, eq=False)
class PaperProblem:
    """An event in the form that the paper's methods take: the reference first, and metres from `origin`."""

    rows: tuple[Observation, ...]
    sensors: Records
    """(sensors,) of SENSOR."""
    options: Records
    """(sensors, most options) of OPTION. Padding has a log prior of −∞."""
    area: Area
    origin: Floats

    @classmethod
    def from_event(cls, event: Event, area: Area | None = None) -> "PaperProblem":
        if event.problem:
            raise UnusableEvent(event.problem)
        rows = list(event.measurements)
        rows.insert(0, rows.pop(event.reference))
        _require_enough(rows)
        return cls.from_rows(rows, area or Area.around(event.positions))

    @classmethod
    def from_rows(cls, rows: Sequence[Observation], area: Area) -> "PaperProblem":
        """The reference's position is the origin, since every node of a network knows it."""
        reference = rows[0]
        options, counts = _padded([_options(row, _wall_step(row, reference, area)) for row in rows])
        sensors = np.array([_sensor(*pair, reference) for pair in zip(rows, counts, strict=True)], SENSOR)
        sensors["precision"][0] = 0.0
        origin = np.array([reference.x, reference.y], dtype=np.float64)
        return cls(tuple(rows), sensors, options, area.relative_to(origin), origin)

    def with_wall_steps(self, steps: Floats) -> "PaperProblem":
        """With each sensor's ranges of walls summed in these steps, where they are coarser than its own."""
        own = [_wall_step(row, self.rows[0], self.area) for row in self.rows]
        sensors = self.sensors.copy()
        options, sensors["options"] = _padded(list(map(_options, self.rows, np.maximum(own, steps))))
        return replace(self, sensors=sensors, options=options)

    @property
    def positions(self) -> Floats:
        return np.column_stack([self.sensors["x"], self.sensors["y"]])


def _require_enough(rows: Sequence[Observation]) -> None:
    """An angle off a wall only pays for its own unknown, and the times share one unknown between them."""
    angles = sum(row.aoa is not None and row.path != "bounce" for row in rows)
    times = sum(row.arrival is not None and (row.aoa is not None or row.path != "bounce") for row in rows)
    if len(rows) < 2 or angles + max(times - 1, 0) < 2 or (len(rows) == 2 and any(row.path != "los" for row in rows)):
        raise UnusableEvent(
            f"Too few sensors for this method: {len(rows)} heard the event, {times} with a usable time. "
            "It needs three with an angle and a time, or two with a direct path (path = los)."
        )


def _sensor(row: Observation, options: int, reference: Observation) -> tuple[float, ...]:
    if row.aoa is None:
        angle = (0.0, math.pi, BOUND_EDGE, WEDGE_EDGE_WITHOUT_ANGLE)
    else:
        angle = (row.aoa, row.aoa_bound, row.aoa_shoulder, WEDGE_EDGE * row.aoa_deviation)
    variance = row.arrival_sigma**2 + reference.arrival_sigma**2
    time = (row.arrival, 1 / variance) if row.arrival is not None and variance else (0.0, 0.0)
    return (row.x - reference.x, row.y - reference.y, *angle, *time, options)


def _wall_step(row: Observation, reference: Observation, area: Area) -> float:
    """A step that moves an image across the area by half the timing noise, within limits that bound the work."""
    step = 0.5 * math.hypot(row.arrival_sigma, reference.arrival_sigma) / area.diagonal or COARSEST_STEP
    total_width = sum(end - start for start, end in row.walls.spans)
    return min(max(step, FINEST_STEP, total_width / MOST_CELLS), COARSEST_STEP)


def _options(row: Observation, step: float) -> Records:
    direct_share = {"los": 1.0, "bounce": 0.0, None: DIRECT_SHARE}[row.path]
    options = [(0.0, 1.0, 0.0, math.log(direct_share), 0.0, True)] if direct_share else []
    if direct_share < 1:
        (walls, _, shares), plain = row.walls.cells(step), WallSet(row.walls.spans).cells(step)[2]
        options += [
            (wall, math.cos(wall), math.sin(wall), math.log((1 - direct_share) * share), math.log(share / even), False)
            for wall, share, even in zip(walls, shares, plain, strict=True)
        ]
    return np.array(options, OPTION)


def _padded(tables: Sequence[Records]) -> tuple[Records, list[int]]:
    options = np.zeros((len(tables), max(map(len, tables))), OPTION)
    options["log_prior"], options["cos"] = -np.inf, 1.0
    for padded, table in zip(options, tables, strict=True):
        padded[: len(table)] = table
    return options, list(map(len, tables))


@dataclass(frozen=True, eq=False)
class PaperFit:
    """A point of the paper's parameter space, in a problem's order and frame."""

    position: Floats
    angles: Floats
    reference_option: int
    log_likelihood: float
    iterations: int = 0
    converged: bool = True
    history: Floats | None = None
    """(iterations + 1, 2 + sensors): the position and the angles at the start and after each iteration."""


@dataclass(frozen=True, eq=False)
class Steps:
    """Where EM was at the start and after each iteration, in a problem's order and frame."""

    problem: PaperProblem
    reference_option: int
    estimates: Floats
    """(nodes, iterations + 1, 3): x, y and θ₁. A centre is one node."""
    angles: Floats
    """(iterations + 1, sensors − 1): each other sensor's θ."""

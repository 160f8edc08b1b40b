"""The paper's measurement model in Pyro. Its log density, with the walls summed out, is K plus a constant."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import pyro
import torch
from pyro.ops.indexing import Vindex
from torch import Tensor

from nlosloc.models.distributions import AngleNoise
from nlosloc.models.geometry import wrap
from nlosloc.models.paper.distributions import PossibleAngle, PossiblePosition, PossibleWall, TimeNoise
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.starting import Started, Starts

ENUMERATE: Any = {"enumerate": "parallel"}
HEAD_ON = 1e-9
IMPOSSIBLE = -1e30
"""In place of log 0, whose gradients are NaN."""


@dataclass(frozen=True, eq=False)
class Sensors:
    """Tensors with the sensors on the first axis, and for the last three their options on the second."""

    position: Tensor
    aoa: Tensor
    bound: Tensor
    sigma: Tensor
    edge: Tensor
    tdoa: Tensor
    tdoa_sigma: Tensor
    has_time: Tensor
    walls: Tensor
    direct: Tensor
    log_prior: Tensor

    @classmethod
    def of(cls, problem: PaperProblem) -> "Sensors":
        sensors, options = problem.sensors, problem.options
        has_time = sensors["precision"] > 0
        arrays = {name: sensors[name] for name in ("aoa", "bound", "sigma", "edge", "tdoa")} | {
            "position": problem.positions + problem.origin,
            "tdoa_sigma": (sensors["precision"] + ~has_time) ** -0.5,
            "has_time": has_time,
            "walls": options["wall"],
            "direct": options["direct"],
            "log_prior": options["log_prior"].clip(min=IMPOSSIBLE),
        }
        return cls(**{name: torch.tensor(array.copy()) for name, array in arrays.items()})

    def take(self, rows: int | slice, options: int) -> "Sensors":
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in ("walls", "direct", "log_prior"):
            columns[name] = columns[name][:, :options]
        return Sensors(**{name: column[rows] for name, column in columns.items()})

    def under(self, angle_noise: Tensor | float, time_noise: Tensor | float) -> "Sensors":
        """With this many times the stated noise. A missing angle stays missing, and the wedge keeps its edge."""
        scale = torch.where(self.bound < math.pi, angle_noise * torch.ones_like(self.bound), 1.0)
        return replace(
            self, bound=self.bound * scale, sigma=self.sigma * scale, tdoa_sigma=self.tdoa_sigma * time_noise
        )

    def possible_angle(self, position: Tensor) -> PossibleAngle:
        dx, dy = (position - self.position).unbind(-1)
        return PossibleAngle(torch.atan2(dy, dx), self.walls, self.direct, self.log_prior, self.edge)

    def chosen(self, option: Tensor) -> tuple[Tensor, Tensor]:
        """Each sensor's wall under this option, and whether the option is the direct path."""
        return Vindex(self.walls)[..., option], Vindex(self.direct)[..., option]


class PaperModel(Started):
    """The generative model of one event. Call it as any Pyro model; it has one plate, `sensors`.

    Latent: `position` (metres, in the file's coordinates), `angle` and `wall` of each other sensor, and
    `reference_angle` and `reference_wall`. A wall is an index into `walls_deg`, and is enumerated in parallel.
    Observed: `aoa` and `reference_aoa` (radians) and `tdoa` (metres). With `observed=False` they are drawn.

    To extend it, sample your own unknowns and pass them in: `compass` is what every angle reads too far
    anticlockwise, in radians, and `angle_noise` and `time_noise` multiply the stated noise.
    """

    def __init__(self, problem: PaperProblem, starts: Starts | None = None) -> None:
        super().__init__(starts)
        everyone, counts = Sensors.of(problem), problem.sensors["options"]
        self.problem = problem
        self.reference = everyone.take(0, int(counts[0]))
        self.others = everyone.take(slice(1, None), int(counts[1:].max()))
        self.area = [torch.tensor(corner + problem.origin) for corner in (problem.area.low, problem.area.high)]
        self.position_prior = PossiblePosition(self.area[0], self.area[1], self.log_room)

    def __call__(
        self,
        observed: bool = True,
        *,
        compass: Tensor | float = 0.0,
        angle_noise: Tensor | float = 1.0,
        time_noise: Tensor | float = 1.0,
    ) -> None:
        reference, others = (each.under(angle_noise, time_noise) for each in (self.reference, self.others))
        position = pyro.sample("position", self.position_prior)
        reference_length, reference_wedge = self.path("reference_", reference, position, compass, observed)
        with pyro.plate("sensors", count := len(others.aoa), dim=-1):
            length, wedge = self.path("", others, position, compass, observed)
            wedges = wedge + reference_wedge / count
            noise = TimeNoise(length - reference_length, others.tdoa_sigma, others.has_time, wedges)
            pyro.sample("tdoa", noise, obs=others.tdoa if observed else None)

    def log_room(self, positions: Tensor) -> Tensor:
        """For (points, 2): the log of the prior's weight there, which is the room that the wedges leave the angles."""
        counts = self.problem.sensors["options"][1:].tolist()
        each = [self.reference, *(self.others.take(i, count) for i, count in enumerate(counts))]
        return torch.stack([sensor.possible_angle(positions).log_room() for sensor in each]).sum(0)

    def path(
        self, prefix: str, sensors: Sensors, position: Tensor, compass: Tensor | float, observed: bool
    ) -> tuple[Tensor, Tensor]:
        """How the signal reaches these sensors, and the angles they measure. Returns the lengths and log wedges."""
        dx, dy = (position - sensors.position).unbind(-1)
        angle = pyro.sample(prefix + "angle", prior := sensors.possible_angle(position))

        wedges = log_wedge(sensors, prior.bearing, angle)
        option = pyro.sample(prefix + "wall", PossibleWall(sensors.log_prior, wedges), infer=ENUMERATE)

        noise = AngleNoise(angle + compass, sensors.bound, sensors.sigma)
        pyro.sample(prefix + "aoa", noise, obs=sensors.aoa if observed else None)

        wall, direct = sensors.chosen(option)
        wall = torch.where(direct, angle, wall)
        cosine = torch.cos(angle - wall)
        length = (wall.cos() * dx + wall.sin() * dy) / torch.copysign(cosine.abs().clamp(min=HEAD_ON), cosine)
        return length, Vindex(wedges)[..., option]

    @property
    def walls_deg(self) -> dict[str, Tensor]:
        """For each sensor by name, the direction that each value of its `wall` stands for. NaN is the direct path."""
        options = self.problem.options
        degrees = torch.tensor(options["wall"].copy()).rad2deg().where(torch.tensor(~options["direct"]), math.nan)
        counts = self.problem.sensors["options"]
        return {row.sensor: degrees[i, : counts[i]] for i, row in enumerate(self.problem.rows)}


def log_wedge(sensors: Sensors, bearing: Tensor, angle: Tensor) -> Tensor:
    """For each option, 0 where the emitter's bearing is within [θ, 2γ − θ], and a Gaussian edge outside."""
    slant = torch.where(sensors.direct, 0.0, wrap(2 * (angle[..., None] - sensors.walls)) / 2)
    miss = (wrap((bearing - angle)[..., None] + slant).abs() - slant.abs()).clamp(min=0)
    return torch.where(sensors.log_prior > IMPOSSIBLE, -0.5 * (miss / sensors.edge[..., None]) ** 2, IMPOSSIBLE)

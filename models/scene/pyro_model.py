"""The scene model in Pyro: direct paths, shared walls and strays. It defines what the method `posterior` computes."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from nlosloc.models.area import Area
from nlosloc.models.distributions import AngleNoise
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.scene.position import NearSensors
from nlosloc.models.scene.priors import Priors, time_sigmas
from nlosloc.models.walls import ANY_WALL, WallSet

ENUMERATE: Any = {"enumerate": "parallel"}
DIRECT, FAULTY, FIRST_IMAGE = range(3)
CLOCK_RANGE = 100.0
"""In scene sizes: as good as flat."""
_NEVER = 1e-100


class SceneModel:
    """The generative model of one event. Call it as any Pyro model, with `max_plate_nesting=2`.

    Continuous: `position`, `clock` (a path's length minus its arrival), and each image's `turn` and `gap`.
    Enumerated in parallel: `open_scene`; each sensor's `path_i` (0 direct, 1 faulty, 2 + k for image k); each
    image's `close` and `wall` (an index into `normals`, whose last is a stray); and `rough` and `mirrored` for each
    sensor at each source.
    Enumeration grows as the factorial of the sensors, so it suits up to five. Drawing from the model has no limit.
    """

    def __init__(self, event: Event, area: Area | None = None, priors: Priors | None = None) -> None:
        self.rows, self.priors = event.measurements, priors or Priors()
        area = area or Area.around(event.positions)
        self.scale = self.priors.scale(event.positions, area)
        self.position_prior = NearSensors(event.positions.mean(axis=0), self.priors.reach * self.scale, area)
        self.sensors = torch.tensor(event.positions)
        self.aoa, self.arrival, self.axis, self.bound, self.shoulder, self.deviation = (
            _float64([getattr(row, name) or 0.0 for row in self.rows])
            for name in ("aoa", "arrival", "array_axis", "aoa_bound", "aoa_shoulder", "aoa_deviation")
        )
        self.has_aoa, self.has_time, self.has_axis = (
            torch.tensor([getattr(row, name) is not None for row in self.rows])
            for name in ("aoa", "arrival", "array_axis")
        )
        self.one_bounce = torch.tensor([row.path == "bounce" for row in self.rows])
        self.time_sigma = _float64(time_sigmas(self.rows, area))
        self.normals, self.widths, self.wall_shares = map(torch.tensor, _wall_options([r.walls for r in self.rows]))

    def __call__(self, observed: bool = True) -> None:
        """With `observed=False`, `aoa` and `arrival` are drawn, and count only if every `unblocked` is 1."""
        count = len(self.rows)
        sensors = pyro.plate("sensors", count, dim=-1)
        position = pyro.sample("position", self.position_prior)
        clock = pyro.sample("clock", dist.Normal(_float64(0), CLOCK_RANGE * self.scale))
        paths = self.choose_paths()

        with sensors:
            self.measure("direct_", position, clock, paths == DIRECT, observed)
            self.babble(clock, paths == FAULTY, observed)
        with pyro.plate("images", count, dim=-2):
            hears = paths == FIRST_IMAGE + torch.arange(count)[:, None]
            image = self.place_image(position, hears, observed)
            with sensors:
                self.measure("image_", image, clock, hears, observed)

    def choose_paths(self) -> Tensor:
        """One by one, sensors are faulty, see the emitter, join an earlier sensor's image, or open their own."""
        priors = self.priors
        in_open = pyro.sample("open_scene", dist.Bernoulli(_float64(priors.open_scene)), infer=ENUMERATE)
        paths: list[Tensor] = []
        for i, row in enumerate(self.rows):
            direct = _float64(row.path == "los") if row.path else in_open.clamp(min=priors.direct)
            crowds = [sum((path == FIRST_IMAGE + k).double() for path in paths) for k in range(i)]
            reflected = (1 - priors.fault) * (1 - direct) / (priors.new_wall + sum(crowds))
            images = [reflected * crowd for crowd in (*crowds, priors.new_wall)]
            weights = torch.broadcast_tensors((1 - priors.fault) * direct, _float64(priors.fault), *images)
            paths.append(pyro.sample(f"path_{i}", _categorical(torch.stack(weights, -1)), infer=ENUMERATE))
        return torch.cat([torch.atleast_2d(path) for path in torch.broadcast_tensors(*paths)], dim=-1)

    def place_image(self, position: Tensor, hears: Tensor, observed: bool) -> Tensor:
        """A wall that all its sensors allow lies a gap past the last of them and the emitter, and mirrors that."""
        priors, heard = self.priors, hears.any(-1, keepdim=True)
        shares = torch.where(hears[..., None], self.wall_shares, self.wall_shares.max()).amin(-2, keepdim=True)
        stray = priors.stray * (~(hears & self.one_bounce).any(-1, keepdim=True)).double()[..., None]
        weights = torch.cat([(1 - stray) * shares / (shares.sum(-1, keepdim=True) + _NEVER), stray], -1)
        wall = pyro.sample("wall", _categorical(weights), infer=ENUMERATE)
        turn = pyro.sample("turn", dist.Uniform(_float64(-0.5), 0.5))

        angle = self.normals[wall] + self.widths[wall] * turn
        normal = torch.stack([angle.cos(), angle.sin()], -1)
        past_sensors = (((self.sensors - position) * normal).sum(-1) * hears).amax(-1, keepdim=True).clamp(min=0)

        by_emitter = 1 - (1 - priors.close) ** hears.double().sum(-1, keepdim=True)
        closeness = dist.Bernoulli(torch.where(past_sensors > 0, priors.mounted, by_emitter))
        close = pyro.sample("close", closeness, infer=ENUMERATE)
        gap = pyro.sample("gap", dist.Exponential(_float64(1)))
        mean_gap = close * priors.close_gap + (1 - close) * priors.gap
        mean_gap = torch.where(wall == len(self.normals) - 1, priors.stray_gap, mean_gap)

        # Sensors whose sets of walls have nothing in common cannot share a wall either.
        chance = weights.sum(-1) / (1 + 2 * past_sensors / (priors.clear * self.scale)) ** 2
        blocking = dist.Bernoulli(torch.where(heard, chance, 1.0).clamp(max=1))
        pyro.sample("unblocked", blocking, obs=_float64(1) if observed else None)
        return position + 2 * (past_sensors + gap * mean_gap * self.scale)[..., None] * normal

    def measure(self, prefix: str, source: Tensor, clock: Tensor, hears: Tensor, observed: bool) -> None:
        """What each sensor would measure of this source. Only those that hear it count."""
        dx, dy = (source - self.sensors).unbind(-1)
        angle, length = torch.atan2(dy, dx), torch.hypot(dx, dy)
        rough = pyro.sample(prefix + "rough", dist.Bernoulli(_float64(self.priors.rough)), infer=ENUMERATE)
        mirrored = pyro.sample(prefix + "mirrored", dist.Bernoulli(0.5 * self.has_axis.double()), infer=ENUMERATE)
        angle = torch.where(mirrored > 0, 2 * self.axis - angle, angle)
        slack = rough * self.priors.roughness
        shoulder = torch.where(rough > 0, torch.hypot(self.deviation, slack), self.shoulder + ~self.has_aoa)
        angle_noise: Any = AngleNoise(angle, (1 - rough) * self.bound, shoulder)
        time_noise = dist.Normal(length - clock, torch.hypot(self.time_sigma, slack * length))
        pyro.sample(prefix + "aoa", angle_noise.mask(hears & self.has_aoa), obs=self.aoa if observed else None)
        pyro.sample(prefix + "arrival", time_noise.mask(hears & self.has_time), obs=self.arrival if observed else None)

    def babble(self, clock: Tensor, faulty: Tensor, observed: bool) -> None:
        """A faulty row has any angle, and a length that is Cauchy on the scale of the scene."""
        angle: Any = AngleNoise(_float64(0), _float64(math.pi), _float64(1e-12))
        arrival = dist.Cauchy(self.scale - clock, self.scale).mask(faulty & self.has_time)
        pyro.sample("faulty_aoa", angle.mask(faulty & self.has_aoa), obs=self.aoa if observed else None)
        pyro.sample("faulty_arrival", arrival, obs=self.arrival if observed else None)


def _float64(values: Any) -> Tensor:
    return torch.tensor(values, dtype=torch.float64)


def _categorical(weights: Tensor) -> Any:
    return dist.Categorical(logits=(weights + _NEVER).log())


def _wall_options(sets: Sequence[WallSet]) -> tuple[Floats, Floats, Floats]:
    """Cut the directions at every set's ends. Returns each cell's normal (on both sides, and then a stray's) and width,
    and each sensor's share for it, such that the least share among an image's sensors is in proportion to its prior.
    """
    spans = [span for walls in sets for span in walls.spans]
    ends = sorted({round(end % math.pi, 10) for span in spans for end in span})
    ranges = [((a + b) / 2, b - a) for a, b in itertools.pairwise([*ends, ends[0] + math.pi]) if b - a > 1e-8]
    centres, widths = np.array(ranges + [(a, 0.0) for a in {round(a % math.pi, 10) for a, b in spans if a == b}]).T
    shares = np.zeros((len(sets), len(centres)))
    for i, walls in enumerate(sets):
        for (start, end), share in zip(walls.spans, walls.shares, strict=True):
            part = np.maximum(widths / (end - start), 1e-12) if end > start else widths == 0
            shares[i] += share * part * WallSet(((start, end),)).holds(centres) * (1e15 if walls == ANY_WALL else 1)
    used = shares.any(axis=0)
    normals = np.concatenate([centres[used] + math.pi / 2, centres[used] - math.pi / 2, [0.0]])
    return normals, np.append(np.tile(widths[used], 2), math.tau), np.tile(shares[:, used], 2)

"""Equations 7 to 9 of the scene model in Pyro: what each row reads of a source. `pyro_model` has the rest."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from nlosloc.models.distributions import AngleNoise
from nlosloc.models.readings.angle import cone_angle
from nlosloc.models.readings.kind import Ray
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.distributions import ENUMERATE, Anywhere, Delayed, OneOf, WrappedCauchy, categorical
from nlosloc.models.scene.tensors import Rows, float64


class Emission(NamedTuple):
    """The unknowns that all rows share. From `clock` on, they broadcast against the rows."""

    position: Tensor
    error: Tensor | None
    height: Tensor
    condition: Tensor
    values: Any
    """That `Condition`, as tensors."""
    observed: bool
    unknowns: list[list[Tensor]]
    """Those of each other kind of reading."""
    clock: Tensor
    """What a row's length is more than its reading."""
    compass: Tensor | float
    walk: Tensor
    """What each angle and length gain, for each unit of the condition's value of that name."""
    dz: Tensor
    apparent: Tensor
    """What the sensors hear: the emitter's position, moved by the `error` that they share."""
    turn: Tensor
    tilt: Tensor
    stretch: Tensor
    """What the Earth's curve adds to each angle, rise and length."""


class Measurement(NamedTuple):
    """Only the rows that hear a source count at its sites, and only for what they measured."""

    belief: Belief
    data: Rows
    sensors: Tensor
    emission: Emission

    def of_source(self, prefix: str, source: Tensor, hears: Tensor, own: Sequence[Tensor] = ()) -> None:
        """Equation 7. Only a smooth direct path has tails to its noise.

        A route adds its `own` variances to the angle's and the length's, and its noise is Gaussian.
        """
        data, values, priors, direct = self.data, self.emission.values, self.belief.priors, prefix == "direct_"
        rough, noise = pyro.sample(prefix + "rough", dist.Bernoulli(values.rough), infer=ENUMERATE), values.noise
        angle, reading, ray = self._path(prefix, source, not direct)
        slack, deviation, sigma = rough * priors.roughness, noise * data.aoa_deviation, noise * data.timing.sigma
        bound = ((1 - rough) * noise * data.aoa_bound).clamp(max=math.pi)
        shoulder = torch.where(rough > 0, deviation.hypot(slack), noise * data.aoa_shoulder)
        if own:
            bound, shoulder, sigma = 0 * bound, (deviation**2 + slack**2 + own[0]).sqrt(), (sigma**2 + own[1]).sqrt()
        aoa: Any = AngleNoise(angle, bound, shoulder)
        arrival: Any = dist.Normal(reading, sigma.hypot(slack * ray.length))
        if direct:
            heavy, late = (1 - rough) * values.heavy, (1 - rough) * values.late
            width = priors.tail_width * noise * data.timing.usual_sigma
            aoa = OneOf(aoa, (heavy, WrappedCauchy(angle, priors.tail_width * deviation)))
            arrival = OneOf(arrival, (heavy, dist.Cauchy(reading, width)), (late, Delayed(reading, sigma, width)))
        self._read(prefix, hears, aoa, arrival, *self._other_kinds(ray, slack))

    def of_scattering(self, scattered: Tensor) -> None:
        """Equation 8. On open ground, an echo comes from roughly the emitter's side, and late."""
        data, noise, priors = self.data, self.emission.values.noise, self.belief.priors
        angle, reading, ray = self._path("scattered_", self.emission.apparent, True)
        turn = float64(math.radians(priors.scatter_turn_deg))
        aoa = WrappedCauchy(angle, turn.hypot(noise * data.aoa_deviation))
        detour = turn**2 * ray.length + priors.tail_width * noise * data.timing.usual_sigma
        arrival = Delayed(reading, noise * data.timing.sigma, detour)
        self._read("scattered_", scattered, aoa, arrival, *self._other_kinds(ray, turn))

    def of_faults(self, faulty: Tensor) -> None:
        """Equation 9. A faulty row has a length that is Cauchy on the scale of the scene, and any other values."""
        size = self.belief.layout.size
        arrival = dist.Cauchy(size - self.data.timing.clock_share * self.emission.clock, size)
        others = (Anywhere(*each.span) for each in self.belief.kinds)
        self._read("faulty_", faulty, Anywhere(-math.pi, math.pi), arrival, *others)

    def of_clocks(self) -> None:
        """A row with a range and an arrival reads their weighted mean as `arrival`. Their difference is the clock."""
        timing, (values, clock) = self.data.timing, (self.emission.values, self.emission.clock)
        if (both := timing.mismatch_sigma > 0).any():
            sound = dist.Normal(clock, values.noise * (timing.mismatch_sigma + ~both))
            mismatch: Any = OneOf(sound, (values.fault, dist.Cauchy(clock, self.belief.layout.size)))
            pyro.sample("mismatch", mismatch.mask(both), obs=timing.mismatch if self.emission.observed else None)

    def _path(self, prefix: str, source: Tensor, indirect: bool) -> tuple[Tensor, Tensor, Ray]:
        """Before noise: its angle, its length as the row's clock reads it, and the path itself."""
        data, emission, (dx, dy) = self.data, self.emission, (source - self.sensors).unbind(-1)
        sides = torch.stack([1 - 0.5 * data.has_axis, 0.5 * data.has_axis], -1)[:, : 1 + int(data.has_axis.any())]
        mirrored = pyro.sample(prefix + "mirrored", categorical(sides.double()), infer=ENUMERATE)
        angle, level = torch.atan2(dy, dx) + emission.turn + emission.values.compass * emission.compass, dx.hypot(dy)
        ray = Ray(dx, dy, emission.dz, level, level.hypot(emission.dz), emission.tilt, float(indirect))
        if data.conical.any():
            cone = cone_angle(torch, level * angle.cos(), level * angle.sin(), emission.dz, data.array_axis)
            angle = torch.where(data.conical, cone, angle)
        late = emission.stretch + emission.values.walk * emission.walk - data.timing.clock_share * emission.clock
        return torch.where(mirrored > 0, 2 * data.array_axis - angle, angle), ray.length + late, ray

    def _other_kinds(self, ray: Ray, slack: Tensor) -> list[Any]:
        """The source is displaced by `slack` times the path's length, which each reading follows by its slope."""
        found, wild = [], float64(self.belief.priors.wild)
        for (kind, span, _), own, unknowns in zip(
            self.belief.kinds, self.data.kinds, self.emission.unknowns, strict=True
        ):
            value, gx, gy, gz, *_ = kind.predict(torch, ray, own.given, unknowns)
            variance = (self.emission.values.noise * own.sigma) ** 2 + (slack * ray.length) ** 2 * (
                gx**2 + gy**2 + gz**2
            )
            found.append(OneOf(dist.Normal(value, variance.sqrt()), (wild, Anywhere(*span))))
        return found

    def _read(self, prefix: str, hears: Tensor, *noises: Any) -> None:
        data = self.data
        sites = [("aoa", data.has_aoa, data.aoa), ("arrival", data.has_time, data.timing.value)]
        sites += [
            (each.kind.name, own.measured, own.value) for each, own in zip(self.belief.kinds, data.kinds, strict=True)
        ]
        for (name, measured, value), noise in zip(sites, noises, strict=True):
            pyro.sample(prefix + name, noise.mask(hears & measured), obs=value if self.emission.observed else None)

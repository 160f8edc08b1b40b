"""The paper's model with the true angles integrated out, which leaves three smooth unknowns for NUTS and SVI."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions import biject_to, constraints, transform_to, transforms

from nlosloc.models.distributions import AngleNoise
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import wrap
from nlosloc.models.paper.centre import Centre
from nlosloc.models.paper.distributions import PossiblePosition
from nlosloc.models.paper.problem import DIRECT_SHARE, PaperProblem
from nlosloc.models.paper.pyro_model import ENUMERATE, IMPOSSIBLE, PaperModel, Sensors

SLACK = 0.2
"""A bounce at the reference gets timing noise of its own: this share of the noise on the mean of the differences.
Without it, a path that grazes its wall would have an infinite density in its length."""
_REACH = 4.0
_NODES, _WEIGHTS = (torch.tensor(part) for part in np.polynomial.legendre.leggauss(14))
_SIDES = torch.tensor([-1.0, 1.0], dtype=torch.float64)
_STANDARD = dist.Normal(torch.zeros((), dtype=torch.float64), 1.0, validate_args=False)
_STEEPEST = math.pi / 2 - 1e-9


class CollapsedModel(PaperModel):
    """The same posterior as `PaperModel`, with the same keywords. It only conditions: draw from `PaperModel`.

    Continuous: `position`, and `reference_offset`, which gives the reference's path. Both are scaled so that 0 in
    Pyro's unconstrained space is the middle of the posterior, and 1 a standard deviation.
    Enumerated in parallel: `wall`, and as far as the reference's row leaves them open, `reference_direct` and
    `reference_wall`.
    Observed: `reference_reading`, and each other sensor's `reading` of an angle and a time.
    """

    def __init__(self, problem: PaperProblem, centre: Centre) -> None:
        super().__init__(problem)
        low, high = self.area
        self.centre, self.slopes = centre, torch.tensor(centre.slopes)
        self.to_area = transforms.ComposeTransform(
            [_Linear(centre), transforms.SigmoidTransform(), transforms.AffineTransform(low, high - low)]
        )
        self.position_prior = PossiblePosition(low, high, self.log_room, _Centred(low, high, self.to_area))
        origin = torch.zeros(2, dtype=torch.float64)
        self.initial_values = {"position": self.to_area(origin), "reference_offset": origin[0]}
        self.timed = bool(self.others.has_time.any())

    def emit(self, reference: Sensors, others: Sensors, compass: Tensor | float, observed: bool) -> None:
        if not observed:
            raise InputError("The collapsed form only conditions on data. Draw from paper_model(event).")
        position = pyro.sample("position", self.position_prior)
        reference_length = self.reference_path(reference, position, compass, others)
        with pyro.plate("sensors", len(others.aoa), dim=-1):
            reading = _Reading(others, _wall("wall", others.log_prior), position, compass, reference_length)
            pyro.sample("reading", reading, obs=torch.stack([others.aoa, others.tdoa], -1))

    def reference_path(self, reference: Sensors, position: Tensor, compass: Tensor | float, others: Sensors) -> Tensor:
        """Its length. Only whether it is direct changes that, so the other sensors need not be tied to its wall."""
        offset, stated = pyro.sample("reference_offset", _STANDARD), self.problem.rows[0].path
        if stated == "los":
            log_density, length = _direct(reference, position, compass, offset)
        else:
            log_density, length = self.bounce(reference, position, compass, offset, others)
        if stated is None:
            direct = pyro.sample("reference_direct", dist.Bernoulli(_STANDARD.loc + DIRECT_SHARE), infer=ENUMERATE) > 0
            log_direct, straight = _direct(reference, position, compass, offset)
            log_density, length = torch.where(direct, log_direct, log_density), torch.where(direct, straight, length)
        pyro.factor("reference_reading", log_density)
        return length

    def bounce(
        self, reference: Sensors, position: Tensor, compass: Tensor | float, offset: Tensor, others: Sensors
    ) -> tuple[Tensor, Tensor]:
        """The reference's log density and length off a wall. Its length has a flat prior, in place of the offset's."""
        wall = _wall("reference_wall", reference.log_prior.masked_fill(reference.direct, IMPOSSIBLE))
        excess = self.centre.excess + (self.to_area.inv(position) * self.slopes).sum(-1) + self.centre.spread * offset
        length = (position - reference.position).norm(dim=-1) + excess
        if not self.timed:
            return _Reading(reference, wall, position, compass, length).log_density(reference.aoa, 0.0), length
        precision = (others.has_time / others.tdoa_sigma**2).sum(-1, keepdim=position.dim() > 1)
        slack = replace(reference, tdoa_sigma=SLACK / precision.sqrt(), has_time=~reference.has_time)
        log_density = _Reading(slack, wall, position, compass, length).log_density(reference.aoa, 0.0)
        return log_density + math.log(self.centre.spread) - _STANDARD.log_prob(offset), length


def _direct(reference: Sensors, position: Tensor, compass: Tensor | float, offset: Tensor) -> tuple[Tensor, Tensor]:
    """The same for a direct path, whose wedge is the offset's prior."""
    (dx, dy), slant = (position - reference.position).unbind(-1), reference.edge * offset
    angle = AngleNoise(torch.atan2(dy, dx) + slant + compass, reference.bound, reference.sigma)
    log_density = angle.log_prob(reference.aoa) + torch.log(math.sqrt(math.tau) * reference.edge)
    return log_density, torch.hypot(dx, dy) * slant.cos()


def _wall(name: str, log_prior: Tensor) -> Tensor:
    """Pyro's compiler fails on a sum over one value, so a lone wall gets an impossible twin."""
    last = log_prior.shape[-1] - 1
    logits = log_prior if last else torch.nn.functional.pad(log_prior, (0, 1), value=IMPOSSIBLE)
    return pyro.sample(name, dist.Categorical(logits=logits, validate_args=False), infer=ENUMERATE).clamp(max=last)


class _Reading(dist.TorchDistribution):
    """An angle and a time difference, given the wall: ∫ p(θ̃ | θ) · wedge · N(Δ; d(θ) − d₁, σ²) dθ.

    θ is a slant to either side of the wall. Gauss-Legendre nodes span the slants that all three factors allow.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.real_vector

    def __init__(
        self, sensors: Sensors, option: Tensor, position: Tensor, compass: Tensor | float, length: Tensor
    ) -> None:
        dx, dy = (position - sensors.position).unbind(-1)
        bearing, (wall, self.direct) = torch.atan2(dy, dx), sensors.chosen(option)
        off_wall = torch.where(self.direct, 0.0, wrap(2 * (bearing - wall)) / 2)
        self.sensors, self.length, self.axis = sensors, length, bearing - off_wall + compass
        self.least, self.along = off_wall.abs(), torch.hypot(dx, dy) * off_wall.cos()
        super().__init__(torch.broadcast_shapes(self.axis.shape, length.shape), torch.Size([2]), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        return self.log_density(*value.unbind(-1))

    def log_density(self, aoa: Tensor, tdoa: Tensor | float) -> Tensor:
        sensors, length = self.sensors, self.length + tdoa
        # Bounded noise is taken as a box of the same area, whose sides are then the ends of the integral.
        width = 2 * sensors.bound + math.sqrt(math.tau) * sensors.sigma
        flat = torch.where(sensors.bound > 0, width / 2, 0.0)
        reach = torch.where(sensors.bound > 0, flat, _REACH * sensors.sigma)
        measured = math.pi / 4 + wrap(_SIDES * (aoa - self.axis)[..., None] - math.pi / 4)
        low, high = self._slants(measured, reach[..., None], length.detach())
        half = (high - low)[..., None] / 2
        slant = low[..., None] + half * (1 + _NODES)

        def wide(value: Tensor) -> Tensor:
            return value[..., None, None]

        direct, cosine = wide(self.direct), slant.cos()
        path = wide(self.along) * torch.where(direct, cosine, 1 / cosine)
        outside = torch.where(direct, slant, (wide(self.least) - slant).clamp(min=0)) / wide(sensors.edge)
        turned = ((slant - measured[..., None]).abs() - wide(flat)).clamp(min=0) / wide(sensors.sigma)
        late = (path - wide(length)) * wide(sensors.has_time / sensors.tdoa_sigma)
        terms = (half * _WEIGHTS).log() - 0.5 * (outside.square() + turned.square() + late.square())
        log_time = torch.where(sensors.has_time, torch.log(math.sqrt(math.tau) * sensors.tdoa_sigma), 0.0)
        return terms.flatten(-2).logsumexp(-1) - width.log() - log_time

    def _slants(self, measured: Tensor, reach: Tensor, length: Tensor) -> tuple[Tensor, Tensor]:
        """Where the factors do not overlap, the nodes span the gap, so that a far start still has a gradient."""
        sensors, along = self.sensors, self.along.detach()[..., None]
        ends = length[..., None] + _REACH * sensors.tdoa_sigma[..., None] * _SIDES
        by_time = torch.atan2(((ends.clamp(min=0) - along) * (ends + along).abs()).clamp(min=1e-30).sqrt(), along)
        counts, edges = sensors.has_time & ~self.direct, _REACH * sensors.edge
        first = torch.maximum(self.least.detach() - edges, by_time[..., 0] * counts)[..., None]
        last = torch.where(counts, by_time[..., 1], torch.where(self.direct, edges, _STEEPEST))[..., None]
        low, high = torch.maximum(first, measured - reach), torch.minimum(last, measured + reach)
        least = 0.05 * torch.minimum(reach, (last - first).abs()) + 1e-12
        start = torch.minimum(low, high - least).clamp(0, _STEEPEST - 1e-12)
        return start, torch.maximum(torch.maximum(high, low + least).clamp(max=_STEEPEST), start + 1e-12)


class _Linear(transforms.Transform):
    domain = codomain = constraints.real_vector
    bijective = True

    def __init__(self, centre: Centre) -> None:
        super().__init__()
        self.mean, self.root = torch.tensor(centre.mean), torch.tensor(centre.root)
        self.inverse_root = self.root.inverse()

    def _call(self, x: Tensor) -> Tensor:
        return self.mean + x @ self.root.T

    def _inverse(self, y: Tensor) -> Tensor:
        return (y - self.mean) @ self.inverse_root.T

    def log_abs_det_jacobian(self, x: Tensor, y: Tensor) -> Tensor:
        return self.root.diagonal().log().sum().expand(x.shape[:-1])


class _Centred(constraints.Constraint):
    """The area, with the map onto it that Pyro is to use."""

    event_dim = 1

    def __init__(self, low: Tensor, high: Tensor, onto: transforms.Transform) -> None:
        self.low, self.high, self.onto = low, high, onto

    def check(self, value: Tensor) -> Tensor:
        return ((self.low <= value) & (value <= self.high)).all(-1)


for _registry in (biject_to, transform_to):
    _registry.register(_Centred, lambda support: support.onto)

"""A sensor's measurements with its true angle integrated out."""

import math
from typing import Any, ClassVar

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions import constraints

from nlosloc.models.geometry import wrap
from nlosloc.models.paper.pyro_model import Sensors

_REACH = 4.0
_NODES, _WEIGHTS = (torch.tensor(part) for part in np.polynomial.legendre.leggauss(14))
_SIDES = torch.tensor([-1.0, 1.0], dtype=torch.float64)
_STEEPEST = math.pi / 2 - 1e-9


class Reading(dist.TorchDistribution):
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
        return self.log_density(value[..., 0], value[..., 1])

    def log_density(self, aoa: Tensor, tdoa: Tensor | float, sharp: bool = False) -> Tensor:
        """The gradient takes the nodes as fixed, which is cheaper, unless the time is so `sharp` that it pins them."""
        sensors, length = self.sensors, self.length + tdoa
        # Unless the time pins the nodes, bounded noise is taken as a box of the same area, whose sides they span.
        width = 2 * sensors.bound + math.sqrt(math.tau) * sensors.sigma
        boxed = (sensors.bound > 0) & ~sensors.has_time if sharp else sensors.bound > 0
        flat = torch.where(boxed, width / 2, sensors.bound)
        reach = torch.where(boxed, flat, flat + _REACH * sensors.sigma)
        measured = math.pi / 4 + wrap(_SIDES * (aoa - self.axis)[..., None] - math.pi / 4)
        along, placed = (self.along, length) if sharp else (self.along.detach(), length.detach())
        low, high = self._slants(measured, reach[..., None], along, placed)
        half = (high - low)[..., None] / 2
        slant = low[..., None] + half * (1 + _NODES)

        def wide(value: Tensor) -> Tensor:
            return value[..., None, None]

        direct, cosine = wide(self.direct), slant.cos()
        path = wide(self.along) * torch.where(direct, cosine, 1 / cosine)
        outside = torch.where(direct, slant, (wide(self.least) - slant).clamp(min=0)) / wide(sensors.edge)
        turned = ((slant - measured[..., None]).abs() - wide(flat)).clamp(min=0) / wide(sensors.sigma)
        late = (path - wide(length)) * wide(sensors.has_time / sensors.tdoa_sigma)
        terms = half.log() + _WEIGHTS.log() - 0.5 * (outside.square() + turned.square() + late.square())
        log_time = torch.where(sensors.has_time, torch.log(math.sqrt(math.tau) * sensors.tdoa_sigma), 0.0)
        return terms.flatten(-2).logsumexp(-1) - width.log() - log_time

    def _slants(self, measured: Tensor, reach: Tensor, along: Tensor, length: Tensor) -> tuple[Tensor, Tensor]:
        """Where the factors do not overlap, the nodes span the gap, so that a far start still has a gradient."""
        sensors, along = self.sensors, along[..., None]
        ends = length[..., None] + _REACH * sensors.tdoa_sigma[..., None] * _SIDES
        by_time = torch.atan2(((ends.clamp(min=0) - along) * (ends + along).abs()).clamp(min=1e-30).sqrt(), along)
        counts, edges = sensors.has_time & ~self.direct, _REACH * sensors.edge
        first = torch.maximum(self.least.detach() - edges, by_time[..., 0] * counts)[..., None]
        last = torch.where(counts, by_time[..., 1], torch.where(self.direct, edges, _STEEPEST))[..., None]
        low, high = torch.maximum(first, measured - reach), torch.minimum(last, measured + reach)
        least = 0.05 * torch.minimum(reach, (last - first).abs()) + 1e-12
        start = torch.minimum(low, high - least).clamp(0, _STEEPEST - 1e-12)
        return start, torch.maximum(torch.maximum(high, low + least).clamp(max=_STEEPEST), start + 1e-12)

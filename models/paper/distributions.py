"""Distributions for the paper's Pyro model."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from pyro.distributions import Categorical, Normal, TorchDistribution, Uniform
from torch import Tensor
from torch.distributions import constraints
from torch.special import ndtr, ndtri

from nlosloc.models.geometry import wrap

_POOL = 2048


class PossiblePosition(TorchDistribution):
    """Flat over the area. As a draw it also obeys the wedges, which leave some places fewer angles than others.

    The wedges are factors of the model, and prior draws ignore factors. So here and below, the draws obey them.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support: Any = None

    def __init__(self, low: Tensor, high: Tensor, log_room: Callable[[Tensor], Tensor]) -> None:
        self.flat, self.log_room = Uniform(low, high, validate_args=False).to_event(1), log_room
        self.support = self.flat.support
        super().__init__(event_shape=low.shape, validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        flat: Tensor = self.flat.log_prob(value)
        return flat

    def sample(self, sample_shape: Any = ()) -> Tensor:
        count = math.prod(sample_shape)
        pool: Tensor = self.flat.sample((_POOL + 16 * count,))
        return pool[Categorical(logits=self.log_room(pool)).sample(sample_shape)]


class PossibleAngle(TorchDistribution):
    """The paper's flat prior on a true angle of arrival, which draws only angles that some wall can produce.

    `walls`, `direct` and `log_prior` have the options on their last axis.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.real

    def __init__(self, bearing: Tensor, walls: Tensor, direct: Tensor, log_prior: Tensor, edge: Tensor) -> None:
        self.bearing, self.walls, self.direct, self.log_prior, self.edge = bearing, walls, direct, log_prior, edge
        super().__init__(torch.broadcast_shapes(bearing.shape, log_prior.shape[:-1]), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        return torch.zeros_like(value + self.bearing)

    def _wedges(self, bearing: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The bearing's slant from each wall, and each one's share of angles: on its soft edge, and in all."""
        slant, edge = wrap(2 * (bearing[..., None] - self.walls)) / 2, self.edge[..., None]
        soft = ndtr(slant.abs() / edge) - 0.5 + ndtr((slant.abs() - math.pi / 2) / edge)
        width = math.pi - 2 * slant.abs() + 2 * math.sqrt(math.tau) * edge * soft
        return slant, soft, torch.where(self.direct, math.sqrt(math.tau) * edge, width)

    def log_room(self) -> Tensor:
        """The log of the wedge integrated over the angle and the walls."""
        return (self.log_prior + self._wedges(self.bearing)[2].log()).logsumexp(-1)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        bearing = self.bearing.detach().expand(self._extended_shape(sample_shape))
        (slant, soft, width), edge = self._wedges(bearing), self.edge[..., None]
        least, inside = slant.abs(), math.pi - 2 * slant.abs()
        # The soft edge lies short of the bearing's own slant, and again past head-on.
        share, short = soft * torch.rand_like(soft), ndtr(least / edge) - 0.5
        past = edge * ndtri(torch.where(share < short, 0.5 - share, 1 - (share - short).clamp(min=1e-16)))
        past = torch.where(torch.rand_like(width) * width < inside, inside / 2 * torch.rand_like(width), past)
        bounced = bearing[..., None] - slant + torch.randn_like(width).sign() * (least + past)
        straight = bearing[..., None] + edge * torch.randn_like(width)
        option = torch.distributions.Categorical(logits=self.log_prior + width.log()).sample()
        return wrap(torch.where(self.direct, straight, bounced).gather(-1, option[..., None]).squeeze(-1))


class PossibleWall(Categorical):
    """The prior on a wall, which draws only walls whose wedge holds the emitter. `TimeNoise` counts the wedge."""

    def __init__(self, log_prior: Tensor, log_wedge: Tensor) -> None:
        log_prior, self.log_wedge = torch.broadcast_tensors(log_prior, log_wedge)
        super().__init__(logits=log_prior, validate_args=False)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "PossibleWall":
        return PossibleWall(self.logits.expand(*batch_shape, -1), self.log_wedge)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        drawn: Tensor = Categorical(logits=self.logits + self.log_wedge).sample(sample_shape)
        return drawn


class TimeNoise(TorchDistribution):
    """Gaussian noise on a time difference where one was `measured`, weighted by the wedges of its two paths.

    As a factor of its own, the wedge could favour one wall and the time another. Pyro rescales each site apart
    before it sums over walls, so the gradient would then be lost, and further off the sum would underflow to 0.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.real

    def __init__(self, difference: Tensor, sigma: Tensor, measured: Tensor, log_wedge: Tensor) -> None:
        self.noise, self.measured, self.log_wedge = Normal(difference, sigma, False), measured, log_wedge
        super().__init__(self.noise.batch_shape, validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        return torch.where(self.measured, self.noise.log_prob(value), 0.0) + self.log_wedge

    def sample(self, sample_shape: Any = ()) -> Tensor:
        drawn: Tensor = self.noise.sample(sample_shape)
        return drawn

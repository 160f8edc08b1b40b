"""Distributions for the Pyro models."""

import math
from typing import Any, ClassVar

import torch
from pyro.distributions import Categorical, Normal, TorchDistribution
from torch import Tensor
from torch.distributions import constraints
from torch.distributions.utils import broadcast_all

from nlosloc.models.geometry import wrap


class AngleNoise(TorchDistribution):
    """Flat within ±`bound` of `centre` on the circle, with Gaussian shoulders of width `sigma`.

    A bound of 0 gives Gaussian noise. A small sigma gives uniform noise, with an edge that has a gradient.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.real

    def __init__(self, centre: Tensor, bound: Tensor, sigma: Tensor) -> None:
        self.centre, self.bound, self.sigma = broadcast_all(centre, bound, sigma)
        super().__init__(self.centre.shape, validate_args=False)

    @property
    def _width(self) -> Tensor:
        width: Tensor = 2 * self.bound + math.sqrt(math.tau) * self.sigma
        return width

    def log_prob(self, value: Tensor) -> Tensor:
        past: Tensor = (wrap(value - self.centre).abs() - self.bound).clamp(min=0)
        return -0.5 * (past / self.sigma) ** 2 - self._width.log()

    def sample(self, sample_shape: Any = ()) -> Tensor:
        centre = self.centre.detach().expand(self._extended_shape(sample_shape))
        shoulder = torch.randn_like(centre)
        on_top = torch.rand_like(centre) * self._width < 2 * self.bound
        flat = self.bound * (2 * torch.rand_like(centre) - 1)
        return wrap(centre + torch.where(on_top, flat, shoulder.sign() * self.bound + shoulder * self.sigma))


class PossibleAngle(TorchDistribution):
    """The paper's flat prior on a true angle of arrival, which draws only angles that some wall can produce.

    The wedge is a factor of the model, and prior draws ignore factors: so the draws obey it here.
    `walls`, `direct` and `log_prior` have the options on their last axis.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.real

    def __init__(self, bearing: Tensor, walls: Tensor, direct: Tensor, log_prior: Tensor, edge: Tensor) -> None:
        self.bearing, self.walls, self.direct, self.log_prior, self.edge = bearing, walls, direct, log_prior, edge
        super().__init__(torch.broadcast_shapes(bearing.shape, log_prior.shape[:-1]), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        return torch.zeros_like(value + self.bearing)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        bearing = self.bearing.detach().expand(self._extended_shape(sample_shape))[..., None]
        off_wall = wrap(2 * (bearing - self.walls)) / 2
        opening = math.pi / 2 - off_wall.abs()
        share = 2 * torch.rand_like(opening) - 1
        bounced = bearing - off_wall + share.sign() * off_wall.abs() + share * opening
        straight = bearing + self.edge[..., None] * torch.randn_like(bearing)
        widths = torch.where(self.direct, math.sqrt(math.tau) * self.edge[..., None], 2 * opening)
        option = torch.distributions.Categorical(logits=self.log_prior + widths.clamp(min=1e-12).log()).sample()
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

"""The noise on an angle, for both Pyro models."""

import math
from typing import Any, ClassVar

import torch
from pyro.distributions import TorchDistribution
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

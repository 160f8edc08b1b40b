"""The scene model's priors and noise, as Pyro distributions. `kernel` has the same densities for the engine."""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor
from torch.distributions import constraints
from torch.distributions.utils import broadcast_all

from nlosloc.models.geometry import wrap
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.layout import Height


class _Real(TorchDistribution):
    arg_constraints: ClassVar[dict[str, Any]] = {}
    support: Any = constraints.real

    def _uniform(self, sample_shape: Any) -> Tensor:
        return torch.rand(self._extended_shape(sample_shape), dtype=torch.float64)


class NearSensors(_Real):
    """Inside the area, a density in proportion to (1 + r² / reach²)^(−3/2), with r the distance from the sensors."""

    def __init__(self, belief: Belief) -> None:
        centre, area = belief.layout.centre, belief.layout.area
        self.centre, self.low, self.high = (torch.tensor(point) for point in (centre, area.low, area.high))
        self.reach, self.log_total = belief.reach, belief.log_position_total
        self.support = constraints.independent(constraints.interval(self.low, self.high), 1)
        # The area lies in a ring about the centre, over which 1 / √(1 + r² / reach²) is uniform.
        ends = np.clip(centre, area.low, area.high) - centre, np.abs(area.corners - centre).max(axis=0)
        self.ring = [1 / math.hypot(1, *end / self.reach) for end in ends]
        super().__init__(torch.Size(), torch.Size([2]), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        return -1.5 * ((value - self.centre) / self.reach).square().sum(-1).log1p() - self.log_total

    def sample(self, sample_shape: Any = ()) -> Tensor:
        count, kept = math.prod(sample_shape), torch.empty(0, 2, dtype=torch.float64)
        while len(kept) < count:
            share, turn = self._uniform([1000 + count]).unbind(-1)
            radius = self.reach * ((self.ring[0] + share * (self.ring[1] - self.ring[0])) ** -2 - 1).sqrt()
            tried = self.centre + torch.view_as_real(torch.polar(radius, math.tau * turn))
            kept = torch.cat([kept, tried[self.support.check(tried)]])
        return kept[:count].reshape(*sample_shape, 2)


class HeightPrior(_Real):
    def __init__(self, height: Height) -> None:
        self.height, self.support = height, constraints.interval(height.low, height.high)
        super().__init__(validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        (first, last), (_, _, centre, width) = self.height.angles, self.height
        return -((value - centre) / width).square().log1p() - math.log(width * (last - first))

    def sample(self, sample_shape: Any = ()) -> Tensor:
        first, last = self.height.angles
        return self.height.centre + self.height.width * (first + (last - first) * self._uniform(sample_shape)).tan()


class WrappedCauchy(_Real):
    def __init__(self, centre: Tensor, width: Tensor) -> None:
        self.centre, self.width = broadcast_all(centre, width)
        super().__init__(self.centre.shape, validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        spread = (self.width / 2).sinh().square() + ((value - self.centre) / 2).sin().square()
        return (self.width.sinh() / (2 * math.tau * spread)).log()

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return wrap(self.centre + self.width * (math.pi * (self._uniform(sample_shape) - 0.5)).tan()).detach()


class Delayed(_Real):
    """Half of a Gaussian before `centre`, joined to half of a Cauchy density after it."""

    def __init__(self, centre: Tensor, sigma: Tensor, width: Tensor) -> None:
        self.centre, self.sigma, self.width = broadcast_all(centre, sigma, width)
        self.early, self.late = math.sqrt(math.pi / 2) * self.sigma, math.pi / 2 * self.width
        super().__init__(self.centre.shape, validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        error = value - self.centre
        height = torch.where(error < 0, -0.5 * (error / self.sigma).square(), -(error / self.width).square().log1p())
        return height - (self.early + self.late).log()

    def sample(self, sample_shape: Any = ()) -> Tensor:
        early, share = self._uniform(sample_shape) * (self.early + self.late) < self.early, self._uniform(sample_shape)
        errors = -self.sigma * torch.randn_like(share).abs(), self.width * (math.pi / 2 * share).tan()
        return (self.centre + torch.where(early, *errors)).detach()


class OneOf(_Real):
    """A mixture: `usual`, or each of the `others` with its probability."""

    def __init__(self, usual: Any, *others: tuple[Tensor, Any]) -> None:
        self.parts: list[tuple[Any, Any]] = [(1 - sum(share for share, _ in others), usual), *others]
        shapes = (shape for share, part in self.parts for shape in (share.shape, part.batch_shape))
        super().__init__(torch.broadcast_shapes(*shapes), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        terms = torch.broadcast_tensors(*(share.log() + part.log_prob(value) for share, part in self.parts))
        return torch.stack(terms).logsumexp(0)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        mark = self._uniform(sample_shape)
        drawn = torch.zeros_like(mark)
        for share, part in self.parts:
            drawn = torch.where(mark >= 0, part.expand(self.batch_shape).sample(sample_shape), drawn)
            mark = mark - share
        return drawn


class Among(TorchDistribution):
    """A categorical over some rising `numbers` out of many, so that enumeration passes over the impossible ones."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support: Any = constraints.nonnegative_integer
    has_enumerate_support = True

    def __init__(self, numbers: Tensor, logits: Tensor) -> None:
        self.numbers, self.choice = numbers, torch.distributions.Categorical(logits=logits)
        super().__init__(self.choice.batch_shape, validate_args=False)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "Among":
        return Among(self.numbers, self.choice.logits.expand(*batch_shape, -1))

    def enumerate_support(self, expand: bool = True) -> Tensor:
        return self.numbers[self.choice.enumerate_support(expand)]

    def log_prob(self, value: Tensor) -> Tensor:
        place = torch.searchsorted(self.numbers, value.contiguous()).clamp(max=len(self.numbers) - 1)
        return torch.where(self.numbers[place] == value, self.choice.log_prob(place), -math.inf)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return self.numbers[self.choice.sample(sample_shape)]

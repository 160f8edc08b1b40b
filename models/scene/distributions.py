"""The scene model's priors and noise, as Pyro distributions. `readings` has the same for the engine."""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from pyro.distributions import Categorical, TorchDistribution
from torch import Tensor
from torch.distributions import constraints
from torch.distributions.utils import broadcast_all

from nlosloc.models.geometry import wrap
from nlosloc.models.position import PositionPrior, log_nearness
from nlosloc.models.scene.layout import Height

ENUMERATE: Any = {"enumerate": "parallel"}
NEVER = 1e-100


def categorical(weights: Tensor) -> Any:
    return Categorical(logits=(weights + NEVER).log())


class _Real(TorchDistribution):
    arg_constraints: ClassVar[dict[str, Any]] = {}
    support: Any = constraints.real

    def _uniform(self, sample_shape: Any) -> Tensor:
        return torch.rand(self._extended_shape(sample_shape), dtype=torch.float64)


class EmitterPrior(_Real):
    """A `PositionPrior`. One that is the user's own has no gradient."""

    def __init__(self, prior: PositionPrior) -> None:
        self.prior, area = prior, prior.bounds
        self.centre, self.low, self.high = (torch.tensor(point) for point in (prior.centre, area.low, area.high))
        self.support = constraints.independent(constraints.interval(self.low, self.high), 1)
        super().__init__(torch.Size(), torch.Size([2]), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        prior, (x, y) = self.prior, (value - self.centre).unbind(-1)
        logs = -prior.log_total + (0 * x if prior.replaced else log_nearness(torch, x, y, prior.reach))
        if prior.own:
            logs = logs + torch.tensor(prior.own.log_factor(value.detach().numpy().reshape(-1, 2))).reshape(x.shape)
        return logs

    def sample(self, sample_shape: Any = ()) -> Tensor:
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        return torch.tensor(self.prior.sample(rng, math.prod(sample_shape))).reshape(*sample_shape, 2)


class Anywhere(_Real):
    """Uniform over a span. It has that density outside too, where noise has taken a value past the end."""

    def __init__(self, low: float, high: float, batch_shape: Any = ()) -> None:
        self.low, self.high = low, high
        super().__init__(torch.Size(batch_shape), validate_args=False)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "Anywhere":
        return Anywhere(self.low, self.high, batch_shape)

    def log_prob(self, value: Tensor) -> Tensor:
        return value.new_full(torch.broadcast_shapes(value.shape, self.batch_shape), -math.log(self.high - self.low))

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return self.low + (self.high - self.low) * self._uniform(sample_shape)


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
        terms = torch.broadcast_tensors(*((share + 1e-300).log() + part.log_prob(value) for share, part in self.parts))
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

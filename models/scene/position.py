"""The scene model's prior on the emitter's position, as a Pyro distribution."""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor
from torch.distributions import constraints

from nlosloc.models.area import Area
from nlosloc.models.geometry import Floats
from nlosloc.models.scene.priors import nearness_total


class NearSensors(TorchDistribution):
    """Inside the area, a density in proportion to (1 + r² / reach²)^(−3/2), with r the distance from `centre`."""

    arg_constraints: ClassVar[dict[str, Any]] = {}

    def __init__(self, centre: Floats, reach: float, area: Area) -> None:
        self.centre, self.low, self.high = (torch.tensor(point) for point in (centre, area.low, area.high))
        self.reach, self.nearest = reach, torch.tensor(np.clip(centre, area.low, area.high))
        self.log_total = math.log(nearness_total(area.relative_to(centre), reach))
        super().__init__(torch.Size(), torch.Size([2]), validate_args=False)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.interval(self.low, self.high), 1)

    def log_prob(self, value: Tensor) -> Tensor:
        return -1.5 * ((value - self.centre) / self.reach).square().sum(-1).log1p() - self.log_total

    def sample(self, sample_shape: Any = ()) -> Tensor:
        count, kept = math.prod(sample_shape), torch.empty(0, 2, dtype=torch.float64)
        while len(kept) < count:
            tried = self.low + (self.high - self.low) * torch.rand(1000 + count, 2, dtype=torch.float64)
            chances = (self.log_prob(tried) - self.log_prob(self.nearest)).exp()
            kept = torch.cat([kept, tried[torch.rand_like(chances) < chances]])
        return kept[:count].reshape(*sample_shape, 2)

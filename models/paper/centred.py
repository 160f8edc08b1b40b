"""A flat prior on the position, whose unconstrained coordinates in Pyro are centred on the posterior."""

from typing import Any, ClassVar

import pyro.distributions as dist
from torch import Tensor
from torch.distributions import biject_to, constraints, transform_to, transforms


class CentredUniform(dist.TorchDistribution):
    """With `mean` and `root` as `Centre` has them, on the last axes."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support: Any = None

    def __init__(self, low: Tensor, high: Tensor, mean: Tensor, root: Tensor) -> None:
        self.flat = dist.Uniform(low, high, validate_args=False)
        parts = [_Linear(mean, root), transforms.SigmoidTransform(), transforms.AffineTransform(low, high - low)]
        self.onto = transforms.ComposeTransform(parts)
        self.support = _Centred(self.flat.support, self.onto)
        super().__init__(low.shape[:-1], low.shape[-1:], validate_args=False)

    def log_prob(self, value: Tensor) -> Any:
        return self.flat.log_prob(value).sum(-1)

    def sample(self, sample_shape: Any = ()) -> Any:
        return self.flat.sample(sample_shape)


class _Linear(transforms.Transform):
    domain = codomain = constraints.real_vector
    bijective = True

    def __init__(self, mean: Tensor, root: Tensor) -> None:
        super().__init__()
        self.mean, self.root, self.inverse_root = mean, root, root.inverse()

    def _call(self, x: Tensor) -> Tensor:
        return self.mean + (self.root * x[..., None, :]).sum(-1)

    def _inverse(self, y: Tensor) -> Tensor:
        return (self.inverse_root * (y - self.mean)[..., None, :]).sum(-1)

    def log_abs_det_jacobian(self, x: Tensor, y: Tensor) -> Tensor:
        return self.root.diagonal(0, -2, -1).log().sum(-1).expand(y.shape[:-1])


class _Centred(constraints.Constraint):
    """The area, with the map onto it that Pyro is to use."""

    event_dim = 1

    def __init__(self, area: constraints.Constraint, onto: transforms.Transform) -> None:
        self.area, self.onto = area, onto

    def check(self, value: Tensor) -> Any:
        return self.area.check(value).all(-1)


for _registry in (biject_to, transform_to):
    _registry.register(_Centred, lambda support: support.onto)

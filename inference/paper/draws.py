"""The paths behind NUTS's draws, whose walls were summed out while it ran."""

from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.infer import infer_discrete
from torch import Tensor

from nlosloc.models.geometry import Floats, Ints, length, wrap
from nlosloc.models.paper.excess import ExcessModel

_AT_ONCE = 200
"""Draws whose walls are enumerated together. It bounds the memory."""


def draw_paths(model: ExcessModel, samples: dict[str, Tensor]) -> tuple[Ints, dict[str, Floats]]:
    """Each draw's option, and its `kind`, `aoa` and `length`: (chains, draws, sensors), the reference first."""
    chains, draws = samples["position"].shape[:2]
    pieces = {name: value.flatten(0, 1).split(_AT_ONCE) for name, value in samples.items()}
    drawn = [_draw(model, dict(zip(pieces, piece, strict=True))) for piece in zip(*pieces.values(), strict=True)]
    direct, option, excess, angle = np.concatenate(drawn, axis=1).reshape(4, chains, draws, -1)
    problem = model.problem
    distance = length(samples["position"].numpy()[..., None, :] - problem.origin - problem.positions)
    paths: dict[str, Any] = {
        "kind": (1 - direct).astype(np.int8),
        "aoa": wrap(angle),
        "length": distance + excess * (1 - direct),
    }
    return np.where(direct, 0, option).astype(np.int64), paths


def _draw(model: ExcessModel, samples: dict[str, Tensor]) -> Floats:
    given = {name: value if name == "excess" else value[:, None] for name, value in samples.items()}

    def all_draws() -> None:
        with pyro.plate("draws", len(given["position"]), dim=-2), poutine.condition(data=given):
            model()

    sites = poutine.trace(infer_discrete(all_draws, first_available_dim=-3)).get_trace().nodes

    def path(prefix: str) -> Tensor:
        direct, wall, excess = (sites[prefix + name]["value"] for name in ("direct", "wall", "excess"))
        return torch.stack([direct, wall // 2, excess, sites[prefix + "aoa"]["fn"].base_dist.centre])

    return np.asarray(torch.cat([path("reference_"), path("")], dim=-1))

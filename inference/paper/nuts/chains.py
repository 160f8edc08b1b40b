"""Pyro's NUTS on the collapsed model, with a jump tried before each step."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyro.distributions as dist
import torch
from pyro.infer import NUTS
from pyro.infer.mcmc.util import initialize_model
from torch import Tensor

from nlosloc.inference.paper.nuts.plan import Plan
from nlosloc.inference.settings import Sampling
from nlosloc.models.geometry import Records
from nlosloc.models.paper.collapsed import CollapsedModel
from nlosloc.models.pyro_state import isolated

DRAW = np.dtype([("position", "f8", 2), ("diverging", "?"), ("jumped", "?")])
_Kernel: Any = NUTS
Sites = dict[str, Tensor]
_DEEPEST_TREE, _FREEDOM = 3, 5.0
_ACCEPTANCE = 0.9
"""High, since bounded noise gives the posterior steep sides, off which long steps diverge."""


class _JumpingNUTS(_Kernel):  # type: ignore[misc]
    """NUTS cannot cross between separate places. A Metropolis step from a fixed proposal can, at the right rate."""

    def __init__(self, potential: Callable[[Sites], Tensor], plan: Plan) -> None:
        # The coordinates are standardized already, and a mass matrix would be misled by the jumps.
        super().__init__(
            potential_fn=potential,
            adapt_mass_matrix=False,
            target_accept_prob=_ACCEPTANCE,
            max_tree_depth=_DEEPEST_TREE,
        )
        weights, means, roots = map(torch.tensor, (plan.weights, plan.means, plan.roots))
        self.proposal = dist.MixtureSameFamily(
            dist.Categorical(weights), dist.MultivariateStudentT(_FREEDOM, means, roots)
        )
        self.jumped: list[bool] = []

    def sample(self, params: Sites) -> Sites:
        here, there = torch.cat([params["position"], params["reference_offset"][None]]), self.proposal.sample()
        potential = self._fetch_from_cache()[1]
        fall = (self.potential_fn(params) if potential is None else potential) - self.potential_fn(_sites(there))
        back, forth = self.proposal.log_prob(torch.stack([here, there]))
        self.jumped.append(bool(torch.rand(()).log() < fall + back - forth))
        if self.jumped[-1]:
            params = _sites(there)
            self.clear_cache()
        stepped: Sites = super().sample(params)
        return stepped


def _sites(point: Tensor) -> Sites:
    return {"position": point[:2].clone(), "reference_offset": point[2].clone()}


def run_chains(
    plan: Plan, sampling: Sampling, seeds: Sequence[tuple[int, int]], on_step: Callable[[], None]
) -> Iterator[Records]:
    """For each (chain, seed): its (draws,) of DRAW, with positions in the problem's frame."""
    model = CollapsedModel([plan.problem], [plan.centre])
    with isolated(0), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*torch.jit")  # Pyro's compiler, which torch has deprecated.
        options = {"max_plate_nesting": 1, "jit_compile": True, "skip_jit_warnings": True}
        _, potential, _, _ = initialize_model(model, init_strategy=model.init, **options)
        for chain, seed in seeds:
            torch.default_generator.manual_seed(seed)
            yield _chain(model, _JumpingNUTS(potential, plan), plan, chain, sampling, on_step)


def _chain(
    model: CollapsedModel, kernel: _JumpingNUTS, plan: Plan, chain: int, sampling: Sampling, on_step: Callable[[], None]
) -> Records:
    """Without Pyro's `MCMC`, whose own progress bar leaks a semaphore in a worker even when it is off."""
    kernel.initial_params = sites = _sites(torch.tensor(plan.starts[chain]))
    kernel.setup(sampling.warmup)
    positions = []
    for _ in range(sampling.warmup + sampling.draws):
        sites = kernel.sample(sites)
        positions.append(sites["position"].detach().clone())
        on_step()
    draws = np.zeros(sampling.draws, DRAW)
    draws["position"] = (
        model.position_prior.onto(torch.stack(positions[sampling.warmup :])).numpy() - plan.problem.origin
    )
    draws["diverging"][kernel.diagnostics()["divergences"]] = True
    draws["jumped"] = kernel.jumped[sampling.warmup :]
    return draws

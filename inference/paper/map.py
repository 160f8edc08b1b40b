"""The method `map`: AutoDelta on the Pyro model, with the walls enumerated out. It shares no search with EM."""

import functools
import math
from collections.abc import Callable

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.infer import TraceEnum_ELBO
from pyro.infer.autoguide import AutoDelta, init_to_value
from torch import Tensor

from nlosloc.inference.paper.ellipse import with_ellipse_checked
from nlosloc.inference.paper.fix import describe_fits, paper_problem
from nlosloc.inference.settings import Settings
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperFit, PaperProblem
from nlosloc.models.paper.pyro_model import PaperModel
from nlosloc.models.pyro_state import isolated

Points = dict[str, Tensor]
"""Values of `position`, `angle`, `reference_angle` and `reference_wall`, with the starts on the first axis."""

CANDIDATES, STARTS, POLISHED = 2048, 32, 3
ADAM_STEPS, POLISH_STEPS = 300, 150
_ANGLES_TRIED = 9
_CELLS_AT_ONCE = 2_000_000


def locate_map(event: Event, settings: Settings) -> Estimate:
    problem = paper_problem(event, settings)
    model = PaperModel(problem)
    with isolated(settings.seed):
        points = rough_optima(model)
        for rank in range(POLISHED):
            for name, value in _polish(model, _select(points, slice(rank, rank + 1))).items():
                points[name][rank] = value[0]
        fits = to_fits(model, points)
    return with_ellipse_checked(
        problem, describe_fits(event, problem, fits, {"iterations": ADAM_STEPS}), settings.level
    )


def rough_optima(model: PaperModel) -> Points:
    """The best of many draws from the prior, each climbed by Adam. Best first."""
    chunk = max(1, min(CANDIDATES, _CELLS_AT_ONCE // model.others.walls.numel()))
    drawn = [_candidates(model, chunk) for _ in range(math.ceil(CANDIDATES / chunk))]
    values = torch.cat([value for _, value in drawn])
    points = {name: torch.cat([part[name] for part, _ in drawn]) for name in drawn[0][0]}
    points = _climb(model, _select(points, values.topk(STARTS).indices))
    return _select(points, log_likelihoods(model, points).sum(-1).argsort(descending=True))


def to_fits(model: PaperModel, points: Points) -> list[PaperFit]:
    values = log_likelihoods(model, points).sum(-1).tolist()
    positions = points["position"][:, 0].numpy() - model.problem.origin
    angles = torch.cat([points["reference_angle"], points["angle"]], dim=-1).numpy()
    fits = map(PaperFit, positions, angles, points["reference_wall"][:, 0].tolist(), values)
    return sorted(fits, key=lambda fit: -fit.log_likelihood)


def k_at(problem: PaperProblem, position: Floats, angles: Floats, reference_option: int) -> float:
    """K by the Pyro model, at a point in the problem's order and frame."""
    values = {"position": [position + problem.origin], "reference_angle": angles[:1], "angle": angles[1:]}
    point = {name: torch.tensor(np.array([value])) for name, value in values.items()}
    with isolated(0):
        return float(
            log_likelihoods(PaperModel(problem), point | {"reference_wall": torch.tensor([[reference_option]])}).sum()
        )


def log_likelihoods(model: PaperModel, points: Points) -> Tensor:
    """(starts, sensors): each sensor's part of K, the reference's first, read off the model's own trace."""
    enumerated = poutine.enum(_side_by_side(model, points), first_available_dim=-3)
    with torch.no_grad():
        trace = poutine.trace(enumerated).get_trace()
        trace.compute_log_prob()

    def total(*names: str) -> Tensor:
        return functools.reduce(torch.add, (trace.nodes[name]["log_prob"] for name in names))

    # The reference's wall is a parameter of K, so of its prior only the user's weight counts.
    weight = torch.tensor(model.problem.options["log_weight"][0].copy())[points["reference_wall"]]
    return torch.cat([total("reference_aoa") + weight, total("wall", "aoa", "tdoa").logsumexp(0)], dim=-1)


def _side_by_side(model: PaperModel, given: Points) -> Callable[[], None]:
    def starts() -> None:
        with pyro.plate("starts", len(given["reference_wall"]), dim=-2), poutine.condition(data=given):
            model()

    return starts


def _select(points: Points, starts: Tensor | slice) -> Points:
    return {name: value[starts].clone() for name, value in points.items()}


def _candidates(model: PaperModel, count: int) -> tuple[Points, Tensor]:
    """Positions from the prior, each with the best of a few angles for each sensor, and their K."""
    reference, others = model.reference, model.others
    low, high = model.area
    # A wall that the user thinks rare needs as good a search.
    weights = torch.tensor(model.problem.options["log_weight"][0, : reference.log_prior.shape[-1]].copy())
    jitter = 2 * torch.rand(count, 1, dtype=torch.float64) - 1
    points = {
        "position": low + (high - low) * (0.001 + 0.998 * torch.rand(count, 1, 2, dtype=torch.float64)),
        "reference_angle": reference.aoa + jitter * (reference.bound + reference.sigma),
        "reference_wall": torch.distributions.Categorical(logits=reference.log_prior - weights).sample((count, 1)),
    }
    offsets = torch.linspace(-1, 1, _ANGLES_TRIED, dtype=torch.float64)[:, None]
    angles = others.aoa + offsets * torch.maximum(others.bound, 2 * others.sigma)
    tried = [log_likelihoods(model, points | {"angle": angle.expand(count, -1)}) for angle in angles]
    values, best = torch.stack(tried).max(dim=0)
    return points | {"angle": angles.gather(0, best[:, 1:])}, values.sum(-1)


def _guided(model: PaperModel, points: Points) -> tuple[AutoDelta, Callable[[], Tensor]]:
    """A point-mass guide at these points, and the loss that it should lower."""
    pyro.clear_param_store()
    starts = _side_by_side(model, {"reference_wall": points["reference_wall"]})
    guide = AutoDelta(poutine.block(starts, hide=["wall"]), init_loc_fn=init_to_value(values=points))
    guide()
    elbo = TraceEnum_ELBO(max_plate_nesting=2)
    return guide, lambda: elbo.differentiable_loss(starts, guide)


def _read(guide: AutoDelta, points: Points) -> Points:
    return points | {name: value.detach().clone() for name, value in guide.median().items()}


def _climb(model: PaperModel, points: Points) -> Points:
    guide, loss = _guided(model, points)
    angle_step = 0.5 * float(model.others.edge.median())
    groups = [
        {"params": [value], "lr": 0.05 if name.startswith("position") else angle_step}
        for name, value in guide.named_parameters()
    ]
    adam = torch.optim.Adam(groups, betas=(0.9, 0.95))
    slowing = torch.optim.lr_scheduler.ExponentialLR(adam, 0.02 ** (1 / ADAM_STEPS))
    for _ in range(ADAM_STEPS):
        adam.zero_grad()
        loss().backward()
        adam.step()
        slowing.step()
    return _read(guide, points)


def _polish(model: PaperModel, point: Points) -> Points:
    """Adam finds the hill, and L-BFGS its top."""
    guide, loss = _guided(model, point)
    lbfgs = torch.optim.LBFGS(guide.parameters(), max_iter=POLISH_STEPS, line_search_fn="strong_wolfe")

    def evaluate() -> Tensor:
        lbfgs.zero_grad()
        value = loss()
        value.backward()
        return value

    lbfgs.step(evaluate)
    polished = _read(guide, point)
    return polished if log_likelihoods(model, polished).sum() >= log_likelihoods(model, point).sum() else point

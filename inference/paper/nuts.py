"""The method `nuts`: the posterior of the paper's model, with the walls enumerated out."""

import warnings
from dataclasses import replace

import numpy as np
import torch
from pyro.infer import MCMC, NUTS
from pyro.infer.autoguide import init_to_value
from torch import Tensor

from nlosloc.em.likelihood import path_length
from nlosloc.inference.arviz_bridge import chain_diagnostics
from nlosloc.inference.paper.draws import draw_paths
from nlosloc.inference.paper.fix import in_event_order, misfit, paper_problem, with_sides_noted
from nlosloc.inference.paper.map import rough_optima, to_fits
from nlosloc.inference.paper.pyro_state import isolated
from nlosloc.inference.paper.sensors import sensor_fits, sensor_path
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.settings import Sampling, Settings
from nlosloc.inference.summary import summarize
from nlosloc.models.fix import Draws, Estimate, SensorPath, Verdict
from nlosloc.models.geometry import Floats, Ints, length
from nlosloc.models.observations import Event
from nlosloc.models.paper.excess import ExcessModel
from nlosloc.models.paper.problem import PaperFit, PaperProblem
from nlosloc.models.paper.pyro_model import PaperModel

LARGEST_R_HAT, LEAST_ESS, LARGEST_DIVERGENT_SHARE = 1.05, 100, 0.05
_RIVAL = 5.0
"""Chains start from optima whose K is within this of the best."""


def locate_nuts(event: Event, settings: Settings) -> Estimate:
    problem = paper_problem(event, settings)
    model, angle_model = ExcessModel(problem), PaperModel(problem)
    with isolated(settings.seed):
        fits = to_fits(angle_model, rough_optima(angle_model))
        chains = [_chain(model, start, settings.sampling) for start in _far_apart(fits, settings.sampling.chains)]
        samples = {name: torch.stack([chain[name] for chain in chains]) for name in chains[0]}
        diverging = samples.pop("diverging").numpy()
        positions = samples["position"].numpy()
        posterior = {"x_m": positions[..., 0], "y_m": positions[..., 1]}
        r_hat, ess = chain_diagnostics(posterior)
        points = positions.reshape(-1, 2)
        area = problem.area.relative_to(-problem.origin)
        estimate = summarize(
            Posterior(points, np.full(len(points), 1 / len(points)), ess, area), problem.rows, settings.level
        )
        options, drawn = draw_paths(model, samples)
    paths = _paths(event, problem, options, drawn["length"], np.array([estimate.x_m, estimate.y_m]) - problem.origin)
    posterior["clock_m"] = drawn["length"][..., 0]
    order = [problem.rows.index(row) for row in event.measurements]
    doubt = misfit(sensor_fits(problem, fits[0])) or _unsettled(r_hat, ess, diverging)
    status, message = with_sides_noted(event, doubt or (estimate.status, estimate.message))
    return replace(
        estimate,
        status=status,
        message=message,
        sensors=paths,
        diagnostics={"r_hat": r_hat, "ess": ess, "divergences": int(diverging.sum())},
        draws=Draws(posterior, {"diverging": diverging}, paths={name: drawn[name][..., order] for name in drawn}),
    )


def _unsettled(r_hat: float, ess: float, diverging: Floats) -> Verdict | None:
    if not r_hat <= LARGEST_R_HAT:
        return "not-converged", (
            f"The chains disagree (R-hat {r_hat:.2f}). They do not cross between separate places, so the modes' "
            "probabilities mean little. If there is one mode, draw more."
        )
    if not ess >= LEAST_ESS or diverging.mean() > LARGEST_DIVERGENT_SHARE:
        return (
            "not-converged",
            f"The chains gave {ess:.0f} effective draws and {diverging.sum()} divergences. Draw more.",
        )
    return None


def _far_apart(fits: list[PaperFit], count: int) -> list[PaperFit]:
    rivals = [fit for fit in fits if fit.log_likelihood > fits[0].log_likelihood - _RIVAL]
    chosen = fits[:1]
    while len(chosen) < count:
        chosen.append(max(rivals, key=lambda fit: min(float(length(fit.position - c.position)) for c in chosen)))
    return chosen


def _start_values(problem: PaperProblem, fit: PaperFit) -> dict[str, Tensor]:
    """The fit as excess lengths, jittered so that chains from one optimum still start apart."""
    sensors, margin = problem.sensors, 1e-4 * problem.area.diagonal
    x, y = position = np.clip(fit.position, problem.area.low + margin, problem.area.high - margin)
    reference_length = path_length(sensors[0], problem.options[0, fit.reference_option], x, y, fit.angles[0])
    noise = torch.tensor([row.arrival_sigma or margin for row in problem.rows], dtype=torch.float64)
    excess = torch.tensor(reference_length + sensors["tdoa"] - length(position - problem.positions))
    excess = torch.maximum(excess + noise * torch.randn_like(noise), noise / 2)
    return {"position": torch.tensor(position + problem.origin), "reference_excess": excess[0], "excess": excess[1:]}


def _chain(model: ExcessModel, start: PaperFit, sampling: Sampling) -> dict[str, Tensor]:
    kernel = NUTS(
        model,
        full_mass=True,
        max_plate_nesting=1,
        max_tree_depth=7,
        jit_compile=True,
        ignore_jit_warnings=True,
        init_strategy=init_to_value(values=_start_values(model.problem, start)),
    )
    mcmc = MCMC(kernel, num_samples=sampling.draws, warmup_steps=sampling.warmup, disable_progbar=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*torch.jit")  # Pyro's compiler, which torch has deprecated.
        mcmc.run()
    diverging = torch.zeros(sampling.draws, dtype=torch.bool)
    diverging[mcmc.diagnostics()["divergences"]["chain 0"]] = True
    return {**mcmc.get_samples(), "diverging": diverging}


def _paths(event: Event, problem: PaperProblem, options: Ints, lengths: Floats, fix: Floats) -> tuple[SensorPath, ...]:
    """Each sensor's likeliest path among the draws."""
    paths = []
    for i, (row, sensor) in enumerate(zip(problem.rows, problem.sensors, strict=True)):
        shares = np.bincount(options[..., i].ravel(), minlength=problem.options.shape[1]) / options[..., i].size
        path = sensor_path(problem, i, fix, shares, float(np.median(lengths[..., i])), sensor["aoa"])
        paths.append(replace(path, reflection_m=None) if row.aoa is None else path)
    return in_event_order(event, paths)

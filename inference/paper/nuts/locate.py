"""The method `nuts`: the posterior of the paper's Pyro model, with the walls enumerated out."""

from dataclasses import replace

import numpy as np

from nlosloc.inference.arviz_bridge import chain_diagnostics
from nlosloc.inference.paper.fix import paper_problem
from nlosloc.inference.paper.nuts.plan import Plan, make_plan, nearest_mode
from nlosloc.inference.paper.nuts.processes import sample_chains
from nlosloc.inference.paper.quadrature.locate import describe_draws, solve, with_unsettled
from nlosloc.inference.progress import progress_bar
from nlosloc.inference.settings import Settings
from nlosloc.models.fix import Estimate, Reason
from nlosloc.models.geometry import Records
from nlosloc.models.observations import Event
from nlosloc.models.reasons import reason

LARGEST_R_HAT, LEAST_ESS, LARGEST_DIVERGENT_SHARE = 1.05, 100, 0.05
_LEAST_JUMPS = 0.02
_LEAST_MODE, _MODE_ERRORS = 0.01, 4.0
"""A mode of this probability must have its share of the draws, to this many standard errors."""


def locate_nuts(event: Event, settings: Settings) -> Estimate:
    solved, sampling = solve(paper_problem(event, settings)), settings.sampling
    rng = np.random.default_rng(settings.seed)
    plan = make_plan(solved.cells, sampling.chains, rng)
    with progress_bar(sampling.chains * (sampling.warmup + sampling.draws), "NUTS") as advance:
        chains = sample_chains(plan, sampling, settings.seed, advance)
    positions = chains["position"]
    r_hat, ess = chain_diagnostics({"x_m": positions[..., 0], "y_m": positions[..., 1]})
    fix = describe_draws(event, solved, positions.reshape(-1, 2), ess, positions, settings, rng)
    assert fix.draws
    diverging = chains["diverging"].copy()
    diagnostics = {
        "r_hat": r_hat,
        "ess": ess,
        "divergences": int(diverging.sum()),
        "jumps": int(chains["jumped"].sum()),
    }
    fix = replace(fix, diagnostics=diagnostics, draws=replace(fix.draws, sample_stats={"diverging": diverging}))
    return with_unsettled(event, fix, _unsettled(r_hat, ess, diverging) or _misweighed(plan, chains, ess))


def _unsettled(r_hat: float, ess: float, diverging: Records) -> Reason | None:
    if not r_hat <= LARGEST_R_HAT:
        return reason("poor-mixing", r_hat=float(r_hat))
    if not ess >= LEAST_ESS or diverging.mean() > LARGEST_DIVERGENT_SHARE:
        return reason("few-draws.chains", ess=float(ess), divergences=int(diverging.sum()))
    return None


def _misweighed(plan: Plan, chains: Records, ess: float) -> Reason | None:
    """R-hat cannot see a place that every chain has left, or has stuck in for as long."""
    if chains["jumped"].mean() < _LEAST_JUMPS:
        return reason("poor-mixing.jumps")
    nearest, due = nearest_mode(chains["position"], plan.modes), plan.shares
    found = np.bincount(nearest.ravel(), minlength=len(due)) / nearest.size
    allowed = _MODE_ERRORS * np.sqrt(due * (1 - due) / min(ess, nearest.size)) + 0.2 * _LEAST_MODE
    wrong = np.flatnonzero((np.abs(found - due) > allowed) | ((found == 0) & (due >= _LEAST_MODE)))
    if not len(wrong):
        return None
    x, y = plan.modes[wrong[-1]] + plan.problem.origin
    return reason("poor-mixing.mode", x=x, y=y, found=found[wrong[-1]], due=due[wrong[-1]])

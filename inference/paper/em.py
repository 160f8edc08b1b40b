"""The methods `em` and `distributed-em`."""

import itertools
from dataclasses import replace

import numpy as np

from nlosloc.em.centralized import fit_em
from nlosloc.em.distributed import collect_fits, collect_steps, run_gossip
from nlosloc.inference.credible import with_ellipse
from nlosloc.inference.paper.ellipse import with_ellipse_checked
from nlosloc.inference.paper.fix import describe_fits, mirror_ignored, paper_problem
from nlosloc.inference.settings import Settings
from nlosloc.inference.verdicts import resolution
from nlosloc.models.area import Area
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Point
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem, Steps
from nlosloc.models.reasons import overruled, reason

AGREEMENT = 0.1
"""Nodes agree if their answers lie within this share of one sensor's resolution."""
MOST_CHECKED = 16
"""Nodes check their ellipse only for this many sensors. With more it could keep them silent for too long."""


def locate_em(event: Event, settings: Settings) -> Estimate:
    problem = paper_problem(event, settings)
    best, *rivals = fit_em(problem, np.random.default_rng(settings.seed), _start(problem, settings))
    assert best.history is not None
    steps = Steps(problem, best.reference_option, best.history[None, :, :3], best.history[:, 3:])
    return _checked(event, problem, settings, replace(describe_fits(event, problem, [best, *rivals], {}), steps=steps))


def locate_distributed_em(event: Event, settings: Settings) -> Estimate:
    problem = paper_problem(event, settings)
    area = settings.site.area or Area.around(event.positions)
    run = run_gossip(event, area, settings.gossip, settings.seed, _start(problem, settings))
    iterations = [next(same) for _, same in itertools.groupby(run, lambda each: each.states[event.reference].iteration)]
    network = iterations[-1]
    fits = collect_fits(network, problem, event.reference)
    traffic = {"rounds": network.states[0].round, "messages": network.messages, "bytes": network.bytes}
    estimate = describe_fits(event, problem, fits, {"spread_m": network.spread, **traffic})
    estimate = replace(estimate, steps=collect_steps(iterations, problem, event.reference))
    estimate = with_agreement(event, estimate, network.spread)
    if len(problem.rows) > MOST_CHECKED:
        return with_ellipse(estimate, settings.level)
    return _checked(event, problem, settings, estimate)


def _checked(event: Event, problem: PaperProblem, settings: Settings, fix: Estimate) -> Estimate:
    """From a user's start EM meets one optimum, so the usual search is asked for the others."""
    others = fit_em(problem, np.random.default_rng(settings.seed)) if settings.start else []
    rivals = describe_fits(event, problem, others, {}).modes if others else ()
    return with_ellipse_checked(problem, fix, settings.level, rivals)


def _start(problem: PaperProblem, settings: Settings) -> Point | None:
    if settings.start and not problem.area.contains(settings.start - problem.origin):
        raise UnusableEvent("The start lies outside the area. Give one inside it, or widen the area.")
    return settings.start


def with_agreement(event: Event, estimate: Estimate, spread: float) -> Estimate:
    """`not-converged` if the nodes' answers lie too far apart."""
    if spread <= AGREEMENT * resolution(event.measurements, np.array([estimate.x_m, estimate.y_m])):
        return estimate
    return overruled(estimate, reason("no-consensus", spread=spread), mirror_ignored(event))

"""The methods `em` and `distributed-em`."""

from collections import deque
from dataclasses import replace

import numpy as np

from nlosloc.em.centralized import fit_em
from nlosloc.em.distributed import collect_fits, run_gossip
from nlosloc.inference.paper.fix import describe_fits, paper_problem, with_sides_noted
from nlosloc.inference.settings import Settings
from nlosloc.inference.verdicts import resolution
from nlosloc.models.area import Area
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event

AGREEMENT = 0.1
"""Nodes agree if their answers lie within this share of one sensor's resolution."""


def locate_em(event: Event, settings: Settings) -> Estimate:
    problem = paper_problem(event, settings)
    return describe_fits(event, problem, fit_em(problem, np.random.default_rng(settings.seed)), {})


def locate_distributed_em(event: Event, settings: Settings) -> Estimate:
    problem = paper_problem(event, settings)
    area = settings.site.area or Area.around(event.positions)
    (network,) = deque(run_gossip(event, area, settings.gossip, settings.seed), maxlen=1)
    fits = collect_fits(network, problem, event.reference)
    traffic = {"rounds": network.states[0].round, "messages": network.messages, "bytes": network.bytes}
    estimate = describe_fits(event, problem, fits, {"spread_m": network.spread, **traffic})
    return with_agreement(event, estimate, network.spread)


def with_agreement(event: Event, estimate: Estimate, spread: float) -> Estimate:
    """`not-converged` if the nodes' answers lie too far apart."""
    if spread <= AGREEMENT * resolution(event.measurements, np.array([estimate.x_m, estimate.y_m])):
        return estimate
    disagreement = (
        f"The nodes ended {spread:.3g} m apart, and this is the reference's answer. "
        "Give them more rounds of gossip, or more links."
    )
    status, message = with_sides_noted(event, ("not-converged", disagreement))
    return replace(estimate, status=status, message=message)

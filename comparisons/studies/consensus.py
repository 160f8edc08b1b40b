"""How fast the nodes of `distributed-em` agree, and how near they come to centralized EM's K."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from nlosloc.comparisons.evaluation.intervals import Record, quantile, share
from nlosloc.comparisons.plots.scores import STYLES
from nlosloc.comparisons.studies.design import PAPER_AREA, Job, Study, Table
from nlosloc.comparisons.studies.drawing import curve, legend_below, panels, with_counts
from nlosloc.em.centralized import fit_em
from nlosloc.em.distributed import collect_fits, run_gossip
from nlosloc.em.gossip import Gossip
from nlosloc.em.node import is_done
from nlosloc.inference.paper.em import AGREEMENT
from nlosloc.inference.verdicts import resolution
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.simulation.scenes import PAPER_NOISE, observe, own_walls

# What is varied, the setting's name, the number of nodes, and their gossip.
_CONDITIONS = [
    ("graph", "complete", 5, Gossip()),
    ("graph", "ring", 5, Gossip("ring")),
    ("graph", "line", 5, Gossip("line")),
    ("graph", "line, Metropolis", 5, Gossip("line", "metropolis")),
    ("step size", "1", 5, Gossip()),
    ("step size", "0.3", 5, Gossip(first_step=0.3)),
    ("step size", "0.1", 5, Gossip(first_step=0.1)),
    ("step size", "1, a step every round", 5, Gossip(rounds=1, iterations=200)),
    ("number of nodes", "5", 5, Gossip()),
    ("number of nodes", "10", 10, Gossip()),
    ("number of nodes", "20", 20, Gossip()),
]
_CHECKPOINTS, _FEWEST_ITERATIONS = 10, 20


def _run(job: Job) -> list[Record]:
    """A row just before some of the M-steps, and a `final` one. Before the first, the nodes all hold the starts."""
    varied, setting, nodes, gossip = job.condition
    rng = job.generator()
    event = observe("consensus", own_walls(rng, nodes), PAPER_NOISE, rng).event
    problem = PaperProblem.from_event(event, PAPER_AREA)
    central = fit_em(problem, np.random.default_rng(job.seed))[0].log_likelihood
    watched, rows = set(np.geomspace(1, _FEWEST_ITERATIONS, _CHECKPOINTS).round().tolist()), []
    for number, network in enumerate(run_gossip(event, PAPER_AREA, gossip, job.seed)):
        node, state = network.nodes[event.reference], network.states[event.reference]
        final, due = is_done(node, state), number + 1 == node.broadcast.schedule.round_of(state.iteration)
        if final or (due and state.iteration in watched):
            fit = collect_fits(network, problem, event.reference)[0]
            agreed = network.spread <= AGREEMENT * resolution(problem.rows, fit.position + problem.origin)
            status = "ok" if agreed and (fit.converged or not final) else "not-converged"
            row = {"varied": varied, "setting": setting, "trial": job.trial, "round": number, "final": final}
            row |= {"status": status, "failed": not np.isfinite(fit.log_likelihood), "agreed": agreed}
            rows.append(
                row | {"spread_m": network.spread, "k_gap": central - fit.log_likelihood, "bytes": network.bytes}
            )
    return rows


def _estimate(runs: Table) -> Iterator[Record]:
    # Runs end at different rounds, so their ends are taken together, at the median round.
    ends = [
        run | {"round": int(quantile(own.column("round")).value)}
        for _, own in runs.where(final=True).grouped("varied", "setting")
        for run in own
    ]
    for labels, own in Table(runs.where(final=False) + ends).grouped("varied", "setting", "round", "final"):
        medians = {f"median_{key}": quantile(own.column(key)) for key in ("spread_m", "k_gap")}
        yield from own.estimates(labels, medians | {"agreed": share(own.column("agreed"))})


def _draw(runs: Table, estimates: Table) -> Figure:
    title = "Gossip brings the nodes together (top) and up to centralized EM's K (bottom)"
    figure, axes = panels(title, 2, 3, (12, 7.6), sharex=True, sharey="row")
    for (top, bottom), (labels, own) in zip(axes.T, estimates.grouped("varied"), strict=True):
        for (setting, rows), style in zip(own.grouped("setting"), STYLES, strict=False):
            label = with_counts(setting["setting"], rows[-1])
            curve(top, rows.where(quantity="median_spread_m"), "round", label, style)
            curve(bottom, rows.where(quantity="median_k_gap"), "round", label, style)
        top.set(title=f"By {labels['varied']}", xscale="log")
        top.set_yscale("symlog", linthresh=1e-3)
        bottom.set_yscale("symlog", linthresh=0.01)
        bottom.set(xlabel="rounds of gossip")
        legend_below(bottom)
    axes[0, 0].set(ylabel="median spread between nodes (m)", ylim=(0, None))
    axes[1, 0].set(ylabel="median shortfall in K (nats)")
    return figure


STUDY = Study(20, _CONDITIONS, _run, _estimate, _draw)

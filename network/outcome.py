"""From the nodes' reports to the fix. Every node has the same reports, so every node prints the same line."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from nlosloc.em.narrowing import with_rivals
from nlosloc.em.node import Node, NodeState, best_start, own_log_likelihood, rivals
from nlosloc.inference.credible import with_ellipse
from nlosloc.inference.paper.ellipse import LEVEL, with_ellipse_checked
from nlosloc.inference.paper.em import MOST_CHECKED, with_agreement
from nlosloc.inference.paper.fix import judge_fits
from nlosloc.inference.paper.sensors import sensor_fits
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import length
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperFit, PaperProblem
from nlosloc.models.reasons import overruled, reason
from nlosloc.network.census import Census
from nlosloc.network.wire import Call, Report

METHOD = "distributed-em"


@dataclass(frozen=True)
class Outcome:
    fix: Estimate
    nodes: list[str]
    """Those who took part."""
    missing: list[str]


def report(head: tuple[str, int, str], node: Node, state: NodeState, event: Event, sent: int) -> Report:
    chosen, own = best_start(state), len(node.problem.rows) - 1
    x, y, reference_angle, angle = state.estimates[chosen, :4].tolist()
    position, value = (x + float(node.problem.origin[0]), y + float(node.problem.origin[1])), own_log_likelihood(state)
    converged = bool(state.record and state.record.converged)
    ended = Report(*head, position, value, None, rivals(state), converged, state.iteration, state.round, sent)
    if not node.share:
        return ended

    # The others' rows are blank here, and only their noise bears on this node's own part.
    known = {row.sensor for row in node.problem.rows}
    rows = [*node.problem.rows, *(row for row in event.measurements if row.sensor not in known)]
    angles = np.array([reference_angle, *[angle] * (len(rows) - 1)])
    fit = PaperFit(np.array([x, y]), angles, int(node.starts.reference_options[state.message.starts[chosen]]), value)
    part = sensor_fits(PaperProblem.from_rows(rows, node.broadcast.area), fit)[own]
    return msgspec.structs.replace(ended, fit=part, reading=(rows[own].aoa, rows[own].arrival))


def agreed(event: Event, census: Census, call: Call, reports: Mapping[str, Report]) -> Estimate:
    problem = PaperProblem.from_event(event, call.area)
    parts = [part for row in problem.rows if (part := reports[row.sensor].fit)]
    answers = np.array([reports[name].position for name in census.names])
    spread = float(length(answers[:, None] - answers).max())
    value = sum(reports[name].log_likelihood for name in census.names)
    lead = reports[call.author]
    best = PaperFit(lead.position - problem.origin, np.empty(0), 0, value, lead.iterations, lead.converged)
    traffic = {
        "messages": 2 * len(census.links) * lead.rounds,
        "bytes": sum(reports[name].sent for name in census.names),
    }
    fits, diagnostics = with_rivals(best, lead.rivals), {"spread_m": spread, "rounds": lead.rounds, **traffic}
    fix = with_agreement(event, judge_fits(event, problem, fits, parts, diagnostics), spread)
    if len(problem.rows) > MOST_CHECKED:
        return with_ellipse(fix, LEVEL)
    readings = ((row, *reports[row.sensor].reading) for row in problem.rows)
    rows = [replace(row, aoa=aoa, arrival=arrival) for row, aoa, arrival in readings]
    return with_ellipse_checked(PaperProblem.from_rows(rows, call.area), fix)


def outcome_of(fix: Estimate, census: Census | None, revised: bool) -> Outcome:
    """A node cannot tell a dead neighbour from one beyond a partition, so without all of them no fix is `ok`."""
    nodes, missing = (census.names, census.missing) if census else ([], [])
    if missing or revised:
        fix = overruled(
            fix, reason("nodes-missing", nodes=", ".join(missing)) if missing else reason("revised"), *fix.grounds
        )
    return Outcome(fix, nodes, missing)

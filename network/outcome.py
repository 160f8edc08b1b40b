"""From the nodes' reports to the fix. Every node has the same reports, so every node prints the same line."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nlosloc.em.node import Node, NodeState, best_start
from nlosloc.inference.paper.em import with_agreement
from nlosloc.inference.paper.fix import judge_fits
from nlosloc.inference.paper.sensors import sensor_fits
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import length
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperFit, PaperProblem
from nlosloc.network.census import Census
from nlosloc.network.wire import Call, Failure, Report

METHOD = "distributed-em"
_RIVALS_WITHIN = 10.0


@dataclass(frozen=True)
class Outcome:
    fix: Estimate
    nodes: list[str]
    """Those who took part."""
    missing: list[str]


def report(head: tuple[str, int, str], node: Node, state: NodeState, event: Event) -> Report:
    chosen, own = best_start(node, state), len(node.problem.rows) - 1
    x, y, reference_angle, angle = state.estimates[chosen].tolist()
    position = x + float(node.problem.origin[0]), y + float(node.problem.origin[1])
    value = float(state.own_log_likelihood[chosen])
    if not node.share:
        return Report(*head, position, value, None, ())

    # The others' rows are blank here, and only their noise bears on this node's own part.
    known = {row.sensor for row in node.problem.rows}
    rows = [*node.problem.rows, *(row for row in event.measurements if row.sensor not in known)]
    angles = np.array([reference_angle, *[angle] * (len(rows) - 1)])
    fit = PaperFit(np.array([x, y]), angles, int(node.reference_options[chosen]), value)
    part = sensor_fits(PaperProblem.from_rows(rows, node.broadcast.area), fit)[own]
    return Report(*head, position, value, part, () if own else _rivals(node, state, chosen))


def _rivals(node: Node, state: NodeState, chosen: int) -> tuple[tuple[float, float, float], ...]:
    values = state.message[:, -1] * node.broadcast.network_size
    close = [k for k in np.argsort(-values) if k != chosen and values[k] > values[chosen] - _RIVALS_WITHIN]
    return tuple((float(state.estimates[k, 0]), float(state.estimates[k, 1]), float(values[k])) for k in close)


def agreed(event: Event, census: Census, call: Call, reports: Mapping[str, Report], message_bytes: int) -> Outcome:
    problem = PaperProblem.from_event(event, call.area)
    parts = [part for row in problem.rows if (part := reports[row.sensor].fit)]
    answers = np.array([reports[name].position for name in census.names])
    spread = float(length(answers[:, None] - answers).max())
    value = sum(reports[name].log_likelihood for name in census.names)
    x, y = reports[call.author].position - problem.origin
    fits = [
        PaperFit(np.array(position), np.empty(0), 0, value, call.schedule.iterations + 1)
        for *position, value in [(x, y, value), *reports[call.author].rivals]
    ]
    rounds = call.schedule.total_rounds
    messages = 2 * len(census.links) * rounds
    diagnostics = {"spread_m": spread, "rounds": rounds, "messages": messages, "bytes": messages * message_bytes}
    fix = with_agreement(event, judge_fits(event, problem, fits, parts, diagnostics), spread)
    return _outcome(event.name, fix, census)


def failed(failure: Failure, census: Census | None) -> Outcome:
    return _outcome(failure.event, Estimate(failure.status, failure.reason), census)


def _outcome(event: str, fix: Estimate, census: Census | None) -> Outcome:
    """A node cannot tell a dead neighbour from one beyond a partition, so without all of them no fix is `ok`."""
    nodes, missing = (census.names, census.missing) if census else ([], [])
    if missing:
        note = f"Not the whole network: {', '.join(missing)} could not be reached, nor any node beyond."
        status = "weak" if fix.status == "ok" else fix.status
        fix = replace(fix, status=status, message=f"{note} {fix.message or ''}".rstrip())
    return Outcome(replace(fix, event=event, method=METHOD), nodes, missing)

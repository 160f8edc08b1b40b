"""One sensor's part in the distributed EM: `join`, then a pure `step` for each round of gossip.

A node is given its own row, the reference's broadcast and its neighbours' messages, and nothing else.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlosloc.em.constraints import allowed_positions
from nlosloc.em.likelihood import bearing_from, e_step, log_reference, path_length
from nlosloc.em.maximize import best_angle, best_position, best_reference_angle, search_angle
from nlosloc.em.schedule import Schedule
from nlosloc.em.starts import spread_starts
from nlosloc.em.statistics import S_SIZE, T_SIZE, add_s, add_t, add_wedge
from nlosloc.models.area import Area
from nlosloc.models.compiled import compiled
from nlosloc.models.geometry import Floats, Ints, Records
from nlosloc.models.observations import Observation
from nlosloc.models.paper.problem import PaperProblem

STARTS_PER_WALL, MOST_STARTS = 32, 96
# The columns of a message, which has a row for each start: s, t, and K.
_T, _K = S_SIZE, S_SIZE + T_SIZE
_MOST_CORNERS = 7
_SEARCH_EVERY = 4
_TIE = 1e-2


@dataclass(frozen=True)
class Broadcast:
    """What the reference tells every node."""

    reference: Observation
    area: Area
    network_size: int
    seed: int
    schedule: Schedule


@dataclass(frozen=True, eq=False)
class Node:
    """What a node knows that does not change."""

    broadcast: Broadcast
    problem: PaperProblem
    """The reference's row and, unless this node is the reference, its own."""
    reference_options: Ints
    polygons: Floats
    share: float = 1.0
    """0 for a relay, which did not hear the event: it averages and maximizes, and adds nothing of its own."""


class NodeState(NamedTuple):
    round: int
    estimates: Floats
    """(starts, 4): x, y, θ₁ and the node's own θ."""
    own_log_likelihood: Floats
    message: Floats
    """(starts, 8): this node's view of the network's averages of s, t and K."""


def join(own: Observation | None, broadcast: Broadcast) -> tuple[Node, NodeState]:
    """Set up a node; `own` is None for the reference. All draw the same starts, from the broadcast alone."""
    problem = PaperProblem.from_rows([broadcast.reference] + ([own] if own else []), broadcast.area)
    count = min(STARTS_PER_WALL * int(problem.sensors["options"][0]), MOST_STARTS)
    if broadcast.reference.path == "los":  # Its ray holds q, so a start cannot get round a dip in K: lay them closer.
        count = MOST_STARTS
    starts = spread_starts(problem, count, np.random.default_rng(broadcast.seed))
    polygons = [allowed_positions(problem, option) for option in starts.reference_options]
    padded = np.array([polygon[np.minimum(np.arange(_MOST_CORNERS), len(polygon) - 1)] for polygon in polygons])
    own_angles = np.full(count, problem.sensors["aoa"][-1])
    estimates = np.column_stack([starts.positions, starts.reference_angles, own_angles])
    local = _local_e_step(problem.sensors, problem.options, starts.reference_options, estimates, True)
    return Node(broadcast, problem, starts.reference_options, padded), NodeState(0, estimates, local[:, _K], local)


def join_as_relay(broadcast: Broadcast) -> tuple[Node, NodeState]:
    node, state = join(None, broadcast)
    return replace(node, share=0.0), NodeState(0, state.estimates, 0 * state.own_log_likelihood, 0 * state.message)


def step(node: Node, state: NodeState, inbox: Iterable[tuple[float, Floats]]) -> NodeState:
    """One round: average in the neighbours' (weight, message) pairs, then maximize if the schedule says so."""
    averages = state.message
    for weight, message in inbox:
        averages = averages + weight * (message - state.message)
    schedule = node.broadcast.schedule
    iteration = schedule.iteration_after(state.round + 1)
    if iteration is None:
        return NodeState(state.round + 1, state.estimates, state.own_log_likelihood, averages)

    rows = node.problem.sensors, node.problem.options, node.reference_options
    estimates = _local_m_step(*rows, node.polygons, state.estimates, averages * node.broadcast.network_size)
    local = node.share * _local_e_step(*rows, estimates, iteration % _SEARCH_EVERY == 0)
    blended = averages + schedule.step_size(iteration) * (local - averages)
    # K takes the whole change, so that its average over the network is always exact.
    blended[:, _K] = averages[:, _K] + local[:, _K] - state.own_log_likelihood
    return NodeState(state.round + 1, estimates, local[:, _K], blended)


def best_start(node: Node, state: NodeState) -> int:
    """The start with the best K. Near-ties go to the first, so that rounding cannot split the nodes."""
    totals = state.message[:, _K] * node.broadcast.network_size
    return int(np.argmax(totals >= totals.max() - _TIE))


@compiled
def _local_e_step(
    sensors: Records, options: Records, reference_options: Ints, estimates: Floats, search: bool
) -> Floats:
    """This node's s̄, t̄ and part of K, for each start. With `search`, its angle may first jump to another wall."""
    local, shares = np.zeros((len(estimates), _K + 1)), np.zeros(options.shape[1])
    for k in range(len(estimates)):
        x, y, reference_angle, angle = estimates[k, 0], estimates[k, 1], estimates[k, 2], estimates[k, 3]
        option = options[0, reference_options[k]]
        if len(sensors) == 1:
            local[k, _K] = log_reference(sensors[0], option, x, y, reference_angle)
            continue
        reference_length = path_length(sensors[0], option, x, y, reference_angle)
        if search:
            angle = estimates[k, 3] = search_angle(sensors[1], options[1], shares, x, y, angle, reference_length)
        local[k, _K] = e_step(sensors[1], options[1], x, y, angle, reference_length, shares)
        add_s(local[k, :_T], sensors[1], options[1], shares, x, y, angle, option, reference_angle)
        add_t(local[k, _T:_K], sensors[1], options[1], shares, x, y, angle, option)
    return local


@compiled
def _local_m_step(
    sensors: Records, options: Records, reference_options: Ints, polygons: Floats, previous: Floats, totals: Floats
) -> Floats:
    """q from s, θ₁ from t, and then this node's own θ, for each start."""
    estimates, shares = previous.copy(), np.zeros(options.shape[1])
    for k in range(len(previous)):
        x, y, reference_angle, angle = previous[k, 0], previous[k, 1], previous[k, 2], previous[k, 3]
        chosen = reference_options[k]
        option, s, t = options[0, chosen], totals[k, :_T].copy(), totals[k, _T:_K]
        add_wedge(s, 1.0, sensors[0], option, x, y, bearing_from(sensors[0], x, y), reference_angle)
        new_x, new_y = best_position(s, polygons[k], x, y)
        new_reference_angle = best_reference_angle(t, sensors[0], options[0], chosen, x, y, reference_angle)
        if len(sensors) > 1:
            e_step(sensors[1], options[1], x, y, angle, path_length(sensors[0], option, x, y, reference_angle), shares)
            reference_length = path_length(sensors[0], option, new_x, new_y, new_reference_angle)
            angle = best_angle(sensors[1], options[1], shares, new_x, new_y, angle, reference_length)
        estimates[k, 0], estimates[k, 1], estimates[k, 2], estimates[k, 3] = new_x, new_y, new_reference_angle, angle
    return estimates

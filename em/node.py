"""One sensor's part in the distributed EM: `join`, then a pure `step` for each round of gossip.

A node is given only its own row, the reference's broadcast, the others' offers and its neighbours' messages.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlosloc.em.constraints import allowed_positions
from nlosloc.em.likelihood import bearing_from, e_step, log_reference, path_length
from nlosloc.em.maximize import (
    best_angle,
    best_position,
    best_reference_angle,
    clip_angle,
    nearest_position,
    search_angle,
)
from nlosloc.em.narrowing import Record, Rival, narrow
from nlosloc.em.offers import lines_of, offered_starts
from nlosloc.em.schedule import Schedule
from nlosloc.em.starts import Starts, spread_starts, starts_at
from nlosloc.em.statistics import S_SIZE, T_SIZE, add_s, add_t, add_wedge
from nlosloc.models.area import Area
from nlosloc.models.compiled import compilable, compiled
from nlosloc.models.geometry import Floats, Ints, Point, Records
from nlosloc.models.observations import Observation
from nlosloc.models.paper.problem import PaperProblem

START_WALLS = 28
"""Where every node offers starts: their number times the reference's walls, since each wall costs bytes."""
STARTS_PER_WALL, FEWEST_STARTS, MOST_STARTS, OFFERED_STARTS = 32, 12, 96, 10
# The columns of a message, which has a row for each start: s, t, and K.
_T, _K, COLUMNS = S_SIZE, S_SIZE + T_SIZE, S_SIZE + T_SIZE + 1
_MOST_CORNERS = 7
_SEARCH_EVERY = 4
_WILD_STEPS, _POOR_FIT = 8, 15.0
_MOMENTUM, _MOMENTUM_FROM, _SWING = 0.85, 3, 0.25
"""The share of the peak's last move to carry on by; from when; and the share taken of a step back."""
_MOST_CHANGE = 1.0
_PEAK, _MOVE = 4, 7


@dataclass(frozen=True)
class Broadcast:
    """What the reference tells every node."""

    reference: Observation
    area: Area
    network_size: int
    seed: int
    schedule: Schedule
    start: Point | None = None
    """Where the user wants EM to begin."""


@dataclass(frozen=True, eq=False)
class Node:
    """What a node knows that does not change."""

    broadcast: Broadcast
    problem: PaperProblem
    """The reference's row and, unless this node is the reference, its own."""
    starts: Starts
    polygons: Floats
    share: float = 1.0
    """0 for a relay, which did not hear the event: it averages and maximizes, and adds nothing of its own."""


class Message(NamedTuple):
    """What a node sends its neighbours."""

    starts: Ints
    """The numbers of the starts that, as far as it has heard, go on."""
    averages: Floats
    """(starts, 8): its view of the network's averages of s, t and K."""
    last_round: int = 0
    """The round that ends the run, once the reference has named it."""

    @property
    def size(self) -> int:
        """In bytes: a start's number takes one, and the round four."""
        return self.averages.nbytes + len(self.starts) + 4


class NodeState(NamedTuple):
    """The arrays have a row for each of the message's starts."""

    round: int
    iteration: int
    """How many M-steps it has taken."""
    estimates: Floats
    """(starts, 10): x, y, θ₁ and the node's own θ; then for the first three, the last peak and the last move."""
    own: Floats
    """(starts, 8): its own part of s, t and K."""
    message: Message
    record: Record | None
    """The reference's alone."""


def offer(own: Observation, broadcast: Broadcast) -> Floats:
    """What a node other than the reference tells all, before they join."""
    return lines_of(PaperProblem.from_rows([broadcast.reference, own], broadcast.area))


def _starts(problem: PaperProblem, broadcast: Broadcast, offers: Sequence[Floats]) -> Starts:
    """The best crossings of the offered lines, and others spread blindly: many, unless every node has offered some."""
    if broadcast.start is not None:
        return starts_at(problem, broadcast.start)
    offered = offered_starts(problem, offers, OFFERED_STARTS)
    count = min(STARTS_PER_WALL * int(problem.sensors["options"][0]), MOST_STARTS)
    if sum(len(lines) > 0 for lines in offers) == len(offers) > 1:
        count = max(FEWEST_STARTS, START_WALLS // int(problem.sensors["options"][0]))
    if broadcast.reference.path == "los":  # Its ray holds q, so a start cannot get round a dip in K: lay them closer.
        count = MOST_STARTS
    spread = spread_starts(problem, count - len(offered.positions), np.random.default_rng(broadcast.seed))
    return Starts._make(np.concatenate(pair) for pair in zip(offered, spread, strict=True))


def join(
    own: Observation | None, broadcast: Broadcast, offers: Sequence[Floats] = (), starts: Starts | None = None
) -> tuple[Node, NodeState]:
    """Set up a node; `own` is None for the reference. All have the same `offers`, and so find the same `starts`."""
    problem = PaperProblem.from_rows([broadcast.reference] + ([own] if own else []), broadcast.area)
    starts = starts or _starts(problem, broadcast, offers)
    count, polygon = len(starts.positions), functools.cache(functools.partial(allowed_positions, problem))
    polygons = map(polygon, starts.reference_options.tolist())
    padded = np.array([each[np.minimum(np.arange(_MOST_CORNERS), len(each) - 1)] for each in polygons])
    own_angles = np.full(count, problem.sensors["aoa"][-1])
    shared = np.column_stack([starts.positions, starts.reference_angles])
    estimates = np.column_stack([shared, own_angles, shared, 0 * shared])
    local = _local_e_step(problem.sensors, problem.options, starts.reference_options, estimates, True)
    record = None if own else Record(np.empty((0, count)))
    node = Node(broadcast, problem, starts, padded)
    return node, NodeState(0, 0, estimates, local, Message(np.arange(count), _tempered(node, local)), record)


def join_as_relay(broadcast: Broadcast, offers: Sequence[Floats] = ()) -> tuple[Node, NodeState]:
    node, state = join(None, broadcast, offers)
    nothing = 0 * state.own
    silent = state._replace(own=nothing, message=state.message._replace(averages=nothing), record=None)
    return replace(node, share=0.0), silent


def is_done(node: Node, state: NodeState) -> bool:
    return state.round >= (state.message.last_round or node.broadcast.schedule.most_rounds)


def best_start(state: NodeState) -> int:
    """Its row. Only one is left at the end, if the reference's last word has come."""
    return int(state.message.averages[:, _K].argmax())


def own_log_likelihood(state: NodeState) -> float:
    return float(state.own[best_start(state), _K])


def rivals(state: NodeState) -> tuple[Rival, ...]:
    """The reference's dropped starts that came near the best, with K counted from that."""
    if not state.record or not state.record.values.size:
        return ()
    best = float(state.record.values[-1].max())
    return tuple((x, y, min(value - best, 0.0)) for x, y, value in state.record.rivals if value > best - _POOR_FIT)


def step(node: Node, state: NodeState, inbox: Iterable[tuple[float, Message]]) -> NodeState:
    """One round: average in the neighbours' (weight, message) pairs, then maximize if the schedule says so."""
    state, schedule = mix(state, list(inbox)), node.broadcast.schedule
    if is_done(node, state):
        return _iterated(node, state)
    due = state.round == schedule.round_of(state.iteration) and state.iteration < schedule.iterations
    if state.message.last_round or not due:
        return state
    if state.record:
        totals = state.message.averages * node.broadcast.network_size
        count = len(node.polygons)
        kept, record, done = narrow(state.record, schedule, state.iteration, count, totals, state.estimates[:, :2])
        state = _only(state, kept)._replace(record=record)
        if done:
            state = state._replace(message=state.message._replace(last_round=state.round + schedule.settling_rounds))
    return _iterated(node, state)


def mix(state: NodeState, inbox: list[tuple[float, Message]]) -> NodeState:
    """A start that any neighbour has dropped is dropped. The sums over the network of the others are untouched."""
    for _, heard in inbox:
        if not np.array_equal(heard.starts, state.message.starts):
            state = _only(state, np.flatnonzero(np.isin(state.message.starts, heard.starts)))
    starts, before, last_round = state.message
    averages = before
    for weight, heard in inbox:
        averages = averages + weight * (heard.averages[heard.starts.searchsorted(starts)] - before)
        last_round = last_round or heard.last_round
    return state._replace(round=state.round + 1, message=Message(starts, averages, last_round))


def _only(state: NodeState, rows: Ints) -> NodeState:
    starts, averages, last_round = state.message
    message = Message(starts[rows], averages[rows], last_round)
    return state._replace(estimates=state.estimates[rows], own=state.own[rows], message=message)


def _iterated(node: Node, state: NodeState) -> NodeState:
    """An M-step from the averages, and an E-step whose statistics are blended into them."""
    (starts, averages, last_round), size = state.message, node.broadcast.network_size
    rows = node.problem.sensors, node.problem.options, node.starts.reference_options[starts]
    hasten = node.broadcast.schedule.mixes and state.iteration >= _MOMENTUM_FROM and not last_round
    estimates = _local_m_step(*rows, node.polygons[starts], state.estimates, averages * size, hasten)
    search = state.iteration < _SEARCH_EVERY or state.iteration % _SEARCH_EVERY == 0
    local = node.share * _local_e_step(*rows, estimates, search)
    rate = node.broadcast.schedule.step_size(state.iteration)
    # Either way the network's average moves as the paper has it. Forgetting the past sheds the wild values of the
    # first steps. Adding only the change lets the nodes' differences die away as it does.
    change = rate * (local - state.own)
    if state.iteration < _WILD_STEPS:
        own, blended = state.own + change, averages + rate * (local - averages)
    else:
        change *= _bearable(change, averages)[:, None]
        own, blended = state.own + change, averages + change
    own[:, _K] = local[:, _K]
    # K always takes its whole change, so that its average over the network is exact.
    blended[:, _K] = averages[:, _K] + (_tempered(node, local) - _tempered(node, state.own))[:, _K]
    return NodeState(
        state.round, state.iteration + 1, estimates, own, Message(starts, blended, last_round), state.record
    )


def _bearable(change: Floats, averages: Floats) -> Floats:
    """The share of each change to take now. Beside a sensor s changes manyfold, and could turn a peak into a saddle."""
    to_matrix = np.array([[2, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 2]])
    step, curvature = ((each[:, :3] @ to_matrix).reshape(-1, 2, 2) for each in (change, averages))
    ridge = 1e-6 * np.abs(curvature).max(axis=(1, 2), keepdims=True) + 1e-300
    sizes = np.abs(np.linalg.solve(curvature - ridge * np.eye(2), step)).max(axis=(1, 2))
    return np.asarray(_MOST_CHANGE / np.maximum(sizes, _MOST_CHANGE))


def _tempered(node: Node, local: Floats) -> Floats:
    """With a hopeless K drawn in. Gossip's error is a share of the largest value, and would drown the others."""
    sensor, tempered = node.problem.sensors[-1], local.copy()
    peak = -math.log(2 * sensor["bound"] + sensor["sigma"]) + 0.5 * math.log(sensor["precision"] or 1.0)
    beyond = np.maximum(node.share * peak - _POOR_FIT - local[:, _K], 0.0)
    tempered[:, _K] = np.maximum(local[:, _K], node.share * peak - _POOR_FIT) - 5 * np.log1p(beyond / 5)
    return tempered


@compiled
def _local_e_step(
    sensors: Records, options: Records, reference_options: Ints, estimates: Floats, search: bool
) -> Floats:
    """This node's s̄, t̄ and part of K, for each start. With `search`, its angle may first jump to another wall."""
    local, shares = np.zeros((len(estimates), COLUMNS)), np.zeros(options.shape[1])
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
    sensors: Records,
    options: Records,
    reference_options: Ints,
    polygons: Floats,
    previous: Floats,
    totals: Floats,
    hasten: bool,
) -> Floats:
    """q from s, θ₁ from t, and then this node's own θ, for each start."""
    estimates, shares = previous.copy(), np.zeros(options.shape[1])
    for k in range(len(previous)):
        x, y, reference_angle, angle = previous[k, 0], previous[k, 1], previous[k, 2], previous[k, 3]
        chosen, new = reference_options[k], estimates[k]
        option, s, t = options[0, chosen], totals[k, :_T].copy(), totals[k, _T:_K]
        add_wedge(s, 1.0, sensors[0], option, x, y, bearing_from(sensors[0], x, y), reference_angle)
        new[0], new[1] = best_position(s, polygons[k], x, y)
        new[2] = best_reference_angle(t, sensors[0], options[0], chosen, x, y, reference_angle)
        for j in range(3):
            new[_PEAK + j] = new[j]
        if hasten:
            _hasten(new, previous[k], 0, 2)
            _hasten(new, previous[k], 2, 3)
            new[0], new[1] = nearest_position(polygons[k], new[0], new[1])
            new[2] = clip_angle(sensors[0], new[2])
        for j in range(3):
            new[_MOVE + j] = new[j] - previous[k, j]
        if len(sensors) > 1:
            e_step(sensors[1], options[1], x, y, angle, path_length(sensors[0], option, x, y, reference_angle), shares)
            reference_length = path_length(sensors[0], option, new[0], new[1], new[2])
            new[3] = best_angle(sensors[1], options[1], shares, new[0], new[1], angle, reference_length)
    return estimates


@compilable
def _hasten(new: Floats, old: Floats, first: int, end: int) -> None:
    """Carry these columns on past their peak while that keeps drawing them on, and shorten a step back.

    Plain EM creeps along ridges, and swings across the edge of a wedge or a bound, which s and t cannot see.
    """
    onward = back = 0.0
    for j in range(first, end):
        onward += (new[j] - old[_PEAK + j]) * (new[j] - old[j])
    for j in range(first, end):
        new[j] += _MOMENTUM * (onward > 0) * (new[j] - old[_PEAK + j])
        back -= (new[j] - old[j]) * old[_MOVE + j]
    for j in range(first, end):
        new[j] -= (1 - _SWING) * (back > 0) * (new[j] - old[j])

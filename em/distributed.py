"""A network of nodes simulated in one process. It only carries their messages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nlosloc.em.gossip import SCHEMES, Gossip, contraction
from nlosloc.em.graphs import Links, connect
from nlosloc.em.likelihood import log_likelihood
from nlosloc.em.narrowing import with_rivals
from nlosloc.em.node import Broadcast, Message, Node, NodeState, best_start, is_done, join, offer, rivals, step
from nlosloc.em.offers import flooded_bytes
from nlosloc.models.area import Area
from nlosloc.models.geometry import Floats, Point, length
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperFit, PaperProblem, Steps


@dataclass(frozen=True, eq=False)
class Network:
    """The nodes after some rounds, in the order of the event's rows."""

    nodes: list[Node]
    states: list[NodeState]
    messages: int
    bytes: int

    @property
    def answers(self) -> Floats:
        """(nodes, 2): where each puts the emitter."""
        return np.array([state.estimates[best_start(state), :2] for state in self.states])

    @property
    def spread(self) -> float:
        """The largest distance between two nodes' answers."""
        answers = self.answers
        return float(length(answers[:, None] - answers).max())


def run_gossip(event: Event, area: Area, gossip: Gossip, seed: int, start: Point | None = None) -> Iterator[Network]:
    """Yield the network as it begins, and after each round."""
    size, scheme = len(event.measurements), SCHEMES[gossip.scheme]
    links: Links = connect(gossip.graph, event.positions, event.sensors)
    schedule = gossip.schedule(contraction(scheme, links, size), event.measurements)
    broadcast = Broadcast(event.measurements[event.reference], area, size, seed, schedule, start)
    rows = [None if i == event.reference else row for i, row in enumerate(event.measurements)]
    offers = {i: offer(row, broadcast) for i, row in enumerate(rows) if row and start is None}
    by_name = [offers[i] for i in sorted(offers, key=event.sensors.__getitem__)]
    first = join(rows[0], broadcast, by_name)  # The others would take as long to find the same starts.
    joined = [first, *(join(row, broadcast, starts=first[0].starts) for row in rows[1:])]
    nodes, states = [node for node, _ in joined], [state for _, state in joined]
    rng, messages = np.random.default_rng(seed), 0
    sent = sum(flooded_bytes(lines, author, links) for author, lines in offers.items())
    yield Network(nodes, states, messages, sent)
    while not is_done(nodes[event.reference], states[event.reference]):
        inboxes: list[list[tuple[float, Message]]] = [[] for _ in nodes]
        for i, j, weight in scheme(links, rng):
            inboxes[i].append((weight, states[j].message))
            inboxes[j].append((weight, states[i].message))
            messages, sent = messages + 2, sent + states[i].message.size + states[j].message.size
        states = list(map(step, nodes, states, inboxes))
        yield Network(nodes, states, messages, sent)


def _winner(network: Network, reference: int) -> tuple[int, int]:
    """The number of the reference's best start, and that start's option for the reference's wall."""
    state = network.states[reference]
    start = int(state.message.starts[best_start(state)])
    return start, int(network.nodes[reference].starts.reference_options[start])


def _estimates(network: Network, start: int, reference: int) -> Floats:
    """(nodes, 4), the reference first: each node's x, y, θ₁ and own θ, for a start that has not been dropped."""
    states = list(network.states)
    states.insert(0, states.pop(reference))
    return np.array([state.estimates[state.message.starts.searchsorted(start), :4] for state in states])


def collect_steps(networks: Sequence[Network], problem: PaperProblem, reference: int) -> Steps:
    """The way of the last network's best start through all of them."""
    start, option = _winner(networks[-1], reference)
    estimates = np.stack([_estimates(network, start, reference) for network in networks], axis=1)
    return Steps(problem, option, estimates[..., :3], estimates[1:, :, 3].T)


def collect_fits(network: Network, problem: PaperProblem, reference: int) -> list[PaperFit]:
    """The reference's best start and its rivals. K is recomputed, as an observer would."""
    start, option = _winner(network, reference)
    estimates, state = _estimates(network, start, reference), network.states[reference]
    x, y, reference_angle, _ = estimates[0]
    angles = np.array([reference_angle, *estimates[1:, 3]])
    value = log_likelihood(problem.sensors, problem.options, option, x, y, angles, np.zeros(problem.options.shape))
    assert state.record
    best = PaperFit(np.array([x, y]), angles, option, value, state.iteration, state.record.converged)
    return with_rivals(best, rivals(state))

"""A network of nodes simulated in one process. It only carries their messages."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlosloc.em.gossip import SCHEMES, Gossip, Links, connect, contraction
from nlosloc.em.likelihood import log_likelihood
from nlosloc.em.node import Broadcast, Node, NodeState, best_start, join, step
from nlosloc.models.area import Area
from nlosloc.models.geometry import Floats, length
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperFit, PaperProblem


@dataclass(frozen=True, eq=False)
class Network:
    """The nodes after some rounds, in the order of the event's rows."""

    nodes: list[Node]
    states: list[NodeState]
    messages: int

    @property
    def answers(self) -> Floats:
        """(nodes, 2): where each puts the emitter."""
        pairs = zip(self.nodes, self.states, strict=True)
        return np.array([state.estimates[best_start(node, state), :2] for node, state in pairs])

    @property
    def spread(self) -> float:
        """The largest distance between two nodes' answers."""
        answers = self.answers
        return float(length(answers[:, None] - answers).max())

    @property
    def bytes(self) -> int:
        return self.messages * self.states[0].message.nbytes


def run_gossip(event: Event, area: Area, gossip: Gossip, seed: int) -> Iterator[Network]:
    """Yield the network after each round."""
    size, scheme = len(event.measurements), SCHEMES[gossip.scheme]
    links: Links = connect(gossip.graph, event.positions, event.sensors)
    schedule = gossip.schedule(contraction(scheme, links, size))
    broadcast = Broadcast(event.measurements[event.reference], area, size, seed, schedule)
    joined = [join(None if i == event.reference else row, broadcast) for i, row in enumerate(event.measurements)]
    nodes, states = [node for node, _ in joined], [state for _, state in joined]
    rng, messages = np.random.default_rng(seed), 0
    for _ in range(schedule.total_rounds):
        inboxes: list[list[tuple[float, Floats]]] = [[] for _ in nodes]
        for i, j, weight in scheme(links, rng):
            inboxes[i].append((weight, states[j].message))
            inboxes[j].append((weight, states[i].message))
            messages += 2
        states = list(map(step, nodes, states, inboxes))
        yield Network(nodes, states, messages)


def collect_fits(network: Network, problem: PaperProblem, reference: int) -> list[PaperFit]:
    """Each start as the reference ends with it, its choice first. K is recomputed as an observer would."""
    node, state = network.nodes[reference], network.states[reference]
    others = [other.estimates[:, 3] for i, other in enumerate(network.states) if i != reference]
    angles = np.column_stack([state.estimates[:, 2], *others])
    shares, iterations = np.zeros(problem.options.shape), node.broadcast.schedule.iterations + 1
    fits = []
    for (x, y), own, option in zip(state.estimates[:, :2], angles, node.reference_options.tolist(), strict=True):
        value = log_likelihood(problem.sensors, problem.options, option, x, y, own, shares)
        fits.append(PaperFit(np.array([x, y]), own, option, value, iterations))
    chosen = fits.pop(best_start(node, state))
    return [chosen, *sorted(fits, key=lambda fit: -fit.log_likelihood)]

"""Who talks to whom, and with what weights."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nlosloc.em.schedule import ITERATION_SHRINK, SETTLING_SHRINK, Schedule, rounds_to_shrink
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import Floats, length
from nlosloc.models.observations import Observation

Links = list[tuple[int, int]]
Exchanges = list[tuple[int, int, float]]
"""One round: each pair that swaps messages, and the weight that each gives the other's."""
Scheme = Callable[[Links, np.random.Generator], Exchanges]

_ROUNDS_SAMPLED = 200


def pairwise(links: Links, rng: np.random.Generator) -> Exchanges:
    """Neighbours pair off at random, and each pair takes its mean."""
    busy: set[int] = set()
    exchanges = []
    for i, j in (links[k] for k in rng.permutation(len(links))):
        if i not in busy and j not in busy:
            busy |= {i, j}
            exchanges.append((i, j, 0.5))
    return exchanges


def metropolis(links: Links, rng: np.random.Generator) -> Exchanges:
    """Every link in every round, weighted by 1 / (1 + the larger of its ends' degrees)."""
    degrees = np.bincount(np.ravel(links)).tolist()
    return [(i, j, 1 / (1 + max(degrees[i], degrees[j]))) for i, j in links]


SCHEMES: dict[str, Scheme] = {"pairwise": pairwise, "metropolis": metropolis}


@dataclass(frozen=True)
class Gossip:
    """The settings of `distributed-em`."""

    graph: str = "complete"
    """`complete`; `ring` or `line`, in the order of the rows; or `range:METRES`, linking sensors that near."""
    scheme: str = "pairwise"
    """`pairwise` or `metropolis`."""
    iterations: int = 90
    """At most. The nodes stop sooner once K is level."""
    rounds: int | None = None
    """Rounds of gossip between two M-steps. By default, as many as the graph needs."""
    first_step: float = 1.0
    step_decay: float = 0.6
    """The step size is first_step · (1 + n / 50)^(−step_decay)."""

    def __post_init__(self) -> None:
        if self.graph not in {"complete", "ring", "line"}:
            _radio_range(self.graph)
        if self.scheme not in SCHEMES:
            raise InputError(f"There is no gossip scheme {self.scheme!r}. Choose {' or '.join(SCHEMES)}.")
        self.schedule(0.0)

    def schedule(self, contraction: float, rows: Sequence[Observation] = ()) -> Schedule:
        """Of the rows it reads only what kinds of path they allow, as the nodes tell each other beforehand."""
        needed = rounds_to_shrink(ITERATION_SHRINK, contraction)
        rounds = needed if self.rounds is None else self.rounds
        settling = math.ceil(rounds * math.log(SETTLING_SHRINK) / math.log(ITERATION_SHRINK))
        # A choice between separate paths gives K many optima, and a start takes longer to find its own.
        patience = (
            3 if any(row.path is None or (row.path == "bounce" and len(row.walls.spans) > 1) for row in rows) else 1
        )
        patience *= math.ceil(needed / max(rounds, 1))
        return Schedule(rounds, settling, self.iterations, self.first_step, self.step_decay, patience, rounds >= needed)


def _radio_range(graph: str) -> float:
    kind, _, metres = graph.partition(":")
    try:
        if kind == "range" and 0 < float(metres) < math.inf:
            return float(metres)
    except ValueError:
        pass
    raise InputError(f"There is no graph {graph!r}. Choose complete, ring, line, or a radio range like range:120.")


def connect(graph: str, positions: Floats, names: Sequence[str]) -> Links:
    """The links of a graph over these sensors. Refuses one that falls into parts."""
    import networkx as nx

    builders = {"complete": nx.complete_graph, "ring": nx.cycle_graph, "line": nx.path_graph}
    if graph in builders:
        return list(builders[graph](len(names)).edges)
    distances = length(positions[:, None] - positions)
    network = nx.from_numpy_array(np.triu(distances <= _radio_range(graph), 1))
    if not nx.is_connected(network):
        parts = " and ".join(
            "{" + ", ".join(names[i] for i in sorted(part)) + "}" for part in nx.connected_components(network)
        )
        tree = nx.minimum_spanning_tree(nx.from_numpy_array(distances + 1e-9))
        needed = math.ceil(max(distances[link] for link in tree.edges))
        raise UnusableEvent(f"The graph {graph} falls into parts that cannot talk: {parts}. Use range:{needed}.")
    return list(network.edges)


def weight_matrix(exchanges: Exchanges, size: int) -> Floats:
    weights = np.zeros((size, size))
    for i, j, weight in exchanges:
        weights[i, j] = weights[j, i] = weight
    return np.asarray(weights + np.diag(1 - weights.sum(axis=1)))


def contraction(scheme: Scheme, links: Links, size: int) -> float:
    """ρ = ‖E[Wᵀ(I − 11ᵀ/N)W]‖, after checking the paper's assumptions on the weights W."""
    rng = np.random.default_rng(0)
    expected = np.zeros((size, size))
    samples = 1 if scheme is metropolis else _ROUNDS_SAMPLED  # Its weights are the same in every round.
    for _ in range(samples):
        weights = weight_matrix(scheme(links, rng), size)
        if weights.min() < 0:  # Symmetry and unit sums hold by construction.
            raise InputError("These gossip weights break the paper's assumption that none is negative.")
        expected += (weights.T @ weights - 1 / size) / samples
    rho = float(np.linalg.norm(expected, 2))
    if rho > 1 - 1e-9:
        raise UnusableEvent("Gossip on this graph never mixes some nodes. Choose a graph with more links.")
    return rho

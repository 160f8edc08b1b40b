"""Who talks to whom, and with what weights."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlosloc.em.graphs import Links, checked_graph
from nlosloc.em.schedule import Schedule
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Observation

Exchanges = list[tuple[int, int, float]]
"""One round: each pair that swaps messages, and the weight that each gives the other's."""
Scheme = Callable[[Links, np.random.Generator], Exchanges]

_ROUNDS_SAMPLED = 200
ITERATION_SHRINK, SETTLING_SHRINK = 0.2, 1e-5
"""How far gossip should shrink the nodes' differences between two M-steps, and before the last."""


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

    graph: Any = "complete"
    """`complete`; `ring` or `line`, in the order of the rows; or `range:METRES`, linking sensors that near.

    Or your own: pairs of sensors' names or of rows' numbers, an adjacency matrix, a NetworkX graph, or `A:B,B:C`.
    """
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
        object.__setattr__(self, "graph", checked_graph(self.graph))
        if self.scheme not in SCHEMES:
            raise InputError(f"There is no gossip scheme {self.scheme!r}. Choose {' or '.join(SCHEMES)}.")
        self.schedule(0.0)

    def schedule(self, contraction: float, rows: Sequence[Observation] = ()) -> Schedule:
        """Of the rows it reads only what kinds of path they allow, as the nodes tell each other beforehand."""
        # A round multiplies the mean square of the differences by the contraction.
        needed = max(1, math.ceil(2 * math.log(ITERATION_SHRINK) / math.log(max(contraction, 1e-300))))
        rounds = needed if self.rounds is None else self.rounds
        settling = math.ceil(rounds * math.log(SETTLING_SHRINK) / math.log(ITERATION_SHRINK))
        # A choice between separate paths gives K many optima, and a start takes longer to find its own.
        choices = any(row.path is None or (row.path == "bounce" and len(row.walls.spans) > 1) for row in rows)
        patience = (3 if choices else 1) * math.ceil(needed / max(rounds, 1))
        return Schedule(rounds, settling, self.iterations, self.first_step, self.step_decay, patience, rounds >= needed)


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

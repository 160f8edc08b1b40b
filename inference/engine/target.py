"""All that the sampler sees of a model: a log density, a way to its peaks, and their curvature.

The density is over a vector, the *state*, whose first two entries are a position; and one discrete *condition*.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from nlosloc.inference.engine.proposal import Components, Pool
from nlosloc.models.geometry import Floats, Ints


class Family(NamedTuple):
    """Conditions that have their peaks in the same places."""

    conditions: Ints
    seeds: int
    """How many starts find those peaks."""
    draws: float = 1.0
    """How many times the usual draws to take, if the family holds most of the mass."""
    exact: bool = False
    """The density is exact. Otherwise it is an unbiased estimate, which a draw's key decides."""
    borrows: bool = False
    """It also starts from the peaks of the families before it."""


class Climb(NamedTuple):
    """How each component is fitted."""

    seeded: bool
    """It starts at its centre, and not at a new seed."""
    keys: Ints
    narrowing: Floats
    """If these are given, it stays where it is, with its key and a trust radius narrowed by 0 to 1."""


FROM_SEEDS, FROM_CENTRES = (Climb(seeded, np.empty(0, np.int64), np.empty(0)) for seeded in (False, True))


class Target(Protocol):
    size: int
    """Of the state."""
    choices: int
    """How many hidden choices `weigh` records with each draw."""
    normals: int
    """How many standard normal unknowns it has that the data say nothing of."""
    log_priors: Floats
    """Of each condition."""
    families: Sequence[Family]
    """In the order in which they are searched."""
    plain: NDArray[np.bool_]
    """If the exact family is expected to have one clean peak: the conditions that may then be its highest."""
    noisy: bool
    """Whether the estimates may be so noisy that a few lucky keys take all the weight."""

    def weigh(self, pool: Pool) -> None:
        """Fill in the `log_targets` and the `choices` of these draws."""

    def climb(self, found: Components, how: Climb, rng: Generator) -> None:
        """Fit each component under its own condition: its centre, its curvature and a guess at its mass."""

    def carried(self, states: Floats, old: Ints, new: Ints) -> Floats:
        """Where peaks under the `old` conditions would roughly be under the `new`."""

"""What inference gives. Regions, statuses, ArviZ's data and plots are functions of it, whichever method made it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from nlosloc.models.area import Area
from nlosloc.models.fix import Draws
from nlosloc.models.geometry import Floats
from nlosloc.models.position import OwnPrior
from nlosloc.models.scene.belief import Belief


@dataclass(frozen=True, eq=False)
class Posterior:
    positions: Floats
    """(draws, 2), in the event's metres."""
    weights: Floats
    """(draws,). They sum to 1."""
    effective_size: float
    area: Area
    """Where the emitter was allowed to be."""
    draws: Draws | None = None
    """Fewer draws, of equal weight, with every unknown and each observation's path."""
    log_evidence: float | None = None
    """The log density of the measurements, per metre and radian. A Markov chain does not give it."""
    evaluations: int = 0
    belief: Belief | None = None
    """The scene model's priors, as they were set for this event."""
    shift: float = 0.0
    """The standard deviation of an error that all the sensors share, which no better geometry would lessen."""
    pareto_k: float = -math.inf
    """The shape of the tail of the importance weights."""
    left_open: Callable[[], Floats | None] = lambda: None
    """Among walls, it gives the covariance that the position would have with no prior on their distances."""
    own_prior: OwnPrior | None = None

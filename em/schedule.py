"""When nodes mix and when they maximize. Every node counts its own rounds, so no clock is shared."""

import math
from dataclasses import dataclass

from nlosloc.models.errors import InputError

ITERATION_SHRINK, SETTLING_SHRINK = 0.2, 1e-5
"""How far gossip should shrink the nodes' differences between two M-steps, and before the first and last."""
_STEP_SCALE = 50


@dataclass(frozen=True)
class Schedule:
    """Settle; then `iterations` M-steps, `rounds` apart; settle; a last M-step; settle on the best start."""

    rounds: int
    settling_rounds: int
    iterations: int
    first_step: float
    step_decay: float

    def __post_init__(self) -> None:
        if not 0.5 < self.step_decay <= 1:
            raise InputError(
                f"A step decay of {self.step_decay} breaks the paper's assumption that the step sizes sum to "
                "infinity and their squares do not. Give a value above 0.5, and at most 1."
            )
        if not 0 < self.first_step <= 1:
            raise InputError(f"The first step size is {self.first_step}. Give a value above 0, and at most 1.")
        if min(self.rounds, self.settling_rounds, self.iterations) < 1:
            raise InputError("Gossip needs at least one iteration, and one round in each.")

    def step_size(self, iteration: int) -> float:
        """λₙ."""
        return float(self.first_step * (1 + iteration / _STEP_SCALE) ** -self.step_decay)

    @property
    def total_rounds(self) -> int:
        return 3 * self.settling_rounds + (self.iterations - 1) * self.rounds

    def iteration_after(self, round_number: int) -> int | None:
        """The iteration, from 0, whose M-step follows this round."""
        if round_number == self.total_rounds - self.settling_rounds:
            return self.iterations
        iteration, remainder = divmod(round_number - self.settling_rounds, self.rounds)
        return iteration if remainder == 0 and 0 <= iteration < self.iterations else None


def rounds_to_shrink(factor: float, contraction: float) -> int:
    """Rounds that shrink the differences by `factor`, where a round multiplies their mean square by `contraction`."""
    return max(1, math.ceil(2 * math.log(factor) / math.log(max(contraction, 1e-300))))

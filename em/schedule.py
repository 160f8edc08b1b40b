"""When nodes mix and when they maximize. Every node counts its own rounds, so no clock is shared."""

from dataclasses import dataclass

from nlosloc.models.errors import InputError

_STEP_SCALE = 50


@dataclass(frozen=True)
class Schedule:
    """Up to `iterations` M-steps, `rounds` apart; then `settling_rounds` of gossip alone, and a last M-step."""

    rounds: int
    settling_rounds: int
    iterations: int
    first_step: float
    step_decay: float
    patience: int = 1
    """How many times longer the starts are given to show their worth."""
    mixes: bool = True
    """Whether `rounds` is as many as the graph needs. With fewer, haste would drive the nodes apart."""

    def __post_init__(self) -> None:
        if not 0.5 < self.step_decay <= 1:
            raise InputError(
                f"A step decay of {self.step_decay} breaks the paper's assumption that the step sizes sum to "
                "infinity and their squares do not. Give a value above 0.5, and at most 1."
            )
        if not 0 < self.first_step <= 1:
            raise InputError(f"The first step size is {self.first_step}. Give a value above 0, and at most 1.")
        if min(self.rounds, self.patience, self.settling_rounds, self.iterations) < 1:
            raise InputError("Gossip needs at least one iteration, and one round in each.")

    def step_size(self, iteration: int) -> float:
        """λₙ."""
        return float(self.first_step * (1 + iteration / _STEP_SCALE) ** -self.step_decay)

    @property
    def most_rounds(self) -> int:
        return self.round_of(self.iterations - 1) + self.settling_rounds

    def round_of(self, iteration: int) -> int:
        """The round after which this iteration, from 0, takes its M-step."""
        return (iteration + 1) * self.rounds

"""How an emitter moves, and how an event's error lasts. The state is the position, the velocity, and that error.

The velocity wanders about 0 (an Ornstein-Uhlenbeck process), and now and then is drawn afresh in a new regime. All of
it looks the same backwards in time, so one filter serves both ways.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.geometry import Floats

REGIMES, REGIME_SHARES = np.array([1.0, 1 / 30, 3.0]), np.array([0.77, 0.2, 0.03])
"""Going, standing and hurrying: each one's speed as a multiple of the usual, and its share of the time."""
JUMP = 1e-4
"""The probability that the emitter is somewhere else altogether at the next event."""
LASTS_FOR = 0.05
"""An error fades as the emitter moves this far, in sizes of the scene."""
WANDERS_FOR = 3.0
"""In mean times between two turns."""
EVENTS_TO_A_TURN = 15
"""Until the events show otherwise."""


class Motion(NamedTuple):
    speed: float
    """The usual one, in metres a second."""
    straight_for: float
    """The mean time between two turns, in seconds."""
    fresh: float
    """The share of a posterior's variance that is new in each event. The rest lasts."""
    unseen: float = 0.0
    """The variance of an error that outlasts all motion, as a share of one reading's."""
    echoes: float = 0.0
    """The mean of the events' own."""
    shadowing: float = 0.0
    """The share of the shadowing's variance that one event has in common with the next."""

    def deviations(self, regimes: np.typing.NDArray[np.int64]) -> Floats:
        """(regimes, 4): of the velocity and the lasting error, before anything is seen."""
        along_axis = self.speed * REGIMES[regimes] / math.sqrt(2)
        return np.column_stack([along_axis, along_axis, np.ones((len(regimes), 2))])


@functools.lru_cache(maxsize=64)
def transitions(motion: Motion, seconds: float, size: float) -> tuple[Floats, Floats, Floats]:
    """For each regime, and then for going on as before or switching to each one: the probability, matrix and noise."""
    turning = -math.expm1(-seconds / motion.straight_for)
    matrices, noises = np.empty((2, len(REGIMES), 1 + len(REGIMES), 3, 3))
    matrices[:, 0], noises[:, 0] = _wandering(motion, seconds, size)
    half, half_noise = _wandering(motion, seconds / 2, size)
    forget, drawn = np.diag([1.0, 0.0, 1.0]), np.zeros((len(REGIMES), 3, 3))
    drawn[:, 1, 1] = (motion.speed * REGIMES) ** 2 / 2
    matrices[:, 1:] = half @ forget @ half[:, None]
    noises[:, 1:] = half @ ((forget @ half_noise @ forget)[:, None] + drawn) @ half.mT + half_noise
    return np.array([1 - turning, *(turning * REGIME_SHARES)]), on_both_axes(matrices), on_both_axes(noises)


def on_both_axes(matrices: Floats) -> Floats:
    return np.asarray(np.kron(matrices, np.eye(2)), np.float64)


def wandering(seconds: float, straight_for: float) -> tuple[Floats, Floats]:
    """The matrix of a position and a velocity along one axis, and their noise at unit speed."""
    memory = WANDERS_FOR * straight_for
    t, lost = seconds / memory, -math.expm1(-seconds / memory)
    along = memory**2 * (2 * t - 2 * lost - lost**2 if t > 1e-3 else 2 / 3 * t**3)
    noise = np.array([[along, memory * lost**2], [memory * lost**2, lost * (2 - lost)]]) / 2
    return np.array([[1, memory * lost], [0, 1 - lost]]), noise


def _wandering(motion: Motion, seconds: float, size: float) -> tuple[Floats, Floats]:
    """(regimes, 3, 3): the same in each regime, with the lasting error."""
    (matrix, noise), speeds = wandering(seconds, motion.straight_for), motion.speed * REGIMES
    lasting, matrices, noises = np.exp(-speeds * seconds / (LASTS_FOR * size)), *np.zeros((2, len(REGIMES), 3, 3))
    matrices[:, :2, :2], noises[:, :2, :2] = matrix, speeds[:, None, None] ** 2 * noise
    matrices[:, 2, 2], noises[:, 2, 2] = lasting, 1 - lasting**2
    return matrices, noises

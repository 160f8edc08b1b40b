"""What the sensors of a simulated scene record."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.models.simulation.raytrace import Path, trace
from nlosloc.radio import arrays, simulator
from nlosloc.radio.signals import Complexes, Signal

ARRAYS = {"circle": arrays.circle(), "line": arrays.line(), "single": simulator.ONE_ANTENNA}
WALL_LOSS_DB = (3.0, 12.0)
"""Each reflection loses something in this range."""
CARRIER_ERROR = 1e3


@dataclass(frozen=True)
class Equipment:
    array: str = "circle"
    snr_db: float = 10.0
    clock_error: float = 10e-9
    """Each clock is off by up to this many seconds."""
    relay: bool = False
    flaws: simulator.Flaws = simulator.USUAL

    def __post_init__(self) -> None:
        if self.array not in ARRAYS:
            raise InputError(f"There is no array {self.array!r}. Choose from {', '.join(ARRAYS)}.")
        if not abs(self.snr_db) <= 100:
            raise InputError(f"--snr is {self.snr_db:g}. Give decibels from -100 to 100.")
        if not 0 <= self.clock_error <= 1e-5:
            raise InputError(f"--clock-error is {self.clock_error * 1e9:g}. Give nanoseconds from 0 to 10000.")


@dataclass(frozen=True, eq=False)
class Recorded:
    signals: list[Signal]
    elements: Floats
    boresights: Floats
    relayed: Complexes | None
    """The first sensor's recording as the receiver of all the others' relays."""


def with_echoes(path: Path, walls: Floats) -> list[Path]:
    """`path`, and every other of one or two bounces. A direct path that was passed over is blocked."""
    emitter, sensor = path.corners[0], path.corners[-1]
    orders = (order for count in (1, 2) for order in itertools.permutations(range(len(walls)), count))
    traced = (trace(emitter, sensor, walls, order) for order in orders if order != path.walls)
    return [path, *filter(None, traced)]


def rays_of(paths: Sequence[Path], boresight: float, rng: np.random.Generator) -> list[simulator.Ray]:
    """With spreading, a loss at each wall, and a random phase. The strongest has a gain of 1."""
    gains = [10 ** (-rng.uniform(*WALL_LOSS_DB, len(path.walls)).sum() / 20) / path.length for path in paths]
    phases = np.exp(1j * rng.uniform(0, math.tau, len(paths)))
    return [
        simulator.Ray(path.length / SPEED_OF_LIGHT, path.aoa - boresight, gain / max(gains) * phase)
        for path, gain, phase in zip(paths, gains, phases, strict=True)
    ]


def record(paths: Sequence[Path], walls: Floats | None, equipment: Equipment, rng: np.random.Generator) -> Recorded:
    """One packet, at the end of each path. With `walls`, their echoes are heard too."""
    emission, elements = simulator.dbpsk(rng), ARRAYS[equipment.array]
    boresights = np.radians(rng.integers(0, 360, len(paths)))
    lates = rng.uniform(-1, 1, len(paths)) * equipment.clock_error
    offsets = rng.uniform(-1, 1, len(paths)) * CARRIER_ERROR
    heard = [
        rays_of([path] if walls is None else with_echoes(path, walls), boresight, rng)
        for path, boresight in zip(paths, boresights, strict=True)
    ]

    def signals(antennas: Floats) -> list[Signal]:
        return [
            simulator.receive(emission, rays, equipment.snr_db, rng, antennas, late, offset, flaws=equipment.flaws)
            for rays, late, offset in zip(heard, lates, offsets, strict=True)
        ]

    own, relayed = signals(elements), None
    if equipment.relay:
        links = [math.dist(path.corners[-1], paths[0].corners[-1]) / SPEED_OF_LIGHT for path in paths]
        relayed = simulator.relay_chain(signals(simulator.ONE_ANTENNA), lates.tolist(), links, equipment.snr_db, rng)
    return Recorded(own, elements, boresights, relayed)

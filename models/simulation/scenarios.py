"""The simulated scenarios by name."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from nlosloc.models.errors import InputError
from nlosloc.models.simulation import field
from nlosloc.models.simulation.scenes import (
    CORRIDOR_STOPS,
    PAPER_EQUIPMENT,
    PAPER_NOISE,
    STREET_NOISE,
    Link,
    Noise,
    Simulated,
    corridor,
    observe,
    own_walls,
    street,
)

ON_A_PLANE: dict[str, tuple[Callable[[int, Generator], list[Link]], Noise]] = {
    "paper": (lambda _, rng: own_walls(rng), PAPER_NOISE),
    "corridor": (lambda index, _: corridor(index // 10 % CORRIDOR_STOPS, False), PAPER_EQUIPMENT),
    "corridor-near": (lambda index, _: corridor(index // 10 % CORRIDOR_STOPS, True), PAPER_EQUIPMENT),
    "street": (lambda _, rng: street(rng), STREET_NOISE),
}
"""With one angle and one time for each sensor, as the paper has."""
IN_THE_FIELD: dict[str, tuple[Callable[[str, Noise, Generator], Simulated], Noise]] = {
    "open": (field.open_ground, Noise(math.radians(3), 0.0, 5.0, on_arrivals=True)),
    "hall": (field.hall, Noise(0.0, 0.0, 0.15, on_arrivals=True)),
    "street-echoes": (field.street_echoes, STREET_NOISE),
    "drive": (field.drive, Noise(math.radians(3), 0.0, 0.0, on_arrivals=True)),
    "aircraft": (field.aircraft, Noise(0.0, 0.0, 30.0, on_arrivals=True)),
}
SCENARIOS = [*ON_A_PLANE, *IN_THE_FIELD]


def simulate(
    scenario: str,
    events: int,
    seed: int = 0,
    aoa_sigma: float | None = None,
    aoa_bound: float | None = None,
    tdoa_sigma: float | None = None,
) -> Iterator[Simulated]:
    """Events of a scenario, with its own noise unless another is given (radians, and metres on a difference)."""
    if scenario not in SCENARIOS:
        raise InputError(f"There is no scenario {scenario!r}. Choose from {', '.join(SCENARIOS)}.")
    noise = (ON_A_PLANE.get(scenario) or IN_THE_FIELD[scenario])[1]
    if aoa_sigma or aoa_bound:
        noise = replace(noise, aoa_sigma=aoa_sigma or 0.0, aoa_bound=aoa_bound or 0.0)
    if tdoa_sigma:
        noise = replace(noise, time_sigma=tdoa_sigma / (math.sqrt(2) if noise.on_arrivals else 1))

    def one(index: int) -> Simulated:
        name, rng = f"e{index:03d}", np.random.default_rng([seed, index])
        if scenario in IN_THE_FIELD:
            return IN_THE_FIELD[scenario][0](name, noise, rng)
        return observe(name, ON_A_PLANE[scenario][0](index, rng), noise, rng)

    return map(one, range(events))

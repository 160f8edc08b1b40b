"""What a kind of reading declares. The command lists its flags at start-up, so this loads neither NumPy nor Numba."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from numpy.random import Generator

    from nlosloc.models.geometry import Floats
    from nlosloc.models.observations import Observation
    from nlosloc.models.parameters import Priors

DEGREES = math.degrees(1)
MOST_GIVEN, MOST_UNKNOWNS = 4, 3
"""For one kind."""
_MARGIN = 5.0
"""In standard deviations."""


class Ray(NamedTuple):
    """A path, unfolded into a straight line from its sensor to its source: the emitter or its mirror image."""

    x: Any
    y: Any
    z: Any
    level: Any
    length: Any
    """Its length over the ground, and in all."""
    tilt: Any
    """How far the Earth's curve turns it up at the sensor."""
    indirect: Any
    """1 if it was reflected or scattered, and else 0."""


class KindColumn(NamedTuple):
    """Of a table. Its heading is its name and one of its units."""

    name: str
    units: Mapping[str, float]
    """The factor from each to ours. The first is the usual one."""
    meaning: str
    spellings: tuple[str, ...] = ()
    """Other names, without spaces or punctuation."""
    advice: str = ""
    """What follows its heading, when the user is told to give that."""


class Flag(NamedTuple):
    """A number above 0, for the command and for `nlosloc.read`."""

    name: str
    metavar: str
    help: str


class Cells(NamedTuple):
    """What the reader knows of one row."""

    values: Mapping[str, float]
    """The kind's columns that the row fills, in our units."""
    flags: Mapping[str, float]
    wave_speed: float
    angle_noise: Callable[[], float]
    note: Callable[[str], None]
    """Tells the user of an assumption."""


class Unknown(NamedTuple):
    """What all of an event's readings of one kind share. Its prior is Gaussian, and its name ends in its unit."""

    name: str
    mean: float
    sigma: float


@dataclass(frozen=True)
class Quantity:
    """Something that a row may have measured."""

    name: str
    noise: str
    """The names of its value and its standard deviation, for `Observation.get`."""
    title: str
    unit: str
    """As users see it, in lower case."""
    scale: float = 1.0
    """So many of those in one of ours."""

    @property
    def heading(self) -> str:
        return f"{self.name}_{self.unit}"

    @property
    def symbol(self) -> str:
        return {"deg": "°", "db": "dB", "hz": "Hz"}.get(self.unit, self.unit)

    def of(self, row: "Observation") -> float | None:
        return row.get(self.name)

    def sigma(self, row: "Observation") -> float:
        return row.get(self.noise) or 0.0


AOA = Quantity("aoa", "aoa_deviation", "angle", "deg", DEGREES)
ARRIVAL = Quantity("arrival", "arrival_sigma", "time", "m")
RANGE = Quantity("range", "range_sigma", "range", "m")


@dataclass(frozen=True, kw_only=True)
class Kind(Quantity):
    """A reading that weighs a path. Its noise is Gaussian, but for a share that is wild: uniform over its `span`."""

    columns: tuple[KindColumn, ...]
    """Its value's, and then any others."""
    flags: tuple[Flag, ...] = ()
    read: Callable[[Cells], dict[str, float]]
    """The value, its noise and what is `given`, by name. It may raise `InputError`."""
    given: tuple[str, ...] = ()
    """What else of the row the prediction needs."""
    directions: tuple[str, ...] = ()
    """Those of them that are angles from +x, and so turn with the frame."""
    unknowns: Callable[[float, float, float, "Priors"], tuple[Unknown, ...]] = lambda *_: ()
    """From the two ends of the `span`, and the scene's size. The first, if any, is an offset of all the readings."""
    predict: Callable[[Any, Ray, Any, Any], tuple[Any, ...]]
    """From NumPy or torch, the ray, the given values and the unknowns: the reading without noise, and then its slope
    in the ray's x, y and z, and in each unknown. Numba compiles it, so it calls nothing but its first argument's."""
    limits: tuple[float, float] | None = None
    vertical: bool = False
    """It measures the emitter's height. It needs an angle or a length on its row, and other kinds can stand alone."""
    lasting: bool = False
    """Its error belongs to the link, so repeats from one place do not lessen it."""
    last_resort: float = 0.0
    """The noise that it is given if it has none, in an event that measured nothing else."""

    def of(self, row: "Observation") -> float | None:
        """A value with no noise is no measurement."""
        return row.get(self.name) if row.get(self.noise) else None

    def span(self, rows: Sequence["Observation"]) -> tuple[float, float]:
        """Where a value that has nothing to do with the emitter may lie."""
        if self.limits:
            return self.limits
        values = [(value, _MARGIN * self.sigma(row)) for row in rows if (value := self.of(row)) is not None]
        return min(value - margin for value, margin in values), max(value + margin for value, margin in values)

    def sample(self, rng: "Generator", values: "Floats", sigma: Any, wild: Any, span: tuple[float, float]) -> "Floats":
        """Readings of these true values. What is NaN stays so."""
        noisy, anything = values + sigma * rng.standard_normal(values.shape), rng.uniform(*span, values.shape)
        return noisy + (rng.random(values.shape) < wild) * (anything - noisy)  # type: ignore[no-any-return]

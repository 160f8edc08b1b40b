"""What the sensors measured of one emission. Metres and radians."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np

from nlosloc.models.geometry import Floats
from nlosloc.models.walls import ANY_WALL, WallSet

KnownPath = Literal["los", "bounce"]

SPEED_OF_LIGHT = 299_792_458.0
BOUND_EDGE = 0.05
"""Width of the soft edge of uniform angle noise, as a share of its bound."""
MOST_SENSORS = 200


@dataclass(frozen=True, slots=True)
class Observation:
    """One path that a sensor heard, and from where."""

    sensor: str
    x: float
    y: float
    aoa: float | None = None
    """Where the signal comes from, anticlockwise from +x."""
    aoa_sigma: float = 0.0
    aoa_bound: float = 0.0
    """Half-width of uniform noise. A row has this or `aoa_sigma`."""
    arrival: float | None = None
    """Arrival after the reference's, as a distance."""
    arrival_sigma: float = 0.0
    """0 for the reference of time differences: all their noise is counted at the other sensors."""
    walls: WallSet = ANY_WALL
    path: KnownPath | None = None
    array_axis: float | None = None
    """A linear array's axis: the angle may equally be its mirror image in it."""

    @property
    def aoa_deviation(self) -> float:
        """The angle's standard deviation, whichever its noise."""
        return math.hypot(self.aoa_sigma, self.aoa_bound / math.sqrt(3))

    @property
    def aoa_shoulder(self) -> float:
        """The angle's noise is flat within `aoa_bound`, and falls off past it as a Gaussian of this width."""
        return self.aoa_sigma or BOUND_EDGE * self.aoa_bound


@dataclass(frozen=True, slots=True)
class Frame:
    """Where an event's metres lie on the Earth: east and north of this WGS 84 origin, unless `on_grid`.

    The origin is NaN for an event whose rows could not be read.
    """

    lat: float
    lon: float
    crs: str | None = None
    """The projection of the file's coordinates. None for latitude and longitude."""
    on_grid: bool = False
    """The metres are that projection's own, since it is true to scale here."""


class OtherReading(NamedTuple):
    """What an event would be if its file meant something else."""

    advice: str
    event: "Event"
    moves_sensors: bool


class Written(Protocol):
    """An event's rows as their file has them. The reader offers other readings, and inference judges them."""

    @property
    def differences(self) -> bool:
        """Whether its times are TDOAs."""

    def may_be_radians(self, event: "Event") -> bool:
        """Radians read as degrees all point one way, which passes for a far emitter."""

    def log_jacobian(self, event: "Event") -> float:
        """Turns a log density in metres and radians into one in the file's own numbers."""

    def other_readings(self, name: str) -> Iterator[OtherReading]: ...


@dataclass(frozen=True)
class Event:
    """One emission. Get one from `nlosloc.read` or `nlosloc.make_event`."""

    name: str
    measurements: tuple[Observation, ...]
    reference: int = 0
    problem: str | None = None
    """Why its rows could not be read. Such an event locates as `invalid`."""
    frame: Frame | None = None
    written: Written | None = field(default=None, repr=False, compare=False)

    @property
    def positions(self) -> Floats:
        """(sensors, 2)."""
        return np.array([(row.x, row.y) for row in self.measurements], dtype=np.float64).reshape(-1, 2)

    @property
    def sensors(self) -> list[str]:
        return [row.sensor for row in self.measurements]

    def from_reference(self) -> "Event":
        """With the arrivals counted from the reference's again, after that one has changed."""
        if not (origin := self.measurements[self.reference].arrival):
            return self
        rows = (row if row.arrival is None else replace(row, arrival=row.arrival - origin) for row in self.measurements)
        return replace(self, measurements=tuple(rows))

"""What the sensors measured of one emission. Metres and radians."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from nlosloc.models.geometry import Floats
from nlosloc.models.readings import KINDS
from nlosloc.models.readings.kind import Kind
from nlosloc.models.walls import ANY_WALL, WallSet

KnownPath = Literal["los", "bounce"]

SPEED_OF_LIGHT = 299_792_458.0
BOUND_EDGE = 0.05
"""Width of the soft edge of uniform angle noise, as a share of its bound."""
MOST_ROWS = 10_000
"""In one event, repeats and all."""
A_LOG = 10
"""So many bearings are a log, in which a power says more of the signal's presence than of its sensor's gain."""
MOST_SENSORS = 200
"""For a model with walls, whose cost grows as the square of the paths."""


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
    z: float | None = None
    """The sensor's height."""
    elevation: float | None = None
    """Where the signal comes from, above the horizontal."""
    elevation_sigma: float = 0.0
    range: float | None = None
    """The path's whole length."""
    range_sigma: float = 0.0
    clock: int = 0
    """Arrivals compare only within one clock. There are several if pairs of sensors have no sensor in common."""
    power: float | None = None
    """In decibels. Like `rank`, it compares the rows of one sensor only."""
    rank: float | None = None
    """1 for its sensor's strongest path."""
    repeats: int = 1
    """How many rows were pooled into this one."""
    others: tuple[tuple[str, float], ...] = field(default=(), kw_only=True)
    """By name: `position_sigma`, `confidence`, and what the kinds in `readings.KINDS` need that has no field here."""
    where: str = field(default="", compare=False, repr=False)
    """Its file and line, for messages."""

    def get(self, name: str) -> float | None:
        """A field, a property or one of the `others`."""
        if self.others and not hasattr(Observation, name):
            return dict(self.others).get(name)
        return getattr(self, name, None)

    def having(self, values: Mapping[str, float | None]) -> "Observation":
        """With these changed. They are named as for `get`."""
        own: dict[str, Any] = {name: value for name, value in values.items() if hasattr(Observation, name)}
        others = {**dict(self.others), **values}.items()
        kept = sorted((name, value) for name, value in others if name not in own and value is not None)
        return replace(self, **own, others=tuple(kept))

    def without_kinds(self) -> "Observation":
        """With only its angle and its lengths as measurements. A power still orders its sensor's paths."""
        gone = [kind for kind in KINDS if kind.of(self) is not None]
        values = {kind.name: None for kind in gone if not kind.last_resort} | {kind.noise: 0.0 for kind in gone}
        kept = tuple(each for each in self.others if each[0] == "position_sigma")
        return replace(self.having(values), others=kept) if gone else self

    @property
    def station(self) -> tuple[str, float, float, float | None]:
        """A sensor at one place. The rows of a station are different paths, of which at most one is direct."""
        return self.sensor, self.x, self.y, self.z

    @property
    def timed(self) -> bool:
        return self.arrival is not None or self.range is not None

    @property
    def heard(self) -> bool:
        return (
            self.aoa is not None or self.timed or any(kind.of(self) is not None for kind in KINDS if not kind.vertical)
        )

    @property
    def whole(self) -> bool:
        """With an angle and a length, it places its source alone."""
        return self.aoa is not None and self.timed

    @property
    def conical(self) -> bool:
        """Whether its angle is from a linear array's axis in space. An array that reads elevations is no line."""
        return self.aoa is not None and self.array_axis is not None and self.elevation is None

    @property
    def named(self) -> str:
        return f"{self.sensor} ({self.where})" if self.where else self.sensor

    @property
    def number(self) -> int | None:
        """Of its line or row."""
        return int(last) if (last := self.where.rpartition(" ")[2]).isdigit() else None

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
    scale: float = 1.0
    """The event's metres in one metre on the ground. Lengths and their noise are multiplied by it."""


class OtherReading(NamedTuple):
    """What an event would be if its file meant something else."""

    advice: str
    event: "Event"
    moves_sensors: bool


class Split(NamedTuple):
    """What an event would be if a column that is not read told emitters apart."""

    advice: str
    by_name: bool
    """Its heading says as much."""
    events: tuple["Event", ...]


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

    def splits(self, name: str) -> Iterator[Split]: ...

    def channels(self, name: str) -> list["Event"]:
        """Its rows with their repeats unpooled, parted where a column of frequencies has a gap."""


@dataclass(frozen=True)
class Event:
    """One emission. Get one from `nlosloc.read` or `nlosloc.make_event`."""

    name: str
    measurements: tuple[Observation, ...]
    """A sensor has several if it heard several paths, or moved."""
    reference: int = 0
    problem: str | None = None
    """Why its rows could not be read. Such an event locates as `invalid`."""
    frame: Frame | None = None
    written: Written | None = field(default=None, repr=False, compare=False)
    emitter_height: tuple[float, float] | None = None
    """The lowest and highest that the emitter may be, which are equal if its height is known."""
    compass_sigma: float = 0.0
    """The standard deviation of an offset that all the angles share."""
    time: float | None = None
    """When it was, roughly, in seconds: since 1970 if `dated`."""
    dated: bool = False
    emitter: str | None = None
    dropped: tuple[str, ...] = ()
    """Each value or row that could not be read, and was left out."""
    doubt: str | None = None
    """Why the table may mean something else, so that no fix of it is `ok`."""
    wave_speed: float | None = field(default=None, repr=False, compare=False, kw_only=True)
    """The one that turned its times into metres, or that the user stated."""
    clock_s: float | None = field(default=None, repr=False, compare=False, kw_only=True)
    """The reference's time of arrival, if it was given as a time."""
    frequency: float | None = field(default=None, repr=False, compare=False, kw_only=True)
    """In hertz. It tells emitters apart, and whether paths may be sky waves."""

    @property
    def clock_time(self) -> float | None:
        """What drifting clocks are corrected by."""
        return self.clock_s if self.time is None else self.time

    @property
    def sensors(self) -> list[str]:
        """Each name once."""
        return list(dict.fromkeys(row.sensor for row in self.measurements))

    @property
    def positions(self) -> Floats:
        """(sensors, 2). One that moved is where it was first."""
        firsts = {row.sensor: (row.x, row.y) for row in reversed(self.measurements)}
        return np.array([firsts[name] for name in self.sensors], dtype=np.float64).reshape(-1, 2)

    @property
    def places(self) -> Floats:
        """(measurements, 2): where each was made."""
        return np.array([(row.x, row.y) for row in self.measurements], dtype=np.float64).reshape(-1, 2)

    @property
    def labels(self) -> list[str]:
        """A name for each measurement: its sensor's, numbered if that has several."""
        totals, seen, labels = Counter(row.sensor for row in self.measurements), Counter[str](), []
        for row in self.measurements:
            seen[row.sensor] += 1
            labels.append(row.sensor if totals[row.sensor] == 1 else f"{row.sensor} #{seen[row.sensor]}")
        return labels

    def from_reference(self) -> "Event":
        """With the arrivals counted from the reference's again, after that one has changed."""
        if not (origin := self.measurements[self.reference].arrival):
            return self
        clock = self.measurements[self.reference].clock
        rows = (
            row if row.arrival is None or row.clock != clock else replace(row, arrival=row.arrival - origin)
            for row in self.measurements
        )
        return replace(self, measurements=tuple(rows))


def time_differences(rows: Sequence[Observation]) -> int:
    """How many these rows hold: each clock uses up one arrival."""
    clocks = [row.clock for row in rows if row.arrival is not None]
    return len(clocks) - len(set(clocks))


def stations(rows: Sequence[Observation]) -> list[list[int]]:
    """The rows of each station that heard something, by their indices, the likeliest to be direct first."""
    found: dict[tuple[str, float, float, float | None], list[int]] = {}
    for index, row in enumerate(rows):
        if row.heard:
            found.setdefault(row.station, []).append(index)
    groups = (found[station] for station in sorted(found, key=lambda station: (*station[:3], station[3] or 0.0)))
    return [sorted(group, key=lambda index: _precedence(rows[index])) if len(group) > 1 else group for group in groups]


def _precedence(row: Observation) -> tuple[float, ...]:
    """Marked as direct, then the strongest, the most often heard, and the earliest."""
    known = {"los": 0, None: 1, "bounce": 2}[row.path]
    order = (row.rank, None if row.power is None else -row.power, -row.repeats, row.arrival, row.range, row.aoa)
    return known, *(math.inf if value is None else value for value in order)


def qualities(rows: Sequence[Observation]) -> list[float | None]:
    """Their confidences; or in a log of bearings, their powers. Higher is better. None if they do not differ."""
    found = [row.get("confidence") for row in rows]
    if len(set(found) - {None}) < 2 and len(rows) >= A_LOG and not any(row.timed or row.aoa is None for row in rows):
        found = [row.power for row in rows]
    return found if len(set(found) - {None}) > 1 else [None] * len(rows)


def kinds_in(rows: Sequence[Observation]) -> tuple[Kind, ...]:
    return tuple(kind for kind in KINDS if any(kind.of(row) is not None for row in rows))

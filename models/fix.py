"""What a method answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.geometry import Floats, Point
from nlosloc.models.observations import Event, Frame
from nlosloc.models.paper.problem import Steps
from nlosloc.models.parameters import USUAL_PRIORS, Priors

if TYPE_CHECKING:  # Reading a table must not load the compiler.
    from nlosloc.models.maps.district import District

Status = Literal["ok", "ambiguous", "weak", "inconsistent", "not-converged", "invalid"]
Propagation = Literal["straight", "surface", "mixed"]
PROPAGATION: dict[Propagation, str] = {
    "straight": "straight lines",
    "surface": "along the surface",
    "mixed": "straight to some sensors and along the surface to others",
}
DIRECT_PATH, BOUNCE_PATH, STRAY_PATH, FAULTY_ROW, WINDING_PATH = range(5)
"""A winding path has several bounces or a corner, as a stray has, but follows a route on the map."""
_SQUARED_COSINES = np.cos((np.arange(16) + 0.5) * math.pi / 32) ** 2


class Reason(NamedTuple):
    """A key of `reasons.REASONS`, and the values that its words need."""

    key: str
    values: Mapping[str, float | str]

    @property
    def code(self) -> str:
        return self.key.partition(".")[0]


@dataclass(frozen=True)
class Mode:
    """One of the separate places where the emitter may be."""

    x_m: float
    y_m: float
    probability: float


@dataclass(frozen=True)
class Member:
    """An event, or one of its rows, that is probably this emitter's."""

    event: str
    row: int | None
    """As the table's messages number it."""
    probability: float


@dataclass(frozen=True)
class Path:
    """How the signal probably came, for one observation."""

    sensor: str
    p_direct: float
    p_bounce: float
    p_stray: float
    wall_deg: float | None = None
    reflection_m: Point | None = None
    shares_wall_with: tuple[str, ...] = ()
    p_mapped: float | None = field(default=None, kw_only=True)
    """With a map: the probability that the path was off its buildings, in one bounce or several."""
    buildings: tuple[str, ...] = field(default=(), kw_only=True)
    via_m: tuple[Point, ...] = field(default=(), kw_only=True)
    """If that is likelier than not: those buildings, and where it met each, from the emitter to the sensor."""

    @property
    def likeliest(self) -> Literal["direct", "one bounce", "stray"] | None:
        """None for a path that the method did not use, whose probabilities are all 0."""
        most = max(self.p_direct, self.p_bounce, self.p_stray)
        if not most:
            return None
        if self.p_direct == most:
            return "direct"
        return "one bounce" if self.p_bounce == most else "stray"


@dataclass(frozen=True)
class SensorPath(Path):
    """How the signal probably reached one sensor. Of several paths, it is the likeliest to be direct, or the first."""

    paths: tuple[Path, ...] = ()
    """Each of several, in the order of the event's measurements."""


@dataclass(frozen=True, eq=False)
class Region:
    """The highest-density region. A polygon is its outer ring and then its holes, each (points, 2) and closed."""

    level: float
    polygons: tuple[tuple[Floats, ...], ...]
    area_m2: float


class Noise(NamedTuple):
    """The noise that each draw took the sensors to have. The arrays are (chains, draws)."""

    scale: Floats
    """How many times the stated noise."""
    heavy: Floats
    late: Floats
    """The chances that a direct path's value is from the heavy tail, and that its time is late."""
    scene_size: float
    """The spread of a faulty row's length."""
    priors: Priors = USUAL_PRIORS

    @property
    def typical_scale(self) -> float:
        return float(np.exp(np.log(self.scale).mean()))


class Density(ABC):
    """Of the emitter's position, at (points, 2) in the event's metres."""

    @abstractmethod
    def log(self, points: Floats) -> Floats:
        """Per square metre."""

    @abstractmethod
    def level(self, points: Floats) -> Floats:
        """The probability of the smallest highest-density region that holds each."""


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """The density of each measurement that a method used, per radian and metre. It is worked out when asked for."""

    rows: tuple[int, ...]
    """Each column's index among the event's measurements."""
    of_every_kind: ClassVar[bool] = False
    """Or of angles and lengths alone."""

    @abstractmethod
    def pointwise(self) -> Floats:
        """(chains, draws, columns): its log, given the draw and the other measurements."""

    @abstractmethod
    def held_out(self, columns: list[int]) -> list[float | None]:
        """Its log given the other measurements alone, by solving again without each. None if they do not suffice."""

    @abstractmethod
    def quantiles(self, rng: np.random.Generator) -> Floats:
        """(3, columns): where its angle, arrival and range each lie among what all the other readings predict."""

    @abstractmethod
    def log_prior(self, emitters: Floats) -> Floats:
        """Of the draws' own (draws, 2) emitters, up to a constant."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Equally weighted posterior draws, each variable (chains, draws)."""

    posterior: Mapping[str, Floats]
    sample_stats: Mapping[str, Floats] = field(default_factory=dict)
    paths: Mapping[str, Floats] = field(default_factory=dict)
    """(chains, draws, measurements): each path's `kind`, and what it would read without noise, as `aoa`, `length`
    and each other kind of reading that the event has; and its `wall`'s direction. NaN where unknown."""
    noise: Noise | None = None
    """None if the noise is as stated."""
    likelihood: Likelihood | None = None

    def clock(self, number: int) -> Floats:
        """(chains, draws): what a path's length is more than its arrival on this clock."""
        return self.posterior[clock_name(number)]


def clock_name(number: int) -> str:
    return f"clock_{number + 1}_m" if number else "clock_m"


@dataclass(frozen=True, eq=False)
class Estimate:
    """A method's answer for one event, in the file's own coordinates."""

    status: Status = "ok"
    message: str | None = None
    """It and the status are set from the `grounds`, by `reasons.with_reasons`."""
    x_m: float | None = None
    y_m: float | None = None
    cov_m2: Floats | None = None
    region: Region | None = field(default=None, repr=False)
    modes: tuple[Mode, ...] = field(default=(), repr=False)
    sensors: tuple[SensorPath, ...] = field(default=(), repr=False)
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    draws: Draws | None = field(default=None, repr=False)
    area: Area | None = field(default=None, repr=False)
    event: str = ""
    method: str = ""
    lat: float | None = None
    lon: float | None = None
    frame: Frame | None = field(default=None, repr=False)
    z_m: float | None = None
    z_sigma_m: float | None = None
    propagation: Propagation | None = None
    """Where the Earth's curve was allowed for: whether the paths were straight lines, or followed the surface."""
    radii: tuple[float, float] | None = field(default=None, repr=False)
    """`cep50_m` and `cep90_m`, from a method with draws."""
    steps: Steps | None = field(default=None, repr=False)
    district: "District | None" = field(default=None, repr=False, kw_only=True)
    """The map round the event, whether or not it was used."""
    dropped: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    time_s: float | None = field(default=None, repr=False, kw_only=True)
    time_utc: str | None = field(default=None, repr=False, kw_only=True)
    emitter: str | None = field(default=None, repr=False, kw_only=True)
    members: tuple[Member, ...] = field(default=(), repr=False, kw_only=True)
    tracked: bool = field(default=False, repr=False, kw_only=True)
    velocity_m_s: Point | None = field(default=None, repr=False, kw_only=True)
    grounds: tuple[Reason, ...] = field(default=(), repr=False, kw_only=True)
    density: Density | None = field(default=None, repr=False, kw_only=True)

    @property
    def reasons(self) -> tuple[str, ...]:
        """The codes behind the status and the message."""
        return tuple(dict.fromkeys(why.code for why in self.grounds))

    @property
    def cep50_m(self) -> float | None:
        """The radius about the fix that holds half of the probability: the circular error probable."""
        return self.radii[0] if self.radii else _gaussian_radius(self.cov_m2, 0.5)

    @property
    def cep90_m(self) -> float | None:
        return self.radii[1] if self.radii else _gaussian_radius(self.cov_m2, 0.9)

    @property
    def uses_map(self) -> bool:
        return any(path.p_mapped is not None for entry in self.sensors for path in entry.paths or [entry])

    def paths_of(self, event: Event) -> list[Path]:
        """One for each of the event's measurements, or none if the method gives no paths."""
        each = {entry.sensor: iter(entry.paths or [entry]) for entry in self.sensors}
        return [next(each[row.sensor]) for row in event.measurements] if each else []


Located = TypeVar("Located", bound=Estimate)


def _gaussian_radius(covariance: Floats | None, level: float) -> float | None:
    """Newton's method on P(outside r) = the mean over directions t of exp(−r² / 2(a cos² t + b sin² t))."""
    if covariance is None or not np.isfinite(covariance).all() or not covariance.trace() > 0:
        return None
    narrow, wide = np.linalg.eigvalsh(covariance).clip(min=0)
    spreads, squared = 2 * (narrow + (wide - narrow) * _SQUARED_COSINES), 0.0
    for _ in range(12):
        outside = np.exp(-squared / spreads)
        squared += float((outside.mean() - 1 + level) / (outside / spreads).mean())
    return math.sqrt(squared)

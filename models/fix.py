"""What a method answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from nlosloc.models.area import Area
from nlosloc.models.geometry import Floats, Point
from nlosloc.models.observations import Frame

Status = Literal["ok", "ambiguous", "weak", "inconsistent", "not-converged", "invalid"]
Verdict = tuple[Status, str | None]
DIRECT_PATH, BOUNCE_PATH, STRAY_PATH, FAULTY_ROW = range(4)


@dataclass(frozen=True)
class Mode:
    """One of the separate places where the emitter may be."""

    x_m: float
    y_m: float
    probability: float


@dataclass(frozen=True)
class SensorPath:
    """How the signal probably reached one sensor."""

    sensor: str
    p_direct: float
    p_bounce: float
    p_stray: float
    wall_deg: float | None = None
    reflection_m: Point | None = None
    shares_wall_with: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Region:
    """The highest-density region. A polygon is its outer ring and then its holes, each (points, 2) and closed."""

    level: float
    polygons: tuple[tuple[Floats, ...], ...]
    area_m2: float


@dataclass(frozen=True, eq=False)
class Draws:
    """Equally weighted posterior draws, each variable (chains, draws)."""

    posterior: Mapping[str, Floats]
    sample_stats: Mapping[str, Floats] = field(default_factory=dict)
    paths: Mapping[str, Floats] = field(default_factory=dict)
    """(chains, draws, sensors): each path's `kind`, and its `aoa` and `length` before noise. NaN where unknown."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A method's answer for one event, in the file's own coordinates."""

    status: Status
    message: str | None = None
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

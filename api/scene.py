"""A scene of your own, to simulate and to bound."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nlosloc.formats.tables.cells.words import wall_set
from nlosloc.formats.tables.schema import Defaults
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, length, points_of
from nlosloc.models.observations import MOST_SENSORS
from nlosloc.models.simulation.arrangement import Arrangement, Faults
from nlosloc.models.simulation.scenes import Noise

_USUAL_NOISE = 2.0


@dataclass(frozen=True, eq=False)
class Scene:
    """Sensors on a plane that each measure one path's angle, and its time against the first sensor's.

    Lengths are in metres, and angles in degrees.
    """

    sensors: Any
    """Their (x, y): a list, or a dict by name."""
    walls: str = "any"
    """As the column `walls_deg`. Each path has a wall of its own, drawn from these, and the events state them."""
    emitters: Any = None
    """(x_min, y_min, x_max, y_max), over which they are uniform; or one or more (x, y). By default the sensors' box."""
    aoa_sigma: float | None = None
    tdoa_sigma: float = _USUAL_NOISE
    aoa_bound: float | None = field(default=None, kw_only=True)
    """Uniform noise, in place of `aoa_sigma`, which is otherwise 2."""
    gap: Sequence[float] = field(default=(5.0, 40.0), kw_only=True)
    """The least and the most that a wall lies beyond both the sensor and the emitter."""
    direct: float | None = field(default=None, kw_only=True)
    """The probability of a direct path: by default 0, or with a map 1 wherever that leaves it clear."""
    map: Any = field(default=None, kw_only=True)
    """Outlines in the sensors' metres, as `read_map` takes them. Each sensor hears the path with the fewest bounces."""
    noisier: float = field(default=1.0, kw_only=True)
    compass: float = field(default=0.0, kw_only=True)
    stated_walls: str | None = field(default=None, kw_only=True)
    """Faults that the events do not own up to: the real noise over the stated, what every angle reads too far
    anticlockwise, and the walls that they state in place of the real ones."""
    arrangement: Arrangement = field(init=False, repr=False)

    def __post_init__(self) -> None:
        named = isinstance(self.sensors, Mapping)
        places = points_of(list(self.sensors.values()) if named else self.sensors, "sensors").reshape(-1, 2)
        if not 2 <= len(places) <= MOST_SENSORS:
            raise InputError(f"The scene has {len(places)} sensors. Give from 2 to {MOST_SENSORS}.")
        names = map(str, self.sensors) if named else (f"S{k + 1}" for k in range(len(places)))
        direct = float(self.map is not None) if self.direct is None else self.direct
        if not 0 <= direct <= 1:
            raise InputError(f"direct is {direct}. Give a probability from 0 to 1.")
        try:
            least, most = map(float, self.gap)
        except (TypeError, ValueError):
            least = most = math.nan
        if not 0 < least <= most < math.inf:
            raise InputError(f"gap is {self.gap!r}. Give the least and the most, in metres above 0, like (5, 40).")
        if not (0 < self.noisier < math.inf and math.isfinite(self.compass)):
            raise InputError(
                f"noisier is {self.noisier}, and compass {self.compass}. Give a factor above 0, and degrees."
            )
        faults = Faults(self.noisier, math.radians(self.compass), wall_set(str(self.stated_walls or self.walls)))
        sensors, walls = dict(zip(names, places, strict=True)), wall_set(str(self.walls))
        arranged = Arrangement(
            sensors, self._emitters(places), self._noise(), walls, (least, most), direct, self._mapped(places), faults
        )
        object.__setattr__(self, "arrangement", arranged)

    def _emitters(self, sensors: Floats) -> Area | Floats:
        if self.emitters is None:
            margin = 0.01 * np.ptp(sensors, axis=0).max()  # Sensors in a line have no box.
            return Area.from_bounds([*(sensors.min(axis=0) - margin), *(sensors.max(axis=0) + margin)])
        if np.asarray(self.emitters, dtype=object).shape == (4,):
            return Area.from_bounds(self.emitters)
        return points_of(self.emitters, "emitters").reshape(-1, 2)

    def _noise(self) -> Noise:
        Defaults(self.aoa_sigma, self.aoa_bound, self.tdoa_sigma)  # It refuses what the flags of these names would.
        sigma = 0.0 if self.aoa_bound else self.aoa_sigma or _USUAL_NOISE
        return Noise(math.radians(sigma), math.radians(self.aoa_bound or 0.0), self.tdoa_sigma)

    def _mapped(self, sensors: Floats) -> Floats | None:
        if self.map is None:
            return None
        from nlosloc.formats.maps.outlines import DEGREES
        from nlosloc.formats.maps.reading import read_map

        if (city := read_map(self.map)).crs == DEGREES:
            raise InputError("The scene's map is in degrees, and its sensors in metres. Project the map onto a grid.")
        walls, centre = np.stack([city.points[:-1], city.points[1:]], axis=1)[~city.last[:-1]], sensors.mean(axis=0)
        spans, gaps = length(walls[:, 1] - walls[:, 0]), length(walls.mean(axis=1) - centre)
        return np.asarray(walls[(spans > 0) & (gaps - spans / 2 < 4 * length(sensors - centre).max())])

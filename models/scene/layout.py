"""An event's geometry and unknowns: what every method with heights, ranges and the Earth's curve starts from."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.earth import Earth, bends
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import Propagation
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event, Observation, kinds_in, stations, time_differences
from nlosloc.models.parameters import USUAL_PRIORS, Priors
from nlosloc.models.readings.angle import bearing, cone_angle
from nlosloc.models.readings.kind import Kind
from nlosloc.models.readings.length import path_length

EXACT_TIME = 0.1
"""The reference of time differences has no noise of its own. It gets this share of the least of the others'."""
FARTHEST = 100.0
"""Without an area, how far from the sensors the emitter may be, in sizes of the scene."""
FARTHEST_ON_EARTH_M = 5e6
FLAT_WITHIN_M = 2000.0
"""Over a scene of this size, the Earth's curve changes a length by a millimetre or so."""
MOST_HEIGHT_SPREAD_M = 5000.0
HEIGHTS_ON_EARTH_M = (-500.0, 100e3)


class Height(NamedTuple):
    """The prior on the emitter's height: Cauchy, cut at `low` and `high`. They are equal if it is known."""

    low: float
    high: float
    centre: float
    width: float

    @property
    def unknown(self) -> bool:
        return self.low < self.high

    @property
    def angles(self) -> tuple[float, float]:
        """The prior is flat in atan((z − centre) / width), between these."""
        return math.atan((self.low - self.centre) / self.width), math.atan((self.high - self.centre) / self.width)


class Timing(NamedTuple):
    """A row's arrival and range as one reading: the path's length is `value` + `clock_share` × its clock."""

    value: float
    clock_share: float
    """1 for an arrival and 0 for a range. For both, the arrival's share of their weighted mean."""
    sigma: float
    usual_sigma: float
    """As `sigma`, but a reference has the others' noise."""
    mismatch: float = 0.0
    """The range less the arrival, which measures the clock."""
    mismatch_sigma: float = 0.0
    """0 unless the row has both."""


@dataclass(frozen=True, eq=False)
class Layout:
    rows: tuple[Observation, ...]
    """The event's, without arrivals that have nothing to be compared with, and with the clocks numbered from 0."""
    stations: list[list[int]]
    timings: tuple[Timing | None, ...]
    sensors: Floats
    """(rows, 3): x, y and height."""
    centre: Floats
    size: float
    area: Area
    height: Height | None
    """None in a plane."""
    earth: Earth | None
    """None where the curve does not matter."""
    clocks: int
    compass_sigma: float
    kinds: tuple[Kind, ...]
    """The other kinds of reading that it has."""

    @classmethod
    def of(cls, event: Event, area: Area | None = None, priors: Priors = USUAL_PRIORS) -> "Layout":
        if event.problem:
            raise UnusableEvent(event.problem)
        rows, clocks = _on_numbered_clocks(event.measurements)
        places = np.array(
            [(x, y) for x, y, _ in sorted({(row.x, row.y, row.sensor) for row in rows})], dtype=np.float64
        )
        centre, size = places.mean(axis=0), _size(event, places, area, priors)
        kinds = kinds_in(rows)
        height, earth = _height(event, rows, kinds, size, priors), None
        sensors = np.array([(row.x, row.y, (height and row.z) or 0.0) for row in rows], dtype=np.float64)
        if event.frame and (size > FLAT_WITHIN_M or any(kind.vertical for kind in kinds)):
            earth = Earth(math.radians(event.frame.lat), *(centre.tolist() if event.frame.on_grid else (0.0, 0.0)))
        if area is None:
            reach = min(FARTHEST * size, FARTHEST_ON_EARTH_M if event.frame else math.inf)
            area = Area(*(centre - reach).tolist(), *(centre + reach).tolist())
        compass = event.compass_sigma if any(row.aoa is not None for row in rows) else 0.0
        timings = _timings(rows, size)
        return cls(rows, stations(rows), timings, sensors, centre, size, area, height, earth, clocks, compass, kinds)

    @cached_property
    def leading(self) -> list[int]:
        """Each station's row that is likeliest to be direct."""
        return [group[0] for group in self.stations]

    @cached_property
    def length_sigma(self) -> float:
        """The typical noise of a length, or 0."""
        return statistics.median([timing.usual_sigma for timing in self.timings if timing] or [0.0])

    @cached_property
    def spare(self) -> int:
        """Of the leading rows."""
        return spare([self.rows[index] for index in self.leading])

    @property
    def testable(self) -> bool:
        """Whether direct paths could fail to fit."""
        return self.spare > bool(self.height and self.height.unknown)

    def direct_readings(self, index: int, emitters: Floats) -> Floats:
        """(2, emitters): the angle and the length of the direct path to a row from each of (emitters, 3)."""
        dx, dy, dz = (emitters - self.sensors[index]).T
        aoa = cone_angle(np, dx, dy, dz, self.rows[index].array_axis) if self.rows[index].conical else bearing(dx, dy)
        readings = np.array([aoa, path_length(dx, dy, dz)])
        return readings + bends(self.earth, self.sensors[[index]], emitters)[:, 0, [0, 2]].T if self.earth else readings

    def propagation(self, x: float, y: float, z: float | None) -> Propagation | None:
        """How the paths from an emitter here reach the sensors, if the curve matters."""
        if self.earth is None:
            return None
        in_view = bends(self.earth, self.sensors[self.leading], np.array([[x, y, z or 0.0]]))[0, :, 3]
        return "straight" if in_view.all() else "mixed" if in_view.any() else "surface"


def _on_numbered_clocks(rows: Sequence[Observation]) -> tuple[tuple[Observation, ...], int]:
    counts = Counter(row.clock for row in rows if row.arrival is not None)
    numbers = {clock: n for n, clock in enumerate(sorted(clock for clock in counts if counts[clock] > 1))}

    def numbered(row: Observation) -> Observation:
        if row.arrival is None or numbers.get(row.clock) == row.clock:
            return row
        return replace(row, clock=numbers[row.clock]) if row.clock in numbers else replace(row, arrival=None)

    return tuple(map(numbered, rows)), len(numbers)


def _size(event: Event, places: Floats, area: Area | None, priors: Priors) -> float:
    """The scene is at least as large as the shortest range, and as the drop to an emitter that is seen from above."""
    rows = event.measurements
    nearest = min((row.range for row in rows if row.range is not None), default=0.0)
    if event.emitter_height:
        steep = (row for row in rows if any(kind.vertical for kind in kinds_in([row])))
        drops = (abs((row.z or 0.0) - event.emitter_height[0]) for row in steep)
        nearest = max(nearest, min(drops, default=0.0))
    if size := priors.scale_m or max(priors.scale(places, None if nearest > 0 else area), nearest):
        return size
    require_enough(rows)
    raise UnusableEvent("Every sensor is at the same place. Check their positions, or give an area.")


def spare(rows: Sequence[Observation]) -> int:
    """How many more values these rows hold than a position and their clocks and offsets use up."""
    values = sum((row.aoa is not None) + (row.range is not None) for row in rows)
    for kind in kinds_in(rows):
        values += sum(kind.of(row) is not None for row in rows) - bool(kind.unknowns(0.0, 1.0, 1.0, USUAL_PRIORS))
    return values + time_differences(rows) - 2


def require_enough(rows: Sequence[Observation]) -> None:
    if spare(rows) < 0:
        angles, ranges = (sum(getattr(row, part) is not None for row in rows) for part in ("aoa", "range"))
        others = "".join(f" By {kind.title} alone it needs three." for kind in kinds_in(rows) if not kind.vertical)
        raise UnusableEvent(
            f"Too few sensors: the event has {angles} angle(s), {time_differences(rows)} time difference(s) "
            f"and {ranges} range(s). A position needs at least two of these, and five sensors with an angle and a "
            f"time make a good fix off walls.{others}"
        )


def _height(
    event: Event, rows: Sequence[Observation], kinds: Sequence[Kind], size: float, priors: Priors
) -> Height | None:
    """Bearings alone do not depend on heights."""
    given = event.emitter_height is not None or any(row.z is not None for row in rows)
    if not (
        any(kind.vertical for kind in kinds) or (given and (kinds or any(row.timed or row.conical for row in rows)))
    ):
        return None
    if event.emitter_height:
        low, high = event.emitter_height
        return Height(low, high, (low + high) / 2, 1000 * (high - low) or 1.0)  # So wide that it is flat.
    heights = [row.z or 0.0 for row in rows]
    centre = math.fsum(heights) / len(heights)
    low, high = min(heights) - FARTHEST * size, max(heights) + FARTHEST * size
    if event.frame:
        low, high = max(low, min(HEIGHTS_ON_EARTH_M[0], *heights)), min(high, max(heights) + HEIGHTS_ON_EARTH_M[1])
    return Height(low, high, centre, min(priors.height_spread * size, MOST_HEIGHT_SPREAD_M))


def _timings(rows: Sequence[Observation], size: float) -> tuple[Timing | None, ...]:
    least = min((row.arrival_sigma for row in rows if row.arrival_sigma), default=size)

    def timing(row: Observation) -> Timing | None:
        if row.arrival is None:
            return None if row.range is None else Timing(row.range, 0.0, row.range_sigma, row.range_sigma)
        sigma = row.arrival_sigma or EXACT_TIME * least
        if row.range is None:
            return Timing(row.arrival, 1.0, sigma, row.arrival_sigma or least)
        both = math.hypot(sigma, row.range_sigma)
        share, fused = (row.range_sigma / both) ** 2, sigma * row.range_sigma / both
        value, usual = share * row.arrival + (1 - share) * row.range, min(row.arrival_sigma or least, row.range_sigma)
        return Timing(value, share, fused, usual, row.range - row.arrival, both)

    return tuple(map(timing, rows))

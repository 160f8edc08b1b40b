"""An event's geometry and unknowns: what every method with heights, ranges and the Earth's curve starts from."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.earth import Earth, bends
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import Propagation
from nlosloc.models.geometry import Floats
from nlosloc.models.kernel import predict
from nlosloc.models.observations import Event, Observation, stations, time_differences
from nlosloc.models.scene.paths import PathPrior
from nlosloc.models.scene.priors import USUAL_PRIORS, Priors

EXACT_TIME = 0.1
"""The reference of time differences has no noise of its own. It gets this share of the least of the others'."""
FARTHEST = 100.0
"""Without an area, how far from the sensors the emitter may be, in sizes of the scene."""
FARTHEST_ON_EARTH_M = 5e6
SHIFT_ON_EARTH = 1.25e-4
"""Across a wide network, refraction, a barometric height and the emitter's own motion move what all the sensors hear,
and no residual shows it. This is its standard deviation, as a share of the scene's size."""
FLAT_WITHIN_M = 2000.0
"""Over a scene of this size, the Earth's curve changes a length by a millimetre or so."""
HEIGHT_SPREAD, MOST_HEIGHT_SPREAD_M = 0.025, 5000.0
"""An unknown height is Cauchy about the sensors' mean. Its width is this share of the scene's size, up to a limit."""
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

    @classmethod
    def of(cls, event: Event, area: Area | None = None, priors: Priors = USUAL_PRIORS) -> "Layout":
        if event.problem:
            raise UnusableEvent(event.problem)
        rows, clocks = _on_numbered_clocks(event.measurements)
        places = np.array(
            [(x, y) for x, y, _ in sorted({(row.x, row.y, row.sensor) for row in rows})], dtype=np.float64
        )
        centre, size = places.mean(axis=0), _size(event, places, area, priors)
        height, earth = _height(event, rows, size), None
        sensors = np.array([(row.x, row.y, (height and row.z) or 0.0) for row in rows], dtype=np.float64)
        if event.frame and (size > FLAT_WITHIN_M or any(row.elevation is not None for row in rows)):
            earth = Earth(math.radians(event.frame.lat), *(centre.tolist() if event.frame.on_grid else (0.0, 0.0)))
        if area is None:
            reach = min(FARTHEST * size, FARTHEST_ON_EARTH_M if event.frame else math.inf)
            area = Area(*(centre - reach).tolist(), *(centre + reach).tolist())
        compass = event.compass_sigma if any(row.aoa is not None for row in rows) else 0.0
        timings = _timings(rows, size)
        return cls(rows, stations(rows), timings, sensors, centre, size, area, height, earth, clocks, compass)

    @cached_property
    def leading(self) -> list[int]:
        """Each station's row that is likeliest to be direct."""
        return [group[0] for group in self.stations]

    def shift_sigma(self, deviations: float) -> float:
        """How far, along each axis, what all the sensors hear may be from the emitter, given a condition's `shift`."""
        return self.size * math.hypot(SHIFT_ON_EARTH if self.earth else 0.0, deviations * self.walk_unit)

    @cached_property
    def walk_unit(self) -> float:
        """The typical noise of a length, as a share of the scene's size."""
        return statistics.median([timing.usual_sigma for timing in self.timings if timing] or [0.0]) / self.size

    @cached_property
    def spare(self) -> int:
        """Of the leading rows."""
        return spare([self.rows[index] for index in self.leading])

    @property
    def testable(self) -> bool:
        """Whether direct paths could fail to fit."""
        return self.spare > bool(self.height and self.height.unknown)

    def in_order(self, paths: Mapping[int, PathPrior]) -> list[int]:
        """These rows in an order that does not depend on the file's. Only whole rows place images, so they lead."""

        def turn(index: int) -> tuple[object, ...]:
            row, timing = self.rows[index], self.timings[index]
            early = timing.value if timing else 0.0
            return not row.whole, paths[index].depth, row.aoa is None, early, row.sensor, row.x, row.y

        return sorted(paths, key=turn)

    def direct_readings(self, index: int, emitters: Floats) -> Floats:
        """(3, emitters): the angle, elevation and length of the direct path to a row from each of (emitters, 3)."""
        readings = np.array(predict(*(emitters - self.sensors[index]).T))
        return readings + bends(self.earth, self.sensors[[index]], emitters)[:, 0, :3].T if self.earth else readings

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
        drops = (abs((row.z or 0.0) - event.emitter_height[0]) for row in rows if row.elevation is not None)
        nearest = max(nearest, min(drops, default=0.0))
    if size := priors.scale_m or max(priors.scale(places, None if nearest > 0 else area), nearest):
        return size
    require_enough(rows)
    raise UnusableEvent("Every sensor is at the same place. Check their positions, or give an area.")


def spare(rows: Sequence[Observation]) -> int:
    """How many more values these rows hold than a position and their clocks use up."""
    values = sum(getattr(row, part) is not None for row in rows for part in ("aoa", "elevation", "range"))
    return values + time_differences(rows) - 2


def require_enough(rows: Sequence[Observation]) -> None:
    if spare(rows) < 0:
        angles, ranges = (sum(getattr(row, part) is not None for row in rows) for part in ("aoa", "range"))
        raise UnusableEvent(
            f"Too few sensors: the event has {angles} angle(s), {time_differences(rows)} time difference(s) "
            f"and {ranges} range(s). A position needs at least two of these, and five sensors with an angle and a "
            "time make a good fix off walls."
        )


def _height(event: Event, rows: Sequence[Observation], size: float) -> Height | None:
    """Only lengths and elevations depend on heights."""
    elevated = any(row.elevation is not None for row in rows)
    given = event.emitter_height is not None or any(row.z is not None for row in rows)
    if not (elevated or (given and any(row.timed for row in rows))):
        return None
    if event.emitter_height:
        low, high = event.emitter_height
        return Height(low, high, (low + high) / 2, 1000 * (high - low) or 1.0)  # So wide that it is flat.
    heights = [row.z or 0.0 for row in rows]
    centre = math.fsum(heights) / len(heights)
    low, high = min(heights) - FARTHEST * size, max(heights) + FARTHEST * size
    if event.frame:
        low, high = max(low, min(HEIGHTS_ON_EARTH_M[0], *heights)), min(high, max(heights) + HEIGHTS_ON_EARTH_M[1])
    return Height(low, high, centre, min(HEIGHT_SPREAD * size, MOST_HEIGHT_SPREAD_M))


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

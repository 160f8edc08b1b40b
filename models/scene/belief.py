"""The scene model's priors for one event. The Pyro model and the engine both start from this, so they cannot drift."""

import math
import statistics
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlosloc.models.errors import UnusableEvent
from nlosloc.models.geometry import Floats, Ints, Point
from nlosloc.models.maps.outdoors import mean_outdoor_odds
from nlosloc.models.maps.streets import Streets
from nlosloc.models.observations import MOST_SENSORS, SPEED_OF_LIGHT, Event
from nlosloc.models.parameters import USUAL_PRIORS, Priors
from nlosloc.models.position import OwnPrior, PositionPrior
from nlosloc.models.readings.kind import Kind, Unknown
from nlosloc.models.scene.conditions import (
    PLAIN_VIEW,
    Condition,
    Stated,
    conditions,
    mostly_true_compass,
    with_sky_waves,
)
from nlosloc.models.scene.layout import Layout
from nlosloc.models.scene.paths import PathPrior, path_priors
from nlosloc.models.site import Site
from nlosloc.models.walls import ANY_WALL

_LEAST_HULL = 0.01
"""Sensors that enclose less of the square of the scene's size stand in a line."""
_SKY_WAVES_HZ, _SKIP_M = (0.3e6, 30e6), 100e3
"""MF and HF; and about how far their ground wave leads."""
_NARROWBAND_M = 300.0
"""The ionosphere spreads a pulse by more than a microsecond, so finer timing is not of sky waves."""


class KindPrior(NamedTuple):
    """A kind of reading that the event has."""

    kind: Kind
    span: tuple[float, float]
    unknowns: tuple[Unknown, ...]


@dataclass(frozen=True, eq=False)
class Belief:
    layout: Layout
    priors: Priors
    position: PositionPrior
    conditions: tuple[Condition, ...]
    paths: dict[int, PathPrior]
    """For each row that heard something."""
    unsaid: bool
    """Whether the user has said nothing of walls or paths."""
    assumes_direct: bool
    """Whether direct paths are taken on trust, as nothing is said of walls and nothing could show them."""
    streets: Streets | None = None
    assumes_inside: bool = False
    """Whether the emitter is taken to be among the sensors."""
    shared_cov: tuple[Point, Point] = Site.shared_cov

    @classmethod
    def of(cls, event: Event, site: Site, priors: Priors) -> "Belief":
        layout, district = Layout.of(event, site.area, priors), site.district
        paths = path_priors(layout.rows, layout.stations, priors)
        heard = [layout.rows[index] for index in paths]
        if len(heard) > MOST_SENSORS and any(row.walls != ANY_WALL or row.path == "bounce" for row in heard):
            raise UnusableEvent(
                f"The event has {len(heard)} paths, and with walls posterior takes at most {MOST_SENSORS}. Keep the "
                "strongest; or leave out walls and bounces, and reflections count as wild; or, if the rows are of "
                "several emissions, add an event column."
            )
        graded = any(path.outranked for path in paths.values())
        narrowband = bool(event.frequency) or layout.length_sigma >= _NARROWBAND_M
        sky, streets = narrowband and within_sky_waves(event, layout), None
        stated = Stated.of(heard, priors, layout.earth is not None, graded, sky)
        usable = district and not district.problem and priors.map_fits and len(heard) <= MOST_SENSORS
        if district and usable and any(row.path != "los" for row in heard):
            streets = Streets.of(event, layout, priors, district)
        unsaid = stated.nothing and not streets
        assumed = unsaid and not layout.testable and layout.spare >= 0
        possible = conditions(stated, priors, bool(streets), bool(streets and streets.district.is_learnt))
        if assumed:
            plain = PLAIN_VIEW._replace(shared_error=min(each.shared_error for each in possible))
            possible = tuple(each for each in with_sky_waves([plain], stated, priors) if each.probability)
        angles = [row.aoa_deviation for row in heard if row.aoa is not None]
        if priors.shared_turn and angles and not (assumed or layout.compass_sigma or any(row.timed for row in heard)):
            layout = replace(layout, compass_sigma=priors.shared_turn * statistics.median(angles))
            possible = mostly_true_compass(possible, priors.turned)
        hull = None if site.area or site.prior else _among_sensors(layout)
        own = site.prior or hull
        earshot = math.inf if own else priors.earshot * layout.size
        position = PositionPrior(layout.centre, priors.reach * layout.size, layout.area, own, earshot)
        return cls(layout, priors, position, possible, paths, unsaid, assumed, streets, bool(hull), site.shared_cov)

    @classmethod
    def in_plain_view(cls, layout: Layout) -> "Belief":
        """What ordinary triangulation believes: each station's first path is direct, with the noise as stated."""
        paths = path_priors(layout.rows, [[index] for index in layout.leading], USUAL_PRIORS)
        position = PositionPrior(layout.centre, layout.size, layout.area)
        return cls(layout, USUAL_PRIORS, position, (PLAIN_VIEW,), paths, False, True)

    @cached_property
    def order(self) -> list[int]:
        """The rows that heard something, as they choose their paths. Only whole rows place images, so they lead.

        It does not depend on the file's order.
        """

        def turn(index: int) -> tuple[object, ...]:
            row, timing = self.layout.rows[index], self.layout.timings[index]
            early = timing.value if timing else 0.0
            return not row.whole, self.paths[index].depth, row.aoa is None, early, row.sensor, row.x, row.y

        return sorted(self.paths, key=turn)

    @cached_property
    def kinds(self) -> list[KindPrior]:
        spans = ((kind, kind.span(self.layout.rows)) for kind in self.layout.kinds)
        return [KindPrior(kind, span, kind.unknowns(*span, self.layout.size, self.priors)) for kind, span in spans]

    def log_heard(self, emitters: Floats, under: Ints) -> Floats | float:
        """What earshot adds to the log prior of these emitters, under these conditions."""
        walled = self._walled[under]
        return walled * np.log(self.position.heard(emitters) / self.position.mean_heard) if walled.any() else 0.0

    @cached_property
    def _walled(self) -> Floats:
        return np.array([not each.scatters for each in self.conditions], np.float64)

    @cached_property
    def log_outdoors(self) -> float:
        """What the position's prior is divided by, under a condition that has the map."""
        return math.log(mean_outdoor_odds(self.streets, self.position)) if self.streets else 0.0

    @cached_property
    def shared_roots(self) -> Floats:
        """(conditions, 2, 2): the symmetric root of the shared error's covariance: each one's plus the site's."""
        own = np.array([each.shared_error * each.noise * self.layout.length_sigma for each in self.conditions])
        if self.shared_cov == Site.shared_cov:
            return np.asarray(own[:, None, None] * np.eye(2))
        variances, axes = np.linalg.eigh(self.shared_cov)
        return np.asarray(axes * np.sqrt(own[:, None, None] ** 2 + variances.clip(min=0)) @ axes.T)

    @cached_property
    def shared_sigmas(self) -> Floats:
        """(conditions,): its deviation, as the mean over the axes."""
        return np.asarray(np.trace(self.shared_roots, axis1=1, axis2=2) / 2)


def within_sky_waves(event: Event, layout: Layout) -> bool:
    """Whether the event times radio over such distances, at such a frequency or an unknown one."""
    band = not event.frequency or _SKY_WAVES_HZ[0] <= event.frequency <= _SKY_WAVES_HZ[1]
    radio = (event.wave_speed or SPEED_OF_LIGHT) > SPEED_OF_LIGHT / 2
    return band and radio and layout.size > _SKIP_M and layout.length_sigma > 0


def _among_sensors(layout: Layout) -> OwnPrior | None:
    """By strength alone, a far and loud emitter passes for a near and weak one. Fixed sensors are set round theirs."""
    rows = layout.rows
    if any(row.aoa is not None or row.timed for row in rows) or not all(kind.last_resort for kind in layout.kinds):
        return None
    import shapely

    hull = shapely.MultiPoint(layout.sensors[:, :2]).convex_hull
    fixed = len({row.sensor for row in rows}) == len({row.station for row in rows})
    return OwnPrior(hull) if fixed and hull.area > _LEAST_HULL * layout.size**2 else None

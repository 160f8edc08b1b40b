"""A map as it is believed for one event: from where each row looks, and how likely each of its routes is."""

import math
from dataclasses import dataclass

import numpy as np

from nlosloc.models.geometry import Floats, Records
from nlosloc.models.maps.district import District
from nlosloc.models.maps.routes import DIRECT_ROUTE, NO_CORNER
from nlosloc.models.maps.view import View, Viewpoint, view_from
from nlosloc.models.observations import Event, Observation
from nlosloc.models.parameters import Priors
from nlosloc.models.scene.layout import Layout
from nlosloc.models.walls import ANY_WALL

HELD_M = 1.5
"""Above the ground, where no height is given."""
_ON_THE_GROUND_M = (-1.0, 30.0)
"""If the lowest height of an event is not in this span, heights are on some other datum than the ground."""
_WIDTHS = 5.0
"""Routes serve an unknown height up to so many widths of its prior."""


def ground_under(event: Event) -> float:
    """On the datum of its heights."""
    given = [z for z in (*(row.z for row in event.measurements), *(event.emitter_height or ())) if z is not None]
    lowest = min(given, default=0.0)
    return 0.0 if _ON_THE_GROUND_M[0] <= lowest <= _ON_THE_GROUND_M[1] else lowest - HELD_M


@dataclass(frozen=True, eq=False)
class Streets:
    district: District
    layout: Layout
    priors: Priors
    viewpoints: tuple[Viewpoint, ...]
    """For each row."""
    lift: float
    """The emitter's height above the ground, less its height in the `Layout`."""

    @classmethod
    def of(cls, event: Event, layout: Layout, priors: Priors, district: District) -> "Streets":
        ground = ground_under(event)
        if height := layout.height:
            top = min(height.high, height.centre + _WIDTHS * height.width) - ground
            low, high, lift = max(height.low - ground, 0.0), top, -ground
        else:
            low = high = lift = sum(event.emitter_height) / 2 - ground if event.emitter_height else HELD_M
        # In steps, so that events share their views.
        span = float(math.floor(low)), float(math.ceil(high) if high < 5 else 5 * math.ceil(high / 5))
        points = (Viewpoint(row.x, row.y, HELD_M if row.z is None else row.z - ground, *span) for row in layout.rows)
        return cls(district, layout, priors, tuple(points), lift)

    @property
    def bend(self) -> float:
        return 1 - math.cos(math.radians(self.priors.scatter_turn_deg))

    def view(self, index: int) -> View:
        return view_from(self.district, self.viewpoints[index])

    def others_buildings(self) -> Records:
        """With those that the sensors are in marked as not solid: an emitter there is no surprise."""
        buildings = self.district.buildings.copy()
        homes = [self.view(index).home for index in self.layout.leading]
        buildings["solid"] &= ~np.isin(buildings["number"], homes)
        return buildings


def route_odds(routes: Records, row: Observation, priors: Priors) -> Floats:
    """Wherever the emitter is. A bounce off a wall that the row does not allow has the odds of a `stray`."""
    bounces, bent = routes["bounces"], routes["corner"] != NO_CORNER
    odds, single = priors.next_bounce ** (bounces - 1 + bent) * priors.corner**bent, (bounces == 1) & ~bent
    if row.walls != ANY_WALL:
        first = routes["bounce"][:, 0]
        allowed = row.walls.widened(math.radians(priors.wall_margin_deg)).holds(np.arctan2(first["nx"], -first["ny"]))
        odds[single & ~allowed] *= 0.0 if row.path == "bounce" else priors.stray
    odds[DIRECT_ROUTE] = 0.0
    return np.asarray(odds * single if row.path == "bounce" else odds)

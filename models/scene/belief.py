"""The scene model's priors for one event. The Pyro model and the engine both start from this, so they cannot drift."""

import math
import statistics
from dataclasses import dataclass, replace

from nlosloc.models.area import Area
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.maps.district import District
from nlosloc.models.maps.streets import Streets
from nlosloc.models.observations import MOST_SENSORS, Event
from nlosloc.models.scene.conditions import (
    PLAIN_VIEW,
    Condition,
    Said,
    conditions,
    mostly_true_compass,
    with_map,
)
from nlosloc.models.scene.layout import Layout
from nlosloc.models.scene.paths import PathPrior, path_priors
from nlosloc.models.scene.priors import USUAL_PRIORS, Priors
from nlosloc.models.walls import ANY_WALL

EARSHOT = 5.0
"""In reaches. Among walls, an emitter r away is heard 1 / (1 + r² / this²) of the time: a far one is in the open."""


@dataclass(frozen=True, eq=False)
class Belief:
    layout: Layout
    priors: Priors
    conditions: tuple[Condition, ...]
    paths: dict[int, PathPrior]
    """For each row that heard something."""
    order: list[int]
    """Those rows, in the order in which they choose their paths. It does not depend on the file's order."""
    reach: float
    """In metres."""
    unsaid: bool
    """Whether the user has said nothing of walls or paths."""
    assumes_direct: bool
    """Whether direct paths are taken on trust, as nothing is said of walls and nothing could show them."""
    streets: Streets | None = None

    @classmethod
    def of(cls, event: Event, area: Area | None, priors: Priors, district: District | None = None) -> "Belief":
        layout = Layout.of(event, area, priors)
        rows, paths = layout.rows, path_priors(layout.rows, layout.stations)

        order = layout.in_order(paths)
        heard = [rows[index] for index in order]
        if len(heard) > MOST_SENSORS and any(row.walls != ANY_WALL or row.path == "bounce" for row in heard):
            raise UnusableEvent(
                f"The event has {len(heard)} paths, and with walls posterior takes at most {MOST_SENSORS}. Keep the "
                "strongest; or leave out walls and bounces, and reflections count as wild; or, if the rows are of "
                "several emissions, add an event column."
            )
        usable = district and not district.problem and priors.map_fits and len(heard) <= MOST_SENSORS
        streets = None
        if district and usable and any(row.path != "los" for row in heard):
            streets = Streets.of(event, layout, priors, district)
        said = Said.of(heard, priors, layout.earth is not None)
        unsaid = said.nothing and not streets
        assumed = unsaid and not layout.testable and layout.spare >= 0
        weigh = with_map if streets else conditions
        possible = (PLAIN_VIEW,) if assumed else weigh(said, priors)
        if priors.shared_turn and heard and not (assumed or layout.compass_sigma or any(row.timed for row in heard)):
            shared = priors.shared_turn * statistics.median(row.aoa_deviation for row in heard)
            layout, possible = replace(layout, compass_sigma=shared), mostly_true_compass(possible)
        reach = priors.reach * layout.size
        return cls(layout, priors, possible, paths, order, reach, unsaid, assumed, streets)

    @classmethod
    def in_plain_view(cls, layout: Layout) -> "Belief":
        """What ordinary triangulation believes: each station's first path is direct, with the noise as stated."""
        paths = path_priors(layout.rows, [[index] for index in layout.leading])
        return cls(layout, USUAL_PRIORS, (PLAIN_VIEW,), paths, layout.in_order(paths), layout.size, False, True)

    @property
    def log_position_total(self) -> float:
        return math.log(nearness_total(self.layout.area.relative_to(self.layout.centre), self.reach))


def nearness_total(area: Area, reach: float) -> float:
    """∫ (1 + r² / reach²)^(−3/2) over the area, with r from the origin: the solid angle that the area subtends."""
    x_min, y_min, x_max, y_max = (corner / reach for corner in (area.x_min, area.y_min, area.x_max, area.y_max))
    signed = ((x_max, y_max, 1), (x_min, y_min, 1), (x_min, y_max, -1), (x_max, y_min, -1))
    angle = sum(sign * math.atan(x * y / math.hypot(1, x, y)) for x, y, sign in signed)
    if angle < 1e-9:  # A small or far area loses the sum above to rounding.
        angle = (x_max - x_min) * (y_max - y_min) / math.hypot(1, (x_min + x_max) / 2, (y_min + y_max) / 2) ** 3
    return reach**2 * angle

"""What the scene model believes before it sees the measurements."""

import math
from dataclasses import dataclass, fields

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, unit


class Unset(float):
    """A default that the event may overrule. The same number, given by the user, stands."""


_DIRECTIONS = unit(np.linspace(0, math.pi, 90, endpoint=False)).T
_PROBABILITIES = frozenset(
    {"direct", "open_scene", "stray", "close", "mounted", "rough", "fault", "noisy", "heavy", "late", "loose_walls"}
    | {"blocked", "map_fits", "indoors", "through"}
)


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of the method `posterior`. Lengths are shares of `scale_m`, so one set suits a room and a town."""

    scale_m: float | None = None
    """The size of the scene. By default the diagonal of the sensors' bounding box, averaged over its orientation."""
    reach: float = 0.5
    """The emitter's prior is flat this far from the sensors' centroid, and then falls as the cube of the distance."""
    direct: float = 0.1
    """Probability that a sensor of unknown `path` has the direct one."""
    open_scene: float = Unset(0.03)
    """Probability that the scene is open ground. By default far higher if the table names no wall and no path."""
    new_wall: float = 2.2
    """A reflected path has a wall to itself with this weight, against 1 for each sensor already on another."""
    gap: float = 0.55
    """Mean distance from a wall to the nearest of the emitter and the sensors that hear it."""
    close: float = 0.15
    """Probability, for each sensor that hears it, that a wall nearest the emitter is close to it instead."""
    mounted: float = 0.3
    """Probability that a wall nearest a sensor is close to it instead, as when the antenna is mounted on it."""
    close_gap: float = 0.05
    """The mean distance of a close wall."""
    clear: float = 2.0
    """With its sensors up to d nearer to it than the emitter, a wall is unblocked (1 + 2d / clear)⁻² of the time."""
    stray: float = 0.13
    """Probability that an image comes from no single allowed wall: several bounces, or diffraction."""
    stray_gap: float = 0.5
    """The mean distance of the one wall, in any direction, that would give a stray's image."""
    rough: float = 0.08
    """Probability that a path is displaced: by a recess, by a wall that is not quite straight, or by height."""
    roughness: float = 0.07
    """Standard deviation of that displacement, as a share of the path's length."""
    fault: float = 0.001
    """Probability that a sensor's row has nothing to do with this emitter."""
    noisy: float = 0.4
    """Probability that all of an event's noise is larger than stated, among walls. It is less in the open."""
    heavy: float = 0.015
    """Probability that a direct path's angle, or its time, is from a heavy tail: an outlier."""
    late: float = 0.01
    """Probability that a direct path's time is late, as through an obstacle. 0 also rules out range walk."""
    loose_walls: float = 0.03
    """Probability that the walls are some degrees off their stated directions."""
    shared_turn: float = 1.0
    """With angles alone, all may share an offset of this many times their noise, as from a wrong declination."""
    blocked: float = 0.015
    """Probability that a sensor on open ground has no direct path. 0 also rules out clutter."""
    map_fits: float = 0.7
    """Probability that a map, if there is one, is of these streets and in the right place."""
    unmapped: float = 0.5
    """The odds of a path that the map does not hold, as off a lorry, against one bounce off a mapped wall."""
    indoors: float = 0.1
    """The odds of a place inside a mapped building, against one outside."""
    through: float = 0.03
    """The odds of a path that passes through a mapped wall."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in _PROBABILITIES:
                if not 0 <= value < 1:
                    raise InputError(f"The prior {field.name} is {value}. Give a probability from 0 to below 1.")
            elif value is not None and not 0 < value < math.inf and (field.name, value) != ("shared_turn", 0):
                raise InputError(f"The prior {field.name} is {value}. Give a finite value above 0.")
        if self.heavy + self.late >= 1:
            raise InputError(f"The priors heavy and late add up to {self.heavy + self.late}. Keep their sum below 1.")

    def scale(self, positions: Floats, area: Area | None) -> float:
        """In metres. Sensors that all stand at one place say nothing of the scene's size, so the area does."""
        widths = np.ptp((positions - positions[0]) @ _DIRECTIONS, axis=0)
        return self.scale_m or math.sqrt(2 * np.mean(widths**2)) or (area.diagonal / 3 if area else 0.0)


USUAL_PRIORS = Priors()

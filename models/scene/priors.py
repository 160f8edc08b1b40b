"""What the scene model believes before it sees the measurements."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, unit
from nlosloc.models.observations import Observation

EXACT_TIME = 0.1
"""The reference of time differences has no noise of its own. It gets this share of the least of the others'."""
_DIRECTIONS = unit(np.linspace(0, math.pi, 90, endpoint=False)).T


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of the method `posterior`. Lengths are shares of `scale_m`, so one set suits a room and a town."""

    scale_m: float | None = None
    """The size of the scene. By default the diagonal of the sensors' bounding box, averaged over its orientation."""
    reach: float = 0.7
    """The emitter's prior is flat this far from the sensors' centroid, and then falls as the cube of the distance."""
    direct: float = 0.1
    """Probability that a sensor of unknown `path` has the direct one."""
    open_scene: float = 0.05
    """Probability that every such sensor has it."""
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
    rough: float = 0.15
    """Probability that a path is displaced: by a recess, by a wall that is not quite straight, or by height."""
    roughness: float = 0.07
    """Standard deviation of that displacement, as a share of the path's length."""
    fault: float = 0.001
    """Probability that a sensor's row has nothing to do with this emitter."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in {"direct", "open_scene", "stray", "close", "mounted", "rough", "fault"}:
                if not 0 <= value < 1:
                    raise InputError(f"The prior {field.name} is {value}. Give a probability from 0 to below 1.")
            elif value is not None and not 0 < value < math.inf:
                raise InputError(f"The prior {field.name} is {value}. Give a finite value above 0.")

    def scale(self, positions: Floats, area: Area) -> float:
        """In metres. Sensors that all stand at one place say nothing of the scene's size, so the area does."""
        widths = np.ptp((positions - positions[0]) @ _DIRECTIONS, axis=0)
        return self.scale_m or math.sqrt(2 * np.mean(widths**2)) or area.diagonal / 3


def time_sigmas(rows: Sequence[Observation], area: Area) -> list[float]:
    least = min((row.arrival_sigma for row in rows if row.arrival_sigma), default=area.diagonal)
    return [row.arrival_sigma or EXACT_TIME * least for row in rows]


def nearness_total(area: Area, reach: float) -> float:
    """∫ (1 + r² / reach²)^(−3/2) over the area, with r from the origin: the solid angle that the area subtends."""
    x_min, y_min, x_max, y_max = (corner / reach for corner in astuple(area))
    signed = ((x_max, y_max, 1), (x_min, y_min, 1), (x_min, y_max, -1), (x_max, y_min, -1))
    angle = sum(sign * math.atan(x * y / math.hypot(1, x, y)) for x, y, sign in signed)
    if angle < 1e-9:  # A small or far area loses the sum above to rounding.
        angle = (x_max - x_min) * (y_max - y_min) / math.hypot(1, (x_min + x_max) / 2, (y_min + y_max) / 2) ** 3
    return reach**2 * angle

"""What the scene model believes before it sees the measurements."""

import math
from dataclasses import dataclass, fields

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats


@dataclass(frozen=True)
class Priors:
    """The priors of the method `posterior`. Lengths are shares of `scale_m`, so one set suits a room and a town."""

    reach: float = 0.5
    """The emitter's prior is flat this far from the sensors' centroid, and then falls as the cube of the distance."""
    direct: float = 0.12
    """Probability that a sensor of unknown `path` has the direct one."""
    open_scene: float = 0.01
    """Probability that every such sensor has it."""
    new_wall: float = 3.0
    """A reflected path has a wall to itself with this weight, against 1 for each sensor already on another."""
    stray: float = 0.15
    """Probability that an image comes from no single allowed wall: several bounces, or diffraction."""
    gap: float = 0.3
    """Mean distance from a wall to the nearest of the emitter and the sensors that hear it."""
    close: float = 0.15
    """Probability that a wall is close instead, as when an antenna is mounted on it."""
    close_gap: float = 0.03
    """The mean distance then."""
    stray_gap: float = 0.5
    """The mean distance of the one wall, in any direction, that would give a stray's image."""
    clear: float = 1.0
    """A path that must go past its sensor by d to reach the wall is unblocked with probability (1 + 2d / clear)⁻²."""
    rough_direct: float = 1e-9
    rough: float = 0.15
    """Probability that a reflection is displaced, by a recess or by a wall that is not quite straight."""
    roughness: float = 0.04
    """Standard deviation of that displacement, as a share of the path's length."""
    fault: float = 0.001
    """Probability that a sensor's row has nothing to do with this emitter."""
    scale_m: float | None = None
    """The size of the scene. By default the diagonal of the sensors' bounding box."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in {"direct", "open_scene", "stray", "close", "rough", "fault"}:
                if not 0 <= value < 1:
                    raise InputError(f"The prior {field.name} is {value}. Give a probability from 0 to below 1.")
            elif value is not None and not 0 < value < math.inf:
                raise InputError(f"The prior {field.name} is {value}. Give a finite value above 0.")

    def scale(self, positions: Floats, area: Area) -> float:
        """In metres. Sensors that all stand at one place say nothing of the scene's size, so the area does."""
        return self.scale_m or math.hypot(*np.ptp(positions, axis=0)) or area.diagonal / 3

    def direct_chances(self, sensors: int) -> Floats:
        """[n]: the chance of a direct path after n sensors that all had one. After any other it is `direct`."""
        all_direct = self.open_scene + (1 - self.open_scene) * self.direct ** np.arange(sensors + 1.0)
        return np.asarray(all_direct[1:] / np.maximum(all_direct[:-1], 1e-300))


def nearness_total(corners: tuple[float, float, float, float], reach: float) -> float:
    """∫ (1 + r² / reach²)^(−3/2) over the rectangle (x_min, y_min, x_max, y_max): the solid angle that it subtends."""
    x_min, y_min, x_max, y_max = (corner / reach for corner in corners)
    signed = ((x_max, y_max, 1), (x_min, y_min, 1), (x_min, y_max, -1), (x_max, y_min, -1))
    angle = sum(sign * math.atan(x * y / math.hypot(1, x, y)) for x, y, sign in signed)
    if angle < 1e-9:  # A small or far rectangle loses the sum above to rounding.
        angle = (x_max - x_min) * (y_max - y_min) / math.hypot(1, (x_min + x_max) / 2, (y_min + y_max) / 2) ** 3
    return reach**2 * angle

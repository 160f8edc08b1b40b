"""Where the emitter may be."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import Floats


@dataclass(frozen=True)
class Area:
    """A rectangle along the axes, in metres."""

    x_min: float
    y_min: float
    x_max: float
    y_max: float

    def __post_init__(self) -> None:
        if not (-math.inf < self.x_min < self.x_max < math.inf and -math.inf < self.y_min < self.y_max < math.inf):
            raise InputError(
                f"The area {astuple(self)} is empty or not finite. Give XMIN,YMIN,XMAX,YMAX, each minimum "
                "below its maximum."
            )

    @classmethod
    def from_bounds(cls, bounds: Sequence[float] | Sequence[str]) -> "Area":
        try:
            x_min, y_min, x_max, y_max = map(float, bounds)
        except (TypeError, ValueError):
            raise InputError(f"The area {bounds!r} is not four numbers. Give XMIN,YMIN,XMAX,YMAX.") from None
        if 170 <= x_min <= 180 and -180 <= x_max <= -170:
            return DateLineArea(x_min, y_min, x_max + 360, y_max)
        return cls(x_min, y_min, x_max, y_max)

    @classmethod
    def around(cls, positions: Floats) -> "Area":
        """The sensors' bounding box, grown on every side by its longer side."""
        margin = float(np.ptp(positions, axis=0).max())
        if margin == 0:
            raise UnusableEvent("Every sensor is at the same place. Check their positions, or give an area.")
        return cls(*(positions.min(axis=0) - margin).tolist(), *(positions.max(axis=0) + margin).tolist())

    @property
    def low(self) -> Floats:
        return np.array([self.x_min, self.y_min])

    @property
    def high(self) -> Floats:
        return np.array([self.x_max, self.y_max])

    @property
    def corners(self) -> Floats:
        """(4, 2), anticlockwise."""
        return np.array([self.low, [self.x_max, self.y_min], self.high, [self.x_min, self.y_max]])

    @property
    def diagonal(self) -> float:
        return math.hypot(self.x_max - self.x_min, self.y_max - self.y_min)

    def relative_to(self, origin: Floats) -> "Area":
        return Area(*(self.low - origin).tolist(), *(self.high - origin).tolist())

    def contains(self, points: Floats) -> np.typing.NDArray[np.bool_]:
        x, y = points[..., 0], points[..., 1]
        return np.asarray((x >= self.x_min) & (x <= self.x_max) & (y >= self.y_min) & (y <= self.y_max))


class DateLineArea(Area):
    """Bounds that ran from near 180 to near −180. They make sense only as longitudes."""

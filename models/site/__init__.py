"""What outlasts events: where emitters may be, the buildings, and what is fixed about each sensor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from nlosloc.models.area import Area
from nlosloc.models.geometry import Floats, Point
from nlosloc.models.position import OwnPrior

if TYPE_CHECKING:  # Reading a table must not load the compiler.
    from nlosloc.models.maps.district import District


@dataclass(frozen=True)
class Site:
    """As one event sees it, in that event's metres."""

    area: Area | None = None
    district: "District | None" = None
    prior: OwnPrior | None = None
    joint_doubt: Mapping[str, Floats] | None = field(default=None, compare=False)
    """By sensor, (`corrections.EFFECTS`, modes): what a deviation along each mode of the calibration does to it."""
    shared_cov: tuple[Point, Point] = ((0.0, 0.0), (0.0, 0.0))
    """Of what the site adds to the error that all the sensors share."""

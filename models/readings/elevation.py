"""The angle of arrival above the horizontal."""

import math
from typing import Any

from nlosloc.models.readings.kind import DEGREES, Cells, Kind, KindColumn, Ray

_UNITS = {"deg": 1 / DEGREES, "rad": 1.0}
_OR_HEIGHT = " (an angle above the horizontal), or z_m (the sensor's height)"


def _read(cells: Cells) -> dict[str, float]:
    """Its noise is the angle's, unless it has its own."""
    return {**cells.values, "elevation_sigma": cells.values.get("elevation_sigma") or cells.angle_noise()}


def _predict(xp: Any, ray: Ray, given: Any, unknowns: Any) -> tuple[Any, ...]:
    squared = ray.length * ray.length
    outward = -ray.z / (ray.level * squared)
    return xp.arctan2(ray.z, ray.level) + ray.tilt, outward * ray.x, outward * ray.y, ray.level / squared


ELEVATION = Kind(
    *("elevation", "elevation_sigma", "elevation", "deg", DEGREES),
    columns=(
        KindColumn("elevation", _UNITS, "above the horizontal", ("elevationangle",), _OR_HEIGHT),
        KindColumn("elevation_sigma", _UNITS, "noise"),
    ),
    read=_read,
    predict=_predict,
    limits=(-math.pi / 2, math.pi / 2),
    vertical=True,
)

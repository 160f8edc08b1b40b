"""From a path for each observation to an entry for each sensor."""

import math
from collections.abc import Iterable
from dataclasses import fields

from numpy.typing import ArrayLike

from nlosloc.models.fix import Estimate, Path, SensorPath
from nlosloc.models.geometry import specular_point
from nlosloc.models.observations import Event


def by_sensor(paths: Iterable[Path]) -> tuple[SensorPath, ...]:
    """A sensor's entry is its path that is likeliest to be direct, or else to be one bounce, or else its first."""
    own: dict[str, list[Path]] = {}
    for path in paths:
        own.setdefault(path.sensor, []).append(path)
    return tuple(
        SensorPath(**vars(max(each, key=_likeliness)), paths=tuple(each) if len(each) > 1 else ())
        for each in own.values()
    )


def aimed_at(fix: Estimate, event: Event, position: ArrayLike) -> tuple[SensorPath, ...]:
    """Its paths off the same walls, for an emitter at another position."""

    def aimed(path: Path, sensor: ArrayLike) -> Path:
        own = {each.name: getattr(path, each.name) for each in fields(Path)}
        if path.reflection_m and path.wall_deg is not None:
            own["reflection_m"] = specular_point(position, sensor, math.radians(path.wall_deg), path.reflection_m)
        return Path(**own)

    return by_sensor(map(aimed, fix.paths_of(event), event.places))


def _likeliness(path: Path) -> tuple[float, bool, bool]:
    return path.p_direct * (path.likeliest == "direct"), path.likeliest == "one bounce", path.likeliest is not None

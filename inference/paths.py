"""From a path for each observation to an entry for each sensor."""

from collections.abc import Iterable

from nlosloc.models.fix import Path, SensorPath


def by_sensor(paths: Iterable[Path]) -> tuple[SensorPath, ...]:
    """A sensor's entry is its path that is likeliest to be direct, or else to be one bounce, or else its first."""
    own: dict[str, list[Path]] = {}
    for path in paths:
        own.setdefault(path.sensor, []).append(path)
    return tuple(
        SensorPath(**vars(max(each, key=_likeliness)), paths=tuple(each) if len(each) > 1 else ())
        for each in own.values()
    )


def _likeliness(path: Path) -> tuple[float, bool, bool]:
    return path.p_direct * (path.likeliest == "direct"), path.likeliest == "one bounce", path.likeliest is not None

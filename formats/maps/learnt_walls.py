"""Learnt walls as GeoJSON: a line for each, which any GIS opens."""

import itertools
import json
import math
from collections.abc import Collection
from pathlib import Path

from nlosloc.formats.fields import Fields, toml_text
from nlosloc.models.errors import InputError
from nlosloc.models.site.walls import SiteWalls, Wall

_MARK = "nlosloc calibrate"
_CURE = "Calibrate again, or delete [walls] from the site file."


def walls_text(walls: SiteWalls) -> str:
    """One wall to a line."""
    features, digits = [], 9 if walls.in_degrees else 4
    for name, wall in zip(walls.names, walls, strict=True):
        sizes = {"sigma_m": wall.sigma_m, "sigma_deg": wall.sigma_deg, "height": wall.height_m}
        properties = {key: float(f"{size:.3g}") for key, size in sizes.items() if size < math.inf}
        line = {"type": "LineString", "coordinates": [[round(each, digits) for each in end] for end in wall[:2]]}
        about = {"name": name, **properties, "places": wall.places}
        features.append(json.dumps({"type": "Feature", "properties": about, "geometry": line}))
    return f'{{"type": "FeatureCollection", "generator": "{_MARK}", "features": [\n' + ",\n".join(features) + "\n]}\n"


def read_walls(path: Path) -> tuple[Wall, ...]:
    try:
        return parse_walls(toml_text(path), str(path))
    except InputError as error:
        raise InputError(f"The site's walls: {error} {_CURE}") from None


def parse_walls(text: str, name: str) -> tuple[Wall, ...]:
    document = Fields.of_json(text, name)
    if document.items("features") is None:
        document.refuse("features", "a list of lines")
    return tuple(map(_wall, document.tables("features")))


def _wall(feature: Fields) -> Wall:
    about, line = feature.table("properties"), feature.table("geometry")
    ends = line.points("coordinates", 2, wanted := "the two ends of a straight wall")
    if len(ends) != 2 or (ends[0][:2] == ends[1][:2]).all():
        line.refuse("coordinates", wanted)
    sigma_m, sigma_deg = (
        about.number(key, 1e-9, 1e4) or about.refuse(key, "its deviation") for key in ("sigma_m", "sigma_deg")
    )
    start, end = (tuple(each[:2].tolist()) for each in ends)
    return Wall(start, end, sigma_m, sigma_deg, about.number("height") or math.inf, about.integer("places", 1) or 1)


def path_beside(site: Path, in_use: Collection[Path]) -> Path:
    """SITE.walls.geojson, or the next name that holds nothing of the user's."""
    names = (f"{site.stem}.walls{f'-{k}' * (k > 1)}.geojson" for k in itertools.count(1))
    return next(path for path in map(site.with_name, names) if _may_replace(path, in_use))


def _may_replace(path: Path, in_use: Collection[Path]) -> bool:
    if not path.exists():
        return True
    try:
        with path.open("rb") as file:
            ours = f'"generator": "{_MARK}"'.encode() in file.readline(200)
    except OSError:
        return False
    return ours and not any(each.exists() and path.samefile(each) for each in in_use)

"""GeoPackages, shapefiles and OpenStreetMap's own files, through GDAL. Every layer is read."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from nlosloc.formats.maps.outlines import Shapes, check_limits
from nlosloc.formats.maps.tags import among_others, describe
from nlosloc.models.errors import InputError
from nlosloc.models.extras import require

SUFFIXES = (".gpkg", ".shp", ".zip", ".fgb", ".osm", ".pbf")
_OSM_LAYERS = ("multipolygons", "lines")
_PACKED_TAG = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')


def read_layers(path: Path) -> Shapes:
    require("pyogrio", "maps")
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL warns of open rings, which are dealt with here.
            layers = _layers(path)
    except (DataLayerError, DataSourceError, UnicodeError) as error:
        beside = " A shapefile needs its .shx and .dbf beside it." * (path.suffix.lower() == ".shp")
        raise InputError(f"{path} cannot be read as a map ({str(error)[:200]}). Export it again.{beside}") from None
    found, every = [], []
    for about, geometries, columns in layers:
        for geometry, *values in zip(geometries, *(column.tolist() for column in columns), strict=True):
            tags = dict(zip(about["fields"], values, strict=True))
            if "other_tags" in tags:
                tags["tags"] = dict(_PACKED_TAG.findall(str(tags.pop("other_tags"))))
            found.append(None if geometry is None else describe(tags))
            every.append((geometry, about["crs"]))
    features = [(number, each) for number, each in enumerate(among_others(found), start=1) if each]
    kept, systems = [every[number - 1][0] for number, _ in features], {every[number - 1][1] for number, _ in features}
    if len(systems) > 1:
        raise InputError(f"{path} has layers in different coordinate systems. Save the buildings in one.")
    shapes = shapely.from_wkb(np.array(kept, object), on_invalid="fix")
    unreadable = [features[k][0] for k in np.flatnonzero(shapely.is_missing(shapes))]
    return Shapes(shapes, np.arange(len(kept)), features, unreadable, next(iter(systems), None))


def _layers(path: Path) -> list[tuple[Any, Any, Any]]:
    import pyogrio

    local = str(path.resolve())
    names = [name for name, kind in pyogrio.list_layers(local) if kind and "Point" not in kind]
    if path.suffix.lower() in (".osm", ".pbf"):
        names = [name for name in _OSM_LAYERS if name in names]
    total, layers = sum(max(pyogrio.read_info(local, layer=name)["features"], 0) for name in names), []
    check_limits(str(path), features=total)
    for name in names:
        about, _, geometries, columns = pyogrio.raw.read(local, layer=name, force_2d=True, datetime_as_string=True)
        layers.append((about, geometries, columns))
        check_limits(str(path), features=sum(len(each) for _, each, _ in layers))  # OSM files do not say beforehand.
    return layers

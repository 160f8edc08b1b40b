"""GeoPackages, shapefiles and OpenStreetMap's own files, through GDAL. Every layer is read."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from nlosloc.formats.maps.outlines import Shapes, check_limits
from nlosloc.formats.maps.tags import Described, describe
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
    features: list[tuple[int, Described]] = []
    kept, systems, number = [], set(), 0
    for about, geometries, columns in layers:
        for geometry, *values in zip(geometries, *(column.tolist() for column in columns), strict=True):
            tags, number = dict(zip(about["fields"], values, strict=True)), number + 1
            tags |= dict(_PACKED_TAG.findall(str(tags.pop("other_tags", ""))))
            if geometry is not None and (described := describe(tags)):
                features.append((number, described))
                kept.append(geometry)
                systems.add(about["crs"])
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

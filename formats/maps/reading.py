"""A map from whatever the user has."""

import functools
import numbers
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlosloc.formats.maps import geojson, gis
from nlosloc.formats.maps.outlines import Map, assemble, check_limits
from nlosloc.formats.tables.forms.text import opened
from nlosloc.models.errors import InputError
from nlosloc.models.maps.district import USUAL_SIGMA_M

_LEAST_SIGMA_M, _MOST_SIGMA_M = 0.001, 20.0
_OTHER_FORMS = {b"PAR1": "GeoParquet", b"<": "XML", b"PK": "an archive", b"SQLite": "a database", b"%PDF": "a PDF"}


def read_map(source: Any, sigma: float | None = None) -> Map:
    """Building outlines from a file, a GeoJSON mapping or a GeoDataFrame, for `locate(map=)`.

    `sigma` is how far off each building may be, in metres: 1 by default.
    """
    if sigma is not None and not (isinstance(sigma, numbers.Real) and _LEAST_SIGMA_M <= sigma <= _MOST_SIGMA_M):
        raise InputError(f"The map's sigma is {sigma}. Give from {_LEAST_SIGMA_M} to {_MOST_SIGMA_M:g} metres.")
    if isinstance(source, Map):
        return source if sigma in (None, source.sigma) else replace(source, sigma=float(sigma or 0))
    sigma = float(sigma or USUAL_SIGMA_M)
    if isinstance(source, str | os.PathLike):
        try:
            status = Path(source).stat()
        except (OSError, ValueError) as error:
            raise InputError(f"The map {source}: {getattr(error, 'strerror', error)}. Check the path.") from None
        check_limits(str(source), size=status.st_size)
        return _from_file(Path(source), sigma, (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size))
    document = getattr(source, "__geo_interface__", source)
    if not isinstance(document, Mapping):
        raise InputError(f"A map cannot be a {type(source).__name__}. Give a file, GeoJSON or a GeoDataFrame.")
    shapes = geojson.shapes_of([document], "The map")
    if crs := getattr(source, "crs", None):
        shapes = shapes._replace(crs=str(crs))
    return assemble(shapes, "The map", sigma)


@functools.lru_cache(maxsize=2)
def _from_file(path: Path, sigma: float, version: object) -> Map:
    """A loop that names one file reads it once, unless its `version` changes."""
    shapes = gis.read_layers(path) if path.suffix.lower() in gis.SUFFIXES else geojson.parse(_text(path), str(path))
    return assemble(shapes, str(path), sigma)


def _text(path: Path) -> str:
    with opened(str(path), str(path)) as file:
        raw = file.read()
    check_limits(str(path), size=len(raw))
    for start, form in _OTHER_FORMS.items():
        if raw.startswith(start):
            raise InputError(f"{path} is {form}. Give GeoJSON, or a file that ends in {', '.join(gis.SUFFIXES)}.")
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        return raw.decode("cp1252", errors="replace")  # Only names can suffer.

"""The user's polygons and functions of position: from what they give, and into an event's metres."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nlosloc.formats.geo.geodesy import FARTHEST_AREA_M, in_table, local_area, to_metres
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import Floats, length
from nlosloc.models.observations import Frame
from nlosloc.models.position import OwnPrior, flat
from nlosloc.models.site import Site

_PIECES = 32
"""A straight edge in degrees is a curve in metres, so it is cut into pieces of this share of the whole."""


def site_of(area: Any, prior: Any = None) -> Site:
    """`area` is four numbers or polygons, and keeps the default prior. `prior` is polygons or a function."""
    if isinstance(area, str) and area.count(",") and not Path(area).suffix[1:].isalpha():
        area = area.split(",")
    shaped = isinstance(area, str | os.PathLike | Mapping) or hasattr(area, "__geo_interface__")
    bounds, outline = (None, polygons(area, "area")) if shaped else (area, None)
    density = prior if prior is None or callable(prior) else flat
    if density is flat:
        outline = polygons(prior, "prior") if outline is None else outline & polygons(prior, "prior")
    own = OwnPrior(outline, density) if shaped or density else None
    return Site(None if bounds is None else Area.from_bounds(bounds), prior=own)


def polygons(source: Any, name: str) -> Any:
    """All those of a GeoJSON file or mapping, a Shapely geometry or a GeoDataFrame, as one."""
    import shapely
    from shapely.geometry import shape

    cure = "Give Shapely polygons, or GeoJSON with polygons." + " Or give XMIN,YMIN,XMAX,YMAX." * (name == "area")
    cure += " Or give a function of points; and priors=, for nlosloc.Priors." * (name == "prior")
    said = f"The {name} {source}" if isinstance(source, str | os.PathLike) else f"The {name}"
    try:
        if isinstance(source, str | os.PathLike):
            source = json.loads(Path(source).read_bytes())
        with np.errstate(invalid="ignore"):
            parts = [shape(each) for each in _geometries(getattr(source, "__geo_interface__", source))]
        if not np.isfinite(shapely.get_coordinates(parts)).all():
            raise ValueError("a coordinate is no number")
    except OSError as error:
        raise InputError(f"{said} cannot be read: {error.strerror}. {cure}") from None
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise InputError(f"{said} is not GeoJSON. {cure}") from None
    whole = shapely.union_all(shapely.make_valid(parts, method="structure", keep_collapsed=False))
    if not whole.area:
        raise InputError(f"{said} has no polygon. {cure} A line needs a width: buffer it.")
    return whole


def _geometries(node: Any) -> Iterator[Any]:
    if node["type"] in ("Polygon", "MultiPolygon"):
        yield node
    for child in node.get("features") or node.get("geometries") or filter(None, [node.get("geometry")]):
        yield from _geometries(child)


def local_site(frame: Frame | None, site: Site) -> Site:
    """With its area and its prior in an event's metres."""
    return replace(site, area=local_area(frame, site.area), prior=_local_prior(frame, site.prior))


def _local_prior(frame: Frame | None, own: OwnPrior | None) -> OwnPrior | None:
    """Beside a projection, polygons may also be in longitude and latitude, as GeoJSON has them."""
    if frame is None or own is None:
        return own
    density = own.log_density
    if density and density is not flat and not frame.on_grid:
        density = partial(of_table_points, density, frame)
    if own.outline is None:
        return OwnPrior(None, density)
    import shapely

    corners = np.reshape(own.outline.bounds, (2, 2))
    degrees = bool((np.abs(corners) <= (360, 90)).all())
    if frame.crs is None and not degrees:
        raise InputError("The file has lat and lon, but the polygons do not. Give them in degrees, longitude first.")
    fine = shapely.segmentize(own.outline, np.ptp(corners, axis=0).max() / _PIECES)
    outline = shapely.transform(fine, partial(to_metres, frame, degrees=degrees))
    if not frame.on_grid and (reach := length(shapely.get_coordinates(outline)).max()) > FARTHEST_AREA_M:
        raise UnusableEvent(f"The polygons reach {reach / 1e3:,.0f} km from the sensors. Give longitude first.")
    return replace(own, outline=outline, log_density=density)


def of_table_points(function: Callable[[Floats], Any], frame: Frame, points: Floats) -> Any:
    return function(in_table(frame, points))

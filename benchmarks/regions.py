"""Whether a region holds a point."""

import shapely

from nlosloc import Fix


def holds(fix: Fix, point) -> bool:
    polygons = fix.region.polygons if fix.region else ()
    return any(shapely.Polygon(outer, holes).contains(shapely.Point(point)) for outer, *holes in polygons)

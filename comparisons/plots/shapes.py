"""The lines and outlines of a fix, in its event's metres: what a picture and the page both draw."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nlosloc.models.fix import Estimate, Path
from nlosloc.models.geometry import Floats, Point, unit
from nlosloc.models.observations import Event

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, SKY, GREEN, ORANGE, VERMILION, PURPLE = "#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#CC79A7"
LINES = {
    "measured ray": (ORANGE, 1.5, False),
    "direct path": (GREEN, 1.2, False),
    "path off buildings": (BLUE, 1.0, False),
    "path off learnt walls": (BLUE, 1.0, False),
    "reflected path": (BLUE, 1.0, True),
    "inferred wall": ("#999999", 3.0, False),
    "shared wall": ("#404040", 3.0, False),
}
"""Each one's colour and width, and whether it is dashed."""
CIRCLE = unit(np.linspace(0, math.tau, 181))


def size_of(event: Event) -> float:
    return float(np.ptp(event.places, axis=0).max()) or 1.0


def turning_points(path: Path) -> Sequence[Point]:
    """Of its likeliest route, from the emitter to the sensor."""
    return path.via_m or ([path.reflection_m] if path.likeliest == "one bounce" and path.reflection_m else [])


def path_lines(event: Event, fix: Estimate) -> dict[str, list[Floats]]:
    """The likeliest paths and their walls, by their names in `LINES`."""
    lines, margin = defaultdict[str, list[Floats]](list), 0.04 * size_of(event)
    routed = "path off learnt walls" if fix.district and fix.district.is_learnt else "path off buildings"
    # With several paths a name does not say which one shares the wall, so only single paths lengthen it.
    points_of = {path.sensor: path.reflection_m for path in fix.sensors if not path.paths}
    for path, row in zip(fix.paths_of(event), event.measurements, strict=False):
        route = np.array([(fix.x_m, fix.y_m), *turning_points(path), (row.x, row.y)])
        if path.via_m or path.likeliest == "direct":
            lines[routed if path.via_m else "direct path"].append(route)
        elif len(route) > 2 and path.wall_deg is not None:
            lines["reflected path"].append(route)
            others = [points_of.get(name) for name in path.shares_wall_with]
            points = np.array([point for point in (path.reflection_m, *others) if point is not None])
            along, middle = unit(math.radians(path.wall_deg)), points.mean(axis=0)
            spans = (points - middle) @ along
            ends = middle + np.outer([spans.min() - margin, spans.max() + margin], along)
            walls = lines["shared wall" if others else "inferred wall"]
            if not (
                others
                and any(math.dist(ends[0], wall[0]) + math.dist(ends[1], wall[1]) < 0.01 * margin for wall in walls)
            ):
                walls.append(ends)
    return {name: lines[name] for name in LINES if name in lines}


def outline_of(fix: Estimate) -> tuple[str, Sequence[Sequence[Floats]]]:
    """The name and the polygons of its region, or of an ellipse from a method that gives only a covariance."""
    if fix.region and fix.region.polygons:
        return f"{100 * fix.region.level:g}% region", fix.region.polygons
    if fix.x_m is None or fix.cov_m2 is None or not np.isfinite(fix.cov_m2).all():
        return "", []
    variances, axes = np.linalg.eigh(fix.cov_m2)
    ring = (CIRCLE * np.sqrt(-2 * math.log(0.1) * variances.clip(min=0))) @ axes.T
    return "90% ellipse", [[ring + np.array([fix.x_m, fix.y_m])]]

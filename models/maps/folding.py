"""A route, folded back into the streets."""

import numpy as np

from nlosloc.models.geometry import Floats, Record
from nlosloc.models.maps.routes import NO_CORNER


def buildings_of(route: Record) -> tuple[int, ...]:
    """The numbers of those that it meets, from the emitter to the sensor."""
    numbers = route["bounce"]["building"][: route["bounces"]].tolist()
    if route["corner"] != NO_CORNER:
        numbers.insert(route["corner"], int(route["corner_building"]))
    return tuple(reversed(numbers))


def turning_points(route: Record, emitter: Floats) -> Floats:
    """(points, 2): each reflection and corner, from the emitter to the sensor. Metres are from the sensor."""
    walls, sensor = route["bounce"][: route["bounces"]], np.zeros(2)
    if route["corner"] == NO_CORNER:
        return np.array(_reflections(sensor, emitter, walls))[::-1]
    corner, before = np.array([route["corner_x"], route["corner_y"]]), route["corner"]
    points = *_reflections(sensor, corner, walls[:before]), corner, *_reflections(corner, emitter, walls[before:])
    return np.array(points)[::-1]


def _reflections(start: Floats, end: Floats, walls: Record) -> list[Floats]:
    lines = [(np.array([wall["nx"], wall["ny"]]), wall["offset"]) for wall in walls]
    images, points = [end], [start]
    for normal, offset in reversed(lines):
        images.insert(0, images[0] + 2 * (offset - normal @ images[0]) * normal)
    for (normal, offset), image in zip(lines, images, strict=False):
        approach = normal @ (image - points[-1])
        share = np.clip((offset - normal @ points[-1]) / approach, 0, 1) if approach else 0.0
        points.append(points[-1] + share * (image - points[-1]))
    return points[1:]

"""Cutting lines and polygons at the date line, as RFC 7946 asks, so that a map does not draw them round the world."""

import itertools

Position = tuple[float, float]
Ring = list[Position]

_CORNERS = {0.0: (180.0, -90.0), 180.0: (180.0, 90.0), 181.0: (-180.0, 90.0), 361.0: (-180.0, -90.0)}
"""The map's corners, by their distance anticlockwise along its border. The top and the bottom count as 1."""
_BORDER = 362.0


def cut_line(line: Ring) -> list[Ring]:
    parts = [[line[0]]]
    for (lon, lat), end in itertools.pairwise(line):
        if abs(end[0] - lon) > 180:
            side = 180.0 if lon > 0 else -180.0
            span = end[0] + 2 * side - lon
            crossing = lat + (end[1] - lat) * ((side - lon) / span if span else 0.0)
            parts[-1].append((side, crossing))
            parts.append([(-side, crossing)])
        parts[-1].append(end)
    return parts


def cut_polygon(rings: list[Ring]) -> list[list[Ring]]:
    """Each ring is closed and has the inside on its left, and so has each ring that comes back."""
    arcs, whole = [], []
    for ring in rings:
        first, *others = cut_line(ring)
        if others:
            arcs += [others.pop() + first[1:], *others]
        else:
            whole.append(ring)
    if not arcs:
        return [rings]
    from shapely import Point, Polygon

    shells = []
    while arcs:
        shell = arcs.pop()
        while True:
            end = _along_border(shell[-1])
            following = min([shell, *arcs], key=lambda arc: (_along_border(arc[0]) - end) % _BORDER)
            gap = (_along_border(following[0]) - end) % _BORDER
            passed = sorted(((at - end) % _BORDER, corner) for at, corner in _CORNERS.items())
            shell += [corner for ahead, corner in passed if ahead < gap]
            if following is shell:
                break
            arcs.remove(following)
            shell += following
        shells.append([*shell, shell[0]])
    return [[shell, *(hole for hole in whole if Polygon(shell).contains(Point(hole[0])))] for shell in shells]


def _along_border(position: Position) -> float:
    lon, lat = position
    return 90 + lat if lon > 0 else 271 - lat

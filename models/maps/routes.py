"""The ways from a sensor into the streets. Metres are from the sensor.

A *route* is a sequence of reflections, with perhaps one corner. Unfolded at each wall it is straight, so the sensor
hears the emitter's image. A *leg* is a wedge of the plane in which an emitter would be heard along that route.
"""

import math

from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Record, floats, ints, record
from nlosloc.models.maps.district import FACADE, SOFT, step

MOST_BOUNCES = 3
DIRECT_ROUTE, NO_CORNER = 0, -1
HEIGHT_SIGMA_M = 1.5
"""Of a building's height."""
_MOST_TILT = 0.1


# One reflection, in a wall with the unit normal `nx`, `ny` that lies `offset` along it. `mx`, `my` is that normal
# unfolded, and `fx`, `fy` the wall's point nearest to the middle of its building, unfolded. `wall` is its index.
BOUNCE = record(floats("nx", "ny", "offset", "mx", "my", "fx", "fy", "sigma", "turn") + ints("building", "wall"))
ROUTE = record(
    floats("xx", "xy", "yx", "yy", "x", "y")  # The image of q is this matrix times q, plus x and y.
    + floats("apex_x", "apex_y")  # Where its legs' wedges point to: the mirrored sensor, or the corner.
    # To its corner, if any: the length, the direction at the sensor, and the corner's place.
    + floats("before", "cos", "sin", "corner_x", "corner_y")
    + floats("moves", "turns")  # The sums of its buildings' variances.
    # What no other path shares. The angle's is a polynomial in 1 / the level length.
    + [("length_variance", "f8"), ("angle_variance", "f8", 3)]
    # `corner` is how many bounces come before it, or NO_CORNER. `child` and `sibling` link the tree of routes.
    + ints("bounces", "corner", "corner_building", "child", "sibling")
    + [("bounce", BOUNCE, MOST_BOUNCES)]
)
# A leg runs from `nearest` to `farthest` along the direction `cos`, `sin` from its apex, `x`, `y`. Each of the `sides`
# is an inward normal over its blur, and each of the `ends` is a x + b y + c over its blur. The path must pass `over`
# one roof and `under` another: each is a distance, and a height above the sensor. After a corner, `before` is the
# route's, and the path would go `onward` if it did not bend.
LEG = record(
    [
        *floats("x", "y", "cos", "sin", "nearest", "farthest"),
        *(("sides", "f8", (2, 2)), ("ends", "f8", (2, 3)), ("over", "f8", 2), ("under", "f8", 2)),
        *floats("before", "onward_x", "onward_y"),
        *ints("route", "crossings"),
    ]
)


@compilable
def image_of(route: Record, x: float, y: float) -> tuple[float, float]:
    return route.xx * x + route.xy * y + route.x, route.yx * x + route.yy * y + route.y


@compilable
def folded(route: Record, x: float, y: float) -> tuple[float, float]:
    """A direction at the sensor, as it runs on the route's last leg."""
    return route.xx * x + route.yx * y, route.xy * x + route.yy * y


@compilable
def reflect(route: Record, wall: Record, middle: tuple[float, float], distance: float) -> None:
    """Add a bounce off this wall, `distance` along the route. `middle` is that of its building."""
    bounce, length = route.bounce[route.bounces], math.hypot(wall.dx, wall.dy)
    nx, ny = wall.dy / length, -wall.dx / length
    bounce.nx, bounce.ny, bounce.offset, bounce.building = nx, ny, nx * wall.x + ny * wall.y, wall.building
    bounce.mx, bounce.my = route.xx * nx + route.xy * ny, route.yx * nx + route.yy * ny
    gap = bounce.offset - nx * middle[0] - ny * middle[1]
    bounce.fx, bounce.fy = image_of(route, middle[0] + gap * nx, middle[1] + gap * ny)
    route.xx, route.xy = route.xx - 2 * bounce.mx * nx, route.xy - 2 * bounce.mx * ny
    route.yx, route.yy = route.yx - 2 * bounce.my * nx, route.yy - 2 * bounce.my * ny
    route.x, route.y = route.x + 2 * bounce.offset * bounce.mx, route.y + 2 * bounce.offset * bounce.my
    gap = 2 * (bounce.offset - nx * route.apex_x - ny * route.apex_y)
    route.apex_x, route.apex_y, route.bounces = route.apex_x + gap * nx, route.apex_y + gap * ny, route.bounces + 1

    sigma = bounce.sigma = wall.sigma
    bounce.turn, route.moves, route.turns = wall.turn, route.moves + sigma**2, route.turns + wall.turn**2
    if route.corner != NO_CORNER:
        route.length_variance += 2 * sigma**2
        return
    # A wall that is turned by t turns the image by 2t about the point of reflection.
    moved, turned = 2 * (FACADE * sigma) ** 2, 4 * min(math.sqrt(2) * FACADE * sigma / length, _MOST_TILT) ** 2
    route.length_variance += moved
    route.angle_variance[0] += turned
    route.angle_variance[1] -= 2 * turned * distance
    route.angle_variance[2] += turned * distance**2 + moved


@compilable
def bend(route: Record, corner: tuple[float, float], building: int, sigma: float) -> None:
    """Add a corner. The angle is then the corner's own, and the map's errors count as this path's alone."""
    x, y = image_of(route, corner[0], corner[1])
    route.before = max(math.hypot(x, y), 1e-9)
    route.cos, route.sin, route.corner, route.corner_building = (
        x / route.before,
        y / route.before,
        route.bounces,
        building,
    )
    route.apex_x, route.apex_y = route.corner_x, route.corner_y = corner
    moved, turn = sigma**2 * (1 + 2 * route.bounces), route.angle_variance
    turn[0] = min(turn[0] + turn[1] / route.before + (turn[2] + moved) / route.before**2, 0.5)
    turn[1], turn[2], route.length_variance = 0.0, 0.0, route.length_variance + moved


@compilable
def cover(leg: Record, x: float, y: float) -> float:
    """The chance that (x, y) is in the leg, given how far off its walls may be."""
    dx, dy = x - leg.x, y - leg.y
    out = dx * leg.cos + dy * leg.sin
    first, second = leg.sides[0, 0] * dx + leg.sides[0, 1] * dy, leg.sides[1, 0] * dx + leg.sides[1, 1] * dy
    if min(min(first, second) + out, out - leg.nearest, leg.farthest - out) <= 0:
        return 0.0
    nearness = 1 / out
    inside = step(first * nearness) + step(second * nearness) - 1
    if inside <= 0:
        return 0.0
    for end in range(2):
        inside *= step(leg.ends[end, 0] * x + leg.ends[end, 1] * y + leg.ends[end, 2])
    return float(inside)


@compilable
def clearance(leg: Record, slope: float) -> float:
    """The chance that a path of this slope is above the roofs that it crosses, and below its walls' tops."""
    sharp = 1 / (SOFT * HEIGHT_SIGMA_M)
    return step((slope * leg.over[0] - leg.over[1]) * sharp) * step((leg.under[1] - slope * leg.under[0]) * sharp)

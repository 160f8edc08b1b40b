"""Beam tracing, backwards from a sensor. A beam splits where its rays meet different walls, and each part is a leg.

Angles are those at the sensor, or at the route's corner, unfolded.
"""

import math
from typing import NamedTuple

from nlosloc.models.compiled import borrow, compilable, compiled
from nlosloc.models.geometry import Floats, Record, Records, floats, ints, record
from nlosloc.models.maps.bins import Bins
from nlosloc.models.maps.casting import Ray, cast, distance_to
from nlosloc.models.maps.district import FIRST_LEARNT, SOFT, TURN_ARM_M
from nlosloc.models.maps.routes import HEIGHT_SIGMA_M, MOST_BOUNCES, NO_CORNER, bend, folded, reflect

CROSSING_COST, CORNER_COST = 2, 2
"""In bounces, of which a route may spend MOST_BOUNCES."""
_SPACING, _CORNER_SPACING = math.radians(0.75), math.radians(3)
"""Of the rays that look for walls. The edges between those that they find are exact."""
_WIDEST, _NARROWEST = math.radians(30), math.radians(0.05)
_SHADOW, _LIGHT = math.radians(100), math.radians(0)
"""How far a path may bend round a corner, and away from it."""
_MOST_BLUR = 0.25
_SLIVER = 0.12
"""A part that is narrower than this share of its blur is joined to the next."""
_NOWHERE = -1

# The rays from `low` to `high`, which start at the wall `entry`, in or above the building `within`.
BEAM = record(
    floats("low", "high", "low_blur", "high_blur", "reach")
    + [(name, "f8", 2) for name in ("over", "under")]
    + ints("route", "entry", "within", "crossings", "cost")
)


class Surroundings(NamedTuple):
    walls: Records
    """With metres and heights from the sensor."""
    middles: Floats
    """(walls, 2): that of each one's building."""
    bins: Bins
    sigma: float
    lowest: float
    highest: float
    """How far above the sensor the emitter may be."""
    home: int
    """The building that the sensor is in, or −1."""


class Traced(NamedTuple):
    """Room for the results. `counts` says how much of each is filled."""

    routes: Records
    legs: Records
    beams: Records
    counts: Records


COUNTS = record(ints("routes", "legs", "beams"))


@compilable
def _ray(route: Record, angle: float) -> Ray:
    ux, uy = folded(route, math.cos(angle), math.sin(angle))
    return route.apex_x, route.apex_y, ux, uy


@compilable
def _start(around: Surroundings, beam: Record, ray: Ray) -> float:
    return 0.0 if beam.entry == _NOWHERE else distance_to(around.walls[beam.entry], ray)


@compilable
def _stop(around: Surroundings, beam: Record, wall: int, ray: Ray) -> float:
    distance = math.inf if wall == _NOWHERE else distance_to(around.walls[wall], ray)
    return float(min(distance, beam.reach) if distance > 0 else beam.reach)


@compilable
def _end_between(route: Record, wall: Record, angle: float, half: float) -> tuple[float, float, float]:
    """The angle and place of an end of the wall that is within `half` of this angle, or NaN."""
    _, _, ux, uy = _ray(route, angle)
    for share in (0.0, 1.0):
        x, y = wall.x + share * wall.dx, wall.y + share * wall.dy
        aside, out = (
            ux * (y - route.apex_y) - uy * (x - route.apex_x),
            ux * (x - route.apex_x) + uy * (y - route.apex_y),
        )
        if abs(aside) < 1.001 * half * out:
            return angle + math.atan(aside / out) * (-1 if route.bounces % 2 else 1), x, y
    return math.nan, math.nan, math.nan


@compilable
def _new_beam(traced: Traced, parent: Record, entry: int, cost: int) -> Record:
    counts = traced.counts[0]
    traced.beams[counts.beams] = parent
    beam, counts.beams = traced.beams[counts.beams], counts.beams + 1
    beam.entry, beam.cost = entry, beam.cost + cost
    return beam


@compilable
def _new_route(traced: Traced, parent: int) -> int:
    counts = traced.counts[0]
    traced.routes[counts.routes] = traced.routes[parent]
    route, counts.routes = traced.routes[counts.routes], counts.routes + 1
    route.child = route.sibling = _NOWHERE
    return int(counts.routes - 1)


@compilable
def _off_wall(around: Surroundings, traced: Traced, parent: int, wall: int, distance: float) -> int:
    """The route that goes on off this wall. A wall that is seen through several gaps gives one route."""
    last, found = traced.routes[parent].bounces, traced.routes[parent].child
    while found != _NOWHERE and traced.routes[found].bounce[last].wall != wall:
        found = traced.routes[found].sibling
    if found == _NOWHERE:
        found = _new_route(traced, parent)
        route, middle = traced.routes[found], (around.middles[wall, 0], around.middles[wall, 1])
        route.bounce[last].wall, route.sibling, traced.routes[parent].child = wall, traced.routes[parent].child, found
        reflect(route, around.walls[wall], middle, distance)
    return int(found)


@compilable
def _edge(
    around: Surroundings, traced: Traced, beam: Record, rays: tuple[float, float, int, int]
) -> tuple[float, float]:
    """The angle and blur of the edge between two rays that meet different walls. A corner there starts a beam.

    `rays` is the angle halfway between them, half of their spacing, and the two walls.
    """
    (angle, half, first, second), route = rays, traced.routes[beam.route]
    ray = _ray(route, angle)
    to_first, to_second = _stop(around, beam, first, ray), _stop(around, beam, second, ray)
    near, far = (first, second) if to_first < to_second else (second, first)
    exact = x = y = math.nan
    for wall in (near, far):
        if wall != _NOWHERE and math.isnan(exact):
            exact, x, y = _end_between(route, around.walls[wall], angle, half)
            jump = abs(to_first - to_second) > 3 * around.sigma + 4 * half * min(to_first, to_second)
            if wall == near and jump and not math.isnan(exact) and beam.cost + CORNER_COST <= MOST_BOUNCES:
                _round_corner(around, traced, beam, (exact, x, y), wall, 1.0 if near == second else -1.0)
    moved, turned = around.sigma / max(min(to_first, to_second), 1e-9), 2 * around.sigma / TURN_ARM_M
    blur = SOFT * math.sqrt(moved**2 * (1 + 2 * route.bounces) + turned**2 * route.bounces)
    return angle if math.isnan(exact) else exact, min(blur, _MOST_BLUR)


@compilable
def _round_corner(
    around: Surroundings, traced: Traced, parent: Record, corner: tuple[float, float, float], wall: int, side: float
) -> None:
    """`corner` is its angle and place. Its shadow lies to this `side` of that angle."""
    (angle, x, y), route = corner, traced.routes[parent.route]
    # A learnt wall ends where its echoes do, which need not be at a corner.
    if around.walls[wall].building >= FIRST_LEARNT or not around.walls[wall].height > min(around.lowest, 0.0):
        return
    # A little past the corner, so that rays do not start in the wall.
    _, _, ux, uy = _ray(route, angle - side * math.pi / 4)
    beam = _new_beam(traced, parent, _NOWHERE, CORNER_COST)
    beam.route, past = _new_route(traced, parent.route), 0.02 * around.sigma
    bend(traced.routes[beam.route], (x + past * ux, y + past * uy), around.walls[wall].building, around.sigma)
    beam.low, beam.high = (angle - _LIGHT, angle + _SHADOW) if side > 0 else (angle - _SHADOW, angle + _LIGHT)
    beam.low_blur = beam.high_blur = _MOST_BLUR / 2
    beam.reach -= traced.routes[beam.route].before


@compilable
def _bound(leg: Record, end: int, wall: Record, inside: tuple[float, float], blur: float) -> None:
    """End the leg at the wall's line, keeping the side that the direction `inside` points to."""
    scale = (1 if wall.dy * inside[0] > wall.dx * inside[1] else -1) / (blur * math.hypot(wall.dx, wall.dy))
    leg.ends[end, 0], leg.ends[end, 1] = scale * wall.dy, -scale * wall.dx
    leg.ends[end, 2] = scale * (wall.dx * wall.y - wall.dy * wall.x)


@compilable
def _add_leg(around: Surroundings, traced: Traced, part: Record, wall: int) -> float:
    """Of a beam whose rays all meet this wall. Returns how far they go, from the sensor."""
    counts, route, blur = traced.counts[0], traced.routes[part.route], SOFT * around.sigma
    leg, counts.legs = traced.legs[counts.legs], counts.legs + 1
    low, high, middle = _ray(route, part.low), _ray(route, part.high), _ray(route, (part.low + part.high) / 2)
    leg.route, leg.crossings, leg.cos, leg.sin = part.route, part.crossings, middle[2], middle[3]
    leg.x, leg.y, leg.before = route.apex_x, route.apex_y, route.before
    leg.onward_x, leg.onward_y = folded(route, route.cos, route.sin)
    hand = -1 if route.bounces % 2 else 1
    leg.sides[0, 0], leg.sides[0, 1] = -hand * low[3] / part.low_blur, hand * low[2] / part.low_blur
    leg.sides[1, 0], leg.sides[1, 1] = hand * high[3] / part.high_blur, -hand * high[2] / part.high_blur
    for end in range(2):
        leg.ends[end, 0], leg.ends[end, 1], leg.ends[end, 2] = 0.0, 0.0, 1.0
        leg.over[end], leg.under[end] = part.over[end], part.under[end]
    if part.entry != _NOWHERE:
        _bound(leg, 0, around.walls[part.entry], (middle[2], middle[3]), blur)
    if wall != _NOWHERE:
        _bound(leg, 1, around.walls[wall], (-middle[2], -middle[3]), blur)
    leg.nearest = max(0.9 * min(_start(around, part, low), _start(around, part, high)) - 2 * blur, 0.0)
    leg.farthest = 1.1 * max(_stop(around, part, wall, low), _stop(around, part, wall, high)) + 2 * blur
    leg.farthest = min(leg.farthest, part.reach)
    return float(route.before + _stop(around, part, wall, middle))


@compilable
def _pass_over(around: Surroundings, traced: Traced, part: Record, wall: int, distance: float) -> None:
    """Go on above the wall, if a path to the emitter could."""
    met, margin = around.walls[wall], SOFT * HEIGHT_SIGMA_M
    steepest = around.highest / (distance if around.highest > 0 else part.reach + traced.routes[part.route].before)
    if met.height - margin < distance * min(steepest, (part.under[1] + margin) / part.under[0]):
        beam = _new_beam(traced, part, wall, 0)
        beam.within = _NOWHERE if met.building == part.within else met.building
        if met.height / distance > beam.over[1] / beam.over[0]:
            beam.over[0], beam.over[1] = distance, met.height


@compilable
def _go_on(around: Surroundings, traced: Traced, part: Record, wall: int, distance: float) -> None:
    """Start the beams that follow from meeting this wall: over it, off it and through it."""
    met, route, margin = around.walls[wall], traced.routes[part.route], SOFT * HEIGHT_SIGMA_M
    _pass_over(around, traced, part, wall, distance)
    lowest = around.lowest / (distance if around.lowest < 0 else part.reach + route.before)
    if met.height + margin < distance * max(lowest, (part.over[1] - margin) / part.over[0]):
        return
    if met.height / distance < part.under[1] / part.under[0]:
        part.under[0], part.under[1] = distance, met.height
    leaving = met.building == part.within
    if part.cost < MOST_BOUNCES and not met.absorbs and (met.building == around.home or not leaving):
        _new_beam(traced, part, wall, 1).route = _off_wall(around, traced, part.route, wall, distance)
    # The map cannot tell on which side of a near wall the sensor is, nor whether it is on a roof of unknown height.
    beside = abs(met.x * met.dy - met.y * met.dx) < around.sigma * math.hypot(met.dx, met.dy)
    free = (beside and not part.cost and distance < 5 * around.sigma) or (leaving and met.height == math.inf)
    if free or part.cost + CROSSING_COST <= MOST_BOUNCES:
        beam = _new_beam(traced, part, wall, 0 if free else CROSSING_COST)
        beam.crossings, beam.within = beam.crossings + (not free), _NOWHERE if leaving else part.within


@compilable
def _sweep(around: Surroundings, traced: Traced, beam: Record) -> None:
    """Cut a beam into the parts that each meet one wall. The last slot of `beams` holds the part."""
    route, part = traced.routes[beam.route], traced.beams[-1]
    count = math.ceil((beam.high - beam.low) / (_SPACING if route.corner == NO_CORNER else _CORNER_SPACING))
    spacing, low, low_blur, wall = (beam.high - beam.low) / count, beam.low, beam.low_blur, _NOWHERE
    for k in range(count + 1):
        met, high, high_blur = _NOWHERE, beam.low + k * spacing, beam.high_blur
        if k < count:
            ray = _ray(route, high + spacing / 2)
            start = _start(around, beam, ray) + 1e-6 * around.sigma
            met, high_blur = cast(around.walls, around.bins, ray, start, beam.reach, beam.within), _MOST_BLUR / 4
            if k == 0 or (met == wall and high - low < _WIDEST):
                wall = met
                continue
        if min(len(traced.beams) - traced.counts[0].beams, len(traced.legs) - traced.counts[0].legs) < 6:
            return
        if k < count and met != wall:
            high, high_blur = _edge(around, traced, beam, (high, spacing / 2, wall, met))
        if high - low > _NARROWEST + _SLIVER * min(low_blur, high_blur):
            traced.beams[-1] = beam
            part.low, part.high, part.low_blur, part.high_blur = low, high, low_blur, high_blur
            distance = _add_leg(around, traced, part, wall)
            if wall != _NOWHERE and 0.1 * around.sigma < distance - route.before < beam.reach:
                _go_on(around, traced, part, wall, distance)
            low, low_blur = high, high_blur
        wall = met


@compiled
def trace(around: Surroundings, traced: Traced) -> None:
    """Follow the first beam and all that come of it. The cheapest go first, in case the room runs out."""
    around, traced = borrow(around), borrow(traced)
    for cost in range(MOST_BOUNCES + 1):
        k = 0
        while k < traced.counts[0].beams:
            if traced.beams[k].cost == cost:
                _sweep(around, traced, traced.beams[k])
            k += 1

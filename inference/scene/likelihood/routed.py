"""Paths along a map's routes: which routes lead to the emitter, and how well each fits a row."""

import math
from typing import NamedTuple

from nlosloc.inference.scene.likelihood.choices import boost, offer
from nlosloc.inference.scene.likelihood.images import FAR
from nlosloc.inference.scene.likelihood.map_errors import ANGLE, LENGTH, absorb, expected, forget, touch, trim
from nlosloc.inference.scene.likelihood.readings import weigh_readings
from nlosloc.inference.scene.likelihood.rows import angle_to, axis_of, chance_of_direct
from nlosloc.inference.scene.likelihood.streams import FIRST_ROUTE_LUCK
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import FIRST_ROUTE, Trial, Workspace
from nlosloc.models.compiled import compilable, wrap
from nlosloc.models.geometry import Record, Records
from nlosloc.models.maps.bins import Grid, cell_at
from nlosloc.models.maps.district import SOFT, deepest, step
from nlosloc.models.maps.routes import DIRECT_ROUTE, NO_CORNER, clearance, cover, image_of


class Sight(NamedTuple):
    """What a row would read along a route, and the variances that no other path shares."""

    x: float
    y: float
    level: float
    """The image from the sensor, or from the route's corner; and the level length of the whole path."""
    length: float
    aoa_variance: float
    length_variance: float
    swing: float
    """How far the angle that is read turns with the path's bearing: 1, or less on a linear array's cone."""


Routed = tuple[Record, Record, Sight, int]
"""A row, its route, what it would read there, and the side of its angle."""


@compilable
def log_outdoors(streets: StreetArrays, row: Record, trial: Trial) -> float:
    """The log of what the buildings multiply the position's prior by."""
    place = trial.x + streets.x, trial.y + streets.y, row.z + row.dz + streets.lift
    depth = deepest(streets.buildings, streets.walls, streets.bins, place)[0]
    return math.log(1 - (1 - streets.indoors) * step(depth / (SOFT * streets.sigma))) - streets.log_outdoors


@compilable
def reach(streets: StreetArrays, i: int, row: Record, trial: Trial, through: float) -> tuple[int, float]:
    """Fill `streets.reached` with row i's routes to the emitter. Returns their count, and how clear the direct is."""
    view, reached, x, y = streets.rows[i], streets.reached, trial.x - row.x, trial.y - row.y
    cell = cell_at(Grid(view.x, view.y, view.cell, view.count), x, y)
    rise, straight, count, clear = row.z + row.dz + streets.lift - view.z, x * x + y * y, 0, 0.0
    first, end = (streets.cells[view.starts + cell], streets.cells[view.starts + cell + 1]) if cell >= 0 else (0, 0)
    for k in range(view.items + first, view.items + end):
        leg = streets.legs[view.legs + streets.cells[k]]
        weight = cover(leg, x, y)
        if weight <= 0:
            continue
        dx, dy = x - leg.x, y - leg.y
        distance = math.sqrt(dx * dx + dy * dy)
        nearness = 1 / (leg.before + distance)
        weight *= clearance(leg, rise * nearness) * (through if leg.crossings else 1.0)
        if leg.route == DIRECT_ROUTE:
            clear += weight
            continue
        weight *= streets.odds[view.odds + leg.route] * min(straight * nearness**2, 1.0)
        if leg.before:
            weight *= streets.bend / (streets.bend + 1 - (leg.onward_x * dx + leg.onward_y * dy) / distance)
        if count and reached[count - 1].route == view.routes + leg.route:
            reached[count - 1].weight += weight
        elif weight > 0:
            reached[count].route, reached[count].weight, count = view.routes + leg.route, weight, count + 1
    return count, through**2 + (1 - through**2) * min(clear, 1.0)


@compilable
def look(streets: StreetArrays, work: Workspace, condition: Record, trial: Trial, i: int) -> tuple[int, float]:
    """Set row i's chance of a direct path, and each route's share of its other paths.

    Returns the routes' count, and the share that is left for paths which the map does not hold.
    """
    row, total = work.rows[i], condition.unmapped
    if i == 0:
        forget(streets.errors[0])
    count, clear = reach(streets, i, row, trial, condition.through)
    row.direct = chance_of_direct(row, condition.direct * clear)
    for k in range(count):
        reached = streets.reached[k]
        for j in range(i if row.echo else 0):
            if work.assignments[j].source == FIRST_ROUTE - reached.route and work.rows[j].station == row.station:
                reached.weight = 0.0
        total += reached.weight
    for k in range(count):
        streets.reached[k].weight /= total
    return count, condition.unmapped / total


@compilable
def sight(route: Record, row: Record, trial: Trial, map_error: float) -> Sight:
    x, y = image_of(route, trial.x - row.x, trial.y - row.y)
    x, y = x - route.before * route.cos, y - route.before * route.sin
    level, turn = route.before + math.sqrt(x * x + y * y) + 1e-9, route.angle_variance
    swing = 1.0
    if row.conical:
        cos, sin = (x / level, y / level) if route.corner == NO_CORNER else (route.cos, route.sin)
        across = level * (sin * math.cos(axis_of(row)) - cos * math.sin(axis_of(row)))
        swing = abs(across) / math.sqrt(across * across + row.dz**2 + 1e-100)
    of_angle = row.deviation**2 + (swing * map_error) ** 2 * (turn[0] + (turn[1] + turn[2] / level) / level)
    of_length = row.sigma**2 + map_error**2 * route.length_variance
    return Sight(x, y, level, math.sqrt(level * level + row.dz**2), of_angle, of_length, swing)


@compilable
def heading(route: Record, seen: Sight) -> tuple[float, float]:
    """The unit direction that the path comes from, at the sensor."""
    return (seen.x / seen.level, seen.y / seen.level) if route.corner == NO_CORNER else (route.cos, route.sin)


@compilable
def angle_error(row: Record, side: int, route: Record, seen: Sight) -> float:
    cos, sin = heading(route, seen)
    return wrap(row.angle[side] - angle_to(row, seen.level * cos, seen.level * sin))


@compilable
def _densities(errors: Record, path: Routed, roughness: float) -> tuple[float, float]:
    """Of the row's readings, if the path that `errors` has touched is smooth, and if it is rough."""
    (row, route, seen, side), (longer, aside, of_length, of_angle, of_both) = path, expected(errors)
    turned = angle_error(row, side, route, seen) if row.sides else 0.0
    flat, smooth, density = seen.level / seen.length, 0.0, 0.0
    for extra in (0.0, roughness**2):
        smooth, late, gain, squares, spread = density, 0.0, 0.0, 0.0, 1.0
        if row.timed:
            variance = seen.length_variance + extra * seen.length**2 + flat**2 * of_length
            late, gain = row.length - seen.length - flat * longer, flat * seen.swing * of_both / variance
            squares, spread = late**2 / variance, math.tau * variance
        if row.sides:
            variance = seen.aoa_variance + extra + seen.swing * (seen.swing * of_angle - gain * flat * of_both)
            squares += (turned - seen.swing * aside - gain * late) ** 2 / variance
            spread *= math.tau * variance
        density = math.exp(-0.5 * squares) / math.sqrt(spread)
        if row.has_readings:
            (cos, sin), out, spread = heading(route, seen), seen.level + longer, of_angle * seen.level**2
            x, y = row.x + out * (cos - aside * sin), row.y + out * (sin + aside * cos)
            density *= weigh_readings(row, (x, y, spread * sin**2, -spread * sin * cos, spread * cos**2), 1.0, extra)[0]
    return smooth, density


@compilable
def _highest_density(row: Record) -> float:
    """Of the row's readings, on a path that fits them exactly."""
    spread = math.tau * row.sigma**2 if row.timed else 1.0
    spread *= math.tau * row.deviation**2 if row.sides else 1.0
    for number in range(len(row.readings) if row.has_readings else 0):
        sigma = row.noise * row.readings[number].sigma
        spread *= math.tau * sigma**2 if sigma else 1.0
    return 1 / math.sqrt(spread)


@compilable
def offer_routes(
    streets: StreetArrays,
    choices: Records,
    row: Record,
    condition: Record,
    trial: Trial,
    pending: tuple[int, int, float, float, float, int],
    count: int,
) -> int:
    """Add to the `count` choices so far those of the routes that `look` found, smooth or rough. Returns the new count.

    `pending` is how many it found, the side of the angle, the prior of a path that is not direct, `roughness`,
    `slight`, and the row's index.
    """
    (found, side, prior, roughness, slight, i), errors = pending, streets.errors[0]
    in_use, loose = errors.count, 8 * (condition.map_error**2 + condition.map_shift**2)
    highest = prior * _highest_density(row)
    for k in range(found):
        reached, route = streets.reached[k], streets.routes[streets.reached[k].route]
        least, luck = slight * choices[count - 1].total, FIRST_ROUTE_LUCK + 2 * k + side
        if not boost(highest * reached.weight, least, trial.key, i, luck):
            continue
        seen = sight(route, row, trial, condition.map_error)
        cos, sin = heading(route, seen)
        widest = roughness**2 + loose * (route.moves / seen.level**2 + route.turns)
        squares = (row.length - seen.length) ** 2 / (seen.length_variance + widest * seen.length**2) if row.timed else 0
        if row.conical:
            squares += angle_error(row, side, route, seen) ** 2 / (seen.aoa_variance + widest)
        elif row.sides:
            squares += 2 * (1 - cos * row.cos[side] - sin * row.sin[side]) / (seen.aoa_variance + widest)
        guess = highest * reached.weight * math.exp(-0.5 * squares) if squares < FAR / 2 else 0.0
        share = prior * reached.weight * boost(guess, least, trial.key, i, luck)
        if share > 0:
            touch(errors, route, (seen.x, seen.y, seen.level), condition, streets.sigma)
            smooth, rough = _densities(errors, (row, route, seen, side), roughness)
            errors.count, source = in_use, FIRST_ROUTE - reached.route
            count = offer(choices, count, share * (1 - condition.rough) * smooth, source, side, 0)
            count = offer(choices, count, share * condition.rough * rough, source, side, 1)
    return count


@compilable
def take_route(
    streets: StreetArrays, row: Record, path: Record, condition: Record, trial: Trial, roughness: float
) -> None:
    """Learn of the map's errors from a row that has just been given a route. `path` is its ASSIGNMENT."""
    route, errors, extra = streets.routes[FIRST_ROUTE - path.source], streets.errors[0], path.rough * roughness**2
    seen = sight(route, row, trial, condition.map_error)
    touch(errors, route, (seen.x, seen.y, seen.level), condition, streets.sigma)
    if row.timed:
        variance = seen.length_variance + extra * seen.length**2
        absorb(errors, LENGTH, seen.level / seen.length, row.length - seen.length, variance)
    if row.sides:
        absorb(errors, ANGLE, seen.swing, angle_error(row, path.side, route, seen), seen.aoa_variance + extra)
    trim(errors)

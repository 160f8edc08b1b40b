"""The likelihood of a position and a clock, with the sensors' paths summed out.

Sensors are seated one by one: on the direct path, at an image that others hear, at a new one, or as faulty. Each
seat is drawn in proportion to its weight, and the product of the totals is an unbiased estimate of the sum over all
seatings (sequential imputation), in time quadratic in the sensors rather than exponential.

A point is (x, y, clock): sensor i's path has the length clock + its arrival.
"""

import math

import numpy as np

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.images import FAR, MIXED, ROOT_TAU, SEAT, TABLE, Workspace, image_weight, piece_range
from nlosloc.inference.scene.partial import alone_partly, join_partly
from nlosloc.inference.scene.streams import uniform
from nlosloc.models.compiled import compiled_inner, wrap
from nlosloc.models.geometry import Floats, Record

DIRECT, FAULTY = -1, -2
_TOTAL, _TABLE, _READING, _ROUGH = range(4)
_SLIGHT = 0.02


def workspace(scene: Scene) -> Workspace:
    count = len(scene.sensors)
    offers = 4 * count + 10
    tables = np.zeros(count, TABLE), np.zeros(offers, TABLE)
    return Workspace(np.zeros(count, SEAT), *tables, np.zeros((offers, 4)), np.zeros(len(scene.pieces) + 1))


@compiled_inner
def direct_density(sensor: Record, reading: int, x: float, y: float, length: float, extra: float) -> float:
    dx, dy = x - sensor.x, y - sensor.y
    squares, scale = 0.0, 1.0
    if sensor.timed:
        variance = sensor.time_sigma**2 + extra * (dx * dx + dy * dy)
        squares = (length - math.sqrt(dx * dx + dy * dy)) ** 2 / variance
        scale = math.sqrt(math.tau * variance)
    if squares > 2 * FAR and not sensor.los:
        return 0.0
    if sensor.readings:
        bound, sigma = (0.0, math.sqrt(sensor.across + extra)) if extra else (sensor.bound, sensor.sigma)
        squares += (max(abs(wrap(math.atan2(dy, dx) - sensor.aoa[reading])) - bound, 0.0) / sigma) ** 2
        scale *= 2 * bound + ROOT_TAU * sigma
    return float(math.exp(-0.5 * squares) / scale)


@compiled_inner
def fault_density(scene: Scene, sensor: Record, length: float) -> float:
    """Any angle, and a Cauchy length as wide as the scene."""
    scale = scene.belief.scale
    density = scale / (math.pi * (scale * scale + (length - scale) ** 2)) if sensor.timed else 1.0
    return density / math.tau if sensor.readings else density


@compiled_inner
def _own_image(scene: Scene, sensor: Record, reading: int, rough: int, length: float, image: Record) -> float:
    """Write where the sensor alone puts its image. Returns the Jacobian from there to length and angle."""
    cos, sin, reach = sensor.cos[reading], sensor.sin[reading], max(length, 0.0)
    squared, extra = reach * reach + sensor.time_sigma**2, rough * scene.belief.roughness**2
    radial, across = sensor.time_sigma**2 + squared * (sensor.sag + extra), squared * (sensor.across + extra)
    image.x, image.y = sensor.x + reach * sensor.shrink * cos, sensor.y + reach * sensor.shrink * sin
    image.xx, image.yy = radial * cos * cos + across * sin * sin, radial * sin * sin + across * cos * cos
    image.xy = (radial - across) * cos * sin
    chord = 0.0 if rough else reach * math.sin(min(sensor.bound, math.pi / 2))
    image.chord_x, image.chord_y = -chord * sin, chord * cos
    return math.sqrt(squared) * (math.exp(-0.5 * length * length / radial) if length < 0 else 1.0)


@compiled_inner
def _join(image: Record, table: Record, offer: Record) -> float:
    """The density of `image` at this table. Writes the product of their two Gaussians into `offer`."""
    dx, dy = image.x - table.x, image.y - table.y
    xx, xy, yy = image.xx + table.xx, image.xy + table.xy, image.yy + table.yy
    determinant = xx * yy - xy * xy
    squares = yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy
    if not squares < FAR * determinant:
        return 0.0
    a, b = (table.xx * yy - table.xy * xy) / determinant, (table.xy * xx - table.xx * xy) / determinant
    c, d = (table.xy * yy - table.yy * xy) / determinant, (table.yy * xx - table.xy * xy) / determinant
    offer.x, offer.y = table.x + a * dx + b * dy, table.y + c * dx + d * dy
    offer.xx, offer.xy, offer.yy = a * image.xx + b * image.xy, a * image.xy + b * image.yy, c * image.xy + d * image.yy
    return math.exp(-0.5 * squares / determinant) / (math.tau * math.sqrt(determinant))


@compiled_inner
def _add_member(offer: Record, table: Record, sensor: Record, i: int) -> None:
    offer.size, offer.last, offer.located = table.size + 1, i, True
    offer.must_bounce, offer.chord_x, offer.chord_y = table.must_bounce or sensor.bounce, 0.0, 0.0
    if table.walls == 0 or sensor.walls == 0:
        offer.walls = table.walls + sensor.walls
    else:
        offer.walls = table.walls if table.walls == sensor.walls else MIXED


@compiled_inner
def _note(choices: Floats, count: int, weight: float, table: int, reading: int, rough: int) -> int:
    choices[count, _TOTAL], choices[count, _TABLE] = weight + (choices[count - 1, _TOTAL] if count else 0.0), table
    choices[count, _READING], choices[count, _ROUGH] = reading, rough
    return count + 1


@compiled_inner
def _offer_images(
    scene: Scene,
    work: Workspace,
    count: int,
    i: int,
    reading: int,
    point: tuple[float, float, float],
    tables: int,
    prior: float,
    key: int,
) -> int:
    """Add the choices of a new image and of each table's, smooth or rough. Returns the count of choices."""
    x, y, clock = point
    sensor, belief, seat = scene.sensors[i], scene.belief, work.seats[i]
    length, whole = clock + sensor.arrival, sensor.timed and sensor.readings > 0
    for rough in range(2 if belief.rough > 0 else 1):
        share = prior * (belief.rough if rough else 1 - belief.rough)
        own = work.offers[count]
        own.size, own.last, own.walls, own.must_bounce, own.located = 1, i, sensor.walls, sensor.bounce, whole
        seat.previous, jacobian = -1, 1.0
        if whole:
            jacobian = _own_image(scene, sensor, reading, rough, length, own)
            own.weight = image_weight(scene, work, own, x, y)
            count = _note(work.choices, count, share * belief.new_wall * jacobian * own.weight, tables, reading, rough)
        elif not rough:
            bounce, stray = alone_partly(scene, i, reading, x, y, length, key)
            count = _note(work.choices, count, prior * belief.new_wall * (bounce + stray), tables, reading, 0)
        for t in range(tables):
            table, offer = work.tables[t], work.offers[count]
            if not table.located:
                continue
            fit = (
                _join(own, table, offer) if whole else join_partly(scene, sensor, reading, rough, length, table, offer)
            )
            # Russian roulette: a slight choice is priced only now and then, and counts for more when it is.
            guess, slight = share * table.size * jacobian * fit, _SLIGHT * work.choices[count - 1, _TOTAL]
            if guess > slight * uniform(key, i, 7):
                _add_member(offer, table, sensor, i)
                seat.previous = table.last
                offer.weight = image_weight(scene, work, offer, x, y)
                count = _note(work.choices, count, max(guess, slight) * offer.weight / table.weight, t, reading, rough)
    return count


@compiled_inner
def _seat(
    scene: Scene, work: Workspace, point: tuple[float, float, float], key: int, usually_direct: float
) -> tuple[float, int]:
    x, y, clock = point
    belief, choices = scene.belief, work.choices
    log_likelihood, tables, reflected, faults = 0.0, 0, 0, 0
    for i in range(len(scene.sensors)):
        sensor, seat = scene.sensors[i], work.seats[i]
        length, known = clock + sensor.arrival, sensor.los or sensor.bounce
        direct = 1.0 * sensor.los if known else usually_direct
        count = _note(choices, 0, belief.fault * fault_density(scene, sensor, length), FAULTY, 0, 0)
        readings = max(sensor.readings, 1)
        for reading in range(readings):
            sound = (1 - belief.fault) / readings
            if direct > 0:
                for rough in range(2):
                    weight = sound * direct * direct_density(sensor, reading, x, y, length, rough * belief.roughness**2)
                    weight *= belief.rough if rough else 1 - belief.rough
                    count = _note(choices, count, weight, DIRECT, reading, rough)
            if direct < 1:
                prior = sound * (1 - direct) / (belief.new_wall + reflected)
                count = _offer_images(scene, work, count, i, reading, point, tables, prior, key)
        total = choices[count - 1, _TOTAL]
        if not 0 < total < math.inf:
            return -math.inf, 0
        log_likelihood += math.log(total)

        mark, k = total * uniform(key, i, 0), 0
        while k < count - 1 and choices[k, _TOTAL] < mark:
            k += 1
        table = int(choices[k, _TABLE])
        seat.table, seat.reading, seat.rough = table, int(choices[k, _READING]), int(choices[k, _ROUGH])
        if table >= 0:
            seat.previous = work.tables[table].last if table < tables else -1
            work.tables[table] = work.offers[k]
            tables, reflected = max(tables, table + 1), reflected + 1
        faults += table == FAULTY
        if usually_direct == 1 and faults > 1 + len(scene.sensors) // 8:  # Plainly no open scene.
            return -math.inf, 0
    return log_likelihood, tables


@compiled_inner
def seat_sensors(scene: Scene, work: Workspace, point: tuple[float, float, float], key: int) -> tuple[float, int]:
    """The log of the estimated likelihood, and the number of tables. The seating drawn is left in `work`."""
    chance = scene.belief.open_scene
    in_open = _seat(scene, work, point, key, 1.0)[0] + math.log(chance) if chance > 0 else -math.inf
    among_walls, tables = _seat(scene, work, point, key, scene.belief.direct)
    among_walls += math.log1p(-chance)
    if in_open == -math.inf:
        return among_walls, tables
    total = max(in_open, among_walls) + math.log1p(math.exp(-abs(in_open - among_walls)))
    if uniform(key, len(scene.sensors), 0) < math.exp(in_open - total):
        tables = _seat(scene, work, point, key, 1.0)[1]
    return total, tables


@compiled_inner
def draw_wall(scene: Scene, work: Workspace, table: Record, x: float, y: float, key: int) -> int:
    """The piece that a located table's wall is in; the count of pieces for a stray; −1 for a wall of any direction."""
    total = image_weight(scene, work, table, x, y)
    if uniform(key, table.last, 5) * total <= work.terms[-1]:
        return len(scene.pieces)
    if table.walls == 0:
        return -1
    first, end = piece_range(scene, table.walls)
    total = 0.0
    for j in range(first, end):
        total += work.terms[j]
    left, j = total * uniform(key, table.last, 6), first
    while j < end - 1 and left > work.terms[j]:
        left, j = left - work.terms[j], j + 1
    return j

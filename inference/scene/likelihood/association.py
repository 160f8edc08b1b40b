"""The likelihood among walls, summed over every association of the rows with their sources.

Rows are assigned one by one: to the emitter, to a route on the map, to an image that others hear, to a new one, or as
faulty. Each choice is drawn in proportion to its weight, and the product of the totals is an unbiased estimate of the
sum over all partitions (sequential imputation), in time quadratic in the rows rather than exponential.
"""

import math

from nlosloc.inference.scene.arrays import ANY, MIXED, Scene
from nlosloc.inference.scene.likelihood.choices import boost, offer, times
from nlosloc.inference.scene.likelihood.images import FAR, image_weight, usual_weight
from nlosloc.inference.scene.likelihood.partial import alone_partly, join_partly
from nlosloc.inference.scene.likelihood.readings import weigh_readings
from nlosloc.inference.scene.likelihood.routed import look, offer_routes, take_route
from nlosloc.inference.scene.likelihood.rows import (
    axis_of,
    direct_density,
    fault_density,
    level_distance,
    predicted_for,
    rough_density,
)
from nlosloc.inference.scene.likelihood.streams import FIRST_IMAGE_LUCK, SOURCE, uniform
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import ALONE, DIRECT, FAULTY, FIRST_ROUTE, Trial, Workspace
from nlosloc.models.compiled import compilable, wrap
from nlosloc.models.geometry import Ints, Record

Pending = tuple[int, int, float]
"""The row being assigned, the side of its angle, and the prior of a source per unit of its crowd."""


@compilable
def _cut_cone(row: Record, side: int, level: float, deviation: float) -> tuple[float, float, float]:
    """The bearing of a path on a linear array's cone, whose elevation has the cosine `level`.

    Also how many times its deviation is the cone's, and the density's loss if the cone cannot rise so high.
    """
    axis, least = axis_of(row), math.acos(min(level, 1.0))
    stated = wrap(row.angle[side] - axis)
    opening = min(max(abs(stated), least), math.pi - least)
    near = math.acos(max(min(math.cos(max(opening - deviation, 0.0)) / level, 1.0), -1.0))
    far = math.acos(max(min(math.cos(min(opening + deviation, math.pi)) / level, 1.0), -1.0))
    loss = math.exp(-0.5 * ((opening - abs(stated)) / deviation) ** 2)
    return axis + math.copysign((near + far) / 2, stated), (far - near) / (2 * deviation), loss


@compilable
def _own_image(row: Record, side: int, extra: float, image: Record) -> float:
    """Write where the row alone puts its image. Returns the factor from the density there to that of its readings.

    `extra` is the variance of a rough path's displacement, as a share of its length.
    """
    cos, sin, length = row.cos[side], row.sin[side], max(row.length, abs(row.dz))
    sigma = math.sqrt(row.sigma**2 + extra * (length * length + row.sigma**2))
    reach, spread = length, sigma
    if row.dz:  # By two points, since the slope is infinite straight overhead.
        near, far = level_distance(length - sigma, row.dz), level_distance(length + sigma, row.dz)
        reach, spread = (far + near) / 2, (far - near) / 2
    squared, wider, loss = reach * reach + row.sigma**2, 1.0, 1.0
    if row.conical and row.dz:
        aim, wider, loss = _cut_cone(row, side, reach / length, math.sqrt(row.deviation**2 + extra))
        cos, sin = math.cos(aim), math.sin(aim)
    radial, across = spread * spread + squared * row.sag, squared * (row.across + extra) * wider * wider
    image.x, image.y = row.x + reach * row.shrink * cos, row.y + reach * row.shrink * sin
    image.xx, image.yy = radial * cos * cos + across * sin * sin, radial * sin * sin + across * cos * cos
    image.xy = (radial - across) * cos * sin
    chord = wider * reach * math.sin(min(row.bound, math.pi / 2)) if row.bound and not extra else 0.0
    image.chord_x, image.chord_y = -chord * sin, chord * cos
    too_short = math.exp(-0.5 * ((length - row.length) / sigma) ** 2) if row.length < length else 1.0
    return math.sqrt(squared) * spread / sigma * wider * loss * too_short * _with_readings(row, extra, image)


@compilable
def _facing(row: Record, own: Record, image: Record) -> tuple[float, float, float, float, float]:
    """The row's arc, as a Gaussian along its tangent at this image."""
    ox, oy, ix, iy = own.x - row.x, own.y - row.y, image.x - row.x, image.y - row.y
    squared, dot = ox * ox + oy * oy, ox * ix + oy * iy
    norms = squared * (ix * ix + iy * iy)
    if dot <= 0 or dot * dot < 0.8 * norms or squared * row.across < row.sigma**2:
        return own.x, own.y, own.xx, own.xy, own.yy
    inverse = 1 / math.sqrt(norms)
    cos, sin = dot * inverse, (ox * iy - oy * ix) * inverse
    x, y, turn = cos * ox - sin * oy, sin * ox + cos * oy, 3 * sin / (2 + cos)
    xx = cos * cos * own.xx - 2 * cos * sin * own.xy + sin * sin * own.yy
    xy = cos * sin * (own.xx - own.yy) + (cos * cos - sin * sin) * own.xy
    return row.x + x + turn * y, row.y + y - turn * x, xx, xy, own.xx + own.yy - xx


@compilable
def _join(row: Record, own: Record, image: Record, joined: Record) -> float:
    """The density of a row's `own` image at this one. Writes the product of their two Gaussians into `joined`."""
    if (own.x - image.x) ** 2 + (own.y - image.y) ** 2 > FAR * (own.xx + own.yy + image.xx + image.yy):
        return 0.0
    x, y, own_xx, own_xy, own_yy = _facing(row, own, image)
    dx, dy = x - image.x, y - image.y
    xx, xy, yy = own_xx + image.xx, own_xy + image.xy, own_yy + image.yy
    determinant = xx * yy - xy * xy
    squares = yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy
    if not squares < FAR * determinant:
        return 0.0
    inverse = 1 / determinant
    a, b = (image.xx * yy - image.xy * xy) * inverse, (image.xy * xx - image.xx * xy) * inverse
    c, d = (image.xy * yy - image.yy * xy) * inverse, (image.yy * xx - image.xy * xy) * inverse
    joined.x, joined.y = image.x + a * dx + b * dy, image.y + c * dx + d * dy
    joined.xx, joined.xy, joined.yy = a * own_xx + b * own_xy, a * own_xy + b * own_yy, c * own_xy + d * own_yy
    return math.exp(-0.5 * squares * inverse) * math.sqrt(inverse) * (1 / math.tau)


@compilable
def _with_readings(row: Record, extra: float, image: Record) -> float:
    """The density of the row's other readings at this image, which they move."""
    if not row.has_readings:
        return 1.0
    density, moved = weigh_readings(row, (image.x, image.y, image.xx, image.xy, image.yy), 1.0, extra)
    image.x, image.y, image.xx, image.xy, image.yy = moved
    image.chord_x = image.chord_y = 0.0
    return density


@compilable
def _join_row(row: Record, side: int, extra: float, images: tuple[Record, Record, Record]) -> float:
    """The density of the row at an image. `images` are the row's own if it is whole, that one, and room for both."""
    own, image, joined = images
    if row.timed and row.sides:
        return _join(row, own, image, joined)
    fit = join_partly(row, side, extra, image, joined)
    return fit * _with_readings(row, extra, joined) if fit > 0 else 0.0


@compilable
def _found(image: Record, row: Record, i: int, condition: Record) -> None:
    image.crowd, image.last, image.walls, image.stray = 1, i, row.walls, 0.0 if row.bounce else condition.stray


@compilable
def _add_member(joined: Record, image: Record, row: Record, i: int) -> None:
    joined.crowd, joined.last = image.crowd + (row.timed and row.sides > 0), i
    joined.stray, joined.chord_x, joined.chord_y = 0.0 if row.bounce else image.stray, 0.0, 0.0
    if image.walls == ANY or row.walls == ANY:
        joined.walls = image.walls + row.walls
    else:
        joined.walls = image.walls if image.walls == row.walls else MIXED


@compilable
def _offer_images(scene: Scene, work: Workspace, trial: Trial, pending: Pending, images: int, count: int) -> int:
    """Add to the `count` choices so far those of a new image and of the `images` so far, smooth or rough.

    Returns the new count.
    """
    i, side, prior = pending
    row, path, condition = work.rows[i], work.assignments[i], scene.conditions[trial.condition]
    whole, own, slight = row.timed and row.sides > 0, work.candidates[-1], scene.constants.slight
    for rough in range(2 if condition.rough > 0 else 1):
        share, extra = prior * (condition.rough if rough else 1 - condition.rough), rough * scene.constants.roughness**2
        luck = FIRST_IMAGE_LUCK + 2 * side + rough
        if whole:
            share *= _own_image(row, side, extra, own)
        for k in range(images):
            image, joined = work.images[k], work.candidates[count]
            if image.barred:
                continue
            guess = share * image.crowd * _join_row(row, side, extra, (own, image, joined))
            guess *= boost(guess, slight * work.choices[count - 1].total, trial.key, i, luck + 4 * k)
            if guess > 0:
                _add_member(joined, image, row, i)
                path.previous = image.last
                joined.weight = image_weight(scene, work, joined, trial)
                count = offer(work.choices, count, guess * joined.weight / image.weight, k, side, rough)
        if whole:  # Last, since beside an image that fits, a new one is mostly slight.
            _found(own, row, i, condition)
            weight, path.previous = share * row.new_wall, -1
            guess = weight * usual_weight(scene, own, trial)
            weight *= boost(guess, slight * work.choices[count - 1].total, trial.key, i, luck + 4 * images)
            if weight > 0:
                own.weight = image_weight(scene, work, own, trial)
                work.candidates[count] = own
                count = offer(work.choices, count, weight * own.weight, images, side, rough)
        elif not rough:
            bounce, stray = alone_partly(scene, row, i, side, trial)
            count = offer(work.choices, count, prior * row.new_wall * (bounce + stray), ALONE, side, 0)
    return count


@compilable
def _crowd(work: Workspace, row: Record, images: int) -> int:
    """The whole rows at the images that this row may join. Two paths of one station cannot share an image."""
    crowd = 0
    for k in range(images):
        image = work.images[k]
        member = image.last if row.echo else -1
        while member >= 0 and work.rows[member].station != row.station:
            member = work.assignments[member].previous
        image.barred = member >= 0
        crowd += 0 if image.barred else image.crowd
    return crowd


@compilable
def _offer_all(scene: Scene, work: Workspace, streets: StreetArrays | None, trial: Trial, i: int, images: int) -> int:
    """Fill `work.choices` for row i, given the rows before it. Returns their count."""
    row, condition, constants = work.rows[i], scene.conditions[trial.condition], scene.constants
    routes, unmapped = 0, 1.0
    if streets is not None and condition.map_error:
        routes, unmapped = look(streets, work, condition, trial, i)
    direct = row.direct if work.stations[row.station].direct < 0 else 0.0
    sound, crowd = (1 - row.fault) / max(row.sides, 1), _crowd(work, row, images)
    count = offer(work.choices, 0, row.fault * fault_density(row, constants.size), FAULTY, 0, 0)
    for side in range(max(row.sides, 1)):
        if direct > 0:
            predicted = predicted_for(row, trial.x, trial.y)
            smooth = (1 - condition.rough) * direct_density(constants, row, condition, side, predicted)
            rough = condition.rough * rough_density(constants, row, side, predicted)
            count = offer(work.choices, count, sound * direct * smooth, DIRECT, side, 0)
            count = offer(work.choices, count, sound * direct * rough, DIRECT, side, 1)
        if direct < 1:
            if streets is not None:
                pending = routes, side, sound * (1 - direct), constants.roughness, constants.slight, i
                count = offer_routes(streets, work.choices, row, condition, trial, pending, count)
            prior = sound * (1 - direct) * unmapped / (row.new_wall + crowd)
            count = _offer_images(scene, work, trial, (i, side, prior), images, count)
    return count


@compilable
def associate(scene: Scene, work: Workspace, streets: StreetArrays | None, trial: Trial) -> tuple[float, int]:
    """The log of the estimated likelihood, and the number of images. The association drawn is left in `work`."""
    log_likelihood, product, images = 0.0, 1.0, 0
    for i in range(len(work.rows)):
        work.stations[i].direct = -1
    for i in range(len(work.rows)):
        count = _offer_all(scene, work, streets, trial, i, images)
        total = work.choices[count - 1].total
        if not 0 < total < math.inf:
            return -math.inf, 0
        log_likelihood, product = times(log_likelihood, product, total)

        mark, k = total * uniform(trial.key, i, SOURCE), 0
        while k < count - 1 and work.choices[k].total < mark:
            k += 1
        path, choice = work.assignments[i], work.choices[k]
        path.source, path.side, path.rough = choice.source, choice.side, choice.rough
        if path.source == DIRECT:
            work.stations[work.rows[i].station].direct = i
        elif streets is not None and path.source <= FIRST_ROUTE:
            take_route(streets, work.rows[i], path, scene.conditions[trial.condition], trial, scene.constants.roughness)
        elif path.source >= 0:
            path.previous = work.images[path.source].last if path.source < images else -1
            work.images[path.source] = work.candidates[k]
            images = max(images, path.source + 1)
    return log_likelihood + math.log(product), images


@compilable
def pack_association(work: Workspace, packed: Ints) -> None:
    """One number for each row of the association that `work` holds."""
    for i in range(len(packed)):
        path = work.assignments[i]
        packed[i] = 4 * path.source + 2 * path.side + path.rough


@compilable
def unpack_association(scene: Scene, work: Workspace, condition: Record, packed: Ints) -> int:
    """Put it back, after `correct_rows`, without pricing the other choices again. Returns the number of images."""
    images, own, joined = 0, work.candidates[0], work.candidates[1]
    for i in range(len(packed)):
        row, path = work.rows[i], work.assignments[i]
        path.source, path.side, path.rough = packed[i] >> 2, packed[i] >> 1 & 1, packed[i] & 1
        if path.source < 0:
            continue
        image, extra = work.images[path.source], path.rough * scene.constants.roughness**2
        if path.source == images:
            _found(image, row, i, condition)
            _own_image(row, path.side, extra, image)
            path.previous, images = -1, images + 1
            continue
        if row.timed and row.sides:
            _own_image(row, path.side, extra, own)
        _join_row(row, path.side, extra, (own, image, joined))
        _add_member(joined, image, row, i)
        path.previous = image.last
        work.images[path.source] = joined
    return images

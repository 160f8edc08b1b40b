"""The likelihood among walls, summed over every association of the rows with their sources.

Rows are assigned one by one: to the emitter, to a route on the map, to an image that others hear, to a new one, or as
faulty. Each choice is drawn in proportion to its weight, and the product of the totals is an unbiased estimate of the
sum over all partitions (sequential imputation), in time quadratic in the rows rather than exponential.
"""

import math

from nlosloc.inference.scene.arrays import ANY, MIXED, Scene
from nlosloc.inference.scene.likelihood.choices import SLIGHT, offer, times
from nlosloc.inference.scene.likelihood.hearing import (
    direct_density,
    elevation_fit,
    fault_density,
    level_distance,
    predicted_for,
    rough_density,
)
from nlosloc.inference.scene.likelihood.images import FAR, chance_of_stray, image_weight
from nlosloc.inference.scene.likelihood.partial import alone_partly, join_partly
from nlosloc.inference.scene.likelihood.routed import look, offer_routes, take_route
from nlosloc.inference.scene.likelihood.streams import ROULETTE, SOURCE, uniform
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import ALONE, DIRECT, FAULTY, FIRST_ROUTE, Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Ints, Record

Pending = tuple[int, int, float]
"""The row being assigned, the reading of its angle, and the prior of a source per unit of its crowd."""


@compilable
def _own_image(row: Record, reading: int, extra: float, image: Record) -> float:
    """Write where the row alone puts its image. Returns the Jacobian from there to its length and angle.

    `extra` is the variance of a rough path's displacement, as a share of its length.
    """
    cos, sin, length = row.cos[reading], row.sin[reading], max(row.length, abs(row.dz))
    sigma = math.sqrt(row.sigma**2 + extra * (length * length + row.sigma**2))
    reach, spread = length, sigma
    if row.dz:  # By two points, since the slope is infinite straight overhead.
        near, far = level_distance(length - sigma, row.dz), level_distance(length + sigma, row.dz)
        reach, spread = (far + near) / 2, (far - near) / 2
    squared = reach * reach + row.sigma**2
    radial, across = spread * spread + squared * row.sag, squared * (row.across + extra)
    image.x, image.y = row.x + reach * row.shrink * cos, row.y + reach * row.shrink * sin
    image.xx, image.yy = radial * cos * cos + across * sin * sin, radial * sin * sin + across * cos * cos
    image.xy = (radial - across) * cos * sin
    chord = reach * math.sin(min(row.bound, math.pi / 2)) if row.bound and not extra else 0.0
    image.chord_x, image.chord_y = -chord * sin, chord * cos
    too_short = math.exp(-0.5 * ((length - row.length) / sigma) ** 2) if row.length < length else 1.0
    return math.sqrt(squared) * spread / sigma * too_short


@compilable
def _join(own: Record, image: Record, joined: Record) -> float:
    """The density of a row's `own` image at this one. Writes the product of their two Gaussians into `joined`."""
    dx, dy = own.x - image.x, own.y - image.y
    xx, xy, yy = own.xx + image.xx, own.xy + image.xy, own.yy + image.yy
    determinant = xx * yy - xy * xy
    squares = yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy
    if not squares < FAR * determinant:
        return 0.0
    inverse = 1 / determinant
    a, b = (image.xx * yy - image.xy * xy) * inverse, (image.xy * xx - image.xx * xy) * inverse
    c, d = (image.xy * yy - image.yy * xy) * inverse, (image.yy * xx - image.xy * xy) * inverse
    joined.x, joined.y = image.x + a * dx + b * dy, image.y + c * dx + d * dy
    joined.xx, joined.xy, joined.yy = a * own.xx + b * own.xy, a * own.xy + b * own.yy, c * own.xy + d * own.yy
    return math.exp(-0.5 * squares * inverse) * math.sqrt(inverse) * (1 / math.tau)


@compilable
def _elevation_of(row: Record, image: Record, extra: float) -> float:
    """An elevation weighs an image and does not move it: a length says far more of its distance."""
    if not row.elevation_sigma:
        return 1.0
    dx, dy = image.x - row.x, image.y - row.y
    squared = dx * dx + dy * dy + 1e-300
    variance = (dx * dx * image.xx + 2 * dx * dy * image.xy + dy * dy * image.yy) / squared
    return elevation_fit(row, math.sqrt(squared), variance, extra)


@compilable
def _found(image: Record, row: Record, i: int, condition: Record) -> None:
    image.size, image.last, image.walls, image.deeper = 1, i, row.walls, row.deeper
    image.stray = chance_of_stray(row, condition)


@compilable
def _add_member(joined: Record, image: Record, row: Record, i: int) -> None:
    joined.size, joined.last, joined.deeper = image.size + (row.timed and row.readings > 0), i, image.deeper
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
    i, reading, prior = pending
    row, path, condition = work.rows[i], work.assignments[i], scene.conditions[trial.condition]
    whole, new_wall = row.timed and row.readings > 0, scene.constants.new_wall * row.new_wall
    for rough in range(2 if condition.rough > 0 else 1):
        share, extra = prior * (condition.rough if rough else 1 - condition.rough), rough * scene.constants.roughness**2
        own, path.previous = work.candidates[count], -1
        if whole:
            _found(own, row, i, condition)
            share *= _own_image(row, reading, extra, own)
            own.weight = image_weight(scene, work, own, trial)
            weight = share * new_wall * own.weight * _elevation_of(row, own, extra)
            count = offer(work.choices, count, weight, images, reading, rough)
        elif not rough:
            bounce, stray = alone_partly(scene, row, i, reading, trial)
            count = offer(work.choices, count, prior * new_wall * (bounce + stray), ALONE, reading, 0)
        for k in range(images):
            image, joined = work.images[k], work.candidates[count]
            if image.barred:
                continue
            fit = _join(own, image, joined) if whole else join_partly(row, reading, extra, image, joined)
            guess, slight = share * image.size * fit, SLIGHT * work.choices[count - 1].total
            if guess > 0 and guess > slight * uniform(trial.key, i, ROULETTE):
                _add_member(joined, image, row, i)
                path.previous = image.last
                joined.weight = image_weight(scene, work, joined, trial)
                weight = max(guess, slight) * joined.weight / image.weight * _elevation_of(row, joined, extra)
                count = offer(work.choices, count, weight, k, reading, rough)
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
        crowd += 0 if image.barred else image.size
    return crowd


@compilable
def _offer_all(scene: Scene, work: Workspace, streets: StreetArrays | None, trial: Trial, i: int, images: int) -> int:
    """Fill `work.choices` for row i, given the rows before it. Returns their count."""
    row, condition, constants = work.rows[i], scene.conditions[trial.condition], scene.constants
    routes, unmapped = 0, 1.0
    if streets is not None and condition.map_error:
        routes, unmapped = look(streets, work, condition, trial, i)
    direct = row.direct if work.stations[row.station].direct < 0 else 0.0
    sound, crowd = (1 - condition.fault) / max(row.readings, 1), _crowd(work, row, images)
    count = offer(work.choices, 0, condition.fault * fault_density(row, constants.size), FAULTY, 0, 0)
    for reading in range(max(row.readings, 1)):
        if direct > 0:
            predicted = predicted_for(row, trial.x, trial.y)
            smooth = (1 - condition.rough) * direct_density(row, condition, reading, predicted)
            rough = condition.rough * rough_density(row, constants.roughness, reading, predicted)
            count = offer(work.choices, count, sound * direct * smooth, DIRECT, reading, 0)
            count = offer(work.choices, count, sound * direct * rough, DIRECT, reading, 1)
        if direct < 1:
            if streets is not None:
                pending = routes, reading, sound * (1 - direct), constants.roughness, uniform(trial.key, i, ROULETTE)
                count = offer_routes(streets, work.choices, row, condition, trial, pending, count)
            prior = sound * (1 - direct) * unmapped / (constants.new_wall * row.new_wall + crowd)
            count = _offer_images(scene, work, trial, (i, reading, prior), images, count)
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
        path.source, path.reading, path.rough = choice.source, choice.reading, choice.rough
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
        packed[i] = 4 * path.source + 2 * path.reading + path.rough


@compilable
def unpack_association(scene: Scene, work: Workspace, condition: Record, packed: Ints) -> int:
    """Put it back, after `hear`, without pricing the other choices again. Returns the number of images."""
    images, own, joined = 0, work.candidates[0], work.candidates[1]
    for i in range(len(packed)):
        row, path = work.rows[i], work.assignments[i]
        path.source, path.reading, path.rough = packed[i] >> 2, packed[i] >> 1 & 1, packed[i] & 1
        if path.source < 0:
            continue
        image, extra = work.images[path.source], path.rough * scene.constants.roughness**2
        if path.source == images:
            _found(image, row, i, condition)
            _own_image(row, path.reading, extra, image)
            path.previous, images = -1, images + 1
            continue
        if row.timed and row.readings:
            _own_image(row, path.reading, extra, own)
            _join(own, image, joined)
        else:
            join_partly(row, path.reading, extra, image, joined)
        _add_member(joined, image, row, i)
        path.previous = image.last
        work.images[path.source] = joined
    return images

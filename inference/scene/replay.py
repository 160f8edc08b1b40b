"""The paths behind posterior draws, from each draw's association and key."""

import math

from nlosloc.inference.engine.proposal import Pool
from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.likelihood.association import unpack_association
from nlosloc.inference.scene.likelihood.images import STRAY_WALL, draw_wall
from nlosloc.inference.scene.likelihood.map_errors import expected, forget, touch
from nlosloc.inference.scene.likelihood.open_ground import assign_in_open, log_likelihood_in_open
from nlosloc.inference.scene.likelihood.partial import alone_partly
from nlosloc.inference.scene.likelihood.routed import heading, sight
from nlosloc.inference.scene.likelihood.rows import angle_to, correct_rows
from nlosloc.inference.scene.likelihood.streams import STRAY, normal, uniform
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import ALONE, DIRECT, FAULTY, FIRST_ROUTE, Trial, Workspace
from nlosloc.models.compiled import compilable, wrap
from nlosloc.models.fix import BOUNCE_PATH, DIRECT_PATH, FAULTY_ROW, STRAY_PATH, WINDING_PATH
from nlosloc.models.geometry import Record, Records, floats, record
from nlosloc.models.maps.routes import NO_CORNER
from nlosloc.models.readings.length import path_length

OUTLIER = 6.0
"""In standard deviations."""
# What a row would read without noise, its `wall`'s direction, and the reflection point. What it lacks is NaN.
# Rows off one wall have the same `image`. `route` is among those of the row's view, and `building` is that of a route's
# only bounce; or else they are −1. The rest is its `Ray`.
PATH = record(floats("aoa", "length", "wall", "x", "y", "kind", "image", "route", "building", "dx", "dy", "dz", "tilt"))


@compilable
def _draw_image(scene: Scene, image: Record, piece: int, trial: Trial) -> tuple[float, float, float]:
    """A point from the image's Gaussian, conditioned on its wall's piece if it has one, and that wall's direction."""
    first, second, width = normal(trial.key, image.last, 0), normal(trial.key, image.last, 1), math.sqrt(image.xx)
    dx = image.x - trial.x + width * first
    dy = image.y - trial.y + image.xy / width * first + math.sqrt(max(image.yy - image.xy**2 / image.xx, 0.0)) * second
    if piece < 0:
        return trial.x + dx, trial.y + dy, math.atan2(-dx, dy)
    wall = scene.pieces[piece]
    fan = wall.tan * math.sqrt((dx * dx + dy * dy) / 3)
    pull_x, pull_y = image.xx * wall.cos + image.xy * wall.sin, image.xy * wall.cos + image.yy * wall.sin
    aside = wall.cos * dx + wall.sin * dy + fan * normal(trial.key, image.last, 2)
    step = aside / (wall.cos * pull_x + wall.sin * pull_y + fan * fan)
    dx, dy = dx - step * pull_x, dy - step * pull_y
    middle, half = math.atan2(wall.sin, wall.cos), math.atan(wall.tan)
    turn = wrap(2 * (math.atan2(-dx, dy) - middle)) / 2
    return trial.x + dx, trial.y + dy, middle + min(max(turn, -half), half)


@compilable
def _pulled(error: float, freedom: float, noise: float, draw: float) -> float:
    """How much of a measurement's error is a real displacement, given the variances of the two."""
    share = freedom / (freedom + noise)
    return share * error + math.sqrt(share * noise) * draw


@compilable
def _aim(scene: Scene, work: Workspace, i: int, trial: Trial, source: tuple[float, float], path: Record) -> None:
    """Write row i's readings of a source at (x, y)."""
    row, assigned, freedom = work.rows[i], work.assignments[i], scene.constants.roughness**2
    path.dx, path.dy = source[0] - row.x, source[1] - row.y
    path.aoa, path.length = angle_to(row, path.dx, path.dy), path_length(path.dx, path.dy, row.dz)
    if assigned.rough and row.sides:
        path.aoa += _pulled(
            wrap(row.angle[assigned.side] - path.aoa), freedom, row.deviation**2, normal(trial.key, i, 3)
        )
    if assigned.rough and row.timed:
        path.length += _pulled(
            row.length - path.length, freedom * path.length**2, row.sigma**2, normal(trial.key, i, 4)
        )


@compilable
def _is_outlier(row: Record, side: int, path: Record) -> bool:
    """The heavy tail lets a direct path be any way off. A user would not call that direct.

    A rough path's displacement is excused.
    """
    turned = row.sides > 0 and abs(wrap(row.angle[side] - path.aoa)) > OUTLIER * row.deviation
    return bool(turned or (row.timed and abs(row.length - path.length) > OUTLIER * row.usual_sigma))


@compilable
def _unplaced(scene: Scene, work: Workspace, i: int, trial: Trial, path: Record) -> None:
    """A scattered path, or a lone angle or length, places no image. It is known only as far as it was measured."""
    row, assigned, path.kind = work.rows[i], work.assignments[i], STRAY_PATH
    if assigned.source == ALONE:
        bounce, stray = alone_partly(scene, row, i, assigned.side, trial)
        path.kind = STRAY_PATH if uniform(trial.key, i, STRAY) * (bounce + stray) < stray else BOUNCE_PATH
    if row.timed:
        path.length = row.length + row.sigma * normal(trial.key, i, 4)
    if row.sides:
        path.aoa = row.angle[assigned.side] + row.deviation * normal(trial.key, i, 3)


@compilable
def _off_image(scene: Scene, work: Workspace, image: Record, trial: Trial, paths: Records) -> None:
    """Write the paths of the rows that hear this image."""
    piece, i = draw_wall(scene, work, image, trial), image.last
    x, y, wall = _draw_image(scene, image, piece, trial)
    while i >= 0:
        path, dx, dy = paths[i], x - work.rows[i].x, y - work.rows[i].y
        _aim(scene, work, i, trial, (x, y), path)
        path.kind = STRAY_PATH if piece == STRAY_WALL else BOUNCE_PATH
        if path.kind == BOUNCE_PATH:
            approach = (x - trial.x) * dx + (y - trial.y) * dy
            back = min(((x - trial.x) ** 2 + (y - trial.y) ** 2) / (2 * approach), 1.0) if approach > 0 else 1.0
            path.wall, path.x, path.y = wall, x - back * dx, y - back * dy
        i = work.assignments[i].previous


@compilable
def _on_route(streets: StreetArrays, scene: Scene, work: Workspace, i: int, trial: Trial, path: Record) -> None:
    """The map's errors, like a rough path's displacement, take their share of what the route does not explain."""
    row, assigned, condition, errors = (
        work.rows[i],
        work.assignments[i],
        scene.conditions[trial.condition],
        streets.errors[0],
    )
    route, extra = streets.routes[FIRST_ROUTE - assigned.source], assigned.rough * scene.constants.roughness**2
    seen = sight(route, row, trial, condition.map_error)
    forget(errors)
    touch(errors, route, (seen.x, seen.y, seen.level), condition, streets.sigma)
    (_, _, of_length, of_angle, _), (cos, sin) = expected(errors), heading(route, seen)
    path.length, path.dx, path.dy = seen.length, seen.level * cos, seen.level * sin
    path.aoa = angle_to(row, path.dx, path.dy)
    if row.sides:
        freedom = max(seen.aoa_variance - row.deviation**2, 0.0) + of_angle + extra
        path.aoa += _pulled(
            wrap(row.angle[assigned.side] - path.aoa), freedom, row.deviation**2, normal(trial.key, i, 3)
        )
    if row.timed:
        freedom = max(seen.length_variance - row.sigma**2, 0.0) + of_length + extra * seen.length**2
        path.length += _pulled(row.length - seen.length, freedom, row.sigma**2, normal(trial.key, i, 4))
    path.kind, path.route = WINDING_PATH, FIRST_ROUTE - assigned.source - streets.rows[i].routes
    if route.bounces == 1 and route.corner == NO_CORNER:
        wall = route.bounce[0]
        share = min(max(wall.offset / (wall.nx * seen.x + wall.ny * seen.y), 0.0), 1.0)
        path.kind, path.wall, path.building = BOUNCE_PATH, math.atan2(wall.nx, -wall.ny), wall.building
        path.x, path.y = row.x + share * seen.x, row.y + share * seen.y
        path.image = len(work.rows) + 360 * wall.building + int(math.degrees(path.wall) % 360)


@compilable
def _write_paths(
    scene: Scene,
    work: Workspace,
    streets: StreetArrays | None,
    trial: Trial,
    images: int,
    paths: Records,
) -> None:
    """Those of the association that `work` holds."""
    for i in range(len(work.rows)):
        path, source = paths[i], work.assignments[i].source
        path.aoa = path.dx = path.dy = path.length = path.wall = path.x = path.y = math.nan
        path.kind, path.image = DIRECT_PATH if source == DIRECT else FAULTY_ROW, source
        path.route = path.building = -1
        if source == DIRECT:
            _aim(scene, work, i, trial, (trial.x, trial.y), path)
            if _is_outlier(work.rows[i], work.assignments[i].side, path):
                path.kind = STRAY_PATH
        elif streets is not None and source <= FIRST_ROUTE:
            _on_route(streets, scene, work, i, trial, path)
        elif source < 0 and source != FAULTY:
            _unplaced(scene, work, i, trial, path)
    for k in range(images):
        _off_image(scene, work, work.images[k], trial, paths)
    for i in range(len(work.rows)):
        path, row = paths[i], work.rows[i]
        path.aoa = math.nan if math.isnan(path.aoa) else wrap(path.aoa + row.turn)
        path.length, path.dz, path.tilt = path.length + row.stretch, row.dz, row.tilt


@compilable
def replay(scene: Scene, work: Workspace, streets: StreetArrays | None, pool: Pool, paths: Records) -> None:
    """Fill `paths`, which is (draws, rows) of PATH. The same draw always has the same paths."""
    for n in range(len(paths)):
        state = pool.states[n]
        trial = Trial(state[0], state[1], pool.conditions[n], pool.keys[n])
        condition = scene.conditions[trial.condition]
        correct_rows(scene, work, state, condition)
        if condition.scatters:
            log_likelihood_in_open(scene, work, trial)
            assign_in_open(scene, work, trial)
        images = 0 if condition.scatters else unpack_association(scene, work, condition, pool.choices[n])
        _write_paths(scene, work, streets, trial, images, paths[n])

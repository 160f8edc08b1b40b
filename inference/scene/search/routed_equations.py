"""What a path along a map's route says of the state, with the map's errors integrated out."""

from nlosloc.inference.scene.arrays import ABSENT, Constants
from nlosloc.inference.scene.likelihood.map_errors import ANGLE, LENGTH, absorb, forget, touch, trim
from nlosloc.inference.scene.likelihood.routed import Routed, Sight, angle_error, heading, sight
from nlosloc.inference.scene.search.gauss_newton import add_readings
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import FIRST_ROUTE, NormalEquations, Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats, Record
from nlosloc.models.maps.routes import NO_CORNER, folded


@compilable
def _last_leg(route: Record, seen: Sight) -> tuple[float, float, float]:
    """Its direction; and how the image turns with the emitter: the same way (1), mirrored (−1), or not at all."""
    ux, uy = folded(route, seen.x / (seen.level - route.before), seen.y / (seen.level - route.before))
    return ux, uy, 0.0 if route.corner != NO_CORNER else -1.0 if route.bounces % 2 else 1.0


@compilable
def _write_slopes(constants: Constants, slopes: Floats, path: Routed, which: int) -> None:
    """Of one reading in each unknown."""
    (row, route, seen, _), height, compass = path, constants.height_column, constants.compass_column
    for column in range(len(slopes)):
        slopes[column] = 0.0
    ux, uy, hand = _last_leg(route, seen)
    if which == ANGLE:
        slopes[0], slopes[1] = -hand * uy * seen.swing / seen.level, hand * ux * seen.swing / seen.level
        if compass != ABSENT:
            slopes[compass] = row.compass
        return
    slopes[0], slopes[1] = seen.level / seen.length * ux, seen.level / seen.length * uy
    if height != ABSENT:
        slopes[height] = row.dz / seen.length
    if row.clock != ABSENT:
        slopes[row.clock] = -row.clock_share


@compilable
def _filter_slopes(errors: Record, follows: Floats, which: int, scale: float, variance: float) -> None:
    """Do to each unknown's slope what `absorb` has just done to the residual."""
    for column in range(follows.shape[1]):
        for k in range(errors.touched):
            follows[-1, column] -= scale * errors.slopes[k].of[which] * follows[errors.slopes[k].error, column]
        for j in range(errors.count):
            follows[j, column] += errors.gains[j] / variance * follows[-1, column]


@compilable
def add_path(
    constants: Constants,
    errors: Record,
    follows: Floats,
    equations: NormalEquations,
    path: Routed,
    extra: float,
    tail: float,
) -> None:
    """`extra` is the variance of a displacement, as a share of the length. `tail` is 0 for least squares."""
    (row, route, seen, side), slopes = path, follows[-1]
    for which in (LENGTH, ANGLE):
        if which == LENGTH and row.timed:
            residual, variance = row.length - seen.length, seen.length_variance + extra * seen.length**2
        elif which == ANGLE and row.sides:
            residual, variance = angle_error(row, side, route, seen), seen.aoa_variance + extra
        else:
            continue
        _write_slopes(constants, slopes, path, which)
        if errors.touched:
            scale = seen.level / seen.length if which == LENGTH else seen.swing
            residual, variance = absorb(errors, which, scale, residual, variance)
            _filter_slopes(errors, follows, which, scale, variance)
        weight = 1 / (variance + tail * residual**2)
        for a in range(len(slopes)):
            equations.pull[a] += weight * slopes[a] * residual
            for b in range(len(slopes)):
                equations.information[a, b] += weight * slopes[a] * slopes[b]
    if row.has_readings:
        (cos, sin), (ux, uy, hand) = heading(route, seen), _last_leg(route, seen)
        source = row.x + seen.level * cos, row.y + seen.level * sin, 1.0 * (route.bounces > 0 or route.before > 0)
        # The emitter's x and y move the image out along the path, and across it.
        axes = (
            ux * cos + hand * uy * sin,
            ux * sin - hand * uy * cos,
            uy * cos - hand * ux * sin,
            uy * sin + hand * ux * cos,
        )
        add_readings(constants, equations, row, source, axes, extra, tail)


@compilable
def add_routed(
    streets: StreetArrays,
    constants: Constants,
    work: Workspace,
    equations: NormalEquations,
    condition: Record,
    trial: Trial,
) -> None:
    """Of every row that was given a route."""
    errors, known = streets.errors[0], 0
    forget(errors)
    for i in range(len(work.rows)):
        row, path = work.rows[i], work.assignments[i]
        if path.source <= FIRST_ROUTE:
            route, extra = streets.routes[FIRST_ROUTE - path.source], path.rough * constants.roughness**2
            seen = sight(route, row, trial, condition.map_error)
            touch(errors, route, (seen.x, seen.y, seen.level), condition, streets.sigma)
            for j in range(known, errors.count):
                for column in range(len(equations.pull)):
                    streets.follows[j, column] = 0.0
            add_path(constants, errors, streets.follows, equations, (row, route, seen, path.side), extra, 0.0)
            trim(errors)
            known = errors.count

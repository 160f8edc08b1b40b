"""The map's errors, integrated out by a Kalman filter over the paths. Paths off one building share its error.

`errors` is a record of ERRORS.
"""

from nlosloc.inference.scene.street_arrays import EACH_BUILDING, MOST_BUILDINGS, WHOLE_MAP
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Record
from nlosloc.models.maps.routes import NO_CORNER

LENGTH, ANGLE = 0, 1


@compilable
def _open(errors: Record, count: int) -> None:
    """Take `count` more errors into use, at their prior."""
    for new in range(errors.count, errors.count + count):
        for other in range(new):
            errors.covariance[new, other] = errors.covariance[other, new] = 0.0
        errors.means[new], errors.covariance[new, new] = 0.0, 1.0
    errors.count += count


@compilable
def forget(errors: Record) -> None:
    errors.count = 0
    _open(errors, WHOLE_MAP)


@compilable
def trim(errors: Record) -> None:
    errors.count = min(errors.count, WHOLE_MAP + EACH_BUILDING * MOST_BUILDINGS)


@compilable
def _first_error(errors: Record, building: int) -> int:
    used, k = (errors.count - WHOLE_MAP) // EACH_BUILDING, 0
    while k < used and errors.buildings[k] != building:
        k += 1
    if k == used:
        errors.buildings[k] = building
        _open(errors, EACH_BUILDING)
    return WHOLE_MAP + EACH_BUILDING * k


@compilable
def touch(errors: Record, route: Record, image: tuple[float, float, float], condition: Record, sigma: float) -> None:
    """Find the slopes of a path from this image: its x, y and distance from the sensor.

    A wall that moves by t along its normal moves the image by 2t, and one that turns by t turns it by 2t.
    """
    errors.touched = 0
    if route.corner != NO_CORNER:
        return
    (x, y, level), slopes, whole = image, errors.slopes, condition.map_shift * sigma
    ux, uy, errors.touched = x / level, y / level, WHOLE_MAP + EACH_BUILDING * route.bounces
    for axis in range(WHOLE_MAP):
        slopes[axis].error, slopes[axis].of[LENGTH], slopes[axis].of[ANGLE] = axis, 0.0, 0.0
    for k in range(route.bounces):
        bounce, place = route.bounce[k], WHOLE_MAP + EACH_BUILDING * k
        first, each = _first_error(errors, bounce.building), condition.map_error * bounce.sigma
        longer, turned = 2 * (ux * bounce.mx + uy * bounce.my), 2 * (ux * bounce.my - uy * bounce.mx) / level
        for axis in range(WHOLE_MAP):
            share, own = bounce.ny if axis else bounce.nx, slopes[place + axis]
            own.error, own.of[LENGTH], own.of[ANGLE] = first + axis, each * share * longer, each * share * turned
            slopes[axis].of[LENGTH] += whole * share * longer
            slopes[axis].of[ANGLE] += whole * share * turned
        own, dx, dy = slopes[place + 2], x - bounce.fx, y - bounce.fy
        turn = (-2 if k % 2 else 2) * condition.map_error * bounce.turn
        own.error, own.of[LENGTH] = first + 2, turn * (uy * dx - ux * dy)
        own.of[ANGLE] = turn * (ux * dx + uy * dy) / level


@compilable
def expected(errors: Record) -> tuple[float, float, float, float, float]:
    """What the errors add to the path's level length and its angle: two means, two variances, and the covariance."""
    longer = turned = of_length = of_angle = of_both = 0.0
    for j in range(errors.touched):
        slope, on_length, on_angle = errors.slopes[j], 0.0, 0.0
        for k in range(errors.touched):
            shared = errors.covariance[slope.error, errors.slopes[k].error]
            on_length += shared * errors.slopes[k].of[LENGTH]
            on_angle += shared * errors.slopes[k].of[ANGLE]
        longer += slope.of[LENGTH] * errors.means[slope.error]
        turned += slope.of[ANGLE] * errors.means[slope.error]
        of_length += slope.of[LENGTH] * on_length
        of_angle += slope.of[ANGLE] * on_angle
        of_both += slope.of[LENGTH] * on_angle
    return longer, turned, max(of_length, 0.0), max(of_angle, 0.0), of_both


@compilable
def absorb(errors: Record, which: int, scale: float, residual: float, variance: float) -> tuple[float, float]:
    """Learn from a reading that is `scale` times the path's LENGTH or ANGLE, with this `variance` of its own.

    Returns the residual that the errors so far leave, and its whole variance. Leaves the Kalman `gains`, times that.
    """
    gains = errors.gains
    for j in range(errors.count):
        gains[j] = 0.0
    for k in range(errors.touched):
        error, slope = errors.slopes[k].error, scale * errors.slopes[k].of[which]
        residual -= slope * errors.means[error]
        for j in range(errors.count):
            gains[j] += slope * errors.covariance[error, j]
    for k in range(errors.touched):
        variance += scale * errors.slopes[k].of[which] * gains[errors.slopes[k].error]
    for j in range(errors.count if errors.touched else 0):
        gain = gains[j] / variance
        errors.means[j] += gain * residual
        for k in range(errors.count):
            errors.covariance[j, k] -= gain * gains[k]
    return residual, variance

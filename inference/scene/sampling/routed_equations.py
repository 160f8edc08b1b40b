"""What a path along a map's route says of the state, with the map's errors integrated out."""

import math

from nlosloc.inference.scene.arrays import ABSENT, Constants
from nlosloc.inference.scene.likelihood.map_errors import ANGLE, LENGTH, absorb, forget, touch, trim
from nlosloc.inference.scene.likelihood.routed import Sight, angle_error, sight
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import FIRST_ROUTE, NormalEquations, Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats, Record
from nlosloc.models.maps.routes import NO_CORNER, folded

_ELEVATION = 2

Routed = tuple[Record, Record, Sight, int]
"""A row, its route, what it would read there, and the reading of its angle."""


@compilable
def _write_slopes(constants: Constants, slopes: Floats, path: Routed, which: int) -> None:
    """Of one reading in each unknown."""
    (row, route, seen, _), height, compass = path, constants.height_column, constants.compass_column
    for column in range(len(slopes)):
        slopes[column] = 0.0
    ux, uy = folded(route, seen.x / (seen.level - route.before), seen.y / (seen.level - route.before))
    if which == ANGLE:
        turn = 0.0 if route.corner != NO_CORNER else (-1 if route.bounces % 2 else 1) / seen.level
        slopes[0], slopes[1] = -turn * uy, turn * ux
        if compass != ABSENT:
            slopes[compass] = row.compass
        return
    out, up = (seen.level, row.dz) if which == LENGTH else (-row.dz / seen.length, seen.level / seen.length)
    slopes[0], slopes[1] = out / seen.length * ux, out / seen.length * uy
    if height != ABSENT:
        slopes[height] = up / seen.length
    if which == LENGTH and row.clock != ABSENT:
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
    (row, route, seen, reading), slopes = path, follows[-1]
    for which in range(3):
        if which == LENGTH and row.timed:
            residual, variance = row.length - seen.length, seen.length_variance + extra * seen.length**2
        elif which == ANGLE and row.readings:
            residual, variance = angle_error(row, reading, route, seen), seen.aoa_variance + extra
        elif which == _ELEVATION and row.elevation_sigma:
            residual, variance = row.elevation - math.atan2(row.dz, seen.level), row.elevation_sigma**2 + extra
        else:
            continue
        _write_slopes(constants, slopes, path, which)
        if which != _ELEVATION and errors.touched:
            scale = seen.level / seen.length if which == LENGTH else 1.0
            residual, variance = absorb(errors, which, scale, residual, variance)
            _filter_slopes(errors, follows, which, scale, variance)
        weight = 1 / (variance + tail * residual**2)
        for a in range(len(slopes)):
            equations.pull[a] += weight * slopes[a] * residual
            for b in range(len(slopes)):
                equations.information[a, b] += weight * slopes[a] * slopes[b]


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
            add_path(constants, errors, streets.follows, equations, (row, route, seen, path.reading), extra, 0.0)
            trim(errors)
            known = errors.count

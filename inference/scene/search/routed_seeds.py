"""Where to start looking for peaks on a map: on one row's ray, and from there wherever the others pull."""

import math

from nlosloc.inference.scene.arrays import ABSENT, Scene
from nlosloc.inference.scene.likelihood.routed import Sight, heading, reach, sight
from nlosloc.inference.scene.likelihood.rows import correct_rows
from nlosloc.inference.scene.likelihood.streams import Stream, new_key, normal, random
from nlosloc.inference.scene.search.gauss_newton import add_mismatch, clear, solve, take_step, trust_radius
from nlosloc.inference.scene.search.routed_equations import add_path
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import Solver, Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats, Record
from nlosloc.models.maps.routes import DIRECT_ROUTE, NO_CORNER, folded

_FIRST_BLUR, _NEXT_BLUR, _STEPS = 0.1, 0.4, 3
"""A seed is drawn in by routes that miss it by this share of the scene's size, and then by less and less."""
_TAIL = 1 / 4


@compilable
def _stretch(leg: Record, ux: float, uy: float) -> tuple[float, float]:
    """From where to where a ray from the leg's apex runs inside it."""
    near, far = leg.nearest, leg.farthest
    for end in range(2):
        slope = leg.ends[end, 0] * ux + leg.ends[end, 1] * uy
        at = -(leg.ends[end, 0] * leg.x + leg.ends[end, 1] * leg.y + leg.ends[end, 2]) / slope
        near, far = max(near, at) if slope > 0 else near, min(far, at) if slope < 0 else far
    return near, far


@compilable
def _on_a_ray(
    streets: StreetArrays, scene: Scene, i: int, row: Record, through: float, state: Floats, stream: Stream
) -> None:
    """Put the state somewhere on row i's ray, as it goes through the streets. A row with no angle has any."""
    view, angle, across, up = streets.rows[i], math.tau * random(stream), scene.unknowns[0], scene.unknowns[1]
    if row.sides:
        angle = row.angle[int(random(stream) * row.sides)] + row.deviation * normal(new_key(stream), 0, 0)
    cos, sin, total, share = math.cos(angle), math.sin(angle), 0.0, random(stream)
    for k in range(view.legs, view.legs_end):
        leg = streets.legs[k]
        route = streets.routes[view.routes + leg.route]
        ux, uy = folded(route, cos, sin)
        if route.corner != NO_CORNER:
            if cos * route.cos + sin * route.sin < 1 - 0.5 * (row.deviation**2 + route.angle_variance[0]):
                continue
            ux, uy = leg.cos, leg.sin
        if min(leg.sides[0, 0] * ux + leg.sides[0, 1] * uy, leg.sides[1, 0] * ux + leg.sides[1, 1] * uy) < 0:
            continue
        near, far = _stretch(leg, ux, uy)
        distance, span = near + share * (far - near), far - near
        if row.timed and not row.clock_share:
            distance = math.sqrt(max(row.length**2 - row.dz**2, 0.0)) - leg.before
            span = 1.0 * (near - 3 * row.sigma < distance < far + 3 * row.sigma)
        x, y = row.x + leg.x + distance * ux, row.y + leg.y + distance * uy
        odds = 1.0 if leg.route == DIRECT_ROUTE else math.sqrt(streets.odds[view.odds + leg.route])
        weight = span * odds * (through if leg.crossings else 1.0) / (1 + (x * x + y * y) / scene.constants.size**2)
        if weight > 0 and across.low <= x <= across.high and up.low <= y <= up.high:
            total += weight
            if random(stream) * total < weight:
                state[0], state[1] = x, y
                if row.clock != ABSENT and not row.mismatch_sigma:
                    state[row.clock] = math.hypot(leg.before + distance, row.dz) - row.value


@compilable
def _fit(row: Record, route: Record, seen: Sight, blur: float) -> tuple[float, int]:
    """From 0 to 1, if the emitter may be `blur` from here; and the better side of the angle."""
    squares, side = (row.length - seen.length) ** 2 / (seen.length_variance + blur**2) if row.timed else 0.0, 0
    if row.sides:
        cos, sin = heading(route, seen)
        side = int(row.sides > 1 and cos * (row.cos[1] - row.cos[0]) + sin * (row.sin[1] - row.sin[0]) > 0)
        chord = 2 * (1 - cos * row.cos[side] - sin * row.sin[side])
        squares += chord / (seen.aoa_variance + (blur / seen.length) ** 2)
    return 1 / (1 + squares / 8) ** 4, side


@compilable
def seed_on_routes(
    streets: StreetArrays, scene: Scene, work: Workspace, solver: Solver, state: Floats, trial: Trial, stream: Stream
) -> None:
    condition, blur = scene.conditions[trial.condition], _FIRST_BLUR * scene.constants.size
    first, errors = int(random(stream) * len(work.rows)), streets.errors[0]
    _on_a_ray(streets, scene, first, work.rows[first], condition.through, state, stream)
    errors.touched = 0
    for _ in range(_STEPS):
        correct_rows(scene, work, state, condition)
        clear(solver.whole)
        here = Trial(state[0], state[1], trial.condition, 0)
        for i in range(len(work.rows)):
            row, best, most, side = work.rows[i], streets.rows[i].routes, -1.0, 0
            count, unblocked = reach(streets, i, row, here, condition.through)
            for k in range(-1, count if row.direct < 1 else 0):
                number = streets.rows[i].routes if k < 0 else streets.reached[k].route
                weight = unblocked * row.share if k < 0 else streets.reached[k].weight
                if weight > most:
                    route = streets.routes[number]
                    fit, better = _fit(row, route, sight(route, row, here, 1.0), blur)
                    if weight * fit > most:
                        best, most, side = number, weight * fit, better
            seen = sight(streets.routes[best], row, here, 1.0)
            path, extra = (row, streets.routes[best], seen, side), (blur / seen.length) ** 2
            add_path(scene.constants, errors, streets.follows, solver.whole, path, extra, _TAIL)
            add_mismatch(solver.whole, row, state, _TAIL)
        solve(scene, solver, state, trust_radius(scene, state))
        take_step(scene, solver, state)
        blur *= _NEXT_BLUR

"""States that fit a few rows exactly. They find the peaks, however narrow."""

import math

from nlosloc.inference.scene.arrays import ABSENT, FIRST_CLOCK, Scene
from nlosloc.inference.scene.likelihood.images import piece_range
from nlosloc.inference.scene.likelihood.readings import predict_reading
from nlosloc.inference.scene.likelihood.rows import correct_rows, nearer_side
from nlosloc.inference.scene.likelihood.streams import Stream, random
from nlosloc.inference.scene.search.gauss_newton import add_mismatch, add_row, clear, solve, take_step, trust_radius
from nlosloc.inference.scene.search.routed_seeds import seed_on_routes
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import DIRECT, FAULTY, Solver, Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Floats, Record
from nlosloc.models.readings.length import path_length

_TRIES, _DESCENT_STEPS = 12, 10
_FEW_ROWS = 3.5
"""A descent takes this many rows on average: enough for a position, and few enough to miss the wild ones."""
_ALL_ROWS, _MARKED = 0.4, 0.8
"""This share of the descents takes every row. In a small event, each takes this share of those marked as direct."""
_AS_DIRECT, _OFF_A_WALL = 0.3, 0.85
"""The shares of equations from a direct path, and from that or a wall. The rest are from two rows on one image."""

Equation = tuple[float, float, float, float]
"""The factors of x, y and a change of the first clock, and the right-hand side."""


@compilable
def _pick(stream: Stream, count: int) -> int:
    return int(random(stream) * count)


@compilable
def _along(row: Record, side: int, ux: float, uy: float) -> Equation:
    """u·(q − p) = length · cos(θ − γ), for a wall along u."""
    cosine = ux * row.cos[side] + uy * row.sin[side]
    return ux, uy, -cosine * _clock_share(row), ux * row.x + uy * row.y + row.length * cosine


@compilable
def _clock_share(row: Record) -> float:
    return row.clock_share if row.clock == FIRST_CLOCK else 0.0


@compilable
def _equation(scene: Scene, work: Workspace, trial: Trial, row: Record, whole: int, stream: Stream) -> Equation:
    """One that holds if the row hears a wall of its set, or the same image as another row."""
    side = _pick(stream, row.sides)
    if random(stream) < (_OFF_A_WALL - _AS_DIRECT) / (1 - _AS_DIRECT) or len(scene.unknowns) == FIRST_CLOCK:
        first, end = piece_range(scene, trial, row.walls)
        if first == end:
            angle = math.pi * random(stream)
            return _along(row, side, math.cos(angle), math.sin(angle))
        piece = scene.pieces[first + _pick(stream, end - first)]
        turn = piece.tan * (2 * random(stream) - 1)
        return _along(row, side, piece.cos - turn * piece.sin, piece.sin + turn * piece.cos)
    other = work.rows[_pick(stream, whole)]
    second = _pick(stream, other.sides)
    ux = _clock_share(row) * row.cos[side] - _clock_share(other) * other.cos[second]
    uy = _clock_share(row) * row.sin[side] - _clock_share(other) * other.sin[second]
    dx = other.x + other.length * other.cos[second] - row.x - row.length * row.cos[side]
    dy = other.y + other.length * other.sin[second] - row.y - row.length * row.sin[side]
    return 0.0, 0.0, ux * ux + uy * uy, ux * dx + uy * dy


@compilable
def _minor(system: tuple[Equation, Equation, Equation], a: int, b: int, c: int) -> float:
    total = 0.0
    for row in range(3):
        second, third = system[(row + 1) % 3], system[(row + 2) % 3]
        total += system[row][a] * (second[b] * third[c] - second[c] * third[b])
    return total


@compilable
def _solved(scene: Scene, work: Workspace, trial: Trial, whole: int, stream: Stream) -> tuple[float, float, float]:
    """x, y and a change of the first clock, from three linear equations in the first `whole` rows. Or NaN."""
    # Without arrivals there is no clock to solve for, and this equation stays.
    first = second = third = (0.0, 0.0, 1.0, 0.0)
    needed = 2
    for i in range(whole):
        needed = 3 if work.rows[i].clock == FIRST_CLOCK else needed
    while needed > 0:
        row = work.rows[_pick(stream, whole)]
        if row.direct == 1 or (row.direct > 0 and random(stream) < _AS_DIRECT):
            side = _pick(stream, row.sides)
            first, second, third = _along(row, side, row.cos[side], row.sin[side]), first, second
            if needed > 1:
                first, second, third = _along(row, side, -row.sin[side], row.cos[side]), first, second
            needed -= 2
        else:
            first, second, third = _equation(scene, work, trial, row, whole, stream), first, second
            needed -= 1
    system = (first, second, third)
    determinant = _minor(system, 0, 1, 2)
    if abs(determinant) < 1e-9:
        return math.nan, math.nan, math.nan
    x, y, wait = _minor(system, 3, 1, 2), _minor(system, 0, 3, 2), _minor(system, 0, 1, 3)
    return x / determinant, y / determinant, wait / determinant


@compilable
def _too_short(work: Workspace, x: float, y: float, wait: float) -> int:
    """How many paths would be clearly shorter than the straight line."""
    count = 0
    for i in range(len(work.rows)):
        row = work.rows[i]
        distance = math.sqrt((x - row.x) ** 2 + (y - row.y) ** 2)
        slack = 4 * row.sigma + 2 * distance * row.deviation
        count += row.timed and row.length + _clock_share(row) * wait + slack < distance
    return count


@compilable
def _set_clocks(scene: Scene, state: Floats, delay: float) -> None:
    """To `delay` after the earliest that lets every path reach the state's position."""
    constants = scene.constants
    height = constants.height.low if constants.height_column == ABSENT else state[constants.height_column]
    for i in range(len(scene.rows)):
        if scene.rows[i].clock != ABSENT:
            state[scene.rows[i].clock] = -math.inf
    for i in range(len(scene.rows)):
        row = scene.rows[i]
        if row.clock != ABSENT:
            distance = path_length(state[0] - row.x, state[1] - row.y, height - row.z)
            least = row.mismatch if row.mismatch_sigma else distance - row.value + delay
            state[row.clock] = max(state[row.clock], least)


@compilable
def anywhere(scene: Scene, state: Floats, stream: Stream) -> None:
    """Among the sensors, near one, or at any distance. Other unknowns are drawn about their priors."""
    near, kind = scene.rows[_pick(stream, len(scene.rows))], _pick(stream, 3)
    reach = scene.constants.size * (0.2 if kind == 0 else 1.0 if kind == 1 else 1 / random(stream))
    for column in range(len(state)):
        unknown = scene.unknowns[column]
        middle = 0.0 if kind == 0 else near.y if column else near.x
        spread = reach if column < FIRST_CLOCK else 1 / math.sqrt(unknown.precision + 1e-300)
        middle = min(max(middle if column < FIRST_CLOCK else unknown.centre, unknown.low), unknown.high)
        low, high = max(unknown.low, middle - spread), min(unknown.high, middle + spread)
        state[column] = low + (high - low) * random(stream)
    _set_clocks(scene, state, scene.constants.depth * random(stream) ** 3.0)


@compilable
def _descend(scene: Scene, work: Workspace, solver: Solver, state: Floats, trial: Trial, stream: Stream) -> None:
    """To the least-squares state of some rows, taken as direct. A lone length or angle has no linear equation."""
    squelch, few = scene.conditions[trial.condition].squelch, len(work.rows) <= 4 * _FEW_ROWS
    share = 1.0 if random(stream) < _ALL_ROWS else (_FEW_ROWS + len(state) - 3) / len(work.rows) * max(squelch, 1.0)
    for i in range(len(work.rows)):
        row, path = work.rows[i], work.assignments[i]
        chosen = random(stream) < row.share * (max(share, _MARKED) if row.surely_direct and few else share)
        path.source, path.rough = DIRECT if chosen and row.outranked * squelch < 1 else FAULTY, 0
    for _ in range(_DESCENT_STEPS):
        correct_rows(scene, work, state, scene.conditions[trial.condition])
        clear(solver.whole)
        for i in range(len(work.rows)):
            if work.assignments[i].source == DIRECT:
                work.assignments[i].side = nearer_side(work.rows[i], state[0], state[1])
                add_mismatch(solver.whole, work.rows[i], state, 0.0)
                add_row(scene, solver.whole, work.rows[i], work.assignments[i], (state[0], state[1]), 0.0)
        solve(scene, solver, state, trust_radius(scene, state))
        take_step(scene, solver, state)


@compilable
def _fit_offsets(scene: Scene, work: Workspace, state: Floats, condition: int) -> None:
    """Move each kind's offset by the mean miss of its readings, taking each row's angle and length at their word."""
    correct_rows(scene, work, state, scene.conditions[condition])
    for number in range(len(work.rows[0].readings)):
        total, count, column = 0.0, 0, ABSENT
        for i in range(len(work.rows)):
            row, reading = work.rows[i], work.rows[i].readings[number]
            if reading.count:
                dx, dy = state[0] - row.x, state[1] - row.y
                distance = math.sqrt(dx * dx + dy * dy) + 1e-50
                side, reach = nearer_side(row, state[0], state[1]), max(row.length * row.timed, distance)
                cos, sin = (row.cos[side], row.sin[side]) if row.sides else (dx / distance, dy / distance)
                predict_reading(row, number, row.x + reach * cos, row.y + reach * sin, 0.0, 0.0)
                total, count, column = total + reading.value - reading.predicted[0], count + 1, reading.column
        if count:
            state[column] += total / count


@compilable
def draw_seed(
    scene: Scene,
    work: Workspace,
    streets: StreetArrays | None,
    solver: Solver,
    state: Floats,
    condition: int,
    stream: Stream,
) -> None:
    """Write a `state` from which to climb."""
    whole, trial, kind = 0, Trial(0.0, 0.0, condition, 0), random(stream)
    for i in range(len(scene.rows)):
        whole += scene.rows[i].timed and scene.rows[i].sides > 0
    anywhere(scene, state, stream)
    correct_rows(scene, work, state, scene.conditions[condition])
    if streets is not None and scene.conditions[condition].map_error:
        seed_on_routes(streets, scene, work, solver, state, trial, stream)
    elif kind < (0.9 if scene.conditions[condition].scatters else 0.02 + 0.6 * (1 - whole / len(scene.rows))):
        _descend(scene, work, solver, state, trial, stream)
    elif kind < 0.92 and whole > 1:
        across, up = scene.unknowns[0], scene.unknowns[1]
        for attempt in range(_TRIES):
            x, y, wait = _solved(scene, work, trial, whole, stream)
            # Late tries let one path be too short: its sensor may be faulty.
            inside = across.low <= x <= across.high and up.low <= y <= up.high
            if inside and _too_short(work, x, y, wait) <= (attempt > _TRIES // 2):
                state[0], state[1] = x, y
                if wait:
                    state[FIRST_CLOCK] += wait
                break
    if len(state) > scene.constants.kinds_column:
        _fit_offsets(scene, work, state, condition)

"""The paper's centralized EM, from several starts."""

import functools

import numpy as np

from nlosloc.em.constraints import allowed_positions
from nlosloc.em.likelihood import bearing_from, e_step, log_likelihood, log_reference, path_length
from nlosloc.em.maximize import (
    best_angle,
    best_position,
    best_reference_angle,
    clip_angle,
    nearest_position,
    search_angle,
)
from nlosloc.em.starts import Starts, solved_starts, spread_starts, starts_at
from nlosloc.em.statistics import S_SIZE, T_SIZE, add_s, add_t, add_wedge
from nlosloc.models.compiled import compilable, compiled
from nlosloc.models.geometry import Floats, Ints, Point, Records
from nlosloc.models.paper.problem import PaperFit, PaperProblem

CANDIDATES = 128
HEATS = ((32, 8), (8, 300))
"""How many starts go on, and for how many more iterations."""
TOLERANCE = 1e-5
_LEVEL = 0.02
_SEARCH_EVERY = 8


def fit_em(problem: PaperProblem, rng: np.random.Generator, start: Point | None = None) -> list[PaperFit]:
    """The optima found, best K first. With a `start`, in the event's metres, the search begins there alone."""
    if start is None:
        count = CANDIDATES * min(int(problem.sensors["options"][0]), 4) // 2
        drawn = zip(spread_starts(problem, count, rng), solved_starts(problem, count, rng), strict=True)
        fits = begin(problem, Starts._make(np.concatenate(pair) for pair in drawn))
    else:
        fits = begin(problem, starts_at(problem, start))
    polygon = functools.cache(functools.partial(allowed_positions, problem))
    for survivors, iterations in HEATS:
        fits = [climb(problem, fit, polygon(fit.reference_option), iterations)[0] for fit in _best(fits, survivors)]
    return sorted(fits, key=lambda fit: -fit.log_likelihood)


def _best(fits: list[PaperFit], count: int) -> list[PaperFit]:
    """The highest K, with half the places kept for the best start of each of the reference's walls."""
    ranked = sorted(fits, key=lambda fit: -fit.log_likelihood)
    leaders: dict[int, PaperFit] = {}
    for fit in ranked:
        leaders.setdefault(fit.reference_option, fit)
    return list(dict.fromkeys([*list(leaders.values())[: count // 2], *ranked]))[:count]


def begin(problem: PaperProblem, starts: Starts) -> list[PaperFit]:
    """Give each start the angles that suit it."""
    angles, values = _begin(problem.sensors, problem.options, *starts)
    return list(map(PaperFit, starts.positions, angles, starts.reference_options.tolist(), values.tolist()))


def climb(problem: PaperProblem, start: PaperFit, polygon: Floats, iterations: int) -> tuple[PaperFit, Floats]:
    """Iterate until K stops rising. Returns the fit, and K before the first and after each iteration."""
    history = np.tile(np.concatenate([start.position, start.angles]), (iterations + 1, 1))
    trace = _climb(problem.sensors, problem.options, start.reference_option, polygon, history)
    level = len(trace) <= iterations or bool(np.ptp(trace[-10:]) < _LEVEL)
    history = np.vstack([history[:1] if start.history is None else start.history, history[1 : len(trace)]])
    position, angles = np.split(history[-1], [2])
    return PaperFit(position, angles, start.reference_option, float(trace[-1]), len(history) - 1, level, history), trace


@compiled
def _begin(
    sensors: Records, options: Records, positions: Floats, reference_angles: Floats, reference_options: Ints
) -> tuple[Floats, Floats]:
    angles, values = np.empty((len(positions), len(sensors))), np.empty(len(positions))
    shares = np.zeros(options.shape)
    for k in range(len(positions)):
        for i in range(len(sensors)):
            angles[k, i] = sensors[i].aoa if i else reference_angles[k]
        x, y = positions[k, 0], positions[k, 1]
        values[k] = _search_angles(sensors, options, reference_options[k], x, y, angles[k], shares)
    return angles, values


@compilable
def _search_angles(
    sensors: Records, options: Records, option: int, x: float, y: float, angles: Floats, shares: Floats
) -> float:
    reference_length = path_length(sensors[0], options[0, option], x, y, angles[0])
    for i in range(1, len(sensors)):
        angles[i] = search_angle(sensors[i], options[i], shares[i], x, y, angles[i], reference_length)
    return log_likelihood(sensors, options, option, x, y, angles, shares)


@compiled
def _climb(sensors: Records, options: Records, option: int, polygon: Floats, history: Floats) -> Floats:
    """Begin at the first row of `history`, and write the others. Returns K for each row that was reached."""
    iterations, x, y, angles = len(history) - 1, history[0, 0], history[0, 1], history[0, 2:].copy()
    shares, trace = np.zeros(options.shape), np.empty(iterations + 1)
    trace[0] = log_likelihood(sensors, options, option, x, y, angles, shares)
    done, stride, past_x, past_y, past_angles = 0, 1.0, x, y, angles.copy()
    while done < iterations:
        last_x, last_y, last_angles = x, y, angles.copy()
        x, y = _move_position(sensors, options, option, polygon, x, y, angles, shares, trace[done])
        value = _move_angles(sensors, options, option, x, y, angles, shares)

        # EM creeps along ridges, so try a leap along the last two steps, and keep it only if K rises.
        leap_x, leap_y = nearest_position(polygon, x + stride * (x - past_x), y + stride * (y - past_y))
        leap_angles, leap_shares = angles.copy(), np.zeros(options.shape)
        for i in range(len(sensors)):
            leap_angles[i] = clip_angle(sensors[i], angles[i] + stride * (angles[i] - past_angles[i]))
        log_likelihood(sensors, options, option, leap_x, leap_y, leap_angles, leap_shares)
        leap = _move_angles(sensors, options, option, leap_x, leap_y, leap_angles, leap_shares)
        if leap > value:
            x, y, value, shares, stride = leap_x, leap_y, leap, leap_shares, min(1.5 * stride, 64.0)
            for i in range(len(sensors)):
                angles[i] = leap_angles[i]
        else:
            stride = max(stride / 3, 0.5)
        past_x, past_y, past_angles = last_x, last_y, last_angles

        done += 1
        if done % _SEARCH_EVERY == 0 or value - trace[done - 1] < TOLERANCE:
            value = _search_angles(sensors, options, option, x, y, angles, shares)
        trace[done], history[done, 0], history[done, 1] = value, x, y
        for i in range(len(sensors)):
            history[done, 2 + i] = angles[i]
        if value - trace[max(done - 3, 0)] < TOLERANCE:
            break
    return trace[: done + 1]


@compilable
def _move_position(
    sensors: Records,
    options: Records,
    option: int,
    polygon: Floats,
    x: float,
    y: float,
    angles: Floats,
    shares: Floats,
    value: float,
) -> tuple[float, float]:
    """The M-step for q. s cannot see a wedge that q is about to leave, so the step is cut until K holds."""
    s = np.zeros(S_SIZE)
    add_wedge(s, 1.0, sensors[0], options[0, option], x, y, bearing_from(sensors[0], x, y), angles[0])
    for i in range(1, len(sensors)):
        add_s(s, sensors[i], options[i], shares[i], x, y, angles[i], options[0, option], angles[0])
    new_x, new_y = best_position(s, polygon, x, y)
    for _ in range(8):
        if log_likelihood(sensors, options, option, new_x, new_y, angles, shares) >= value:
            return new_x, new_y
        new_x, new_y = x + (new_x - x) / 3, y + (new_y - y) / 3
    log_likelihood(sensors, options, option, x, y, angles, shares)
    return x, y


@compilable
def _move_angles(
    sensors: Records, options: Records, option: int, x: float, y: float, angles: Floats, shares: Floats
) -> float:
    """The M-steps for θ₁ and then each θᵢ, followed by the next E-step. Returns K."""
    t = np.zeros(T_SIZE)
    for i in range(1, len(sensors)):
        add_t(t, sensors[i], options[i], shares[i], x, y, angles[i], options[0, option])
    angles[0] = best_reference_angle(t, sensors[0], options[0], option, x, y, angles[0])
    reference_length = path_length(sensors[0], options[0, option], x, y, angles[0])
    value = log_reference(sensors[0], options[0, option], x, y, angles[0])
    for i in range(1, len(sensors)):
        angles[i] = best_angle(sensors[i], options[i], shares[i], x, y, angles[i], reference_length)
        value += e_step(sensors[i], options[i], x, y, angles[i], reference_length, shares[i])
    return value

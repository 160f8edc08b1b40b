"""What the sensors would have measured if a fix's draws were true. Radians and metres, NaN where not measured."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nlosloc.models.fix import BOUNCE_PATH, FAULTY_ROW, Draws, Estimate
from nlosloc.models.geometry import Floats, length, unit, wrap
from nlosloc.models.observations import Event, Observation

_WALL_STEP = math.radians(1)


class Readings(NamedTuple):
    """Sensors are on the last axis."""

    aoa: Floats
    arrival: Floats


def measured(event: Event) -> Readings:
    return Readings(*np.array([(row.aoa, row.arrival) for row in event.measurements], dtype=np.float64).T)


def deviations(event: Event, method: str) -> Readings:
    """The noise as the method counts it. The paper's model moves the reference's timing noise to the others."""
    times = np.array([row.arrival_sigma for row in event.measurements])
    if method != "posterior":
        times = np.hypot(times, times[event.reference]) * (np.arange(len(times)) != event.reference)
    return Readings(np.array([row.aoa_deviation for row in event.measurements]), times)


def angle_error(row: Observation, angles: Floats) -> Floats:
    """The row's angle less these. A linear array's is taken on whichever side of its axis is nearer."""
    errors = wrap((math.nan if row.aoa is None else row.aoa) - angles)
    if row.aoa is None or row.array_axis is None:
        return errors
    mirrored = wrap(row.aoa - (2 * row.array_axis - angles))
    return np.where(np.abs(mirrored) < np.abs(errors), mirrored, errors)


def residuals(event: Event, draws: Draws) -> Readings:
    """(chains, draws, sensors): each measurement less the draw's noise-free value. NaN where it set the row aside."""
    angles = [angle_error(row, draws.paths["aoa"][..., i]) for i, row in enumerate(event.measurements)]
    arrivals = draws.paths["length"] - draws.posterior["clock_m"][..., None]
    return Readings(np.stack(angles, axis=-1), measured(event).arrival - arrivals)


def replicated(event: Event, fix: Estimate) -> Readings:
    """(chains, draws, sensors): the posterior predictive. An angle lies within half a turn of the measured one."""
    assert fix.draws is not None
    rng, seen, errors = _generator(fix.draws), measured(event), residuals(event, fix.draws)
    shape = errors.aoa.shape
    sigmas, bounds = np.array([(row.aoa_sigma, row.aoa_bound) for row in event.measurements]).T
    turns = sigmas * rng.standard_normal(shape) + bounds * rng.uniform(-1, 1, shape) - errors.aoa
    delays = deviations(event, fix.method).arrival * rng.standard_normal(shape) - errors.arrival
    # The model gives a faulty row any angle, and a Cauchy length as wide as the scene.
    faulty, scale = fix.draws.paths["kind"] == FAULTY_ROW, math.hypot(*np.ptp(event.positions, axis=0))
    wild = scale * (1 + rng.standard_cauchy(shape)) - fix.draws.posterior["clock_m"][..., None]
    return Readings(
        seen.aoa + wrap(np.where(faulty, rng.uniform(0, math.tau, shape), turns)),
        seen.arrival + np.where(faulty, wild - seen.arrival, delays),
    )


def held_out_angle(row: Observation, index: int, draws: Draws) -> Floats:
    """The row's angle less what each draw, made without that angle, expects. NaN where it expects nothing."""
    angles, rng = draws.paths["aoa"][0, :, index], _generator(draws)
    if row.arrival is not None:
        walls, shares, along, distance = _own_walls(row, draws)
        reach = np.maximum(draws.posterior["clock_m"][0, :, None] + row.arrival, distance)
        options = walls + rng.choice([-1, 1], along.shape) * np.arccos(np.clip(along / reach, -1, 1))
        angles = np.where(_alone(draws, index, angles), _pick(options, shares, rng), angles)
    return angle_error(row, angles)


def held_out_arrival(row: Observation, index: int, draws: Draws) -> Floats:
    """As `held_out_angle`, for draws made without the row's time."""
    assert row.arrival is not None
    lengths = draws.paths["length"][0, :, index]
    if row.aoa is not None:
        walls, shares, along, distance = _own_walls(row, draws)
        angles = draws.paths["aoa"][0, :, index, None]
        options = along / np.cos(angles - walls)
        picked = _pick(np.where(options >= distance, options, np.nan), shares, _generator(draws))
        lengths = np.where(_alone(draws, index, lengths), picked, lengths)
    return np.asarray(row.arrival + draws.posterior["clock_m"][0] - lengths)


def _alone(draws: Draws, index: int, values: Floats) -> Floats:
    """Where the path is off a wall of its own. Half a row does not place that wall, so the draw names none."""
    return np.asarray(np.isnan(values) & (draws.paths["kind"][0, :, index] == BOUNCE_PATH))


def _own_walls(row: Observation, draws: Draws) -> tuple[Floats, Floats, Floats, Floats]:
    """The row's walls and their priors; and for each draw the emitter's offset along each, and its distance."""
    walls, _, shares = row.walls.cells(_WALL_STEP)
    offsets = np.column_stack([draws.posterior["x_m"][0] - row.x, draws.posterior["y_m"][0] - row.y])
    return walls, shares, offsets @ unit(walls).T, length(offsets)[:, None]


def _pick(options: Floats, shares: Floats, rng: Generator) -> Floats:
    """One of each row's options that is not NaN, in proportion to its share."""
    scores = np.where(np.isnan(options), -np.inf, np.log(shares) + rng.gumbel(size=options.shape))
    return np.asarray(options[np.arange(len(options)), scores.argmax(axis=1)])


def _generator(draws: Draws) -> Generator:
    """Seeded by the draws, so that one fix always gives the same predictions."""
    return np.random.default_rng(np.frombuffer(draws.posterior["x_m"][0, :4].tobytes(), np.uint32))

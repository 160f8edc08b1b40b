"""What the sensors would have measured if a fix's draws were true. Radians and metres, NaN where not measured."""

import math

import numpy as np
from numpy.random import Generator

from nlosloc.inference.residuals import ANGLES, ARRIVALS, RANGES, angle_error, clocks, columns, measured, residuals
from nlosloc.models.fix import BOUNCE_PATH, DIRECT_PATH, FAULTY_ROW, Draws, Estimate, Noise
from nlosloc.models.geometry import Floats, length, unit, wrap
from nlosloc.models.observations import Event, Observation
from nlosloc.models.readings import KINDS, QUANTITIES
from nlosloc.models.readings.angle import draw_angle_errors
from nlosloc.models.readings.length import draw_length_errors

_WALL_STEP = math.radians(1)


def deviations(event: Event, method: str) -> Floats:
    """The noise as stated. The paper's model moves the reference's timing noise to the others."""
    stated = np.array([list(map(each.sigma, event.measurements)) for each in QUANTITIES])
    if method != "posterior":
        times = stated[ARRIVALS]
        stated[ARRIVALS] = np.hypot(times, times[event.reference]) * (np.arange(len(times)) != event.reference)
    return stated


def replicated(event: Event, fix: Estimate) -> Floats:
    """(quantities, chains, draws, measurements): the posterior predictive.

    An angle lies within half a turn of the measured one.
    """
    assert fix.draws is not None
    rng, seen = _generator(fix.draws), measured(event)[:, None, None]
    drawn, kinds, ones = seen - residuals(event, fix.draws), fix.draws.paths["kind"], np.ones_like(fix.draws.clock(0))
    noise = fix.draws.noise or Noise(ones, 0 * ones, 0 * ones, 0.0)
    scale, width, faulty = noise.scale[..., None], noise.priors.tail_width, kinds == FAULTY_ROW
    sigmas = scale * deviations(event, fix.method)[:, None, None]
    heavy, late = (share[..., None] * (kinds == DIRECT_PATH) for share in (noise.heavy, noise.late))
    sigma, bound = (scale * each for each in columns(event, "aoa_sigma", "aoa_bound"))
    turns = drawn[ANGLES] + draw_angle_errors(rng, sigma, bound, heavy, width) - seen[ANGLES]
    drawn[ANGLES] = seen[ANGLES] + wrap(np.where(faulty, rng.uniform(0, math.tau, kinds.shape), turns))
    anything = noise.scene_size * (1 + rng.standard_cauchy(kinds.shape))
    for k, wild in ((ARRIVALS, anything - clocks(event, fix.draws)), (RANGES, anything)):
        drawn[k] = np.where(faulty, wild, drawn[k] + draw_length_errors(rng, sigmas[k], heavy, late, width))
    for k, kind in enumerate(KINDS, RANGES + 1):
        if kind.name in fix.draws.paths:
            values, wild = np.where(faulty, 0.0, drawn[k]), np.where(faulty, 1.0, noise.priors.wild)
            drawn[k] = kind.sample(rng, values, sigmas[k], wild, kind.span(event.measurements))
    return np.where(np.isnan(seen), np.nan, drawn)


def held_out_angle(row: Observation, index: int, draws: Draws) -> Floats:
    """The row's angle less what each draw, made without that angle, expects. NaN where it expects nothing."""
    angles, rng = draws.paths["aoa"][0, :, index], _generator(draws)
    if row.timed:
        walls, shares, along, distance = _own_walls(row, draws)
        reach = np.maximum(_measured_length(row, draws)[:, None], distance)
        options = walls + rng.choice([-1, 1], along.shape) * np.arccos(np.clip(along / reach, -1, 1))
        angles = np.where(_alone(draws, index, angles), _pick(options, shares, rng), angles)
    return angle_error(row, angles)


def held_out_arrival(row: Observation, index: int, draws: Draws) -> Floats:
    """As `held_out_angle`, for draws made without the row's time and range."""
    lengths = draws.paths["length"][0, :, index]
    if row.aoa is not None:
        walls, shares, along, distance = _own_walls(row, draws)
        angles = draws.paths["aoa"][0, :, index, None]
        options = along / np.cos(angles - walls)
        picked = _pick(np.where(options >= distance, options, np.nan), shares, _generator(draws))
        lengths = np.where(_alone(draws, index, lengths), picked, lengths)
    return np.asarray(_measured_length(row, draws) - lengths)


def _measured_length(row: Observation, draws: Draws) -> Floats:
    clock: Floats = draws.clock(row.clock if row.arrival is not None else 0)[0]
    return clock + (row.arrival or 0.0) if row.range is None else np.full_like(clock, row.range)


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

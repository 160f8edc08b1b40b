"""What the sensors would have measured if a fix's draws were true. Radians and metres, NaN where not measured."""

import math

import numpy as np
from numpy.random import Generator

from nlosloc.inference.residuals import Readings, angle_error, clocks, columns, measured, residuals
from nlosloc.models.fix import BOUNCE_PATH, DIRECT_PATH, FAULTY_ROW, Draws, Estimate, Noise
from nlosloc.models.geometry import Floats, length, unit, wrap
from nlosloc.models.kernel import draw_angle_errors, draw_elevations, draw_faults, draw_length_errors
from nlosloc.models.observations import Event, Observation

_WALL_STEP = math.radians(1)


def deviations(event: Event, method: str) -> Readings:
    """The noise as stated. The paper's model moves the reference's timing noise to the others."""
    stated = Readings(*columns(event, "aoa_deviation", "arrival_sigma", "range_sigma", "elevation_sigma"))
    if method == "posterior":
        return stated
    times = np.hypot(stated.arrival, stated.arrival[event.reference])
    return stated._replace(arrival=times * (np.arange(len(times)) != event.reference))


def replicated(event: Event, fix: Estimate) -> Readings:
    """(chains, draws, measurements): the posterior predictive. An angle lies within half a turn of the measured one."""
    assert fix.draws is not None
    rng, seen, errors = _generator(fix.draws), measured(event), residuals(event, fix.draws)
    kinds, ones = fix.draws.paths["kind"], np.ones_like(fix.draws.clock(0))
    noise = fix.draws.noise or Noise(ones, 0 * ones, 0 * ones, 0.0)
    scale, sigmas = noise.scale[..., None], deviations(event, fix.method)
    heavy, late = (share[..., None] * (kinds == DIRECT_PATH) for share in (noise.heavy, noise.late))
    sigma, bound = (scale * each for each in columns(event, "aoa_sigma", "aoa_bound"))
    sound = Readings(
        draw_angle_errors(rng, sigma, bound, heavy) - errors.aoa,
        seen.arrival - errors.arrival + draw_length_errors(rng, scale * sigmas.arrival, heavy, late),
        seen.range - errors.range + draw_length_errors(rng, scale * sigmas.range, heavy, late),
        draw_elevations(rng, seen.elevation - errors.elevation, scale * sigmas.elevation),
    )
    turn, tilt, reach = draw_faults(rng, kinds.shape, noise.scene_size)
    wild = Readings(turn, reach - clocks(event, fix.draws), reach, tilt)
    drawn = Readings(*np.where(np.isnan(seen)[:, None, None], np.nan, np.where(kinds == FAULTY_ROW, wild, sound)))
    return drawn._replace(aoa=seen.aoa + wrap(drawn.aoa))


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

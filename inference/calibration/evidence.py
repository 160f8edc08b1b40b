"""What one event says of the offsets and the noise: the slope and curvature of its log evidence.

With ψ the slope of a reading's log noise density, the slope in an offset is the posterior mean of ψ, by Fisher's
identity. The curvature is the mean of ψ′ less the covariance of ψ, by Louis's.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlosloc.inference.residuals import angle_error, columns, residuals
from nlosloc.inference.scene.infer import infer
from nlosloc.inference.settings import Settings
from nlosloc.models.area import Area
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import BOUNCE_PATH, DIRECT_PATH, Draws
from nlosloc.models.geometry import Floats, Ints, Point
from nlosloc.models.kernel import HEAVY_WIDTH, ROOT_TAU
from nlosloc.models.observations import Event
from nlosloc.models.offsets import KINDS, Unknowns
from nlosloc.models.scene.layout import EXACT_TIME, Layout, spare
from nlosloc.models.site import Corrections
from nlosloc.models.walls import ANY_WALL

Bools = np.typing.NDArray[np.bool_]

_LEAST_KEPT, _MOST_DRAWS, _LEAST_BEND, _TAKEN_UP = 0.3, 1000, 0.05, 0.7
_KNOWN_WITHIN = 0.2
"""A known emitter is given a box that is this share of the sensors' resolution wide."""


class Witness(NamedTuple):
    """An event as it was read, with its emitter's place if that is known."""

    event: Event
    settings: Settings
    known: Point | None


class Misses(NamedTuple):
    """For each reading: how far it is from a direct path's, and the probability that it is of one."""

    places: Ints
    errors: Floats
    direct: Floats
    others: Floats
    """The miss of the other reading on its row, in deviations: the time's for an angle. NaN if there is none."""
    plain: Floats
    """1 if the row is said to be direct, or the event seems to be in the open."""


class Evidence(NamedTuple):
    """For the unknowns at these `places`, with offsets in units of their stated noise."""

    places: Ints
    slope: Floats
    curvature: Floats
    most: Floats
    """The curvature's diagonal if the paths and the emitter were known."""
    squares: Floats
    freedom: Floats
    """Their ratio is what the variances that the event was given should be multiplied by."""
    misses: Misses
    log_evidence: float
    weight: float
    """What the slope and the curvature were multiplied by."""


def weigh(
    witness: Witness, unknowns: Unknowns, corrections: Corrections, enough: int, effort: float
) -> Evidence | None:
    """None if the event says nothing."""
    event, settings = corrections.of(witness.event), witness.settings
    try:
        if witness.known:
            settings = _pinned(event, settings, witness.known)
        if spare(event.measurements) <= (-2 if witness.known else 0):
            return None
        posterior = infer(
            event, settings.site, settings.priors, np.random.default_rng(settings.seed), enough, effort, _MOST_DRAWS
        )
    except (UnusableEvent, ArithmeticError, np.linalg.LinAlgError):
        return None
    if not (posterior and posterior.draws and posterior.belief):
        return None
    draws, rows = posterior.draws, posterior.belief.layout.rows
    event = replace(event, measurements=rows)
    kinds, indices = np.nonzero(np.isfinite(columns(event, *KINDS)))
    names, sigmas = list(KINDS), columns(event, *KINDS.values())[kinds, indices]
    exact = columns(witness.event, *KINDS.values())[kinds, indices] == 0
    sigmas[sigmas == 0] = EXACT_TIME * sigmas[(kinds == 1) & (sigmas > 0)].min(initial=posterior.belief.layout.size)
    places = np.array([unknowns.place(rows[i], names[k]) for k, i in zip(kinds, indices, strict=True)])

    errors = np.array(residuals(event, draws))[kinds, 0, :, indices].T / sigmas
    used, kept = _placed(event, draws)
    slopes, bends = (each[kept] for each in _of_noise(np.where(used[indices], errors, np.nan), draws, indices))
    weights = np.sqrt(bends.mean(axis=0).clip(min=_LEAST_BEND)) * used[indices]
    slopes = np.divide(slopes, weights, out=np.zeros_like(slopes), where=weights > 0)
    slope = slopes.mean(axis=0)
    off_walls = bool((draws.paths["kind"][0][kept][:, used] != DIRECT_PATH).any())
    state = np.column_stack([values[0, kept] for values in draws.posterior.values()])
    axes, taken, whole = _taken_up(slopes - slope, state - state.mean(axis=0), off_walls)
    slope = slope - slope @ axes[whole].T @ axes[whole]
    squares, freedom = (weights * slope) ** 2 * ~exact, weights**2 * (1 - taken @ axes**2) * ~exact

    own, to_own = np.unique(places, return_inverse=True)
    summed = np.eye(len(own))[to_own]
    # How each reading, in its own deviations, moves with each offset. A clock takes up what its arrivals share.
    moves = summed * (unknowns.stated * unknowns.lasting)[own] * (weights / sigmas)[:, None]
    for clock in range(posterior.belief.layout.clocks):
        along = ((kinds == 1) & (columns(event, "clock")[0, indices] == clock)) * weights / sigmas
        moves -= np.outer(along, along @ moves) / (along @ along + 1e-300)
    # The event counts for as much as those paths are likely, since they were chosen for fitting.
    moves, slope = (math.sqrt(kept.mean()) * each for each in (moves, slope))
    most, shared = moves.T @ moves, axes @ moves
    curvature = most - shared.T * taken @ shared
    misses = _misses(event, posterior.belief.layout, draws, (kinds, indices, places), sigmas)
    return Evidence(
        own,
        slope @ moves,
        curvature,
        np.diag(most),
        squares @ summed,
        freedom @ summed,
        misses,
        posterior.log_evidence or 0.0,
        float(kept.mean()),
    )


def _taken_up(slopes: Floats, state: Floats, off_walls: bool) -> tuple[Floats, Floats, Bools]:
    """Mixes of the readings, the share of each that the event's own unknowns use up, and where that is all of it.

    What the emitter, a clock or a wall takes up nearly whole is taken as whole. The rest is only sampling noise, and
    the pull of the priors, which would add up over many events. Doubt about an outlier is no such thing.
    """
    slopes = slopes / math.sqrt(len(slopes))
    _, spreads, axes = np.linalg.svd(state @ np.linalg.lstsq(state, slopes)[0], full_matrices=False)
    of_state = axes[spreads**2 > _TAKEN_UP]
    _, spreads, axes = np.linalg.svd(slopes - slopes @ of_state.T @ of_state, full_matrices=False)
    shares = np.append(np.ones(len(of_state)), spreads**2)
    whole = (np.arange(len(shares)) < len(of_state)) | (off_walls & (shares > _TAKEN_UP))
    return np.vstack([of_state, axes]), np.where(whole, 1.0, shares.clip(max=1)), whole


def _pinned(event: Event, settings: Settings, place: Point) -> Settings:
    distances = np.hypot(*(event.places - place).T)
    blurs = columns(event, *KINDS.values()) * [distances, *np.ones((2, len(distances)))]
    half = _KNOWN_WITHIN / 2 * blurs[blurs > 0].min(initial=distances.max())
    priors, area = settings.priors, Area(*np.subtract(place, half).tolist(), *np.add(place, half).tolist())
    size = priors.scale(event.places, None) or float(distances.max())
    return replace(settings.within(area), priors=replace(priors, scale_m=size))


def _placed(event: Event, draws: Draws) -> tuple[Bools, Bools]:
    """The rows that are probably direct, on the map or off a stated wall; and the draws in which all of them are.

    A wall that is only guessed at would bend to a sensor's offset, and doubt about a path is no noise of its sensor.
    """
    kinds, walled = draws.paths["kind"][0], np.array([row.walls != ANY_WALL for row in event.measurements])
    placed = (kinds == DIRECT_PATH) | (draws.paths["route"][0] >= 0) | ((kinds == BOUNCE_PATH) & walled)
    chances, rows, kept = placed.mean(axis=0), np.zeros(kinds.shape[1], np.bool_), np.ones(len(kinds), np.bool_)
    for index in np.argsort(-chances)[: np.count_nonzero(chances > 0.5)]:
        if (kept & placed[:, index]).mean() > _LEAST_KEPT:
            kept, rows[index] = kept & placed[:, index], True
    return rows, kept


def _of_noise(errors: Floats, draws: Draws, indices: Ints) -> tuple[Floats, Floats]:
    """ψ and ψ′ for each draw and reading. They are 0 where there is no error."""
    assert draws.noise
    scale, used = draws.noise.scale[0, :, None], np.isfinite(errors)
    z = np.where(used, errors, 0.0) / scale
    heavy, wide = (
        draws.noise.heavy[0, :, None] * (draws.paths["kind"][0][:, indices] == DIRECT_PATH),
        HEAVY_WIDTH**2 + z * z,
    )
    plain, tail = (1 - heavy) * np.exp(-0.5 * z * z) / ROOT_TAU, heavy * HEAVY_WIDTH / (math.pi * wide)
    share = tail / (plain + tail + 1e-300)
    slopes = z + share * (2 * z / wide - z)
    second = (1 - share) * (z * z - 1) + share * (8 * z * z / wide**2 - 2 / wide)
    return slopes / scale, used * (slopes**2 - second) / scale**2


def _misses(event: Event, layout: Layout, draws: Draws, readings: tuple[Ints, Ints, Ints], sigmas: Floats) -> Misses:
    kinds, indices, places = readings
    at = {name: float(np.median(values)) for name, values in draws.posterior.items()}
    emitter = np.array([[at["x_m"], at["y_m"], at.get("z_m", layout.height.low if layout.height else 0.0)]])
    errors = np.full((len(KINDS), len(layout.rows)), np.nan)
    for index, row in enumerate(event.measurements):
        aoa, _, length = layout.direct_readings(index, emitter)
        clock = 0.0 if row.arrival is None else np.median(draws.clock(row.clock))
        errors[:, index] = (
            angle_error(row, aoa)[0],
            (row.arrival or 0.0) + clock - length[0],
            (row.range or 0.0) - length[0],
        )
    found = errors[kinds, indices]
    # With a range and an arrival, the angle's partner is the range.
    scaled = np.full((len(KINDS), len(layout.rows)), np.nan)
    scaled[kinds, indices] = found / sigmas
    others = np.where(kinds == 0, np.where(np.isnan(scaled[2]), scaled[1], scaled[2])[indices], scaled[0, indices])
    plain = np.full(len(found), draws.sample_stats["open_scene"].mean() > 0.5)
    plain |= np.array([row.path == "los" for row in event.measurements])[indices]
    direct, leading = (draws.paths["kind"][0] == DIRECT_PATH).mean(axis=0)[indices], np.isin(indices, layout.leading)
    return Misses(places[leading], found[leading], direct[leading], others[leading], plain[leading].astype(np.float64))

"""Adaptive importance sampling of (x, y, clock).

The proposal is a mixture of Student-t components, each shaped by one seating. The first sit on the peaks that the
seeds find, and later ones on the draws that weigh most. Every draw is weighed against the whole mixture.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nlosloc.inference.density import resample
from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.association import seat_sensors, workspace
from nlosloc.inference.scene.images import ROOT_TAU, Workspace
from nlosloc.inference.scene.laplace import Triple, laplace, unwhiten
from nlosloc.inference.scene.seeds import draw_seed, in_area
from nlosloc.models.area import Area
from nlosloc.models.compiled import compiled, compiled_inner
from nlosloc.models.geometry import Floats, Ints
from nlosloc.models.scene.priors import nearness_total

SEEDS, PEAKS, FIRST_DRAWS = 300, 16, 600
NEW_COMPONENTS, DRAWS_EACH = 10, 50
ENOUGH, MOST_DRAWS = 400, 12_000
"""Sampling stops at this effective size, or this many draws."""
_FREEDOM = 5
_T_CONSTANT = math.gamma(4) / (math.gamma(2.5) * (_FREEDOM * math.pi) ** 1.5)


class Sample(NamedTuple):
    points: Floats
    keys: Ints
    """With its point, a key replays the draw's seating."""
    weights: Floats
    """They sum to 1."""
    effective_size: float
    log_evidence: float
    drawn: int


def sample_posterior(scene: Scene, rng: Generator, enough: float = ENOUGH, effort: float = 1.0) -> Sample | None:
    """None if no point of the area has any likelihood. `effort`, at most 1, scales the search and the first draws."""
    work = workspace(scene)
    components, log_masses = _find_peaks(scene, work, rng, int(effort * SEEDS))
    if not len(components):
        return None
    # A peak's mass is only a guess, so the draws are shared out more evenly than it says.
    shares = np.exp(0.4 * (log_masses - log_masses.max()))
    counts = np.ceil(effort * FIRST_DRAWS * shares / shares.sum()).astype(np.int64)
    most = int(MOST_DRAWS * enough / ENOUGH) + FIRST_DRAWS + PEAKS + NEW_COMPONENTS * DRAWS_EACH
    points, keys = np.empty((most, 3)), np.empty(most, np.int64)
    log_targets, proposals = np.empty(most), np.zeros(most)
    kept = known = 0
    while True:
        kept = _draw(scene, work, rng, components, counts, known, points, keys, log_targets, proposals, kept)
        if not kept:
            return None
        log_weights = log_targets[:kept] - np.log(proposals[:kept])
        weights = np.exp(log_weights - log_weights.max())
        effective_size, drawn = float(weights.sum() ** 2 / (weights @ weights)), int(counts.sum())
        if effective_size >= enough or drawn + NEW_COMPONENTS * DRAWS_EACH > most:
            break
        # Squared weights point to where the proposal is most lacking.
        chosen = np.concatenate([resample(weights**power, NEW_COMPONENTS // 2, rng.random()) for power in (1, 2)])
        known = len(components)
        components = np.concatenate([components, _components_at(scene, work, rng, points[chosen], keys[chosen])])
        counts = np.concatenate([counts, np.full(len(chosen), DRAWS_EACH)])
    prior_total = nearness_total(Area(*scene.area), scene.belief.reach)
    log_evidence = float(log_weights.max()) + math.log(weights.sum() / prior_total)
    useful = np.flatnonzero(weights > 1e-6 * weights.mean())
    weights = weights[useful]
    return Sample(points[useful], keys[useful], weights / weights.sum(), effective_size, log_evidence, drawn)


@compiled_inner
def _new_key(rng: Generator) -> int:
    return int(rng.random() * 2.0**53)


@compiled_inner
def _log_target(scene: Scene, work: Workspace, point: Triple, key: int) -> tuple[float, int]:
    value, tables = seat_sensors(scene, work, point, key)
    value -= 1.5 * math.log(1 + (point[0] ** 2 + point[1] ** 2) / scene.belief.reach**2)
    for i in range(len(scene.sensors)):
        if scene.sensors[i].timed:
            return value, tables
    # With no times the clock means nothing, and any proper prior keeps it from wandering.
    scale = scene.belief.scale
    return value - 0.5 * (point[2] / scale) ** 2 - math.log(ROOT_TAU * scale), tables


@compiled_inner
def _squared_distance(component: Floats, x: float, y: float, clock: float) -> float:
    """A component is (3, 4): the lower Cholesky factor of its precision, and beside it its centre."""
    dx, dy, wait = x - component[0, 3], y - component[1, 3], clock - component[2, 3]
    first = component[0, 0] * dx + component[1, 0] * dy + component[2, 0] * wait
    return float(first**2 + (component[1, 1] * dy + component[2, 1] * wait) ** 2 + (component[2, 2] * wait) ** 2)


@compiled_inner
def _sharpness(component: Floats) -> float:
    return float(component[0, 0] * component[1, 1] * component[2, 2])


@compiled_inner
def _centre(component: Floats, point: Triple) -> None:
    component[0, 3], component[1, 3], component[2, 3] = point


@compiled
def _find_peaks(scene: Scene, work: Workspace, rng: Generator, seeds: int) -> tuple[Floats, Floats]:
    """Climb from the seeds, giving up on those that fall behind. Returns distinct peaks and their log masses."""
    components, log_masses = np.zeros((seeds, 3, 4)), np.full(seeds, -np.inf)
    system, own, best = np.zeros((3, 4)), np.zeros((3, 4)), -np.inf
    for n in range(seeds):
        point = draw_seed(scene, work, rng, system, own)
        for attempt in range(6):
            key = _new_key(rng)
            value, tables = _log_target(scene, work, point, key)
            if value == -np.inf:
                break
            landing = laplace(scene, work, tables, point, key, scene.belief.scale, system, own)
            gain = value - math.log(_sharpness(system)) - log_masses[n]
            if gain > 0:
                _centre(system, point)
                for row in range(3):
                    for column in range(4):
                        components[n, row, column] = system[row, column]
                log_masses[n] = value - math.log(_sharpness(system))
                best = max(best, log_masses[n])
            if not gain > 0.5 or log_masses[n] < best - (3 + len(scene.sensors)) * 1.5 / (1 + attempt):
                break
            point = landing
    peaks, peak_masses, found = np.zeros((PEAKS, 3, 4)), np.zeros(PEAKS), 0
    while found < PEAKS:
        top = 0
        for n in range(seeds):
            top = n if log_masses[n] > log_masses[top] else top
        if not log_masses[top] > best - 14:
            break
        for row in range(3):
            for column in range(4):
                peaks[found, row, column] = components[top, row, column]
        peak_masses[found], found = log_masses[top], found + 1
        for n in range(seeds):
            near = _squared_distance(components[top], components[n, 0, 3], components[n, 1, 3], components[n, 2, 3]) < 4
            if near and _sharpness(components[n]) < 5 * _sharpness(components[top]):
                log_masses[n] = -np.inf
        log_masses[top] = -np.inf
    return peaks[:found], peak_masses[:found]


@compiled
def _components_at(scene: Scene, work: Workspace, rng: Generator, points: Floats, keys: Ints) -> Floats:
    """Their trust radii vary, so that some follow a ridge that curves or ends."""
    components, own = np.zeros((len(points), 3, 4)), np.zeros((3, 4))
    for n in range(len(points)):
        point = (points[n, 0], points[n, 1], points[n, 2])
        _, tables = seat_sensors(scene, work, point, keys[n])
        laplace(scene, work, tables, point, keys[n], scene.belief.scale * 30 ** -rng.random(), components[n], own)
        _centre(components[n], point)
    return components


@compiled_inner
def _draw(
    scene: Scene,
    work: Workspace,
    rng: Generator,
    components: Floats,
    counts: Ints,
    known: int,
    points: Floats,
    keys: Ints,
    log_targets: Floats,
    proposals: Floats,
    kept: int,
) -> int:
    """Append draws from the components past `known`, and bring Σ count · density up to date for every draw."""
    earlier = kept
    for k in range(known, len(components)):
        component = components[k]
        for _ in range(counts[k]):
            stretch = math.sqrt(_FREEDOM / (rng.standard_normal() ** 2 - 2 * math.log(rng.random() * rng.random())))
            dx, dy, wait = unwhiten(component, (rng.standard_normal(), rng.standard_normal(), rng.standard_normal()))
            point = (component[0, 3] + stretch * dx, component[1, 3] + stretch * dy, component[2, 3] + stretch * wait)
            if in_area(scene, point[0], point[1]):
                points[kept, 0], points[kept, 1], points[kept, 2] = point
                keys[kept] = _new_key(rng)
                log_targets[kept] = _log_target(scene, work, point, keys[kept])[0]
                kept += log_targets[kept] > -np.inf
    for k in range(len(components)):
        component = components[k]
        height = counts[k] * _T_CONSTANT * _sharpness(component)
        for n in range(earlier if k < known else 0, kept):
            base = 1 + _squared_distance(component, points[n, 0], points[n, 1], points[n, 2]) / _FREEDOM
            proposals[n] += height / (base * base * base * base)
    return kept

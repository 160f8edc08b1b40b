"""Which rows of one sensor are repeats of one path, and which are other paths. Repeats are pooled."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nlosloc.inference.squelch import on_and_off_air
from nlosloc.inference.verdicts import chi_square_limit
from nlosloc.models.geometry import Floats, Ints, wrap
from nlosloc.models.observations import Event, Observation, kinds_in
from nlosloc.models.parameters import USUAL_PRIORS
from nlosloc.models.readings import KINDS, QUANTITIES
from nlosloc.models.readings.kind import Kind
from nlosloc.models.site.unknowns import USUALLY_LASTING

SAME_PLACE_M = 0.01
MOST_SCATTER = 4.0
"""Many repeats may scatter up to this many times their stated noise, and still be one path."""
ENOUGH_FOR_SCATTER = 5
_ONE_SPOT = 0.1
"""Places are one if a move between them changes a bearing across the scene by this share of its noise."""
_DENSER = 4.0
"""A stop has so many times the rows of a usual spot, unless it stands apart."""
_ALIKE, _ALIKE_WITH_POWER = 3.719, 1.645
"""Normal quantiles. Rows are repeats unless they differ as repeats do once in 10,000. A receiver that gives powers
most likely lists separate paths, so once in 20 is then enough."""
_TRIED_CENTRES, _GROWTH_STEPS = 64, 6
_SEVERAL_PATHS = (
    "Rows that disagree are taken as different paths. If they are several emissions, add a column event; "
    "--emitters shares out those of several emitters."
)
_OFF_AIR = "have a low confidence or power and point anywhere, as between transmissions. They are left out."
_PARTS = [(each.name, each.noise) for each in QUANTITIES if not (isinstance(each, Kind) and each.lasting)]
_GIVEN = [name for kind in KINDS for name in kind.given]


def pooled(event: Event, notes: dict[str, str]) -> Event:
    """The event with one row for each path. `notes` gains a warning for each kind of thing that was done."""
    own: dict[str, list[int]] = {}
    event = parked(event) if len(event.measurements) >= ENOUGH_FOR_SCATTER else event
    for index, row in enumerate(event.measurements):
        own.setdefault(row.sensor, []).append(index)
    if len(own) == len(event.measurements):
        return event
    paths: list[tuple[list[int], Observation]] = []
    for indices in own.values():
        rows = _at_stations([event.measurements[index] for index in indices])
        alike: dict[object, dict[Observation, list[int]]] = {}
        heard = any(row.heard for row in rows)
        for index, row in zip(indices, rows, strict=True):
            if row.heard or not heard:
                kind = row.station, row.walls, row.rank, row.clock, _axis(row), *map(row.get, _GIVEN)
                alike.setdefault(kind, {}).setdefault(row, []).append(index)
        for copies in alike.values():
            distinct = list(copies)
            for row in distinct:
                if row.heard and len(copies[row]) > 1:
                    notes.setdefault(
                        "copies", f"{_again(event, copies[row])} Exact repeats within an event count once."
                    )
            parts = on_and_off_air(distinct)
            if silent := len(distinct) - sum(map(len, parts)):
                notes.setdefault("off air", f"{distinct[0].named}: {silent} of its rows {_OFF_AIR}")
            groups = [[part[k] for k in path] for part in parts if part for path in _paths([distinct[k] for k in part])]
            if len(groups) > 1 and distinct[0].power is None:
                apart = sorted(copies[distinct[members[0]]][0] for members in groups)
                notes.setdefault("paths", f"{_again(event, apart)} {_SEVERAL_PATHS}")
            for members in groups:
                sources = sorted(index for k in members for index in copies[distinct[k]])
                if len(members) > 1:
                    notes.setdefault(
                        "pooled", f"{_again(event, sources)} Repeats that agree within their noise are pooled."
                    )
                paths.append((sources, _pool([distinct[k] for k in members])))
    paths.sort(key=lambda path: path[0])
    reference = event.measurements[event.reference].sensor
    scores = [(event.reference in sources, row.sensor == reference) for sources, row in paths]
    rows = [row for _, row in paths]
    return replace(event, measurements=tuple(rows), reference=scores.index(max(scores))).from_reference()


def parked(event: Event) -> Event:
    """A receiver that stops on its way logs many bearings from one spot, while its GPS position wanders about it.

    They become one station's. Rows with no name are taken to be one receiver's.
    """
    rows, receivers = list(event.measurements), dict[str, list[int]]()
    for index, row in enumerate(rows):
        if row.aoa is not None and not row.timed and not kinds_in([row]):
            receivers.setdefault("" if row.where.endswith(f", {row.sensor}") else row.sensor, []).append(index)
    for indices in (np.array(each) for each in receivers.values() if len(each) >= ENOUGH_FOR_SCATTER):
        from scipy.spatial import KDTree

        places, size = event.places[indices], USUAL_PRIORS.scale(event.places, None)
        radius = _ONE_SPOT * size * float(np.median([rows[index].aoa_deviation for index in indices]))
        tree, left = KDTree(places), np.ones(len(places), np.bool_)
        crowds, around = (tree.query_ball_point(places, each * radius, return_length=True) for each in (1, 3))
        # A drive that is logged densely has crowds too, but they go on along the road.
        stops = (crowds >= ENOUGH_FOR_SCATTER) & ((around < 2 * crowds) | (crowds * np.mean(1 / crowds) > _DENSER))
        for centre in np.flatnonzero(stops)[np.argsort(-crowds[stops], kind="stable")]:
            near = [k for k in tree.query_ball_point(places[centre], radius) if left[k]] if left[centre] else []
            if len(near) >= ENOUGH_FOR_SCATTER:
                left[near], first, (x, y) = False, rows[indices[min(near)]], np.median(places[near], axis=0).tolist()
                for index in indices[near]:
                    rows[index] = replace(rows[index], sensor=first.sensor, x=x, y=y, z=first.z)
    return replace(event, measurements=tuple(rows))


def _again(event: Event, indices: Sequence[int]) -> str:
    first, second = (event.measurements[index] for index in indices[:2])
    return f"{second.where}: {first.sensor!r} is also on {first.where.rpartition(', ')[2]}."


def _axis(row: Observation) -> float | None:
    return None if row.array_axis is None else round(row.array_axis % math.pi, 3)


def _at_stations(rows: list[Observation]) -> list[Observation]:
    """A GPS position wanders. That matters little while it stays within the timing noise, so it is then one place."""
    if len({row.station for row in rows}) == 1:
        return rows
    places = np.array([(row.x, row.y, row.z or 0.0) for row in rows])
    x, y, z = (math.fsum(values) / len(rows) for values in places.T)
    tolerance = max(SAME_PLACE_M, *(row.arrival_sigma for row in rows))
    if np.linalg.norm(places - (x, y, z), axis=1).max() > tolerance:
        return rows
    return [replace(row, x=x, y=y, z=None if row.z is None else z) for row in rows]


def _readings(rows: Sequence[Observation]) -> tuple[Floats, Floats]:
    """(rows, parts): each value, NaN where the row lacks it; and its variance."""
    values = np.array([[row.get(name) for name, _ in _PARTS] for row in rows], dtype=np.float64)
    variances = np.array([[row.get(sigma) or 0.0 for _, sigma in _PARTS] for row in rows]) ** 2
    return values, np.maximum(variances, 1e-18)


def _less(values: Floats, origin: Floats, axis: float | None) -> Floats:
    """Angles are compared on the circle, and on the nearer side of a linear array."""
    offsets = values - origin
    offsets[:, 0] = wrap(offsets[:, 0])
    if axis is not None:
        mirrored = wrap(2 * axis - values[:, 0] - origin[0])
        offsets[:, 0] = np.where(np.abs(mirrored) < np.abs(offsets[:, 0]), mirrored, offsets[:, 0])
    return offsets


def _paths(rows: list[Observation]) -> list[list[int]]:
    """The indices of each path's rows. The densest cluster is taken first, whatever the rows' order."""
    if len(rows) == 1:
        return [[0]]
    values, variances = _readings(rows)
    paths = np.array([{"los": 1, "bounce": -1, None: 0}[row.path] for row in rows])
    quantile = _ALIKE if all(row.power is None for row in rows) else _ALIKE_WITH_POWER
    limits = np.array([chi_square_limit(freedom, quantile) for freedom in range(len(_PARTS) + 1)])

    def misfits(centre: int, among: Ints) -> tuple[Floats, Ints]:
        squares = _less(values[among], values[centre], rows[0].array_axis) ** 2 / (variances[among] + variances[centre])
        total = np.where(paths[among] * paths[centre] < 0, np.inf, np.nansum(squares, axis=1))
        return total, np.isfinite(squares).sum(axis=1)

    left, found = np.lexsort(values.T), []
    while len(left):
        tried = left[:: 1 + len(left) // _TRIED_CENTRES]
        centre = max(tried.tolist(), key=lambda k: float(np.exp(-0.5 * misfits(k, left)[0]).sum()))
        (squares, freedoms), scatter = misfits(centre, left), 1.0
        for _ in range(_GROWTH_STEPS):
            near = squares <= scatter * limits[freedoms]
            if near.sum() >= ENOUGH_FOR_SCATTER:
                scatter = float(np.clip(squares[near].sum() / max(freedoms[near].sum(), 1), 1, MOST_SCATTER**2))
        found.append(sorted(left[near].tolist()))
        left = left[~near]
    return found


def _pool(rows: list[Observation]) -> Observation:
    """Their mean, with the noise raised if they scatter more than it allows. The error of their link stays in it."""
    if len(rows) == 1:
        return rows[0]
    changes: dict[str, float | None] = {}
    for kind in KINDS:
        if kind.lasting and (having := [row for row in rows if row.get(kind.name) is not None]):
            changes[kind.name] = math.fsum(row.get(kind.name) or 0.0 for row in having) / len(having)
            changes[kind.noise] = min(filter(None, map(kind.sigma, having)), default=None)
    if confidences := [each for row in rows if (each := row.get("confidence")) is not None]:
        changes["confidence"] = math.fsum(confidences) / len(confidences)
    for part, (name, sigma_name) in enumerate(_PARTS):
        if having := [row for row in rows if row.get(name) is not None]:
            values, variances = _readings(having)
            offsets = _less(values, values[0], having[0].array_axis)[:, part]
            shift, sigma = _weighted_mean(offsets, variances[:, part])
            if name == "aoa":
                shift, sigma, changes["aoa_bound"] = _within_bounds(offsets, having) or (shift, sigma, 0.0)
                changes |= {"aoa": wrap((having[0].aoa or 0.0) + shift), "aoa_sigma": sigma}
            else:  # A reference's zero has no noise, and others may only confirm it.
                exact = not all(row.get(sigma_name) for row in having)
                changes |= {name: values[0, part].item() + shift, sigma_name: 0.0 if exact else sigma}
    path = next((row.path for row in rows if row.path), None)
    return replace(rows[0].having(changes), path=path, repeats=sum(row.repeats for row in rows))


def _weighted_mean(values: Floats, variances: Floats) -> tuple[float, float]:
    """With its own sigma."""
    precision = math.fsum(1 / variances)
    mean = math.fsum(values / variances) / precision
    scatter = (
        math.fsum((values - mean) ** 2 / variances) / (len(values) - 1) if len(values) >= ENOUGH_FOR_SCATTER else 1
    )
    return mean, math.sqrt(max(scatter, 1.0) * (USUALLY_LASTING * variances.min() + (1 - USUALLY_LASTING) / precision))


def _within_bounds(offsets: Floats, rows: Sequence[Observation]) -> tuple[float, float, float] | None:
    """If every angle has a bound and they overlap: the middle of what all allow, no sigma, and the half-width."""
    bounds = np.array([row.aoa_bound for row in rows])
    low, high = float((offsets - bounds).max()), float((offsets + bounds).min())
    if not bounds.all() or low > high:
        return None
    # Bounds that barely overlap would otherwise claim an exact angle, though a part of its error lasts.
    return (low + high) / 2, 0.0, max((high - low) / 2, float(bounds.min()) * USUALLY_LASTING**0.5)

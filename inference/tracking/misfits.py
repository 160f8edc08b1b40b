"""An error that lasts shows in the readings that a position cannot fit: they miss the same way, event after event.

As much of it is taken to lie where it cannot be seen, in the position itself.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nlosloc.inference.methods import DEFAULT_METHOD, estimate
from nlosloc.inference.settings import Sampling
from nlosloc.inference.site.association import SiteEvent
from nlosloc.inference.site.doubt import with_site_doubt
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import wrap
from nlosloc.models.observations import Event, stations
from nlosloc.models.parameters import Priors
from nlosloc.models.readings import KINDS
from nlosloc.models.readings.kind import Ray
from nlosloc.models.scene.layout import Layout
from nlosloc.models.site.corrections import Corrections

_CLEAR, _ROUGH = 1.5, Sampling(ess=50)
_MOST = 3.0
"""In deviations. A larger miss is a wild reading, which the fix has already discounted."""


class Misfits(NamedTuple):
    values: dict[tuple[str, str], float]
    """By sensor and kind: each direct path's reading less what the fix would have it read, in deviations."""
    free: float
    """The share of them that the fix did not use up."""


def misfits_of(event: Event, fix: Estimate) -> Misfits:
    layout, emitter = Layout.of(event, fix.area), np.array([[fix.x_m, fix.y_m, fix.z_m or 0.0]])
    layout = layout if fix.z_m is not None else replace(layout, sensors=layout.sensors * [1, 1, 0])
    indirect = {path.sensor for path in fix.sensors if path.p_direct <= 0.5}
    values, clocks = dict[tuple[str, str], float](), defaultdict[int, list[tuple[str, float, float]]](list)
    for first, *echoes in layout.stations:
        if echoes or (row := layout.rows[first]).sensor in indirect:
            continue
        angle, reach = layout.direct_readings(first, emitter)[:, 0].tolist()
        if row.aoa is not None and row.array_axis is None:
            values[row.sensor, "aoa"] = wrap(row.aoa - angle) / row.aoa_deviation
        if row.range is not None:
            values[row.sensor, "range"] = (row.range - reach) / row.range_sigma
        if row.arrival is not None and row.arrival_sigma:
            clocks[row.clock].append((row.sensor, row.arrival - reach, row.arrival_sigma))
    for timed in clocks.values():
        start = sum(late / sigma**2 for _, late, sigma in timed) / sum(sigma**-2 for *_, sigma in timed)
        values |= {(sensor, "arrival"): (late - start) / sigma for sensor, late, sigma in timed}
    return _misfits(values, len(clocks))


def _misfits(values: dict[tuple[str, str], float], unknowns: int) -> Misfits:
    """`unknowns` were fitted to them, besides the position."""
    if (spare := len(values) - 2 - unknowns) <= 0:
        return Misfits({}, 0.0)
    return Misfits({key: min(max(value, -_MOST), _MOST) for key, value in values.items()}, spare / len(values))


def shadowing_of(event: Event, fix: Estimate) -> Misfits:
    """The same for the kinds of reading whose errors belong to the link, such as power."""
    values, used = dict[tuple[str, str], float](), 0
    firsts = [event.measurements[group[0]] for group in stations(event.measurements)]
    for kind in KINDS:
        if not (rows := [row for row in firsts if kind.lasting and kind.of(row) is not None]):
            continue
        x, y = (np.array([fix.x_m, fix.y_m]) - [(row.x, row.y) for row in rows]).T
        z = np.array([0.0 if fix.z_m is None or row.z is None else fix.z_m - row.z for row in rows])
        ray = Ray(x, y, z, np.hypot(x, y), np.sqrt(x**2 + y**2 + z**2), 0.0, 0.0)
        sigmas = np.array([*map(kind.sigma, rows)])
        unknowns = [each.mean for each in kind.unknowns(*kind.span(rows), 1.0, Priors())]
        predicted, _, _, _, *slopes = kind.predict(
            np, ray, [[row.get(name) for row in rows] for name in kind.given], unknowns
        )
        misses = (np.array([*map(kind.of, rows)]) - predicted) / sigmas
        design = np.column_stack([each / sigmas for each in slopes])
        fitted, _, rank, _ = np.linalg.lstsq(design, misses)
        values |= {
            (row.sensor, kind.name): miss for row, miss in zip(rows, (misses - design @ fitted).tolist(), strict=True)
        }
        used += int(rank)
    return _misfits(values, used)


def lasting_share(run: Sequence[Misfits]) -> float:
    """The variance of the error that one event shares with the next, as a share of a reading's."""
    products = freedom = 0.0
    for one, other in pairwise(run):
        shared = [value * other.values[key] for key, value in one.values.items() if key in other.values]
        products, freedom = products + sum(shared), freedom + len(shared) * one.free
    return max(products, 0.0) / freedom if freedom else 0.0


def shows_lasting_error(pairs: Sequence[SiteEvent], corrections: Corrections) -> bool:
    """Whether these events, each next to another, miss alike or hear echoes by more than chance would have it."""
    placed = [with_site_doubt(*item.settings.at_site(item.event, corrections)) for item in pairs]
    fixes = [estimate(event, DEFAULT_METHOD, replace(settings, sampling=_ROUGH)) for event, settings in placed]
    found = [(event, fix) for (event, _), fix in zip(placed, fixes, strict=True) if fix.x_m is not None]
    run = [misfits_of(event, fix) for event, fix in found]
    freedom = sum(len(each.values) * each.free for each in run) / 2
    doubtful = [fix.status == "inconsistent" or doubt_of(fix) > 0.5 for fix in fixes if fix.status != "invalid"]
    return 4 * sum(doubtful) > len(doubtful) or lasting_share(run) * math.sqrt(freedom) > _CLEAR


def doubt_of(fix: Estimate) -> float:
    """From 0, if the paths are direct and the noise as stated, to 1."""
    indirect = sum(path.p_direct < 0.5 for path in fix.sensors) / max(len(fix.sensors), 1)
    return min(4 * indirect + math.log2(max(fix.diagnostics.get("noise_scale", 1.0), 1.0)), 1.0)

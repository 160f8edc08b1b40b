"""An event as the paper's methods take it: on a plane, with one angle and one arrival for each sensor."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlosloc.inference.paths import by_sensor
from nlosloc.models.errors import UnusableEvent, warn
from nlosloc.models.fix import Draws, Estimate, Path, Reason, SensorPath
from nlosloc.models.geometry import length
from nlosloc.models.observations import MOST_SENSORS, Event, Observation, kinds_in, stations
from nlosloc.models.reasons import reason, with_reasons

_CURE = "The method posterior uses all of it."
MOST_FLATTENING = 1.0
"""A fix is not `ok` if heights or the Earth's curve change its time differences by more deviations than this."""


class Reduction(NamedTuple):
    event: Event
    kept: list[int]
    """The index of each of its rows in the whole event."""
    left_out: list[str]

    def announced(self) -> Event:
        if self.left_out:
            warn(f"The paper's methods {' and '.join(self.left_out)}. {_CURE}")
        return self.event


def reduced(event: Event) -> Reduction:
    """Raises `UnusableEvent` if there is no such event. A sensor that moved becomes one sensor for each place."""
    rows = event.measurements
    if event.problem:
        raise UnusableEvent(event.problem)
    if len({row.clock for row in rows if row.arrival is not None}) > 1:
        raise UnusableEvent(
            "The pairs of sensors have no common reference, and the paper's methods need one. Use the method "
            "posterior or line-of-sight."
        )
    if any(row.heard for row in rows) and not any(row.aoa is not None or row.timed for row in rows):
        raise UnusableEvent("The paper's methods need angles or times. Use the method posterior or line-of-sight.")
    groups = stations(rows)
    others = {index for group in groups for index in group[1:]}
    kept = [index for index in range(len(rows)) if index not in others]
    if len(kept) > MOST_SENSORS:
        raise UnusableEvent(
            f"The event has {len(kept)} sensors or places, and the paper's methods take at most {MOST_SENSORS}. Use "
            "the method posterior or line-of-sight."
        )
    as_arrivals = not any(rows[index].arrival is not None for index in kept)
    left_out = _left_out(event, bool(others), as_arrivals)
    labels, moved = event.labels, len({rows[index].sensor for index in kept}) < len(kept)
    plain = [_plain(rows[index], labels[index] if moved else rows[index].sensor, as_arrivals) for index in kept]
    if plain == list(rows):
        return Reduction(event, kept, left_out)
    wanted = rows[event.reference].station
    ranks = [(plain[k].arrival is not None, rows[index].station == wanted) for k, index in enumerate(kept)]
    flat = replace(event, measurements=tuple(plain), reference=ranks.index(max(ranks)), emitter_height=None)
    return Reduction(flat.from_reference(), kept, left_out)


def _left_out(event: Event, echoes: bool, as_arrivals: bool) -> list[str]:
    rows = event.measurements
    ranged = any(row.range is not None for row in rows)
    ignored = ["heights"] * any(row.z is not None for row in rows)
    ignored += [f"{kind.title}s" for kind in kinds_in(rows)]
    said = {
        "keep only each sensor's strongest or earliest path": echoes,
        f"ignore {' and '.join(ignored)}": bool(ignored),
        "take ranges as arrivals on an unknown clock" if as_arrivals else "ignore ranges": ranged,
        "ignore --compass-sigma": event.compass_sigma > 0,
    }
    return [text for text, applies in said.items() if applies]


def _plain(row: Observation, name: str, as_arrival: bool) -> Observation:
    timed = (
        replace(row, arrival=row.range, arrival_sigma=row.range_sigma) if as_arrival and row.range is not None else row
    )
    return replace(timed.without_kinds(), sensor=name, z=None, range=None, range_sigma=0.0)


def on_a_plane(event: Event, locate: Callable[[Event], Estimate]) -> Estimate:
    """The fix of the reduced event, in terms of the whole one."""
    reduction = reduced(event)
    fix = locate(reduction.announced())
    fix = with_reasons(fix, _doubt(event, fix))
    if reduction.event is not event:
        fix = replace(
            fix,
            sensors=_for_every_row(event, reduction, fix),
            draws=fix.draws and _widened(event, reduction, fix.draws),
        )
    return fix


def _doubt(event: Event, fix: Estimate) -> Reason | None:
    """Why the reduction may have moved the fix."""
    if event.compass_sigma and any(row.aoa is not None for row in event.measurements):
        return reason("compass-ignored")
    if event.frame is None and event.emitter_height is None and all(row.z is None for row in event.measurements):
        return None
    from nlosloc.models.scene.layout import Layout  # It brings Numba, which reading a file does not need.

    layout = Layout.of(event, fix.area)
    timed = [index for index in layout.leading if layout.timings[index]]
    if fix.x_m is None or not timed or not (layout.height or layout.earth):
        return None
    height = layout.height
    # An unknown height is tried well off the sensors' own.
    ends = (
        np.clip([height.centre - 2 * height.width, height.centre + 2 * height.width], *height[:2]) if height else [0.0]
    )
    emitters = np.array([(fix.x_m, fix.y_m, z) for z in ends])
    errors = np.array([layout.direct_readings(i, emitters)[1] - length(emitters - layout.sensors[i]) for i in timed])
    sigma = np.median([timing.usual_sigma for timing in layout.timings if timing])
    if (worst := float(np.ptp(errors, axis=0).max())) <= MOST_FLATTENING * sigma:
        return None
    return reason("heights-ignored", error=worst)


def _for_every_row(event: Event, reduction: Reduction, fix: Estimate) -> tuple[SensorPath, ...]:
    """A path that was left out has no probabilities."""
    if not fix.sensors:
        return ()
    paths = [Path(row.sensor, 0.0, 0.0, 0.0) for row in event.measurements]
    for index, path in zip(reduction.kept, fix.sensors, strict=True):
        paths[index] = Path(
            paths[index].sensor, path.p_direct, path.p_bounce, path.p_stray, path.wall_deg, path.reflection_m
        )
    return by_sensor(paths)


def _widened(event: Event, reduction: Reduction, draws: Draws) -> Draws:
    """With NaN for the rows that were left out, and the clock counted from the whole event's reference."""
    paths = {name: np.full((*each.shape[:2], len(event.measurements)), np.nan) for name, each in draws.paths.items()}
    for name, values in paths.items():
        values[..., reduction.kept] = draws.paths[name]
    origin = event.measurements[reduction.kept[reduction.event.reference]].arrival or 0.0
    posterior, own = {**draws.posterior, "clock_m": draws.clock(0) - origin}, draws.likelihood
    likelihood = own and replace(own, rows=tuple(reduction.kept[row] for row in own.rows))
    return replace(draws, posterior=posterior, paths=paths, likelihood=likelihood)

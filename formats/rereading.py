"""Other readings of an inconsistent event's rows. One that fits far better is suggested, and never applied."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlosloc.formats.assembly import assemble
from nlosloc.formats.events import Written
from nlosloc.formats.headings import Heading
from nlosloc.formats.layout import Layout
from nlosloc.formats.rows import parse_rows
from nlosloc.inference.methods import estimate
from nlosloc.inference.settings import Settings
from nlosloc.inference.verdicts import CHECK_INPUT
from nlosloc.models.errors import InputError
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import wrap
from nlosloc.models.measurements import SPEED_OF_LIGHT, Event

FAR_BETTER = math.log(1000)
"""In log evidence."""
_AS_GOOD = math.log(20)
_FEW_STRAYS = 0.1
_TRIAL_DRAWS = 60
_SOUND_IN_AIR = 343.0
_TIME_WORDS = {
    "m": "metres",
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
    "ps": "picoseconds",
}


class Rereading(NamedTuple):
    advice: str
    layout: Layout
    moves_sensors: bool = False


def with_suggestion(event: Event, fix: Estimate, settings: Settings) -> Estimate:
    """Two slips can pass for a poor fix, so their signs start the search too. A far better reading overrules it."""
    if fix.status == "inconsistent" and (advice := suggestion(event, fix, settings)):
        return replace(fix, message=f"{(fix.message or '').removesuffix(CHECK_INPUT).rstrip()} {advice}")
    if fix.status not in ("inconsistent", "invalid") and (_may_be_radians(event) or _may_be_negated(event, fix)):
        advice = suggestion(event, fix, settings)
        return replace(fix, status="inconsistent", message=advice) if advice else fix
    return fix


def _may_be_negated(event: Event, fix: Estimate) -> bool:
    """Differences of the wrong sign pass for long, stray paths."""
    differences = isinstance(event.written, Written) and event.written.layout.differences
    return differences and fix.status != "ok" and is_doubtful(fix)


def _may_be_radians(event: Event) -> bool:
    """Radians read as degrees all point one way, which passes for a far emitter."""
    if not isinstance(event.written, Written) or (column := event.written.layout.columns.get("angle")) is None:
        return False
    layout, angles = event.written.layout, [row.aoa for row in event.measurements if row.aoa is not None]
    zero = math.pi / 2 - layout.declination if layout.compass else 0.0
    small = all(abs(wrap(angle - zero)) <= math.radians(math.tau) for angle in angles)
    return column.heading.unit == "deg" and len(angles) > 2 and small


def is_doubtful(fix: Estimate) -> bool:
    """Whether the scene model passed it only by way of strays, as it can when a file is misread."""
    strays = sum(path.p_stray for path in fix.sensors)
    return (
        fix.status != "inconsistent" and "log_evidence" in fix.diagnostics and strays > _FEW_STRAYS * len(fix.sensors)
    )


def suggestion(event: Event, fix: Estimate, settings: Settings) -> str | None:
    """Readings are compared by the scene model's evidence for the numbers as written, whatever method gave the fix."""
    if not isinstance(event.written, Written):
        return None
    settings = replace(settings, sampling=replace(settings.sampling, ess=_TRIAL_DRAWS))
    layout, lines = event.written.layout, event.written.lines
    if "log_evidence" not in fix.diagnostics and fix.method != "posterior":
        fix = estimate(event, "posterior", settings)
    as_read = _evidence(event, layout, fix)
    better = []
    for advice, other, moves_sensors in (*_of_angles(layout), *_of_times(layout), *_of_positions(layout)):
        try:
            reread = assemble(event.name, other, parse_rows(other, lines, {}), {})
        except InputError:
            continue
        if _plausible(reread):
            trial = estimate(reread, "posterior", replace(settings, area=None) if moves_sensors else settings)
            evidence = _evidence(reread, other, trial)
            if trial.status != "inconsistent" and evidence > as_read + FAR_BETTER:
                better.append((evidence, advice))
    if not better:
        return None
    better.sort(reverse=True)
    # Some slips mirror each other exactly, such as swapped axes and a compass for a mathematical angle.
    best = [advice for evidence, advice in better[:3] if evidence > better[0][0] - _AS_GOOD]
    return "The rows fit far better if " + ". Or if ".join(best) + "."


def _evidence(event: Event, layout: Layout, fix: Estimate) -> float:
    """The evidence is a density in metres and radians. Its Jacobian makes it one in the file's own numbers."""
    evidence = fix.diagnostics.get("log_evidence", -math.inf)
    angles = sum(row.aoa is not None for row in event.measurements)
    differences = sum(row.arrival is not None for row in event.measurements) - 1
    if angles and layout.columns["angle"].heading.unit == "deg":
        evidence += angles * math.log(math.radians(1))
    if differences > 0:
        evidence += differences * math.log(layout.metres_in[layout.columns["time"].heading.unit])
    return evidence


def _plausible(event: Event) -> bool:
    """Spares the sampler units in which the arrivals are out of all scale with the sensors' spread."""
    arrivals = [row.arrival for row in event.measurements if row.arrival is not None]
    spread = float(np.ptp(event.positions, axis=0).max())
    return len(set(arrivals)) < 2 or spread / 100 < float(np.median(np.abs(np.diff(arrivals)))) < spread * 30


def _renamed(layout: Layout, **headings: Heading) -> Layout:
    changed = {quantity: layout.columns[quantity]._replace(heading=new) for quantity, new in headings.items()}
    return replace(layout, columns=layout.columns | changed)


def _of_angles(layout: Layout) -> Iterator[Rereading]:
    if "angle" not in layout.columns:
        return
    title, _, heading = layout.columns["angle"]
    other = heading._replace(stem="aoa" if layout.compass else "bearing")
    meaning = "anticlockwise from east (+x)" if layout.compass else "a compass bearing, clockwise from north"
    yield Rereading(f"{title} is {meaning}: if so, name it {other.name}", _renamed(layout, angle=other))
    other = heading._replace(unit="rad" if heading.unit == "deg" else "deg")
    meaning = "radians" if other.unit == "rad" else "degrees"
    yield Rereading(f"{title} is in {meaning}: if so, name it {other.name}", _renamed(layout, angle=other))
    yield Rereading(
        f"{title} is where the signal travels towards, not where it comes from: if so, add 180° to it",
        replace(layout, angle_offset=math.pi),
    )
    mirrored = f"{title} is mirrored, and runs {'anticlockwise' if layout.compass else 'clockwise'}: if so, negate it"
    yield Rereading(mirrored, replace(layout, angle_sign=-1))
    if "heading" in layout.columns:
        yield Rereading(
            f"{title} is already from north: if so, remove {layout.columns['heading'].title}",
            replace(layout, columns={name: column for name, column in layout.columns.items() if name != "heading"}),
        )


def _of_times(layout: Layout) -> Iterator[Rereading]:
    if "time" not in layout.columns:
        return
    title, _, heading = layout.columns["time"]
    if layout.differences:
        yield Rereading(
            f"{title} has the opposite sign: if so, negate it, to be each sensor's arrival minus the reference's",
            replace(layout, time_sign=-1),
        )
    if heading.unit != "m" and layout.defaults.wave_speed == SPEED_OF_LIGHT:
        yield Rereading(
            f"the signal is sound: if so, give --wave-speed {_SOUND_IN_AIR:g}",
            replace(layout, defaults=replace(layout.defaults, wave_speed=_SOUND_IN_AIR)),
        )
    noise = layout.columns.get("time_sigma")
    for unit, word in _TIME_WORDS.items():
        if heading.unit in (unit, "utc"):
            continue
        other = heading._replace(unit=unit)
        yield Rereading(f"{title} is in {word}: if so, name it {other.name}", _renamed(layout, time=other))
        if noise and noise.heading.unit == heading.unit:
            sigma = noise.heading._replace(unit=unit)
            yield Rereading(
                f"{title} and {noise.title} are in {word}: if so, name them {other.name} and {sigma.name}",
                _renamed(layout, time=other, time_sigma=sigma),
            )


def _of_positions(layout: Layout) -> Iterator[Rereading]:
    x, y = layout.columns["x"], layout.columns["y"]
    swapped = replace(layout, columns=layout.columns | {"x": x._replace(place=y.place), "y": y._replace(place=x.place)})
    words = "latitude and longitude" if layout.in_degrees else "east and north"
    yield Rereading(
        f"{words} are swapped: if so, exchange the headings {x.title} and {y.title}", swapped, moves_sensors=True
    )
    if not (layout.in_degrees or layout.crs):
        for grid, names in ((layout, "lon and lat"), (swapped, "lat and lon")):
            yield Rereading(
                f"{x.title} and {y.title} are in degrees: if so, name them {names}",
                _renamed(grid, x=Heading("x", "lon"), y=Heading("y", "lat")),
                moves_sensors=True,
            )

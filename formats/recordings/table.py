"""From recordings to the rows of a measurement table."""

import contextlib
import csv
import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

import numpy as np

from nlosloc.formats.recordings.relay_plan import Plan, read_plan, split_slots
from nlosloc.formats.recordings.sensors import describe, with_stamp_errors
from nlosloc.formats.recordings.sigmf_files import Recording, open_recordings
from nlosloc.formats.site_file import NO_SITE, Place, Site, distances, read_site
from nlosloc.models.errors import InputError, InputWarning
from nlosloc.radio.measuring import Options, Reading, measure


@dataclass(frozen=True)
class Row:
    sensor: str
    place: Place
    reading: Reading


def measure_recordings(
    paths: list[Path], options: Options, site_file: Path | None = None, plan_file: Path | None = None
) -> list[Row]:
    site = read_site(site_file) if site_file else NO_SITE
    plan = read_plan(plan_file) if plan_file else None
    with contextlib.ExitStack() as scratch:
        recordings = open_recordings(paths, scratch)
        names = [recording.name for recording in recordings]
        # A site may list sensors that are not in use. Only with others unlisted is a mistyped name likely.
        if (unused := site.sensors.keys() - names) and (unlisted := names - site.sensors.keys()):
            message = f"{site_file}: it lists {', '.join(sorted(unused))}, but not {', '.join(sorted(unlisted))}."
            warnings.warn(f"{message} A sensor is named by its file.", InputWarning, stacklevel=2)
        return _through_relays(recordings, site, plan, options) if plan else _direct(recordings, site, options)


def _direct(recordings: list[Recording], site: Site, options: Options) -> list[Row]:
    described = [describe(recording, site.of(recording.name)) for recording in recordings]
    places = {one.sensor.name: one.place for one in described if one.place}
    readings = measure(with_stamp_errors(recordings, described), distances(places), options)
    return [Row(name, place, reading) for (name, place), reading in zip(places.items(), readings, strict=True)]


def _through_relays(recordings: list[Recording], site: Site, plan: Plan, options: Options) -> list[Row]:
    """Times come from the receiver. A relay forwards one channel, so its angle needs a recording of its own."""
    sensors = {one.name: describe(one, site.of(one.name), in_relay=True).sensor for one in recordings}
    relays = {relay.name for relay in plan.relays}
    others = [name for name in sensors if name not in relays]
    if len(others) == 2 and plan.own and plan.receiver in others:
        others.remove(plan.receiver)
    if len(others) != 1:
        raise InputError(
            f"{plan.source}: --relay takes one recording from the receiver, and any that are named after sensors. "
            f"Those not named after one are: {', '.join(others) or 'none'}."
        )
    slots = split_slots(plan, sensors.pop(others[0]))
    places = {sensor.name: place for sensor, place in slots}
    timed = measure([sensor for sensor, _ in slots], distances(places), options)
    readings = dict(zip(places, timed, strict=True))
    for name, sensor in sensors.items():
        (angle,) = measure([replace(sensor, timed=False)], np.zeros((1, 1)), options)
        readings[name] = replace(angle, arrival=readings[name].arrival, arrival_sigma=readings[name].arrival_sigma)
    return [Row(name, places[name], readings[name]) for name in places]


def write_rows(rows: list[Row], event: str | None, stream: TextIO) -> None:
    cells = [_cells(row, event) for row in rows]
    unused = [name for name in ("event", "walls_deg", "path") if not any(line[name] for line in cells)]
    writer = csv.DictWriter(
        stream, [name for name in cells[0] if name not in unused], extrasaction="ignore", lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(cells)


def _cells(row: Row, event: str | None) -> dict[str, str]:
    place, reading = row.place, row.reading
    east, north = (f"{value:z.9f}".rstrip("0").rstrip(".") for value in (place.east, place.north))
    return {
        "event": event or "",
        "sensor": row.sensor,
        **({"lat": north, "lon": east} if place.geodetic else {"x_m": east, "y_m": north}),
        "bearing_deg": "" if reading.angle is None else _degrees(math.pi / 2 - reading.angle, 360),
        "aoa_sigma_deg": _deviation(reading.angle_sigma, 180 / math.pi),
        "array_axis_deg": "" if reading.axis is None else _degrees(reading.axis, 180),
        "toa_ns": "" if reading.arrival is None else f"{reading.arrival * 1e9:z.3f}",
        "toa_sigma_ns": _deviation(reading.arrival_sigma, 1e9),
        "walls_deg": place.walls,
        "path": place.path,
    }


def _degrees(angle: float, turn: int) -> str:
    return f"{round(math.degrees(angle), 4) % turn:.4f}"


def _deviation(sigma: float | None, factor: float) -> str:
    """Never below the rounding of the value that it goes with."""
    return "" if sigma is None else f"{max(sigma * factor, 3e-4):.4g}"

"""From recordings to the rows of a measurement table."""

import contextlib
import csv
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from nlosloc.formats.recordings.relay_plan import Plan, read_plan, split_slots
from nlosloc.formats.recordings.sensors import describe, with_stamp_errors
from nlosloc.formats.recordings.sigmf_files import Recording, open_recordings
from nlosloc.formats.site_file import NO_SITE, Place, SiteFile, distances, read_site
from nlosloc.models.errors import InputError, warn
from nlosloc.models.geometry import Point
from nlosloc.radio.emission import Reading
from nlosloc.radio.measuring import measure
from nlosloc.radio.options import Options, band_of
from nlosloc.radio.timing.beacon import Beacon

FARTHEST_BEACON_M = 1e6
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class MeasuredRow:
    sensor: str
    place: Place
    reading: Reading
    burst: int | None = None
    """Its number, from 1, if there are several."""
    time: str = ""
    dated: bool = False
    frequency: float | None = None


class KnownTransmitter(NamedTuple):
    coordinates: Point
    """As the user gives them: latitude and longitude, or x and y where the sensors have those."""
    frequency: float
    bandwidth: float | None = None


def measure_recordings(
    paths: list[Path],
    options: Options,
    site_file: Path | None = None,
    plan_file: Path | None = None,
    beacon: KnownTransmitter | None = None,
) -> list[MeasuredRow]:
    site = read_site(site_file) if site_file else NO_SITE
    plan = read_plan(plan_file) if plan_file else None
    with contextlib.ExitStack() as scratch:
        recordings = open_recordings(paths, site, scratch)
        names = [recording.name for recording in recordings]
        # A site may list sensors that are not in use. Only with others unlisted is a mistyped name likely.
        if (unused := site.sensors.keys() - names) and (unlisted := names - site.sensors.keys()):
            message = f"{site_file}: it lists {', '.join(sorted(unused))}, but not {', '.join(sorted(unlisted))}."
            warn(f"{message} A sensor is named by its file.")
        return _through_relays(recordings, site, plan, options) if plan else _direct(recordings, site, options, beacon)


def _direct(
    recordings: list[Recording], site: SiteFile, options: Options, known: KnownTransmitter | None
) -> list[MeasuredRow]:
    described = [describe(recording, site.of(recording.name), needs_time=not known) for recording in recordings]
    places = {one.sensor.name: one.place for one in described if one.place}
    _check_collections(recordings, places)
    sensors = [one.sensor for one in described] if known else with_stamp_errors(recordings, described)
    dated, rows = any(sensor.timed for sensor in sensors), list[MeasuredRow]()
    emissions = measure(sensors, distances(places), options, known and _beacon(known, places))
    for number, (time, paths, frequency) in enumerate(emissions, start=1):
        burst, when = (None, "") if time is None else (number, _when(time, dated))
        for (name, place), own in zip(places.items(), paths, strict=True):
            for reading in own:
                moved = replace(place, east=reading.place[0], north=reading.place[1]) if reading.place else place
                rows.append(MeasuredRow(name, moved, reading, burst, when, dated, frequency))
    return rows


def _when(time: Fraction, dated: bool) -> str:
    if not dated:
        return f"{float(time):.6f}"
    return (_EPOCH + timedelta(microseconds=round(time * 10**6))).isoformat(timespec="microseconds") + "Z"


def _beacon(known: KnownTransmitter, places: dict[str, Place]) -> Beacon:
    geodetic, (first, second) = next(iter(places.values())).geodetic, known.coordinates
    if geodetic and not (abs(first) <= 90 and -180 <= second <= 360):
        raise InputError(f"--beacon {first:g},{second:g} is not on the Earth. Give LAT,LON in degrees.")
    own = Place(second, first, True) if geodetic else Place(first, second, False)
    apart = np.array([distances({"the beacon": own, f"{name} ": place})[0, 1] for name, place in places.items()])
    if apart.min() > FARTHEST_BEACON_M:
        raise InputError(f"--beacon is {apart.min() / 1e3:,.0f} km from the sensors. Give LAT,LON, the latitude first.")
    return Beacon(known.frequency, band_of(known.frequency, known.bandwidth), apart)


def _check_collections(recordings: list[Recording], places: dict[str, Place]) -> None:
    """Single channels at one place are surely an array that nothing describes."""
    alone = defaultdict[Place, list[str]](list)
    for recording in recordings:
        if recording.member_of and recording.datasets[0].channels == 1:
            alone[places[recording.name]].append(recording.name)
    for names in (names for names in alone.values() if len(names) > 1):
        whole = next(one.member_of for one in recordings if one.name == names[0])
        warn(
            f"{', '.join(names)}: no angle, as each is taken as a sensor, though they are at one place. If they are an "
            f'array, add spatial:element_geometry to the collection, or elements_m under [sensors."{whole}"] in a '
            "--site file."
        )


def _through_relays(recordings: list[Recording], site: SiteFile, plan: Plan, options: Options) -> list[MeasuredRow]:
    """Times come from the receiver. A relay forwards one channel, so its angle needs a recording of its own."""
    sensors = {one.name: describe(one, site.of(one.name), in_relay=True, needs_time=False).sensor for one in recordings}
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
    # A slot's carrier and echoes are of two hops together, and its frequency is the relay's.
    options = replace(options, paths=1, bursts=False, disciplined=True)
    (timed,) = measure([sensor for sensor, _ in slots], distances(places), options)
    readings = {name: own[0] for name, own in zip(places, timed.paths, strict=True)}
    for name, sensor in sensors.items():
        angle = next(measure([replace(sensor, timed=False)], np.zeros((1, 1)), options)).paths[0][0]
        readings[name] = replace(angle, arrival=readings[name].arrival, arrival_sigma=readings[name].arrival_sigma)
    return [MeasuredRow(name, places[name], readings[name]) for name in places]


def write_rows(rows: list[MeasuredRow], event: str | None, stream: TextIO) -> None:
    cells = [_cells(row, event) for row in rows]
    optional = "event", "time_utc", "time_s", "walls_deg", "path", "frequency_hz"
    unused = [name for name in optional if not any(line[name] for line in cells)]
    unused += ["power_db"] * (not any(row.reading.power_db for row in rows))
    writer = csv.DictWriter(
        stream, [name for name in cells[0] if name not in unused], extrasaction="ignore", lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(cells)


def _cells(row: MeasuredRow, event: str | None) -> dict[str, str]:
    place, reading = row.place, row.reading
    east, north = (f"{value:z.9f}".rstrip("0").rstrip(".") for value in (place.east, place.north))
    return {
        "event": "-".join(map(str, filter(None, (event, row.burst)))),
        "sensor": row.sensor,
        **({"lat": north, "lon": east} if place.geodetic else {"x_m": east, "y_m": north}),
        "bearing_deg": "" if reading.angle is None else _degrees(math.pi / 2 - reading.angle, 360),
        "aoa_sigma_deg": _deviation(reading.angle_sigma, 180 / math.pi),
        "array_axis_deg": "" if reading.axis is None else _degrees(reading.axis, 180),
        "toa_ns": "" if reading.arrival is None else f"{reading.arrival * 1e9:z.3f}",
        "toa_sigma_ns": _deviation(reading.arrival_sigma, 1e9),
        "walls_deg": place.walls,
        "path": place.path,
        "power_db": f"{reading.power_db:z.1f}",
        "time_utc": row.time * row.dated,
        "time_s": row.time * (not row.dated),
        "frequency_hz": f"{row.frequency:.0f}" if row.frequency else "",
    }


def _degrees(angle: float, turn: int) -> str:
    return f"{round(math.degrees(angle), 4) % turn:.4f}"


def _deviation(sigma: float | None, factor: float) -> str:
    """Never below the rounding of the value that it goes with."""
    return "" if sigma is None else f"{max(sigma * factor, 3e-4):.4g}"

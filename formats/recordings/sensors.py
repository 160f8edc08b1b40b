"""A recording's metadata, and the site file over it, as a sensor."""

import math
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from nlosloc.formats.fields import Fields
from nlosloc.formats.recordings.sigmf_files import Dataset, Recording
from nlosloc.formats.recordings.sigmf_members import COLLECTION
from nlosloc.formats.recordings.sigmf_times import FINE_ENOUGH, Run, Stamp, read_stamp, runs_of
from nlosloc.formats.site_file import Place, read_place
from nlosloc.models.errors import InputError, InputWarning
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio.sensors import Sensor, Stretch
from nlosloc.radio.signals import Complexes

USELESS = 1e-3


@dataclass(frozen=True, eq=False)
class Described:
    sensor: Sensor
    place: Place | None
    stamp: Stamp | None


def _warn(recording: Recording, message: str) -> None:
    warnings.warn(f"{recording.label}: {message}", InputWarning, stacklevel=2)


def missing(recording: Recording, absent: list[tuple[str, str]]) -> str:
    """Each pair is what SigMF calls a field, and what the site file does."""
    theirs, ours = (" and ".join(names) for names in zip(*absent, strict=True))
    return f'there is no {theirs}. Add it there, or give {ours} under [sensors."{recording.name}"] in a --site file.'


NO_POSITION = ("core:geolocation", "lat and lon (or x_m and y_m)")


def describe(recording: Recording, site: Fields, in_relay: bool = False) -> Described:
    """With `in_relay`, the plan gives the position, and only this recording's own clock is needed."""
    first = recording.datasets[0]
    rate = site.number("sample_rate_hz", 1) or first.header.number("core:sample_rate", 1)
    timings = [runs_of(dataset, rate or 1.0, read_stamp(site, "start")) for dataset in recording.datasets]
    runs, stamp = timings[0]
    if not runs:
        raise InputError(f"{recording.label}: every capture is marked spatial:calibration. Give one of the emitter.")
    scopes = [runs[0].capture.fields, first.captures[0].fields, first.header, recording.collection]
    place = read_place(site) or read_place(site, _geolocation(scopes))
    tuning = site.number("frequency_hz", 1)
    wanted = [
        (rate, ("core:sample_rate", "sample_rate_hz")),
        (tuning or runs[0].centre, ("core:frequency", "frequency_hz")),
        (place or in_relay, NO_POSITION),
    ]
    if absent := [names for value, names in wanted if not value]:
        raise InputError(f"{recording.label}: {missing(recording, absent)}")
    if stamp is None and not in_relay:
        _warn(recording, f"no time, as {missing(recording, [('core:datetime', 'start')])}")

    channels = sum(dataset.channels for dataset in recording.datasets)
    elements, boresight = _array(recording, site, scopes, channels)
    phases = site.numbers("phase_deg") if channels > 1 else None
    if phases is not None and len(phases) != channels:
        site.refuse("phase_deg", f"one for each of the {channels} channels of {recording.name}")
    cable = Fraction(site.number("delay_ns") or 0.0) / 10**9
    if len({(len(own), own[0].start if own else None) for own, _ in timings}) > 1:
        raise InputError(f"{recording.label}: its channels differ in their captures. Record them all together.")
    stretches = tuple(
        _stretch(recording.datasets, together, rate or 1.0, tuning, phases, cable)
        for together in zip(*(own for own, _ in timings), strict=True)
    )
    _check_still(recording, site, runs)
    return Described(Sensor(recording.name, stretches, elements, boresight, stamp is not None), place, stamp)


def _stretch(
    datasets: list[Dataset],
    runs: tuple[Run, ...],
    rate: float,
    tuning: float | None,
    phases: Floats | None,
    cable: Fraction,
) -> Stretch:
    if phases is None:
        offsets = [run.capture.fields.number("spatial:phase_offset") or 0.0 for run in runs]
        phases = np.repeat(offsets, [dataset.channels for dataset in datasets])
    correction = np.exp(-1j * np.radians(phases)).astype(np.complex64)[:, None]

    def read(first: int, count: int) -> Complexes:
        parts = zip(datasets, runs, strict=True)
        samples = np.concatenate([one.read(run.capture.byte + first * one.frame_bytes, count) for one, run in parts])
        samples *= correction
        return samples

    return Stretch(runs[0].start - cable, min(run.count for run in runs), rate, tuning or runs[0].centre or 0.0, read)


def _scope(scopes: list[Fields], *keys: str) -> Fields:
    """The first that has any of the keys."""
    return next((scope for scope in scopes if any(scope.values.get(key) is not None for key in keys)), scopes[0])


def _geolocation(scopes: list[Fields]) -> tuple[float, float] | None:
    point = _scope(scopes, "core:geolocation").table("core:geolocation")
    if not point.values:
        return None
    numbers = point.numbers("coordinates")
    if numbers is None or len(numbers) < 2 or not -180 <= numbers[0] <= 360 or abs(numbers[1]) > 90:
        point.refuse("coordinates", "[longitude, latitude] in degrees, longitude first")
    return float(numbers[0]), float(numbers[1])


def _heading(scopes: list[Fields]) -> float | None:
    scope = _scope(scopes, "spatial:aperture_azimuth", "spatial:aperture_bearing")
    azimuth = scope.table("spatial:aperture_bearing").number("azimuth")
    return scope.number("spatial:aperture_azimuth") if azimuth is None else azimuth


def _array(
    recording: Recording, site: Fields, scopes: list[Fields], channels: int
) -> tuple[Floats | None, float | None]:
    """The elements seen from above, and the boresight anticlockwise from east."""
    if channels == 1:
        if (recording.datasets[0].header.integer("spatial:num_elements") or 1) > 1:
            _warn(recording, f"no angle: it is one channel of an array. Give the array's {COLLECTION} file instead.")
        return None, None
    elements = _site_elements(site, channels)
    if elements is None:
        elements = _recorded_elements(recording, channels)
    heading = site.number("heading_deg")
    heading = _heading(scopes) if heading is None else heading
    wanted = [
        (elements, ("spatial:element_geometry", "elements_m")),
        (heading, ("spatial:aperture_azimuth", "heading_deg")),
    ]
    if absent := [names for value, names in wanted if value is None]:
        _warn(recording, f"no angle, as {missing(recording, absent)}")
    tilt = scopes[0].table("spatial:aperture_bearing").number("elevation") or 0.0
    if "elements_m" not in site.values and (abs(tilt) > 5 or scopes[0].number("spatial:aperture_rotation")):
        _warn(recording, "no angle: the array is tilted or rolled. Give elements_m, seen from above, in a --site file.")
        return None, None
    return elements, None if heading is None else math.radians(90 - heading)


def _site_elements(site: Fields, channels: int) -> Floats | None:
    listed = site.items("elements_m")
    if listed is None:
        return None
    points = [Fields({"elements_m": point}, site.place).numbers("elements_m") for point in listed]
    usable = [point[:2] for point in points if point is not None and len(point) in (2, 3)]
    if len(usable) != channels or len(points) != channels:
        site.refuse("elements_m", f"[x, y] in metres for each of the {channels} channels")
    return np.array(usable)


def _recorded_elements(recording: Recording, channels: int) -> Floats | None:
    """A dataset lists its own elements, or the whole array's, among which `channel_index` is its first."""
    key, points, done = "spatial:element_geometry", [], 0
    for dataset in recording.datasets:
        scope = _scope([*(capture.fields for capture in dataset.captures), dataset.header, recording.collection], key)
        listed = scope.items(key)
        if listed is None:
            return None
        first = dataset.header.integer("spatial:channel_index")
        first = 0 if len(listed) == dataset.channels else done if first is None else first
        whole = dataset.header.integer("spatial:num_elements") or channels
        if len(listed) not in (dataset.channels, whole) or first + dataset.channels > len(listed):
            scope.refuse(key, f"a point for each of the {dataset.channels} channels")
        for entry in listed[first : first + dataset.channels]:
            element = Fields.of({"point": entry} if isinstance(entry, list) else entry, f"{scope.place}, {key}")
            point = element.numbers("point")
            if point is None:
                return None
            if len(point) not in (2, 3):
                element.refuse("point", "[x, y, z] in metres")
            points.append(point[:2])
        done += dataset.channels
    return np.array(points)


def _check_still(recording: Recording, site: Fields, runs: list[Run]) -> None:
    """A sensor gets one position and one heading, so say if its captures disagree."""
    scopes = [[one.fields] for one in recording.datasets[0].captures if one.first >= runs[0].capture.first]
    points = [] if read_place(site) else [point for point in map(_geolocation, scopes) if point]
    headings = [] if "heading_deg" in site.values else [one for one in map(_heading, scopes) if one is not None]
    if any(math.dist(point, points[0]) > 5e-5 for point in points) or any(
        abs((heading - headings[0] + 180) % 360 - 180) > 2 for heading in headings
    ):
        _warn(recording, "it moves or turns between captures. The first position and heading are used.")


def with_stamp_errors(recordings: list[Recording], described: list[Described]) -> list[Sensor]:
    """Allow for stamps with too few digits.

    Those that share their fraction of a second with another recording were surely triggered on it, and are exact.
    """
    fractions = [one.stamp.seconds % 1 for one in described if one.stamp]
    sensors = []
    for recording, one in zip(recordings, described, strict=True):
        sensor, stamp = one.sensor, one.stamp
        if stamp and stamp.resolution > FINE_ENOUGH and len(fractions) > 1:
            if fractions.count(stamp.seconds % 1) > 1:
                outcome = "It is taken as an exact trigger, since another recording shares it"
            elif stamp.resolution < USELESS:
                outcome, sensor = "Its deviation is widened to match", replace(sensor, stamp_error=stamp.resolution)
            else:
                outcome, sensor = "Its time is left empty", replace(sensor, timed=False)
            _warn(
                recording,
                f"core:datetime is too coarse for timing: its last digit is {stamp.resolution:g} s, or "
                f"{stamp.resolution * SPEED_OF_LIGHT:,.0f} m. {outcome}. "
                "Write nine decimals, there or as start in a --site file.",
            )
        sensors.append(sensor)
    return sensors

"""A recording's metadata, and the site file over it, as a sensor."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeVar

import numpy as np

from nlosloc.formats.fields import Fields
from nlosloc.formats.recordings import kraken
from nlosloc.formats.recordings.kiwi import CLOCK_ERROR, TUNING_ERROR
from nlosloc.formats.recordings.sigmf_files import Dataset, Recording
from nlosloc.formats.recordings.sigmf_members import COLLECTION
from nlosloc.formats.recordings.sigmf_times import (
    FINE_ENOUGH,
    Run,
    Stamp,
    aperture_bearing,
    geolocation,
    heading,
    read_stamp,
    runs_of,
)
from nlosloc.formats.site_file import Place, read_place
from nlosloc.models.errors import InputError, warn
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio.sensors import Clock, Segment, Sensor, Track
from nlosloc.radio.signals import Complexes
from nlosloc.radio.tuning import megahertz

USELESS = 1e-3
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Described:
    sensor: Sensor
    place: Place | None
    stamp: Stamp | None


def _warn(recording: Recording, message: str) -> None:
    warn(f"{recording.label}: {message}")


def missing(recording: Recording, absent: list[tuple[str, str]]) -> str:
    """Each pair is what SigMF calls a field, and what the site file does."""
    theirs, ours = (" and ".join(names) for names in zip(*absent, strict=True))
    return f'there is no {theirs}. Add it there, or give {ours} under [sensors."{recording.name}"] in a --site file.'


NO_POSITION = ("core:geolocation", "lat and lon (or x_m and y_m)")


def describe(recording: Recording, site: Fields, in_relay: bool = False, needs_time: bool = True) -> Described:
    """With `in_relay`, the plan gives the position."""
    datasets = recording.datasets
    rates = {site.number("sample_rate_hz", 1) or one.header.number("core:sample_rate", 1) for one in datasets} - {None}
    if len(rates) > 1:
        listed = " and ".join(f"{rate:.9g}" for rate in sorted(filter(None, rates)))
        raise InputError(f"{recording.label}: its channels are sampled at {listed} Hz. An array's must share one rate.")
    rate = next(iter(rates), None)
    timings = [runs_of(dataset, rate or 1.0, read_stamp(site, "start")) for dataset in datasets]
    runs, stamp = timings[0]
    if not runs:
        raise InputError(
            f"{recording.label}: every capture is of a calibration, or before one. Give one of the emitter."
        )
    if len({tuple((run.start, run.centre) for run in own) for own, _ in timings}) > 1:
        raise InputError(f"{recording.label}: its channels differ in their captures. Record them all together.")
    together = list(zip(*(own for own, _ in timings), strict=True))
    scopes = [
        [*(run.state for run in own), *(one.header for one in datasets), recording.collection] for own in together
    ]
    track = None if read_place(site) else kraken.track(recording)
    place = read_place(site, _first(geolocation, scopes[0]) or (track.at(track.origin)[0] if track else None))
    tunings = _tunings(recording, site, runs)
    wanted = [
        (rate, ("core:sample_rate", "sample_rate_hz")),
        (tunings or runs[0].centre, ("core:frequency", "frequency_hz")),
        (place or in_relay, NO_POSITION),
    ]
    if absent := [names for value, names in wanted if not value]:
        raise InputError(f"{recording.label}: {missing(recording, absent)}")
    if stamp is None and needs_time:
        _warn(recording, f"no time, as {missing(recording, [('core:datetime', 'start')])}")

    channels = sum(dataset.channels for dataset in datasets)
    elements = _array(recording, site, [runs[0].captures[0].fields, *scopes[0]], channels, track)
    phases, gains = (_per_channel(recording, site, key, channels) for key in ("phase_deg", "gain_db"))
    if gains is not None and np.ptp(gains) > 60:
        site.refuse("gain_db", "decibels that are within 60 of each other")
    cable, segments = Fraction(site.number("delay_ns") or 0.0) / 10**9, list[Segment]()
    off_gps = datasets[0].header.number(CLOCK_ERROR, 0)
    for own, said in zip(together, scopes, strict=True):
        run, facing = own[0], _heading(site, said)
        boresight = None if facing is None else math.radians(90 - facing)
        segment = Segment(
            start=run.start - cable,
            count=min(one.starts[-1] for one in own),
            rate=rate or 1.0,
            centre=run.centre or 0.0,
            read=_reader(datasets, own, phases, gains),
            clock=Clock(run.stamped) if off_gps is None else Clock(run.stamped, off_gps, 0.0),
            counted=run.counted - cable,
            boresight=boresight,
            place=None if read_place(site) else _first(geolocation, said),
            track=track and _along(track, run, rate or 1.0, boresight, "heading_deg" in site.values),
        )
        segments += _retuned(segment, tunings, site)
    sensor = Sensor(recording.name, tuple(segments), elements, stamp is not None, levelled=gains is not None)
    return Described(sensor if off_gps is None else replace(sensor, tuning_error=TUNING_ERROR), place, stamp)


def _along(track: Track, run: Run, rate: float, boresight: float | None, given: bool) -> Track:
    """A recorded track's times count the samples in the file. A heading that is `given` replaces its own."""
    if boresight is not None and (given or np.isnan(track.boresights).all()):
        track = track._replace(boresights=np.full(len(track.seconds), boresight))
    return track._replace(origin=run.start - run.captures[0].first / Fraction(rate))


def _per_channel(recording: Recording, site: Fields, key: str, channels: int) -> Floats | None:
    values = site.numbers(key) if channels > 1 else None
    if values is not None and len(values) != channels:
        site.refuse(key, f"one for each of the {channels} channels of {recording.name}")
    return values


def _tunings(recording: Recording, site: Fields, runs: list[Run]) -> list[float]:
    """The site file's. Several are of a recording that was retuned, and has no captures to say so."""
    if not isinstance(site.values.get("frequency_hz"), list):
        given = list(filter(None, [site.number("frequency_hz", 1)]))
    elif len(given := np.asarray(site.numbers("frequency_hz")).tolist()) < 1 or min(given) < 1 or len(runs) > 1:
        site.refuse("frequency_hz", "one frequency; or, for a file that is one capture, one for each of its parts")
    if given and len(recorded := {run.centre or 0.0 for run in runs}) > 1:
        raise InputError(f"{recording.label} is tuned to {megahertz(recorded)}. Take frequency_hz out of {site.place}.")
    return given


def _retuned(whole: Segment, tunings: list[float], site: Fields) -> list[Segment]:
    if len(tunings) < 2:
        return [replace(whole, centre=tunings[0]) if tunings else whole]
    given = site.numbers("retuned_at")
    inner = [whole.count * k / len(tunings) for k in range(1, len(tunings))] if given is None else given.tolist()
    edges = [0, *map(int, inner), whole.count]
    if len(edges) != len(tunings) + 1 or edges != sorted(set(edges)):
        site.refuse("retuned_at", f"{len(tunings) - 1} rising sample numbers below {whole.count}")
    parts = zip(itertools.pairwise(edges), tunings, strict=True)
    return [replace(whole.part(first, end - first), centre=centre) for (first, end), centre in parts]


def _reader(
    datasets: list[Dataset], runs: tuple[Run, ...], phases: Floats | None, gains: Floats | None
) -> Callable[[int, int], Complexes]:
    if phases is None:
        offsets = [run.state.number("spatial:phase_offset") or 0.0 for run in runs]
        phases = np.repeat(offsets, [dataset.channels for dataset in datasets])
    levels = 1.0 if gains is None else 10 ** ((gains.mean() - gains) / 20)
    correction = (levels * np.exp(-1j * np.radians(phases))).astype(np.complex64)[:, None]

    def read(first: int, count: int) -> Complexes:
        parts = zip(datasets, runs, strict=True)
        samples = np.concatenate([one.read(run.pieces(first, count, one.frame_bytes)) for one, run in parts])
        samples *= correction
        return samples

    return read


def _first(read: Callable[[Fields], Value | None], scopes: list[Fields]) -> Value | None:
    return next((value for scope in scopes if (value := read(scope)) is not None), None)


def _heading(site: Fields, scopes: list[Fields]) -> float | None:
    return site.number("heading_deg") if "heading_deg" in site.values else _first(heading, scopes)


def _scope(scopes: list[Fields], *keys: str) -> Fields:
    """The first that has any of the keys."""
    return next((scope for scope in scopes if any(scope.values.get(key) is not None for key in keys)), scopes[0])


def _array(
    recording: Recording, site: Fields, scopes: list[Fields], channels: int, track: Track | None
) -> Floats | None:
    """The elements seen from above."""
    if channels == 1:
        listed = _scope(scopes, "spatial:element_geometry").items("spatial:element_geometry")
        if max(_first(lambda scope: scope.integer("spatial:num_elements"), scopes) or 1, len(listed or ())) > 1:
            _warn(recording, f"no angle: it is one channel of an array. Give the array's {COLLECTION} file instead.")
        elif (count := len(site.items("elements_m") or ())) > 1:
            _warn(
                recording,
                f"no angle: elements_m has {count} elements, and the recording one channel of I and Q. Record both "
                "for each element (a stereo WAV is one antenna), or give elements_m to the arrays alone.",
            )
        return None
    elements = _site_elements(site, channels) if "elements_m" in site.values else None
    if elements is None and (elements := _recorded_elements(recording, channels)) is not None:
        elements = kraken.mounted(recording, elements)
    tracked = track is not None and not np.isnan(track.boresights).all()
    wanted = [
        (elements, ("spatial:element_geometry", "elements_m")),
        (tracked or _heading(site, scopes), ("spatial:aperture_azimuth", "heading_deg")),
    ]
    if absent := [names for value, names in wanted if value is None]:
        _warn(recording, f"no angle, as {missing(recording, absent)}")
    own = [capture.fields for capture in recording.datasets[0].captures]
    tilted = any(abs(aperture_bearing(scope).number("elevation") or 0.0) > 5 for scope in own)
    if any(type(scope.values.get("spatial:aperture_bearing")) in (int, float) for scope in [*scopes, *own]):
        _warn(recording, 'spatial:aperture_bearing is a plain number. It is read as {"azimuth": that}, in degrees.')
    if "elements_m" not in site.values and (tilted or any(scope.number("spatial:aperture_rotation") for scope in own)):
        _warn(recording, "no angle: the array is tilted or rolled. Give elements_m, seen from above, in a --site file.")
        return None
    return elements


def _site_elements(site: Fields, channels: int) -> Floats:
    points = site.points("elements_m", 2, wanted := f"[x, y] in metres for each of the {channels} channels")
    if len(points) != channels or max(map(len, points)) > 3:
        site.refuse("elements_m", wanted)
    return np.array([point[:2] for point in points])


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

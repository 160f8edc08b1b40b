"""When each sample was taken: time stamps with all their digits, gaps in the stream, and changes of the receiver."""

import bisect
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from nlosloc.formats.fields import Fields
from nlosloc.formats.recordings import kraken
from nlosloc.formats.recordings.sigmf_files import Capture, Dataset
from nlosloc.formats.tables.cells.times import utc_seconds
from nlosloc.models.errors import InputError, warn
from nlosloc.models.geometry import Point

FINE_ENOUGH = 1e-8
"""A stamp's last digit may be worth this many seconds, or 3 m."""
_ROUNDING = 1e-12
_HEADINGS = frozenset({"spatial:aperture_azimuth", "spatial:aperture_bearing"})
_LASTING = ("core:frequency", "core:geolocation", "spatial:phase_offset", *_HEADINGS)
_SAME_HEADING_DEG, _SAME_PLACE_DEG = 0.5, 3e-5


@dataclass(frozen=True)
class Stamp:
    seconds: Fraction
    """Since 1970."""
    resolution: float
    """The worth of its last digit."""


@dataclass(frozen=True, eq=False)
class Run:
    """Captures that follow one another in time, with the receiver as it was."""

    captures: list[Capture]
    start: Fraction
    counted: Fraction
    """Its start if only the first stamp is believed."""
    stamped: Fraction
    """The stamp that its start is counted from."""
    state: Fields
    """What its captures say of the receiver, or else earlier ones, or else the first that does."""

    @property
    def centre(self) -> float | None:
        return self.state.number("core:frequency")

    @cached_property
    def starts(self) -> list[int]:
        """Each capture's first sample in the run, and then their count."""
        return [0, *itertools.accumulate(capture.count for capture in self.captures)]

    def pieces(self, first: int, count: int, frame_bytes: int) -> Iterator[tuple[int, int]]:
        """The first byte and the size of each part on disk."""
        index = bisect.bisect_right(self.starts, first) - 1
        while count > 0:
            taken = min(count, self.starts[index + 1] - first)
            yield self.captures[index].byte + (first - self.starts[index]) * frame_bytes, taken * frame_bytes
            first, count, index = first + taken, count - taken, index + 1


def read_stamp(fields: Fields, key: str) -> Stamp | None:
    """Python's `datetime` stops at microseconds, which are 300 m, so the fraction is kept apart."""
    if fields.values.get(key) is None:
        return None
    text = fields.values[key]
    try:
        seconds = utc_seconds(text if isinstance(text, str) else "")
    except InputError:
        fields.refuse(key, 'a time in quotes, like "2025-06-01T12:00:00.000000000Z"')
    decimals = re.search(r"[.,](\d+)", text)
    return Stamp(Fraction(seconds), 10.0 ** -len(decimals[1][:30] if decimals else ""))


def runs_of(dataset: Dataset, rate: float, given: Stamp | None) -> tuple[list[Run], Stamp | None]:
    """The dataset's unbroken runs, and the stamp that times them. `given` replaces the first capture's."""
    stamps = [given or read_stamp(dataset.captures[0].fields, "core:datetime")]
    stamps += [None if given else read_stamp(capture.fields, "core:datetime") for capture in dataset.captures[1:]]
    counted, dropped = _sample_counts(dataset.captures)
    if dropped:
        warn(f"{dataset.header.place}: it has {dropped} dropped samples. Each event is measured in one unbroken run.")
    stamp, index = next(((one, n) for one, n in zip(stamps, counted, strict=True) if one), (None, counted[0]))
    zero = (stamp.seconds if stamp else 0) - index / Fraction(rate)
    runs, first_zero, stamped, end = list[Run](), zero, stamp.seconds if stamp else zero, None
    for capture, own, index, state in zip(dataset.captures, stamps, counted, _states(dataset.captures), strict=True):
        start = zero + index / Fraction(rate)
        # Counting samples beats a stamp, unless the stamp shows a pause that its rounding cannot explain.
        if own and own.seconds - start > max(min(own.resolution, 1e-3) * 1.001, _ROUNDING):
            start, zero, stamped = own.seconds, own.seconds - index / Fraction(rate), own.seconds
            if own.resolution > FINE_ENOUGH:
                message = "recording resumes at a core:datetime that is too coarse for timing. Write nine decimals."
                warn(f"{dataset.header.place}: {message}")
        if "spatial:calibration" in capture.fields.values or kraken.uncalibrated(capture):
            continue
        if start == end and _alike(runs[-1].state, state):
            runs[-1].captures.append(capture)
        else:
            runs.append(Run([capture], start, first_zero + index / Fraction(rate), stamped, state))
        end = start + capture.count / Fraction(rate)
    return runs, stamp


def _states(captures: list[Capture]) -> Iterator[Fields]:
    """A capture need not repeat what has not changed."""

    def said(capture: Capture) -> dict[str, object]:
        own = {key: capture.fields.values[key] for key in _LASTING if capture.fields.values.get(key) is not None}
        return dict.fromkeys(_HEADINGS) | own if own.keys() & _HEADINGS else own

    state = {key: value for capture in reversed(captures) for key, value in said(capture).items()}
    for capture in captures:
        state = state | said(capture)
        yield Fields(state, capture.fields.place)


def geolocation(fields: Fields) -> Point | None:
    point = fields.table("core:geolocation")
    if not point.values:
        return None
    numbers = point.numbers("coordinates")
    if numbers is None or len(numbers) < 2 or not -180 <= numbers[0] <= 360 or abs(numbers[1]) > 90:
        point.refuse("coordinates", "[longitude, latitude] in degrees, longitude first")
    return float(numbers[0]), float(numbers[1])


def aperture_bearing(fields: Fields) -> Fields:
    """Some programs write the azimuth alone."""
    value = fields.values.get(key := "spatial:aperture_bearing")
    return Fields({"azimuth": value}, f"{fields.place}, {key}") if type(value) in (int, float) else fields.table(key)


def heading(fields: Fields) -> float | None:
    azimuth = aperture_bearing(fields).number("azimuth")
    return fields.number("spatial:aperture_azimuth") if azimuth is None else azimuth


def _alike(one: Fields, other: Fields) -> bool:
    """A GPS and a compass wander a little."""
    turned = abs(((heading(one) or 0.0) - (heading(other) or 0.0) + 180) % 360 - 180)
    moved = math.dist(geolocation(one) or (0, 0), geolocation(other) or (0, 0))
    same = all(one.values.get(key) == other.values.get(key) for key in ("core:frequency", "spatial:phase_offset"))
    return same and turned <= _SAME_HEADING_DEG and moved <= _SAME_PLACE_DEG


def _sample_counts(captures: list[Capture]) -> tuple[list[int], int]:
    """Each capture's place in the original stream, and how many samples were lost in all."""
    leads: list[int] = []
    for capture in captures:
        index = capture.fields.integer("core:global_index")
        leads.append((leads[-1] if leads else 0) if index is None else index - capture.first)
    return [capture.first + lead for capture, lead in zip(captures, leads, strict=True)], max(leads) - leads[0]

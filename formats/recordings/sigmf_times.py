"""When each sample was taken: time stamps with all their digits, and gaps in the stream."""

import re
import warnings
from dataclasses import dataclass
from fractions import Fraction

from nlosloc.formats.fields import Fields
from nlosloc.formats.recordings.sigmf_files import Capture, Dataset
from nlosloc.formats.tables.cells.times import utc_seconds
from nlosloc.models.errors import InputError, InputWarning

FINE_ENOUGH = 1e-8
"""A stamp's last digit may be worth this many seconds, or 3 m."""


@dataclass(frozen=True)
class Stamp:
    seconds: Fraction
    """Since 1970."""
    resolution: float
    """The worth of its last digit."""


@dataclass(frozen=True, eq=False)
class Run:
    """Captures that follow one another in time and on disk, at one tuning."""

    capture: Capture
    """The first."""
    start: Fraction
    count: int
    centre: float | None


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
    return Stamp(Fraction(seconds), 10.0 ** -len(decimals[1] if decimals else ""))


def runs_of(dataset: Dataset, rate: float, given: Stamp | None) -> tuple[list[Run], Stamp | None]:
    """The dataset's unbroken runs, and the stamp that times them. `given` replaces the first capture's."""
    stamps = [given or read_stamp(dataset.captures[0].fields, "core:datetime")]
    stamps += [None if given else read_stamp(capture.fields, "core:datetime") for capture in dataset.captures[1:]]
    counted, dropped = _sample_counts(dataset.captures)
    if dropped:
        message = (
            f"{dataset.header.place}: core:global_index shows {dropped} dropped samples. One unbroken run is used."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    stamp, index = next(((one, n) for one, n in zip(stamps, counted, strict=True) if one), (None, counted[0]))
    zero = (stamp.seconds if stamp else 0) - index / Fraction(rate)
    runs: list[Run] = []
    centre = None
    for capture, own, index in zip(dataset.captures, stamps, counted, strict=True):
        start = zero + index / Fraction(rate)
        # Counting samples beats a stamp, unless the stamp shows a pause that its rounding cannot explain.
        if own and own.seconds - start > min(own.resolution, 1e-3) * 1.001:
            start, zero = own.seconds, own.seconds - index / Fraction(rate)
            if own.resolution > FINE_ENOUGH:
                message = "recording resumes at a core:datetime that is too coarse for timing. Write nine decimals."
                warnings.warn(f"{dataset.header.place}: {message}", InputWarning, stacklevel=2)
        centre = capture.fields.number("core:frequency") or centre
        if "spatial:calibration" in capture.fields.values:
            continue
        run = Run(capture, start, capture.count, centre)
        if runs and _continues(runs[-1], run, rate, dataset.frame_bytes):
            run = Run(runs[-1].capture, runs[-1].start, runs.pop().count + run.count, centre)
        runs.append(run)
    return runs, stamp


def _sample_counts(captures: list[Capture]) -> tuple[list[int], int]:
    """Each capture's place in the original stream, and how many samples were lost in all."""
    leads: list[int] = []
    for capture in captures:
        index = capture.fields.integer("core:global_index")
        leads.append((leads[-1] if leads else 0) if index is None else index - capture.first)
    return [capture.first + lead for capture, lead in zip(captures, leads, strict=True)], max(leads) - leads[0]


def _continues(before: Run, after: Run, rate: float, frame_bytes: int) -> bool:
    return (
        after.centre == before.centre
        and after.start == before.start + before.count / Fraction(rate)
        and after.capture.byte == before.capture.byte + before.count * frame_bytes
    )

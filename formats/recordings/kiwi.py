"""The time and the true sample rate of a KiwiSDR's recording, from the GPS stamp before each block of samples."""

import re
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from nlosloc.formats.recordings.sigmf_members import Member
from nlosloc.models.errors import warn

CLOCK_ERROR = "nlosloc:clock_error"
"""In seconds. A header has it if the sample clock was measured against GPS, so that it has no drift left."""
TUNING_ERROR = 2e-4
"""As a share. One crystal samples the antenna, and there is no tuner to add an error of its own."""
_WEEK = 604_800
_EPOCH = datetime(1980, 1, 6) - timedelta(seconds=18)
"""Of GPS time, in UTC with the leap seconds since 2017."""
_NO_FIX = 252
"""The age of the last fix stops at this many seconds. Higher values mean that there was none."""


def gps_timing(
    file: Member, nominal: float, stamps: dict[int, tuple[int, ...]], captures: list[dict[str, Any]]
) -> dict[str, float]:
    """Gives the `captures` their times, and returns what joins the header.

    `stamps` are the fix's age, the second of the week and its nanoseconds, by the number of the sample that follows.
    """
    index, (age, second, nanos) = np.array(list(stamps)), np.array(list(stamps.values())).T
    origin = int(second[len(second) // 2])
    times = (second - origin + _WEEK // 2) % _WEEK - _WEEK // 2 + nanos * 1e-9
    # The first stamps are left from an earlier listener. A true one is a block away from its neighbour.
    periods = np.diff(times) / np.diff(index)
    linked = (np.abs(periods * nominal - 1) < 1e-3) & (np.maximum(age[1:], age[:-1]) < _NO_FIX)
    if linked.sum() < 2:
        warn(f"{file.label}: the receiver had no recent GPS fix, so its stamps are not used.")
        return {}
    true = np.append(linked, False) | np.append(False, linked)
    index, times = index[true], times[true]
    lost = np.append(0, np.cumsum(np.rint(np.diff(times) / np.median(periods[linked]) - np.diff(index))))
    period, start = np.polyfit(index + lost, times, 1)
    for before, capture in zip(
        lost[(np.searchsorted(index, [one["core:sample_start"] for one in captures], "right") - 1).clip(min=0)],
        captures,
        strict=True,
    ):
        capture["core:global_index"] = max(capture["core:sample_start"] + int(before), 0)
    whole, part = divmod(round(start * 1e9), 10**9)
    captures[0]["core:datetime"] = f"{_dated(file, origin + whole).isoformat()}.{part:09}Z"
    return {"core:sample_rate": float(1 / period), CLOCK_ERROR: float(np.std(times - period * (index + lost)))}


def _dated(file: Member, second: int) -> datetime:
    """In the week that brings it nearest to the time in the file's name."""
    time, week = _EPOCH + timedelta(seconds=second % _WEEK), timedelta(weeks=1)
    try:
        return time + week * round(
            (datetime.fromisoformat(re.findall(r"\d{8}T\d{6}", file.path.name)[0]) - time) / week
        )
    except (IndexError, ValueError, OverflowError):
        warn(f"{file.label}: its name has no date, so it is put in GPS week 0. Keep the names that kiwirecorder gives.")
        return time

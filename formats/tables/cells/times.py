"""Times with every digit kept. A float holds an epoch time only to 238 ns, which is 71 m."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Context, Decimal

from nlosloc.formats.tables.cells.numbers import quote, tidy
from nlosloc.models.errors import InputError

EXACT = Context(prec=60)
"""Our own arithmetic, whatever precision the caller's program has set."""
LATEST = 32.5e9
"""Seconds from 1970 to the year 3000."""
_ISO = re.compile(
    r"([0-9]{4})[-/]?([0-9]{2})[-/]?([0-9]{2})[T ]([0-9]{2}):?([0-9]{2}):?([0-9]{2})(?:[.,]([0-9]{1,30})[0-9]{0,300})?"
    r" ?(?:Z|UTC|([+-])([01][0-9]|2[0-3])(?::?([0-5][0-9]))?)?",
    re.IGNORECASE,
)


def utc_seconds(text: str) -> Decimal:
    """Seconds since 1970 of an ISO 8601 time. Without a zone, it is UTC."""
    problem = f"{quote(text)} is not an ISO 8601 time. Write one like 2025-03-14T09:26:53.589793238Z."
    parts = _ISO.fullmatch(tidy(text))
    if not parts:
        raise InputError(problem)
    year, month, day, hour, minute, second = map(int, parts.groups()[:6])
    try:
        leap = second == 60  # Like POSIX time, which counts the next second twice.
        whole = int(datetime(year, month, day, hour, minute, second - leap, tzinfo=UTC).timestamp()) + leap
    except ValueError:
        raise InputError(problem) from None
    ahead = (3600 * int(parts[9] or 0) + 60 * int(parts[10] or 0)) * (-1 if parts[8] == "-" else 1)
    return EXACT.add(whole - ahead, Decimal(f"0.{parts[7] or 0}"))


def lost_resolution(times: Sequence[Decimal]) -> float:
    """The step to which these times were rounded, in their unit, by too few digits or by passing through a float."""
    steps = [10.0 ** int(time.normalize(EXACT).as_tuple().exponent) for time in times]
    off_float = (abs(float(EXACT.subtract(time, Decimal.from_float(float(time))))) for time in times)
    if all(off <= step / 2 for off, step in zip(off_float, steps, strict=True)):
        return max(min(steps), math.ulp(float(max(times))))
    return min(steps)

"""One cell's text to its value. Errors say what is wrong; the caller adds the place."""

import functools
import math
import re
from decimal import Decimal

from nlosloc.models.errors import InputError
from nlosloc.models.measurements import KnownPath
from nlosloc.models.walls import ANY_WALL, WallSet

LARGEST = 1e20
"""Above epoch nanoseconds, and far enough below overflow that squares stay finite."""
MOST_WALL_SPANS = 360
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")


def number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{_quote(text)} is not a number. Write one like -12.5, or leave a missing value empty.")
    value = float(text)
    if abs(value) > LARGEST:
        raise InputError(f"{_quote(text)} is too large. Check the column's unit.")
    return value


def exact_number(text: str) -> Decimal:
    """With every digit kept: a float loses tens of metres on an epoch time."""
    number(text)
    return Decimal(text)


def noise(text: str) -> float:
    value = number(text)
    if value < 1 / LARGEST:
        raise InputError(f"the noise is {text}, but no measurement is exact. Give a value above 0.")
    return value


@functools.lru_cache(maxsize=4096)
def wall_set(text: str) -> WallSet:
    """`any`, or directions and ranges in degrees, joined by `|`."""
    if text.strip().lower() == "any":
        return ANY_WALL
    items = text.split("|")
    if len(items) > MOST_WALL_SPANS:
        raise InputError(f"{len(items)} wall directions are more than {MOST_WALL_SPANS}. Give a range like 20..40.")
    spans = []
    for item in items:
        ends = [end.strip() for end in item.split("..")]
        if len(ends) > 2 or "..." in item or not all(map(_NUMBER.fullmatch, ends)):
            raise InputError(f"{_quote(text)} is not a set of walls. Write degrees like 0|90, 20..40 or any.")
        start, end = number(ends[0]), number(ends[-1])
        if end < start:
            raise InputError(f"the range {_quote(item)} runs backwards. Put its lower end first, as in -10..10.")
        spans.append((math.radians(start), math.radians(end)))
    return WallSet.of(spans)


def known_path(text: str) -> KnownPath:
    paths: dict[str, KnownPath] = {"los": "los", "bounce": "bounce"}
    if text.lower() not in paths:
        raise InputError(f"{_quote(text)} is not a path. Write los or bounce, or leave it empty if unknown.")
    return paths[text.lower()]


def mark(text: str) -> bool:
    if text.lower() in {"1", "1.0", "true", "yes", "y", "x"}:
        return True
    if text.lower() in {"0", "0.0", "false", "no", "n"}:
        return False
    raise InputError(f"{_quote(text)} is neither yes nor no. Write 1 for the reference, and 0 or nothing for the rest.")


def _quote(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "…")

"""The cells that hold words: walls, paths and marks. Errors say what is wrong; the caller adds the place."""

import functools
import math
import re
from collections.abc import Iterable, Sequence

from nlosloc.formats.tables.cells.numbers import plain, quote, tidy
from nlosloc.formats.tables.headings import key
from nlosloc.models.errors import InputError
from nlosloc.models.observations import KnownPath
from nlosloc.models.walls import ANY_WALL, WallSet

MOST_WALL_SPANS = 360
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "\\n", "missing"}
    | {"-", "--", "–", "—", "−", "?", "."}
)
"""In lower case, the ways to say that nothing was measured."""
_MOST_WEIGHT = 1e9
_YES = frozenset({"1", "1.0", "1,0", "true", "yes", "y", "x", "*", "ref", "reference"})
_NO = frozenset({"0", "0.0", "0,0", "false", "no", "n"})
_PATHS: dict[str, KnownPath | None] = {"los": "los", "direct": "los", "bounce": "bounce", "unknown": None}


@functools.lru_cache(maxsize=1024)
def wall_set(text: str) -> WallSet:
    """`any`, or directions and ranges in degrees, joined by `|`. Each may end in `*` and a relative weight."""
    if text.strip().lower() == "any":
        return ANY_WALL
    if (count := text.count("|") + 1) > MOST_WALL_SPANS:
        raise InputError(f"{count} wall directions are more than {MOST_WALL_SPANS}. Give a range like 20..40.")
    unreadable = InputError(f"{quote(text)} is not a set of walls. Write degrees like 0|90, 20..40, 0*3|90 or any.")
    if re.fullmatch(r"0,(?:45|90)|[0-9]+,(?:90|135|180|270)", text.strip()):
        raise InputError(f"{quote(text)} may be one wall or two. Write two like 0|90, and decimals with a point.")
    spans, weights = [], []
    for item, weighted, weight in (item.partition("*") for item in tidy(text).split("|")):
        ends = [end.strip().removesuffix("°").rstrip() for end in item.split("..")]
        if len(ends) > 2 or "..." in item:
            raise unreadable
        try:
            start, end = (float(plain(end, None)) for end in (ends[0], ends[-1]))
            weights.append(float(plain(weight.strip(), None)) if weighted else 1.0)
        except InputError:
            raise unreadable from None
        if max(abs(start), abs(end)) > 720:
            raise unreadable
        if not 1 / _MOST_WEIGHT <= weights[-1] <= _MOST_WEIGHT:
            raise InputError(
                f"the weight of {quote(item)} is {quote(weight)}. Give one from 1e-9 to 1e9, as in 0*3|90."
            )
        if end < start:
            raise InputError(f"the range {quote(item)} runs backwards. Put its lower end first, as in -10..10.")
        spans.append((math.radians(start), math.radians(end)))
    return WallSet.of(spans, weights if "*" in text else ())


def default_walls(text: str) -> WallSet:
    try:
        return wall_set(str(text))
    except InputError as error:
        raise InputError(f"--walls: {error}") from None


@functools.lru_cache(maxsize=64)
def known_path(text: str) -> KnownPath | None:
    if key(text) not in _PATHS:
        raise InputError(
            f"{quote(text)} is not a path. Write los, or bounce for exactly one reflection, or leave it empty."
        )
    return _PATHS[key(text)]


def default_path(text: str | None) -> KnownPath | None:
    try:
        return known_path(str(text)) if text else None
    except InputError:
        raise InputError(f"--path is {quote(str(text))}. Give los, or bounce for exactly one reflection.") from None


def height_span(given: float | str | Sequence[float] | None) -> tuple[float, float] | None:
    """The lowest and highest of one height, a pair, or text like `1.5` and `0..30`."""
    if given is None:
        return None
    ends = given.split("..") if isinstance(given, str) else list(given) if isinstance(given, Iterable) else [given]
    try:
        low, high = (float(plain(str(end).strip(), None)) for end in (ends * 2 if len(ends) == 1 else ends))
    except ValueError:
        raise InputError(f"--emitter-height is {given!r}. Give metres like 1.5, or a span like 0..30.") from None
    if high < low:
        raise InputError(f"--emitter-height {given!r} runs backwards. Put its lower end first, as in 0..30.")
    return low, high


def is_mark(text: str) -> bool:
    return text.lower() in _YES or text.lower() in _NO


def mark(text: str) -> bool:
    if text.lower() in _YES:
        return True
    if text.lower() in _NO:
        return False
    raise InputError(f"{quote(text)} is neither yes nor no. Write 1 on the reference's row, or its name on every row.")

"""Numbers as people write them: either decimal mark, grouped thousands, a typographic minus."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from nlosloc.models.errors import InputError

LARGEST = 1e22
"""Above epoch picoseconds, and far enough below overflow that squares stay finite."""
LONGEST_CELL = 100
PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_TYPOGRAPHY = str.maketrans(
    {**dict.fromkeys("−‐‑‒–—", "-"), **dict.fromkeys("º˚", "°"), **dict.fromkeys("′’‘´", "'")}
    | {**dict.fromkeys("″”“", '"'), **dict.fromkeys("\u200b\u200e\u200f\u202a\u202c\ufeff")}
)
_NEGATIVE = re.compile(r"\( ?([0-9.,][^()]*?) ?\)|([0-9.,][0-9.,' ]*?) ?-")
"""As accountants write it."""
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' _])(?:[0-9]{2,3}\1)*[0-9]{3}(?:(?!\1)([.,])[0-9]*)?")


class Marks(NamedTuple):
    """What the numbers around a cell show of how `1,234` and `1.234` are meant."""

    decimal: str = "."
    """Each mark that is used for decimals."""
    thousands: str = ""


POINT = Marks()


def find_marks(large: Iterable[str], small: Iterable[str], usual: str = "") -> Marks:
    """From cells that may run to thousands, cells that never do (angles), and the mark that the separator implies."""
    decimal, thousands = set(usual), set()
    for text in small:
        decimal.update(mark for mark in ".," if mark in text)
    for text in (tidy(each).strip("()").rstrip("-") for each in large):
        if _EITHER.fullmatch(text):
            continue
        if grouped := _GROUPED.fullmatch(text):
            thousands.add(grouped[1])
            decimal.update(grouped[2] or "")
        else:
            decimal.update(mark for mark in ".," if mark in text)
    return Marks("".join(sorted(decimal)), "".join(sorted(thousands)))


def tidy(text: str) -> str:
    """With plain signs, quotes, spaces and digits."""
    if text.isascii():
        return text
    # A superscript is a power or a footnote, and must not become one more digit.
    letters = text.translate(_TYPOGRAPHY)
    return "".join(c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in letters).strip()


def plain(text: str, marks: Marks | None = POINT) -> str:
    """The number as Python writes it, with every digit kept. Without `marks`, it cannot run to thousands."""
    if len(text) > LONGEST_CELL:
        raise InputError(f"{quote(text)} is too long for a number. Check the separators on this line.")
    digits = text
    if not (marks == POINT and PLAIN.fullmatch(text)) and not PLAIN.fullmatch(digits := _respell(tidy(text), marks)):
        raise InputError(f"{quote(text)} is not a number. Write one like -12.5, or leave a missing value empty.")
    if abs(float(digits)) > LARGEST:
        raise InputError(f"{quote(text)} is too large. Check the column's unit.")
    return digits


def _respell(text: str, marks: Marks | None) -> str:
    if negative := _NEGATIVE.fullmatch(text):
        return "-" + _respell(negative[1] or negative[2], marks)
    if marks and _EITHER.fullmatch(text):
        mark = text[-4]
        if mark in marks.thousands and mark not in marks.decimal:
            return text.replace(mark, "")
        if mark in marks.thousands or marks.decimal != mark:
            raise InputError(
                f"{quote(text)} may mean {text.replace(mark, '')} or {text.replace(mark, '.')}0. "
                "Save the file with one decimal mark and no thousands separators."
            )
    elif marks and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    return text.replace(",", ".")


def quote(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "…")

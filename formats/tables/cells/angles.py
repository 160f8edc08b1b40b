"""Angles, latitudes and longitudes: decimal, or in degrees, minutes and seconds."""

import re

from nlosloc.formats.tables.cells.numbers import LONGEST_CELL, plain, quote, tidy
from nlosloc.models.errors import InputError

_DECIMAL = re.compile(r"[+-]?[0-9]{1,3}(?:\.[0-9]{0,30})?").fullmatch
"""As nearly every angle is written. It needs no tidying and no check."""
_PART = r"[0-9]+(?:[.,][0-9]*)?"
_SEXAGESIMAL = re.compile(
    rf"([+-]?)([0-9]+)(?: ?[°d:] ?| )({_PART})(?:(?: ?['m:] ?| )({_PART}) ?(?:\"|'')?| ?['m])?", re.IGNORECASE
)
_DEGREE_SIGN = re.compile(r" ?(?:°|deg(?:rees?)?)$", re.IGNORECASE)
_LETTERS_FOR_MARKS = re.compile(r"([0-9]d ?[0-9]+m ?[0-9.,]+)s")
_HEMISPHERE = re.compile(r"([NSEW]?) ?(.*?) ?([NSEW]?)", re.IGNORECASE | re.DOTALL)


def degrees(text: str) -> float:
    """`12.5`, `12,5°`, `12°30'`, `12 30 00` or `12:30:00`."""
    if _DECIMAL(text):
        return float(text)
    if len(text) > LONGEST_CELL:
        return float(plain(text))
    tidied = " ".join(tidy(text).split())
    parts = _SEXAGESIMAL.fullmatch(_LETTERS_FOR_MARKS.sub(r"\1", tidied))
    if not parts:
        return float(plain(_DEGREE_SIGN.sub("", tidied) or text, None))
    whole, minutes, seconds = (float(plain(part or "0", None)) for part in parts.groups()[1:])
    if max(minutes, seconds) >= 60 or (parts[4] and not minutes.is_integer()):
        raise InputError(f"{quote(text)} is not an angle. Minutes and seconds are below 60, as in 48°08'15.5\".")
    return (-1 if parts[1] == "-" else 1) * (whole + minutes / 60 + seconds / 3600)


def radians(text: str) -> float:
    if "°" in tidy(text):
        raise InputError(f"{quote(text)} is in degrees, but the column is in radians. End its name with _deg.")
    return float(plain(text.removesuffix("rad").rstrip() or text, None))


def latitude(text: str) -> float:
    return _signed(text, "NS", "latitude")


def longitude(text: str) -> float:
    value = _signed(text, "EW", "longitude")
    if not -180 <= value <= 360:
        raise InputError(f"{quote(text)} is not a longitude. Write degrees; for metres, name the columns x_m and y_m.")
    return value


def _signed(text: str, letters: str, kind: str) -> float:
    if _DECIMAL(text):
        return float(text)
    if len(text) > LONGEST_CELL:
        return degrees(text)
    parts = _HEMISPHERE.fullmatch(_LETTERS_FOR_MARKS.sub(r"\1", tidy(text).strip()))
    assert parts
    letter = (parts[1] + parts[3]).upper()
    if not letter or not any(map(str.isdigit, parts[2])):
        return degrees(text)
    if len(letter) > 1 or letter not in letters:
        raise InputError(f"{quote(text)} is not a {kind}, which is {' or '.join(letters)}. Are lat and lon swapped?")
    if parts[2].startswith("-"):
        raise InputError(f"{quote(text)} has both a sign and a hemisphere. Keep one.")
    return degrees(parts[2]) * (1 if letter == letters[0] else -1)

"""How many emitters there may be, and the priors of telling them apart."""

import numbers
from typing import Literal

from nlosloc.models.errors import InputError

Count = int | Literal["auto"]

MOST_EMITTERS = 20
"""At one time, under one label."""
CONCENTRATION = 0.5
"""An event is of an emitter in proportion to that one's events so far, and of a new one in proportion to this."""
SURPLUS = 1e-3
"""The same, once there are as many emitters as the user has stated."""
MEMORY = 200
"""Among moving emitters, those counts fade over so many events."""
FALLS_SILENT = 0.1
"""The probability that a moving emitter pauses or ends after an event. It then counts as little as a new one."""
CHANNEL = 1e-4
"""Frequencies that differ by more than this share are of different emitters. No crystal drifts so far."""
SURE = 0.9
"""From this probability on, an emitter or an event's label is not in doubt."""


def is_gap(low: float, high: float) -> bool:
    """Whether two frequencies, next to each other in order, are of different channels."""
    return high - low > CHANNEL * high


class TooManyEmitters(InputError):
    @classmethod
    def of(cls, found: str) -> "TooManyEmitters":
        return cls(
            f"{found}, and at most {MOST_EMITTERS} can be told apart. Part them by a column emitter, such as their "
            "channel; or use locate without --emitters, for each event by itself."
        )


def checked_count(emitters: object) -> Count | None:
    if emitters is None:
        return None
    if emitters == "auto":
        return "auto"
    if isinstance(emitters, str) and emitters.isascii() and emitters.isdigit() and len(emitters) < 10:
        emitters = int(emitters)
    if isinstance(emitters, bool) or not isinstance(emitters, numbers.Integral) or int(emitters) < 1:
        raise InputError(f"The number of emitters is {emitters!r}. Give auto, or a whole number from 1.")
    if int(emitters) > MOST_EMITTERS:
        raise TooManyEmitters.of(f"{emitters} emitters are asked for")
    return int(emitters)

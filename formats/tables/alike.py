"""A short cut for a row that is like an earlier one: the same noise and walls, and plain numbers for the rest.

It knows no spelling and gives no message. Whatever it is unsure of goes to the row's reader.
"""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from nlosloc.formats.tables.cells.times import EXACT
from nlosloc.models.observations import Observation, drafts_like

if TYPE_CHECKING:
    from nlosloc.formats.tables.layout import Layout

_NUMBERS = ("x", "y", "angle", "time", "range", "z", "power", "emitter_z")
_LABELS = ("event", "sensor", "when", "emitter")
_SHORT = r"-?+[0-9]{1,21}+(?:\.[0-9]{0,30}+)?+"
_MOST_KEPT = 512
Parsed = tuple[int, Observation, Decimal | None, Decimal | None, float, bool, str | None, float | None, bool]
"""The fields of a `Row`. From `read`, its measurement is still a draft."""


class Alike:
    def __init__(self, layout: "Layout") -> None:
        columns = layout.columns
        places = [columns[quantity].place for quantity in _NUMBERS if quantity in columns]
        fixed = [column.place for quantity, column in columns.items() if quantity not in _NUMBERS + _LABELS]
        units = {quantity: column.heading.unit for quantity, column in columns.items()}
        self._numbers, self._fixed = itemgetter(*places), itemgetter(*fixed) if fixed else len
        self._plain = re.compile(",".join([_SHORT] * len(places))).fullmatch
        self._places = [columns[quantity].place if quantity in columns else None for quantity in (*_NUMBERS, "sensor")]
        self._layout, self._where = layout, f"{layout.source}, {layout.row_word} "
        self._in_degrees, self._radians = layout.in_degrees, units.get("angle") == "rad"
        self._metres = layout.metres_in[units.get("time", "m")]
        self._event = columns["event"].place if "event" in columns else places[0]
        self._known: dict[object, tuple[Callable[[], Any], Decimal, float, bool, str | None]] = {}
        self._usable = (
            all(units.get(quantity, "m") in ("m", "", "deg") for quantity in ("x", "y", "range"))
            and (layout.time_sign, layout.angle_sign, layout.angle_offset) == (1, 1, 0.0)
            and "heading" not in columns
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # An event that goes to a worker need not take this along.

    def learn(self, texts: list[str], row: Parsed) -> None:
        """From a row that was read without complaint."""
        if self._usable and self._is_plain(texts):
            if len(self._known) >= _MOST_KEPT:
                self._known.clear()
            _, like, time, _, delay, marked, against, _, _ = row
            less_delay = Decimal.from_float(-delay)
            self._known[self._fixed(texts), not time] = drafts_like(like), less_delay, delay, marked, against

    def _is_plain(self, texts: list[str]) -> bool:
        return len(texts) == self._layout.width and bool(
            texts[self._event] and self._plain(",".join(self._numbers(texts)))
        )

    def read(self, number: int, texts: list[str]) -> Parsed | None:
        if not (self._known and self._is_plain(texts)):
            return None
        x, y, angle, time, length, z, power, height, sensor = self._places
        exact = None if time is None else Decimal(texts[time])
        if not (known := self._known.get((self._fixed(texts), not exact))):
            return None
        draft, less_delay, delay, marked, against = known
        own = draft()
        own.x, own.y, own.where = float(texts[x]), float(texts[y]), f"{self._where}{number}"  # type: ignore[index]
        own.sensor = (sensor is not None and texts[sensor]) or f"{self._layout.row_word} {number}"
        if self._in_degrees and not (-180 <= own.x <= 360 and 0 < abs(own.y) <= 90):
            return None
        if angle is not None:
            turn = float(texts[angle]) if self._radians else math.radians(float(texts[angle]))
            if abs(turn) > math.tau:
                return None
            turn = math.pi / 2 - turn - self._layout.declination if self._layout.compass else turn
            own.aoa = (turn + math.pi) % math.tau - math.pi
        if length is not None:
            own.range = float(texts[length])
            if own.range < 0:
                return None
        if z is not None:
            own.z = float(texts[z])
        if power is not None:
            own.power = float(texts[power])
        clock = None if exact is None else EXACT.fma(exact, self._metres, less_delay)
        return (
            number,
            own,
            exact,
            clock,
            delay,
            marked,
            against,
            None if height is None else float(texts[height]),
            False,
        )

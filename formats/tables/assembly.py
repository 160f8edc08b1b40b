"""The rows of one event, put together: one frame and one reference."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from nlosloc.formats.geo import geodesy
from nlosloc.formats.tables.cells.times import EXACT, lost_resolution
from nlosloc.formats.tables.columns import flag
from nlosloc.formats.tables.grouping import clock_of, emitter_of, moment
from nlosloc.formats.tables.heights import emitter_height, with_heights
from nlosloc.formats.tables.layout import Layout
from nlosloc.formats.tables.pairs import with_references
from nlosloc.formats.tables.rows import Notes, Row, default_time_sigma
from nlosloc.formats.tables.table import Line
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.observations import Event, Frame

_FAR_ORIGIN = 1e13
"""Times this many sigmas from their origin need nearly all of a float's digits."""
_ECHOES = 5.0
"""No two paths differ by more than so many times the sensors' spread."""
_UNIFORM_DEVIATION = 12**-0.5


def assemble(name: str, layout: Layout, rows: Sequence[Row], notes: Notes, dropped: list[str]) -> Event:
    """Raises `UnusableEvent` if the rows do not make one. Rows that are left out are added to `dropped`."""
    _check_digits(layout, rows)
    frame, rows = _placed(layout, rows, notes, dropped)
    rows = with_references(layout, with_heights(layout, rows, notes), notes, dropped)
    reference = _reference(layout, rows)
    if any(row.time is not None for row in rows) and rows[reference].time is None:
        if not layout.differences:
            where = layout.place(rows[reference].number, "time")
            raise UnusableEvent(f"{where}: the reference has no time. Mark a sensor that has one.")
        delay = Decimal.from_float(-rows[reference].delay_m)
        rows[reference] = rows[reference]._replace(time=Decimal(0), clock_m=delay)
    origin, scale = rows[reference].clock_m or 0, frame.scale if frame else 1.0
    measurements, period = [], EXACT.multiply(layout.metres_in["s"], Decimal(repr(layout.defaults.wrap or 0.0)))
    for row in rows:
        own = row.measurement
        if own.range is not None:
            own = replace(own, range=scale * own.range, range_sigma=scale * own.range_sigma)
        if row.clock_m is not None:
            # Differences from a sensor that is not in the event are arrivals on its clock, and all have noise.
            exact = layout.differences and row.time == 0 and own.sensor == rows[reference].measurement.sensor
            sigma = 0.0 if exact else own.arrival_sigma or default_time_sigma(layout, notes)
            late = EXACT.subtract(row.clock_m, origin)
            late = EXACT.remainder_near(late, period) if period and abs(late) < period.scaleb(40) else late
            own = replace(own, arrival=scale * float(late), arrival_sigma=scale * sigma)
        measurements.append(own)
    height, compass = emitter_height(layout, rows), math.radians(layout.defaults.compass_sigma or 0.0)
    event = Event(name, tuple(measurements), reference, frame=frame, emitter_height=height, compass_sigma=compass)
    return replace(event, doubt=_wrapped(layout, event) or _in_degrees(layout, event), dropped=tuple(dropped))


def _wrapped(layout: Layout, event: Event) -> str | None:
    """Times that differ by just about a second, or a counter's whole range, began again between them."""
    arrivals = [row.arrival for row in event.measurements if row.arrival is not None]
    if len(arrivals) < 2:
        return None
    span, size = max(arrivals) - min(arrivals), _ECHOES * float(np.ptp(event.places, axis=0).max())
    if span < 100 * size:
        return None
    unit = float(layout.metres_in[layout.columns["time"].heading.unit]) / layout.defaults.wave_speed
    for seconds in (1e-3, 1, 60, 3600, 86400, 604800, *(unit * 2.0**bits for bits in (16, 24, 32, 36, 40, 48, 64))):
        if abs(span - seconds * layout.defaults.wave_speed) < size:
            return f"The times differ by just about {seconds:.6g} s. If they wrap, give --wrap {seconds!r}."
    return None


def _in_degrees(layout: Layout, event: Event) -> str | None:
    spread, x, y = np.ptp(event.places, axis=0).max(), layout.columns["x"], layout.columns["y"]
    if event.frame or not (0 < spread < 0.1 and 1 < np.abs(event.places[0]).max() <= 180):
        return None
    return (
        "The sensors are within centimetres of each other. If their positions are in degrees, name the columns lon "
        f"and lat, or give {flag('lon', x.title)} {flag('lat', y.title)}."
    )


def placed_in_time(event: Event, layout: Layout, lines: Sequence[Line], notes: Notes) -> Event:
    """With its emitter, and the median of its rows' times."""
    columns, window, moments = layout.columns, layout.defaults.window, []
    for number, texts in lines if (clock := clock_of(columns, window)) else ():
        try:
            moments.append(moment(columns, texts, window))
        except InputError as error:
            notes.setdefault("bad when", f"{layout.place(number, clock)}: {error} It is left out.")
    known = sorted(filter(None, moments))
    seconds, dated = known[(len(known) - 1) // 2] if known else (None, False)
    emitter = next(filter(None, (emitter_of(columns, texts) for _, texts in lines)), None)
    return replace(event, time=seconds, dated=dated, emitter=emitter)


def _placed(
    layout: Layout, rows: Sequence[Row], notes: Notes, dropped: list[str]
) -> tuple[Frame | None, Sequence[Row]]:
    if not (layout.in_degrees or layout.crs):
        return None, rows
    while True:
        own = [row.measurement for row in rows]
        try:
            frame = geodesy.frame_around(((row.x, row.y) for row in own), layout.crs)
        except UnusableEvent as error:
            raise UnusableEvent(f"{layout.place(rows[0].number)} and on: {error}") from None
        try:
            placed = geodesy.place(own, frame, layout.compass)
            break
        except geodesy.StraySensor as error:
            dropped.append(f"{error} The row is left out.")
            rows = [row for index, row in enumerate(rows) if index != error.index]
    if frame.crs and not frame.on_grid:
        notes["grid"] = (
            f"{layout.source}: {frame.crs} does not measure true metres here, so a fix's x_m and y_m are east and "
            "north of its origin. Use its lat and lon."
        )
    return frame, [row._replace(measurement=moved) for row, moved in zip(rows, placed, strict=True)]


def _reference(layout: Layout, rows: Sequence[Row]) -> int:
    marked = [index for index, row in enumerate(rows) if row.marked]
    for index in marked:
        if rows[index].measurement.sensor != rows[marked[0]].measurement.sensor:
            raise UnusableEvent(
                f"{layout.place(rows[index].number, 'reference')}: {layout.row_word} {rows[marked[0]].number} is "
                "marked too. Mark one row in each event."
            )
    able = [index for index, row in enumerate(rows) if (row.time == 0 if layout.differences else row.time is not None)]
    marked = [index for index in marked if layout.differences or not rows[index].lost_time]
    sound = (index for index, row in enumerate(rows) if not row.lost_time)
    return [*(index for index in marked if rows[index].time == 0), *marked, *able, *sound, 0][0]


def _check_digits(layout: Layout, rows: Sequence[Row]) -> None:
    """Refuse epoch times that a spreadsheet or a float has rounded by more than their noise."""
    timed = [row for row in rows if row.time is not None]
    if len(timed) < 2 or layout.differences:
        return
    sigma = max(row.measurement.arrival_sigma for row in timed)
    if abs(float(timed[0].clock_m or 0)) < _FAR_ORIGIN * sigma:
        return
    unit = layout.metres_in[layout.columns["time"].heading.unit]
    step = float(unit) * lost_resolution([row.time or Decimal(0) for row in timed])
    if _UNIFORM_DEVIATION * step > sigma:
        raise UnusableEvent(
            f"{layout.place(timed[0].number, 'time')}: the times are rounded to {step:.3g} m or more, and their noise "
            f"is {sigma:.3g} m. A spreadsheet or a float drops the last digits of an epoch time: keep the column as "
            "text or whole nanoseconds. If the clock is this coarse, raise the noise."
        )

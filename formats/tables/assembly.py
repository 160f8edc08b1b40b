"""The rows of one event, put together: one frame and one reference."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from operator import attrgetter
from typing import Any

from nlosloc.formats.geo import geodesy
from nlosloc.formats.tables.cells.times import EXACT, lost_resolution
from nlosloc.formats.tables.columns import flag
from nlosloc.formats.tables.grouping import Moment, cell, clock_of, frequency_of, given, moment
from nlosloc.formats.tables.headings import METRES_IN
from nlosloc.formats.tables.heights import emitter_height, with_heights
from nlosloc.formats.tables.pairs import with_references
from nlosloc.formats.tables.rows import Notes, ParsedRow, default_time_sigma
from nlosloc.formats.tables.schema import Schema
from nlosloc.formats.tables.table import Line
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.observations import Event, Frame, Observation
from nlosloc.models.parameters import Unset
from nlosloc.models.readings import KINDS

_FAR_ORIGIN = 1e13
"""Times this many sigmas from their origin need nearly all of a float's digits."""
_ECHOES = 5.0
"""No two paths differ by more than so many times the sensors' spread."""
_UNIFORM_DEVIATION = 12**-0.5
_against = attrgetter("against")


def assemble(
    name: str,
    schema: Schema,
    rows: Sequence[ParsedRow],
    notes: Notes,
    dropped: list[str],
    doubt: str | None = None,
    **more: Any,
) -> Event:
    """Raises `UnusableEvent` if the rows do not make one. Rows that are left out are added to `dropped`.

    `doubt` and `more` are further fields of the event.
    """
    _check_digits(schema, rows)
    frame, rows = _placed(schema, rows, notes, dropped)
    rows = list(with_heights(schema, _with_last_resort(schema, rows, notes), notes))
    if any(map(_against, rows)):
        rows = with_references(schema, rows, notes, dropped)
    reference = _reference(schema, rows)
    if rows[reference].time is None and any(row.time is not None for row in rows):
        if not schema.differences:
            where = schema.place(rows[reference].number, "time")
            raise UnusableEvent(f"{where}: the reference has no time. Mark a sensor that has one.")
        delay = Decimal.from_float(-rows[reference].delay_m)
        rows[reference] = rows[reference]._replace(time=Decimal(0), clock_m=delay)
    measurements = _measurements(schema, rows, rows[reference], frame.scale if frame else 1.0, notes)
    xs, ys = [row.x for row in measurements], [row.y for row in measurements]
    spread = max(max(xs) - min(xs), max(ys) - min(ys))
    own = _wrapped(schema, measurements, spread) or (None if frame else _in_degrees(schema, measurements[0], spread))
    speed, clock = schema.defaults.wave_speed, rows[reference].clock_m
    in_seconds = "time" in schema.columns and schema.columns["time"].heading.unit not in METRES_IN
    return Event(
        name,
        measurements,
        reference,
        frame=frame,
        emitter_height=emitter_height(schema, rows),
        compass_sigma=math.radians(schema.defaults.compass_sigma or 0.0),
        dropped=tuple(dropped),
        doubt=own or doubt,
        wave_speed=float(speed) if in_seconds or not isinstance(speed, Unset) else None,
        clock_s=float(clock) / speed if in_seconds and not schema.differences and clock is not None else None,
        **more,
    )


def _with_last_resort(schema: Schema, rows: Sequence[ParsedRow], notes: Notes) -> Sequence[ParsedRow]:
    """In an event that measured nothing else, a value that has no noise is given one."""
    if any(row.time is not None or row.measurement.heard for row in rows):
        return rows
    for kind in KINDS:
        if kind.last_resort and any(row.measurement.get(kind.name) is not None for row in rows):
            notes[kind.noise] = (
                f"{schema.source}: with nothing else, {kind.title} is taken as a measurement, and {kind.last_resort:g} "
                f"{kind.symbol} of noise is assumed. Add a column {kind.noise}_{kind.unit}, "
                f"or --{kind.noise.replace('_', '-')}."
            )
            return [row._replace(measurement=row.measurement.having({kind.noise: kind.last_resort})) for row in rows]
    return rows


def _measurements(
    schema: Schema, rows: Sequence[ParsedRow], reference: ParsedRow, scale: float, notes: Notes
) -> tuple[Observation, ...]:
    """With lengths in the event's metres, and arrivals after the reference's."""
    origin, differences, measurements = reference.clock_m or 0, schema.differences, []
    period = schema.defaults.wrap and EXACT.multiply(schema.metres_in["s"], Decimal(repr(schema.defaults.wrap)))
    for row in rows:
        own = row.measurement
        if own.range is not None and scale != 1:
            own = replace(own, range=scale * own.range, range_sigma=scale * own.range_sigma)
        if row.clock_m is not None:
            # Differences from a sensor that is not in the event are arrivals on its clock, and all have noise.
            exact = differences and row.time == 0 and own.sensor == reference.measurement.sensor
            sigma = 0.0 if exact else own.arrival_sigma or default_time_sigma(schema, notes)
            late = EXACT.subtract(row.clock_m, origin)
            late = EXACT.remainder_near(late, period) if period and abs(late) < period.scaleb(40) else late
            own = replace(own, arrival=scale * float(late), arrival_sigma=scale * sigma)
        measurements.append(own)
    return tuple(measurements)


def _wrapped(schema: Schema, rows: Sequence[Observation], spread: float) -> str | None:
    """Times that differ by just about a second, or a counter's whole range, began again between them."""
    arrivals = [row.arrival for row in rows if row.arrival is not None]
    if len(arrivals) < 2:
        return None
    span, size = max(arrivals) - min(arrivals), _ECHOES * spread
    if span < 100 * size:
        return None
    unit = float(schema.metres_in[schema.columns["time"].heading.unit]) / schema.defaults.wave_speed
    for seconds in (1e-3, 1, 60, 3600, 86400, 604800, *(unit * 2.0**bits for bits in (16, 24, 32, 36, 40, 48, 64))):
        if abs(span - seconds * schema.defaults.wave_speed) < size:
            return f"The times differ by just about {seconds:.6g} s. If they wrap, give --wrap {seconds!r}."
    return None


def _in_degrees(schema: Schema, first: Observation, spread: float) -> str | None:
    if not (0 < spread < 0.1 and 1 < max(abs(first.x), abs(first.y)) <= 180):
        return None
    x, y = schema.columns["x"], schema.columns["y"]
    return (
        "The sensors are within centimetres of each other. If their positions are in degrees, name the columns lon "
        f"and lat, or give {flag('lon', x.title)} {flag('lat', y.title)}."
    )


def time_and_emitter(schema: Schema, lines: Sequence[Line], notes: Notes) -> dict[str, Any]:
    """Those fields of the event. Its time and its frequency are the medians of its rows'."""
    columns, window, moments = schema.columns, schema.defaults.window, []
    read: dict[str, Moment | None] = {}
    for number, texts in lines if (clock := clock_of(columns, window)) else ():
        try:
            if (text := cell(columns, texts, clock or "")) not in read:
                read[text] = moment(columns, texts, window)
            moments.append(read[text])
        except InputError as error:
            notes.setdefault("bad when", f"{schema.place(number, clock)}: {error} It is left out.")
    known = sorted(filter(None, moments))
    seconds, dated = known[(len(known) - 1) // 2] if known else (None, False)
    emitters = (given(columns, texts, "emitter") for _, texts in lines) if "emitter" in columns else ()
    heard = sorted(filter(None, frequencies(schema, lines, notes)))
    more = {"emitter": next(filter(None, emitters), None), "frequency": heard[len(heard) // 2] if heard else None}
    return {"time": seconds, "dated": dated, **more}


def frequencies(schema: Schema, lines: Sequence[Line], notes: Notes) -> list[float | None]:
    """Each row's. A table with no such column has none."""
    found: list[float | None] = []
    for number, texts in lines if "frequency" in schema.columns else ():
        try:
            found.append(frequency_of(schema.columns, texts))
        except InputError as error:
            found.append(None)
            notes.setdefault("bad frequency", f"{schema.place(number, 'frequency')}: {error} It is left out.")
    return found


def _placed(
    schema: Schema, rows: Sequence[ParsedRow], notes: Notes, dropped: list[str]
) -> tuple[Frame | None, Sequence[ParsedRow]]:
    if not (schema.in_degrees or schema.crs):
        return None, rows
    while True:
        own = [row.measurement for row in rows]
        try:
            frame = geodesy.frame_around(((row.x, row.y) for row in own), schema.crs)
        except UnusableEvent as error:
            raise UnusableEvent(f"{schema.place(rows[0].number)} and on: {error}") from None
        try:
            placed = geodesy.place(own, frame, schema.compass)
            break
        except geodesy.StraySensor as error:
            dropped.append(f"{error} The row is left out.")
            rows = [row for index, row in enumerate(rows) if index != error.index]
    if frame.crs and not frame.on_grid:
        notes["grid"] = (
            f"{schema.source}: {frame.crs} does not measure true metres here, so a fix's x_m and y_m are east and "
            "north of its origin. Use its lat and lon."
        )
    return frame, [row._replace(measurement=moved) for row, moved in zip(rows, placed, strict=True)]


def _reference(schema: Schema, rows: Sequence[ParsedRow]) -> int:
    marked = [index for index, row in enumerate(rows) if row.marked]
    for index in marked:
        if rows[index].measurement.sensor != rows[marked[0]].measurement.sensor:
            raise UnusableEvent(
                f"{schema.place(rows[index].number, 'reference')}: {schema.row_word} {rows[marked[0]].number} is "
                "marked too. Mark one row in each event."
            )
    able = [index for index, row in enumerate(rows) if (row.time == 0 if schema.differences else row.time is not None)]
    marked = [index for index in marked if schema.differences or not rows[index].lost_time]
    sound = (index for index, row in enumerate(rows) if not row.lost_time)
    return [*(index for index in marked if rows[index].time == 0), *marked, *able, *sound, 0][0]


def _check_digits(schema: Schema, rows: Sequence[ParsedRow]) -> None:
    """Refuse epoch times that a spreadsheet or a float has rounded by more than their noise."""
    if schema.differences or len(timed := [row for row in rows if row.time is not None]) < 2:
        return
    sigma = max([row.measurement.arrival_sigma for row in timed])
    if abs(float(timed[0].clock_m or 0)) < _FAR_ORIGIN * sigma:
        return
    unit = schema.metres_in[schema.columns["time"].heading.unit]
    if float(unit) < sigma and any(_is_odd_and_long(row.time) for row in timed):
        return  # As in most events, a time has a last digit that no float could hold.
    step = float(unit) * lost_resolution([row.time or Decimal(0) for row in timed])
    if _UNIFORM_DEVIATION * step > sigma:
        raise UnusableEvent(
            f"{schema.place(timed[0].number, 'time')}: the times are rounded to {step:.3g} m or more, and their noise "
            f"is {sigma:.3g} m. A spreadsheet or a float drops the last digits of an epoch time: keep the column as "
            "text or whole nanoseconds. If the clock is this coarse, raise the noise."
        )


def _is_odd_and_long(time: Decimal | None) -> bool:
    return time is not None and (whole := int(time)) > 2**54 and whole % 2 == 1

"""The rows of one event, put together: one frame, one row for each sensor, one reference."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from nlosloc.formats.geo import geodesy
from nlosloc.formats.tables.cells.times import EXACT, lost_resolution
from nlosloc.formats.tables.layout import Layout
from nlosloc.formats.tables.repeats import merge_repeats
from nlosloc.formats.tables.rows import Notes, Row, default_time_sigma
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.observations import MOST_SENSORS, Event, Frame

_FAR_ORIGIN = 1e13
"""Times this many sigmas from their origin need nearly all of a float's digits."""
_UNIFORM_DEVIATION = 12**-0.5


def assemble(name: str, layout: Layout, rows: Sequence[Row], notes: Notes) -> Event:
    """Raises `UnusableEvent` if the rows do not make one."""
    if (count := len({row.measurement.sensor for row in rows})) > MOST_SENSORS:
        raise UnusableEvent(
            f"{layout.place(rows[0].number)}: the event has {count} sensors, and the limit is {MOST_SENSORS}. "
            "Tell emissions apart in the column event, or keep the nearest sensors."
        )
    _check_digits(layout, rows)
    frame, rows = _placed(layout, rows, notes)
    rows = merge_repeats(layout, rows, notes)
    reference = _reference(layout, rows)
    if any(row.time is not None for row in rows) and rows[reference].time is None:
        if not layout.differences:
            where = layout.place(rows[reference].number, "time")
            raise UnusableEvent(f"{where}: the reference has no time. Mark a sensor that has one.")
        delay = Decimal.from_float(-rows[reference].delay_m)
        rows[reference] = rows[reference]._replace(time=Decimal(0), clock_m=delay)
    origin, scale = rows[reference].clock_m or 0, geodesy.grid_scale(frame)
    measurements = []
    for index, row in enumerate(rows):
        if row.clock_m is None:
            measurements.append(row.measurement)
            continue
        # Differences from a sensor that is not in the event are arrivals on that sensor's clock, and all have noise.
        exact = index == reference and layout.differences and row.time == 0
        sigma = 0.0 if exact else row.measurement.arrival_sigma or default_time_sigma(layout, notes)
        arrival = float(EXACT.subtract(row.clock_m, origin))
        measurements.append(replace(row.measurement, arrival=scale * arrival, arrival_sigma=scale * sigma))
    return Event(name, tuple(measurements), reference, frame=frame)


def _placed(layout: Layout, rows: Sequence[Row], notes: Notes) -> tuple[Frame | None, Sequence[Row]]:
    own = [row.measurement for row in rows]
    if not (layout.in_degrees or layout.crs):
        if _look_like_degrees([row.x for row in own], [row.y for row in own]):
            notes["degrees"] = (
                f"{layout.source}: the sensors are within centimetres of each other. If their positions are in "
                "degrees, name the columns lon and lat."
            )
        return None, rows
    try:
        frame = geodesy.frame_around(((row.x, row.y) for row in own), layout.crs)
        placed = geodesy.place(own, frame, layout.compass)
    except UnusableEvent as error:
        raise UnusableEvent(f"{layout.place(rows[0].number)} and on: {error}") from None
    if frame.crs and not frame.on_grid:
        notes["grid"] = (
            f"{layout.source}: {frame.crs} does not measure true metres here, so a fix's x_m and y_m are east and "
            "north of its origin. Use its lat and lon."
        )
    return frame, [row._replace(measurement=moved) for row, moved in zip(rows, placed, strict=True)]


def _look_like_degrees(xs: list[float], ys: list[float]) -> bool:
    return 0 < max(max(xs) - min(xs), max(ys) - min(ys)) < 0.1 and 1 < max(abs(xs[0]), abs(ys[0])) <= 180


def _reference(layout: Layout, rows: Sequence[Row]) -> int:
    marked = [index for index, row in enumerate(rows) if row.marked]
    if len(marked) > 1:
        raise UnusableEvent(
            f"{layout.place(rows[marked[1]].number, 'reference')}: {layout.row_word} {rows[marked[0]].number} is "
            "marked too. Mark one row in each event."
        )
    able = (row.time == 0 if layout.differences else row.time is not None for row in rows)
    return [*marked, *(index for index, is_able in enumerate(able) if is_able), 0][0]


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

"""The heights of one event's sensors, and of its emitter."""

import statistics
from collections.abc import Sequence
from dataclasses import replace

from nlosloc.formats.tables.rows import Notes, ParsedRow
from nlosloc.formats.tables.schema import Schema

_OUT_OF_SCALE, _LEAST_SCENE_M = 10.0, 10.0
"""A height is doubted if it is this many times as far from the others as the sensors are spread."""


def with_heights(schema: Schema, rows: Sequence[ParsedRow], notes: Notes) -> Sequence[ParsedRow]:
    """If some rows have a height, all do: one without takes its own sensor's, or else the median. Metres only."""
    known = {row.measurement.sensor: row.measurement.z for row in rows if row.measurement.z is not None}
    if not known:
        if emitter_height(schema, rows) and any(
            row.measurement.range is not None or row.time is not None for row in rows
        ):
            notes["no heights"] = (
                f"{schema.source}: the emitter has a height and the sensors have none, so theirs is taken as 0. "
                "Add a column z_m."
            )
        return rows
    usual, filled = statistics.median(known.values()), []
    xs, ys = [row.measurement.x for row in rows], [row.measurement.y for row in rows]
    spread = max(max(xs) - min(xs), max(ys) - min(ys), _LEAST_SCENE_M)
    for row in rows:
        if row.measurement.z is not None and abs(row.measurement.z - usual) <= _OUT_OF_SCALE * spread:
            filled.append(row)
            continue
        own, place = row.measurement, schema.place(row.number, "z")
        if own.z is None:
            own = replace(own, z=known.get(own.sensor, usual))
            notes.setdefault(
                "height", f"{place}: there is no height, so {own.z:g} m is taken from other rows. Fill it in."
            )
        else:
            notes.setdefault(
                "wild height", f"{place}: {own.z:g} m is far from the others' {usual:g} m. Check it and its unit."
            )
        filled.append(row._replace(measurement=own))
    return filled


def emitter_height(schema: Schema, rows: Sequence[ParsedRow]) -> tuple[float, float] | None:
    """The lowest and the highest that the rows give, or else the flag's."""
    given = [row.emitter_z for row in rows if row.emitter_z is not None]
    return (min(given), max(given)) if given else schema.defaults.emitter_height

"""An event's rows as text, and the other things that they may have meant."""

import contextlib
import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from nlosloc.formats.tables.assembly import assemble, frequencies, time_and_emitter
from nlosloc.formats.tables.columns import flag
from nlosloc.formats.tables.headings import METRES_IN, Heading
from nlosloc.formats.tables.rows import Notes, parse_rows, usual_declination
from nlosloc.formats.tables.schema import Schema
from nlosloc.formats.tables.table import Line
from nlosloc.formats.tables.unused import splits, unused_heading
from nlosloc.models.emitters import is_gap
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import wrap
from nlosloc.models.observations import SPEED_OF_LIGHT, Event, OtherReading, Split, time_differences

_ROW, _CELL = "\x1e", "\x1f"
_ESCAPES = {"\x1d": "\x1d0", _ROW: "\x1d1", _CELL: "\x1d2"}
_SOUND_IN_AIR = 343.0
_TIME_WORDS = {
    "m": "metres",
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
    "ps": "picoseconds",
}
_ELEVATIONS = (
    ("positive below the horizontal", "negate it", -1, 0.0),
    ("from straight up", "give 90° less it", -1, math.pi / 2),
    ("from straight down", "take 90° off it", 1, -math.pi / 2),
)


class Rereading(NamedTuple):
    advice: str
    schema: Schema
    moves_sensors: bool = False


def pack(line: Line) -> bytes:
    number, cells = line
    text = _CELL.join(cells)
    if _ROW in text or "\x1d" in text or text.count(_CELL) >= len(cells):
        text = _CELL.join(cell.translate(str.maketrans(_ESCAPES)) for cell in cells)
    return f"{number}{_ROW}{text}{_ROW}".encode(errors="surrogatepass")


def _unescaped(cell: str) -> str:
    for plain, escaped in reversed(_ESCAPES.items()):
        cell = cell.replace(escaped, plain)
    return cell


@dataclass(frozen=True, slots=True)
class PackedRows:
    """An event's `Written`, in far less memory than its values take."""

    schema: Schema
    packed: bytes

    def event(self, name: str, notes: Notes) -> Event:
        """Raises `UnusableEvent` if the rows do not make one."""
        return self._of(self.lines(), name, notes)

    def lines(self) -> list[Line]:
        parts = self.packed.decode(errors="surrogatepass").split(_ROW)
        lines = [(int(parts[k]), parts[k + 1].split(_CELL)) for k in range(0, len(parts) - 1, 2)]
        return [(number, list(map(_unescaped, cells))) for number, cells in lines] if b"\x1d" in self.packed else lines

    def _of(self, lines: list[Line], name: str, notes: Notes) -> Event:
        schema, dropped = self.schema, list[str]()
        rows, more = parse_rows(schema, lines, notes, dropped), time_and_emitter(schema, lines, notes)
        return assemble(name, schema, rows, notes, dropped, unused_heading(schema, lines), written=self, **more)

    def splits(self, name: str) -> Iterator[Split]:
        for advice, by_name, groups in splits(self.schema, self.lines()):
            with contextlib.suppress(InputError):
                yield Split(advice, by_name, tuple(self._of(lines, name, {}) for lines in groups))

    def channels(self, name: str) -> list[Event]:
        lines = self.lines()
        if not (heard := frequencies(self.schema, lines, {})) or None in heard:
            return [self._of(lines, name, {})]
        values = sorted(set(filter(None, heard)))
        starts = [high for low, high in pairwise(values) if is_gap(low, high)]
        parts = defaultdict[int, list[Line]](list)
        for line, own in zip(lines, heard, strict=True):
            parts[bisect(starts, own or 0.0)].append(line)
        found = []
        for part in parts.values():
            with contextlib.suppress(InputError):
                found.append(self._of(part, name, {}))
        return found

    @property
    def differences(self) -> bool:
        return self.schema.differences

    def may_be_radians(self, event: Event) -> bool:
        schema, angles = self.schema, [row.aoa for row in event.measurements if row.aoa is not None]
        zero = math.pi / 2 - (usual_declination(schema, self.lines()) or 0.0) if schema.compass else 0.0
        small = all(abs(wrap(angle - zero)) <= math.radians(math.tau) for angle in angles)
        return len(angles) > 2 and small and schema.columns["angle"].heading.unit == "deg"

    def log_jacobian(self, event: Event) -> float:
        schema, total = self.schema, 0.0
        angles = sum(row.aoa is not None for row in event.measurements)
        differences = time_differences(event.measurements)
        if angles and schema.columns["angle"].heading.unit == "deg":
            total += angles * math.log(math.radians(1))
        if differences > 0:
            total += differences * math.log(schema.metres_in[schema.columns["time"].heading.unit])
        return total

    def other_readings(self, name: str) -> Iterator[OtherReading]:
        for alternatives in (_of_angles, _of_elevations, _of_times, _of_positions):
            for advice, other, moves_sensors in alternatives(self.schema):
                with contextlib.suppress(InputError):
                    yield OtherReading(advice, PackedRows(other, self.packed).event(name, {}), moves_sensors)


def _renamed(schema: Schema, **headings: Heading) -> Schema:
    changed = {quantity: schema.columns[quantity]._replace(heading=new) for quantity, new in headings.items()}
    return replace(schema, columns=schema.columns | changed)


def _of_angles(schema: Schema) -> Iterator[Rereading]:
    if "angle" not in schema.columns:
        return
    title, _, heading = schema.columns["angle"]
    convention = "anticlockwise from east (+x)" if schema.compass else "a compass bearing, clockwise from north"
    unit, word = ("rad", "radians") if heading.unit == "deg" else ("deg", "degrees")
    stem = "aoa" if schema.compass else "bearing"
    for meaning, other in ((convention, heading._replace(stem=stem)), (f"in {word}", heading._replace(unit=unit))):
        advice = f"{title} is {meaning}: if so, name it {other.name}, or give {flag(other.name, title)}"
        yield Rereading(advice, _renamed(schema, angle=other))
    yield Rereading(
        f"{title} is where the signal travels towards, not where it comes from: if so, add 180° to it",
        replace(schema, angle_offset=math.pi),
    )
    way = "clockwise" if not schema.compass else "anticlockwise" + " from the heading" * ("heading" in schema.columns)
    mirrored = f"{title} is mirrored, and runs {way}: if so, negate it"
    yield Rereading(mirrored, replace(schema, angle_sign=-1))
    for added, north in (("heading", "north"), ("declination", "true north")):
        if added in schema.columns and (added == "heading" or heading.stem == "bearing"):
            yield Rereading(
                f"{title} is already from {north}: if so, remove {schema.columns[added].title}",
                replace(schema, columns={name: column for name, column in schema.columns.items() if name != added}),
            )


def _of_elevations(schema: Schema) -> Iterator[Rereading]:
    if "elevation" in schema.columns:
        title = schema.columns["elevation"].title
        for meaning, cure, sign, zero in _ELEVATIONS:
            yield Rereading(f"{title} is {meaning}: if so, {cure}", replace(schema, elevation=(sign, zero)))


def _of_times(schema: Schema) -> Iterator[Rereading]:
    if "time" not in schema.columns:
        return
    title, _, heading = schema.columns["time"]
    if schema.differences:
        yield Rereading(
            f"{title} has the opposite sign: if so, negate it, to be each sensor's arrival minus the reference's",
            replace(schema, time_sign=-1),
        )
    if heading.unit not in METRES_IN and schema.defaults.wave_speed == SPEED_OF_LIGHT:
        yield Rereading(
            f"the signal is sound: if so, give --wave-speed {_SOUND_IN_AIR:g}",
            replace(schema, defaults=replace(schema.defaults, wave_speed=_SOUND_IN_AIR)),
        )
    noise = schema.columns.get("time_sigma")
    for unit, word in _TIME_WORDS.items():
        if heading.unit in (unit, "utc"):
            continue
        other = heading._replace(unit=unit)
        by_flag = "" if unit == "m" and heading.unit in METRES_IN else f", or give {flag(other.name, title)}"
        yield Rereading(f"{title} is in {word}: if so, name it {other.name}{by_flag}", _renamed(schema, time=other))
        if noise and noise.heading.unit == heading.unit:
            sigma = noise.heading._replace(unit=unit)
            yield Rereading(
                f"{title} and {noise.title} are in {word}: if so, name them {other.name} and {sigma.name}",
                _renamed(schema, time=other, time_sigma=sigma),
            )


def _of_positions(schema: Schema) -> Iterator[Rereading]:
    x, y = schema.columns["x"], schema.columns["y"]
    swapped = replace(schema, columns=schema.columns | {"x": x._replace(place=y.place), "y": y._replace(place=x.place)})
    words = "latitude and longitude" if schema.in_degrees else "east and north"
    yield Rereading(
        f"{words} are swapped: if so, exchange the headings {x.title} and {y.title}", swapped, moves_sensors=True
    )
    if not (schema.in_degrees or schema.crs):
        for grid, names in ((schema, "lon and lat"), (swapped, "lat and lon")):
            yield Rereading(
                f"{x.title} and {y.title} are in degrees: if so, name them {names}",
                _renamed(grid, x=Heading("x", "lon"), y=Heading("y", "lat")),
                moves_sensors=True,
            )

"""The flags that say how to read a table of measurements."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, make_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from nlosloc.commands.options import AoaBound, AoaSigma, TdoaSigma
from nlosloc.models.readings import FLAGS

if TYPE_CHECKING:
    from nlosloc.formats.tables.events import Events
    from nlosloc.formats.tables.schema import Defaults
    from nlosloc.models.observations import Event


_KindFlags: Any = make_dataclass(
    "_KindFlags",
    [
        (name, Annotated[float | None, Option(metavar=flag.metavar, help=flag.help)], None)
        for name, flag in FLAGS.items()
    ],
    frozen=True,
    kw_only=True,
)


@dataclass(frozen=True)
class Reading(_KindFlags):  # type: ignore[misc]
    aoa_sigma: AoaSigma = None
    aoa_bound: AoaBound = None
    tdoa_sigma: TdoaSigma = None
    walls: Annotated[str, Option(metavar="DEGREES", help="Directions of walls, like '0|90' or 20..40.")] = "any"
    path: Annotated[str | None, Option(metavar="NAME", help="los, or bounce for exactly one reflection.")] = None
    range_sigma: Annotated[float | None, Option(metavar="METRES", help="Standard deviation of a range.")] = None
    position_sigma: Annotated[
        float | None, Option(metavar="METRES", help="How far off each sensor's stated place may be, along each axis.")
    ] = None
    compass_sigma: Annotated[
        float | None, Option(metavar="DEGREES", help="All of an event's angles may share an offset of this size.")
    ] = None
    emitter_height: Annotated[
        str | None, Option(metavar="METRES", help="Like 1.5 or 0..30, on the datum of z_m. By default unknown.")
    ] = None
    window: Annotated[
        float | None, Option(metavar="SECONDS", help="Without a column event, rows this close in time are one event.")
    ] = None
    column: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=HEADING",
            help="Read HEADING as our column NAME. Repeatable. Also event=A+B and ignore=HEADING.",
        ),
    ] = None
    wide: Annotated[
        str | None,
        Option(metavar="NAME", help="Each row is an event, and each sensor's column holds NAME, like toa_s."),
    ] = None
    tick_rate: Annotated[float | None, Option(metavar="HZ", help="The rate of the counter in toa_ticks.")] = None
    wrap: Annotated[float | None, Option(metavar="SECONDS", help="Times start again after this long.")] = None
    sensors: Annotated[
        Path | None, Option(metavar="FILE", help="A table of each sensor's position and other fixed columns.")
    ] = None
    crs: Annotated[
        str | None, Option(metavar="CODE", help="The projection of x_m and y_m, like EPSG:32633 for UTM 33 north.")
    ] = None
    declination: Annotated[
        float | None, Option(metavar="DEGREES", help="Bearings are magnetic: how far east of true north that is.")
    ] = None
    wave_speed: Annotated[
        float | None, Option(metavar="M/S", help="Turns times into metres. By default light's; 343 for sound in air.")
    ] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The text's code page, like cp1250, if names come out wrong.")
    ] = None

    def defaults(self) -> "Defaults":
        from nlosloc.formats.tables.cells.words import default_path, default_walls, height_span
        from nlosloc.formats.tables.schema import UNSTATED_SPEED, Defaults, reading_flags
        from nlosloc.formats.tables.shapes.renaming import renames_of

        parsed = {
            "walls": default_walls(self.walls),
            "wave_speed": UNSTATED_SPEED if self.wave_speed is None else self.wave_speed,
            "path": default_path(self.path),
            "emitter_height": height_span(self.emitter_height),
            "column": renames_of(self.column),
            "readings": reading_flags({name: getattr(self, name) for name in FLAGS}),
        }
        given: dict[str, Any] = vars(self) | parsed
        return Defaults(**{each.name: given[each.name] for each in fields(Defaults)})

    def events(self, source: str) -> "Events":
        """Each is built when it is asked for, so a long file takes little memory."""
        from nlosloc.formats.tables.sources import read_events
        from nlosloc.inference.repeats import pooled

        return read_events(source, self.defaults(), self.sensors, self.encoding, pooled)

    def arriving(self, source: str) -> "Iterable[Event]":
        """Each as soon as its rows have ended."""
        from nlosloc.formats.tables.streaming import stream_events
        from nlosloc.inference.repeats import pooled

        return stream_events(source, self.defaults(), self.sensors, self.encoding, pooled)

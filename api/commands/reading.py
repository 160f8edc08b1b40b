"""The flags that say how to read a table of measurements."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from nlosloc.commands.options import AoaBound, AoaSigma, TdoaSigma

if TYPE_CHECKING:
    from nlosloc.formats.tables.events import Events
    from nlosloc.formats.tables.layout import Defaults


@dataclass(frozen=True)
class Reading:
    aoa_sigma: AoaSigma = None
    aoa_bound: AoaBound = None
    tdoa_sigma: TdoaSigma = None
    walls: Annotated[str, Option(metavar="DEGREES", help="Directions of walls, like '0|90' or 20..40.")] = "any"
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
        from nlosloc.formats.tables.cells.words import default_walls
        from nlosloc.formats.tables.layout import Defaults
        from nlosloc.models.observations import SPEED_OF_LIGHT

        noise = self.aoa_sigma, self.aoa_bound, self.tdoa_sigma
        speed = SPEED_OF_LIGHT if self.wave_speed is None else self.wave_speed
        return Defaults(*noise, default_walls(self.walls), self.crs, self.declination, speed)

    def events(self, source: str) -> "Events":
        """Each is built when it is asked for, so a long file takes little memory."""
        from nlosloc.formats.tables.sources import read_events

        return read_events(source, self.defaults(), self.sensors, self.encoding)

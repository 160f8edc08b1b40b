"""The flags that say what outlasts events: the buildings, and the site file."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from nlosloc.siting import Surroundings


@dataclass(frozen=True)
class Siting:
    map: Annotated[
        Path | None, Option(metavar="FILE", help="Building outlines: GeoJSON, or GeoPackage, shapefile or .osm.")
    ] = None
    map_sigma: Annotated[
        float | None, Option(metavar="METRES", help="How far off each building may be. By default 1.")
    ] = None
    site: Annotated[Path | None, Option(metavar="SITE.toml", help="What calibrate learnt, and a map.")] = None

    def read(self, walls: bool = True) -> "Surroundings":
        from nlosloc.siting import Surroundings

        return Surroundings.of(self.map, self.map_sigma, self.site, walls)

    def files(self, around: "Surroundings") -> dict[str, Path | None]:
        """Those that no output may replace."""
        from nlosloc.formats.site_file import read_site

        walls = read_site(self.site).walls_file if self.site else None
        city = Path(around.city.name) if around.city else None
        return {"map": city, "site": self.site, "site's walls": None if walls == city else walls}

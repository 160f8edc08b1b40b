"""The flags that say what outlasts events: the buildings, and the site file."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from nlosloc.formats.maps.outlines import Map


@dataclass(frozen=True)
class Siting:
    map: Annotated[
        Path | None, Option(metavar="FILE", help="Building outlines: GeoJSON, or GeoPackage, shapefile or .osm.")
    ] = None
    map_sigma: Annotated[
        float | None, Option(metavar="METRES", help="How far off each building may be. By default 1.")
    ] = None
    site: Annotated[Path | None, Option(metavar="SITE.toml", help="The site file, which may name the map.")] = None

    def buildings(self) -> "Map | None":
        from nlosloc.library import chosen_map

        return chosen_map(self.map, self.map_sigma, self.site)

    def files(self, city: "Map | None") -> dict[str, Path | None]:
        """Those that no output may replace."""
        return {"map": Path(city.name) if city else None, "site": self.site}

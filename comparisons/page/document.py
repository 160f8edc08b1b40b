"""The page as one file: its contents, its own script and style, and Leaflet 1.9.4."""

import importlib.resources

import jinja2

from nlosloc.comparisons.page.contents import Contents, compact
from nlosloc.comparisons.plots.shapes import LINES
from nlosloc.formats.writers.fixes import STATUS_COLOURS


def render(contents: Contents, title: str, tiles: str | None = None) -> str:
    def source(name: str) -> str:
        return importlib.resources.files(__package__).joinpath(name).read_text(encoding="utf-8")

    about = {
        **{"onEarth": contents.on_earth, "crs": contents.crs, "dated": contents.dated, "digits": contents.digits},
        **{"total": contents.total, "tiles": tiles, "statusColours": STATUS_COLOURS, "lineStyles": LINES},
        **{"sensors": list(contents.sensors.values()), "buildings": list(contents.buildings.values())},
    }
    template = jinja2.Environment(undefined=jinja2.StrictUndefined).from_string(source("page.html"))
    return template.render(
        title=title,
        source=source,
        about=compact(about),
        events=f"[{','.join(contents.events)}]",
        details="\n".join(contents.details),
    )

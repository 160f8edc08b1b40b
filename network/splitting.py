"""From a table of every sensor's rows to nodes of the method `posterior`. Each gets its own cells as they were."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from nlosloc.em.graphs import Links
from nlosloc.formats.tables.cells import words
from nlosloc.formats.tables.events import Events
from nlosloc.formats.tables.grouping import cell
from nlosloc.formats.tables.rows import names_references
from nlosloc.formats.tables.schema import Defaults
from nlosloc.models.geometry import Point
from nlosloc.models.observations import Event
from nlosloc.models.walls import ANY_WALL
from nlosloc.network.config import READING_KEYS
from nlosloc.network.plan import check_names, open_tables, walls_text, write_configs


def first_places(events: Events) -> dict[str, Point]:
    """Each sensor's, in the order in which they appear. They only shape the graph."""
    places: dict[str, Point] = {}
    for event in map(check_names, events):
        for row in () if event.problem else event.measurements:
            places.setdefault(row.sensor, (row.x, row.y))
    return places


def write_flooding_nodes(
    events: Events, names: list[str], links: Links, ports: Sequence[int], folder: Path, keys: dict[str, Any]
) -> dict[str, Path]:
    """Returns each sensor's config. `keys` go into all of them."""
    schema, shared = events.schema, {**keys, **_reading_keys(events.schema.defaults), "method": "posterior"}
    configs = write_configs(dict.fromkeys(names, shared), links, ports, folder)
    kept = [quantity for quantity in schema.columns if quantity not in ("event", "sensor", "reference", "against")]
    header = ["reference", "event", "sensor", "reference_sensor", *(schema.columns[own].heading.name for own in kept)]
    with open_tables(configs, header) as tables:
        for event in map(check_names, events):
            for sensor, cells in () if event.problem else _rows(events, event, kept):
                tables[sensor].writerow(cells)
    return configs


def _rows(events: Events, event: Event, kept: list[str]) -> Iterator[tuple[str, list[str]]]:
    """The reference is marked, since no node knows the order of the table."""
    schema, lines, sensors = events.schema, events.lines(event.name), set(event.sensors)
    columns, by_name = schema.columns, names_references(schema, lines)
    for number, texts in lines:
        sensor = cell(columns, texts, "sensor") or f"{schema.row_word} {number}"
        mark, against = cell(columns, texts, "reference"), cell(columns, texts, "against")
        mark, against = ("", against or mark) if by_name else (mark, against)
        if not schema.differences and sensor == event.measurements[event.reference].sensor:
            mark = mark if cell(columns, texts, "time").lower() in words.MISSING else "1"
        if sensor in sensors and not any(texts[schema.width :]):
            yield sensor, [mark, event.name, sensor, against, *(cell(columns, texts, own) for own in kept)]


def _reading_keys(defaults: Defaults) -> dict[str, Any]:
    return {key: getattr(defaults, name) for key, name in READING_KEYS.items()} | {
        "walls_deg": "any" if defaults.walls == ANY_WALL else walls_text(defaults.walls),
        "wave_speed_m_s": float(defaults.wave_speed),
        "position_sigma_m": defaults.position_sigma or None,
        "emitter_height_m": defaults.emitter_height,
        "readings": dict(defaults.readings) or None,
    }

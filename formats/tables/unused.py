"""Columns that are not read, and those among them that could change the answer."""

import re
from collections.abc import Iterable, Sequence

from nlosloc.formats.tables.cells import angles
from nlosloc.formats.tables.columns import flag
from nlosloc.formats.tables.headings import key
from nlosloc.formats.tables.schema import Schema
from nlosloc.formats.tables.table import Line, filled_cells
from nlosloc.models.errors import InputError

_HEADING = re.compile(
    "heading|course|yaw|boresight|orientation|hdg|^cog|^compass|^(gps|vehicle|car|array)(bearing|track|azimuth)"
)
_NOT_AN_ANGLE = re.compile("source|acc|err|sigma|std|rate|valid|status")
_IDENTITY = re.compile(
    "animal|indiv|freq|^(gid|tag|bat|bird|collar|mac|imei|ssid|bssid|icao|callsign|target|transmitter|tx|group|obs|fix|loc)"
    "(id|no|name)?$"
)
_MOST_TRIED = 4


def _turns(text: str) -> bool:
    try:
        return angles.degrees(text) % 360 != 0
    except InputError:
        return False


def unused_heading(schema: Schema, lines: Sequence[Line]) -> str | None:
    """Nothing in a table says whether its angles are from north or from such a column."""
    if "angle" not in schema.columns or "heading" in schema.columns:
        return None
    angle, _, heading = schema.columns["angle"]
    for place, title in schema.unused:
        by_name = _HEADING.search(key(title)) and not _NOT_AN_ANGLE.search(key(title))
        if by_name and any(map(_turns, filled_cells(lines, place))):
            as_bearing = "" if schema.compass else f" {flag(f'bearing_{heading.unit}', angle)}"
            return (
                f"Column {title} looks like a heading, and is not used. If {angle} is measured from it, give "
                f"{flag('heading_deg', title)}{as_bearing}; if not, {flag('ignore', title)}."
            )
    return None


def splits(schema: Schema, lines: Sequence[Line]) -> Iterable[tuple[str, bool, list[list[Line]]]]:
    """For each column that parts the rows: what to say, whether its name suggests emitters, and the groups."""
    found: dict[tuple[int, ...], tuple[str, bool, list[list[Line]]]] = {}
    heard = [(column.place, column.title) for name, column in schema.columns.items() if name == "frequency"]
    for place, title in sorted([*heard, *schema.unused], key=lambda column: not _IDENTITY.search(key(column[1]))):
        cells = [texts[place] if place < len(texts) else "" for _, texts in lines]
        values = {text: number for number, text in enumerate(dict.fromkeys(cells))}
        pattern = tuple(map(values.__getitem__, cells))
        if 1 < len(values) <= len(lines) / 2 and pattern not in found and len(found) < _MOST_TRIED:
            joined = f"{schema.columns['event'].title}+{title}" if "event" in schema.columns else title
            advice = (
                f"Column {title} parts the rows into {len(values)} groups, which seem to be of different emitters. "
                f"If so, give {flag('event', joined)}; if not, {flag('ignore', title)}."
            )
            groups = [[line for line, own in zip(lines, cells, strict=True) if own == text] for text in values]
            found[pattern] = advice, bool(_IDENTITY.search(key(title))), groups
    return found.values()

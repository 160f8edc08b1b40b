"""`--column`: the user's own headings as ours."""

import difflib
from collections.abc import Iterable, Mapping

from nlosloc.formats.tables.headings import KNOWN, METRES_IN, key, quantity_of, unit_in
from nlosloc.formats.tables.table import Table
from nlosloc.models.errors import InputError, warn

IGNORE = "ignore"
Renames = tuple[tuple[str, str], ...]
"""Our name, and the file's heading or several joined by +."""


def renames_of(given: str | Iterable[str] | Mapping[str, str | Iterable[str]] | None) -> Renames:
    if isinstance(given, Mapping):
        pairs = [(name, each) for name, own in given.items() for each in ([own] if isinstance(own, str) else own)]
    else:
        pairs = [text.partition("=")[::2] for text in ([given] if isinstance(given, str) else given or ())]
    quantities: dict[str, str] = {}
    for name, heading in pairs:
        if not heading.strip():
            raise InputError(f"--column {name}: give NAME=HEADING, like bearing_deg=DOA.")
        if key(name) != IGNORE and key(name) not in KNOWN:
            near = difflib.get_close_matches(name, {each.name for each in KNOWN.values()}, 1)
            cure = f"Did you mean {near[0]}?" if near else "Ours comes first, and the file's heading second."
            raise InputError(f"--column {name}={heading}: there is no column {name} of ours. {cure}")
        if key(name) != IGNORE and quantities.setdefault(KNOWN[key(name)].quantity, heading) != heading:
            raise InputError(f"--column {name} is given for two headings. Keep one, or join them with +.")
    return tuple((IGNORE if key(name) == IGNORE else name.strip(), heading.strip()) for name, heading in pairs)


def hints_of(renames: Renames) -> frozenset[str]:
    """The keys by which the header may be known."""
    return frozenset(key(part) for _, heading in renames for part in (heading, *heading.split("+")))


def places_of(header: list[str], heading: str) -> list[int]:
    """Empty unless every part is there. A heading that matches exactly goes before one that is spelled alike."""

    def place(part: str) -> int | None:
        alike = [k for k, title in enumerate(header) if key(title) == key(part) and key(part)]
        return header.index(part) if part in header else next(iter(alike), None)

    found = [place(heading)] if heading in header else [place(part.strip()) for part in heading.split("+")]
    return [each for each in found if each is not None] if None not in found else []


def renamed(table: Table, renames: Renames) -> Table:
    """What the user names takes the place of any other column of that quantity."""
    for name, places in [(name, places_of(table.header, heading)) for name, heading in renames]:
        if places and name == IGNORE:
            table = table.retitled(dict.fromkeys(places, ""))
        elif places:
            name, quantity = _in_own_unit(name, table, places), KNOWN[key(name)].quantity
            rivals = [k for k, title in enumerate(table.header) if quantity_of(title) == quantity]
            table = _as_one(table.retitled(dict.fromkeys(rivals, "")), name, places, " " if quantity == "when" else "/")
    return table


def _in_own_unit(name: str, table: Table, places: list[int]) -> str:
    """A unit in the heading counts. But renaming one of our own headings is how its unit is corrected."""
    ours, title = KNOWN[key(name)], table.title(places[0])
    unit = KNOWN[key(title)].unit if key(title) in KNOWN else unit_in(title)
    corrects = key(title) in KNOWN and not (ours.unit == "m" and unit in METRES_IN)
    own = ours._replace(unit=unit or "")
    if corrects or len(places) > 1 or not unit or own == ours or KNOWN.get(key(own.name)) != own:
        return name
    warn(f"{table.source}: column {title} says its unit, so it is read as {own.name}. If that is wrong, rename it.")
    return own.name


def _as_one(table: Table, name: str, places: list[int], between: str) -> Table:
    """A column may serve under two names, and one that was read already, as `emitter` may be, stays so."""
    spelled = "+".join(table.title(place) for place in places)
    unread = [place for place in places if key(table.header[place]) not in KNOWN]
    if len(places) == 1 and (not table.header[places[0]] or places[0] not in table.spelled):
        return table.retitled({places[0]: name})
    table = table.retitled(dict.fromkeys(unread, ""))
    return table.with_column(name, lambda cells: between.join(cells[place] for place in places).strip(between), spelled)

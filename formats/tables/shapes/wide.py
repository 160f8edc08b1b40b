"""Tables with a row for each event, and columns for each sensor."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from nlosloc.formats.tables.cells.words import MISSING
from nlosloc.formats.tables.headings import KNOWN, METRES_IN, MOST_COLUMNS, UNITS, key, quantity_of, recognised
from nlosloc.formats.tables.table import Line, Table
from nlosloc.models.errors import InputError

MEASURED = frozenset({"angle", "time", "range"})
_TOKEN = re.compile(r"[0-9]+|[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")
_WORD = re.compile(r"[^\W_]+")


def by_sensor(table: Table, name: str, listed: Collection[str]) -> Table:
    """Each heading that names a listed sensor holds the column `name`."""
    if quantity_of(name) not in MEASURED:
        raise InputError(f"--wide {name}: say what the sensors' columns hold, like toa_s, bearing_deg or range_m.")
    names = {key(each): each for each in listed} | {each: each for each in listed}
    own = {names.get(title) or names.get(key(title)): {name: place} for place, title in enumerate(table.header)}
    if not (sensors := {sensor: places for sensor, places in own.items() if sensor}):
        raise InputError(f"{table.where}: --wide needs headings that name sensors of --sensors, and none does.")
    return _stacked(table, sensors)


def by_observer(table: Table, measures: Collection[str]) -> Table:
    """Headings like Lat_A and Bearing_B, or A_lat and bearing2. `measures` are keys that the user says are readings."""
    if any(key(title) in measures or quantity_of(title) in MEASURED for title in table.header):
        return table
    families = stems_of(table.header)
    readings = [own for stem, own in families.items() if key(stem) in measures or recognised([stem]) & MEASURED]
    observers: dict[str, dict[str, int]] = {observer: {} for own in readings for observer in own}
    taken: set[int] = set()
    for stem, own in sorted(families.items(), key=lambda item: not recognised([item[0]])):
        if own.keys() <= observers.keys() and taken.isdisjoint(own.values()):
            taken |= set(own.values())
            for observer, place in own.items():
                observers[observer][stem] = place
    return _stacked(table, observers) if len(observers) > 1 else table


def hinted(cells: list[str], hints: frozenset[str]) -> int:
    """How many of these would be headings by the user's word, or for several observers."""
    titles = [cell for cell in cells[:MOST_COLUMNS] if key(cell) not in KNOWN]
    if not any(letter.isalpha() for title in titles for letter in title) and not hints:
        return 0
    stems = [stem for stem in stems_of(titles) if key(stem) in KNOWN]
    return len(hints.intersection(map(key, titles))) + 2 * len(stems)


def stems_of(header: list[str]) -> dict[str, dict[str, int]]:
    """For each heading that comes with several marks, the place of each mark's."""
    families, spelled = defaultdict[str, dict[str, int]](dict), dict[str, str]()
    for place, title in enumerate(header):
        for mark in (*_WORD.finditer(title[:80]), *_TOKEN.finditer(title[:80])) if key(title) not in KNOWN else ():
            stem = re.sub(r"[ _.-]{2,}", " ", title[: mark.start()] + title[mark.end() :]).strip(" _.-")
            if key(stem) and not _is_unit(mark[0]) and (len(mark[0]) == 1 or not recognised([mark[0]])):
                families[spelled.setdefault(key(stem), stem)].setdefault(mark[0], place)
    return {stem: own for stem, own in families.items() if len(own) > 1}


def _is_unit(mark: str) -> bool:
    """KM and CM are more likely to be observers' initials."""
    return key(mark) in UNITS and not (len(mark) == 2 and mark.isupper() and key(mark) in METRES_IN)


def _stacked(table: Table, sensors: Mapping[str, Mapping[str, int]]) -> Table:
    """Without a column of its own, an event is named by its row's number."""
    stems, width = list(dict.fromkeys(stem for own in sensors.values() for stem in own)), len(table.header)
    taken = {place for own in sensors.values() for place in own.values()}
    shared = [place for place in range(width) if place not in taken]
    header = [*(table.header[place] for place in shared), *stems]
    added = [name for name in ("sensor", "event") if name not in recognised(header)]
    # An empty difference may be the reference's.
    keeps_empty = any(key(stem).startswith("tdoa") for stem in stems)

    def rows() -> Iterator[Line]:
        for number, texts in table.rows:
            cells = texts + [""] * (width - len(texts))
            for sensor, places in sensors.items():
                own = [cells[places[stem]] if stem in places else "" for stem in stems]
                labels = [sensor if name == "sensor" else str(number) for name in added]
                if keeps_empty or any(text.lower() not in MISSING for text in own):
                    yield number, [*(cells[place] for place in shared), *own, *labels, *cells[width:]]

    spelled = {new: table.spelled[old] for new, old in enumerate(shared) if old in table.spelled}
    return replace(table, header=header + added, rows=rows(), spelled=spelled)

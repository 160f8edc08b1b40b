"""`nlosloc inspect`."""

import warnings
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from nlosloc.commands.options import Source
from nlosloc.commands.reading import Reading
from nlosloc.models.errors import InputWarning, listed

if TYPE_CHECKING:
    from nlosloc.formats.tables.events import Events

_MOST_LISTED = 12


def inspect(file: Source, reading: Reading) -> None:
    """Show how FILE is read: each column, the events and sensors, and what is skipped. Nothing is located."""
    from nlosloc.formats.writers.fixes import printable

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        events = reading.events(file)
        lines = [*_columns(events), "", *_contents(events)]
    notes = list(dict.fromkeys(f"  {warning.message}" for warning in caught))
    print(*map(printable, [*lines, *["", "Notes"] * bool(notes), *notes]), sep="\n")


def _columns(events: "Events") -> Iterator[str]:
    from nlosloc.formats.tables.headings import MEANINGS

    schema = events.schema
    read = {
        column.title: (column.place, column.heading.name, MEANINGS[quantity])
        for quantity, column in schema.columns.items()
    }
    if schema.compass:
        title = schema.columns["angle"].title
        read[title] = *read[title][:2], f"clockwise from {'the heading' if 'heading' in schema.columns else 'north'}"
    parts = {part for title in read for part in title.split("+")}
    read |= {title: (place, "-", "ignored") for place, title in schema.ignored if title not in parts}
    read |= {title: (place, "-", "not used") for place, title in schema.unused}
    yield f"Columns of {schema.source}"
    for title, (_, name, meaning) in sorted(read.items(), key=lambda item: item[1]):
        yield f"  {title:<24} {name:<20} {meaning}"


def _contents(events: "Events") -> Iterator[str]:
    sensors, sizes, skipped, doubts = Counter[str](), list[int](), list[str](), dict[str, None]()
    for event in events:
        sensors.update(event.sensors)
        sizes.append(len(event.measurements))
        skipped += [*event.dropped, *([f"event {event.name}: {event.problem}"] if event.problem else [])]
        doubts |= {event.doubt: None} if event.doubt else {}
    yield f"Events: {len(sizes):,}, of {min(sizes)} to {max(sizes)} paths: {listed(events.names, _MOST_LISTED)}"
    counted = [f"{name} ({count})" for name, count in sensors.items()]
    yield f"Sensors: {len(sensors):,}, each with its events: {listed(counted, _MOST_LISTED)}"
    yield f"Skipped: {len(skipped):,}"
    yield from (f"  {each}" for each in skipped[: 4 * _MOST_LISTED])
    yield from (f"In doubt: {each}" for each in list(doubts)[:_MOST_LISTED])

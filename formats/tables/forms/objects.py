"""JSON to rows: an object on each line, an array, or objects that hold their rows in a list."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from nlosloc.formats.tables.forms import kraken
from nlosloc.formats.tables.forms.frames import cell_text
from nlosloc.formats.tables.forms.kraken import Pairs, Skip
from nlosloc.formats.tables.headings import key, recognised
from nlosloc.models.errors import InputError

_DEEPEST = 12
_NEXT_DOCUMENT = re.compile(r"[^\s\x1e\x1a\0,]")
# Numbers stay text, with all their digits. An object is a tuple of pairs, so that a repeated key shows.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, object_pairs_hook=tuple)


def decoded(line: str) -> Any:
    """The one object on this line, or None."""
    try:
        value = _DECODER.decode(line.strip().strip("\x1a\x1e\0"))
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, tuple) else None


def of_lines(lines: Iterable[tuple[int, str]], skip: Skip) -> Iterator[tuple[int, Pairs]]:
    for number, line in lines:
        if (value := decoded(line)) is not None:
            yield from ((number, row) for row in _rows(value, [], [number], 0))
        elif line.strip().strip("\x1a\x1e\0") and not line.lstrip().startswith(("#", "//")):
            skip(number, "this is not one JSON object.")


def documents(text: str, decoder: json.JSONDecoder) -> Iterator[Any]:
    """One, or several that follow each other. Raises as the decoder does."""
    at = 0
    while start := _NEXT_DOCUMENT.search(text, at):
        value, at = decoder.raw_decode(text, start.start())
        yield value


def of_document(text: str, source: str) -> list[tuple[int, Pairs]]:
    """Its rows, numbered from 1."""
    try:
        values = [row for each in documents(text, _DECODER) for row in (each if isinstance(each, list) else [each])]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not JSON ({error}). Check that it is whole.") from None
    if not all(isinstance(value, tuple) for value in values):
        raise InputError(
            f'{source} holds values that are no objects. Give each row as {{"sensor": "S1", "x_m": 0, ...}}.'
        )
    count = [1]
    return list(enumerate((row for value in values for row in _rows(value, [], count, 0)), start=1))


def _rows(value: Any, inherited: Pairs, count: list[int], depth: int) -> Iterator[Pairs]:
    """The objects of its likeliest list, each with the values around it. Whatever holds such a list is an event."""
    own, lists = _flattened(value, depth)
    keys = {key(name) for name, _ in own}
    pairs = [*(pair for pair in inherited if key(pair[0]) not in keys), *own]
    scores = [_worth(each, depth) for each in lists]
    if not lists or max(scores) < 1 or recognised([name for name, _ in own]) & {"angle", "range"}:
        yield kraken.of_json(pairs)
        return
    rows = [row for item in lists[scores.index(max(scores))] for row in _rows(item, pairs, count, depth + 1)]
    unnamed = [row for row in rows if not recognised([name for name, _ in row]) & {"event", "emitter"}]
    for row in unnamed:
        row.append(("event", str(count[0])))
    count[0] += bool(unnamed)
    yield from rows


def _flattened(value: Any, depth: int) -> tuple[Pairs, list[list[Any]]]:
    """Its values, with those of the objects in it; and its lists of objects."""
    own, inner, lists = Pairs(), Pairs(), list[list[Any]]()
    for name, each in value if depth < _DEEPEST else ():
        if isinstance(each, tuple):
            deeper, more = _flattened(each, depth + 1)
            taken = {key(title) for title, _ in (*value, *inner)}
            inner += [(f"{name}.{title}" if key(title) in taken else title, text) for title, text in deeper]
            lists += more
        elif isinstance(each, list) and any(isinstance(item, tuple | list) for item in each):
            lists.append([item for item in each if isinstance(item, tuple)])
        else:
            own.append((name, cell_text(each)))
    return own + inner, lists


def _worth(objects: list[Any], depth: int) -> int:
    """How many of our quantities its first object holds, however deep."""
    own, lists = _flattened(objects[0] if objects else (), depth + 1)
    return len(recognised([name for name, _ in own])) + max((_worth(each, depth + 1) for each in lists), default=0)

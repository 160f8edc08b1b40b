"""From a path or a DataFrame to its events. A file's content shows its format, whatever its name."""

import contextlib
import os
from collections.abc import Iterator
from typing import IO, Any

from nlosloc.formats.tables.events import Events, Step
from nlosloc.formats.tables.forms import kraken, objects, text
from nlosloc.formats.tables.forms.delimited import stream_table
from nlosloc.formats.tables.forms.frames import column_table
from nlosloc.formats.tables.forms.records import parser_for, record_table
from nlosloc.formats.tables.schema import Defaults
from nlosloc.formats.tables.shapes.pipeline import Shaping
from nlosloc.formats.tables.shapes.renaming import hints_of, renamed
from nlosloc.formats.tables.shapes.sensor_list import read_list
from nlosloc.formats.tables.table import Table, is_comment
from nlosloc.models.errors import InputError, warn

LARGEST_DOCUMENT = 2**26
"""Of JSON that is not a record to a line, and of XML. They are read whole."""
_MOST_NAMED = 5


def read_events(
    source: Any, defaults: Defaults, sensors: Any = None, encoding: str | None = None, then: Step | None = None
) -> Events:
    shaped = shaping(defaults, sensors, encoding)
    with open_table(source, encoding, hints=shaped.hints) as table:
        return Events(shaped(table), defaults, then)


def shaping(defaults: Defaults, sensors: Any, encoding: str | None) -> Shaping:
    if sensors is None:
        return Shaping(defaults)
    with open_table(sensors, encoding, False, hints_of(defaults.column)) as listed:
        return Shaping(defaults, read_list(renamed(listed, defaults.column)))


@contextlib.contextmanager
def open_table(
    source: Any, encoding: str | None = None, measured: bool = True, hints: frozenset[str] = frozenset()
) -> Iterator[Table]:
    """A file, `-` for standard input, a DataFrame or a dict of columns. Its rows can be read within the block."""
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "items"):
            raise InputError(
                f"A {type(source).__name__} cannot be read. Give a path, a DataFrame or a dict of columns."
            )
        yield column_table(source, "the table" if measured else "the sensors' table")
        return
    path = os.fsdecode(source)
    name = "standard input" if path == "-" else path
    with text.opened(path, name) as file, contextlib.ExitStack() as readers:
        if file.read(4) == b"PK\x03\x04":
            from nlosloc.formats.tables.forms.sheets import sheet_table

            yield sheet_table(file, name, measured, hints)
        else:
            codec = text.check_encoding(encoding) if encoding else text.find_encoding(file, name)
            yield _of_text(file, codec, name, hints, readers)


def _of_text(file: IO[bytes], codec: str, name: str, hints: frozenset[str], readers: contextlib.ExitStack) -> Table:
    def lines() -> Iterator[str]:
        return readers.enter_context(contextlib.closing(text.lines(file, codec, name)))

    def skip(number: int, why: str) -> None:
        if (number, why) not in skipped and len(skipped) < _MOST_NAMED:
            skipped.add((number, why))
            more = ", and any more are skipped unnamed" * (len(skipped) == _MOST_NAMED)
            warn(f"{name}, line {number}: {why} It is skipped{more}.")

    head, skipped = text.head(file, codec).splitlines(), set[tuple[int, str]]()
    first = next((line for line in map(str.strip, head) if line and not is_comment(line)), "")
    parser = parser_for(first) or next((kraken.of_csv for line in head[1:2] if kraken.is_csv(line)), None)
    if parser is kraken.of_xml:
        whole = text.whole(file, codec, name, LARGEST_DOCUMENT).splitlines(keepends=True)
        return record_table(lambda: kraken.of_xml(enumerate(whole, start=1), skip), name)
    if parser:
        return record_table(lambda: parser(enumerate(lines(), start=1), skip), name)
    if first.lstrip("\x1e[ ").startswith("{") or first in ("[", "[]"):
        rows = objects.of_document(text.whole(file, codec, name, LARGEST_DOCUMENT), name)
        return record_table(lambda: rows, name, "row")
    return stream_table(lines(), name, hints)

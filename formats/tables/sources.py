"""From a path or a DataFrame to its events. A file's content shows its format, whatever its name."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from nlosloc.formats.tables.events import Events, Step
from nlosloc.formats.tables.forms import text
from nlosloc.formats.tables.forms.delimited import stream_table
from nlosloc.formats.tables.forms.frames import column_table, jsonl_table
from nlosloc.formats.tables.layout import Defaults
from nlosloc.formats.tables.sensor_list import with_sensors
from nlosloc.formats.tables.table import Table, is_comment
from nlosloc.models.errors import InputError


def read_events(
    source: Any, defaults: Defaults, sensors: Any = None, encoding: str | None = None, then: Step | None = None
) -> Events:
    with open_table(source, encoding) as table:
        return Events(with_sensor_list(table, sensors, encoding), defaults, then)


def with_sensor_list(table: Table, sensors: Any, encoding: str | None = None) -> Table:
    if sensors is None:
        return table
    with open_table(sensors, encoding, measured=False) as listed:
        return with_sensors(table, listed)


@contextlib.contextmanager
def open_table(source: Any, encoding: str | None = None, measured: bool = True) -> Iterator[Table]:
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

            yield sheet_table(file, name, measured)
            return
        codec = text.check_encoding(encoding) if encoding else text.find_encoding(file, name)

        def lines() -> Iterator[str]:
            return readers.enter_context(contextlib.closing(text.lines(file, codec, name)))

        first = next((line for line in map(str.strip, lines()) if line and not is_comment(line)), "")
        is_json = first.startswith(("{", "[{", "\x1e{")) or first == "["
        yield jsonl_table(lines, name) if is_json else stream_table(lines(), name)

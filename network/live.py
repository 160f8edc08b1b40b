"""A table whose lines are still being written.

The reader of files looks ahead to find its way, and refuses a whole file for a broken line. This one may do neither.
"""

import csv
from collections.abc import Callable, Iterator
from typing import TextIO

from nlosloc.formats.tables.table import Line, Table
from nlosloc.models.errors import InputError, UnusableEvent

LONGEST_LINE = 65_536


def live_table(stream: TextIO, source: str, drop: Callable[[UnusableEvent], None]) -> Table:
    """The first line is the header. `drop` is told of each line that is not a row."""
    lines = _lines(stream, source, drop)
    number, first = next(lines, (0, ""))
    if not number:
        raise InputError(f"{source} is empty. Send a header and then rows, or name a file as measurements.")
    separator = max(",;\t", key=first.count)

    def split(line: str) -> list[str]:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]

    header = split(first)

    def rows() -> Iterator[Line]:
        for number, line in lines:
            if len(cells := split(line)) != len(header):
                drop(UnusableEvent(f"{source}, line {number}: {len(cells)} cells under {len(header)} headings."))
            elif cells != header:  # A writer that restarts sends its header again.
                yield number, cells

    return Table(source, header, f"{source}, line {number}", rows(), usual_mark="," if separator == ";" else "")


def _lines(stream: TextIO, source: str, drop: Callable[[UnusableEvent], None]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(iter(lambda: stream.readline(LONGEST_LINE), ""), start=1):
        if len(line) == LONGEST_LINE:
            while line and not line.endswith("\n"):
                line = stream.readline(LONGEST_LINE)
            drop(UnusableEvent(f"{source}, line {number}: it is longer than {LONGEST_LINE:,} characters."))
        elif line.strip():
            yield number, line

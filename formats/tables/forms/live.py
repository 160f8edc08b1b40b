"""A table whose lines are still being written.

The reader of files looks ahead to find its way, and refuses a whole file for a broken line. This one may do neither.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import TextIO

from nlosloc.formats.tables.forms.delimited import Numbered, split
from nlosloc.formats.tables.forms.kraken import Pairs, Skip
from nlosloc.formats.tables.forms.records import parser_for
from nlosloc.formats.tables.headings import MOST_COLUMNS
from nlosloc.formats.tables.table import Line, Table
from nlosloc.models.errors import InputError, UnusableEvent

LONGEST_LINE = 65_536
Drop = Callable[[UnusableEvent], None]


def live_tables(stream: TextIO, source: str, drop: Drop, blank: Callable[[], None] = lambda: None) -> Iterator[Table]:
    """`drop` is told of each line that is not a row, and `blank` of each empty one.

    Delimited text is one table, whose first line is the header. Records are a table for each row, since any may
    bring a new key.
    """

    def skip(number: int, why: str) -> None:
        drop(UnusableEvent(f"{source}, line {number}: {why}"))

    lines = _lines(stream, skip, blank)
    number, first = next(lines, (0, ""))
    if not number:
        raise InputError(f"{source} is empty. Send a header and then rows.")
    if parser := parser_for(first):
        yield from _of_records(parser(itertools.chain([(number, first)], lines), skip), source, skip)
    else:
        yield _delimited(number, first, lines, source, skip)


def _of_records(records: Iterator[tuple[int, Pairs]], source: str, skip: Skip) -> Iterator[Table]:
    titles: list[str] = []
    for number, pairs in records:
        own, wider = dict(pairs), list(dict.fromkeys([*titles, *(title for title, _ in pairs)]))
        if len(wider) > MOST_COLUMNS:
            skip(number, f"its keys bring the columns to over {MOST_COLUMNS:,}.")
        else:
            titles = wider
            cells = [own.get(title, "") for title in titles]
            yield Table(source, titles, source, iter([(number, cells)]), growing=True)


def _delimited(number: int, first: str, lines: Numbered, source: str, skip: Skip) -> Table:
    separator = max(",;\t", key=first.count)
    header = split(first, iter(()), separator)

    def rows() -> Iterator[Line]:
        for number, line in lines:
            if len(cells := split(line, iter(()), separator)) != len(header):
                skip(number, f"{len(cells)} cells under {len(header)} headings.")
            elif cells != header:  # A writer that restarts sends its header again.
                yield number, cells

    return Table(source, header, f"{source}, line {number}", rows(), usual_mark="," if separator == ";" else "")


def _lines(stream: TextIO, skip: Skip, blank: Callable[[], None]) -> Numbered:
    for number, line in enumerate(iter(lambda: stream.readline(LONGEST_LINE), ""), start=1):
        if len(line) == LONGEST_LINE:
            while line and not line.endswith("\n"):
                line = stream.readline(LONGEST_LINE)
            skip(number, f"it is longer than {LONGEST_LINE:,} characters.")
        elif not line.strip():
            blank()
        elif line.startswith(("# ", "//")):
            continue
        elif not line.endswith("\n") and not line.rstrip().endswith(("}", ">")):  # Those show their own ends.
            skip(number, "it has no line break, so it may be cut off. End it with one.")
        else:
            yield number, line

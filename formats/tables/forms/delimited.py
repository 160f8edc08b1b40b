"""Lines of text with separators, to a table. The header shows which separator it is."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

from nlosloc.formats.tables.headings import is_header, recognised
from nlosloc.formats.tables.shapes.wide import hinted
from nlosloc.formats.tables.table import MOST_LINES_ABOVE_HEADER, Line, Table, is_comment, tidy_table
from nlosloc.models.errors import InputError, warn

Numbered = Iterator[tuple[int, str]]

_SEPARATORS = (",", ";", "\t", "|", " ")
_MOST_HEADER_LINES = 50
_BARE = re.compile(r"[!#-~]+\r?\n").fullmatch
"""A line with no space and no quotation mark, which needs only to be split."""


def stream_table(lines: Iterable[str], source: str, hints: frozenset[str] = frozenset()) -> Table:
    """Reads no further than it must, so the lines may still be arriving."""
    header, separator, rest = _find_header(enumerate(lines, start=1), source, hints)
    rows = _rows(rest, separator, len(header[1]), source)
    return tidy_table(source, header, rows, usual_mark="," if separator == ";" else "")


def split(line: str, following: Numbered, separator: str) -> list[str]:
    """Takes more lines from `following` if a quoted cell runs on."""
    if '"' not in line:
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    texts = itertools.chain([line.strip() if separator == " " else line], (text for _, text in following))
    return [cell.strip() for cell in next(csv.reader(texts, delimiter=separator, skipinitialspace=True))]


def _find_header(lines: Numbered, source: str, hints: frozenset[str]) -> tuple[Line, str, Numbered]:
    """The first line that names enough columns, or else the one that names most."""
    best: tuple[tuple[bool, float], Line, str, Numbered] | None = None
    for _ in range(MOST_LINES_ABOVE_HEADER):
        number, line = next(lines, (0, ""))
        if not number:
            break
        if not line.strip():
            continue
        # NumPy writes the header as a comment, but a comment may also just talk about the columns.
        commented = is_comment(line.lstrip('" '))
        lines, *branches = itertools.tee(lines, len(_SEPARATORS) + 1)
        found = False
        for separator, rest in zip(_SEPARATORS, branches, strict=True):
            try:
                cells = split(line.lstrip("#/ "), itertools.islice(rest, _MOST_HEADER_LINES), separator)
            except csv.Error:
                continue
            named = len(recognised(cells)) + hinted(cells, hints)
            # A title may name columns too, but among other words.
            enough = (is_header(cells) or named > 2) and (
                separator != " " or (2 * named > len(cells) and "," not in line)
            )
            found = enough and not commented
            # Where nothing is known, the refusal should still show the first line's own headings.
            score = enough, (named or 0.5 * (len(cells) > 2)) if enough or separator != " " else 0
            if best is None or found or score > best[0]:
                best = score, (number, cells or [""]), separator, rest
            if enough:
                break
        if found or (best and best[0][0] and not commented):
            break
    if best is None:
        raise InputError(f"{source} is empty. It needs a header, and a row for each sensor.")
    return best[1:]


def _rows(lines: Numbered, separator: str, width: int, source: str) -> Iterator[Line]:
    noted, first = False, (0, 0)
    for number, line in lines:
        if first[0] == width and _BARE(line) and len(cells := line.rstrip().split(separator)) == width:
            yield number, cells
            continue
        comment = is_comment(line.lstrip())
        try:
            cells = split(line, iter(()) if comment else lines, separator)
        except csv.Error as error:
            raise InputError(f"{source}, line {number}: {error}. Check the quotation marks there.") from None
        if '"' in line and any(_holds_rows(cell, separator, width) for cell in cells):
            raise InputError(f"{source}, line {number}: a quotation mark is not closed. Close it or remove it.")
        if not comment and any(cells[1:]) and not any(cells[width:]):
            first = first if first[0] else (len(cells), number)
            # Every row may end in a separator. If only some do, a stray one may have pushed their cells along.
            count, odd = (len(cells), number) if len(cells) < width else max(first, (len(cells), number))
            if count < width or (count > width and first[0] != len(cells)):
                uneven = f"{source}, line {odd}: {count} cells under {width} headings."
                if separator == " ":
                    raise InputError(f"{uneven} Between spaces, write NA for a missing value.")
                if not noted:
                    warn(f"{uneven} Check that no cell is lost or split. Those missing at the end are read as empty.")
                noted = True
        yield number, cells or [""]


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return any(part.count(separator) >= max(width - 2, 2) for part in cell.splitlines()[1:])

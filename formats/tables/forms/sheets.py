"""An .xlsx workbook to a table."""

import contextlib
import itertools
import re
import warnings
import zipfile
from collections import deque
from collections.abc import Iterator
from typing import IO, Any

import openpyxl
from openpyxl.utils import column_index_from_string

from nlosloc.formats.tables.forms.frames import cell_text
from nlosloc.formats.tables.headings import MOST_COLUMNS, is_header, recognised
from nlosloc.formats.tables.shapes.wide import hinted
from nlosloc.formats.tables.table import MOST_LINES_ABOVE_HEADER, Line, Table, is_comment, tidy_table
from nlosloc.models.errors import InputError, warn

LARGEST_UNPACKED = 2**28
_LAST_ROW = 2**20


@contextlib.contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # Of styles and extensions that it does not keep.
            yield
    except InputError:
        raise
    except Exception:  # A damaged workbook raises whatever openpyxl happens to trip on.
        raise InputError(f"{source} is not a whole .xlsx workbook. Save it again as .xlsx or CSV.") from None


def sheet_table(file: IO[bytes], source: str, measured: bool, hints: frozenset[str] = frozenset()) -> Table:
    """The first sheet of measurements, or without `measured`, the first that only lists sensors."""
    with _reading(source):
        with zipfile.ZipFile(file) as archive:
            if sum(part.file_size for part in archive.infolist()) > LARGEST_UNPACKED:
                raise InputError(f"{source} unpacks to over the limit of {LARGEST_UNPACKED >> 20} MiB. Save it as CSV.")
        written, computed = (openpyxl.load_workbook(file, read_only=True, data_only=flag) for flag in (False, True))
    found = []
    for sheet, values in zip(written.worksheets, computed.worksheets, strict=True):
        if header := _header(_rows(sheet, values, source), hints):
            named = recognised(header[1])
            fits = bool(named & {"angle", "time"}) == measured and len(named) > 1
            found.append((fits, len(named), header, sheet, values))
    if not found:
        raise InputError(f"{source} is empty. It needs a header, and a row for each sensor.")
    fitting = [entry for entry in found if entry[0] and is_header(entry[2][1])]
    *_, header, sheet, values = fitting[0] if fitting else max(found, key=lambda entry: entry[:2])
    if len(fitting) > 1:
        others = ", ".join(entry[3].title for entry in fitting[1:])
        warn(f"{source}: only sheet {sheet.title} is read, not {others}. To read another, move it to the front.")
    rows = (line for line in _rows(sheet, values, source) if line[0] > header[0])
    with _reading(source):
        merged = [span for span in _merged(file, written.sheetnames.index(sheet.title)) if span[0] > header[0]]
    return tidy_table(f"{source}, sheet {sheet.title}", header, _filled_down(rows, merged), "row")


def _merged(file: IO[bytes], sheet: int) -> list[tuple[int, int, int]]:
    """The first row, last row and column of each merged cell. openpyxl has them only if it loads every cell."""
    with zipfile.ZipFile(file) as archive:
        book, links = (archive.read(f"xl/{part}").decode() for part in ("workbook.xml", "_rels/workbook.xml.rels"))
        link = re.findall(r"<(?:\w+:)?sheet\b[^>]*?:id=\"([^\"]+)\"", book)[sheet]
        entry = next(each for each in re.findall(r"<Relationship\b[^>]*>", links) if f'"{link}"' in each)
        target = re.findall(r'Target="/?(?:xl/)?([^"]+)"', entry)[0]
        spans = re.findall(rb'mergeCell ref="([A-Z]{1,3})([0-9]+):[A-Z]+([0-9]+)"', archive.read(f"xl/{target}"))
    return sorted(
        (int(first), int(last), column_index_from_string(letters.decode()) - 1) for letters, first, last in spans
    )


def _filled_down(rows: Iterator[Line], merged: list[tuple[int, int, int]]) -> Iterator[Line]:
    """A merged cell's value is saved in its first row alone, and is meant for all."""
    waiting, open_spans = deque(merged), dict[int, tuple[int, str]]()
    for number, cells in rows:
        while waiting and waiting[0][0] <= number:
            first, last, place = waiting.popleft()
            if first == number and place < len(cells):
                open_spans[place] = last, cells[place]
        for place, (last, text) in open_spans.items():
            if number <= last:
                cells = cells + [""] * (place + 1 - len(cells))
                cells[place] = cells[place] or text
        yield number, cells


def _header(rows: Iterator[Line], hints: frozenset[str]) -> Line | None:
    head = []
    for line in itertools.islice(rows, MOST_LINES_ABOVE_HEADER):
        if is_header(line[1]) and not is_comment(line[1][0]):
            return line
        head.append(line)
    return max(head, key=lambda line: len(recognised(line[1])) + hinted(line[1], hints), default=None)


def _rows(sheet: Any, values: Any, source: str) -> Iterator[Line]:
    """A formula gives its saved result. One that was never computed stays text, and is not taken for empty."""
    for view in (sheet, values):
        view.reset_dimensions()  # Other programs often state them wrongly.
    written = enumerate(itertools.islice(sheet.iter_rows(), _LAST_ROW), start=1)
    computed = enumerate(values.iter_rows(), start=1)
    while True:
        with _reading(source):
            number, row = next((entry for entry in written if entry[1]), (0, ()))
            cells = [cell_text(cell.value) for cell in row[: MOST_COLUMNS + 1]]
            if formulas := [place for place in range(len(cells)) if row[place].data_type == "f"]:
                results = next(entry[1] for entry in computed if entry[0] == number)
                for place in formulas:
                    if results[place].value is not None or results[place].data_type != "n":
                        cells[place] = cell_text(results[place].value)
        if not number:
            return
        if any(cells):
            yield number, cells

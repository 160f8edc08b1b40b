"""Files and frames to rows of text."""

import csv
import io
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nlosloc.models.errors import InputError


@dataclass(frozen=True)
class Table:
    source: str
    """What to call it in a message."""
    header: list[str]
    where: str
    """The header's place."""
    rows: Iterator[tuple[int, list[str]]]
    """Each row's number and its cells."""
    row_word: str = "line"
    usual_mark: str = ""
    """The decimal mark that goes with the file's separator."""


def open_table(path: str | Path) -> Table:
    """A UTF-8 file, or standard input for `-`."""
    source = "standard input" if path == "-" else str(path)
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        text = content.decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}, line {line}: this is not UTF-8 text. Save the file as CSV in UTF-8.") from None
    return stream_table(io.StringIO(text, newline=""), source)


def stream_table(lines: Iterable[str], source: str) -> Table:
    rows = _csv_rows(lines, source)
    first = next(rows, None)
    if first is None:
        raise InputError(f"{source} is empty. It needs a header, and a row for each sensor.")
    return Table(source, first[1], f"{source}, line {first[0]}", rows)


def _csv_rows(lines: Iterable[str], source: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, strict=True)
    line = 1
    try:
        for cells in reader:
            stripped = [cell.strip() for cell in cells]
            if any(stripped):
                yield line, stripped
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}. Check the quotation marks there.") from None


def column_table(columns: Mapping[Any, Any]) -> Table:
    """A DataFrame, or a mapping from column names to sequences. A single value stands for every row."""
    named = [(str(name), values) for name, values in columns.items()]
    sized = [(name, len(values)) for name, values in named if _is_sequence(values)]
    if len({size for _, size in sized}) != 1:
        sizes = ", ".join(f"{name} has {size}" for name, size in sized) or "none is a sequence"
        raise InputError(f"The columns need one value for each sensor, but {sizes}.")
    cells = [map(_text, values if _is_sequence(values) else [values] * sized[0][1]) for _, values in named]
    rows = ((index, list(row)) for index, row in enumerate(zip(*cells, strict=True)))
    return Table("the table", [name for name, _ in named], "the table", rows, "row")


def _is_sequence(values: Any) -> bool:
    return hasattr(values, "__len__") and not isinstance(values, str) and getattr(values, "ndim", 1) > 0


def _text(value: Any) -> str:
    """In a frame, unlike a file, NaN is how an empty cell is written."""
    if isinstance(value, str):
        return value.strip()
    missing = value is None or str(value) == "<NA>" or (hasattr(value, "__float__") and math.isnan(value))
    return "" if missing else str(value)

"""Typed values to a table: DataFrames and dicts of columns."""

from collections.abc import Mapping
from typing import Any

from nlosloc.formats.tables.headings import recognised
from nlosloc.formats.tables.table import Table
from nlosloc.models.errors import InputError

_MISSING = frozenset({"None", "nan", "NaN", "NaT", "<NA>", "--"})


def cell_text(value: Any) -> str:
    """Among typed values, NaN is how an empty cell is written, and a list is a set of walls."""
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        return value.strip()
    if _is_sequence(value) and not isinstance(value, Mapping):
        return "|".join(map(str, value))
    text = str(value)
    return "" if text in _MISSING else text


def _is_sequence(values: Any) -> bool:
    return hasattr(values, "__len__") and not isinstance(values, str | bytes) and getattr(values, "ndim", 1) > 0


def column_length(columns: Mapping[Any, Any]) -> int:
    sized = [(name, len(values)) for name, values in columns.items() if _is_sequence(values)]
    if len({size for _, size in sized}) != 1:
        sizes = ", ".join(f"{name} has {size}" for name, size in sized) or "none is a sequence"
        raise InputError(f"The columns need one value for each sensor, but {sizes}.")
    return sized[0][1]


def column_table(columns: Any, source: str = "the table") -> Table:
    """A DataFrame, or a mapping from column names to sequences. A single value stands for every row."""
    levels = getattr(getattr(columns, "index", None), "names", ())
    if named := [level for level in levels if level not in columns and recognised([str(level)])]:
        columns = columns.reset_index(named)
    count = column_length(columns)
    header, values = zip(*columns.items(), strict=True)
    # DataFrame.to_dict() gives each column as a dict by row.
    listed = (column.values() if isinstance(column, Mapping) else column for column in values)
    cells = [map(cell_text, column if _is_sequence(column) else [column] * count) for column in listed]
    rows = ((index, list(row)) for index, row in enumerate(zip(*cells, strict=True)) if any(row))
    return Table(source, list(map(str, header)), source, rows, "row")

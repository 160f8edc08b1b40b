"""A header and rows of text, whatever they came from, without the clutter that people put around them."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from nlosloc.formats.tables.cells.numbers import quote
from nlosloc.formats.tables.cells.words import MISSING
from nlosloc.formats.tables.headings import MOST_COLUMNS, UNITS, is_header, key
from nlosloc.models.errors import InputError, warn

Line = tuple[int, list[str]]
"""A row's number in its file, and its cells."""

MOST_LINES_ABOVE_HEADER = 200
_SUMMARIES = frozenset({"total", "totals", "grand total", "sum", "average", "mean"})
_DIGIT = re.compile("[0-9]")


@dataclass(frozen=True)
class Table:
    source: str
    """What to call it in a message."""
    header: list[str]
    where: str
    """The header's place."""
    rows: Iterator[Line]
    row_word: str = "line"
    usual_mark: str = ""
    """The decimal mark that goes with the file's separator."""
    sensor_list: str | None = None
    """The file that its positions were filled in from."""
    spelled: Mapping[int, str] = field(default_factory=dict)
    """The file's own headings, where `header` has ours, or an empty one for a column to pass over."""
    growing: bool = False
    """Later rows may bring more columns."""

    def __post_init__(self) -> None:
        check_width(len(self.header), self.where)

    def title(self, place: int) -> str:
        return self.spelled.get(place, self.header[place])

    def retitled(self, titles: Mapping[int, str]) -> "Table":
        header = [titles.get(place, title) for place, title in enumerate(self.header)]
        return replace(self, header=header, spelled={**self.spelled, **{place: self.title(place) for place in titles}})

    def with_column(self, name: str, cell: Callable[[list[str]], str], spelled: str) -> "Table":
        """Cells past the header stay past it, where they show that the row is broken."""
        width = len(self.header)
        padded = ((number, texts + [""] * (width - len(texts))) for number, texts in self.rows)
        rows = ((number, [*texts[:width], cell(texts), *texts[width:]]) for number, texts in padded)
        return replace(self, header=[*self.header, name], rows=rows, spelled={**self.spelled, width: spelled})

    def peeked(self) -> tuple["Table", list[Line]]:
        """The same table, and its first rows."""
        head = list(itertools.islice(self.rows, MOST_LINES_ABOVE_HEADER))
        return replace(self, rows=itertools.chain(head, self.rows)), head


def filled_cells(lines: Iterable[Line], place: int) -> list[str]:
    """Those of one column that hold a value."""
    return [texts[place] for _, texts in lines if place < len(texts) and texts[place].lower() not in MISSING]


def check_width(columns: int, where: str) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"{where}: there are over {MOST_COLUMNS:,} columns. Give a table with a row for each sensor.")


def is_comment(text: str) -> bool:
    return text.startswith(("#", "//")) and not text.upper().startswith("#N/A")


def tidy_table(source: str, header: Line, rows: Iterator[Line], row_word: str = "line", usual_mark: str = "") -> Table:
    """Without empty rows, notes and repeats of the header. A row of units under the header joins it."""
    number, titles = header
    titles = [titles[0].lstrip("#/ "), *titles[1:]]
    while titles and not titles[-1]:
        titles.pop()
    place = f"{source}, {row_word}"
    body = _without_comments(_without_clutter(rows, titles, place), len(titles), place)
    first = list(itertools.islice(body, 1))
    if first and _are_units(first[0][1]):
        titles = [
            title if not key(unit) or key(title).endswith(key(unit)) else f"{title} {unit}"
            for title, unit in itertools.zip_longest(titles, first.pop()[1][: len(titles)], fillvalue="")
        ]
    return Table(source, titles, f"{place} {number}", itertools.chain(first, body), row_word, usual_mark)


def _are_units(cells: list[str]) -> bool:
    units = [key(cell) for cell in cells if key(cell)]
    return not _DIGIT.search("".join(cells)) and sum(unit in UNITS for unit in units) >= 2


def _without_clutter(rows: Iterator[Line], titles: list[str], place: str) -> Iterator[Line]:
    noted = False
    for line in rows:
        number, cells = line
        if len(cells) > 2 and cells[0][-1:].isdigit() and cells[2] and cells[0] != titles[0]:  # As most rows are.
            yield line
            continue
        filled = len(cells) - cells.count("")
        if cells[0].lower().rstrip(":") in _SUMMARIES and not any(cell[:1].isalpha() for cell in cells[1:]):
            warn(f"{place} {number}: the row {quote(cells[0])} is skipped as a summary.")
        elif filled > 1 and cells != titles and _DIGIT.search("".join(cells)):
            yield number, cells
        elif filled > 1 and is_header(cells) and not is_comment(cells[0]):
            if [key(cell) for cell in cells if cell] != [key(title) for title in titles if title]:
                raise InputError(f"{place} {number}: a second header has other columns. Give each table its own file.")
        elif (text := "".join(cells)).strip("-=_*+|: \0\x1a") and cells != titles:
            if filled > 1:
                yield number, cells
            elif not is_comment(text):
                if len(_DIGIT.findall(text)) > 3 and max(map(text.count, ",;\t")) >= len(titles) - 1 > 0:
                    raise InputError(f"{place} {number}: its separator is not the header's. Use one throughout.")
                if not noted:
                    warn(f"{place} {number}: {quote(text)} stands alone. Rows with one cell are skipped as notes.")
                noted = True


def _without_comments(rows: Iterator[Line], width: int, place: str) -> Iterator[Line]:
    """A first cell like `#3` is a name if the rows all begin so, and otherwise marks a row that was taken out."""
    head: list[Line] = []
    for line in itertools.islice(rows, MOST_LINES_ABOVE_HEADER):
        head.append(line)
        if not is_comment(line[1][0]):
            break
    names = bool(head) and is_comment(head[-1][1][0])
    noted = False
    for line in itertools.chain(head, rows):
        number, cells = line
        if cells[0][:1] not in "#/" or not is_comment(cells[0]):
            yield line
        elif len(cells) - cells.count("") > max(width / 2, 2):
            if names:
                yield number, cells
            elif not noted:
                warn(f"{place} {number}: rows that begin with {cells[0][0]} are skipped as comments.")
                noted = True

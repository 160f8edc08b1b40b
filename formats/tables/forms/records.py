"""Records that each name their own values, to a table; and which form of record a file's first line shows."""

from collections.abc import Callable, Iterable, Iterator

from nlosloc.formats.tables.forms import kraken, objects
from nlosloc.formats.tables.forms.kraken import Pairs, Skip
from nlosloc.formats.tables.headings import key, recognised
from nlosloc.formats.tables.table import Line, Table, check_width
from nlosloc.models.errors import InputError

Parser = Callable[[Iterable[tuple[int, str]], Skip], Iterator[tuple[int, Pairs]]]


def parser_for(first: str) -> Parser | None:
    if objects.decoded(first) is not None:
        return objects.of_lines
    if first.lstrip().startswith("<"):
        return kraken.of_xml
    return kraken.of_csv if kraken.is_csv(first) else None


def record_table(read: Callable[[], Iterable[tuple[int, Pairs]]], source: str, row_word: str = "line") -> Table:
    """A record may leave names out, so they are read once for the header and once more."""
    titles: dict[str, str] = {}
    places: dict[str, int] = {}
    for number, pairs in read():
        for title, _ in pairs:
            if title not in places:
                titles.setdefault(key(title), title)
                places[title] = list(titles).index(key(title))
                check_width(len(places), f"{source}, {row_word} {number}")
    if not titles:
        raise InputError(f"{source} has no record that can be read. Give a table, JSON, or a KrakenSDR's output.")

    def rows() -> Iterator[Line]:
        for number, pairs in read():
            cells = [""] * len(titles)
            for title, text in pairs:
                if cells[places[title]] and recognised([title]):
                    raise InputError(f"{source}, {row_word} {number}: the key {title} is given twice. Keep one.")
                cells[places[title]] = text
            if any(cells):
                yield number, cells

    return Table(source, list(titles.values()), source, rows(), row_word)

"""The flags that say where fixes go, and writing them there."""

import contextlib
import io
import sys
from collections import Counter
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

from typer import Option

from nlosloc.inference.progress import with_progress
from nlosloc.models.errors import InputError

if TYPE_CHECKING:
    from nlosloc.fix import Fix

MOST_MAPS = 12
_FORMATS = ("table", "jsonl", "csv", "geojson")
_SUFFIXES = {".csv": "csv", ".geojson": "geojson", ".json": "jsonl", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_UNWRITTEN = (".xlsx", ".xls", ".ods", ".kml", ".kmz", ".gpx", ".gpkg", ".shp", ".html", ".parquet", ".tsv")
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Writing:
    form: Annotated[
        str | None,
        Option("--format", metavar="NAME", help="table, jsonl, csv or geojson. By default by the output's suffix."),
    ] = None
    output: Annotated[Path | None, Option(metavar="FILE", help="Write here, not to standard output.")] = None
    plot: Annotated[Path | None, Option(metavar="FILE", help=f"Save a map of the first {MOST_MAPS} events.")] = None

    def check(self, source: str, **others: Path | None) -> None:
        """Refuse a bad call before any work is done. `others` are further inputs, by their roles."""
        from nlosloc.formats.writers.output import check_distinct

        if self.form is not None and self.form not in _FORMATS:
            raise InputError(f"There is no format {self.form!r}. Choose from {', '.join(_FORMATS)}.")
        if self.plot and self.plot.suffix.lower() not in _PICTURES:
            raise InputError(f"--plot {self.plot}: end the name with one of {', '.join(_PICTURES)}.")
        # One workbook may hold both the log and the sensors.
        for role, path in {"input": Path(source), **others}.items():
            check_distinct(**{role: path}, output=self._file, plot=self.plot)
        if self.form is None and self._file and self._file.suffix.lower() in _UNWRITTEN + _PICTURES:
            raise InputError(f"--output {self.output}: end the name with .csv, .geojson, .jsonl or .txt.")

    @property
    def _file(self) -> Path | None:
        return None if str(self.output) == "-" else self.output

    def _write_all(self, fixes: "Iterable[Fix]", stream: TextIO) -> None:
        from nlosloc.formats.writers.fixes import WRITERS
        from nlosloc.formats.writers.geojson import write_geojson

        form = self.form or _SUFFIXES.get(self._file.suffix.lower() if self._file else "", "table")
        if form == "geojson":
            write_geojson(((fix.measured, fix) for fix in fixes), stream)
        else:
            WRITERS[form](fixes, stream)

    def write(self, fixes: "Iterable[Fix]", total: int) -> int:
        """Write each fix as it is found. Returns the exit code."""
        from nlosloc.formats.writers.output import replacing
        from nlosloc.models.fix import PROPAGATION

        tally: Counter[str] = Counter()
        mapped: list[Fix] = []

        def counted() -> "Generator[Fix, None, None]":
            for fix in with_progress(fixes, total, "Locating", not self._file and sys.stdout.isatty()):
                tally["unplaced"] += fix.x_m is None
                tally[str(fix.propagation)] += 1
                if self.plot and len(mapped) < MOST_MAPS:
                    mapped.append(fix)
                yield fix

        with contextlib.ExitStack() as stack:
            picture = stack.enter_context(replacing(self.plot)) if self.plot else None
            stream: TextIO = sys.stdout
            if self._file:
                draft = stack.enter_context(replacing(self._file))
                stream = stack.enter_context(draft.open("w", encoding="utf-8", newline=""))
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # A terminal may lack a name's letters.
            # Closing takes the progress bar down before an error is printed.
            self._write_all(stack.enter_context(contextlib.closing(counted())), stream)
            if picture:
                from nlosloc.comparisons.plots.fix_map import save_maps

                save_maps([(fix.measured, fix) for fix in mapped], picture)
        if ways := [f"{words} in {tally[way]}" for way, words in PROPAGATION.items() if tally[way]]:
            print(f"The Earth's curve is allowed for. Paths are {', '.join(ways)} of {total} events.", file=sys.stderr)
        if self.plot and total > MOST_MAPS:
            print(f"{self.plot} shows the first {MOST_MAPS} of {total} events.", file=sys.stderr)
        if tally["unplaced"]:
            print(f"No position for {tally['unplaced']} of {total} events: see their messages.", file=sys.stderr)
        return int(tally["unplaced"] > 0)

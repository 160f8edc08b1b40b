"""The flags that say where fixes go, and writing them there."""

import contextlib
import io
import os
import re
import sys
from collections import Counter, deque
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

from typer import Option

from nlosloc.inference.progress import with_progress
from nlosloc.models import interrupts
from nlosloc.models.errors import InputError

if TYPE_CHECKING:
    from nlosloc.fix import Fix

MOST_MAPS = 12
_FORMATS = ("table", "jsonl", "csv", "geojson", "kml")
_SUFFIXES = {
    ".csv": "csv",
    ".kml": "kml",
    ".geojson": "geojson",
    ".json": "jsonl",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
}
_UNWRITTEN = (".xlsx", ".xls", ".ods", ".kmz", ".gpx", ".gpkg", ".shp", ".html", ".parquet", ".tsv")
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_TILE_ADDRESS = r"https?://(?=.*\{z})(?=.*\{x})(?=.*\{-?y})"


def check_picture(path: Path | None, *others: str) -> None:
    if path and path.suffix.lower() not in (*_PICTURES, *others):
        raise InputError(f"--plot {path}: end the name with one of {', '.join((*_PICTURES, *others))}.")


@dataclass(frozen=True)
class Writing:
    form: Annotated[
        str | None,
        Option("--format", metavar="NAME", help="table, jsonl, csv, geojson or kml. By default by the suffix."),
    ] = None
    output: Annotated[Path | None, Option(metavar="FILE", help="Write here, not to standard output.")] = None
    plot: Annotated[
        Path | None, Option(metavar="FILE", help=f"A picture of the first {MOST_MAPS} events, or an .html page of all.")
    ] = None
    tiles: Annotated[
        str | None, Option(metavar="URL", help="The page's street map, as https://HOST/{z}/{x}/{y}.png.")
    ] = None

    def check(self, source: str, stream: bool = False, **others: Path | None) -> None:
        """Refuse a bad call before any work is done. `others` are further inputs, by their roles."""
        from nlosloc.formats.writers.output import check_distinct

        if self.form is not None and self.form not in _FORMATS:
            raise InputError(f"There is no format {self.form!r}. Choose from {', '.join(_FORMATS)}.")
        check_picture(self.plot, ".html")
        if self.tiles is not None and not (self.plot and self.plot.suffix.lower() == ".html"):
            raise InputError("--tiles is the street map of a page. Add --plot FILE.html.")
        if self.tiles is not None and not re.match(_TILE_ADDRESS, self.tiles, re.IGNORECASE):
            raise InputError(f"--tiles {self.tiles}: give an address like https://HOST/{{z}}/{{x}}/{{y}}.png.")
        # One workbook may hold both the log and the sensors.
        for role, path in {"input": Path(source), **others}.items():
            check_distinct(**{role: path}, output=self._file, plot=self.plot)
        if self.form is None and self._file and self._file.suffix.lower() in _UNWRITTEN + _PICTURES:
            raise InputError(f"--output {self.output}: end the name with .csv, .geojson, .jsonl, .kml or .txt.")
        if stream and self._file and self._file.is_file() and self._file.stat().st_size:
            raise InputError(f"--stream writes as it goes, and would replace {self.output}. Choose a new name.")

    def check_frame(self, on_earth: bool) -> None:
        from nlosloc.formats.writers.geojson import off_the_earth

        if not on_earth and (form := {"geojson": "GeoJSON", "kml": "KML"}.get(self.chosen_form)):
            raise off_the_earth(form)
        if not on_earth and self.tiles:
            raise InputError("--tiles needs positions on the Earth. Give the sensors' lat and lon, or --crs.")

    @property
    def _file(self) -> Path | None:
        return None if str(self.output) == "-" else self.output

    @property
    def kept(self) -> Path | None:
        """The output, if it is a file that can be replaced, and not a pipe or a device."""
        from nlosloc.formats.writers.output import is_stream

        return None if self._file is None or is_stream(self._file) else self._file

    @property
    def chosen_form(self) -> str:
        return self.form or _SUFFIXES.get(self._file.suffix.lower() if self._file else "", "table")

    def _write_all(self, fixes: "Iterable[Fix]", stream: TextIO) -> None:
        from nlosloc.formats.writers.fixes import WRITERS
        from nlosloc.formats.writers.geojson import write_geojson
        from nlosloc.formats.writers.kml import write_kml

        if (form := self.chosen_form) in ("geojson", "kml"):
            (write_kml if form == "kml" else write_geojson)(((fix.measured, fix) for fix in fixes), stream)
        else:
            WRITERS[form](fixes, stream)

    def write(self, fixes: "Iterable[Fix]", total: int | None, live: bool = False) -> int:
        """Write each fix as it is found, with a bar if their `total` is known. Returns the exit code.

        A `live` run writes straight to its file, and Ctrl-C ends it as the end of its input would.
        """
        from nlosloc.formats.writers.output import replacing, replacing_text

        tally: Counter[str] = Counter()
        plot = _Plot(self.plot, self.tiles) if self.plot else None

        def counted() -> "Generator[Fix, None, None]":
            shared = not self._file and sys.stdout.isatty()
            try:
                for fix in with_progress(fixes, total, "Locating", shared) if total else fixes:
                    tally.update(["events", str(fix.propagation), *["unplaced"] * (fix.x_m is None)])
                    if plot:
                        plot.add(fix)
                    # The fix is written outside this generator, where an interrupt would pass for a failure.
                    with interrupts.deferred() if live else contextlib.nullcontext():
                        yield fix
                    interrupts.check()
            except KeyboardInterrupt:
                if not live:
                    raise
                interrupts.accept()

        with contextlib.ExitStack() as stack:
            picture = stack.enter_context(replacing(self.plot)) if self.plot else None
            stream: TextIO = sys.stdout
            if self._file:
                opened = self._file.open("w", encoding="utf-8", newline="") if live else replacing_text(self._file)
                stream = stack.enter_context(opened)
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # A terminal may lack a name's letters.
            # Closing takes the progress bar down before an error is printed.
            found = stack.enter_context(contextlib.closing(counted()))
            try:
                self._write_all(found, stream)
            except BrokenPipeError:
                if not plot:
                    raise
                # A reader such as `head` has left, and the plot is still wanted. A live input may never end.
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
                if live:
                    found.close()
                    print(f"The output was closed, so {self.plot} ends at event {tally['events']}.", file=sys.stderr)
                deque(found, maxlen=0)
            if plot and picture:
                plot.save(picture)
        _tell(tally, plot)
        return int(tally["unplaced"] > 0)


class _Plot:
    """Keeps no more of the fixes than it will draw."""

    def __init__(self, path: Path, tiles: str | None) -> None:
        self.path, self.tiles, self.first, self.page = path, tiles, list["Fix"](), None
        if path.suffix.lower() == ".html":
            from nlosloc.comparisons.page.contents import Contents

            self.page = Contents()

    def add(self, fix: "Fix") -> None:
        if self.page:
            self.page.add(fix.measured, fix)
        elif len(self.first) < MOST_MAPS:
            self.first.append(fix)

    def save(self, draft: Path) -> None:
        if self.page:
            from nlosloc.comparisons.page.document import render

            draft.write_text(render(self.page, self.path.stem, self.tiles), encoding="utf-8", errors="replace")
        elif self.first:
            from nlosloc.comparisons.plots.fix_map import save_maps

            save_maps([(fix.measured, fix) for fix in self.first], draft)


def _tell(tally: Counter[str], plot: _Plot | None) -> None:
    from nlosloc.models.fix import PROPAGATION

    total = tally["events"]
    if ways := [f"{words} in {tally[way]}" for way, words in PROPAGATION.items() if tally[way]]:
        print(f"The Earth's curve is allowed for. Paths are {', '.join(ways)} of {total} events.", file=sys.stderr)
    if plot and not plot.page and total > MOST_MAPS:
        print(f"{plot.path} shows the first {MOST_MAPS} of {total} events. An .html page shows all.", file=sys.stderr)
    if tally["unplaced"]:
        print(f"No position for {tally['unplaced']} of {total} events: see their messages.", file=sys.stderr)

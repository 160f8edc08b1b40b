"""The flags that say where fixes go, and writing them there."""

import contextlib
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from nlosloc.commands.progress import with_progress
from nlosloc.models.errors import InputError

if TYPE_CHECKING:
    from nlosloc.fix import Fix

MOST_MAPS = 12
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Writing:
    form: Annotated[
        str | None,
        Option("--format", metavar="NAME", help="table, jsonl or csv. By default the output's suffix, or table."),
    ] = None
    output: Annotated[Path | None, Option(metavar="FILE", help="Write here, not to standard output.")] = None
    plot: Annotated[Path | None, Option(metavar="FILE", help=f"Save a map of the first {MOST_MAPS} events.")] = None

    def check(self, source: str) -> None:
        """Refuse a bad call before any work is done."""
        from nlosloc.formats.fixes import WRITERS
        from nlosloc.formats.output import check_distinct

        if self.form is not None and self.form not in WRITERS:
            raise InputError(f"There is no format {self.form!r}. Choose from {', '.join(WRITERS)}.")
        if self.plot and self.plot.suffix.lower() not in _PICTURES:
            raise InputError(f"--plot {self.plot}: end the name with one of {', '.join(_PICTURES)}.")
        check_distinct(input=None if source == "-" else Path(source), output=self.output, plot=self.plot)

    def write(self, fixes: "Iterable[Fix]", total: int) -> int:
        """Write each fix as it is found. Returns the exit code."""
        from nlosloc.formats.fixes import WRITERS
        from nlosloc.formats.output import replacing

        tally: Counter[str] = Counter()
        mapped: list[Fix] = []

        def counted() -> "Iterator[Fix]":
            for fix in with_progress(fixes, total, "Locating", not self.output and sys.stdout.isatty()):
                tally["unplaced"] += fix.x_m is None
                if self.plot and len(mapped) < MOST_MAPS:
                    mapped.append(fix)
                yield fix

        suffix = self.output.suffix.lower().lstrip(".") if self.output else ""
        write = WRITERS[self.form or (suffix if suffix in WRITERS else "table")]
        with replacing(self.plot) if self.plot else contextlib.nullcontext() as picture:
            if self.output:
                with replacing(self.output) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
                    write(counted(), stream)
            else:
                write(counted(), sys.stdout)
            if picture:
                from nlosloc.comparisons.fix_map import save_maps

                save_maps([(fix.measured, fix) for fix in mapped], picture)
        if self.plot and total > MOST_MAPS:
            print(f"{self.plot} shows the first {MOST_MAPS} of {total} events.", file=sys.stderr)
        if tally["unplaced"]:
            print(f"No position for {tally['unplaced']} of {total} events: see their messages.", file=sys.stderr)
        return int(tally["unplaced"] > 0)

"""What the commands do."""

import contextlib
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from nlosloc.fix import Fix
from nlosloc.formats.fixes import WRITERS
from nlosloc.formats.output import check_distinct, replacing
from nlosloc.formats.simulated import write_simulated
from nlosloc.inference.methods import check_method
from nlosloc.inference.settings import Settings
from nlosloc.library import locate_with
from nlosloc.models.errors import InputError
from nlosloc.models.measurements import Event
from nlosloc.models.scenarios import Simulated

MOST_MAPS = 12
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


@dataclass(frozen=True)
class LocateJob:
    """A call of `locate`, checked before any work is done."""

    source: str
    method: str
    settings: Settings
    form: str | None
    output: Path | None
    plot: Path | None

    def __post_init__(self) -> None:
        check_method(self.method)
        if self.form is not None and self.form not in WRITERS:
            raise InputError(f"There is no format {self.form!r}. Choose from {', '.join(WRITERS)}.")
        if self.plot and self.plot.suffix.lower() not in _PICTURES:
            raise InputError(f"--plot {self.plot}: end the name with one of {', '.join(_PICTURES)}.")
        check_distinct(input=None if self.source == "-" else Path(self.source), output=self.output, plot=self.plot)

    def run(self, events: Sequence[Event]) -> int:
        """Write each fix as it is found. Returns the exit code."""
        statuses: Counter[str] = Counter()
        mapped: list[Fix] = []

        def fixes() -> Iterator[Fix]:
            for fix in _with_progress(map(self._locate, events), len(events), not self.output and sys.stdout.isatty()):
                statuses[fix.status] += 1
                if self.plot and len(mapped) < MOST_MAPS:
                    mapped.append(fix)
                yield fix

        suffix = self.output.suffix.lower().lstrip(".") if self.output else ""
        write = WRITERS[self.form or (suffix if suffix in WRITERS else "table")]
        with replacing(self.plot) if self.plot else contextlib.nullcontext() as picture:
            if self.output:
                with replacing(self.output) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
                    write(fixes(), stream)
            else:
                write(fixes(), sys.stdout)
            if picture:
                from nlosloc.comparisons.fix_map import save_maps

                save_maps([(fix.measured, fix) for fix in mapped], picture)
        if self.plot and len(events) > MOST_MAPS:
            print(f"{self.plot} shows the first {MOST_MAPS} of {len(events)} events.", file=sys.stderr)
        if statuses["invalid"]:
            print(
                f"No position for {statuses['invalid']} of {len(events)} events: see their messages.", file=sys.stderr
            )
        return int(statuses["invalid"] > 0)

    def _locate(self, event: Event) -> Fix:
        try:
            return locate_with(event, self.method, self.settings)
        except (ArithmeticError, IndexError, RuntimeError, ValueError) as error:
            # Numbers that break one event's arithmetic must not cost the batch its other events.
            message = f"The method failed on this event ({type(error).__name__}: {error}). Check its values and units."
            return Fix("invalid", message, event=event.name, method=self.method, measured=event)


def _with_progress(fixes: Iterator[Fix], total: int, shares_terminal: bool) -> Iterator[Fix]:
    if not sys.stderr.isatty():
        yield from fixes
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Locating", total=total)
        for fix in fixes:
            progress.advance(task)
            if shares_terminal:  # Take the bar down while a result is printed under it.
                progress.stop()
            yield fix
            progress.start()


def save_simulated(scenes: Iterable[Simulated], output: Path) -> None:
    truth = output.parent / f"{output.stem}.truth.csv"
    with (
        replacing(output) as draft,
        replacing(truth) as truth_draft,
        draft.open("w", encoding="utf-8", newline="") as rows,
        truth_draft.open("w", encoding="utf-8", newline="") as answers,
    ):
        write_simulated(scenes, rows, answers)
    print(f"Wrote {output} and {truth}.", file=sys.stderr)

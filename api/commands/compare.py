"""`nlosloc compare`."""

import contextlib
import math
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from nlosloc.commands.options import Seed, Source
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Bounds, Level, Solving
from nlosloc.models.errors import InputError, warn

FILES = ("comparison.csv", "comparison.runs.csv", "comparison.png")
_FIGURES = {"median_m": "median (m)", "p90_m": "90% (m)", "rmse_m": "RMS (m)", "coverage": "in the region"}


def compare(
    file: Source,
    truth: Annotated[Path, Option(metavar="FILE", help="Each event's emitter: event, and x_m and y_m or lat and lon.")],
    reading: Reading,
    siting: Siting,
    parallel: Parallel,
    method: Annotated[
        list[str] | None, Option(metavar="NAME", help="Once for each. By default posterior and line-of-sight.")
    ] = None,
    output: Annotated[Path | None, Option(metavar="DIR", help=f"Where {', '.join(FILES)} go.")] = None,
    area: Bounds = None,
    level: Level = Solving.level,
    seed: Seed = 0,
) -> None:
    """Errors and coverage of each method on the events in FILE, against known places."""
    from matplotlib.figure import Figure

    from nlosloc.bench import compared
    from nlosloc.comparisons.evaluation.estimators import named
    from nlosloc.comparisons.plots.scores import COMPARISON_INCHES
    from nlosloc.formats.tables.known import Known
    from nlosloc.formats.writers.fixes import write_rows
    from nlosloc.formats.writers.output import check_distinct, replacing_in

    methods = named(list(dict.fromkeys(method or ["posterior", "line-of-sight"])))
    solving, around = Solving(area=area, level=level, seed=seed), siting.read()
    inputs = {"input": Path(file), "truth": truth, "sensors": reading.sensors, **solving.files, **siting.files(around)}
    for name in FILES if output else ():
        check_distinct(**inputs, output=output and output / name)
    known = Known(truth, reading.defaults().column, reading.encoding)
    settings, events = solving.settings(), list(reading.events(file))
    # An event that could not be read has no metres of its own. It fails under every method, wherever its emitter is.
    places = ((0.0, 0.0) if each.problem and each.name in known.places else known.of(each)[0] for each in events)
    if not (trials := [(event, place) for event, place in zip(events, places, strict=True) if place]):
        raise InputError(f"{truth} names none of the events in {file}. Give both files the same event column.")
    if len(trials) < len(events):
        warn(f"{truth} has no place for {len(events) - len(trials)} of {len(events)} events. They are left out.")
    with replacing_in(output, FILES) if output else contextlib.nullcontext(None) as paths:
        table = compared(trials, methods, settings, around, parallel.map)
        if paths:
            write_rows(_records(table.reset_index()), paths[0])
            write_rows(_records(table.runs), paths[1], digits=12)
            table.plot_curves(Figure(figsize=COMPARISON_INCHES, layout="constrained")).savefig(paths[2], dpi=90)
    print(*_lines(_records(table.reset_index())), f"{len(trials)} events. In brackets are 95% intervals.", sep="\n")
    if output:
        print(f"Wrote {', '.join(str(output / name) for name in FILES)}.", file=sys.stderr)


def _records(table: Any) -> list[dict[str, Any]]:
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def _lines(rows: list[dict[str, Any]]) -> list[str]:
    def number(value: float, share: bool) -> str:
        return f"{value:.0%}" if share else f"{value:.0f}" if 1000 <= value < math.inf else f"{value:.3g}"

    def cell(row: dict[str, Any], name: str) -> str:
        if row[name] is None:
            return "-"
        value, low, high = (number(row[name + end], name == "coverage") for end in ("", "_low", "_high"))
        return f"{value} ({low} to {high})"

    cells = [["method", *_FIGURES.values(), "ok", "failed"]]
    cells += [
        [row["method"], *(cell(row, name) for name in _FIGURES), f"{row['ok']:.0%}", str(row["failed"])] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]

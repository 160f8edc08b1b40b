"""`nlosloc validate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from nlosloc.commands.options import Seed, Source
from nlosloc.commands.parallel import Parallel
from nlosloc.commands.reading import Reading
from nlosloc.commands.solving import Bounds, Chains, Draws, Solving


def validate(
    file: Source,
    output: Annotated[Path, Option(metavar="DIR", help="Where validation.csv, validation.png and verdict.txt go.")],
    reading: Reading,
    parallel: Parallel,
    nuts: Annotated[int, Option(metavar="N", help="Events to run NUTS on, at half a minute each.")] = 3,
    map_events: Annotated[int, Option(metavar="N", help="Events to run MAP on, at seconds each.")] = 10,
    area: Bounds = None,
    seed: Seed = 0,
    chains: Chains = Solving.chains,
    draws: Draws = Solving.draws,
) -> None:
    """Set EM against MAP and the exact posterior of the paper's model, on the events in FILE.

    Exits with 1 if a check fails, and with 2 if the call or the file is unusable.
    """
    from nlosloc.formats.writers.fixes import printable
    from nlosloc.formats.writers.output import check_distinct
    from nlosloc.validation import FILES, run_validation

    settings = Solving("em", area=area, seed=seed, chains=chains, draws=draws).settings()
    for name in FILES:
        check_distinct(input=Path(file), sensors=reading.sensors, output=output / name)
    _, verdict = run_validation(reading.events(file), settings, map_events, nuts, output, parallel.map, own={})
    print(*map(printable, verdict.text.split("\n")), sep="\n")
    print(f"Wrote {', '.join(str(output / name) for name in FILES)}.", file=sys.stderr)
    raise typer.Exit(int(not verdict.passed))

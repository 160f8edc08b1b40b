"""`nlosloc study`."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from nlosloc.commands.options import Seed
from nlosloc.commands.parallel import Parallel
from nlosloc.inference.progress import with_progress

_NAMES = "aoa-sweep, tdoa-sweep, corridor, consensus, as-printed, baselines or calibration."


def study(
    name: Annotated[str, Argument(metavar="NAME", help=_NAMES)],
    output: Annotated[Path, Option(metavar="DIR", help="Where NAME.csv, NAME.runs.csv and NAME.png go.")],
    parallel: Parallel,
    trials: Annotated[
        int | None, Option(metavar="N", help="Events for each condition. Each study has its own default.")
    ] = None,
    seed: Seed = 0,
    draws: Annotated[int, Option(metavar="N", help="For baselines: draws in each of NUTS's two chains.")] = 400,
) -> None:
    """Compare the methods on simulated events, and write the estimates, every run, and a figure."""
    from nlosloc.comparisons.studies.catalogue import run_study
    from nlosloc.comparisons.studies.design import Table

    def mapper(function: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[Any]:
        with contextlib.closing(parallel.map(function, jobs)) as results:
            yield from with_progress(results, len(jobs), name)

    runs, paths = run_study(name, output, trials, seed, draws, mapper)
    counts = Table(run for run in runs if run.get("final", True)).tally()
    print("{runs} runs: {failed} failed, {unconverged} did not converge.".format(**counts), file=sys.stderr)
    print(f"Wrote {', '.join(map(str, paths))}.", file=sys.stderr)

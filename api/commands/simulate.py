"""`nlosloc simulate`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nlosloc.commands.options import AoaBound, AoaSigma, Seed, TdoaSigma


def simulate(
    scenario: Annotated[str, Argument(metavar="SCENARIO", help="paper, corridor, corridor-near or street.")],
    output: Annotated[Path, Option(metavar="FILE", help="The measurements. NAME.truth.csv is written beside it.")],
    events: Annotated[int, Option(metavar="N", help="How many. The corridor has 13 stops of 10 events.")] = 130,
    seed: Seed = 0,
    aoa_sigma: AoaSigma = None,
    aoa_bound: AoaBound = None,
    tdoa_sigma: TdoaSigma = None,
) -> None:
    """Write simulated measurements, and the truth beside them. The noise options replace the scenario's own."""
    from nlosloc.formats.events import Defaults
    from nlosloc.formats.output import replacing
    from nlosloc.formats.simulated import write_simulated
    from nlosloc.library import simulated_scenes

    scenes = simulated_scenes(scenario, events, seed, Defaults(aoa_sigma, aoa_bound, tdoa_sigma))
    truth = output.parent / f"{output.stem}.truth.csv"
    with (
        replacing(output) as draft,
        replacing(truth) as truth_draft,
        draft.open("w", encoding="utf-8", newline="") as rows,
        truth_draft.open("w", encoding="utf-8", newline="") as answers,
    ):
        write_simulated(scenes, rows, answers)
    print(f"Wrote {output} and {truth}.", file=sys.stderr)

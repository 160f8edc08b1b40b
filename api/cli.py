"""The command line's words and flags. The work is imported on use, so that `--help` is instant."""

import logging
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from nlosloc import __version__
from nlosloc.models.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Seed = Annotated[int, Option(metavar="N", help="The same input and seed give the same output.")]
AoaSigma = Annotated[float | None, Option(metavar="DEGREES", help="Standard deviation of Gaussian angle noise.")]
AoaBound = Annotated[float | None, Option(metavar="DEGREES", help="Half-width of uniform angle noise.")]
TdoaSigma = Annotated[float | None, Option(metavar="METRES", help="Standard deviation of a time difference.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"nlosloc {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    """Find a radio transmitter from angles of arrival and time differences that were heard off walls."""


@app.command()
def locate(
    file: Annotated[str, Argument(metavar="FILE", help="A CSV of measurements, or - for standard input.")],
    method: Annotated[str, Option(metavar="NAME", help="em, distributed-em, map, nuts or tdoa-only.")] = "em",
    area: Annotated[str | None, Option(metavar="XMIN,YMIN,XMAX,YMAX", help="Where the emitter may be.")] = None,
    level: Annotated[float, Option(metavar="P", help="The probability that the region holds.")] = 0.9,
    seed: Seed = 0,
    form: Annotated[
        str | None,
        Option("--format", metavar="NAME", help="table, jsonl or csv. By default the output's suffix, or table."),
    ] = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Save a map of the first 12 events.")] = None,
    aoa_sigma: AoaSigma = None,
    aoa_bound: AoaBound = None,
    tdoa_sigma: TdoaSigma = None,
    walls: Annotated[str, Option(metavar="DEGREES", help="Directions of walls, like '0|90' or 20..40.")] = "any",
    graph: Annotated[
        str, Option(metavar="NAME", help="For distributed-em: complete, ring, line or range:METRES.")
    ] = "complete",
    gossip: Annotated[str, Option(metavar="NAME", help="For distributed-em: pairwise or metropolis.")] = "pairwise",
    rounds: Annotated[
        int | None, Option(metavar="N", help="For distributed-em: rounds of gossip between two M-steps.")
    ] = None,
    chains: Annotated[int, Option(metavar="N", help="For nuts: chains.")] = 4,
    draws: Annotated[int, Option(metavar="N", help="For nuts: draws in each chain.")] = 300,
) -> None:
    """Give a position for each event in FILE.

    The noise and wall options fill in for absent columns and empty cells. Exits with 1 if some event has no
    position, and with 2 if the call or the file is unusable.
    """
    from nlosloc import commands, library
    from nlosloc.em.gossip import Gossip
    from nlosloc.inference.settings import Sampling, Settings
    from nlosloc.models.area import Area

    bounds = None if area is None else Area.from_bounds(area.split(","))
    settings = Settings(bounds, level, seed, Gossip(graph, gossip, rounds=rounds), Sampling(chains, draws=draws))
    job = commands.LocateJob(file, method, settings, form, output, plot)
    events = library.read(file, aoa_sigma=aoa_sigma, aoa_bound=aoa_bound, tdoa_sigma=tdoa_sigma, walls=walls)
    raise typer.Exit(job.run(events))


@app.command()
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
    from nlosloc import commands, library
    from nlosloc.formats.events import Defaults

    scenes = library.simulated_scenes(scenario, events, seed, Defaults(aoa_sigma, aoa_bound, tdoa_sigma))
    commands.save_simulated(scenes, output)


def _tell(kind: str, message: object) -> None:
    from nlosloc.formats.fixes import printable

    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
    logging.basicConfig(format="%(message)s")
    try:
        app(prog_name="nlosloc")
    except InputError as error:
        _tell("error", error)
        sys.exit(2)
    except OSError as error:
        # Nothing more can be written, and Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _tell("error", f"{error.filename or 'The output'} could not be written: {error.strerror}.")
        sys.exit(2)

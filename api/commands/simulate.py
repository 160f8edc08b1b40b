"""`nlosloc simulate`."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from nlosloc.commands.options import AoaBound, AoaSigma, Seed, TdoaSigma
from nlosloc.inference.progress import with_progress
from nlosloc.models.errors import InputError

if TYPE_CHECKING:
    from nlosloc.models.observations import Frame
    from nlosloc.models.simulation.scenes import Simulated

_SCENARIOS = "paper, corridor, corridor-near or street; or, without --iq, open, hall, street-echoes, drive or aircraft."


@dataclass(frozen=True)
class Receivers:
    array: Annotated[
        str, Option(metavar="NAME", help="With --iq: circle (five elements), line (the paper's four) or single.")
    ] = "circle"
    snr: Annotated[float, Option(metavar="DB", help="With --iq: of each sensor's strongest path, over 10 MHz.")] = 10.0
    clock_error: Annotated[
        float | None,
        Option(metavar="NS", help="With --iq: the most a clock is off. By default 10, and 100 with --relay."),
    ] = None
    echoes: Annotated[bool, Option(help="With --iq: add a street's weaker paths to each sensor's strongest.")] = True
    flaws: Annotated[
        bool, Option(help="With --iq: unequal gains and phases, coupling, a DC spike and I/Q imbalance.")
    ] = True
    relay: Annotated[bool, Option("--relay", help="With --iq: add a relay receiver's recording and plan.")] = False


def simulate(
    scenario: Annotated[str, Argument(metavar="SCENARIO", help=_SCENARIOS)],
    output: Annotated[
        Path, Option(metavar="FILE", help="The measurements, with NAME.truth.csv beside them. With --iq, a directory.")
    ],
    receivers: Receivers,
    events: Annotated[
        int | None,
        Option(metavar="N", help="How many: 130 by default, and 1 with --iq. The corridor has 13 stops of 10."),
    ] = None,
    seed: Seed = 0,
    aoa_sigma: AoaSigma = None,
    aoa_bound: AoaBound = None,
    tdoa_sigma: TdoaSigma = None,
    iq: Annotated[bool, Option("--iq", help="Write SigMF recordings, for `nlosloc measure`.")] = False,
) -> None:
    """Write simulated measurements, with the truth and a street's map. The noise options replace the scenario's own."""
    from nlosloc.formats.tables.schema import Defaults
    from nlosloc.formats.writers.output import replacing_text
    from nlosloc.formats.writers.simulated import write_simulated
    from nlosloc.library import simulated_scenes
    from nlosloc.models.simulation.scenarios import IN_THE_FIELD, ON_A_PLANE

    noise = Defaults(aoa_sigma, aoa_bound, tdoa_sigma)
    if iq and noise != Defaults():
        raise InputError("With --iq, the errors come from the samples. Use --snr and --clock-error to set them.")
    if iq and scenario in IN_THE_FIELD:
        raise InputError(f"--iq records an angle and a time for each sensor. Choose from {', '.join(ON_A_PLANE)}.")
    if not iq and receivers != Receivers():
        raise InputError(
            "--array, --snr, --clock-error, --no-echoes, --no-flaws and --relay describe recordings. Add --iq."
        )
    scenes = simulated_scenes(scenario, (1 if iq else 130) if events is None else events, seed, noise)
    if iq:
        _write_iq(scenario, scenes, seed, receivers, output)
        return
    truth = output.parent / f"{output.stem}.truth.csv"
    with replacing_text(output) as rows, replacing_text(truth) as answers:
        write_simulated(scenes, rows, answers)
        city = _write_map(scenario, output.parent / f"{output.stem}.map.geojson", None)
    print(f"Wrote {output}{f', {city}' if city else ''} and {truth}.", file=sys.stderr)


def _write_map(scenario: str, path: Path, frame: "Frame | None") -> Path | None:
    from nlosloc.formats.writers.output import replacing_text
    from nlosloc.formats.writers.simulated import write_map
    from nlosloc.models.simulation.scenes import street_buildings

    if scenario not in ("street", "street-echoes"):
        return None
    with replacing_text(path) as stream:
        write_map(street_buildings(), frame, stream)
    return path


def _write_iq(scenario: str, scenes: "list[Simulated]", seed: int, receivers: Receivers, output: Path) -> None:
    from nlosloc.models.extras import require

    require("sigmf", "radio")
    import numpy as np

    from nlosloc.formats.recordings.sigmf_simulated import ORIGIN, write_scene
    from nlosloc.models.simulation.scenes import street_walls
    from nlosloc.radio.scenes import Equipment, record
    from nlosloc.radio.simulator import IDEAL, USUAL

    clock_error = (100.0 if receivers.relay else 10.0) if receivers.clock_error is None else receivers.clock_error
    equipment = Equipment(
        receivers.array, receivers.snr, clock_error * 1e-9, receivers.relay, USUAL if receivers.flaws else IDEAL
    )
    walls = street_walls() if scenario == "street" and receivers.echoes else None
    for index, scene in enumerate(with_progress(scenes, len(scenes), "Recording")):
        recorded = record(scene.paths, walls, equipment, np.random.default_rng([seed, index, 1]))
        write_scene(scene, recorded, output / scene.event.name if len(scenes) > 1 else output)
    city = _write_map(scenario, output / "map.geojson", ORIGIN)
    print(f"Wrote recordings{', map.geojson' if city else ''} and truth.csv in {output}/", file=sys.stderr)

"""Six sensors in a street, from SigMF recordings to a fix, with every default. Simulated."""

import argparse
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import nlosloc
from nlosloc.formats.geo.geodesy import to_lon_lat, to_metres
from nlosloc.formats.recordings.sigmf_simulated import ORIGIN, write_scene
from nlosloc.formats.recordings.table import measure_recordings, write_rows
from nlosloc.inference.region import holds
from nlosloc.models.simulation.scenarios import simulate
from nlosloc.models.simulation.scenes import street_walls
from nlosloc.radio.options import Options
from nlosloc.radio.scenes import Equipment, record
from nlosloc.radio.simulator import IDEAL, USUAL

SENSORS = 6
CASES = [("circle", True), ("line", True), ("circle", False), ("line", False)]


def six_sensors(count, seed):
    """Scenes in which at most two of the six have a direct path."""
    for scene in simulate("street", 10 * count, seed):
        paths = scene.paths[:SENSORS]
        if count and sum(not path.walls for path in paths) <= 2:
            count -= 1
            yield replace(
                scene, paths=paths, event=replace(scene.event, measurements=scene.event.measurements[:SENSORS])
            )
        if not count:
            return


def fix_of(scene, equipment, echoes, paths, rng):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_scene(scene, record(scene.paths, street_walls() if echoes else None, equipment, rng), folder)
        with (folder / "m.csv").open("w") as stream:
            write_rows(measure_recordings(sorted(folder.glob("*.sigmf-meta")), Options(paths=paths)), None, stream)
        return nlosloc.locate(nlosloc.read(folder / "m.csv", walls="0|90")[0])


def main(count, seed, cases, paths, flaws):
    warnings.simplefilter("ignore", nlosloc.InputWarning)
    scenes = list(six_sensors(count, seed))
    print("array   echoes  truth in the 90% region  median error, m  median region, m²")
    for array, echoes in cases:
        inside, errors, areas = 0, [], []
        for index, scene in enumerate(scenes):
            fix = fix_of(scene, Equipment(array, flaws=flaws), echoes, paths, np.random.default_rng([seed, index, 1]))
            if fix.region is None:
                errors.append(np.inf)
                continue
            truth = to_metres(fix.frame, to_lon_lat(ORIGIN, scene.emitter))[0]
            inside += holds(fix, truth)
            errors.append(np.hypot(*(truth - (fix.x_m, fix.y_m))))
            areas.append(fix.region.area_m2)
        print(
            f"{array:7} {echoes!s:7} {inside:17} of {count} {np.median(errors):16.1f} {np.median(areas):18.0f}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--paths", type=int, default=Options.paths)
    parser.add_argument("--first", action="store_true", help="only the circular array, with echoes")
    parser.add_argument("--no-flaws", action="store_true", help="with ideal channels")
    asked = parser.parse_args()
    main(asked.scenes, asked.seed, CASES[:1] if asked.first else CASES, asked.paths, IDEAL if asked.no_flaws else USUAL)

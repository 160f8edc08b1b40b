"""How often the sensor check names a planted fault, on simulated eight-sensor street events with `path` filled in."""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

from nlosloc.comparisons.checks.sensor_check import find_suspects
from nlosloc.inference.settings import Settings
from nlosloc.models.simulation.scenarios import simulate

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from planted import miscalibrated, with_known_paths

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--events", type=int, default=100)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--unknown-paths", action="store_true", help="Leave `path` empty.")
options = parser.parse_args()

scenes = list(simulate("street", options.events, options.seed))
events = [scene.event if options.unknown_paths else with_known_paths(scene) for scene in scenes]
print(f"{'fault':<18}{'names it':>9}{'it alone':>9}{'another':>9}{'none':>6}{'size within 20%':>17}{'CPU s':>7}")
for label, degrees, sigmas in (("compass, 30°", 30, 0), ("clock, 30 sigma", 0, 30), ("none", 0, 0)):
    rng, tally, start = np.random.default_rng(options.seed), Counter(), time.process_time()
    for event in events:
        row, sign = event.measurements[rng.integers(len(event.measurements))], rng.choice([-1, 1])
        turn, late = sign * degrees, sign * sigmas * row.arrival_sigma
        _, suspects = find_suspects(miscalibrated(event, row.sensor, turn, late), Settings())
        found = [suspect for suspect in suspects if suspect.sensor == row.sensor and (turn or late)]
        size = found and (found[0].turned_deg if turn else found[0].late_m)
        tally.update(
            named=len(found),
            alone=len(found) == len(suspects) == 1,
            another=len(suspects) > len(found),
            none=not suspects,
            sized=bool(size and abs(size / (turn or late) - 1) < 0.2),
        )
    counts = "{named:>9}{alone:>9}{another:>9}{none:>6}{sized:>17}".format_map(tally)
    print(f"{label:<18}{counts}{time.process_time() - start:>7.0f}", flush=True)

"""From retuned recordings to a fix, with `measure --beacon` and `locate`. Simulated.

Five receivers over 4 km sample at 2 MS/s, with clocks up to 2 ms and 1 ppm off.

There are five scenes in 8 bits, with three captures of 0.3 s and no echoes. With a beacon and an emitter 1.2 MHz and
300 kHz wide at 15 dB, the worst fix is 0.08 m off. With 150 and 100 kHz at 5 dB, and later stamps up to 2 ms late, it
is 2.3 m off.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from pyproj import Geod

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from foreign_sigmf import BEACON_HZ, TARGET_HZ, retuned

CASES = {
    "1.2 MHz beacon, 300 kHz emitter, 15 dB": {},
    "150 kHz beacon, 100 kHz emitter, 5 dB, later stamps from the host": {
        "widths": (1.5e5, 1e5),
        "snr": 5,
        "stamps": "host",
    },
}


def run(*words: object) -> str:
    call = [sys.executable, "-m", "nlosloc", *map(str, words)]
    return subprocess.run(call, stdout=subprocess.PIPE, text=True, check=True).stdout


def error(seed: int, seconds: float, scene: dict) -> float:
    with tempfile.TemporaryDirectory() as name:
        (files, beacon, emitter), table = retuned(Path(name), seed, seconds, **scene), Path(name, "m.csv")
        tuning = "--beacon-frequency", BEACON_HZ, "--frequency", TARGET_HZ
        run("measure", *files, f"--beacon={beacon}", *tuning, "--output", table)
        fix = json.loads(run("locate", table, "--format", "jsonl"))
    return Geod(ellps="WGS84").inv(fix["lon"], fix["lat"], *emitter)[2]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scenes", type=int, default=5)
parser.add_argument("--seconds", type=float, default=0.3, help="of each of the three captures")
asked = parser.parse_args()
for label, scene in CASES.items():
    errors = [error(seed, asked.seconds, scene) for seed in range(asked.scenes)]
    print(f"{label}: median {np.median(errors):.2f} m, worst {max(errors):.2f} m", flush=True)

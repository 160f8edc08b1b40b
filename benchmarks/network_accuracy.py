"""Node processes on loopback against centralized EM, without loss and with a fifth of the packets dropped.

On 30 simulated events over a complete graph, the nodes agree on all, with or without loss. Their median error is 2.37 m
in corridor-near and 16.28 m in paper, against EM's 2.53 and 17.17 m.
"""

import argparse
import csv
import json
import math
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import timed

NLOSLOC = [sys.executable, "-m", "nlosloc"]
AREAS = {"corridor-near": "-50,-50,150,50", "paper": "-150,-150,150,150"}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--events", type=int, default=30)
parser.add_argument("--files", nargs=3, metavar=("MEASUREMENTS", "TRUTH", "AREA"), help="in place of the scenarios")
args = parser.parse_args()


def compare(title, measurements, truth, area):
    with Path(truth).open() as table:
        places = {row["event"]: (float(row["x_m"]), float(row["y_m"])) for row in csv.DictReader(table)}
    central = None
    for words in (["locate", "--method=em"], ["network"], ["network", "--loss=0.2"]):
        call = [*NLOSLOC, *words, measurements, f"--area={area}", "--format=jsonl"]
        run, seconds = timed(subprocess.run, call, stdout=subprocess.PIPE, check=True)
        fixes = [json.loads(line) for line in run.stdout.splitlines()]
        median = statistics.median(math.dist((fix["x_m"], fix["y_m"]), places[fix["event"]]) for fix in fixes)
        central = central or median
        agreed = sum(fix["status"] != "not-converged" and "whole network" not in str(fix["message"]) for fix in fixes)
        print(
            f"{title:14} {' '.join(words):20} converged {agreed} of {len(fixes)}, "
            f"median error {median:.2f} m ({median / central - 1:+.1%}), {seconds:.1f} s"
        )


if args.files:
    compare("", *args.files)
else:
    with tempfile.TemporaryDirectory() as folder:
        for scenario, area in AREAS.items():
            file = f"{folder}/events.csv"
            call = [*NLOSLOC, "simulate", scenario, f"--events={args.events}", f"--output={file}"]
            subprocess.run(call, check=True, capture_output=True)
            compare(scenario, file, f"{folder}/events.truth.csv", area)

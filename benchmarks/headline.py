"""Each method on simulated street events, with the street's map and without."""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import nlosloc
from nlosloc.inference.region import holds

EVENTS = 100

with tempfile.TemporaryDirectory() as folder:
    table = Path(folder, "street.csv")
    simulate = ["simulate", "street", f"--events={EVENTS}", f"--output={table}"]
    subprocess.run([sys.executable, "-m", "nlosloc", *simulate], check=True, capture_output=True)
    events, city = nlosloc.read(table), json.loads(table.with_suffix(".map.geojson").read_text())
    truths = np.genfromtxt(table.with_suffix(".truth.csv"), delimiter=",", names=True, usecols=("x_m", "y_m")).tolist()

ways = {"line-of-sight": None, "tdoa-only": None, "posterior": None, "posterior, with the map": nlosloc.read_map(city)}
for name, buildings in ways.items():
    fixes = [nlosloc.locate(event, name.split(",")[0], map=buildings) for event in events]
    errors = [math.dist((fix.x_m, fix.y_m), truth) for fix, truth in zip(fixes, truths, strict=True)]
    held = f"{np.mean(list(map(holds, fixes, truths))):.0%}" if fixes[0].region else ""
    print("{} | {:.2g} / {:.2g} m | {}".format(name, *np.quantile(errors, [0.5, 0.9]), held))

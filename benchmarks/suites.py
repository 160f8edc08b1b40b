"""Errors, coverage and statuses on scenes with known answers.

    python benchmarks/suites.py [--method NAME] FOLDER...

A folder has measurements.csv and truth.csv (event, x_m, y_m), and may have suite.json with {"args": ["--area=..."]}.
"""

import argparse
import csv
import json
import math
from collections import Counter
from pathlib import Path

import numpy as np
from regions import holds

import nlosloc


def spread(errors: np.ndarray) -> str:
    return (
        "{:.3g} / {:.3g}".format(np.median(errors), np.quantile(errors, 0.9, method="inverted_cdf"))
        if len(errors)
        else ""
    )


def score(folder: Path, method: str) -> str:
    spec = folder / "suite.json"
    flags = dict(word.split("=") for word in json.loads(spec.read_text())["args"]) if spec.exists() else {}
    area = flags["--area"].split(",") if "--area" in flags else None
    with (folder / "truth.csv").open() as stream:
        truth = {row["event"]: (float(row["x_m"]), float(row["y_m"])) for row in csv.DictReader(stream)}
    fixes = [nlosloc.locate(event, method, area=area) for event in nlosloc.read(folder / "measurements.csv")]
    errors = np.array([math.inf if f.x_m is None else math.dist((f.x_m, f.y_m), truth[f.event]) for f in fixes])
    ok, areas = np.array([fix.status == "ok" for fix in fixes]), [fix.region.area_m2 for fix in fixes if fix.region]
    held = np.mean([holds(fix, truth[fix.event]) for fix in fixes])
    regions = (f"{held:.0%}", f"{np.median(areas):.3g}") if areas else ("", "")
    others = ", ".join(f"{n} {status}" for status, n in Counter(f.status for f in fixes if f.status != "ok").items())
    return " | ".join(
        [folder.name, spread(errors), *regions, f"{ok.mean():.0%}", spread(errors[ok]), spread(errors[~ok]), others]
    )


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("folders", nargs="+", type=Path)
parser.add_argument("--method", default="posterior")
arguments = parser.parse_args()
print("suite | median / 90% error (m) | in the region | its area (m²) | ok | error if ok | error if not | statuses")
for each in arguments.folders:
    print(score(each, arguments.method), flush=True)

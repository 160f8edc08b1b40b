"""Errors, coverage and statuses on scenes with known answers.

    python benchmarks/suites.py [--method NAME] [--half even|odd] FOLDER...

A folder has measurements.csv and truth.csv (event, and x_m and y_m or lat and lon). It may have suite.json, with flags
of `nlosloc locate` that take numbers, or `--map`, as in {"args": ["--area=0,0,9,9", "--tdoa-sigma", "2"]}.
With `--site` the sensors are calibrated on the file itself, and with "verb": "track" the events are tracked.
"""

import argparse
import csv
import json
import math
from collections import Counter
from pathlib import Path

import numpy as np

import nlosloc
from nlosloc.formats.geo.geodesy import to_metres
from nlosloc.inference.region import holds

HALVES = {"even": slice(0, None, 2), "odd": slice(1, None, 2)}


def spread(errors: np.ndarray) -> str:
    return (
        "{:.3g} / {:.3g}".format(np.median(errors), np.quantile(errors, 0.9, method="inverted_cdf"))
        if len(errors)
        else ""
    )


def emitter(row: dict[str, str], event: nlosloc.Event) -> np.ndarray:
    if "lat" in row:
        return to_metres(event.frame, [float(row["lon"]), float(row["lat"])])[0]
    return np.array([float(row["x_m"]), float(row["y_m"])])


def score(folder: Path, method: str, part: slice) -> str:
    spec = folder / "suite.json"
    call = json.loads(spec.read_text()) if spec.exists() else {}
    words = "=".join(call.get("args", [])).split("=")
    flags = {name[2:].replace("-", "_"): value for name, value in zip(words[::2], words[1::2], strict=False)}
    area = flags.pop("area").split(",") if "area" in flags else None
    city = nlosloc.read_map(flags.pop("map").format(suite=folder)) if "map" in flags else None
    calibrated = flags.pop("site", None)
    events = nlosloc.read(folder / "measurements.csv", **{name: float(value) for name, value in flags.items()})[part]
    with (folder / "truth.csv").open() as stream:
        rows = {row["event"]: row for row in csv.DictReader(stream)}
    truth = {event.name: emitter(rows[event.name], event) for event in events}
    around = {"area": area, "map": city, "site": calibrated and nlosloc.calibrate(events)}
    if call.get("verb") == "track" and method == "posterior":
        fixes = nlosloc.track(events, **around)
    else:
        fixes = [nlosloc.locate(event, method, **around) for event in events]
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
parser.add_argument("--half", choices=HALVES, help="only the even or the odd events, counting from 0")
arguments = parser.parse_args()
print("suite | median / 90% error (m) | in the region | its area (m²) | ok | error if ok | error if not | statuses")
for each in arguments.folders:
    print(score(each, arguments.method, HALVES.get(arguments.half, slice(None))), flush=True)

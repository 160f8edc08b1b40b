"""How often a slip in a file is noticed, and how often the message names it. The events are simulated.

python benchmarks/slips.py [EVENTS]
"""

import math
import sys
import warnings

import numpy as np

import nlosloc
from nlosloc.inference.settings import Settings
from nlosloc.running.batch import located
from nlosloc.siting import Surroundings

LIGHT = 299_792_458.0


def columns(event, sensors=8):
    rows = event.measurements[:sensors]
    return {
        "x_m": np.array([row.x for row in rows]),
        "y_m": np.array([row.y for row in rows]),
        "aoa_deg": np.degrees([row.aoa for row in rows]) % 360,
        "aoa_sigma_deg": 2,
        "tdoa_ns": np.array([row.arrival for row in rows]) / LIGHT * 1e9,
        "tdoa_sigma_m": 3,
        "walls_deg": "0|90",
    }


# Each slip's change to the columns, and words of the message that names it.
SLIPS = {
    "none": (lambda c: {}, "fit far better"),
    "compass for mathematical": (lambda c: {"aoa_deg": (90 - c["aoa_deg"]) % 360}, "name it bearing_deg"),
    "radians for degrees": (lambda c: {"aoa_deg": np.radians(c["aoa_deg"])}, "name it aoa_rad"),
    "towards for from": (lambda c: {"aoa_deg": (c["aoa_deg"] + 180) % 360}, "add 180"),
    "mirrored angles": (lambda c: {"aoa_deg": -c["aoa_deg"] % 360}, "mirrored"),
    "sign of TDOA": (lambda c: {"tdoa_ns": -c["tdoa_ns"]}, "opposite sign"),
    "microseconds for nanoseconds": (lambda c: {"tdoa_ns": c["tdoa_ns"] / 1e3}, "name it tdoa_us"),
    "metres for nanoseconds": (lambda c: {"tdoa_ns": c["tdoa_ns"] * LIGHT / 1e9}, "name it tdoa_m"),
    "axes swapped": (lambda c: {"x_m": c["y_m"], "y_m": c["x_m"]}, "swapped"),
}


def main(count):
    scenes = nlosloc.simulate("street", count, seed=6)
    print(f"| Slip, in {count} events | `inconsistent` | Named in the message | `ok`, and over 20 m off ", end="")
    print("| Files of 5 events that name it | The same with 4 sensors |")
    print("|---|---|---|---|---|---|")
    for name, (slip, words) in SLIPS.items():
        fixes = [nlosloc.locate(nlosloc.make_event(**columns(event) | slip(columns(event)))) for event, _ in scenes]
        noticed = sum(fix.status == "inconsistent" for fix in fixes)
        named = sum(words in (fix.message or "") for fix in fixes)
        wrong = sum(
            fix.status == "ok" and math.dist((fix.x_m, fix.y_m), truth) > 20
            for fix, (_, truth) in zip(fixes, scenes, strict=True)
        )
        files = [warned([columns(event, rows) for event, _ in scenes], slip, words) for rows in (8, 4)]
        print(f"| {name} | {noticed} | {named} | {wrong} | {' | '.join(files)} |", flush=True)


def warned(tables, slip, words):
    """How many files of five events name the slip, in a warning or a message."""
    events, count = [nlosloc.make_event(**table | slip(table)) for table in tables], 0
    for start in range(0, len(events), 5):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fixes = list(located(events[start : start + 5], "posterior", Settings(), Surroundings(), map))
        count += words in " ".join([*(str(each.message) for each in caught), *(fix.message or "" for fix in fixes)])
    return f"{count} of {len(events) // 5}"


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)

"""`posterior` beside ewgeo 1.2.0's hybrid grid search, in turns on the same simulated streets, on one core.

python3.12 -m venv .venv-ewgeo && .venv-ewgeo/bin/pip install ewgeo==1.2.0
python benchmarks/vs_ewgeo.py .venv-ewgeo/bin/python [MEASUREMENTS.csv]

Half of ewgeo's time can go to glibc handing pages back, so both are also run with that turned off.
"""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np

import nlosloc

AREA = (-200, -200, 200, 200)
EVENTS = 100
KEEPING_PAGES = {"MALLOC_MMAP_THRESHOLD_": "1000000000", "MALLOC_TRIM_THRESHOLD_": "1000000000"}


def ask(ewgeo: subprocess.Popen, event: nlosloc.Event) -> dict:
    names = ("aoa", "aoa_sigma", "arrival", "arrival_sigma")
    columns = {name: [getattr(row, name) for row in event.measurements] for name in names}
    print(json.dumps({"sensors": event.positions.tolist(), "area": AREA, **columns}), file=ewgeo.stdin, flush=True)
    return json.loads(ewgeo.stdout.readline())


def main(python: str, table: str | None = None) -> None:
    """A `table` of time differences within the same area has its truth.csv beside it."""
    scenes = nlosloc.simulate("street", EVENTS + 1)
    if table:
        truths = np.genfromtxt(Path(table).with_name("truth.csv"), delimiter=",", names=True, usecols=("x_m", "y_m"))
        scenes = list(zip(nlosloc.read(table), truths.tolist(), strict=True))
    for event, _ in scenes[:10]:
        nlosloc.locate(event, area=AREA)
    call, pipe = [python, Path(__file__).with_name("ewgeo_search.py")], subprocess.PIPE
    results: dict[str, list[tuple[float, float]]] = {"posterior": [], "ewgeo": []}
    with subprocess.Popen(call, stdin=pipe, stdout=pipe, text=True) as ewgeo:
        for event, truth in scenes:
            start = time.process_time()
            fix = nlosloc.locate(event, area=AREA)
            results["posterior"].append((time.process_time() - start, math.dist((fix.x_m, fix.y_m), truth)))
            answer = ask(ewgeo, event)
            results["ewgeo"].append((answer["seconds"], math.dist(answer["position"], truth)))
    means = {}
    for name, (_warm_up, *rows) in results.items():
        seconds, errors = np.transpose(rows)
        means[name], (median, p90) = seconds.mean(), np.quantile(errors, [0.5, 0.9])
        print(f"{name:10} {1000 * means[name]:5.1f} ms a fix; error {median:.2f} m median, {p90:.2f} m at 90%")
    print(f"posterior takes {means['posterior'] / means['ewgeo']:.2f} times as long")


if __name__ == "__main__":
    main(*sys.argv[1:])
    if not KEEPING_PAGES.items() <= os.environ.items():
        print("With the allocator keeping its pages:", flush=True)
        subprocess.run([sys.executable, *sys.argv], env=os.environ | KEEPING_PAGES, check=True)

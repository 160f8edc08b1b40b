"""EM against MAP on the same events: the gap in K, and the ratio of their times."""

import argparse
import math

from timing import timed

import nlosloc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="measurements; by default the simulated scenario `paper`")
parser.add_argument("--area", default="-150,-150,150,150")
parser.add_argument("--events", type=int, default=30)
args = parser.parse_args()

area = [float(bound) for bound in args.area.split(",")]
events = nlosloc.read(args.file) if args.file else [event for event, _ in nlosloc.simulate("paper", args.events)]
for method in ("em", "map"):
    nlosloc.locate(events[0], method, area=area)  # Imports and compilation are not the methods' time.

gaps, em_seconds, map_seconds = [], 0.0, 0.0
for event in events[: args.events]:
    em, em_time = timed(nlosloc.locate, event, "em", area=area)
    baseline, map_time = timed(nlosloc.locate, event, "map", area=area)
    gaps.append(em.diagnostics["log_likelihood"] - baseline.diagnostics["log_likelihood"])
    em_seconds, map_seconds = em_seconds + em_time, map_seconds + map_time
    apart = math.dist((em.x_m, em.y_m), (baseline.x_m, baseline.y_m))
    print(f"{event.name}  K(em) - K(map) {gaps[-1]:+.4f}  apart {apart:.2f} m", flush=True)

count = len(gaps)
print(f"EM within 0.5 of MAP, or better: {sum(gap > -0.5 for gap in gaps)} of {count}")
print(f"MAP within 0.5 of EM, or better: {sum(gap < 0.5 for gap in gaps)} of {count}")
print(f"em {1000 * em_seconds / count:.1f} ms, map {map_seconds / count:.2f} s: {map_seconds / em_seconds:.0f} times")

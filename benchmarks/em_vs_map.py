"""EM against MAP on the same events: the gap in K, the ratio of their CPU times, and their distance when K is sharp."""

import argparse
import math
import time

import nlosloc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="measurements; by default the simulated scenario `paper`")
parser.add_argument("--area", default="-150,-150,150,150")
parser.add_argument("--events", type=int, default=30)
args = parser.parse_args()
area = [float(bound) for bound in args.area.split(",")]


def located(event, method):
    start = time.process_time()
    return nlosloc.locate(event, method, area=area), time.process_time() - start


def apart(one, other):
    return math.dist((one.x_m, one.y_m), (other.x_m, other.y_m))


# This comes first, so that imports and compilation are not in the times below.
sharp, _ = nlosloc.simulate("corridor", aoa_sigma=0.02, tdoa_sigma=0.05)[0]
em, *others = (located(sharp, method)[0] for method in ("em", "distributed-em", "map"))
for fix in others:
    print(f"With noise of 0.02° and 0.05 m, {fix.method} is {apart(em, fix):.4f} m from em")

events = nlosloc.read(args.file) if args.file else [event for event, _ in nlosloc.simulate("paper", args.events)]
gaps, em_seconds, map_seconds = [], 0.0, 0.0
for event in events[: args.events]:
    (em, em_time), (baseline, map_time) = located(event, "em"), located(event, "map")
    if em.x_m is None or baseline.x_m is None:
        raise SystemExit(f"{event.name} has no position: {em.message or baseline.message}")
    gaps.append(em.diagnostics["log_likelihood"] - baseline.diagnostics["log_likelihood"])
    em_seconds, map_seconds = em_seconds + em_time, map_seconds + map_time
    print(f"{event.name}  K(em) - K(map) {gaps[-1]:+.4f}  apart {apart(em, baseline):.2f} m", flush=True)

count = len(gaps)
print(f"EM within 0.5 of MAP, or better: {sum(gap > -0.5 for gap in gaps)} of {count}")
print(f"MAP within 0.5 of EM, or better: {sum(gap < 0.5 for gap in gaps)} of {count}")
print(f"em {1000 * em_seconds / count:.1f} ms, map {map_seconds / count:.2f} s: {map_seconds / em_seconds:.0f} times")

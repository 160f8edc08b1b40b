"""`posterior` beside `line-of-sight` on the simulated field scenarios, and the time that a long drive takes.

On 100 events of each, the median / 90th-percentile error in metres, the 90% region's coverage and its median m² were:

    scenario        posterior                   line-of-sight
    open            4.2 / 14.9    96%     247   4.3 / 12.6   95%    169
    hall            0.12 / 0.23   96%    0.16   0.11 / 0.27  84%   0.11
    street-echoes   3.9 / 29      94%     254   25 / 103     15%     32
    drive           2.8 / 5.9    100%     143   2.7 / 6.0    92%     85
    aircraft        25 / 46      100%  20,100   27 / 46      87%  6,430

The simulated aircraft have none of the common-mode errors that measured ones show, so their regions are too large.
"""

import math
import resource
import time

import numpy as np

import nlosloc
from nlosloc.inference.region import holds
from nlosloc.models.simulation.field import drive
from nlosloc.models.simulation.scenarios import IN_THE_FIELD

EVENTS, METHODS = 100, ("posterior", "line-of-sight")


def timed(events: list[nlosloc.Event], method: str) -> tuple[list[nlosloc.Fix], np.ndarray]:
    fixes, clock = [], [time.process_time()]
    for event in events:
        fixes.append(nlosloc.locate(event, method))
        clock.append(time.process_time())
    return fixes, np.diff(clock)


for scenario in IN_THE_FIELD:
    events, truths = zip(*nlosloc.simulate(scenario, EVENTS, seed=1), strict=True)
    for method in METHODS:
        timed(events[:20], method)
    # The methods take turns, ten events at a time, since a machine's speed drifts.
    turns = [{method: timed(events[k : k + 10], method) for method in METHODS} for k in range(0, EVENTS, 10)]
    times = {method: np.concatenate([turn[method][1] for turn in turns]) for method in METHODS}
    for method in METHODS:
        fixes = [fix for turn in turns for fix in turn[method][0]]
        pairs = list(zip(fixes, truths, strict=True))
        median, p90 = np.quantile([math.dist((fix.x_m, fix.y_m), truth) for fix, truth in pairs], [0.5, 0.9])
        held, area = np.mean([holds(*pair) for pair in pairs]), np.median([fix.region.area_m2 for fix in fixes])
        taken = f"{1000 * times[method].mean():.1f} ms"
        print(f"{scenario} | {method} | {median:.3g} / {p90:.3g} m | {held:.0%} | {area:.3g} m² | {taken}")
    ratios = (average(times["posterior"]) / average(times["line-of-sight"]) for average in (np.median, np.mean))
    print("{}: the median event takes {:.1f} times as long, and the mean {:.1f}".format(scenario, *ratios))

first = None
for bearings in (1000, 10_000):
    scenes = [drive("", IN_THE_FIELD["drive"][1], np.random.default_rng(seed), bearings) for seed in range(5)]
    fixes, seconds = timed([scene.event for scene in scenes], "posterior")
    seconds = seconds.mean()
    error = np.median([math.dist((fix.x_m, fix.y_m), scene.emitter) for fix, scene in zip(fixes, scenes, strict=True)])
    first, peak = first or seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{bearings} bearings: {seconds:.2f} s, {seconds / first:.1f} times 1,000; {error:.2f} m off; {peak:.0f} MB")

"""Calibration and tracking on simulated sites: the intervals, the cost to good sensors, and the time.

python benchmarks/many_events.py [open|walled] [intervals|unbiased|times]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from timing import timed

import nlosloc
from nlosloc.batch import located
from nlosloc.inference.settings import Settings
from nlosloc.siting import Surroundings

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scene_cases import EAST, NORTH, SOUTH, WEST, holds, image
from site_cases import errors_of, log, loop, offsets_of, scattered

SITES, EVENTS, SENSORS = 64, 40, 8
warnings.simplefilter("ignore", nlosloc.InputWarning)


def site(seed: int, places: np.ndarray, walled: bool, biased: bool, noise_seed: int = 0):
    """Sensors in a courtyard, half of whose paths are off its walls if it is `walled`."""
    rng = np.random.default_rng(seed)
    sensors, (turns, delays) = rng.uniform(-70, 70, (SENSORS, 2)), biased * rng.normal(size=(2, SENSORS)) * [[5], [10]]
    ways = [[], [], [], [], [NORTH], [SOUTH], [EAST], [WEST]] if walled else [[]]
    rng = np.random.default_rng([seed, noise_seed])
    sources = np.array([[image(*ways[k], emitter=at) for k in rng.integers(len(ways), size=SENSORS)] for at in places])
    table = log(places, sensors, turns=turns, delays=delays, seed=seed + 1000 * noise_seed, sources=sources)
    return nlosloc.read(table), {"compass": turns, "clock": delays}


def intervals(walled: bool) -> None:
    held = []
    for seed in range(SITES):
        events, truth = site(seed, scattered(EVENTS, seed), walled, True)
        found = nlosloc.calibrate(events)
        for kind, offsets in truth.items():
            own = offsets_of(found, kind)
            weights = (own["high"] - own["low"]) ** -2  # Clocks are known only against each other.
            offsets = offsets + np.average(own["offset"] - offsets, weights=weights) * (kind == "clock")
            held += ((own["low"] <= offsets) & (offsets <= own["high"])).tolist()
    print(f"  {np.mean(held):.1%} of {len(held)} intervals hold the truth", flush=True)


def unbiased(walled: bool) -> None:
    errors = []
    for seed in range(SITES // 4):
        found, places = (
            nlosloc.calibrate(site(seed, scattered(EVENTS, seed), walled, False)[0]),
            scattered(EVENTS, 99 + seed),
        )
        events = site(seed, places, walled, False, 1)[0]
        errors.append(
            [errors_of([nlosloc.locate(event, site=each) for event in events], places) for each in (None, found)]
        )
    without, with_it = np.median(np.hstack(errors), axis=1)
    print(f"  calibrating good sensors changes the median error by {with_it / without - 1:+.1%}", flush=True)


def times(walled: bool) -> None:
    seconds = {}
    for count in (EVENTS, 10 * EVENTS):
        walk = loop(count)
        good, biased = (site(0, walk, walled, each)[0] for each in (False, True))
        for _ in range(3):  # The best of three turns, since a machine's speed drifts.
            alone, locating = timed(list, located(good, "posterior", Settings(), Surroundings(), map))
            fixes, tracking = timed(nlosloc.track, good)
            _, calibrating = timed(nlosloc.calibrate, biased)
            for name, taken in (("locate", locating), ("track", tracking), ("calibrate", calibrating)):
                seconds[name, count] = min(taken, seconds.get((name, count), taken))
        ratios = (f"{name} {seconds[name, count] / seconds['locate', count]:.2f}" for name in ("track", "calibrate"))
        print(f"  {count} events, against locate: {', '.join(ratios)}", flush=True)
    print(
        "  ten times the events:",
        *(f"{name} {seconds[name, count] / seconds[name, EVENTS]:.1f}" for name in ("track", "calibrate")),
    )
    for name, each in (("located", alone), ("tracked", fixes)):
        print(
            f"  {name}: {np.median(errors_of(each, walk)):.2f} m, coverage {np.mean(list(map(holds, each, walk))):.0%}"
        )


MEASURES = (intervals, unbiased, times)
nlosloc.track(site(0, loop(10), True, False)[0])  # Compiling is not the work's time.
for scene in [name for name in ("open", "walled") if name in sys.argv] or ["open", "walled"]:
    print(scene)
    for measure in [each for each in MEASURES if each.__name__ in sys.argv] or MEASURES:
        measure(scene == "walled")

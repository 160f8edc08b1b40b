"""Walls that are learnt from unlabelled events, in simulated towns.

python benchmarks/learnt_walls.py events     # error and coverage against the number of events, and times
python benchmarks/learnt_walls.py elsewhere  # emitters in streets that were never visited
python benchmarks/learnt_walls.py cost       # a fix's time with learnt walls, over its time without
python benchmarks/learnt_walls.py open       # sites with no wall

There are four towns of 16 blocks and 14 sensors, and 75 other events are scored in each. With no walls 0.7% of the
fixes are misled, and with the true map none.

    events learnt from   misled   walls   their length within 2 m of a true wall
    10                   1.0%     2.5     84%
    30                   1.3%     8       98%
    100                  1.7%     13      97%
    300                  0.7%     16      96%

From 10 events, the median / 90th-percentile error is 2.2 / 16 m. Ten times the events take 11 times as long from 10,
and 9 times from 30. `elsewhere` learns from 100 events in the west of each town and is used in the east, where
coverage is 85% with the walls and 87% without. Some `open` sites have offsets, doubled noise, late paths or passing
scatterers.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import timed

import nlosloc
from nlosloc.running.workers import ordered_map

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from map_cases import collection
from scene_cases import holds
from site_cases import errors_of, log
from wall_cases import Town, true_length

TOWNS, COUNTS, SCORED, OPEN_SITES = range(10, 14), (10, 30, 100, 300), 75, 20


def scored(table: pd.DataFrame, truth: np.ndarray, **options) -> pd.DataFrame:
    fixes = [nlosloc.locate(event, **options) for event in nlosloc.read(table)]
    errors = errors_of(fixes, truth)
    misled = [fix.status == "ok" and error > 2 * fix.cep90_m for fix, error in zip(fixes, errors, strict=True)]
    held, radii = list(map(holds, fixes, truth)), [fix.cep90_m for fix in fixes]
    return pd.DataFrame({"error": errors, "held": held, "radius": radii, "misled": misled})


def summary(fixes: pd.DataFrame) -> pd.DataFrame:
    groups = fixes.groupby("with", sort=False)
    figures = {"median_m": groups["error"].median(), "p90_m": groups["error"].quantile(0.9)}
    figures |= {
        "coverage": groups["held"].mean(),
        "cep90_m": groups["radius"].median(),
        "misled": groups["misled"].mean(),
    }
    return pd.DataFrame(figures).round(3)


def by_events(seed: int) -> tuple[pd.DataFrame, list[dict]]:
    town = Town(seed)
    others, (table, _) = town.events(SCORED, 1), town.events(max(COUNTS))
    events, true_map = list(nlosloc.read(table)), nlosloc.read_map(collection(town.shapes), 0.1)
    fixes, learnt = [scored(*others).assign(**{"with": "no map"})], []
    for count in COUNTS:
        found, seconds = timed(nlosloc.calibrate, events[:count])
        locating = timed(list, map(nlosloc.locate, events[:count]))[1]
        near, total = true_length(found.walls, town.walls)
        learnt.append(
            {"events": count, "walls": len(found.walls), "m": total, "near": near, "s": seconds, "locating": locating}
        )
        fixes.append(scored(*others, site=found).assign(**{"with": f"walls from {count}"}))
    return pd.concat([*fixes, scored(*others, map=true_map).assign(**{"with": "the true map"})]), learnt


def elsewhere(seed: int) -> pd.DataFrame:
    """Learnt in the west of the town, and used in the east."""
    town = Town(seed)
    found = nlosloc.calibrate(nlosloc.read(town.events(100, where=lambda at: at[0] < -10)[0]))
    others = town.events(SCORED, 1, lambda at: at[0] > 25)
    return pd.concat(
        scored(*others, site=site).assign(**{"with": name}) for name, site in (("no map", None), ("walls", found))
    )


def cost(seed: int) -> np.ndarray:
    """Mean CPU seconds of a fix without the site and with it, in turns, after one event has traced the routes."""
    town = Town(seed)
    found, seconds = nlosloc.calibrate(nlosloc.read(town.events(100)[0])), []
    for event in nlosloc.read(town.events(SCORED + 1, 1)[0]):
        for site in (None, found):
            start = time.process_time()
            nlosloc.locate(event, site=site)
            seconds.append(time.process_time() - start)
    return np.reshape(seconds, (-1, 2))[1:].mean(axis=0)


def walls_in_the_open(seed: int) -> int:
    """Some sites have offsets, twice the stated noise, late paths, or paths off scatterers that do not last."""
    rng = np.random.default_rng([seed, 9])
    count, faulty = int(rng.integers(5, 9)), rng.random(4) < 0.5
    sensors, emitters = rng.uniform(-70, 70, (count, 2)), rng.uniform(-50, 50, (60, 2))
    late = faulty[0] * rng.exponential(8, (60, count)) * (rng.random((60, count)) < 0.2)
    stray = faulty[1] * rng.normal(0, 60, (60, count, 2)) * (rng.random((60, count, 1)) < 0.2)
    offsets = {"turns": faulty[2] * rng.normal(0, 5, count), "delays": late + faulty[2] * rng.normal(0, 10, count)}
    table = log(emitters, sensors, **offsets, noise=1.0 + faulty[3], seed=seed, sources=emitters[:, None] + stray)
    return len(nlosloc.calibrate(nlosloc.read(table)).walls)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nlosloc.InputWarning)
    if sys.argv[1:] == ["events"]:
        fixes, learnt = zip(*ordered_map(by_events, TOWNS, workers=2), strict=True)
        own = pd.DataFrame([row for rows in learnt for row in rows]).groupby("events").mean()
        own = own.assign(within_2_m=own["near"] / own["m"], times_locating=own["s"] / own["locating"])
        print(summary(pd.concat(fixes)), own.drop(columns=["near", "locating"]).round(3), sep="\n")
    elif sys.argv[1:] == ["elsewhere"]:
        print(summary(pd.concat(ordered_map(elsewhere, TOWNS, workers=2))))
    elif sys.argv[1:] == ["cost"]:
        without, walled = np.mean([cost(seed) for seed in TOWNS], axis=0)
        print(f"A fix takes {1000 * without:.0f} ms, and {walled / without:.2f} times that with walls from 100 events")
    elif sys.argv[1:] == ["open"]:
        counts = list(ordered_map(walls_in_the_open, range(OPEN_SITES), workers=2))
        print(f"No wall is learnt at {counts.count(0)} of {OPEN_SITES} sites: {counts}")
    else:
        sys.exit(__doc__)

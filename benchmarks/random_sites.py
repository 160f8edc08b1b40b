"""Calibration and tracking on random simulated sites with mixed faults: is a fix ever surer than it is right?

python benchmarks/random_sites.py [SITES] [--each] [--walls]
python benchmarks/random_sites.py --scaling

Walls are learnt only with --walls, which keeps to the sites whose rows have an angle and a time.

Each site has six to eight sensors, with angles, times, both, or ranges. Each fault is present at three sites in ten:
compass biases, delays, drifts, moved sensors, a stretch, late links, outliers and doubled noise. Two sites in five are
streets with unstated walls, and a third have only 1, 2 or 5 places. It calibrates on 40 events with no known emitter,
and scores 40 others. On 200 sites:

                           ok    misled
    located as they are    41%   0.8%
    with the calibration   56%   0.2%
    tracked, no site file  54%   0.3%

Tracked, the median site's error is 1.7 m, 91% of the ok fixes hold the truth, and 1.5% of the sites are over 20% worse.
Two thirds of the results that got worse are in streets with one kind of reading, where few fixes are ok. The intervals'
coverage is over the 1,008 offsets that are not 0, with the prior's where the events cannot tell.

With --walls, on the 40 of the first 100 sites that qualify, the median error falls from 2.0 to 1.3 m. Then 81% of the
fixes are ok, 91% of those hold the truth, 0.06% are misled, and no site is over 20% worse.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import timed

import nlosloc
from nlosloc.running.workers import ordered_map

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scene_cases import EAST, NORTH, SOUTH, WEST, holds, image
from site_cases import errors_of, log

EVENTS, FAULTY = 40, 0.3
KINDS = [("aoa", "toa"), ("aoa", "toa"), ("toa",), ("range",), ("aoa",)]
WALLS = [NORTH, SOUTH, EAST, WEST]


def walk(rng: np.random.Generator, count: int) -> np.ndarray:
    """Over most of the ground, at 4 m a step."""
    turns, phases = np.arange(count)[:, None] * rng.uniform(0.08, 0.16, 2), rng.uniform(0, 7, 2)
    return 40 * np.sin(turns + phases)


class RandomSite:
    """Whether a link is late, or off a wall, depends on the sensor and on the 25 m square that the emitter is in."""

    def __init__(self, seed: int) -> None:
        self.rng = rng = np.random.default_rng([seed, 23])
        self.kinds, self.street, count = KINDS[seed % len(KINDS)], rng.random() < 0.4, rng.integers(6, 9)
        around = (np.arange(count) + rng.uniform(-0.3, 0.3, count)) * 2 * np.pi / count
        self.sensors = rng.uniform(50, 70, (count, 1)) * np.column_stack([np.cos(around), np.sin(around)])
        names = ["compass"] * ("aoa" in self.kinds) + ["moved", "gross", "noisy"]
        names += ["delays", "stretch", "late"] * (self.kinds != ("aoa",)) + ["drift"] * ("toa" in self.kinds)
        self.faults = [name for name in names if rng.random() < FAULTY]

        def fault(name: str, *shape: int) -> np.ndarray:
            return rng.standard_normal(shape) * (name in self.faults)

        self.turns, self.delays, self.drifts = (
            5 * fault("compass", count),
            6 * fault("delays", count),
            0.2 * fault("drift", count),
        )
        self.moves = fault("moved", count, 2) * (2.5 if rng.random() < 0.5 else 8 * (np.arange(count) == 0)[:, None])
        self.stretch, self.late = (
            0.03 * fault("stretch"),
            np.abs(4 * fault("late", 4, 4, count)) * (rng.random((4, 4, count)) < 0.4),
        )
        self.walls = rng.integers(4, size=(4, 4, count)) + 4 * (rng.random((4, 4, count)) < (0.6 if self.street else 1))
        self.spots = rng.uniform(-40, 40, (rng.choice([1, 2, 5]), 2)) if rng.random() < 0.35 else None

    def events(self, count: int = EVENTS) -> tuple[list[nlosloc.Event], np.ndarray]:
        rng = self.rng
        places = walk(rng, count) if self.spots is None else self.spots[np.arange(count) * len(self.spots) // count]
        squares, real = tuple(((places + 50) // 25).astype(int).T), self.sensors + self.moves
        sources = np.array(
            [
                [image(*WALLS[k : k + 1], emitter=at) for k in own]
                for at, own in zip(places, self.walls[squares], strict=True)
            ]
        )
        delays = self.delays + self.late[squares] + self.stretch * np.hypot(*(sources - real).T).T
        delays += self.drifts * (np.arange(count)[:, None] - (count - 1) / 2)
        wild = (rng.random(delays.shape) < 0.08) * ("gross" in self.faults) * rng.standard_normal((2, *delays.shape))
        noise, seed = 1 + ("noisy" in self.faults), rng.integers(2**32)
        table = log(places, real, self.kinds, self.turns + 30 * wild[0], delays + 15 * wild[1], noise, seed, sources)
        table[["x_m", "y_m"]] = np.tile(self.sensors, (count, 1))
        return nlosloc.read(table), places

    def intervals(self, table: pd.DataFrame) -> list[bool]:
        """Whether each holds the truth, for the offsets that are not 0."""
        truths = {"compass": self.turns, "clock": self.delays, "range": self.delays, "drift": 3600 * self.drifts}
        held = []
        for kind, truth in (truths | {"east": self.moves[:, 0], "north": self.moves[:, 1]}).items():
            own = table[(table["kind"] == kind) & table["sensor"].notna()]
            if len(own) == len(truth):
                weights = (own["high"] - own["low"]) ** -2  # Clocks are known only against each other.
                shifted = truth + np.average(own["offset"] - truth, weights=weights) * (kind in ("clock", "drift"))
                held += ((own["low"] <= shifted) & (shifted <= own["high"]))[truth != 0].tolist()
        return held


def scored(fixes: list[nlosloc.Fix], places: np.ndarray) -> dict[str, float]:
    placed = [k for k, fix in enumerate(fixes) if fix.x_m is not None]
    errors = np.full(len(fixes), np.inf)
    errors[placed] = errors_of([fixes[k] for k in placed], places[placed])
    ok = [k for k in placed if fixes[k].status == "ok"]
    misled = sum(errors[k] > 2 * fixes[k].cep90_m for k in ok)
    return {
        "median": np.median(errors),
        "ok": len(ok),
        "held": sum(holds(fixes[k], places[k]) for k in ok),
        "misled": misled,
    }


def tried(seed: int, walls: bool = False) -> dict[str, object]:
    """Learn from one log, and locate another."""
    warnings.simplefilter("ignore", nlosloc.InputWarning)
    site = RandomSite(seed)
    (earlier, _), (events, places) = site.events(), site.events()
    alone, locating = timed(lambda: [nlosloc.locate(event) for event in events])
    found, calibrating = timed(nlosloc.calibrate, earlier, walls=walls)
    tracked, tracking = timed(nlosloc.track, events)
    runs = {"located": alone, "calibrated": [nlosloc.locate(event, site=found) for event in events], "tracked": tracked}
    held = site.intervals(table := found.table())
    return {
        "site": f"{seed} {'+'.join(site.kinds)} {'street' if site.street else 'open'} {len(np.unique(places, axis=0))}",
        "faults": " ".join(site.faults),
        "walls": len(found.walls),
        "applied": " ".join(table[table["applied"]]["kind"].unique()),
        **{f"{name} {key}": value for name, fixes in runs.items() for key, value in scored(fixes, places).items()},
        **{"intervals": len(held), "holding": sum(held)},
        **{"located s": locating, "calibrated s": calibrating, "tracked s": tracking},
    }


def scaling() -> None:
    seconds = np.zeros((2, 3))
    for site in map(RandomSite, range(len(KINDS))):
        for k, count in enumerate((EVENTS, 10 * EVENTS)):
            runs = lambda events: [*map(nlosloc.locate, events)], partial(nlosloc.calibrate, walls=False), nlosloc.track
            events = site.events(count)[0]
            seconds[k] += [timed(run, events)[1] for run in runs]
    for name, (few, many) in zip(("calibrate", "track"), seconds.T[1:], strict=True):
        print(f"{name}: {many / seconds[1, 0]:.1f} times locate, and {many / few:.1f} times a tenth of the events")


def accuracy() -> None:
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 200)
    seeds = [seed for seed in range(count) if "--walls" not in sys.argv or len(KINDS[seed % len(KINDS)]) > 1]
    sites, count = pd.DataFrame(ordered_map(partial(tried, walls="--walls" in sys.argv), seeds, workers=2)), len(seeds)
    if "--each" in sys.argv:
        print(sites.round(1).to_csv(index=False))
    total = sites.sum(numeric_only=True)
    for name in ("located", "calibrated", "tracked"):
        ok, held, misled = (total[f"{name} {key}"] for key in ("ok", "held", "misled"))
        medians = sites[f"{name} median"]
        print(
            f"{name:<11} median error {medians.median():.2f} m, ok {ok / EVENTS / count:.0%}, "
            f"of which held {held / ok:.1%}, misled {misled / EVENTS / count:.2%}, "
            f"sites over 20% worse {(medians > 1.2 * sites['located median']).mean():.1%}, "
            f"time {total[f'{name} s'] / total['located s']:.1f}"
        )
    print(f"{total['holding'] / total['intervals']:.1%} of {total['intervals']:.0f} intervals hold the truth")


if __name__ == "__main__":
    tried(10**6)  # Compiling is not the work's time.
    (scaling if "--scaling" in sys.argv else accuracy)()

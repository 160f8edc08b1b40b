"""Emitters that nobody labelled, in simulation.

python benchmarks/emitters.py hunts      # how often the count is right, and what the fixes are worth
python benchmarks/emitters.py time       # beside the same file with labels, and against the number of events
python benchmarks/emitters.py calibrate  # three fixed transmitters, and compasses that are off
python benchmarks/emitters.py stonesoup  # beside Stone Soup's trackers; pip install stonesoup==1.9.1

A hunt has one to five emitters at least 450 m apart, inside a ring of four stations 6 km across. Each emitter has 15
bearings at each station, with 2° of noise, and 3% are outliers. Of 100 of each kind:

                             count right   ok     coverage   misled
    events                   100           100%   100%       0 of 300
    one receiver on a drive  99            100%   86%        2 of 301
    loose bearings           95            94%    95%        1 of 295
      six stations           100           100%   100%       0 of 300
      three stations         79            7%     83%        0 of 277
      compasses 2° off       88            81%    69%        10 of 288

`calibrate` has 40 sites of each kind, with four compasses about 4° off. The 90% intervals hold 88% of the offsets from
events, and 93% from loose rows, where 7 sites are refused.

`stonesoup` has 20 open scenes, where three emitters wander past each other and four stations take bearings. Stone Soup
runs a global nearest neighbour tracker on each event's triangulation, with the best of four process noises. Our stream
takes 2.5 times as long as our file.

In the library, association takes 1.3 times the labelled time for events, and 2.9 times for loose rows. Ten times the
events take 4 to 10 times as long.
"""

import math
import sys
import tempfile
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from timing import command_seconds, timed

import nlosloc
from nlosloc.running.workers import ordered_map

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from hunt_cases import grouped, hunt, walks
from scene_cases import holds

FIRST_SEED, HUNTS = 1000, 100
FORMS = {
    "events": {"form": "events"},
    "a drive": {"form": "drive"},
    "loose": {"form": "loose"},
    "loose, 6 stations": {"form": "loose", "stations": 6},
    "loose, 3 stations": {"form": "loose", "stations": 3},
    "loose, compasses 2° off": {"form": "loose", "offset": 2.0},
}
warnings.simplefilter("ignore", nlosloc.InputWarning)


def one_hunt(job: tuple[str, int]) -> dict:
    table, emitters, _ = hunt(FIRST_SEED + job[1], count := job[1] % 5 + 1, **FORMS[job[0]])
    fixes = [fix for fix in nlosloc.locate(nlosloc.read(table), emitters="auto") if fix.members]
    apart = np.array([np.hypot(*(emitters - (fix.x_m, fix.y_m)).T) for fix in fixes]).reshape(len(fixes), count)
    ok = np.array([fix.status == "ok" for fix in fixes], bool)
    held = sum(holds(fix, emitters[k]) for fix, k in zip(fixes, apart.argmin(axis=1), strict=True))
    misled = (ok & (apart.min(axis=1) > [2 * fix.cep90_m for fix in fixes])).sum()
    counts = {"right": len(fixes) == count, "too many": len(fixes) > count, "fixes": len(fixes)}
    return {"form": job[0], **counts, "ok": ok.sum(), "held": held, "misled": misled}


def hunts() -> None:
    jobs = [(form, seed) for form in FORMS for seed in range(HUNTS)]
    print(pd.DataFrame(ordered_map(one_hunt, jobs, workers=2)).groupby("form", sort=False).sum())


def wandering(seed: int, count: int = 3, seconds: float = 80.0):
    """Emitters at 1 to 3 m/s on gentle curves, which pass each other."""
    rng = np.random.default_rng(seed)

    def path():
        centre, size, phases = rng.uniform(-20, 20, 2), rng.uniform(30, 60, 2), rng.uniform(0, math.tau, 2)
        rates = rng.uniform(0.03, 0.05, 2)
        return lambda time: centre + size * np.sin(rates * time + phases)

    return walks(seed, [path() for _ in range(count)], seconds, 1.5)


def with_labels(table: pd.DataFrame, owners, per_event: int) -> pd.DataFrame:
    return table.assign(emitter=np.repeat(owners, per_event))


def time() -> None:
    """Unlabelled over labelled: of the library's call, and of the whole command."""
    events, loose, walk = hunt(FIRST_SEED, 3, each=50), hunt(FIRST_SEED, 3, "loose"), wandering(FIRST_SEED)
    files = {
        "locate, events": ("locate", events[0], with_labels(events[0], events[2], 1)),
        "locate, loose": ("locate", loose[0], with_labels(loose[0], loose[2], 1)),
        "track": ("track", walk[0], with_labels(walk[0], walk[2], 4)),
    }
    for name, (verb, bare, labelled) in files.items():

        def told(verb=verb, labelled=labelled):
            events = nlosloc.read(labelled)
            return nlosloc.track(events) if verb == "track" else list(map(nlosloc.locate, events))

        def found(verb=verb, bare=bare):
            return getattr(nlosloc, verb)(nlosloc.read(bare), emitters="auto")

        ratio = np.median([timed(found)[1] / timed(told)[1] for _ in range(4)][1:])
        with tempfile.TemporaryDirectory() as folder:
            bare.to_csv(one := Path(folder, "bare.csv"), index=False)
            labelled.to_csv(other := Path(folder, "labelled.csv"), index=False)
            call = [sys.executable, "-m", "nlosloc", verb, "--workers", "1"]
            seconds = command_seconds({"found": [*call, one, "--emitters", "auto"], "told": [*call, other]}, 3)
        print(f"{name}: {ratio:.2f} in the library, {seconds['found'] / seconds['told']:.2f} as a command")
    for name, verb, table in (
        ("locate, events", nlosloc.locate, lambda k: hunt(FIRST_SEED, 3, each=30 * k)[0]),
        ("locate, loose", nlosloc.locate, lambda k: hunt(FIRST_SEED, 3, "loose", each=30 * k)[0]),
        ("track", nlosloc.track, lambda k: wandering(FIRST_SEED, seconds=80 * k)[0]),
    ):
        few, many = (timed(verb, nlosloc.read(table(k)), emitters="auto")[1] for k in (1, 10))
        print(f"{name}: ten times the events take {many / few:.1f} times as long")


def one_calibration(job: tuple[str, int]) -> dict:
    table = hunt(FIRST_SEED + job[1], 3, job[0], offset=4.0)[0]
    try:
        found = nlosloc.calibrate(nlosloc.read(table), emitters="auto").table()
    except nlosloc.InputError:
        return {"form": job[0], "refused": 1}
    found, true = found[found["sensor"].notna()].groupby("sensor").first(), np.array(table.attrs["offsets"])
    held = (found["low"] <= true) & (found["high"] >= true)
    return {"form": job[0], "refused": 0, "intervals": len(held), "held": held.sum(), "none held": not held.any()}


def calibrate() -> None:
    jobs = [(form, seed) for form in ("events", "loose") for seed in range(40)]
    print(pd.DataFrame(ordered_map(one_calibration, jobs, workers=2)).groupby("form").sum())


def stone_soup(events: list, noise: float) -> tuple[list, np.ndarray]:
    """Its global nearest neighbour tracker with constant velocities, on each event's triangulation and covariance."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import SimpleMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    def detections():
        for event in events:
            fix, when = nlosloc.locate(event, "line-of-sight"), datetime(2000, 1, 1) + timedelta(seconds=event.time)
            model = LinearGaussian(4, (0, 2), fix.cov_m2)
            yield when, {Detection([fix.x_m, fix.y_m], timestamp=when, measurement_model=model)}

    updater = KalmanUpdater(None)
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(noise)] * 2))
    tracker = MultiTargetTracker(
        initiator=SimpleMeasurementInitiator(GaussianState([0] * 4, np.diag([0, 4, 0, 4]))),
        deleter=UpdateTimeDeleter(timedelta(seconds=15)),
        detector=detections(),
        data_associator=GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=5)),
        updater=updater,
    )
    names, places = [], []
    for _, tracks in tracker:
        own = next(track for track in tracks if getattr(track.state, "hypothesis", None))
        names.append(own.id)
        places.append(own.state_vector[[0, 2], 0])
    return names, np.array(places, float)


def one_comparison(seed: int) -> list[dict]:
    table, truth, owners = wandering(FIRST_SEED + seed)
    events, found = nlosloc.read(table), {}
    for noise in (0.003, 0.01, 0.03, 0.1):
        found[f"Stone Soup, noise {noise}"] = timed(stone_soup, events, noise)
    for name, stream in (("track --stream", True), ("track", False)):
        fixes, seconds = timed(lambda stream=stream: list(nlosloc.track(events, emitters="auto", stream=stream)))
        found[name] = ([fix.emitter for fix in fixes], np.array([(fix.x_m, fix.y_m) for fix in fixes])), seconds
    return [
        {"tracker": name, "grouped": grouped(owners, names), "names": len(set(names) - {None})}
        | {"median_m": np.median(np.hypot(*(places - truth).T)), "time": seconds / found["track"][1]}
        for name, ((names, places), seconds) in found.items()
    ]


def stonesoup() -> None:
    rows = [row for each in ordered_map(one_comparison, range(20), workers=2) for row in each]
    print(pd.DataFrame(rows).groupby("tracker", sort=False).mean().round(3))


if __name__ == "__main__":
    {"hunts": hunts, "time": time, "calibrate": calibrate, "stonesoup": stonesoup}[sys.argv[1]]()

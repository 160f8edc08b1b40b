"""The time and memory of `posterior` against the number of sensors, on simulated scenes."""

import math
import resource
import time

import numpy as np

import nlosloc

EVENTS = 10


def scene(sensors: int, seed: int, shared: bool) -> tuple[nlosloc.Event, np.ndarray]:
    """A fifth of the paths are direct. The others bounce off a courtyard's four walls, or each off its own."""
    rng = np.random.default_rng(seed)
    emitter, places = rng.uniform(-50, 50, 2), rng.uniform(-120, 120, (sensors, 2))
    images = np.tile(emitter, (sensors, 1))
    for i in np.flatnonzero(rng.random(sensors) > 0.2):
        axis, side = rng.integers(2), rng.choice([-1, 1])
        wall = 130 if shared else max(side * emitter[axis], side * places[i, axis]) + rng.uniform(5, 40)
        images[i, axis] = 2 * side * wall - emitter[axis]
    (dx, dy), (x, y) = (images - places).T, places.T
    angles, times = np.array([np.degrees(np.arctan2(dy, dx)), np.hypot(dx, dy)]) + rng.normal(0, 2, (2, sensors))
    noise = {"aoa_sigma_deg": 2, "toa_sigma_m": 2}
    return nlosloc.make_event(x_m=x, y_m=y, aoa_deg=angles, toa_m=times, walls_deg="0|90", **noise), emitter


for seed in range(10):
    nlosloc.locate(scene(8, seed, True)[0])
for shared in (True, False):
    seconds = {}
    for sensors in (8, 80, 200):
        scenes = [scene(sensors, seed, shared) for seed in range(EVENTS * (4 if sensors == 8 else 1))]
        start = time.process_time()
        fixes = [nlosloc.locate(event) for event, _ in scenes]
        seconds[sensors] = (time.process_time() - start) / len(scenes)
        errors = [math.dist((fix.x_m, fix.y_m), truth) for fix, (_, truth) in zip(fixes, scenes, strict=True)]
        print(
            f"{'shared' if shared else 'own'} walls, {sensors:3} sensors: {seconds[sensors]:.3f} s, "
            f"{seconds[sensors] / seconds[8]:.0f} times 8; median error {np.median(errors):.2f} m; "
            f"{sum(fix.status == 'ok' for fix in fixes)} of {len(fixes)} ok; "
            f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
            flush=True,
        )

"""How far the engine's log likelihood is from its Pyro twin's, at the posterior's own draws.

Two of the event's three sensors share a wall. The largest gaps were 0.04, 0.30 and 1.1 nat at 2°, 6° and 15° of
Gaussian noise, and 0.76 with uniform noise of ±7°.
"""

import sys
from pathlib import Path

import numpy as np

import nlosloc
from nlosloc.models.area import Area

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scene_cases import NORTH, RING, WEST, columns, event_of, image
from scene_twin import engine_log_likelihoods, find_condition, twin_log_likelihood

BOUNDS, PRIORS, DRAWS = (-200.0, -200.0, 200.0, 200.0), nlosloc.Priors(stray=0), 12
NOISES = {
    "Gaussian, 2°": {"aoa_sigma_deg": 2},
    "Gaussian, 6°": {"aoa_sigma_deg": 6},
    "Gaussian, 15°": {"aoa_sigma_deg": 15},
    "uniform, ±7°": {"aoa_sigma_deg": None, "aoa_bound_deg": 7},
}

table = columns(RING[:3], [image(NORTH), image(NORTH), image(WEST)], aoa_sigma=2, time_sigma=4)
for name, noise in NOISES.items():
    event = event_of(table, **noise)
    draws = nlosloc.locate(event, area=BOUNDS, priors=PRIORS).draws.posterior
    points = np.column_stack([draws[key][0] for key in ("x_m", "y_m", "clock_m")])[:: 400 // DRAWS]
    usual = find_condition(event, Area(*BOUNDS), PRIORS, scatters=False)
    exact = [twin_log_likelihood(event, Area(*BOUNDS), PRIORS, point, usual, turns=1, gaps=600) for point in points]
    gaps = np.abs(engine_log_likelihoods(event, Area(*BOUNDS), PRIORS, points, usual, 2000) - exact)
    print(f"{name:14} median {np.median(gaps):.3f} nat, largest {gaps.max():.3f}", flush=True)

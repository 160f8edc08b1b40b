"""Fit the scene model's defaults to scenes with known answers, and score each suite with that suite left out.

    python benchmarks/fit_defaults.py [--trials FILE] [--rounds N] [--switch-off] FOLDER...

Each event is located alone, many times, with every fitted number moved a step up or down at random, or left. For each
suite, a regression then gives the slope and the curvature of two things in each number: the log density of the
posterior at the truth, and how often the 90% region holds it. The fit has the highest sum of the first, less a cost for
a suite whose regions hold too little, and for moving away from `START`.

Folders whose names begin alike, up to a hyphen, may be of one scene, so they are left out together.
"""

import argparse
import functools
import math
import pickle
import warnings
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit
from suite_files import HEADINGS, Suite

from nlosloc.formats.geo.outline import site_of
from nlosloc.inference.density import fit_mixture, log_density, quantiles
from nlosloc.inference.scene.infer import infer
from nlosloc.inference.settings import Settings
from nlosloc.library import localised
from nlosloc.models.parameters import FITTED, PROBABILITY, Priors
from nlosloc.running.workers import ordered_map
from nlosloc.siting import Surroundings

# Where the fit begins. These were set by hand, with the suites in view.
START = {
    **{"shared_error": 1, "turned": 0.35, "blocked": 0.015, "scatter_turn_deg": 25},
    **{"clutter": 0.05, "clutter_blocked": 0.25, "clutter_fault": 0.08, "walking": 0.45},
    **{"walk": 1.7, "direct": 0.1, "new_wall": 1.8, "gap": 0.55, "close": 0.15, "mounted": 0.3, "close_gap": 0.05},
    **{"clear": 2, "stray": 0.13, "stray_gap": 0.6, "rough": 0.08, "roughness": 0.07, "separate_walls": 0.1},
    **{"street_grid": 0.6, "street_odds": 3, "narrow_gap": 0.6, "direct_db": 2, "faint_walls": 4, "noisy": 0.28},
    **{"clear_noisy": 0.3, "heavy": 0.015, "late": 0.01, "tail_width": 2.5, "wild": 0.05, "unmapped": 0.5},
    **{"next_bounce": 0.3, "corner": 0.05, "mapped_direct": 0.25, "through": 0.03, "walk_shared": 0.4},
}
NUMBERS = [each for each in fields(Priors) if each.metadata.get("origin") == FITTED]
STEP = math.log(1.5)
"""In the log of a number, or of its odds."""
LEAST_HELD, COST_OF_MISSING, COST_OF_MOVING, MOST_STEPS = 0.88, 9.0, 0.2, 1.5
"""The costs are in nats: for each unit of coverage that a suite lacks, and for a step squared."""
MOST_EVENTS = 150
SWITCHES = {
    **{name: {name: 0} for name in ("shared_error", "turned", "clutter", "walking", "close", "mounted", "stray")},
    **{name: {name: 0} for name in ("rough", "separate_walls", "loose_walls", "street_grid", "faint_walls", "noisy")},
    **{name: {name: 0} for name in ("heavy", "wild", "in_the_clear", "map_exception")},
    **{"clear": {"clear": 1e4}, "street_odds": {"street_odds": 1}, "narrow_gap": {"narrow_gap": 1}},
}


def priors_at(steps: np.ndarray) -> Priors:
    values = {}
    for number, step in zip(NUMBERS, STEP * steps, strict=True):
        start = START[number.name]
        value = expit(logit(start) + step) if number.metadata["takes"] == PROBABILITY else start * math.exp(step)
        values[number.name] = type(number.default)(f"{value:.2g}")
    return Priors(**values)


@functools.cache
def cases(folder: Path) -> list[tuple]:
    warnings.simplefilter("ignore")
    suite = Suite.read(folder)
    around, settings = Surroundings.of(suite.around["map"], None, None), Settings(site_of(suite.around["area"]))
    events = suite.events[:: math.ceil(len(suite.events) / MOST_EVENTS)]
    return [(*localised(*around.placed(event, settings)), suite.truth[event.name]) for event in events]


def judged(case: tuple, priors: Priors, seed: int) -> tuple[float, float]:
    """The log density at the truth, with a hundredth in a wide tail so that no event rules; and whether it is held."""
    event, settings, truth = case
    posterior = infer(event, settings.site, priors, np.random.default_rng(seed))
    weights, centre = posterior.weights, posterior.positions[posterior.weights.argmax()]
    offsets, miss = posterior.positions - centre, truth - centre
    (radius,) = quantiles(np.hypot(*offsets.T), weights, 0.9)
    mixture = fit_mixture(offsets, weights, posterior.effective_size, 0.003 * radius)
    height = log_density(mixture, miss[None])[0]
    tail = math.log(0.01 / (math.tau * radius**2)) - 1.5 * math.log1p(miss @ miss / radius**2)
    level = weights[log_density(mixture, offsets) > height].sum()
    return np.logaddexp(height, tail), expit((0.9 - level) / 0.02)


def trial(job: tuple[Path, int]) -> tuple[np.ndarray, np.ndarray]:
    """(events, numbers) steps, and (events, 2) results."""
    folder, seed = job
    steps = np.random.default_rng([seed, *folder.name.encode()]).integers(-1, 2, (len(cases(folder)), len(NUMBERS)))
    return steps, np.array([judged(case, priors_at(own), seed) for case, own in zip(cases(folder), steps, strict=True)])


def surface(trials: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, float]:
    """(2 × numbers, 2) slopes and then curvatures, each shrunk by its own noise; and the coverage at the start."""
    steps, results = map(np.array, zip(*trials, strict=True))
    design = np.concatenate([steps, steps**2], axis=-1)
    x, y = ((each - each.mean(axis=0)).reshape(-1, each.shape[-1]) for each in (design, results))
    found = np.linalg.lstsq(x, y)[0]
    noise = np.outer(np.diag(np.linalg.inv(x.T @ x)), (y - x @ found).var(axis=0) * len(trials) / (len(trials) - 1))
    found *= (1 - 2 * noise / (found**2 + 1e-300)).clip(min=0)
    return found, results[..., 1].mean() - design.mean(axis=(0, 1)) @ found[:, 1]


def fitted(surfaces: list[tuple[np.ndarray, float]]) -> Priors:
    (slopes, bends), held = np.split(np.array([each for each, _ in surfaces]), 2, axis=1), [h for _, h in surfaces]
    bend = bends[..., 0].sum(axis=0).clip(max=0) - COST_OF_MOVING

    def loss(steps: np.ndarray) -> float:
        lacking = np.logaddexp(0, 200 * (LEAST_HELD - np.array(held) - slopes[..., 1] @ steps)) / 200
        return COST_OF_MISSING * lacking.sum() - slopes[..., 0].sum(axis=0) @ steps - bend @ steps**2

    return priors_at(minimize(loss, np.zeros(len(NUMBERS)), bounds=[(-MOST_STEPS, MOST_STEPS)] * len(NUMBERS)).x)


def scored(job: tuple[Path, Priors]) -> str:
    warnings.simplefilter("ignore")
    return Suite.read(job[0]).scored(priors=job[1])


def mean_log_density(job: tuple[Path, Priors]) -> float:
    return np.mean([judged(case, job[1], 0)[0] for case in cases(job[0])])


def switch_off(folders: list[Path], workers: int) -> None:
    """What each term earns, in nats for an event, summed over the suites; and the suite that it matters most to."""
    changes = [{}, *SWITCHES.values()]
    jobs = [(folder, replace(Priors(), **change)) for change in changes for folder in folders]
    usual, *others = np.reshape(list(ordered_map(mean_log_density, jobs, workers)), (len(changes), -1))
    for name, earned in zip(SWITCHES, usual - others, strict=True):
        print(f"{name} | {earned.sum():+.2f} | {folders[earned.argmax()].name} {earned.max():+.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--rounds", type=int, default=18, help="how often each event is located")
    parser.add_argument("--trials", type=Path, help="keep the trials in this file, and take up those that it has")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--also", nargs="*", type=Path, default=[], help="folders to score, and not to fit to")
    parser.add_argument("--switch-off", action="store_true", help="instead, switch off each term in turn")
    given = parser.parse_args()
    if given.switch_off:
        switch_off(given.folders, given.workers)
        return
    trials = pickle.loads(given.trials.read_bytes()) if given.trials and given.trials.exists() else {}
    jobs = [(folder, seed) for seed in range(given.rounds) for folder in given.folders if (folder, seed) not in trials]
    for job, result in zip(jobs, ordered_map(trial, jobs, given.workers), strict=True):
        trials[job] = result
        if given.trials:
            given.trials.write_bytes(pickle.dumps(trials))
    surfaces = {each: surface([trials[each, seed] for seed in range(given.rounds)]) for each in given.folders}
    best = fitted(list(surfaces.values()))
    print(*(f"{number.name} = {getattr(best, number.name):g}" for number in NUMBERS), HEADINGS, sep="\n", flush=True)

    def without(folder: Path) -> Priors:
        return fitted([own for each, own in surfaces.items() if each.name.split("-")[0] != folder.name.split("-")[0]])

    for line in ordered_map(scored, [(each, without(each)) for each in given.folders + given.also], given.workers):
        print(line, flush=True)


if __name__ == "__main__":
    main()

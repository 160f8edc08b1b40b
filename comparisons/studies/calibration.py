"""Whether the posterior's regions hold the truth as often as they say, under its own model and under others."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from matplotlib.figure import Figure
from numpy.random import Generator
from scipy import stats

from nlosloc.comparisons.evaluation.intervals import Record, share
from nlosloc.comparisons.evaluation.scores import scored
from nlosloc.comparisons.plots.scores import FLOOR, STYLES
from nlosloc.comparisons.studies.design import Job, Study, Table, outcome
from nlosloc.comparisons.studies.drawing import curve, legend_below, panels
from nlosloc.inference.settings import Settings
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.simulation.scenes import STREET_NOISE, observe, street

LEVELS = (0.25, 0.5, 0.75, 0.9, 0.97)
_RANK_BINS = 8
Case = tuple[Event, Floats]


def _from_the_prior(rng: Generator) -> Case:
    from nlosloc.models.simulation.prior_events import draw_events

    return next(draw_events(1, int(rng.integers(2**62))))


def _in_a_street(rng: Generator, twice: float = 0.0, turn: float = 0.0, noisier: float = 1.0) -> Case:
    """The sensors are told walls that are off by `turn`, and the usual noise when it is `noisier` times that."""
    noise = replace(
        STREET_NOISE, aoa_sigma=noisier * STREET_NOISE.aoa_sigma, time_sigma=noisier * STREET_NOISE.time_sigma
    )
    scene = observe("street", street(rng, twice), noise, rng)
    stated = {"aoa_sigma": STREET_NOISE.aoa_sigma, "arrival_sigma": STREET_NOISE.time_sigma}
    rows = tuple(replace(row.having(stated), walls=row.walls.turned(turn)) for row in scene.event.measurements)
    return replace(scene.event, measurements=rows), scene.emitter


CASES: dict[str, Callable[[Generator], Case]] = {
    "its own model": _from_the_prior,
    "simulated streets": _in_a_street,
    "double bounces": partial(_in_a_street, twice=1 / 3),
    "walls wrong by 10°": partial(_in_a_street, turn=math.radians(10)),
    "noise twice as stated": partial(_in_a_street, noisier=2.0),
}


def _run(job: Job) -> list[Record]:
    event, emitter = CASES[job.condition](job.generator())
    fix = job.locate(event, "posterior", area=None)
    run, row = scored(fix, emitter, Settings.level), {"case": job.condition, "trial": job.trial} | outcome(fix)
    row |= {f"inside_{level}": run["credible_level"] <= level for level in LEVELS}
    return [row | {name: None if run["failed"] else run[name] for name in ("rank_x", "rank_y")}]


def _estimate(runs: Table) -> Iterator[Record]:
    for labels, own in runs.grouped("case"):
        trusted = own.where(status="ok")
        for level in LEVELS:
            for quantity, counted in (("coverage", own), ("coverage_if_ok", trusted)):
                if counted:
                    covered = share([run[f"inside_{level}"] for run in counted])
                    yield from counted.estimates(labels | {"at": level}, {quantity: covered})
        for name in ("rank_x", "rank_y"):
            bins = [None if run[name] is None else min(int(run[name] * _RANK_BINS), _RANK_BINS - 1) for run in own]
            for number in range(_RANK_BINS):
                filled = share([found == number for found in bins])
                yield from own.estimates(labels | {"at": (number + 0.5) / _RANK_BINS}, {name: filled})


def _draw(runs: Table, estimates: Table) -> Figure:
    title = "An honest posterior follows the dotted lines. Below the diagonal, or U-shaped, it is too sure"
    figure, axes = panels(title, 2, len(CASES), (13, 7.2), sharey="row")
    for (top, bottom), (labels, own) in zip(axes.T, runs.grouped("case"), strict=True):
        rows, counts = estimates.where(**labels), own.tally()
        top.plot([0, 1], [0, 1], **FLOOR)
        curve(top, rows.where(quantity="coverage"), "at", f"all {counts['runs']}", STYLES[3])
        trusted = f"{counts['runs'] - counts['not_ok']} ok"
        curve(top, rows.where(quantity="coverage_if_ok"), "at", trusted, STYLES[2])
        heading = f"{labels['case'].capitalize()}\n{counts['failed']} failed, {counts['unconverged']} unconverged"
        top.set(title=heading, xlabel="level of the region", xlim=(0, 1), ylim=(0, 1))
        top.legend(loc="lower right", frameon=False, fontsize="small")
        bottom.axhline(1 / _RANK_BINS, **FLOOR)
        for name, style in zip("xy", STYLES, strict=False):
            ranks = [run[f"rank_{name}"] for run in own if run[f"rank_{name}"] is not None]
            chance = f"p = {stats.kstest(ranks, 'uniform').pvalue:.2g}" if ranks else "no draws"
            curve(bottom, rows.where(quantity=f"rank_{name}"), "at", f"{name}: {chance} if flat", style)
        bottom.set(xlabel="truth's rank among the draws", xlim=(0, 1))
        legend_below(bottom)
    axes[0, 0].set(ylabel="share that hold the truth")
    axes[1, 0].set(ylabel="share of runs", ylim=(0, None))
    return figure


STUDY = Study(150, tuple(CASES), _run, _estimate, _draw)

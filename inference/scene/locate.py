"""The method `posterior`: from an event to its fix under the scene model."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from nlosloc.inference import verdicts
from nlosloc.inference.density import resample
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.scene.arrays import Scene, lay_out
from nlosloc.inference.scene.association import workspace
from nlosloc.inference.scene.consistency import UNEXPLAINED, inconsistency, thin_support
from nlosloc.inference.scene.replay import PATH, likeliest_walls, replay
from nlosloc.inference.scene.sampler import Sample, sample_posterior
from nlosloc.inference.scene.truncation import truncated
from nlosloc.inference.settings import Settings
from nlosloc.inference.summary import summarize
from nlosloc.models.area import Area
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import BOUNCE_PATH, DIRECT_PATH, Draws, Estimate, SensorPath, Verdict
from nlosloc.models.geometry import Floats, Records
from nlosloc.models.observations import MOST_SENSORS, Event, Observation

LEAST_EFFECTIVE_SIZE = 30
"""With fewer effective draws than this, the region's probability could be off by over 5 points."""


def locate_posterior(event: Event, settings: Settings) -> Estimate:
    order, rows = usable_rows(event)
    positions = np.array([(row.x, row.y) for row in rows])
    area, origin = settings.site.area or Area.around(event.positions), positions.mean(axis=0)
    scene, rng = lay_out(rows, area, settings.priors, origin), np.random.default_rng(settings.seed)
    sample = sample_posterior(scene, rng, settings.sampling.ess)
    if sample is None:
        return Estimate("inconsistent", f"{UNEXPLAINED} {verdicts.CHECK_INPUT}", area=area)
    sample = truncated(sample)
    fix = summarize(
        Posterior(sample.points[:, :2] + origin, sample.weights, sample.effective_size, area), rows, settings.level
    )
    points, paths = _equal_draws(scene, sample, min(round(sample.effective_size), settings.sampling.ess), rng)
    status, message = (
        inconsistency(rows, scene, sample, paths, rng)
        or _too_few_draws(sample)
        or (thin_support(scene, sample, paths) if fix.status == "ok" else None)
        or (fix.status, fix.message)
    )
    posterior = {"x_m": points[:, 0] + origin[0], "y_m": points[:, 1] + origin[1], "clock_m": points[:, 2]}
    by_sensor = {name: np.full((1, len(points), len(event.measurements)), np.nan) for name in ("kind", "aoa", "length")}
    for name, values in by_sensor.items():
        values[0][:, order] = paths[name]
    described = dict(zip(order, _sensor_paths(rows, paths, origin), strict=True))
    return replace(
        fix,
        status=status,
        message=message,
        sensors=tuple(described.get(i) or _unheard(row, settings) for i, row in enumerate(event.measurements)),
        diagnostics={"ess": sample.effective_size, "evaluations": sample.drawn, "log_evidence": sample.log_evidence},
        draws=Draws({name: values[None] for name, values in posterior.items()}, paths=by_sensor),
    )


def usable_rows(event: Event) -> tuple[list[int], list[Observation]]:
    """The rows that say something, with their places in the event, in an order that does not depend on the file's."""
    rows = list(event.measurements)
    if len(rows) > MOST_SENSORS:
        raise UnusableEvent(
            f"The event has {len(rows)} sensors, and posterior takes at most {MOST_SENSORS}. Keep those that hear it "
            "best, or, if the rows are of several emissions, add an event column."
        )
    times = sum(row.arrival is not None for row in rows)
    if times == 1:  # One arrival gives no difference.
        rows = [replace(row, arrival=None, arrival_sigma=0.0) for row in rows]
    order = [i for i, row in enumerate(rows) if row.aoa is not None or row.arrival is not None]
    angles, differences = sum(row.aoa is not None for row in rows), max(times - 1, 0)
    if angles + differences < 2:
        raise UnusableEvent(
            f"Too few sensors: the event has {angles} angle(s) and {differences} time difference(s). A position needs "
            "at least two of these, and five sensors with both make a good fix off walls."
        )
    order.sort(key=lambda i: (rows[i].aoa is None, rows[i].arrival is None, rows[i].arrival or 0.0, rows[i].sensor))
    return order, [rows[i] for i in order]


def _equal_draws(scene: Scene, sample: Sample, count: int, rng: Generator) -> tuple[Floats, Records]:
    """Repeats of a draw stay side by side, where ArviZ's own ESS will see them."""
    shuffled = rng.permutation(len(sample.weights))
    chosen = shuffled[resample(sample.weights[shuffled], max(count, 10), rng.random())]
    points, paths = sample.points[chosen], np.empty((len(chosen), len(scene.sensors)), PATH)
    replay(scene, workspace(scene), points, sample.keys[chosen], rng, paths)
    return points, paths


def _too_few_draws(sample: Sample) -> Verdict | None:
    if sample.effective_size >= LEAST_EFFECTIVE_SIZE:
        return None
    return "not-converged", (
        f"The posterior rests on only {sample.effective_size:.0f} effective draws. Raise --ess, or narrow the area."
    )


def _sensor_paths(rows: Sequence[Observation], paths: Records, origin: Floats) -> list[SensorPath]:
    """A faulty row counts as a stray: neither says where a wall is."""
    direct, bounce = ((paths["kind"] == kind).mean(axis=0).tolist() for kind in (DIRECT_PATH, BOUNCE_PATH))
    tables = np.where(paths["kind"] == BOUNCE_PATH, paths["table"], np.nan)[:: 1 + len(paths) // 100]
    together = (tables[:, :, None] == tables[:, None, :]).mean(axis=0) > 0.5
    np.fill_diagonal(together, False)
    described = []
    for i, (wall, x, y) in enumerate((likeliest_walls(paths) + np.array([0.0, *origin])).tolist()):
        degrees, point = (None, None) if math.isnan(wall) else (round(math.degrees(wall), 9) % 180, (x, y))
        others = tuple(sorted(rows[j].sensor for j in np.flatnonzero(together[i]).tolist()))
        stray = abs(round(1 - direct[i] - bounce[i], 12))
        described.append(SensorPath(rows[i].sensor, direct[i], bounce[i], stray, degrees, point, others))
    return described


def _unheard(row: Observation, settings: Settings) -> SensorPath:
    """A row with nothing measured keeps its prior."""
    direct = settings.priors.direct if row.path is None else float(row.path == "los")
    stray = (1 - direct) * settings.priors.stray if row.path is None else 0.0
    return SensorPath(row.sensor, direct, 1 - direct - stray, stray)

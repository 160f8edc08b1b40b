"""The likelihood where no wall is modelled: each path is direct, scattered or faulty.

Stations are independent, so the sum over their paths is exact, and takes time in proportion to the rows.
"""

import math

from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.likelihood.choices import times
from nlosloc.inference.scene.likelihood.rows import (
    direct_density,
    fault_density,
    predicted_for,
    rough_density,
    scattered_density,
)
from nlosloc.inference.scene.likelihood.streams import SIDE, SOURCE, STATION, uniform
from nlosloc.inference.scene.workspace import DIRECT, FAULTY, SCATTERED, Trial, Workspace
from nlosloc.models.compiled import compilable
from nlosloc.models.geometry import Record


@compilable
def _densities(scene: Scene, row: Record, trial: Trial, side: int) -> tuple[float, float, float]:
    """Of one side: if direct and smooth, if direct and rough, and if scattered. Each has its share of the prior."""
    condition, predicted = scene.conditions[trial.condition], predicted_for(row, trial.x, trial.y)
    share, smooth, rough, scattered = (1 - row.fault) / max(row.sides, 1), 0.0, 0.0, 0.0
    if row.direct > 0:
        smooth = (1 - condition.rough) * direct_density(scene.constants, row, condition, side, predicted)
        if condition.rough > 0:
            rough = condition.rough * rough_density(scene.constants, row, side, predicted)
    if row.direct < 1 or row.echo:
        scattered = scattered_density(scene.constants, row, side, predicted)
    return share * smooth, share * rough, share * scattered


@compilable
def log_likelihood_in_open(scene: Scene, work: Workspace, trial: Trial) -> float:
    """A forward pass over each station's rows, whose state is whether the direct path has been met yet.

    Leaves a draw of each station's direct row in `work.stations`.
    """
    log_likelihood, product = 0.0, 1.0
    for i in range(len(work.rows)):
        work.stations[i].found, work.stations[i].direct = 0.0, -1
    for i in range(len(work.rows)):
        row, direct, scattered = work.rows[i], 0.0, 0.0
        for side in range(max(row.sides, 1)):
            smooth, rough, echo = _densities(scene, row, trial, side)
            row.parts[side, 0], row.parts[side, 1], row.parts[side, 2] = smooth, rough, echo
            direct, scattered = direct + smooth + rough, scattered + echo
        station, faulty = work.stations[row.station], row.fault * fault_density(row, scene.constants.size)
        now, before = (1 - station.found) * row.direct * direct, station.found * (faulty + scattered)
        total = now + before + (1 - station.found) * (faulty + (1 - row.direct) * scattered)
        if not 0 < total < math.inf:
            return -math.inf
        if not before or uniform(trial.key, i, SOURCE) * (now + before) < now:
            station.direct = i
        station.found = (now + before) / total
        log_likelihood, product = times(log_likelihood, product, total)
    return log_likelihood + math.log(product)


@compilable
def assign_in_open(scene: Scene, work: Workspace, trial: Trial) -> None:
    """Draw `work.assignments`, after `log_likelihood_in_open`. Among walls they are drawn already."""
    if not scene.conditions[trial.condition].scatters:
        return
    for i in range(len(work.rows)):
        row, path = work.rows[i], work.assignments[i]
        station = work.stations[row.station]
        direct = station.direct if uniform(trial.key, row.station, STATION) < station.found else len(work.rows)
        first, second = row.parts[0], row.parts[1]  # The second stays 0 for a row with one side.
        mark = uniform(trial.key, i, SIDE)
        if i == direct:
            mark *= first[0] + first[1] + second[0] + second[1]
            path.source, path.side = DIRECT, mark > first[0] + first[1]
            path.rough = mark > (first[0] + first[1] + second[0] if path.side else first[0])
        else:
            share = 1.0 if i > direct else 1 - row.direct
            mark *= share * (first[2] + second[2]) + row.fault * fault_density(row, scene.constants.size)
            path.source = SCATTERED if mark < share * (first[2] + second[2]) else FAULTY
            path.side, path.rough = row.sides > 1 and mark > share * first[2], 0

"""Each observation's likely path, from the draws."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from nlosloc.inference.credible import draws_in_mode
from nlosloc.inference.paths import by_sensor
from nlosloc.models.compiled import compilable, compiled, wrap
from nlosloc.models.fix import BOUNCE_PATH, DIRECT_PATH, Draws, Estimate, Path, SensorPath
from nlosloc.models.geometry import Floats, Ints, specular_point
from nlosloc.models.maps.folding import buildings_of, turning_points
from nlosloc.models.maps.streets import Streets
from nlosloc.models.observations import Observation
from nlosloc.models.scene.belief import Belief

_BINS = 36
"""Of wall directions, in which to look for the commonest."""
_DRAWS_COMPARED = 100


def sensor_paths(belief: Belief, draws: Draws, fix: Estimate) -> tuple[SensorPath, ...]:
    """Those of the mode that the fix is in. A faulty row counts as a stray: neither says where a wall is."""
    emitters, position = (
        np.column_stack([draws.posterior[name][0] for name in ("x_m", "y_m")]),
        np.array([fix.x_m, fix.y_m]),
    )
    shown = draws_in_mode(fix, emitters) if len(fix.modes) > 1 else slice(None)
    rows, paths = belief.layout.rows, {name: values[0, shown] for name, values in draws.paths.items()}
    emitters, sensors = emitters[shown], belief.layout.sensors[:, :2].copy()
    direct, bounce = ((paths["kind"] == kind).mean(axis=0).tolist() for kind in (DIRECT_PATH, BOUNCE_PATH))
    walls, tallies = np.full((len(rows), 3), np.nan), (np.zeros((len(rows), _BINS)), np.zeros((len(rows), 2, 3)))
    _likeliest_walls(paths["wall"], paths["x"], paths["y"], emitters, sensors, *tallies, walls)
    companions = _on_one_image(paths) if max(bounce) > 0.3 else {}
    described = []
    for i, (row, (wall, x, y)) in enumerate(zip(rows, walls.tolist(), strict=True)):
        degrees, point = None, None
        if not math.isnan(wall):
            degrees, point = round(math.degrees(wall), 9) % 180, specular_point(position, sensors[i], wall, (x, y))
        others = tuple(sorted({rows[j].sensor for j in companions.get(i, ())} - {row.sensor}))
        stray = abs(round(1 - direct[i] - bounce[i], 12))
        found = Path(row.sensor, direct[i], bounce[i], stray, degrees, point, others)
        if belief.streets and row.heard:
            found = _on_the_map(found, belief.streets, i, paths["route"][:, i].astype(np.int64), position)
        described.append(found if row.heard else _unheard(row, belief))
    return by_sensor(described)


def _on_the_map(path: Path, streets: Streets, index: int, numbers: Ints, position: Floats) -> Path:
    """With the commonest route among those off the commonest buildings: one wall may be drawn in several pieces."""
    path = replace(path, p_mapped=float((numbers >= 0).mean()))
    if (numbers >= 0).mean() <= 0.5:
        return path
    routes, counts = streets.view(index).routes, Counter(numbers[numbers >= 0].tolist())
    met, votes = {number: buildings_of(routes[number]) for number in counts}, Counter[tuple[int, ...]]()
    for number, count in counts.items():
        votes[met[number]] += count
    best = max(counts, key=lambda number: (votes[met[number]], counts[number]))
    sensor = np.array(streets.viewpoints[index][:2])
    points = turning_points(routes[best], position - sensor) + sensor
    return replace(
        path, buildings=tuple(map(streets.district.name, met[best])), via_m=tuple(map(tuple, points.tolist()))
    )


def _on_one_image(paths: dict[str, Floats]) -> dict[int, list[int]]:
    """For each row that may hear a wall, the rows that more often than not hear the same image."""
    images = np.where((paths["kind"] == BOUNCE_PATH) & (paths["image"] >= 0), paths["image"], np.nan)
    placed = np.flatnonzero(np.isfinite(images).any(axis=0))
    images = images[:: 1 + len(images) // _DRAWS_COMPARED, placed]
    together = (images[:, :, None] == images[:, None, :]).mean(axis=0) > 0.5
    return {i: placed[shared].tolist() for i, shared in zip(placed.tolist(), together, strict=True)}


def _unheard(row: Observation, belief: Belief) -> Path:
    """A row with nothing measured keeps its prior."""
    direct = belief.priors.direct if row.path is None else float(row.path == "los")
    stray = (1 - direct) * belief.priors.stray if row.path is None else 0.0
    return Path(row.sensor, direct, 1 - direct - stray, stray)


@compiled
def _likeliest_walls(
    walls: Floats, xs: Floats, ys: Floats, emitters: Floats, sensors: Floats, bins: Floats, sides: Floats, found: Floats
) -> None:
    """Fill `found` with each row's wall direction and reflection point, from the draws near the commonest direction.

    The first three arguments are (draws, rows). Of the two sides that such a wall may be on, the commoner counts.
    """
    offsets = np.empty(len(walls))
    for i in range(walls.shape[1]):
        votes, top = bins[i], 0
        for wall in walls[:, i]:
            if not math.isnan(wall):
                nearest = math.floor(wall * _BINS / math.pi + 0.5)
                for step in range(-2, 3):
                    votes[(nearest + step) % _BINS] += 3 - abs(step)
        for k in range(_BINS):
            top = k if votes[k] > votes[top] else top
        count, middle, sums = 0, top * math.pi / _BINS, sides[i]
        nx, ny = -math.sin(middle), math.cos(middle)
        for n in range(len(walls)):
            offset = math.inf if math.isnan(walls[n, i]) else wrap(2 * (walls[n, i] - middle)) / 2
            if abs(offset) < 3 * math.pi / _BINS:
                dx, dy = 2 * xs[n, i] - emitters[n, 0] - sensors[i, 0], 2 * ys[n, i] - emitters[n, 1] - sensors[i, 1]
                own, offsets[count], count = sums[int(nx * dx + ny * dy > 0)], offset, count + 1
                own[0], own[1], own[2] = own[0] + 1, own[1] + xs[n, i], own[2] + ys[n, i]
        if count:
            own = sums[int(sums[1, 0] > sums[0, 0])]
            found[i, 0], found[i, 1], found[i, 2] = middle + _middle(offsets[:count]), own[1] / own[0], own[2] / own[0]


@compilable
def _middle(values: Floats) -> float:
    """A median, by bisection: Numba takes seconds to compile a sort. A stated direction thus comes back exactly."""
    low, high = -math.pi, math.pi
    for _ in range(44):
        below, middle = 0, (low + high) / 2
        for value in values:
            below += value <= middle
        low, high = (low, middle) if 2 * below >= len(values) else (middle, high)
    return high

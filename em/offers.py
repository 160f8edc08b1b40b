"""Starts that every node has a say in.

With the reference's row, a node's own confines the emitter to a line for each pair of walls. It offers those lines to
the others, and every node then starts where most of them cross.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from nlosloc.em.graphs import Links
from nlosloc.em.starts import Starts
from nlosloc.models.geometry import Floats, Ints, Record, length, unit
from nlosloc.models.paper.problem import PaperProblem

COLUMNS, MOST_LINES = 7, 48
"""A line is the reference's option, its own two ends (x, y), its width, and the log prior of its two walls."""
MOST_REFERENCE_WALLS = 8
_POINTS, _SLACK, _MISS = 64, 3.0, 6.0
"""A line is tried at so many points, with so many deviations of slack. A miss costs at most so many nats."""


def lines_of(problem: PaperProblem) -> Floats:
    """(lines, COLUMNS) for the second of two rows. Wide ranges of walls would need too many, and offer none."""
    (reference, own), counts = problem.sensors, problem.sensors["options"]
    whole = own["precision"] > 0 and max(reference["bound"], own["bound"]) < math.pi
    if not whole or counts[0] > MOST_REFERENCE_WALLS or counts.prod() > MOST_LINES:
        return np.empty((0, COLUMNS))
    with np.errstate(over="ignore", invalid="ignore"):  # An absurd reading offers nothing, and fails later by name.
        found = (_line(problem, *pair) for pair in itertools.product(*map(range, counts)))
        lines = np.array([line for line in found if line]).reshape(-1, COLUMNS).astype(np.float32).astype(np.float64)
    return lines if are_sound(lines) else lines[:0]


def are_sound(lines: Floats) -> bool:
    return bool(
        np.isfinite(lines).all() and np.isin(lines[:, 0], range(MOST_REFERENCE_WALLS)).all() and lines[:, 5].all()
    )


def flooded_bytes(lines: Floats, author: int, links: Links) -> int:
    """At most: it crosses each of its author's links, and every other both ways, but none to a node that has it."""
    near = {author} | {end for link in links if author in link for end in link}
    return 4 * lines.size * sum(1 if author in link else len(set(link) - near) for link in links)


def _line(problem: PaperProblem, first: int, second: int) -> tuple[float, ...] | None:
    """The part of the weakest axis of the two rows' equations in (x, y, d₁) that could be."""
    options, reach = (problem.options[0, first], problem.options[1, second]), problem.area.diagonal
    system = np.vstack([_equations(*pair, reach / 3) for pair in zip(problem.sensors, options, strict=True)])
    middle = np.append((problem.area.low + problem.area.high) / 2, reach / 2)
    system = np.vstack([system, np.column_stack([np.eye(3), middle]) / reach])
    variances, axes = np.linalg.eigh(covariance := np.linalg.inv(system[:, :3].T @ system[:, :3]))
    centre = covariance @ system[:, :3].T @ system[:, 3]
    points = centre + np.outer(np.linspace(-1.5, 1.5, _POINTS), math.sqrt(variances[-1]) * axes[:, -1])
    fits = np.square(points @ system[:-3, :3].T - system[:-3, 3]).sum(axis=1) < 2 * _SLACK**2
    width = math.sqrt(variances[:-1] @ np.square(axes[:2, :-1]).sum(axis=0))
    for sensor, place in zip(problem.sensors, problem.positions, strict=True):
        fits &= points[:, 2] + sensor["tdoa"] + _SLACK * width > length(points[:, :2] - place)
    kept = points[fits & (length(points[:, :2].clip(problem.area.low, problem.area.high) - points[:, :2]) < width), :2]
    log_prior = options[0]["log_weight"] + options[1]["log_prior"]
    return (first, *kept[0], *kept[-1], width, log_prior) if len(kept) else None


def _equations(sensor: Record, option: Record, path: float) -> Floats:
    """u(γ)·(q − p) = (d₁ + Δ) cos(θ − γ), over its noise on a `path` so long. A direct path has two such walls."""
    walls = sensor["aoa"] + np.array([0, math.pi / 2]) if option["direct"] else np.array([option["wall"]])
    along, cosines = unit(walls), np.cos(sensor["aoa"] - walls)
    across = path**2 * (sensor["sigma"] ** 2 + sensor["bound"] ** 2 / 3)
    variances = across * (1.1 - cosines**2) + (cosines**2 / sensor["precision"] if sensor["precision"] else 0.0)
    targets = along @ [sensor["x"], sensor["y"]] + sensor["tdoa"] * cosines
    return np.asarray(np.column_stack([along, -cosines, targets]) / np.sqrt(variances)[:, None])


def offered_starts(problem: PaperProblem, offers: Sequence[Floats], count: int) -> Starts:
    """At most `count`. It takes only sums, products and quotients, so that all machines find the very same."""
    offers = [own for lines in offers if len(own := lines[lines[:, 0] < problem.sensors["options"][0]])]
    places = [np.column_stack([(lines[:, 1:3] + lines[:, 3:5]) / 2, lines[:, 0]]) for lines in offers]
    places += [
        _crossings(offers[k], offers[k - step]) for k in range(len(offers)) for step in (1, 2)[: len(offers) - 1]
    ]
    points, options = np.split(np.vstack([np.empty((0, 3)), *places]), [2], axis=1)
    scores, width = np.zeros(len(points)), min((lines[:, 5].min() for lines in offers), default=0.0)
    for lines in offers:
        fits = lines[:, 6] - np.minimum(_squared_gaps(points, lines) / (2 * lines[:, 5] * lines[:, 5]), _MISS)
        scores += np.where(options == lines[:, 0], fits, lines[:, 6].min() - _MISS).max(axis=1)
    chosen = _apart(points, options[:, 0], np.argsort(-scores, kind="stable"), _SLACK * width, count)
    positions, angles = points[chosen].clip(problem.area.low, problem.area.high), problem.sensors["aoa"][0]
    return Starts(positions, np.full(len(chosen), angles), options[chosen, 0].astype(np.int64))


def _crossings(first: Floats, second: Floats) -> Floats:
    """(crossings, 3): x, y and the reference's option."""
    pairs = np.nonzero(first[:, :1] == second[:, 0])
    one, other = (lines[index] for lines, index in zip((first, second), pairs, strict=True))
    (ax, ay), (bx, by) = (one[:, 3:5] - one[:, 1:3]).T, (other[:, 3:5] - other[:, 1:3]).T
    dx, dy = (other[:, 1:3] - one[:, 1:3]).T
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.nan_to_num((dx * by - dy * bx) / (ax * by - ay * bx), nan=0.5).clip(0, 1)
    return np.column_stack([one[:, 1] + shares * ax, one[:, 2] + shares * ay, one[:, 0]])


def _squared_gaps(points: Floats, lines: Floats) -> Floats:
    """(points, lines)."""
    (ax, ay), dx, dy = (lines[:, 3:5] - lines[:, 1:3]).T, points[:, :1] - lines[:, 1], points[:, 1:] - lines[:, 2]
    shares = ((dx * ax + dy * ay) / (ax * ax + ay * ay + 1e-30)).clip(0, 1)
    return np.asarray(np.square(dx - shares * ax) + np.square(dy - shares * ay))


def _apart(points: Floats, options: Floats, best_first: Ints, gap: float, count: int) -> list[int]:
    chosen: list[int] = []
    while len(best_first) and len(chosen) < count:
        chosen.append(k := int(best_first[0]))
        dx, dy = (points[best_first] - points[k]).T
        best_first = best_first[(dx * dx + dy * dy > gap * gap) | (options[best_first] != options[k])]
    return chosen

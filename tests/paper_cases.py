"""Events built by mirroring, and the paper's K summed by hand. Neither uses the package's formulas."""

import math
from dataclasses import replace

import numpy as np
import pytest

from nlosloc.models.area import Area
from nlosloc.models.observations import Event, Observation
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.walls import WallSet

EMITTER = (12.0, -7.0)
AREA = (-150.0, -150.0, 150.0, 150.0)
# Each sensor's place, its wall's direction in degrees, and how far that wall is from the origin.
LAYOUT = (((-60, 10), 0, 45), ((20, 70), 90, 55), ((75, -20), 0, -60), ((-30, -65), 135, 95), ((-20, 40), 90, -70))


def walls(*degrees):
    """Single directions, or (start, end) ranges."""
    return WallSet.of(tuple(np.radians(np.broadcast_to(span, 2)).tolist()) for span in degrees)


def image(emitter, wall_deg, offset):
    if wall_deg is None:
        return np.array(emitter, dtype=float)
    normal = np.array([-math.sin(math.radians(wall_deg)), math.cos(math.radians(wall_deg))])
    return emitter + 2 * (offset - normal @ emitter) * normal


def mirrored(layout=LAYOUT, emitter=EMITTER, *, degrees=1.0, metres=1.0, uniform=False, seed=None, **told):
    """The event of a layout, free of noise unless there is a seed. `told` replaces fields of all rows but the first."""
    rng, rows = np.random.default_rng(seed), []
    for number, (place, wall_deg, offset) in enumerate(layout):
        dx, dy = image(emitter, wall_deg, offset) - place
        angle_error = rng.uniform(-1, 1) if uniform else rng.standard_normal()
        sigma, spread = metres * (number > 0), math.radians(degrees)
        row = Observation(
            f"S{number + 1}",
            *map(float, place),
            aoa=math.atan2(dy, dx) + (seed is not None) * spread * angle_error,
            aoa_sigma=0.0 if uniform else spread,
            aoa_bound=spread if uniform else 0.0,
            arrival=math.hypot(dx, dy) + (seed is not None) * sigma * rng.standard_normal(),
            arrival_sigma=sigma,
            walls=walls(wall_deg or 0),
            path="los" if wall_deg is None else "bounce",
        )
        rows.append(replace(row, **told) if number else row)
    return Event("mirrored", tuple(replace(row, arrival=row.arrival - rows[0].arrival) for row in rows))


def in_plain_view(places, emitter=EMITTER, **keywords):
    return mirrored([(place, None, 0) for place in places], emitter, **keywords)


def with_rows(event, only=None, **fields):
    """The event with these fields replaced, in every row or `only` in some."""
    rows = [replace(row, **fields) if only is None or i in only else row for i, row in enumerate(event.measurements)]
    return replace(event, measurements=tuple(rows))


def miss(fix, emitter=EMITTER):
    return math.dist((fix.x_m, fix.y_m), emitter)


def _apart(a, b):
    return abs(math.remainder(a - b, math.tau))


def plain_path(row, position, angle, wall):
    """The length of a path, and the log of its wedge. A wall of None is the direct path."""
    dx, dy = position[0] - row.x, position[1] - row.y
    wall = angle if wall is None else wall
    forward = wall if math.cos(angle - wall) > 0 else wall + math.pi
    outside = max(_apart(math.atan2(dy, dx), forward) - _apart(angle, forward), 0)
    edge = 0.5 * math.sqrt(row.aoa_sigma**2 + row.aoa_bound**2 / 3)
    return (math.cos(wall) * dx + math.sin(wall) * dy) / math.cos(angle - wall), -0.5 * (outside / edge) ** 2


def plain_aoa(row, angle):
    shoulder = row.aoa_sigma or 0.05 * row.aoa_bound
    past = max(_apart(angle, row.aoa) - row.aoa_bound, 0)
    return -0.5 * (past / shoulder) ** 2 - math.log(2 * row.aoa_bound + math.sqrt(math.tau) * shoulder)


def plain_walls(row):
    """(wall, prior) pairs. A range is cut into 2000."""
    direct = {"los": 1.0, "bounce": 0.0, None: 0.25}[row.path]
    each = []
    for start, end in row.walls.spans:
        count = 2000 if end > start else 1
        share = (1 - direct) / count / len(row.walls.spans)
        each += [(start + (k + 0.5) / count * (end - start), share) for k in range(count)]
    return [(wall, prior) for wall, prior in [(None, direct), *each] if prior]


def plain_terms(row, position, angle, reference_length):
    """log p(γ) · wedge · N(Δ; d − d₁, σ²) for each wall."""
    terms = []
    for wall, prior in plain_walls(row):
        length, log_wedge = plain_path(row, position, angle, wall)
        terms.append(math.log(prior) + log_wedge)
        if row.arrival is not None:
            residual = (row.arrival - length + reference_length) / row.arrival_sigma
            terms[-1] -= 0.5 * residual**2 + math.log(math.sqrt(math.tau) * row.arrival_sigma)
    return np.array(terms)


def plain_k(event, position, angles, reference_wall):
    reference, *others = event.measurements
    reference_length, total = plain_path(reference, position, angles[0], reference_wall)
    for row, angle in zip(others, angles[1:], strict=True):
        total += np.logaddexp.reduce(plain_terms(row, position, angle, reference_length))
    return total + sum(map(plain_aoa, event.measurements, angles))


def hard_cases():
    """Events that between them reach every branch of K."""
    grid = walls(0, 90, 135)
    return {
        "known walls": mirrored(degrees=3, metres=4, seed=1),
        "a set of walls": mirrored(degrees=3, metres=4, seed=2, walls=grid),
        "uniform noise": mirrored(degrees=7, metres=10, uniform=True, seed=3, walls=grid),
        "unknown paths": with_rows(mirrored(degrees=3, metres=4, seed=4), walls=grid, path=None),
        "direct reference": mirrored([((-60, 10), None, 0), *LAYOUT[1:]], degrees=3, metres=4, seed=5, walls=grid),
        "sets of unequal size": with_rows(mirrored(degrees=3, metres=4, seed=7), [0, 3], walls=grid),
        "a missing time": with_rows(mirrored(degrees=3, metres=4, seed=6), [2], arrival=None, arrival_sigma=0.0),
    }


def problem_of(event):
    return PaperProblem.from_event(event, Area(*AREA))


def points_near_truth(event, count, seed=0):
    """Positions and angles a little off, so that bounds and wedges are met from both sides."""
    rng = np.random.default_rng(seed)
    measured = np.array([row.aoa for row in event.measurements])
    return [(rng.normal(EMITTER, 25), rng.normal(measured, 0.1)) for _ in range(count)]


each_hard_case = pytest.mark.parametrize("event", hard_cases().values(), ids=hard_cases())

import math

import numpy as np
import pytest
from paper_cases import AREA, LAYOUT, in_plain_view, mirrored, miss, with_rows
from scipy.optimize import minimize_scalar

import nlosloc

PLACES = [place for place, _, _ in LAYOUT]


def locate(event):
    return nlosloc.locate(event, "tdoa-only", area=AREA)


def least_cost(event, position):
    """The paper's objective at this position. Each dᵢ is then the nearest length allowed, which leaves d₁."""
    distances = np.linalg.norm(event.positions - position, axis=1)
    tdoas, sigmas = np.array([(row.arrival, row.arrival_sigma) for row in event.measurements[1:]]).T

    def cost(d1):
        return np.sum((np.maximum(distances[1:] - d1 - tdoas, 0) / sigmas) ** 2) + d1**2 / (2 * 300**2)

    found = minimize_scalar(cost, bounds=(distances[0], 1000), options={"xatol": 1e-9})
    return min(found.fun, cost(distances[0]))


def test_direct_paths_give_the_emitter():
    fix = locate(in_plain_view(PLACES))
    assert fix.status == "ok"
    assert miss(fix) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_no_other_position_has_a_lower_cost(seed):
    event, rng = mirrored(metres=10, seed=seed), np.random.default_rng(seed)
    fix = locate(event)
    others = (fix.x_m, fix.y_m) + rng.normal(size=(90, 2)) * np.repeat([0.3, 3, 30], 30)[:, None]
    assert least_cost(event, (fix.x_m, fix.y_m)) <= min(least_cost(event, other) for other in others) * (1 + 1e-6)


def test_angles_are_ignored():
    event = mirrored(seed=0)
    assert locate(event).to_dict() == locate(with_rows(event, aoa=math.pi, array_axis=1.0)).to_dict()


@pytest.mark.parametrize(
    ("event", "code"),
    [
        (mirrored(), "not-direct"),
        (with_rows(in_plain_view(PLACES), [1], path="bounce"), "bounces-ignored"),
        (in_plain_view(PLACES[:3]), "few-times"),
        (in_plain_view([(x, -7) for x in (-80, -40, 30, 70)]), "few-times"),
    ],
)
def test_a_guess_is_called_weak(event, code):
    fix = locate(event)
    assert (fix.status, fix.reasons) == ("weak", (code,))


@pytest.mark.parametrize("untimed", [[2, 3, 4], range(5)])
def test_fewer_than_three_times_give_no_position(untimed):
    fix = locate(with_rows(mirrored(), untimed, arrival=None, arrival_sigma=0.0))
    assert (fix.status, fix.x_m) == ("invalid", None)

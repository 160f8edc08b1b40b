import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scene_cases import EMITTER, RING, columns, error, event_of, holds
from scipy import stats
from scipy.optimize import least_squares

import nlosloc
from nlosloc.inference.line_of_sight import CAUCHY_WIDTH


def locate(table, **changes):
    return nlosloc.locate(event_of(table, **changes), "line-of-sight")


def in_view(seed, count=8):
    return columns(RING[:count], [EMITTER] * count, seed)


@given(st.integers(0, 1000), st.floats(-30, 30))
def test_it_is_scipys_cauchy_fit(seed, wild):
    table = in_view(seed)
    table["toa_m"][3] += wild

    def residuals(state):
        offsets = state[:2] - RING
        turns = np.angle((offsets @ [1, 1j]) / np.exp(1j * np.radians(table["aoa_deg"])), deg=True)
        return np.append(turns, np.hypot(*offsets.T) - state[2] - table["toa_m"])

    best = least_squares(residuals, [*EMITTER, 0], loss="cauchy", f_scale=CAUCHY_WIDTH, xtol=1e-12)
    fix = locate(table)
    assert error(fix, best.x) < 2e-3
    assert fix.diagnostics["loss"] == pytest.approx(2 * best.cost, rel=1e-3)


def test_its_ellipse_holds_the_truth_as_often_as_it_says():
    held = sum(holds(locate(in_view(seed)), EMITTER) for seed in range(300))
    assert stats.binomtest(held, 300, 0.9).pvalue > 0.003


@given(st.integers(0, 1000), st.floats(-60, 60), st.floats(-45, 35))
def test_three_times_are_solved_from_any_seed(seed, x, y):
    table = columns(RING[:3], [(x, y)] * 3, exact=True, time_sigma=0.01)
    fix = nlosloc.locate(event_of(table, aoa_deg=None, aoa_sigma_deg=None), "line-of-sight", seed=seed)
    assert fix.diagnostics["loss"] < 0.01


def test_walls_are_not_passed_as_a_good_fit():
    fix = locate(columns())
    assert (fix.status, fix.reasons[0], "posterior" in fix.message) == ("inconsistent", "no-fit", True)
    assert locate(in_view(0), path=["bounce"] + ["los"] * 7).status == "weak"


def test_both_places_that_two_ranges_allow_are_given():
    table = in_view(0, 2)
    fix = nlosloc.locate(
        nlosloc.make_event(x_m=table["x_m"], y_m=table["y_m"], range_m=table["toa_m"], range_sigma_m=1), "line-of-sight"
    )
    assert (fix.status, [round(mode.probability, 1) for mode in fix.modes]) == ("ambiguous", [0.5, 0.5])

"""Repeats of one path are pooled, and other paths are kept apart."""

import numpy as np
import pytest
from field_cases import read_quietly
from hypothesis import given
from hypothesis import strategies as st
from scene_cases import holds

import nlosloc


def paths(angles, **more):
    (event,) = read_quietly({"sensor": "a", "x_m": 0, "y_m": 0, "aoa_deg": angles, "aoa_sigma_deg": 2} | more)
    return sorted((row.repeats, np.degrees(row.aoa), np.degrees(row.aoa_sigma)) for row in event.measurements)[::-1]


@given(st.permutations([40.0, 41, 42, 39, 38.5, 150, 151, -100]))
def test_clusters_do_not_depend_on_the_order(angles):
    assert np.array(paths(angles)) == pytest.approx(np.array([(5, 40.1, 2.4**0.5), (2, 150.5, 3**0.5), (1, -100, 2)]))


def test_repeats_that_scatter_more_than_stated_stay_one_path_and_are_less_sure():
    (count, angle, sigma), *others = paths(np.random.default_rng(0).normal(70, 6, 200))
    assert (count, others) == (200, [])
    assert (angle, sigma) == pytest.approx((70, 6 / 2**0.5), rel=0.1)


def test_thousands_of_repeats_with_a_fifth_wild():
    rng = np.random.default_rng(0)
    found = paths(np.r_[rng.normal(70, 2, 8000), rng.uniform(-180, 180, 2000)])
    assert found[0][:2] == pytest.approx((8100, 70), rel=0.01)
    assert len(found) < 30


def test_ranks_say_that_rows_are_other_paths_and_powers_make_it_likely():
    assert len(paths([40, 41], rank=[1, 2])) == 2
    assert [len(paths([40, 48], **more)) for more in ({}, {"power_db": [-60, -70]})] == [1, 2]


def test_an_angle_and_a_time_on_rows_of_their_own_are_one_path():
    table = {"sensor": list("aab"), "x_m": [0, 0, 9], "y_m": 0, "aoa_deg": [40, None, 80], "toa_m": [None, 5, 7]}
    (event,) = read_quietly(table)
    assert [(round(np.degrees(row.aoa)), row.arrival) for row in event.measurements] == [(40, 0), (80, 2)]


@pytest.mark.parametrize("named", [{}, {"sensor": "car"}])
def test_bearings_from_a_parked_car_do_not_outvote_the_drive(named):
    rng, drive = np.random.default_rng(0), np.column_stack([np.linspace(-1000, 1000, 40), np.zeros(40)])
    places = np.vstack([drive, rng.normal((1100, 300), 3, (300, 2))])
    angles = np.degrees(np.arctan2(*((0, 900) - places).T[::-1])) + np.r_[rng.normal(0, 4, 40), rng.normal(9, 2, 300)]
    (event,) = read_quietly({"x_m": places[:, 0], "y_m": places[:, 1], "aoa_deg": angles, "aoa_sigma_deg": 4} | named)
    assert sorted(row.repeats for row in event.measurements) == [1] * 40 + [300]
    fix = nlosloc.locate(event)
    assert holds(fix, (0, 900))

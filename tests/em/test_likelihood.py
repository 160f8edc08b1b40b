import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from paper_cases import (
    EMITTER,
    LAYOUT,
    each_hard_case,
    image,
    mirrored,
    plain_k,
    plain_path,
    plain_terms,
    plain_walls,
    points_near_truth,
    problem_of,
    walls,
    with_rows,
)

from nlosloc.em.likelihood import log_likelihood, path_length, wedge_miss
from nlosloc.models.paper.problem import OPTION

angles = st.floats(-7, 7)


def option(wall):
    return np.array([(wall, math.cos(wall), math.sin(wall), 0.0, 0.0, False)], OPTION)[0]


def k_and_shares(problem, choice, position, angles):
    shares = np.zeros(problem.options.shape)
    x, y = position - problem.origin
    return log_likelihood(problem.sensors, problem.options, choice, x, y, angles, shares), shares


def test_path_length_is_the_distance_to_the_mirror_image():
    problem = problem_of(mirrored())
    x, y = EMITTER - problem.origin
    for sensor, options, (place, wall, offset) in zip(problem.sensors, problem.options, LAYOUT, strict=True):
        expected = math.dist(place, image(EMITTER, wall, offset))
        assert path_length(sensor, options[0], x, y, sensor["aoa"]) == pytest.approx(expected)


@given(wall=angles, angle=angles, bearing=angles)
def test_the_wedge_is_where_the_path_is_no_shorter_than_the_straight_line(wall, angle, bearing):
    assume(abs(math.cos(angle - wall)) > 1e-6)
    stretch = math.cos(bearing - wall) / math.cos(angle - wall)
    assume(abs(stretch - 1) > 1e-6)
    assert (wedge_miss(option(wall), bearing, angle)[0] == 0) == (stretch > 1)


@pytest.mark.parametrize("wall", [0, 180])
@pytest.mark.parametrize(("bearing", "outside"), [(0, 0), (29, 0), (-29, 0), (40, 10), (-35, 5), (170, 140)])
def test_the_wedge_runs_from_the_angle_to_its_mirror_in_the_wall(wall, bearing, outside):
    miss = wedge_miss(option(math.radians(wall)), math.radians(bearing), math.radians(30))[0]
    assert math.degrees(miss) == pytest.approx(outside, abs=1e-9)


@each_hard_case
def test_k_and_the_e_step_match_a_sum_by_hand(event):
    problem, (reference, *others) = problem_of(event), event.measurements
    for position, angles in points_near_truth(event, 10):
        for choice, (wall, _) in enumerate(plain_walls(reference)):
            value, shares = k_and_shares(problem, choice, position, angles)
            assert value == pytest.approx(plain_k(event, position, angles, wall), rel=1e-9)
            reference_length = plain_path(reference, position, angles[0], wall)[0]
            for row, angle, found in zip(others, angles[1:], shares[1:], strict=True):
                terms = plain_terms(row, position, angle, reference_length)
                assert found[: len(terms)] == pytest.approx(np.exp(terms - np.logaddexp.reduce(terms)), abs=1e-6)


def test_a_range_of_walls_is_summed_finely_enough():
    event = with_rows(mirrored(degrees=3, metres=4, seed=0), [2], walls=walls((-10, 10)))
    angles = np.array([row.aoa for row in event.measurements])
    value, _ = k_and_shares(problem_of(event), 0, np.array(EMITTER), angles)
    assert value == pytest.approx(plain_k(event, EMITTER, angles, 0.0), abs=0.01)


def test_the_papers_five_directions_are_three_walls_of_equal_weight():
    problem = problem_of(mirrored(walls=walls(0, 90, 135, 180, 270)))
    assert np.degrees(problem.options["wall"][1]) == pytest.approx([0, 90, 135])
    assert np.exp(problem.options["log_prior"][1]) == pytest.approx([1 / 3] * 3)

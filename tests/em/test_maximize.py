"""Each M-step against a search over a grid."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paper_cases import (
    EMITTER,
    LAYOUT,
    each_hard_case,
    mirrored,
    plain_aoa,
    plain_path,
    plain_terms,
    plain_walls,
    problem_of,
    walls,
    with_rows,
)

from nlosloc.em.constraints import allowed_positions
from nlosloc.em.maximize import best_angle, best_position, best_reference_angle, clip_angle, search_angle

POLYGON = np.array([[-4.0, -3.0], [5.0, -5.0], [6.0, 2.0], [0.0, 6.0], [-5.0, 2.0]])


def inside(polygon, points, slack=0.0):
    edges, offsets = np.roll(polygon, -1, axis=0) - polygon, np.asarray(points)[..., None, :] - polygon
    return (edges[:, 0] * offsets[..., 1] - edges[:, 1] * offsets[..., 0] >= -slack).all(axis=-1)


def to_the_top(step, angle, objective):
    """A generalized M-step need only climb, so it is repeated."""
    for _ in range(30):
        angle, last = step(angle), angle
        assert objective(angle) >= objective(last) - 1e-9
    return objective(angle)


def best_on_grid(row, objective):
    reach = row.aoa_bound + 5 * row.aoa_shoulder
    return max(map(objective, row.aoa + np.linspace(-reach, reach, 1001)))


@given(st.integers(0, 10**6))
def test_the_position_is_the_best_in_its_polygon(seed):
    rng = np.random.default_rng(seed)
    root, peak = rng.normal(size=(2, 2)), rng.uniform(-10, 10, 2)
    form = root @ root.T
    s = np.array([-form[0, 0], -2 * form[0, 1], -form[1, 1], *(2 * form @ peak)])
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 200)] * 2), axis=-1).reshape(-1, 2)
    found = np.array(best_position(s, POLYGON, 0.0, 0.0))
    costs = (((np.vstack([found, grid[inside(POLYGON, grid)]]) - peak) @ root) ** 2).sum(axis=1)
    assert inside(POLYGON, found, 1e-9)
    assert costs[0] <= costs[1:].min() + 1e-6


def test_a_direction_that_s_leaves_open_is_not_moved_along():
    assert best_position(np.array([-1.0, 0.0, 0.0, 4.0, 0.0]), POLYGON, 0.0, 1.5) == pytest.approx((2.0, 1.5))
    assert best_position(np.zeros(5), POLYGON, 1.0, 1.5) == (1.0, 1.5)


@each_hard_case
def test_a_sensors_angle_reaches_the_top_of_its_objective(event):
    problem, position = problem_of(event), np.add(EMITTER, (2, -1))
    reference, row = event.measurements[:2]
    length = plain_path(reference, position, reference.aoa, None if reference.path == "los" else 0.0)[0]
    terms = plain_terms(row, position, row.aoa, length)
    shares, (x, y) = np.exp(terms - np.logaddexp.reduce(terms)), position - problem.origin

    def objective(angle):
        return plain_aoa(row, angle) + shares @ plain_terms(row, position, angle, length)

    def step(angle):
        return best_angle(problem.sensors[1], problem.options[1], shares, x, y, angle, length)

    assert to_the_top(step, row.aoa, objective) >= best_on_grid(row, objective) - 1e-3


@each_hard_case
@pytest.mark.parametrize("wanted", [-15, 3, 20])
def test_the_references_angle_reaches_the_top_of_its_objective(event, wanted):
    problem, row = problem_of(event), event.measurements[0]
    wall, (x, y) = plain_walls(row)[0][0], EMITTER - problem.origin
    target, reach = plain_path(row, EMITTER, row.aoa, wall)[0] + wanted, math.hypot(x, y) if wall is None else x
    t = np.array([-(reach**2), 2 * target * reach]) / 20

    def objective(angle):
        length, log_wedge = plain_path(row, EMITTER, angle, wall)
        return plain_aoa(row, angle) + log_wedge + t @ [(length / reach) ** 2, length / reach]

    def step(angle):
        return best_reference_angle(t, problem.sensors[0], problem.options[0], 0, x, y, angle)

    assert to_the_top(step, row.aoa, objective) >= best_on_grid(row, objective) - 1e-3


def test_an_angle_leaves_the_pole_where_its_ray_meets_the_wall_head_on():
    problem = problem_of(with_rows(mirrored(), [2], aoa=-math.pi / 2))
    x, y = (-40, 0) - problem.origin
    angle = search_angle(problem.sensors[2], problem.options[2], np.zeros(1), x, y, -math.pi / 2, 100.0)
    assert math.degrees(angle) == pytest.approx(-95)


def test_a_huge_step_does_not_leave_whole_turns_in_an_angle():
    sensor = problem_of(mirrored()).sensors[1]
    assert clip_angle(sensor, sensor["aoa"] + 1e6 * math.tau + 0.01) == pytest.approx(sensor["aoa"] + 0.01)


@given(st.integers(0, 10**6), st.floats(-50, 40), st.floats(-50, 40))
def test_the_constraint_set_holds_the_emitter(seed, x, y):
    problem = problem_of(mirrored(emitter=(x, y), degrees=7, uniform=True, seed=seed))
    assert inside(allowed_positions(problem, 0), (x, y) - problem.origin)


@pytest.mark.parametrize(("bearing", "allowed"), [(0, True), (36, True), (-36, True), (42, False), (180, False)])
def test_the_constraint_set_is_the_references_widest_wedge(bearing, allowed):
    event = with_rows(mirrored(LAYOUT, degrees=7, uniform=True), [0], aoa=math.radians(20), walls=walls(0))
    point = 50 * np.array([math.cos(math.radians(bearing)), math.sin(math.radians(bearing))])
    assert inside(allowed_positions(problem_of(event), 0), point) == allowed

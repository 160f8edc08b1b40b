import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paper_cases import image
from scipy.optimize import minimize

from nlosloc.models.geometry import specular_point
from nlosloc.models.simulation.raytrace import strongest_path, trace

FLOOR, CEILING, SIDE = [[-50, 0], [50, 0]], [[-50, 10], [50, 10]], [[20, 0], [20, 10]]
ROOM = np.array([FLOOR, CEILING, SIDE], dtype=float)
EMITTER, SENSOR = np.array([0.0, 3.0]), np.array([12.0, 6.0])
in_room = st.tuples(st.floats(-15, 15), st.floats(1, 9)).map(np.array)


@pytest.mark.parametrize(
    ("bounces", "last_image"),
    [([], (0, 3)), ([0], (0, -3)), ([1], (0, 17)), ([2], (40, 3)), ([0, 1], (0, 23)), ([0, 2], (40, -3))],
)
def test_a_path_has_the_length_and_direction_of_its_last_image(bounces, last_image):
    path, (dx, dy) = trace(EMITTER, SENSOR, ROOM, bounces), last_image - SENSOR
    assert (path.length, path.aoa) == pytest.approx((math.hypot(dx, dy), math.atan2(dy, dx)))
    assert path.corners.shape == (len(bounces) + 2, 2)


@given(in_room, in_room)
def test_two_bounces_take_the_shortest_way_that_touches_both_walls(emitter, sensor):
    def way(xs):
        return math.dist(emitter, (xs[0], 0)) + math.dist((xs[0], 0), (xs[1], 10)) + math.dist((xs[1], 10), sensor)

    path, shortest = trace(emitter, sensor, ROOM, [0, 1]), minimize(way, [0, 0])
    assert path.length == pytest.approx(shortest.fun)
    assert path.corners[1:3, 0] == pytest.approx(shortest.x, abs=0.01)


@given(in_room, in_room, st.floats(0, 360))
def test_a_turned_wall_reflects_where_the_models_geometry_says(emitter, sensor, degrees):
    along = np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])
    wall = 30 * np.array([-along[1], along[0]]) + np.outer([-99, 99], along)
    path, mirror = trace(emitter, sensor, wall[None], [0]), image(emitter, degrees, 30)
    assert path.length == pytest.approx(math.dist(mirror, sensor))
    assert path.corners[1] == pytest.approx(specular_point(emitter, sensor, math.radians(degrees), wall[0]), abs=1e-9)


def test_there_is_no_path_past_a_walls_end_through_a_wall_or_off_its_back():
    stub, screen = np.array([[[-9.0, 0.0], [3.0, 0.0]]]), np.array([FLOOR, [[8, 1], [8, 10]]], dtype=float)
    assert trace(EMITTER, SENSOR, stub, [0]) is None
    assert trace(EMITTER, SENSOR, screen, []) is None
    assert trace(EMITTER, SENSOR, screen, [0]) is None
    assert trace(EMITTER, -SENSOR, ROOM[:1], [0]) is None


def test_the_strongest_path_has_the_fewest_bounces_and_then_the_least_length():
    assert strongest_path(EMITTER, SENSOR, ROOM, [0, 1]).walls == ()
    assert strongest_path(EMITTER, SENSOR, ROOM, [1, 2]).walls == (0,)
    assert strongest_path(EMITTER, np.array([30.0, 5.0]), ROOM, [0, 1]) is None

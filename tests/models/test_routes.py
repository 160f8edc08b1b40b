"""A map's routes against the image method."""

import math

import numpy as np
import pytest
import shapely
from map_cases import district, outdoors, town, walls_of

import nlosloc
from nlosloc.models.maps.folding import buildings_of, turning_points
from nlosloc.models.maps.routes import NO_CORNER, clearance, cover
from nlosloc.models.maps.view import Viewpoint, view_from
from nlosloc.models.simulation.raytrace import every_path

SHARP = 0.01
AROUND = nlosloc.make_event(x_m=[-100, 100, 0], y_m=[-100, -100, 100], aoa_deg=0, aoa_sigma_deg=1)


def routes_to(shapes, sensor, emitter, heights=(1.5, 1.5), crossings=0, **properties):
    """The routes whose legs hold the emitter."""
    view = view_from(district(shapes, AROUND, SHARP, **properties), Viewpoint(*sensor, heights[0], *[heights[1]] * 2))
    x, y = np.subtract(emitter, sensor)
    weights = np.zeros(len(view.routes))
    for leg in view.legs[view.legs["crossings"] == crossings].view(np.recarray):
        if held := cover(leg, x, y):
            level = leg.before + math.hypot(x - leg.x, y - leg.y)
            weights[leg.route] += held * clearance(leg, (heights[1] - heights[0]) / level)
    return view.routes[weights > 0.5]


def points_on(route, sensor, emitter):
    return turning_points(route, np.subtract(emitter, sensor)).reshape(-1, 2) + sensor


@pytest.mark.parametrize("seed", range(6))
def test_every_path_of_up_to_three_bounces_is_a_route_and_no_other(seed):
    rng, lines = np.random.default_rng(seed), [shapely.LineString([(-70, -62), (60, -70), (68, 50)])]
    shapes = [*town(seed, side=2), *lines]
    sensor, emitter, walls = outdoors(shapes, rng, 15), outdoors(shapes, rng, 45), walls_of(shapes)
    routes = routes_to(shapes, sensor, emitter)
    found = [points_on(route, sensor, emitter) for route in routes[routes["corner"] == NO_CORNER]]
    traced = [path.corners[1:-1] for bounces in range(4) for path in every_path(emitter, sensor, walls, bounces)]
    # The image method here takes no wall twice.
    found = [points for points in found if len(points) < 3 or not on_one_wall(points[0], points[2], walls)]
    assert traced
    assert sorted(np.round(each, 4).tolist() for each in found) == sorted(np.round(each, 4).tolist() for each in traced)


def on_one_wall(first, second, walls):
    return (shapely.distance(shapely.linestrings(walls), shapely.points([first, second])[:, None]) < 1e-6).all(0).any()


def test_a_canyon_gives_paths_that_meet_one_wall_twice():
    shapes = [shapely.box(-200, 10, 200, 30), shapely.box(-200, -30, 200, -10)]
    routes = routes_to(shapes, (0, 0), (90, 0))
    assert sorted(map(buildings_of, routes)) == [(), (0,), (0, 1), (0, 1, 0), (1,), (1, 0), (1, 0, 1)]
    thrice = next(route for route in routes if buildings_of(route) == (0, 1, 0))
    assert points_on(thrice, (0, 0), (90, 0)) == pytest.approx(np.array([(75, 10), (45, -10), (15, 10)]))


def test_a_path_goes_round_a_corner_into_its_shadow():
    (route,) = routes_to([shapely.box(10, -100, 50, 5)], (0, -20), (30, 12))
    assert points_on(route, (0, -20), (30, 12)) == pytest.approx(np.array([(10, 5)]), abs=0.01)


@pytest.mark.parametrize(("height", "passes"), [(4, True), (14, False), (None, False)])
def test_a_path_passes_over_a_low_building(height, passes):
    routes = routes_to([shapely.box(20, -300, 30, 300)], (0, 0), (60, 0), heights=(15, 1.5), height=[height])
    assert ((routes["bounces"] == 0) & (routes["corner"] == NO_CORNER)).any() == passes


@pytest.mark.parametrize(("height", "reflects"), [(4, False), (14, True)])
def test_a_wall_reflects_only_below_its_top(height, reflects):
    routes = routes_to([shapely.box(-100, 20, 100, 30)], (0, 0), (60, 0), heights=(15, 1.5), height=[height])
    assert (routes["bounces"] == 1).any() == reflects


def test_a_path_through_a_wall_counts_its_crossing():
    wall = [shapely.LineString([(20, -300), (20, 300)])]
    assert not len(routes_to(wall, (0, 0), (60, 0)))
    assert routes_to(wall, (0, 0), (60, 0), crossings=1)["bounces"].tolist() == [0]


def test_a_sensor_that_the_map_puts_just_inside_its_wall_looks_out():
    routes = routes_to([shapely.box(-30, -30, SHARP, 30)], (0, 0), (60, 0))
    assert (routes["bounces"] == 0).any()

"""A scene of the user's own, and its bound."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from map_cases import collection
from matplotlib.figure import Figure
from own_scene import SCENE, SENSORS
from scipy import stats

import nlosloc
from nlosloc.models.geometry import unit, wrap
from nlosloc.models.simulation.raytrace import trace

STREET = collection([shapely.box(-200, 20, 200, 40), shapely.box(-200, -40, 200, -20), shapely.box(40, -8, 50, 8)])
IN_STREET = {"west": (-60, 10), "south": (-20, -15), "north": (10, 15), "behind": (70, 0)}


def test_each_path_is_off_a_real_wall_of_the_stated_weights_and_gaps():
    walls, gaps = [], []
    for index in range(300):
        for path in SCENE.arrangement.simulate(index, 0).paths:
            emitter, point, sensor = path.corners
            normal = sum((point - end) / math.dist(point, end) for end in (emitter, sensor))
            wall = math.atan2(normal[0], -normal[1]) % math.pi
            traced = trace(emitter, sensor, (point + np.outer([-500, 500], unit(wall)))[None], [0])
            assert traced.corners == pytest.approx(path.corners)
            walls.append(round(math.degrees(wall)))
            gaps.append(min((point - end) @ normal for end in (emitter, sensor)) / math.hypot(*normal))
    assert stats.chisquare([walls.count(wall) for wall in (10, 70, 125)], [1260, 360, 180]).pvalue > 0.01
    assert stats.kstest(gaps, stats.uniform(5, 35).cdf).pvalue > 0.01


def test_faults_change_the_readings_and_not_what_is_stated():
    scene = replace(SCENE, direct=1, noisier=3, compass=4, stated_walls="20")
    turns, delays = [], []
    for event, (x, y) in nlosloc.simulate(scene, 200):
        first, row = event.measurements[:2]
        turns.append(math.degrees(wrap(row.aoa - math.atan2(y - row.y, x - row.x))))
        delays.append(row.arrival - math.hypot(x - row.x, y - row.y) + math.hypot(x - first.x, y - first.y))
    assert (np.mean(turns), np.std(turns), np.std(delays)) == pytest.approx((4, 6, 6), abs=1)
    assert (row.aoa_sigma, row.arrival_sigma, row.path) == (math.radians(2), 2, "los")
    assert row.walls.spans[0] == pytest.approx((math.radians(20),) * 2)


def test_on_a_map_a_hidden_sensor_hears_a_wall():
    scene = nlosloc.Scene(IN_STREET, emitters=(0, 0), aoa_sigma=1e-6, tdoa_sigma=1e-6, map=STREET)
    ((event, truth),) = nlosloc.simulate(scene)
    assert (list(event.sensors), truth) == (list(IN_STREET), (0, 0))
    assert event.measurements[3].arrival == pytest.approx(math.hypot(70, 40) - math.hypot(60, 10), abs=1e-4)
    with pytest.raises(nlosloc.InputError, match="Fewer than 3 sensors hear"):
        nlosloc.simulate(replace(scene, emitters=(0, 30)))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sensors": [(0, 0)]}, "1 sensors"),
        ({"sensors": [(0, 0, 1), (1, 1, 1)]}, "sensors must be"),
        ({"walls": "10*0|70"}, "weight"),
        ({"emitters": (1, 2, 3)}, "emitters must be"),
        ({"gap": (9, 2)}, "gap is"),
        ({"direct": 2}, "direct is"),
        ({"noisier": 0}, "noisier is"),
        ({"aoa_sigma": -1}, "aoa-sigma"),
    ],
)
def test_a_bad_scene_is_refused(changes, words):
    with pytest.raises(nlosloc.InputError, match=words):
        replace(SCENE, **changes)


@pytest.mark.parametrize("scene", [nlosloc.Scene(SENSORS, direct=1), nlosloc.Scene(IN_STREET, map=STREET)])
def test_the_bound_is_the_fisher_information_by_differences(scene):
    def readings(place):
        exact = replace(scene, emitters=place, noisier=1e-12)
        rows = nlosloc.simulate(exact)[0][0].measurements
        return np.array([row.aoa / math.radians(2) for row in rows] + [row.arrival / 2 for row in rows])

    place = np.array([3.0, -2.0])
    slopes = np.array([(readings(place + step) - readings(place - step)) / 2e-4 for step in 1e-4 * np.eye(2)])
    expected = math.sqrt(np.linalg.inv(slopes @ slopes.T).trace())
    assert nlosloc.cramer_rao(scene, place).rmse_m == pytest.approx(expected, rel=1e-4)


def test_parallel_walls_leave_no_bound():
    assert nlosloc.cramer_rao(SCENE, (0, 0)).unbounded == pytest.approx(0.7**6, abs=0.04)
    assert float(nlosloc.cramer_rao(replace(SCENE, walls="10"), (0, 0))) == math.inf
    with pytest.raises(nlosloc.InputError, match="Uniform noise"):
        nlosloc.cramer_rao(replace(SCENE, aoa_sigma=None, aoa_bound=5))


def test_the_map_of_the_bound_shows_the_values_at_its_places():
    scene = replace(SCENE, direct=1)
    bound = nlosloc.cramer_rao(scene)
    assert bound.rmse_m[2, 9] == nlosloc.cramer_rao(scene, (bound.x_m[2, 9], bound.y_m[2, 9])).rmse_m
    assert (bound.plot(Figure().subplots()).collections[0].get_array() == bound.rmse_m).all()

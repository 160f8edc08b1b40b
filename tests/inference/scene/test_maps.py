"""Fixes with a map, on events that the image method traced."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from map_cases import collection, heard, readings, surveyed, town, walls_of
from scene_cases import error, event_of, holds
from shapely import affinity

import nlosloc
from nlosloc.models.simulation.raytrace import every_path, trace

TOWN = town()
NAMES = [f"b{k}" for k in range(len(TOWN))]
EXACT, ROUGH = nlosloc.read_map(collection(TOWN, name=NAMES)), nlosloc.read_map(collection(surveyed(TOWN)))
SCENES = [heard(TOWN, seed) for seed in range(20)]
NO_ANGLES, NO_TIMES = dict.fromkeys(("aoa_deg", "aoa_sigma_deg")), dict.fromkeys(("toa_m", "toa_sigma_m"))


def located(city, scenes=SCENES, **changes):
    return [nlosloc.locate(event_of(readings(paths, n), **changes), map=city) for n, (_, paths) in enumerate(scenes)]


def scores(fixes):
    pairs = [(fix, emitter) for fix, (emitter, _) in zip(fixes, SCENES, strict=False)]
    return np.median([error(*pair) for pair in pairs]), np.mean([holds(*pair) for pair in pairs])


def test_a_rough_map_with_buildings_missing_cuts_the_error_and_keeps_the_coverage():
    (with_map, held), (without, _) = scores(located(ROUGH)), scores(located(None))
    assert with_map < min(1.5, 0.7 * without)
    assert held >= 0.8


@pytest.mark.parametrize("changes", [NO_ANGLES, NO_TIMES], ids=["times alone", "angles alone"])
def test_a_map_places_what_lone_readings_cannot(changes):
    fixes = located(EXACT, SCENES[:10], **changes)
    assert scores(fixes)[0] < 0.4 * scores(located(None, SCENES[:10], **changes))[0]
    assert scores(fixes)[1] >= 0.8


def test_ranges_alone():
    events = [readings(paths, n) for n, (_, paths) in enumerate(SCENES[:10])]
    ranged = (event_of(each, range_m=each["toa_m"], range_sigma_m=1.5, **NO_ANGLES, **NO_TIMES) for each in events)
    median, held = scores([nlosloc.locate(event, map=EXACT) for event in ranged])
    assert median < 4
    assert held >= 0.8


def test_one_sensor_with_several_paths_is_enough():
    shapes, emitter = [shapely.box(-80, 20, 80, 40), shapely.box(60, -40, 80, 15)], np.array([30.0, -5.0])
    paths = [path for bounces in range(3) for path in every_path(emitter, np.zeros(2), walls_of(shapes), bounces)]
    event = event_of(readings(paths, exact=True), sensor="a", rank=np.arange(len(paths)) + 1)
    fix = nlosloc.locate(event, map=collection(shapes), area=(-100, -100, 100, 100))
    assert error(fix, emitter) < 2
    assert [len(path.buildings) for path in fix.paths_of(event)] == [len(path.walls) for path in paths]


def test_each_sensor_names_its_buildings_and_where_it_met_them():
    emitter, paths = SCENES[1]
    fix = nlosloc.locate(event_of(readings(paths, exact=True, aoa_sigma=0.5, time_sigma=0.5)), map=EXACT)
    assert {len(path.walls) for path in paths} == {0, 1, 2}
    for found, path in zip(fix.sensors, paths, strict=True):
        assert found.buildings == tuple(NAMES[wall // 4] for wall in path.walls)
        assert np.reshape(found.via_m, (-1, 2)) == pytest.approx(path.corners[1:-1], abs=3)
    assert (fix.status, fix.message) == ("ok", None)
    assert error(fix, emitter) < 0.5


def test_a_lorry_that_gives_three_of_the_paths_costs_little():
    fixes = []
    for n, (emitter, paths) in enumerate(SCENES[:12]):
        lorry = affinity.rotate(shapely.LineString(emitter + np.array([(-9, 3), (9, 3)])), 50 * n, emitter.tolist())
        off_it = [trace(emitter, path.corners[-1], walls_of([lorry]), [0]) for path in paths]
        taken = [k for k, path in enumerate(off_it) if path][:3]
        paths = [off_it[k] if k in taken else path for k, path in enumerate(paths)]
        fixes.append(nlosloc.locate(event_of(readings(paths, n)), map=EXACT))
    assert scores(fixes)[0] < 2
    assert scores(fixes)[1] >= 0.75


@pytest.mark.parametrize(("height", "direct"), [(3, True), (40, False)])
def test_a_path_may_pass_over_a_low_building(height, direct):
    sensors, emitter = np.array([(-60.0, 0.0), (40.0, 50.0), (45.0, -45.0), (70.0, 5.0)]), np.array([20.0, 0.0])
    base = readings([trace(emitter, sensor, np.empty((0, 2, 2)), []) for sensor in sensors], exact=True)
    event = event_of(base, z_m=20, emitter_z_m=1.5, toa_m=np.hypot(base["toa_m"], 18.5))
    fix = nlosloc.locate(event, map=collection([shapely.box(-30, -20, -10, 20)], height=[height]))
    assert (fix.diagnostics["p_map"] > 0.6) == direct
    assert error(fix, emitter) < 1


def test_an_emitter_is_indoors_less_often_but_may_be():
    house, sensors = shapely.box(-15, -15, 15, 15), np.array([(-60.0, -40.0), (55.0, -45.0), (5.0, 70.0), (70, 30)])
    base = readings([trace(np.zeros(2), sensor, np.empty((0, 2, 2)), []) for sensor in sensors], exact=True)
    assert error(nlosloc.locate(event_of(base), map=collection([house])), (0, 0)) < 1
    # Two bearings that cross on the wall.
    vague = nlosloc.make_event(x_m=[15, 80], y_m=[-80, 0], aoa_deg=[90, 180], aoa_sigma_deg=6)
    draws = nlosloc.locate(vague, map=collection([house]), priors=nlosloc.Priors(map_fits=0.99)).draws.posterior
    assert shapely.contains_xy(house.buffer(-2), draws["x_m"], draws["y_m"]).mean() < 0.05


def test_a_floor_plan_as_lines():
    plan = [shapely.box(0, 0, 12, 8).exterior, shapely.LineString([(6, 0), (6, 5)])]
    emitter, walls = np.array([9.0, 2.0]), walls_of(plan)
    paths = [
        next(every_path(emitter, np.array(at), walls, 1)) for at in [(1.0, 7), (4, 6), (11, 7), (8, 6), (7, 1), (11, 4)]
    ]
    fix = nlosloc.locate(event_of(readings(paths, time_sigma=0.1)), map=collection(plan), map_sigma=0.05)
    assert fix.uses_map
    assert error(fix, emitter) < 0.3


WRONG = {
    "30 m off": lambda shape: affinity.translate(shape, 24, 18),
    "mirrored": lambda shape: affinity.scale(shape, -1, 1, origin=(10, 0)),
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_map_is_noticed_and_the_fix_is_the_one_without_it(fault):
    fixes, plain = located(collection(map(WRONG[fault], TOWN)), SCENES[:12]), located(None, SCENES[:12])
    assert sum(not fix.uses_map for fix in fixes) >= 10
    # Whoever gives a map is among buildings, so a fix that leans on open ground is made again with less faith in that.
    doubtful = [n for n, fix in enumerate(plain) if fix.diagnostics["p_open"] >= 0.05]
    priors = nlosloc.Priors(open_if_unsaid=nlosloc.Priors().in_the_clear)
    assert doubtful
    for n in doubtful:
        plain[n] = nlosloc.locate(event_of(readings(SCENES[n][1], n)), priors=priors)
    for fix, other, (emitter, _) in zip(fixes, plain, SCENES, strict=False):
        if fix.uses_map:
            assert fix.status != "ok" or holds(fix, emitter) or error(fix, emitter) < 8
        else:
            assert "map-set-aside" in fix.reasons
            assert (fix.x_m, fix.y_m, fix.status) == (other.x_m, other.y_m, other.status)


def test_a_map_of_another_place_says_how_far_it_is():
    (fix,), (plain,) = (
        located(collection(affinity.translate(s, 5e4) for s in TOWN), SCENES[:1]),
        located(None, SCENES[:1]),
    )
    assert "about 50 km from the sensors" in fix.message
    assert (fix.x_m, fix.y_m) == (plain.x_m, plain.y_m)


@settings(max_examples=6)
@given(st.floats(0, 360), st.floats(-1e5, 1e5), st.sampled_from([0.1, 1, 4]), st.randoms(use_true_random=False))
def test_turning_moving_scaling_and_reordering_the_town_takes_the_fix_along(degrees, shift, scale, random):
    def moved(shape):
        turned = affinity.rotate(affinity.scale(shape, scale, scale, origin=(0, 0)), degrees, (0, 0))
        return affinity.translate(turned, shift, -shift)

    # A building's turn grows with the map's error in metres, which no scaling undoes. So that error is kept small.
    base, shapes = readings(SCENES[1][1]), random.sample(TOWN, len(TOWN))
    fix, (x, y) = (
        nlosloc.locate(event_of(base), map=collection(TOWN), map_sigma=0.2),
        np.transpose([moved(point).coords[0] for point in shapely.points(base["x_m"], base["y_m"])]),
    )
    changes = {"aoa_deg": base["aoa_deg"] + degrees, "toa_m": scale * base["toa_m"], "toa_sigma_m": 1.5 * scale}
    other = nlosloc.locate(
        event_of(base, x_m=x, y_m=y, **changes), map=collection(map(moved, shapes)), map_sigma=0.2 * scale
    )
    assert math.dist(moved(shapely.Point(fix.x_m, fix.y_m)).coords[0], (other.x_m, other.y_m)) < 0.4 * scale
    assert other.region.area_m2 == pytest.approx(scale**2 * fix.region.area_m2, rel=0.35)


def test_checks_and_arviz_use_the_map():
    table = readings(SCENES[1][1])
    table["toa_m"][0] -= 60
    fix = nlosloc.locate(event_of(table), map=EXACT)
    assert [suspect.sensor for suspect in fix.check_sensors().suspects] == ["S1"]
    data = fix.to_arviz()
    assert data.sample_stats["map_fits"].mean() > 0.9
    assert np.isfinite(data.log_likelihood["measurement"]).all()


def test_a_map_is_not_blamed_where_every_path_is_direct():
    sensors = np.array([(-60.0, -40), (55, -45), (5, 70), (70, 30), (-50, 40), (0, -70)])
    base = readings([trace(np.zeros(2), sensor, np.empty((0, 2, 2)), []) for sensor in sensors])
    fix = nlosloc.locate(event_of(base), map=collection([shapely.box(80, -40, 100, 10)]))
    assert (fix.status, fix.message, fix.uses_map) == ("ok", None, True)

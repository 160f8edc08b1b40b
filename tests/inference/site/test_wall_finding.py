"""Walls from echoes that the image method makes, with no engine between."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from map_cases import district, town, walls_of
from site_cases import scattered
from wall_cases import AROUND, YARD

import nlosloc
from nlosloc.inference.site.walls.echoes import ECHO, Mirror
from nlosloc.inference.site.walls.finding import find_walls
from nlosloc.inference.site.walls.registration import map_shift
from nlosloc.models.simulation.raytrace import Path, trace
from nlosloc.models.site.walls import SiteWalls, Wall

SIZE, BLUR, ANGLE, LENGTH = 120.0, 1.0, math.radians(2), 1.5
PLACES = scattered(24)


def echoes_of(paths, seed=0, heights=(1.5, 1.5)):
    """Each emitter is as a fix would have it: a little off. Events from one point are one place's."""
    paths, rng = [path for path in paths if path], np.random.default_rng(seed)
    echoes, noise = np.zeros(len(paths), ECHO), rng.standard_normal((4, len(paths)))
    echoes["emitter"], echoes["sensor"] = ([path.corners[k] for path in paths] for k in (0, -1))
    echoes["place"] = np.unique(echoes["emitter"], axis=0, return_inverse=True)[1].ravel()
    echoes["emitter"] += BLUR * noise[:2].T
    angles = np.array([path.aoa for path in paths]) + ANGLE * noise[2]
    echoes["aim"] = np.column_stack([np.cos(angles), np.sin(angles)])
    echoes["level"] = np.array([path.length for path in paths]) + LENGTH * noise[3]
    echoes["covariance"], echoes["across"] = np.diag([BLUR**2, BLUR**2, LENGTH**2]), ANGLE**2
    echoes["direct"] = echoes["explained"] = [len(path.corners) == 2 for path in paths]
    echoes["heights"], echoes["weight"] = heights, 1 / np.bincount(echoes["place"])[echoes["place"]]
    return echoes


def off(bounces, emitters=PLACES, sensors=AROUND[:3], walls=YARD):
    return [trace(emitter, sensor, walls, bounces) for emitter in emitters for sensor in sensors]


def found_in(echoes, size=SIZE):
    return find_walls(echoes, size, np.random.default_rng(0))


def misses(found, wall):
    """How far its middle is from that wall, and by how many degrees it is turned."""
    along = (wall[1] - wall[0]) / math.dist(*wall)
    return shapely.LineString(wall).distance(shapely.Point(found.mirror.pivot)), abs(
        math.degrees(math.asin(found.mirror.normal @ along))
    )


def test_each_wall_is_found_once_with_its_own_echoes():
    parts = [echoes_of(off([k]), k) for k in range(3)]
    found, owners = found_in(np.concatenate(parts)), np.repeat(range(3), list(map(len, parts)))
    assert sorted(owners[each.members[0]] for each in found) == [0, 1, 2]
    for each in found:
        (own,) = set(owners[each.members])
        assert len(each.members) > 0.8 * len(parts[own])
        assert max(misses(each, YARD[own])) < 1


@settings(max_examples=8)
@given(st.floats(0, math.tau), st.floats(-1e5, 1e5), st.sampled_from([0.01, 1, 30]), st.randoms(use_true_random=False))
def test_they_turn_shift_and_scale_with_the_scene_in_any_order(turn, shift, scale, random):
    echoes = echoes_of(off([0]) + off([1]))
    rotation = np.array([[math.cos(turn), math.sin(turn)], [-math.sin(turn), math.cos(turn)]])
    other = echoes[random.sample(range(len(echoes)), len(echoes))]
    for name in ("sensor", "emitter"):
        other[name] = scale * other[name] @ rotation + shift
    other["aim"], other["level"], other["covariance"] = (
        other["aim"] @ rotation,
        scale * other["level"],
        scale**2 * other["covariance"],
    )
    pivots = [(each.mirror.pivot - shift) @ rotation.T / scale for each in found_in(other, scale * SIZE)]
    assert len(pivots) == 2
    for each in found_in(echoes):
        assert np.abs(each.mirror.depths(np.array(pivots))).min() < 0.1


def test_the_density_of_an_echo_is_that_of_its_simulated_misfits():
    """Whitened, they are standard normal."""
    echoes = echoes_of(off([0], scattered(600), AROUND[:2]))
    along = np.diff(YARD[0], axis=0)[0] / math.dist(*YARD[0])
    misfit = Mirror(np.array([-along[1], along[0]]), YARD[0, 0]).misfit(echoes)
    assert np.cov(misfit.whitened(misfit.out, misfit.aside)) == pytest.approx(np.eye(2), abs=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_a_corner_that_diffracts_is_no_wall(seed):
    """From a short stretch of street, its echoes fit a short wall well."""
    emitters = np.column_stack([np.linspace(-25, 25, 20), np.full(20, -10.0)])
    assert not found_in(echoes_of([Path(np.array([each, (10, 40), (60, 20)]), ()) for each in emitters], seed))


@pytest.mark.parametrize("bounces", [(0, 1), (2, 1), (2, 0)])
def test_two_bounces_are_no_wall(bounces):
    echoes = echoes_of(off(bounces, scattered(60)))
    assert len(echoes) > 20
    assert not found_in(echoes)


def test_repeats_from_two_places_make_no_wall():
    assert not found_in(echoes_of(off([0], np.repeat(PLACES[:2], 50, axis=0))))


def test_echoes_off_walls_of_their_own_make_none():
    rng = np.random.default_rng(0)
    assert not found_in(
        echoes_of([Path(np.array([each, rng.uniform(-90, 90, 2), at]), ()) for each in scattered(60) for at in AROUND])
    )


def test_a_wall_is_not_drawn_across_the_street_between_two_in_line():
    walls, rng = np.array([[(-70.0, 60), (-8, 60)], [(8, 60), (70, 60)]]), np.random.default_rng(0)
    sensors, emitters = np.array([(-30.0, 30), (0, 20), (30, 30)]), scattered(60)
    beyond = np.column_stack([rng.uniform(-9, 9, 12), rng.uniform(75, 100, 12)])
    paths = [*off([0], emitters, sensors, walls), *off([1], emitters, sensors, walls), *off([], beyond, sensors, walls)]
    found = found_in(echoes_of(paths))
    assert sorted(np.sign(each.mirror.at(each.span)[:, 0]).tolist() for each in found) == [[-1, -1], [1, 1]]


def test_a_wall_that_paths_pass_over_has_a_height():
    beyond = scattered(20) * [1, 0.2] + [0, 100]
    over = echoes_of([Path(np.array([each, AROUND[0]]), ()) for each in beyond], heights=(20, 20))
    (low,), (high,) = found_in(np.concatenate([echoes_of(off([0])), over])), found_in(echoes_of(off([0])))
    assert 1.5 < low.height < 20
    assert high.height == math.inf


@pytest.mark.parametrize("shift", [(0, 0), (6, -4), (-15, 11)])
def test_a_maps_shift_is_that_of_its_walls(shift):
    ((event, _),), shapes, rng = nlosloc.simulate("street"), town(), np.random.default_rng(0)
    true = [each[::-1] for each in walls_of([shape.reverse() for shape in shapes])[rng.permutation(64)[:12]]]
    learnt = SiteWalls(tuple(Wall(*map(tuple, each + rng.normal(0, 0.3, 2)), 0.3, 0.5, math.inf, 9) for each in true))
    mapped = district([shapely.affinity.translate(shape, *np.negative(shift)) for shape in shapes], event)
    assert map_shift(learnt, mapped, nlosloc.Priors()) == pytest.approx(shift, abs=0.5 * any(shift))


def test_walls_of_another_town_do_not_shift_a_map():
    ((event, _),) = nlosloc.simulate("street")
    learnt = SiteWalls(tuple(Wall(*map(tuple, each), 0.3, 0.5, math.inf, 9) for each in walls_of(town(5))[::5]))
    assert map_shift(learnt, district(town(), event), nlosloc.Priors()) == (0, 0)

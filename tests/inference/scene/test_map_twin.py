"""The engine on a map against its definition in Pyro, which moves the walls themselves and enumerates the legs."""

import math

import numpy as np
import pyro
import pytest
import shapely
import torch
from map_cases import collection, district, readings, walls_of
from pyro.infer import infer_discrete
from scene_cases import event_of, holds
from scene_twin import engine_log_likelihoods, find_condition, twin_log_likelihood

import nlosloc
from nlosloc import Priors
from nlosloc.models.area import Area
from nlosloc.models.maps.folding import buildings_of
from nlosloc.models.pyro_state import isolated
from nlosloc.models.simulation.prior_events import draw_like
from nlosloc.models.simulation.raytrace import trace
from nlosloc.models.site import Site

AREA, PRIORS, EMITTER = Area(-100.0, -100.0, 100.0, 100.0), Priors(stray=0), np.array([10.0, -4.0])
SHAPES = [shapely.box(-60, 30, 60, 50), shapely.box(-60, -45, 60, -25), shapely.box(40, -10, 50, 10)]
NORTH, SOUTH = 3, 5
FIRST, SECOND, THIRD = np.array([(-40.0, 10.0), (-25.0, -12.0), (25.0, 20.0)])


def table(*ways, **changes):
    paths = [trace(EMITTER, sensor, walls_of(SHAPES), walls) for sensor, *walls in ways]
    return readings(paths, aoa_sigma=3, time_sigma=2) | {"walls_deg": "0|90"} | changes


SHARED = table((FIRST, NORTH), (SECOND, NORTH), (THIRD,))
AXES, HEIGHTS = np.radians([0, 90, 30]), np.array([18.0, 3, 15])
SLANTS = np.hypot(SHARED["toa_m"], HEIGHTS - 2)
OPENINGS = np.arccos(np.cos(np.radians(SHARED["aoa_deg"]) - AXES) * SHARED["toa_m"] / SLANTS)
CONES = {"array_axis_deg": np.degrees(AXES), "aoa_deg": np.degrees(AXES + OPENINGS), "toa_m": SLANTS, "z_m": HEIGHTS}
CASES = {
    "one building for two": (SHARED, []),
    "two and three bounces": (table((FIRST, NORTH, SOUTH), (SECOND, SOUTH, NORTH, SOUTH)), []),
    "several paths": (table((FIRST,), (FIRST, NORTH), (FIRST, SOUTH), sensor="a", rank=[1, 2, 3]), []),
    "heights": (SHARED | {"z_m": [12.0, 3.0, 5.0], "elevation_deg": [-7.0, 0.0, -5.0]}, [2.0]),
    "ranges alone": (
        {key: SHARED[key] for key in ("x_m", "y_m")} | {"range_m": SHARED["toa_m"], "range_sigma_m": 2},
        [],
    ),
    "angles alone": (SHARED | {"toa_m": None, "toa_sigma_m": None}, [0.01]),
    "times alone": (SHARED | {"aoa_deg": None, "aoa_sigma_deg": None}, []),
    "linear arrays": (SHARED | {"array_axis_deg": [0, 90, math.nan]}, []),
    "cones": (SHARED | CONES, [2.0]),
    "known paths": (SHARED | {"path": ["bounce", "", "los"]}, []),
}


def assert_twins(base, state, shapes=SHAPES, **wanted):
    event = event_of(base)
    near = district(shapes, event, height=[20, 8, None][: len(shapes)])
    condition = find_condition(event, AREA, PRIORS, near, **{"map_error": 1} | wanted)
    exact = twin_log_likelihood(event, AREA, PRIORS, state, condition, 1, 150, near, maps=1024)
    engine = engine_log_likelihoods(event, AREA, PRIORS, [state], condition, 2000, near)[0]
    assert engine == pytest.approx(exact, abs=0.12)


@pytest.mark.filterwarnings("ignore:.*different paths")
@pytest.mark.parametrize("name", CASES)
def test_likelihood_is_the_twins(name):
    base, rest = CASES[name]
    clock = [base["toa_m"][0] + 1] if base.get("toa_m") is not None else []
    assert_twins(base, [*(EMITTER + 1), *clock, *rest])


@pytest.mark.slow
@pytest.mark.parametrize(
    "wanted",
    [{"map_error": 2}, {"map_shift": lambda shift: shift > 1}, {"through": lambda odds: odds > 0.1}, {"map_error": 0}],
    ids=["noisier", "shifted", "thin walls", "no fit"],
)
def test_each_condition_is_the_twins(wanted):
    assert_twins(SHARED, [*(EMITTER - 1), SHARED["toa_m"][0]], **wanted)


@pytest.mark.parametrize(
    ("place", "angles", "lengths"),
    [((41.0, 0.0), [1.0, 60.0], [22.0, 23.0]), ((56.0, 6.0), [26.0, 27.0], [39.0, 40.0])],
    ids=["indoors", "round a corner"],
)
def test_hidden_places_are_the_twins(place, angles, lengths):
    base = {"x_m": [20, 30], "y_m": [0, -20], "aoa_deg": angles, "aoa_sigma_deg": 3, "walls_deg": "0|90"}
    assert_twins(base | {"range_m": lengths, "range_sigma_m": 2}, place)


def test_users_can_recover_the_buildings_from_the_twin():
    event = event_of(table((FIRST, NORTH, SOUTH), (SECOND, NORTH), (THIRD,)))
    model = nlosloc.scene_model(event, map=collection(SHAPES), priors=PRIORS)
    given = model.initial_values | {"turn": torch.zeros(3, 1).double(), "gap": torch.ones(3, 1).double()}
    with isolated(0):
        likeliest = infer_discrete(pyro.condition(model, given), first_available_dim=-3, temperature=0)
        sites = pyro.poutine.trace(likeliest).get_trace().nodes
    assert [int(sites[f"path_{i}"]["value"]) for i in range(3)] == [model.on_map, model.on_map, 0]
    routes = [model.belief.streets.view(i).routes[int(sites[f"leg_{i}"]["value"])] for i in range(2)]
    assert list(map(buildings_of, routes)) == [(0, 1), (0,)]


def test_prior_draws_follow_the_map():
    fix = nlosloc.locate(event_of(SHARED), map=collection(SHAPES), priors=Priors(map_fits=0.99))
    prior = fix.to_arviz(prior=300).prior
    inside = shapely.contains_xy(shapely.union_all(SHAPES).buffer(-3), prior["x_m"].values, prior["y_m"].values)
    assert inside.mean() < 0.04


@pytest.mark.slow
def test_regions_are_calibrated_on_the_twins_own_events():
    sensors = np.array([FIRST, SECOND, THIRD, (30, -18), (-5, 22), (-50, -15)])
    like = event_of(table(*((sensor,) for sensor in sensors), walls_deg=None))
    city, site = nlosloc.read_map(collection(SHAPES)), Site(AREA, district=district(SHAPES, like))
    drawn = draw_like(like, 900, 0, site, Priors())
    held = [holds(nlosloc.locate(event, area=(-100, -100, 100, 100), map=city), truth) for event, truth in drawn]
    assert 0.87 <= np.mean(held) <= 0.93

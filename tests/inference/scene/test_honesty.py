"""Hard and degenerate scenes: the fix is right, or says that it may not be."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scene_cases import COURTYARD, EAST, EMITTER, NORTH, RING, SOUTH, WEST, columns, error, event_of, holds, image

import nlosloc
from nlosloc import InputError, Priors, Sampling
from nlosloc.inference.engine import sampler
from nlosloc.inference.engine.proposal import FREEDOM

LINE = np.column_stack([np.linspace(-60, 70, 6), np.full(6, 30.0)])
NO_ANGLES = {"aoa_deg": None, "aoa_sigma_deg": None}
UNDETERMINED = {
    "parallel walls": (RING[:6], [image(NORTH), image(SOUTH)] * 3, {"walls_deg": "0"}),
    "parallel walls, all bounces": (RING[:6], [image(NORTH), image(SOUTH)] * 3, {"path": "bounce"}),
    "one wall for all": (RING, [image(NORTH)] * 8, {"path": "bounce"}),
    "two sensors": (RING[:2], COURTYARD[:2], {}),
    "times on a line": (LINE, [EMITTER] * 6, NO_ANGLES),
    "direct times on a line": (LINE, [EMITTER] * 6, NO_ANGLES | {"path": "los"}),
    "linear arrays on their own line": (LINE, [EMITTER] * 6, {"array_axis_deg": 0, "path": "los"}),
}


@pytest.mark.parametrize("name", UNDETERMINED)
def test_what_the_data_leave_open_is_said_to_be(name):
    sensors, images, changes = UNDETERMINED[name]
    fixes = [nlosloc.locate(event_of(columns(sensors, images, seed, exact=not seed), **changes)) for seed in range(11)]
    assert all(fix.status in {"weak", "ambiguous"} and fix.message for fix in fixes)
    assert holds(fixes[0], EMITTER)
    assert sum(holds(fix, EMITTER) for fix in fixes[1:]) >= 7  # A right 90% region does so 99 times in 100.


def test_both_mirror_places_are_modes():
    fix = nlosloc.locate(event_of(columns(LINE, [EMITTER] * 6), path="los", **NO_ANGLES))
    assert sorted(mode.y_m for mode in fix.modes[:2]) == pytest.approx([-7, 67], abs=6)
    assert [mode.probability for mode in fix.modes[:2]] == pytest.approx([0.5, 0.5], abs=0.12)
    assert holds(fix, (fix.x_m, fix.y_m))


@pytest.mark.parametrize("seed", range(4))
def test_five_sensors_on_one_wall_do_not_make_its_ghost_the_emitter(seed):
    fix = nlosloc.locate(event_of(columns(RING, [image(NORTH)] * 5 + [image(EAST), image(WEST), image(SOUTH)], seed)))
    assert fix.status == "ok"
    assert error(fix) < 6
    first = fix.sensors[0]
    assert first.shares_wall_with == ("S2", "S3", "S4", "S5")
    assert first.p_bounce > 0.9
    assert first.wall_deg == pytest.approx(0)
    assert first.reflection_m[1] == pytest.approx(85, abs=5)
    assert fix.sensors[5].wall_deg == pytest.approx(90)
    assert fix.sensors[5].shares_wall_with == ()


def test_direct_and_twice_reflected_paths_are_told_apart():
    fix = nlosloc.locate(event_of(columns(RING, [*COURTYARD[:6], image(WEST, NORTH), EMITTER])))
    assert error(fix) < 4
    assert fix.sensors[6].p_stray > 0.9
    assert fix.sensors[7].p_direct > 0.75  # The rest is a wall so near the emitter that the detour is within the noise.
    assert all(path.p_direct + path.p_bounce + path.p_stray == pytest.approx(1) for path in fix.sensors)


@pytest.mark.parametrize("factor", [1 / 299.8, 1 / 3.336, 3.336, 1000, 3e8])
def test_times_in_the_wrong_unit_are_inconsistent(factor):
    table = columns()
    fix = nlosloc.locate(event_of(table, toa_m=factor * table["toa_m"]))
    assert fix.status == "inconsistent"
    assert "unit" in fix.message or "toa_m is in" in fix.message


def test_a_few_paths_off_unknown_walls_are_weak_and_not_inconsistent():
    """They are too few to refute the model, or to confirm it."""
    events = [event for event, _ in nlosloc.simulate("corridor-near", 30)]
    rows = [[(row.x, row.y, math.degrees(row.aoa), row.arrival) for row in event.measurements] for event in events]
    tables = [dict(zip(("x_m", "y_m", "aoa_deg", "toa_m"), np.transpose(each), strict=True)) for each in rows]
    statuses = [nlosloc.locate(event_of(table, aoa_sigma_deg=3, toa_sigma_m=3)).status for table in tables]
    assert statuses.count("weak") >= 25
    assert "ok" not in statuses


def test_times_of_the_wrong_sign_are_not_ok():
    table = columns()
    assert nlosloc.locate(event_of(table, toa_m=-table["toa_m"])).status in {"inconsistent", "weak"}


def test_an_emitter_outside_the_area_is_not_ok():
    assert nlosloc.locate(event_of(columns()), area=(30, 10, 90, 70)).status in {"inconsistent", "weak"}


def test_one_wild_row_costs_only_itself():
    table = columns()
    fix = nlosloc.locate(event_of(table, toa_m=table["toa_m"] - 500 * (np.arange(8) == 3)))
    assert error(fix) < 4
    assert fix.sensors[3].p_stray > 0.99


def moved(row, place):
    sensors = RING.copy()
    sensors[row] = place
    return sensors


SHARP = {"aoa_sigma": 0.0005, "time_sigma": 0.001}
DEGENERATE = {
    "emitter on a sensor": (columns(moved(7, EMITTER)), {}, 4),
    "two sensors at one place": (columns(moved(6, RING[0])), {}, 4),
    "a ray meets its wall head-on": (columns(moved(0, (12, -45)), exact=True), {}, 1),
    "noise of a millimetre": (columns(**SHARP), {}, 0.005),
    "a millimetre and a degree": (columns(time_sigma=0.001), {}, 2),
    "a millimetre, in plain view": (columns(RING, [EMITTER] * 8, **SHARP), {"walls_deg": "any"}, 0.005),
    "fine times and crude angles": (
        columns(RING[:6], [EMITTER] * 6, time_sigma=0.01, exact=True),
        {"aoa_sigma_deg": None, "aoa_bound_deg": 20, "path": "los"},
        0.02,
    ),
    "angles only": (columns(RING, [EMITTER] * 8), {"toa_m": None, "toa_sigma_m": None}, 2),
    "times only": (columns(RING, [EMITTER] * 8), {"aoa_deg": None, "aoa_sigma_deg": None}, 2),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_geometry_is_finite_and_right(name):
    table, changes, tolerance = DEGENERATE[name]
    fix = nlosloc.locate(event_of(table, **changes), level=0.99)
    json.dumps(fix.to_dict(), allow_nan=False)
    assert fix.status == "ok"
    assert error(fix) < tolerance
    assert holds(fix, EMITTER)


def test_coordinates_of_five_million_metres():
    table = columns(**SHARP)
    fix = nlosloc.locate(event_of(table, x_m=table["x_m"] + 5e6, y_m=table["y_m"] - 5e6), level=0.99)
    truth = EMITTER + np.array([5e6, -5e6])
    assert error(fix, truth) < 0.005
    assert holds(fix, truth)


def test_rows_may_lack_an_angle_a_time_or_both():
    table = columns()
    table["aoa_deg"][[4, 5]] = table["toa_m"][[5, 6]] = math.nan
    fix = nlosloc.locate(event_of(table))
    assert error(fix) < 5
    assert [path.sensor for path in fix.sensors] == [f"S{i}" for i in range(1, 9)]
    assert fix.sensors[4].shares_wall_with == ("S2",)


def test_a_linear_arrays_mirror_image_is_weighed():
    table = columns()
    flipped = np.where(np.arange(8) % 2, 60 - table["aoa_deg"], table["aoa_deg"])
    assert error(nlosloc.locate(event_of(table, aoa_deg=flipped, array_axis_deg=30))) < 4


@pytest.mark.parametrize("changes", [{"aoa_deg": [10, math.nan], "toa_m": [5, math.nan]}, {"aoa_deg": [math.nan] * 2}])
def test_too_few_measurements_give_no_position(changes):
    fix = nlosloc.locate(event_of(columns(RING[:2], COURTYARD[:2]), **changes))
    assert (fix.status, fix.x_m) == ("invalid", None)


def test_too_many_sensors_are_refused():
    event = event_of(columns())
    fix = nlosloc.locate(replace(event, measurements=event.measurements * 26))
    assert (fix.status, fix.x_m) == ("invalid", None)
    assert "at most 200" in fix.message


def test_eighty_sensors():
    sensors = np.random.default_rng(0).uniform(-70, 70, (80, 2))
    fix = nlosloc.locate(event_of(columns(sensors, np.tile(COURTYARD, (10, 1)))), level=0.99)
    assert fix.status == "ok"
    assert error(fix) < 1
    assert holds(fix, EMITTER)


def test_the_users_priors_are_used():
    event = event_of(columns(RING[:4], [image(NORTH)] * 4))
    sure_of_view = nlosloc.locate(event, area=(-300, -300, 300, 300), priors=Priors(open_scene=0.99))
    sure_of_walls = nlosloc.locate(event, area=(-300, -300, 300, 300), priors=Priors(open_scene=0, direct=0))
    assert error(sure_of_view, image(NORTH)) < 10
    assert all(path.p_direct == 0 for path in sure_of_walls.sensors)


@pytest.mark.parametrize("wrong", [{"direct": 1.5}, {"gap": 0}, {"scale_m": math.nan}, {"stray": -0.1}])
def test_impossible_priors_are_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Priors(**wrong)


def independent_points(count, factor, rng):
    return rng.standard_normal((count, len(factor))) / np.sqrt(rng.chisquare(FREEDOM, (count, 1)) / FREEDOM)


def means_and_their_worth():
    """The draws' mean under each seed, and how many independent draws would scatter as those do."""
    event = event_of(columns())
    fixes = [nlosloc.locate(event, seed=seed, sampling=Sampling(ess=200)) for seed in range(40)]
    draws = [fix.draws.posterior["x_m"][0] for fix in fixes]
    assert all(len(x) <= fix.diagnostics["ess"] + 0.5 for x, fix in zip(draws, fixes, strict=True))
    means = np.array([x.mean() for x in draws])
    return means, np.concatenate(draws).var() / means.var(ddof=1)


def test_the_effective_size_is_honest(monkeypatch):
    """It is right for independent points. Even ones are worth more, and give the same mean."""
    even, worth_of_even = means_and_their_worth()
    monkeypatch.setattr(sampler, "quasi_random", independent_points)
    independent, worth = means_and_their_worth()
    assert 120 < worth < 400
    assert worth_of_even > 400
    assert abs(even.mean() - independent.mean()) < 3 * math.sqrt((even.var() + independent.var()) / 40)

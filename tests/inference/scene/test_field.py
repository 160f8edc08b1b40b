"""Open ground, heights, ranges, echoes, drives and worse noise, on scenes whose answers are worked out here."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scene_cases import COURTYARD, EAST, EMITTER, NORTH, RING, SOUTH, WEST, columns, error, event_of, holds, image
from scipy import stats

import nlosloc
from nlosloc.inference.scene.infer import infer
from nlosloc.models.site import Site

NO_TIMES, NO_ANGLES = {"toa_m": None, "toa_sigma_m": None}, {"aoa_deg": None, "aoa_sigma_deg": None}


def in_view(count, emitter=EMITTER, **noise):
    return columns(RING[:count], [emitter] * count, **noise) | {"walls_deg": None}


def read(table, **flags):
    table = {name: value for name, value in table.items() if value is not None}
    (event,) = nlosloc.read({"sensor": [f"S{k}" for k in range(len(table["x_m"]))]} | table, **flags)
    return event


@pytest.mark.parametrize(("count", "changes"), [(2, NO_TIMES), (3, NO_ANGLES)], ids=["two angles", "three times"])
def test_too_few_to_test_give_the_ordinary_answer_and_say_so(count, changes):
    table = in_view(count, exact=True)
    fix, plain = (nlosloc.locate(event_of(table, **changes), method) for method in ("posterior", "line-of-sight"))
    assert (fix.status, plain.status) == ("weak", "weak")
    assert "direct-assumed" in fix.reasons
    assert error(fix) < 0.15 * fix.cep50_m
    assert fix.region.area_m2 == pytest.approx(plain.region.area_m2, rel=0.12)
    assert nlosloc.locate(event_of(table, **changes, path="los")).status == "ok"
    assert nlosloc.locate(event_of(table, **changes, walls_deg="0|90")).region.area_m2 > 10 * fix.region.area_m2


@pytest.mark.parametrize("changes", [NO_TIMES, NO_ANGLES, {}], ids=["angles", "times", "both"])
def test_clean_open_ground_costs_little_beside_triangulation(changes):
    events = [event_of(in_view(5, seed=seed), **changes) for seed in range(15)]
    fixes, plain = ([nlosloc.locate(event, method) for event in events] for method in ("posterior", "line-of-sight"))
    assert all(fix.status == "ok" for fix in fixes)
    assert sum(map(error, fixes)) < 1.1 * sum(map(error, plain))
    assert np.median([a.region.area_m2 / b.region.area_m2 for a, b in zip(fixes, plain, strict=True)]) < 1.55


def test_an_emitter_far_outside_the_sensors_is_found():
    far = np.array([2500.0, -1800.0])
    fix = nlosloc.locate(event_of(in_view(6, far, aoa_sigma=0.05, time_sigma=0.1)), level=0.99)
    assert error(fix, far) < 0.05 * np.hypot(*far)
    assert holds(fix, far)
    assert "at-edge" not in fix.reasons


def test_an_open_scene_that_the_user_sets_stands():
    event = event_of(in_view(4), **NO_ANGLES)
    assert nlosloc.locate(event).diagnostics["p_open"] > 0.95
    assert nlosloc.locate(event, priors=nlosloc.Priors(open_scene=0)).diagnostics["p_open"] == 0


HEIGHTS = np.array([30.0, 4, 22, 8, 35, 3, 15, 28])


def tall(images=COURTYARD, z=12.0, seed=0):
    """Vertical walls leave the image at the emitter's height."""
    table, rng = columns(RING, images, seed, aoa_sigma=0.5, exact=True), np.random.default_rng(seed)
    level, rise = table["toa_m"], z - HEIGHTS
    table |= {"z_m": HEIGHTS, "toa_m": np.hypot(level, rise) + rng.normal(0, 0.2, 8), "toa_sigma_m": 0.2}
    return table | {"elevation_deg": np.degrees(np.arctan2(rise, level)) + rng.normal(0, 0.5, 8)}


@pytest.mark.parametrize("height", [12, (5, 20), "0..40", None])
@pytest.mark.parametrize("images", [COURTYARD, [EMITTER] * 8], ids=["off walls", "in view"])
def test_a_height_may_be_known_bounded_or_unknown(images, height):
    fix = nlosloc.locate(read(tall(images), emitter_height=height))
    assert fix.status == "ok"
    assert error(fix) < 1
    assert fix.z_m == pytest.approx(12, abs=1.5)
    assert (fix.z_sigma_m == 0) == (height == 12)


def test_a_bounded_height_stays_in_its_bounds_and_a_plane_has_none():
    fix = nlosloc.locate(read(tall() | {"elevation_deg": None}, emitter_height=(10, 13)))
    assert 10 <= fix.draws.posterior["z_m"].min() < fix.draws.posterior["z_m"].max() <= 13
    assert "z_m" not in nlosloc.locate(event_of(columns())).to_dict()


def test_anchors_at_one_height_give_a_height_on_one_side_and_not_between():
    table = in_view(6, exact=True) | NO_ANGLES | {"z_m": 30.0, "toa_sigma_m": None}
    table |= {"range_m": np.hypot(table["toa_m"], 25), "toa_m": None}
    fix = nlosloc.locate(read(table, range_sigma=0.1))
    assert error(fix) < 0.2
    assert abs(fix.z_m - 30) == pytest.approx(25, abs=1)
    assert fix.z_sigma_m > 20


@settings(max_examples=5)
@given(st.floats(-3000, 3000), st.permutations(range(8)))
def test_the_datum_and_the_order_change_nothing(datum, order):
    table = tall() | {"sensor": np.array(list("abcdefgh"))}
    moved = {name: value[order] if np.ndim(value) else value for name, value in table.items()}
    before, after = nlosloc.locate(read(table)), nlosloc.locate(read(moved | {"z_m": moved["z_m"] + datum}))
    assert error(after, (before.x_m, before.y_m)) < 0.5 * before.cep50_m
    assert after.z_m - datum == pytest.approx(before.z_m, abs=before.z_sigma_m)


def test_ranges_serve_alone_with_angles_off_walls_and_beside_arrivals():
    def ranged(table, **changes):
        return nlosloc.locate(event_of(table, **NO_TIMES | changes, range_m=table["toa_m"], range_sigma_m=1))

    alone = ranged(in_view(3), **NO_ANGLES)
    assert (alone.status, error(alone) < 3) == ("ok", True)
    assert sorted(mode.probability for mode in ranged(in_view(2), **NO_ANGLES).modes)[-2] > 0.2
    assert error(ranged(in_view(1))) < 3
    table = columns(RING[:4], COURTYARD[:4])
    assert error(ranged(table)) < 4
    assert ranged(table).region.area_m2 < 0.8 * nlosloc.locate(event_of(table)).region.area_m2
    both = ranged(columns(), toa_m=columns(seed=1)["toa_m"] + 5000, toa_sigma_m=1)
    assert both.draws.posterior["clock_m"].mean() == pytest.approx(columns(seed=1)["toa_m"][0], abs=1.5)


def echoes(images_heard, seed=0, **changes):
    """Each of the first sensors hears its own list of images, strongest first."""
    owners = [k for k, images in enumerate(images_heard) for _ in images]
    table = columns(RING[owners], [one for images in images_heard for one in images], seed)
    powers = [-60.0 - 9 * rank for images in images_heard for rank in range(len(images))]
    return table | {"sensor": [f"S{k}" for k in owners], "power_db": powers} | changes


THREE_SENSORS = [[EMITTER, image(NORTH), image(WEST)], [image(NORTH), image(SOUTH)], [image(EAST), image(WEST)]]


@pytest.mark.filterwarnings("ignore:.*different paths")
@pytest.mark.parametrize("changes", [{}, {"power_db": None}, {"walls_deg": None}])
def test_several_paths_sharpen_a_fix_and_each_is_described(changes):
    fix = nlosloc.locate(event_of(echoes(THREE_SENSORS, **changes)))
    firsts = nlosloc.locate(event_of(echoes([images[:1] for images in THREE_SENSORS], **changes)))
    assert (error(fix) < 6, holds(fix, EMITTER)) == (True, True)
    assert fix.region.area_m2 < firsts.region.area_m2
    assert [len(entry["paths"]) for entry in fix.to_dict()["sensors"]] == [3, 2, 2]
    assert [path.likeliest == "direct" for path in fix.sensors[0].paths] == [True, False, False]
    assert fix.sensors[0].p_direct == fix.sensors[0].paths[0].p_direct
    assert "paths" not in firsts.to_dict()["sensors"][0]


def test_a_station_has_one_direct_path_and_hears_an_image_once():
    close = [[EMITTER, EMITTER + np.array([0, 5]), image(NORTH), image(NORTH) + np.array([7, 0])], *THREE_SENSORS[1:]]
    event = event_of(echoes(close, rank=[1, 2, 3, 4, 1, 2, 1, 2], power_db=None))
    paths = infer(event, Site(), nlosloc.Priors(), np.random.default_rng(0)).draws.paths
    assert (paths["kind"][0, :, :4] == 0).sum(axis=1).max() == 1
    assert not np.any((paths["image"][0, :, 2] == paths["image"][0, :, 3]) & (paths["image"][0, :, 2] >= 0))


def drive(count, seed=0, turn=0.0):
    rng, along = np.random.default_rng(seed), np.linspace(-400, 400, count)
    table = columns(np.column_stack([along, 300 - np.abs(along) / 2]), [EMITTER] * count, seed, aoa_sigma=3)
    wild = rng.random(count) < 0.2
    angles = np.where(wild, rng.uniform(0, 360, count), table["aoa_deg"] + turn)
    return table | NO_TIMES | {"aoa_deg": angles, "walls_deg": None, "sensor": "car"}, wild


@pytest.mark.parametrize("count", [150, 10_000])
def test_a_drive_with_a_fifth_of_its_bearings_wild(count):
    table, wild = drive(count)
    fix = nlosloc.locate(event_of(table), level=0.99)
    assert (fix.status, holds(fix, EMITTER)) == ("ok", True)
    assert error(fix) < 100 / math.sqrt(count)
    ((*paths,),) = (entry.paths for entry in fix.sensors)
    assert np.mean([path.p_stray > 0.5 for path in paths] == wild) > 0.95


def test_a_compass_that_is_off_is_allowed_for_when_it_is_declared():
    table = in_view(8, aoa_sigma=0.5) | NO_TIMES
    fix = nlosloc.locate(read(table | {"aoa_deg": table["aoa_deg"] + 12}, compass_sigma=10))
    assert (fix.status, error(fix) < 1) == ("ok", True)
    assert fix.diagnostics["compass_deg"] == pytest.approx(12, abs=0.6)
    walled = nlosloc.locate(read(columns() | {"aoa_deg": columns()["aoa_deg"] - 8}, compass_sigma=10))
    assert error(walled) < 4
    assert walled.diagnostics["compass_deg"] == pytest.approx(-8, abs=1.5)


def assert_covers(fixes):
    assert stats.binomtest(sum(holds(fix, EMITTER) for fix in fixes), len(fixes), 0.9, "less").pvalue > 0.01


def test_noise_four_times_as_stated_is_measured_and_the_region_grows():
    tables = [
        in_view(8, seed=seed, aoa_sigma=4, time_sigma=4) | {"aoa_sigma_deg": 1, "toa_sigma_m": 1} for seed in range(150)
    ]
    fixes = [nlosloc.locate(event_of(table, path="los")) for table in tables]
    assert np.median([fix.diagnostics["noise_scale"] for fix in fixes]) == pytest.approx(4, rel=0.25)
    assert_covers(fixes)
    assert np.mean(["noisy" in fix.reasons for fix in fixes]) > 0.7


def test_a_late_time_moves_the_fix_less_than_least_squares_and_an_early_one_is_no_echo():
    table = in_view(8, exact=True, time_sigma=0.3) | NO_ANGLES
    late, early = (nlosloc.locate(event_of(table, toa_m=table["toa_m"] + by * (np.arange(8) == 2))) for by in (15, -15))
    assert max(error(late), error(early)) < 0.3  # Least squares is 3.7 m off.
    assert min(late.sensors[2].p_stray, early.sensors[2].p_stray) > 0.95
    assert late.diagnostics["log_evidence"] > early.diagnostics["log_evidence"] + 1


def test_walls_that_are_ten_degrees_off_do_not_mislead():
    assert_covers([nlosloc.locate(event_of(columns(seed=seed), walls_deg="10|100")) for seed in range(80)])


@pytest.mark.parametrize("method", ["posterior", "line-of-sight", "em"])
def test_the_circular_errors_hold_what_they_say(method):
    fix = nlosloc.locate(event_of(in_view(3), path="los"), method)
    if fix.draws:
        offsets = np.column_stack([fix.draws.posterior["x_m"][0] - fix.x_m, fix.draws.posterior["y_m"][0] - fix.y_m])
    else:
        offsets = np.random.default_rng(0).multivariate_normal([0, 0], fix.cov_m2, 4000)
    assert [np.mean(np.hypot(*offsets.T) < radius) for radius in (fix.cep50_m, fix.cep90_m)] == pytest.approx(
        [0.5, 0.9], abs=0.05
    )


IMPOSSIBLE = {
    "row 2.*between its height": ({"z_m": [0, 0, 500, 0], "emitter_z_m": 0}, "range_m", None),
    r"range of S3 \(the table, row 2\) cannot meet": ({}, "range_m", 1.0),
    r"S3 \(the table, row 2\) and.*a direct path cannot": ({"path": "los"}, "toa_m", 900.0),
    "below even.*one datum": ({"z_m": 520, "emitter_z_m": 1.5}, "toa_m", None),
    "row 0.*points up": ({"z_m": 20, "emitter_z_m": 1, "elevation_deg": 15}, "toa_m", None),
}


@pytest.mark.parametrize("words", IMPOSSIBLE)
@pytest.mark.parametrize("method", ["posterior", "line-of-sight"])
def test_impossible_geometry_names_its_row(method, words):
    changes, name, third = IMPOSSIBLE[words]
    table = in_view(4)
    lengths = np.where(np.arange(4) == 2, third or table["toa_m"], table["toa_m"])
    timing = {name: lengths, name.replace("_m", "_sigma_m"): 1}
    fix = nlosloc.locate(event_of(table, **NO_TIMES | timing | changes), method)
    assert fix.status != "ok"
    assert re.search(words, fix.message)


@pytest.mark.parametrize("changes", [{}, NO_TIMES])
def test_three_sensors_on_a_ghost_and_one_apart_are_not_taken_for_open_ground(changes):
    table = columns(RING[:4], [image(NORTH)] * 3 + [image(WEST)]) | {"walls_deg": None}
    fix = nlosloc.locate(event_of(table, **changes))
    assert fix.status != "ok" or holds(fix, EMITTER)


def test_one_bearing_and_elevation_from_above_meet_the_ground():
    event = nlosloc.make_event(x_m=[0], y_m=0, z_m=100, emitter_z_m=0, aoa_deg=90, elevation_deg=-45, aoa_sigma_deg=1)
    fix = nlosloc.locate(event)
    assert (error(fix, (0, 100)) < 1, "direct-assumed" in fix.reasons) == (True, True)

"""Walls that `calibrate` learns, and the fixes that use them."""

import json
import math

import numpy as np
import pytest
import shapely
from map_cases import collection, surveyed
from scene_cases import holds
from site_cases import calibrated, errors_of, located, log, loop, offsets_of, scattered
from wall_cases import AROUND, YARD, Town, in_the_yard, share_true

import nlosloc

PLACES, OTHERS = scattered(30), scattered(20, 1)


@pytest.fixture(scope="module")
def yard():
    return calibrated(in_the_yard(PLACES))


def nearest(wall):
    middle = shapely.Point(np.mean([wall.start, wall.end], axis=0))
    return int(shapely.distance(middle, shapely.linestrings(YARD)).argmin())


def assert_the_yard(found):
    assert {nearest(wall) for wall in found.walls} == {0, 1, 2}
    assert share_true(found.walls) > 0.85


def assert_sound(fixes, truth, median):
    errors = errors_of(fixes, truth)
    assert np.median(errors) < median
    assert np.mean([holds(fix, place) for fix, place in zip(fixes, truth, strict=True)]) >= 0.8
    assert sum(
        fix.status == "ok" and error > 2 * fix.cep90_m for fix, error in zip(fixes, errors, strict=True)
    ) <= 0.025 * len(fixes)


def test_each_wall_is_learnt_within_its_doubt(yard):
    assert_the_yard(yard)
    assert f"Learnt {len(yard.walls)} walls" in str(yard)
    for wall in yard.walls:
        true, middle = YARD[nearest(wall)], shapely.Point(np.mean([wall.start, wall.end], axis=0))
        turn = math.degrees(np.angle(complex(*np.subtract(wall.end, wall.start)) / complex(*np.diff(true, axis=0)[0])))
        assert shapely.LineString(true).distance(middle) < 3 * wall.sigma_m < 2
        assert abs((turn + 90) % 180 - 90) < 3 * wall.sigma_deg < 3
        assert 3 <= wall.places <= len(PLACES)


def test_other_events_are_better_and_surer_for_them(yard):
    table = in_the_yard(OTHERS, seed=1)
    plain, walled = located(table), located(table, site=yard)
    assert_sound(walled, OTHERS, 0.7 * np.median(errors_of(plain, OTHERS)))
    assert np.median([fix.cep90_m for fix in walled]) < 0.6 * np.median([fix.cep90_m for fix in plain])
    assert {name for fix in walled for path in fix.sensors for name in path.buildings} == set(yard.walls.names)


def test_where_no_event_has_been_the_fix_is_as_with_no_map(yard):
    table = in_the_yard(OTHERS[:4], walls=YARD[:, :, ::-1] * 1.2, seed=2)
    table[["x_m", "y_m"]] += 400
    for walled, plain in zip(located(table, site=yard), located(table, site=WithoutWalls(yard)), strict=True):
        assert (walled.x_m, walled.cep90_m, walled.reasons) == (plain.x_m, plain.cep90_m, plain.reasons)


class WithoutWalls:
    def __init__(self, calibration):
        self.corrections = calibration.corrections


def test_a_fix_is_as_unsure_as_the_one_wall_that_all_its_paths_share(tmp_path):
    """An error of the wall moves every image alike, by twice as much, so more paths off it do not average it away."""
    (event,), sigmas = nlosloc.read(in_the_yard(OTHERS[:1], walls=YARD[:1], direct=0)), []
    only_that_wall = nlosloc.Priors(map_fits=0.9999, unmapped=1e-4, noisy=0)
    for sigma in (0.01, 1.5):
        wall = collection(shapely.linestrings(YARD[:1]), sigma_m=[sigma], sigma_deg=[0.01], places=[20])
        (tmp_path / "w.json").write_text(json.dumps(wall))
        (tmp_path / "s.toml").write_text('version = 3\n[walls]\nfile = "w.json"\ncoordinates = "metres"')
        fix = nlosloc.locate(event, site=tmp_path / "s.toml", area=(-50, -50, 50, 50), priors=only_that_wall)
        sigmas.append(np.percentile(fix.draws.posterior["y_m"], [16, 84]) @ [-0.5, 0.5])
    assert math.sqrt(sigmas[1] ** 2 - sigmas[0] ** 2) == pytest.approx(2 * 1.5, rel=0.3)


def test_the_draws_open_in_arviz_with_each_walls_doubt(yard):
    posterior = yard.to_arviz()["posterior"]
    assert posterior["wall_shift_m"].dims == ("chain", "draw", "wall")
    assert list(posterior["wall"]) == yard.walls.names
    for name, sigmas in {"wall_shift_m": "sigma_m", "wall_turn_deg": "sigma_deg"}.items():
        ratios = posterior[name].std(("chain", "draw")).to_numpy() / [getattr(wall, sigmas) for wall in yard.walls]
        assert 0.9 < ratios.min() <= ratios.max() < 1.6  # The draws also allow for offsets that do not show.


def test_the_plot_draws_each_wall_by_its_doubt(yard):
    from matplotlib.figure import Figure

    bands, lines = yard.plot(Figure(layout="constrained")).axes[0].collections
    assert lines.get_array().tolist() == pytest.approx([wall.sigma_m for wall in yard.walls], rel=0.01)
    for band, wall in zip(bands.get_paths(), yard.walls, strict=True):
        across = shapely.Polygon(band.vertices).exterior.distance(shapely.Point(np.mean(wall[:2], axis=0)))
        assert across == pytest.approx(1.645 * wall.sigma_m, rel=0.02)


@pytest.mark.parametrize(
    ("table", "why"),
    [
        (log(PLACES[:16]), "no-echoes"),
        (in_the_yard(PLACES[[0] * 12]), "one-place"),
        (in_the_yard(PLACES[:8], direct=0.7).drop(columns=["toa_m", "toa_sigma_m"]), "no-images"),
        (in_the_yard(PLACES[:8], direct=0.7).drop(columns=["aoa_deg", "aoa_sigma_deg"]), "no-images"),
    ],
    ids=["open", "parked", "angles", "times"],
)
def test_no_wall_is_learnt_that_the_rows_cannot_show(table, why, tmp_path):
    found = calibrated(table)
    assert (len(found.walls), found._learnt.why_no_walls) == (0, why)
    assert "No wall is learnt: " in str(found)
    assert found.save(tmp_path / "site.toml") == [tmp_path / "site.toml"]
    assert "walls" not in (tmp_path / "site.toml").read_text()


@pytest.mark.slow
def test_offsets_are_learnt_with_them():
    turns, delays, table = np.array([6, -5, 0, 4, -3, 7]), np.array([9, -8, 4, 0, -10, 5]), in_the_yard(scattered(50))
    own = table["sensor"].str[1:].astype(int) - 1
    found = calibrated(table.assign(aoa_deg=table["aoa_deg"] + turns[own], toa_m=table["toa_m"] + delays[own]))
    assert_the_yard(found)
    assert offsets_of(found, "compass")["offset"].to_numpy() == pytest.approx(turns, abs=1.5)
    assert np.ptp(offsets_of(found, "clock")["offset"].to_numpy() - delays) < 2.5


@pytest.mark.slow
def test_with_ranges_heights_and_several_paths():
    table, heights = in_the_yard(PLACES[:20], paths=2), np.array([2, 25, 8, 14, 30, 4.0])
    clocks, table["z_m"] = (
        37 * table["event"].str[1:].astype(int) % 500,
        heights[table["sensor"].str[1:].astype(int) - 1],
    )
    table = table.assign(
        range_m=np.hypot(table["toa_m"] - clocks, table["z_m"] - 1.5), range_sigma_m=1.5, emitter_z_m=1.5
    )
    assert_the_yard(calibrated(table.drop(columns=["toa_m", "toa_sigma_m"]).assign(power_db=-table["range_m"])))


@pytest.mark.slow
def test_with_moving_receivers():
    moving = AROUND * 0.8 + loop(30, 4, 12)[:, None] * np.array([1, -1, 1, -1, 1, -1])[:, None]
    assert_the_yard(calibrated(in_the_yard(PLACES, moving)))


@pytest.mark.slow
def test_in_a_town_they_are_its_buildings_and_help_only_where_events_were():
    town = Town(0)
    found = calibrated(town.events(60, where=lambda point: point[0] < 0)[0])
    assert share_true(found.walls, town.walls) > 0.85
    (near, seen), (far, unseen) = town.events(40, 1, lambda at: at[0] < 0), town.events(40, 2, lambda at: at[0] > 30)
    assert_sound(located(near, site=found), seen, 0.6 * np.median(errors_of(located(near), seen)))
    assert_sound(located(far, site=found), unseen, 1.05 * np.median(errors_of(located(far), unseen)))


@pytest.mark.slow
def test_a_map_is_shifted_and_given_the_walls_that_it_lacks():
    town = Town(1, side=3, sensors=10)
    lacking = town.shapes[4]
    shapes = [
        shapely.affinity.translate(each, -7, 5) for each in surveyed(town.shapes[:4] + town.shapes[5:], missing=0)
    ]
    found = calibrated(town.events(60)[0], map=(city := nlosloc.read_map(collection(shapes))))
    assert found.walls.map_shift_m == pytest.approx((7, -5), abs=1.5)
    assert "The map is moved by +" in str(found)
    assert share_true(found.walls, town.walls) > 0.85
    assert sum(lacking.exterior.distance(shapely.Point(np.mean(wall[:2], axis=0))) < 2 for wall in found.walls) >= 2
    table, truth = town.events(40, 1)
    corrected, whole = located(table, map=city, site=found), collection(surveyed(town.shapes, missing=0))
    assert_sound(corrected, truth, np.median(errors_of(located(table, map=nlosloc.read_map(whole)), truth)))
    assert np.quantile(errors_of(corrected, truth), 0.9) < 0.5 * np.quantile(
        errors_of(located(table, map=city), truth), 0.9
    )

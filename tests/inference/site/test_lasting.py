"""Places, wave speeds, drifts and the noise's shape, against faults that were put in by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scene_cases import NORTH, RING, SOUTH, WEST, holds, image
from site_cases import calibrated, distances, errors_of, known_of, located, log, misplaced, offsets_of, scattered

import nlosloc

PLACES, LATER, SENSORS = scattered(30), scattered(20, 1), RING[:6]
MOVES = np.array([(5.0, -4), (-6, 3), (4, 6), (-3, -5), (6, 2), (-5, 4)])


def applied(found):
    table = found.table()
    return set(table[table["applied"]]["kind"])


def moves_of(found):
    return np.column_stack([offsets_of(found, axis)["offset"] for axis in ("east", "north")])


def assert_mends(found, table, within):
    fixes = located(table, site=found)
    assert np.median(errors_of(fixes, LATER)) < within
    assert sum(map(holds, fixes, LATER)) >= 16


def in_seconds(table, speed):
    return table.assign(toa_s=table["toa_m"] / speed + table["time_s"]).drop(columns="toa_m")


def test_one_moved_sensor_is_found_and_the_others_stay():
    real = SENSORS + 2 * MOVES * (np.arange(6) == 2)[:, None]
    found = calibrated(misplaced(log(PLACES, real), SENSORS))
    assert applied(found) == {"east", "north"}
    assert moves_of(found) == pytest.approx(real - SENSORS, abs=1.5)
    assert_mends(found, misplaced(log(LATER, real, seed=1), SENSORS), 1.3)


def test_a_shift_of_all_the_sensors_is_taken_from_known_places_or_else_misleads_no_fix():
    real = SENSORS + MOVES + (2.5, -2)
    earlier, later = (misplaced(log(own, real, ("range",), seed=k), SENSORS) for k, own in enumerate((PLACES, LATER)))
    assert_mends(calibrated(earlier, known=known_of(PLACES, np.arange(4))), later, 1.4)
    # No residual shows it, and every fix shares it, so the regions hold or miss together.
    fixes = located(later, site=calibrated(earlier))
    assert np.median(errors := errors_of(fixes, LATER)) < 5
    assert (errors < 2 * np.array([fix.cep90_m for fix in fixes])).all()


def test_a_stated_doubt_of_the_places_widens_a_lone_fix_as_least_squares_has_it():
    table = log(PLACES[:1], kinds=("aoa", "range"), noise=0).assign(path="los")
    priors = nlosloc.Priors(noisy=0, walking=0, clutter=0, blocked=0, heavy=0, late=0)
    offsets, lengths = PLACES[0] - SENSORS, distances(PLACES[:1])[0]
    slopes = np.vstack([offsets / lengths[:, None], offsets[:, ::-1] * [-1, 1] / lengths[:, None]])
    variances = np.append(np.ones(6), (np.radians(2) * lengths) ** 2) + 3**2
    for event in nlosloc.read(table, position_sigma=3) + nlosloc.read(table.assign(position_sigma_m=3)):
        expected = np.linalg.inv(slopes.T / variances @ slopes)
        assert nlosloc.locate(event, priors=priors).cov_m2 == pytest.approx(expected, abs=0.15 * expected.max())


def test_an_offset_of_all_the_ranges_is_one_unknown_that_a_new_anchor_gets_too():
    found = calibrated(log(PLACES, kinds=("range",), delays=5.0))
    assert found.corrections.sensor("new").range.value == pytest.approx(5, abs=0.5)
    assert_mends(found, log(LATER, RING, ("range",), delays=5.0, seed=1), 1.1)


def test_a_wave_speed_is_learnt_and_holds_whatever_is_stated_later():
    found = nlosloc.calibrate(nlosloc.read(in_seconds(log(PLACES), 320), wave_speed=343))
    assert applied(found) == {"stretch"}
    assert 343 / (1 + found.corrections.stretch.value) == pytest.approx(320, abs=4)
    assert "The wave speed is 3" in str(found)
    table = in_seconds(log(LATER[:1], seed=1), 320)
    fixes = [nlosloc.locate(*nlosloc.read(table, wave_speed=speed), site=found) for speed in (343, 300)]
    assert errors_of(fixes, LATER[[0, 0]]).max() < 2.5
    assert fixes[0].x_m == pytest.approx(fixes[1].x_m, abs=0.1)


def test_a_stated_speed_of_light_stays_fixed():
    table = log(PLACES, delays=0.07 * distances(PLACES))
    assert "stretch" in applied(calibrated(table))
    assert "stretch" not in applied(nlosloc.calibrate(nlosloc.read(table, wave_speed=299_792_458)))


@pytest.mark.parametrize("bend", [0, 12])
def test_clocks_that_drift_and_wander_between_beacons(bend, tmp_path):
    places, times = np.where(np.arange(21)[:, None] % 2, PLACES[:21], (5, 10)), np.arange(21.0)[:, None]
    rates, phases = np.array([300, -200, 50, 0, 900, -400]), np.arange(6)
    table = log(places, kinds=("toa",), delays=3e4 * phases + rates * times + bend * np.sin(times / 4 + phases))
    calibrated(table.assign(path="los"), known=known_of(places, np.arange(0, 21, 2))).save(tmp_path / "site.toml")
    assert ("clock_wander_m" in (tmp_path / "site.toml").read_text()) == bool(bend)
    fixes = located(table, site=tmp_path / "site.toml")[1::2]
    assert np.median(errors_of(fixes, places[1::2])) < 2.2
    assert sum(map(holds, fixes, places[1::2])) >= 8
    (untimed,) = located(table[:6].drop(columns="time_s"), site=tmp_path / "site.toml")
    assert "table-in-doubt" in untimed.reasons


def test_links_that_are_often_late_are_no_offsets():
    rng, places = np.random.default_rng(0), np.repeat(PLACES[:20], 3, axis=0)
    late = np.repeat(rng.exponential(4, (20, 8)) * (rng.random((20, 8)) < 0.45), 3, axis=0)
    table = log(places, RING, ("range",), delays=late, noise=0.4)
    found = calibrated(table)
    assert "east" not in applied(found)
    assert offsets_of(found, "range")["offset"].abs().max() < 0.5
    assert found.corrections.priors["late"] > 0.15
    assert "of the paths are late" in str(found)
    assert "of the misfit repeats" in str(found)
    after, before = (errors_of(located(table[: 8 * 30], site=site), places[:30]).mean() for site in (found, None))
    assert after < 0.75 * before


def test_one_emitter_in_a_street_teaches_nothing():
    sources = np.array([image(wall) for wall in (NORTH, WEST, SOUTH)] + [image()] * 3)
    found = calibrated(log(np.tile(image(), (20, 1)), sources=np.tile(sources, (20, 1, 1))))
    assert not applied(found)
    assert not found.corrections.priors
    assert all(sensor == type(sensor)() for sensor in found.corrections.sensors.values())
    assert "at 1 place." in str(found)


def test_known_places_measure_an_error_that_no_residual_shows():
    shared = np.random.default_rng(0).normal(0, 2.5, (50, 2))
    found = calibrated(log(PLACES + shared[:30]), known=known_of(PLACES, np.arange(30)))
    assert found.corrections.shared_error == pytest.approx(2.5, rel=0.3)
    assert_mends(found, log(LATER + shared[30:], seed=1), 4)


def test_noise_that_is_less_than_stated_does_not_shrink_a_region_until_places_are_known():
    table, later = log(PLACES, noise=0.3), log(LATER[:5], noise=0.3, seed=1)
    sites = None, calibrated(table), calibrated(table, known=known_of(PLACES, np.arange(20)))
    alone, unknown, known = (np.median([fix.region.area_m2 for fix in located(later, site=each)]) for each in sites)
    assert known < 0.4 * alone < 0.8 * unknown < alone


def test_a_known_place_that_does_not_fit_is_named_and_not_used():
    known = known_of(PLACES.copy(), np.arange(8))
    known["x_m"][3] += 40
    with pytest.warns(nlosloc.InputWarning, match="1 known place.*e003"):
        found = calibrated(log(PLACES), known=known)
    assert not applied(found)
    assert found.corrections.shared_error < 0.6


def test_a_bad_row_of_the_known_places_costs_no_other(tmp_path):
    rows = "".join(f"e00{k};{x:.3f} m;{y:.3f}\n".replace(".", ",") for k, (x, y) in enumerate(PLACES[:3]))
    (tmp_path / "known.csv").write_text(f"Event;East (m);North (m)\n{rows}e003;;4\ne004;soon;1\n")
    with pytest.warns(nlosloc.InputWarning, match="line 5: the position is missing.*1 more"):
        found = calibrated(log(PLACES[:9]), known=tmp_path / "known.csv")
    assert "Known places, each left out" in str(found)


def test_it_says_whether_the_site_file_helps():
    assert "the site file helps" in str(calibrated(log(PLACES[:16], turns=[8, 0, -6, 0, 0, 5])))
    assert "the site file helps" not in str(calibrated(log(PLACES[:4])))


@pytest.mark.slow
@settings(max_examples=3)
@given(st.floats(0, 360), st.floats(-1e6, 1e6), st.sampled_from([0.01, 1, 50]))
def test_turning_shifting_and_scaling_the_site_takes_the_moves_along(degrees, shift, scale):
    turn, real = scale * np.exp(1j * np.radians(degrees)), SENSORS + 2 * MOVES * (np.arange(6) == 2)[:, None]
    table = misplaced(log(PLACES[:16], real), SENSORS).assign(path="los")
    stated = (table["x_m"] + 1j * table["y_m"]).to_numpy() * turn + shift
    other = table.assign(x_m=stated.real, y_m=stated.imag, aoa_deg=table["aoa_deg"] + degrees)
    other[["toa_m", "toa_sigma_m"]] *= scale
    assert moves_of(calibrated(other)) @ [1, 1j] / turn == pytest.approx(moves_of(calibrated(table)) @ [1, 1j], abs=0.3)


def test_offsets_that_only_take_up_late_paths_are_not_applied():
    rng, places = np.random.default_rng(0), np.repeat(PLACES[:5], 8, axis=0)
    late = np.repeat(np.abs(rng.normal(0, 4, (5, 6))) * (rng.random((5, 6)) < 0.6), 8, axis=0)
    found = calibrated(log(places, SENSORS, ("range",), delays=late))
    assert not applied(found)
    assert "cannot tell offsets from echoes" in str(found)


def test_a_misfit_that_lasts_at_one_place_widens_the_regions_and_moves_no_fix():
    spot, late = np.tile([10.0, 5.0], (30, 1)), np.array([0, 4.0, 0, 0, 3.0, 0])
    found = calibrated(log(spot, kinds=("range",), delays=late))
    events = nlosloc.read(log(spot[:8], kinds=("range",), delays=late, seed=1))
    alone, after = ([nlosloc.locate(event, site=site) for event in events] for site in (None, found))
    assert errors_of(after, spot[:8]).mean() == pytest.approx(errors_of(alone, spot[:8]).mean(), rel=0.05)
    assert np.mean([fix.cep90_m for fix in after]) > 1.05 * np.mean([fix.cep90_m for fix in alone])

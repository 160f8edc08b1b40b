"""The calibration against offsets that were put in by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from map_cases import collection
from scene_cases import NORTH, RING, WEST, holds, image
from site_cases import calibrated, errors_of, located, log, offsets_of, scattered, sky_log

import nlosloc
from nlosloc.formats.geo.geodesy import carried
from nlosloc.inference.settings import Settings
from nlosloc.inference.site.association import SiteEvent
from nlosloc.inference.site.rounds import Rounds
from nlosloc.models.site.unknowns import Unknowns

TURNS, DELAYS, PLACES = np.array([6.0, -4, 0, 3, -7, 2]), np.array([10.0, -8, 3, 0, 12, -15]), scattered(30)


def assert_finds(calibration, kind, truth, within):
    found = offsets_of(calibration, kind)
    misses = found["offset"].to_numpy() - truth
    misses -= misses.mean() * (kind == "clock")
    assert np.abs(misses).max() < within
    assert (np.abs(misses) < 1.1 * (found["high"] - found["low"])).all()


def test_offsets_are_found_with_no_known_emitter_and_win_back_the_accuracy():
    found = calibrated(log(PLACES, turns=TURNS, delays=DELAYS))
    assert_finds(found, "compass", TURNS, 1.3)
    assert_finds(found, "clock", DELAYS, 1.2)
    fixes = located(log(PLACES, turns=TURNS, delays=DELAYS, seed=1), site=found)
    assert np.median(errors_of(fixes, PLACES)) < 1.3 * np.median(errors_of(located(log(PLACES, seed=1)), PLACES))
    assert sum(map(holds, fixes, PLACES)) >= 0.8 * len(PLACES)


def test_good_sensors_are_left_alone_beside_a_bad_one(tmp_path):
    found = calibrated(log(PLACES, turns=[0, 0, 9, 0, 0, 0]))
    sensors = found.corrections.sensors
    assert [name for name, each in sensors.items() if each.aoa.value or each.arrival.value] == ["S3"]
    assert np.degrees(sensors["S3"].aoa.value) == pytest.approx(9, abs=1.2)
    assert str(found).count("left alone") == 11


@pytest.mark.parametrize(("kinds", "turn"), [(("aoa",), 100.0), (("aoa", "toa"), 180.0)])
def test_a_compass_that_points_the_wrong_way_is_found(kinds, turn):
    found = offsets_of(calibrated(log(PLACES, kinds=kinds, turns=[0, turn, 0, 0, 0, 0])), "compass")
    assert found["offset"].to_numpy() % 360 == pytest.approx(
        np.array([0, turn, 0, 0, 0, 0]) + 360 * (found["offset"] < 0) * (np.arange(6) != 1), abs=2
    )


def test_ranges_have_offsets_of_their_own():
    late = np.array([2.0, 0, 3.5, 0, 1, 4])
    assert_finds(calibrated(log(PLACES, kinds=("range",), delays=late)), "range", late, 1.0)


@pytest.mark.parametrize("beacons", [1, 0])
def test_clocks_that_are_milliseconds_apart(beacons):
    delays, places = 3e5 * np.array([1.0, -4, 7, 0, 2.5, -9]), PLACES[: 1 if beacons else 30]
    known = {"event": ["e000"], "x_m": places[:1, 0], "y_m": places[:1, 1]} if beacons else None
    found = calibrated(log(places, kinds=("toa",), delays=delays).assign(path="los"), known=known)
    assert_finds(found, "clock", delays, 4)
    assert (
        errors_of(located(log(PLACES[5:9], kinds=("toa",), delays=delays, seed=3), site=found), PLACES[5:9]).max() < 6
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_far_clocks_with_no_beacon_reach_one_peak_from_any_seed(seed):
    delays = 3e5 * np.array([1.0, -4, 7, 0, 2.5, -9])
    assert_finds(
        calibrated(log(PLACES, kinds=("toa",), delays=delays).assign(path="los"), seed=seed), "clock", delays, 4
    )


def test_it_says_what_an_emitter_that_never_moves_cannot_tell():
    table = log(np.tile([10.0, 5.0], (30, 1)), RING[:4], ("aoa",), TURNS[:4]).assign(path="los")
    found = calibrated(table)
    assert not offsets_of(found, "compass")["told"].any()
    assert "cannot tell" in str(found)
    assert holds(nlosloc.locate(nlosloc.read(table)[0], site=found), (10, 5))
    assert_finds(
        calibrated(table, known={"event": table["event"].unique(), "x_m": 10, "y_m": 5}), "compass", TURNS[:4], 1.2
    )


def test_nameless_bearings_give_their_common_noise():
    table = log(PLACES, RING[:5], ("aoa",), noise=4)
    found = calibrated(table.assign(sensor=[f"p{k}" for k in range(len(table))]))
    assert not found.corrections.sensors
    assert np.degrees(found.corrections.others.aoa_noise.sigma) == pytest.approx(8, rel=0.2)


def test_a_noisy_sensor_gets_a_noise_of_its_own():
    found = offsets_of(calibrated(log(scattered(60), noise=np.array([1, 1, 3, 1, 1, 1]))), "compass")
    assert found["noise"].to_numpy() == pytest.approx([2, 2, 6, 2, 2, 2], rel=0.3)


@pytest.mark.slow
def test_a_map_calibrates_a_sensor_that_never_has_a_direct_path():
    sources = np.repeat(PLACES[:24, None], 6, axis=1)
    sources[:, 0], sources[:, 1] = ([image(wall, emitter=place) for place in PLACES[:24]] for wall in (WEST, NORTH))
    city = collection([shapely.box(-110, -150, -90, 80), shapely.box(-85, 85, 150, 105)])
    found = calibrated(log(PLACES[:24], turns=TURNS, delays=DELAYS / 2, sources=sources), map=city, map_sigma=0.2)
    assert_finds(found, "compass", TURNS, 1.8)


def test_too_little_is_refused_with_the_cure():
    with pytest.raises(nlosloc.InputError, match="--known"):
        calibrated(log(PLACES[:4], RING[:2], ("aoa",)))


def test_the_delays_of_sky_waves_are_not_taken_for_the_clocks():
    places, delays = (50.5, 10.5) + PLACES[:24] / 15, np.array([0, 3e4, 0, 0, -2e4])
    sky, ground = sky_log(places, 5, 280e3), sky_log(places, 5, 0.0).assign(path="los")
    with pytest.raises(nlosloc.InputError, match=r"sky waves.*--path los"):
        calibrated(sky)
    ground["toa_m"] += np.tile(delays, len(places))
    with pytest.warns(nlosloc.InputWarning, match=r"8 event\(s\) are left out"):
        assert_finds(calibrated(pd.concat([sky[:40], ground[40:]])), "clock", delays, 5000)


def test_it_opens_in_arviz():
    from nlosloc.inference.arviz_bridge import arviz

    data = calibrated(log(PLACES[:9], turns=TURNS).assign(path="los")).to_arviz()
    assert float(data.posterior["aoa_offset_deg"].sel(sensor="S5").median()) == pytest.approx(-7, abs=2.5)
    assert len(arviz.summary(data, kind="stats")) == 24


def test_one_early_batch_that_follows_an_echo_does_not_set_the_start(monkeypatch):
    events = nlosloc.read(log(PLACES))
    unknowns = Unknowns.of(events, set(), carried)
    rounds, batches = Rounds([SiteEvent(event, Settings()) for event in events], unknowns, 0), iter([2, 1, 3, 2, 20])

    def unsettled():
        rounds.guess = replace(rounds.guess, values=np.full(len(unknowns.keys), next(batches)))
        return 5.0

    monkeypatch.setattr(rounds, "_early_round", unsettled)
    rounds.early_rounds()
    assert set(rounds.guess.values) == {2}

"""Signal strength as a measurement."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scene_cases import AS_STATED, EMITTER, RING, columns, error, event_of, holds
from scipy import stats

import nlosloc
from nlosloc import Priors, Sampling

GRID = np.array([(x, y) for x in (-90, -30, 30, 90) for y in (-60, 0, 60)], dtype=float)


def powers(sensors=GRID, emitter=EMITTER, sigma=3.0, seed=0, exponent=2.7):
    noise = sigma * np.random.default_rng(seed).standard_normal(len(sensors))
    heard = -35 - 10 * exponent * np.log10(np.hypot(*(sensors - emitter).T)) + noise
    return {"x_m": sensors[:, 0], "y_m": sensors[:, 1], "rssi_dbm": heard, "power_sigma_db": sigma}


def test_the_posterior_is_that_of_a_grid_with_the_power_and_the_exponent_integrated_out():
    table, axis, priors = powers(), np.arange(-99.5, 100), Priors(**AS_STATED, wild=0, scale_m=200)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    losses = -10 * np.log10(np.hypot(*(points[:, None] - GRID).T).T)
    losses, heard = losses - losses.mean(axis=1, keepdims=True), table["rssi_dbm"] - table["rssi_dbm"].mean()
    precision = (losses**2).sum(axis=1) / 9 + priors.path_loss_sigma**-2
    pull = losses @ heard / 9 + priors.path_loss / priors.path_loss_sigma**2
    logs = (
        pull**2 / precision / 2 - np.log(precision) / 2 - 1.5 * np.log1p((points**2).sum(1) / (200 * priors.reach) ** 2)
    )
    masses = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()

    fix = nlosloc.locate(event_of(table), area=(-100, -100, 100, 100), priors=priors, sampling=Sampling(ess=3000))
    drawn, covariance = fix.draws.posterior, np.cov(points.T, aweights=masses)
    assert [drawn["x_m"].mean(), drawn["y_m"].mean()] == pytest.approx(masses @ points, abs=0.5)
    assert fix.cov_m2 == pytest.approx(covariance, abs=0.15 * covariance.max())
    assert fix.diagnostics["path_loss_exponent"] == pytest.approx(masses @ (pull / precision), abs=0.05)


@pytest.mark.slow
def test_regions_hold_emitters_among_the_sensors():
    rng = np.random.default_rng(0)
    emitters = rng.uniform((-70, -45), (70, 45), (40, 2))
    fixes = (nlosloc.locate(event_of(powers(GRID, at, 4, k, rng.uniform(1.8, 3.5)))) for k, at in enumerate(emitters))
    assert stats.binomtest(sum(map(holds, fixes, emitters)), 40, 0.9, "less").pvalue > 0.01


@pytest.mark.parametrize("sensors", [GRID, GRID[[0, 2, 9, 11]]], ids=["a grid", "four corners"])
def test_an_emitter_outside_the_sensors_is_never_ok_and_wrong(sensors):
    for seed, east in enumerate([130, 180, 300, 600, 1500] * 2):
        fix = nlosloc.locate(event_of(powers(sensors, (east, 20), 3 + 3 * (seed > 4), seed)))
        assert fix.status != "ok" or error(fix, (east, 20)) < 2 * fix.cep90_m


def test_the_data_can_show_that_it_is_inside_or_outside():
    inside, outside = (nlosloc.locate(event_of(powers(emitter=at, sigma=1))) for at in (EMITTER, (170, 30)))
    assert (inside.reasons, holds(inside, EMITTER)) == ((), True)
    assert "among-sensors" not in outside.reasons
    assert holds(outside, (170, 30))


@settings(max_examples=4)
@given(st.floats(-200, 200), st.floats(-180, 180))
def test_the_scale_of_decibels_and_a_turn_of_the_scene_change_nothing(gain, degrees):
    table, turn = powers(), np.exp(1j * np.radians(degrees))
    places = GRID @ [1, 1j] * turn
    before = nlosloc.locate(event_of(table))
    after = nlosloc.locate(event_of(table, x_m=places.real, y_m=places.imag, rssi_dbm=table["rssi_dbm"] + gain))
    assert abs(complex(after.x_m, after.y_m) / turn - complex(before.x_m, before.y_m)) < 0.2 * before.cep50_m


def test_beside_other_readings_it_counts_only_with_its_noise():
    table = columns(RING[:2], [EMITTER] * 2, aoa_sigma=15) | {"toa_m": None, "toa_sigma_m": None, "walls_deg": None}
    more = {name: np.append(table[name], GRID[:, k]) for k, name in enumerate(("x_m", "y_m"))}
    more |= {"aoa_deg": np.append(table["aoa_deg"], [np.nan] * 12), "path": "los"}
    heard = powers(np.vstack([RING[:2], GRID]), sigma=2)["rssi_dbm"]
    without, ordering, measuring = (
        nlosloc.locate(event_of(table | more, **changes), level=0.99)
        for changes in ({}, {"rssi_dbm": heard}, {"rssi_dbm": heard, "power_sigma_db": 2})
    )
    assert ordering.to_dict() == without.to_dict()
    assert measuring.region.area_m2 < without.region.area_m2 / 5
    assert holds(measuring, EMITTER)


def test_repeats_do_not_average_shadowing_away():
    table = powers() | {"sensor": np.arange(12).astype(str)}
    again = {name: np.tile(value, 20) if np.ndim(value) else value for name, value in table.items()}
    again["rssi_dbm"] += np.repeat(np.linspace(-9, 9, 20), 12)
    with pytest.warns(nlosloc.InputWarning, match="pooled"):
        many = nlosloc.locate(event_of(again))
    assert many.cep90_m == pytest.approx(nlosloc.locate(event_of(table)).cep90_m, rel=0.05)


def test_the_command_takes_powers_alone_and_says_what_it_assumes(command, tmp_path):
    table = powers()
    lines = (f"{x},{y},{heard:.1f} dBm" for (x, y), heard in zip(GRID, table["rssi_dbm"], strict=True))
    (tmp_path / "rssi.csv").write_text("\n".join(["x_m,y_m,RSSI (dBm)", *lines]) + "\n")
    assumed, stated = (
        command("locate", tmp_path / "rssi.csv", "--format", "jsonl", *flags) for flags in ([], ["--power-sigma", "3"])
    )
    assert "6 dB of noise is assumed" in assumed.stderr
    assert "assumed" not in stated.stderr
    assert json.loads(stated.stdout)["cep90_m"] < 0.7 * json.loads(assumed.stdout)["cep90_m"]


def test_arviz_has_the_powers_their_replicates_and_the_unknowns():
    data = nlosloc.locate(event_of(powers())).to_arviz(prior=20)
    assert {"power_at_1_m_db", "path_loss_exponent"} <= set(data["posterior"].data_vars)
    misses = (data["posterior_predictive"]["power_db"] - data["observed_data"]["power_db"]).values
    assert 2 < np.median(np.abs(misses)) / 0.6745 < 6
    assert np.isfinite(data["prior_predictive"]["power_db"].values).all()


def test_other_methods_use_it_or_name_one_that_does():
    event = event_of(powers(sigma=1))
    assert error(nlosloc.locate(event, "line-of-sight")) < 10
    refused = nlosloc.locate(event, "em")
    assert refused.status == "invalid"
    assert "posterior" in refused.message


def test_the_assumption_of_a_place_among_the_sensors_is_said_by_a_track_too():
    events = [event_of(powers(GRID[[0, 2, 9, 11]], sigma=6, seed=k), time_s=k) for k in range(4)]
    assert "among-sensors" in nlosloc.locate(events[0]).reasons
    assert all("among-sensors" in fix.reasons for fix in nlosloc.track(events))
    assert "among-sensors" not in nlosloc.locate(events[0], area=(-90, -60, 90, 60)).reasons
    with pytest.raises(nlosloc.InputError, match="Only angles, times and ranges are calibrated"):
        nlosloc.calibrate(events)

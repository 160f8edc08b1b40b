"""Tracks against walks that were laid out by hand, and the smoother against Gaussian conditioning."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from map_cases import collection
from scene_cases import AS_STATED, NORTH, RING, holds, image
from scipy.optimize import least_squares
from site_cases import errors_of, located, log, loop, sky_log

import nlosloc
from nlosloc.formats.geo.geodesy import to_lon_lat, to_metres
from nlosloc.inference.tracking import hypotheses
from nlosloc.inference.tracking.likelihoods import PositionLikelihood, of_fix
from nlosloc.inference.tracking.misfits import lasting_share, misfits_of
from nlosloc.inference.tracking.motion import WANDERS_FOR, Motion
from nlosloc.inference.tracking.passes import STRETCH, OnlineFilter, smoothed
from nlosloc.inference.tracking.stamps import spread_out
from nlosloc.models.area import Area
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import unit
from nlosloc.models.observations import Frame
from nlosloc.models.position import PositionPrior

WALK = loop(40)
FLAT = PositionPrior(np.zeros(2), 1e12, Area(-1e30, -1e30, 1e30, 1e30))


def tracked(table, **options):
    return list(nlosloc.track(nlosloc.read(table), **options))


def likelihood(time, point, variance=4.0):
    means, covariances = np.array([point], float), variance * np.eye(2)[None]
    return PositionLikelihood(time, None, FLAT, 1e12, np.ones(1), means, covariances, 1e-300, means, covariances, 0.0)


def test_a_track_divides_out_the_prior_that_the_user_gave():
    """Rough ranges, which a short reach pulls metres towards the sensors. What is left is the same under any."""
    place = np.array([45.0, 20.0])
    ranges = np.hypot(*(RING[:4] - place).T)
    event = replace(nlosloc.make_event(x_m=RING[:4, 0], y_m=RING[:4, 1], range_m=ranges, range_sigma_m=15), time=0.0)
    fixes, means = [], []
    for reach in (0.1, 50):
        priors = nlosloc.Priors(**AS_STATED, open_scene=0.9999, reach=reach, scale_m=150)
        fixes.append(nlosloc.locate(event, priors=priors, sampling=nlosloc.Sampling(ess=5000)))
        found = of_fix(event, fixes[-1], 150, priors)
        means.append(found.weights @ found.means / found.weights.sum())
    assert fixes[1].x_m - fixes[0].x_m > 4
    assert means[0] == pytest.approx(means[1], abs=1.5)


def test_with_one_regime_the_smoother_is_gaussian_conditioning(monkeypatch):
    for module in ("hypotheses", "motion"):
        monkeypatch.setattr(f"nlosloc.inference.tracking.{module}.REGIME_SHARES", np.array([1, 1e-30, 1e-30]))
    times, motion = np.array([0, 1, 2.5, 3, 7, 8.0]), Motion(2.0, 1e7, 1.0)
    points = np.column_stack([1.2 * times, -times]) + np.random.default_rng(0).normal(0, 2, (6, 2))
    found = list(smoothed([likelihood(*each) for each in zip(times, points, strict=True)], motion, None))
    # So seldom turning, the position is a free start plus a constant velocity. One error is shared by all.
    assert WANDERS_FOR * motion.straight_for > 1e6
    prior = 1e5 + motion.speed**2 / 2 * np.outer(times, times)
    gain = prior @ np.linalg.inv(prior + 4 * np.eye(6) + 4 * hypotheses.LEAST_LASTING)
    for each, mean, variance in zip(found, gain @ points, np.diag(prior - gain @ prior), strict=True):
        best = each.log_weights.argmax()
        assert each.means[best, :2] == pytest.approx(mean, abs=0.02)
        assert each.covariances[best, 0, 0] == pytest.approx(variance, rel=0.02)


def test_a_walk_is_far_closer_than_its_fixes_and_knows_its_velocity():
    table = log(WALK, kinds=("aoa",))
    fixes, live = tracked(table), tracked(table, stream=True)
    alone = np.median(errors_of(located(table), WALK))
    assert np.median(errors_of(fixes, WALK)) < 0.7 * alone
    assert np.median(errors_of(live, WALK)) < 0.95 * alone
    assert min(np.mean(list(map(holds, each, WALK))) for each in (fixes, live)) >= 0.8
    misses = np.array([fix.velocity_m_s for fix in fixes]) - np.gradient(WALK, axis=0)
    assert np.median(np.hypot(*misses.T)) < 0.4
    assert [fix.to_dict() for fix in tracked(table[: 6 * 9], stream=True)] == [fix.to_dict() for fix in live[:9]]


def test_it_learns_an_aircrafts_speed_across_events_with_other_sensors():
    frame, flight = Frame(lat=47.0, lon=8.0), np.outer(np.arange(24) - 12.0, [2000, 1500])
    table = log(flight, 600 * RING, ("toa",), noise=20).assign(toa_sigma_m=30.0)
    table["lon"], table["lat"] = to_lon_lat(frame, table[["x_m", "y_m"]].to_numpy()).T
    table = table.assign(time_s=10 * table["time_s"]).drop(columns=["x_m", "y_m"])[np.arange(len(table)) % 7 > 0]
    fixes = tracked(table)
    assert len({fix.frame for fix in fixes}) > 3
    assert np.median([fix.velocity_m_s for fix in fixes], axis=0) == pytest.approx([200, 150], abs=3)
    assert np.abs([(fix.lon, fix.lat) for fix in fixes] - to_lon_lat(frame, flight)).max() < 1.5e-3


def test_it_survives_a_stop_a_gap_a_jump_and_wild_events():
    walk = np.vstack([WALK[:10], np.tile(WALK[10], (8, 1)), WALK[30:40], -WALK[30:40] / 2])
    heard = walk.copy()
    heard[[5, 22, 23]] = (-40, -35), (40, 20), (-10, -45)
    table = log(heard)
    table["time_s"] += 20 * (table["time_s"] >= 18)
    fixes = tracked(table)
    assert errors_of(fixes, walk).max() < 3
    assert [k for k, fix in enumerate(fixes) if "off-track" in fix.reasons] == [5, 22, 23]
    assert math.hypot(*fixes[14].velocity_m_s) < 0.4


def test_two_places_stay_alive_until_an_event_chooses():
    walk, line = np.column_stack([np.arange(14.0), np.full(14, 20.0)]), np.array([(-40.0, 0), (0, 0), (45, 0), (0, 60)])
    table = log(walk, line, ("range",)).assign(path="los")
    table = table[(table["sensor"] != "S4") | (table["time_s"] >= 12)]
    live = tracked(table, stream=True)
    assert [(fix.status, fix.reasons[0]) for fix in live[9:12]] == [("ambiguous", "several-places")] * 3
    assert errors_of(live[12:], walk[12:]).max() < 2.5
    assert errors_of(tracked(table), walk).max() < 2.5


@pytest.mark.parametrize(("kind", "rows"), [("aoa", 1), ("range", 1), ("toa", 2)])
def test_events_that_are_too_poor_for_a_fix_still_make_a_track(kind, rows):
    table = log(WALK, kinds=(kind,)).assign(path="los")
    table = table[(np.arange(len(table)) - 5 * table["time_s"]) % 6 < rows]
    assert {fix.status for fix in located(table[:6])[:2]} == {"invalid"}
    fixes = tracked(table)
    assert np.median(errors_of(fixes, WALK)) < 2
    assert np.mean(list(map(holds, fixes, WALK))) >= 0.85


@pytest.mark.parametrize("kinds", [("range",), ("aoa", "toa")])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_a_late_path_that_lasts_does_not_shrink_the_region_off_the_truth(kinds, seed):
    late = np.zeros((40, 6))
    late[10:30, :2] = 3.0
    fixes = tracked(log(WALK, kinds=kinds, delays=late, seed=seed))
    assert np.mean(list(map(holds, fixes[10:30], WALK[10:30]))) >= 0.9


def test_an_error_that_lasts_is_told_from_fresh_noise():
    ring = 60 * unit(np.arange(8) * math.tau / 8)

    def misfits(event):
        ranges = [row.range for row in event.measurements]
        x, y = least_squares(lambda at: np.hypot(*(ring - at).T) - ranges, (0, 0)).x
        return misfits_of(event, Estimate(x_m=x, y_m=y))

    def share(**faults):
        return lasting_share(list(map(misfits, nlosloc.read(log(np.zeros((60, 2)), ring, ("range",), **faults)))))

    assert share() < 0.15
    # No move of the emitter fits these, so all 8 squares show, over 6 degrees of freedom.
    assert share(delays=np.array([1.0, -1.0] * 4), noise=0.1) == pytest.approx(8 / 6, rel=0.1)


def test_the_earths_curve_is_no_misfit():
    (event,) = nlosloc.read(sky_log(np.array([(52.0, 19.0)]), 5, 0.0, 0).assign(path="los", toa_sigma_m=100.0))
    x, y = to_metres(event.frame, [19.0, 52.0])[0]
    values = misfits_of(event, Estimate(x_m=x, y_m=y)).values
    assert len(values) == 5
    assert max(map(abs, values.values())) < 0.5


def test_a_ghost_that_lasts_is_not_followed():
    sources = np.repeat(WALK[:24, None], 6, axis=1)
    sources[8:16, :4] = np.array([image(NORTH, emitter=place) for place in WALK[8:16]])[:, None]
    assert errors_of(tracked(log(WALK[:24], sources=sources).assign(walls_deg="0|90")), WALK[:24]).max() < 4


def test_with_a_map_a_gap_is_bridged_on_open_ground():
    walk, house = np.column_stack([np.arange(-20.0, 21, 2), np.zeros(21)]), shapely.box(-9, 0.5, 9, 25)
    table = log(walk, RING[[0, 1, 5, 6, 7]])
    table.loc[table["time_s"].between(6, 14), ["aoa_deg", "toa_m"]] = math.nan
    regions = [tracked(table, speed=3, map=city)[10].region for city in (None, collection([house]))]
    shares = [shapely.Polygon(each.polygons[0][0]).intersection(house).area / each.area_m2 for each in regions]
    assert shares[1] < 0.6 * shares[0]


def test_each_emitter_has_its_own_track():
    both = [
        log(walk[:12], seed=k).assign(emitter=name) for k, (name, walk) in enumerate({"a": WALK, "b": -WALK}.items())
    ]
    fixes = tracked(pd.concat(both).sort_values("time_s", kind="stable"))
    assert [fix.emitter for fix in fixes] == ["a", "b"] * 12
    assert max(errors_of(fixes[::2], WALK[:12]).max(), errors_of(fixes[1::2], -WALK[:12]).max()) < 2


def test_times_that_are_missing_or_out_of_order_cost_nothing():
    table = log(WALK[:10])
    table.loc[table["event"] == "e003", "time_s"] = math.nan
    table = pd.concat([table[table["event"] != "e005"], table[table["event"] == "e005"]])
    truth = WALK[[0, 1, 2, 3, 4, 6, 7, 8, 9, 5]]
    with (
        pytest.warns(nlosloc.InputWarning, match="has no time"),
        pytest.warns(nlosloc.InputWarning, match="out of order"),
    ):
        fixes = tracked(table)
    with (
        pytest.warns(nlosloc.InputWarning, match="has no time"),
        pytest.warns(nlosloc.InputWarning, match="earlier than"),
    ):
        live = tracked(table, stream=True)
    assert max(errors_of(each, truth).max() for each in (fixes, live)) < 4
    alone = [{k: fix.reasons for k, fix in enumerate(each) if not fix.velocity_m_s} for each in (fixes, live)]
    assert alone == [{3: ("no-time",)}, {3: ("no-time",), 9: ("out-of-order",)}]


def test_a_stream_keeps_a_bounded_past():
    follower = OnlineFilter()
    for time in range(3 * STRETCH):
        follower = follower.after(likelihood(time, (time, 0)), 1.0, lambda points, *_: points)
    assert len(follower.recent) == 2 * STRETCH
    assert len(follower.now.regimes) <= hypotheses.MOST


@settings(max_examples=3)
@given(st.floats(0, 360), st.floats(-1e6, 1e6), st.sampled_from([1e-2, 1, 600]))
def test_turning_shifting_and_slowing_the_scene_takes_the_track_along(degrees, shift, pace):
    table, turn = log(WALK[:12]), np.exp(1j * math.radians(degrees))
    sensors = (table["x_m"] + 1j * table["y_m"]).to_numpy() * turn + shift
    moved = table.assign(
        x_m=sensors.real, y_m=sensors.imag, aoa_deg=table["aoa_deg"] + degrees, time_s=pace * table["time_s"] + 1e9
    )
    for fix, other in zip(tracked(table), tracked(moved), strict=True):
        assert abs(complex(fix.x_m, fix.y_m) * turn + shift - complex(other.x_m, other.y_m)) < 0.25
        assert abs(complex(*fix.velocity_m_s) * turn - pace * complex(*other.velocity_m_s)) < 0.2


def test_clocks_that_are_off_are_learnt_on_the_way_and_a_stream_says_that_they_scatter():
    table = log(walk := loop(40, 4), kinds=("toa",), delays=[10, -12, 4, 0, -7, 14])
    fixes = tracked(table)
    assert np.median(errors_of(fixes, walk)) < 2
    assert sum(map(holds, fixes, walk)) >= 34
    assert not any(
        fix.status == "ok" and not holds(fix, at) for fix, at in zip(tracked(table, stream=True), walk, strict=True)
    )


@pytest.mark.parametrize("stream", [False, True])
def test_times_to_the_minute_are_no_worse_than_none(stream):
    table = log(WALK)
    fixes = tracked(table.assign(time_s=(table["time_s"] + 3) // 12 * 60), stream=stream)
    assert np.median(errors_of(fixes, WALK)) < np.median(errors_of(located(table), WALK))
    assert sum(map(holds, fixes, WALK)) >= 34


def test_coarse_stamps_are_spread_at_the_logs_pace():
    assert np.diff(spread_out([0] + [60] * 4 + [120] * 4 + [180] * 2)) == pytest.approx(15)


def test_events_that_all_have_one_time_are_located_alone():
    with pytest.warns(nlosloc.InputWarning, match="same time"):
        fixes = tracked(log(loop(4, 20)).assign(time_s=5))
    assert errors_of(fixes, loop(4, 20)).max() < 3
    assert {(fix.reasons, fix.velocity_m_s) for fix in fixes} == {(("no-time",), None)}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["aoa", "toa"])
def test_one_kind_of_reading_among_unstated_walls_is_never_sure_of_a_ghost(kind):
    sources = np.repeat(WALK[:24, None], 6, axis=1)
    sources[:, :4] = np.array([image(NORTH, emitter=place) for place in WALK[:24]])[:, None]
    assert not any(fix.status == "ok" for fix in tracked(log(WALK[:24], kinds=(kind,), sources=sources)))


def test_an_emitter_that_stands_among_lasting_errors_keeps_its_own_fixes():
    table = log([(10, -5)] * 16, kinds=("range",), delays=np.array([4, -5, 0, 6, -3, 2]))
    for tracked, alone in zip(nlosloc.track(nlosloc.read(table)), located(table), strict=True):
        assert "not-pooled" in tracked.reasons
        assert (tracked.x_m, tracked.cep90_m, tracked.status) == (alone.x_m, alone.cep90_m, alone.status)


@pytest.mark.slow
def test_gains_that_last_keep_a_track_by_power_from_growing_sure():
    held, gains = [], np.random.default_rng(0).normal(0, 4, (6, len(RING)))
    for seed, gain in enumerate(gains):
        table = log(WALK[:16], RING, ("range",), noise=0, seed=seed)
        power = (
            -20 * np.log10(table["range_m"]) + np.tile(gain, 16) + np.random.default_rng(seed).normal(0, 1, len(table))
        )
        table = table[["event", "time_s", "sensor", "x_m", "y_m"]].assign(power_db=power, power_sigma_db=4)
        held += map(holds, nlosloc.track(nlosloc.read(table)), WALK)
    assert np.mean(held) > 0.8


@pytest.mark.parametrize("stream", [False, True])
def test_sky_waves_off_a_steady_layer_do_not_shrink_the_region(stream):
    """Three receivers leave no misfit to show that the error lasts."""
    places = np.array([49.6, 9.1]) + 0.005 * np.arange(12)[:, None]
    fixes = tracked(sky_log(places, 3, np.array([250e3, 300e3, 275e3])), stream=stream)
    assert all({"sky-wave", "not-pooled"} <= set(fix.reasons) and fix.velocity_m_s for fix in fixes)
    assert all(holds(fix, to_metres(fix.frame, place[::-1])[0]) for fix, place in zip(fixes, places, strict=True))

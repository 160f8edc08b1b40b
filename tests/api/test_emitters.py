"""Emitters that nobody labelled, through the library and the command."""

import csv
import io
import json
import math
import pickle
import warnings

import numpy as np
import pandas
import pyproj
import pytest
from hunt_cases import CORNERS, bearings, grouped, hunt, line, quietly_read, walks
from hypothesis import given, settings
from hypothesis import strategies as st

import nlosloc
from nlosloc.inference.emitters.association import Association
from nlosloc.inference.emitters.detections import Detection
from nlosloc.inference.emitters.filtering import Regimes
from nlosloc.inference.emitters.labels import OnlineLabels
from nlosloc.inference.tracking.likelihoods import of_fix
from nlosloc.models.fix import Estimate
from nlosloc.models.parameters import USUAL_PRIORS

pytestmark = pytest.mark.filterwarnings("ignore::nlosloc.InputWarning")


def positions(fixes):
    return np.array([(fix.x_m, fix.y_m) for fix in fixes])


def nearest(fixes, emitters):
    return np.linalg.norm(positions(fixes)[:, None] - emitters, axis=2).argmin(axis=1).tolist()


def names(fixes):
    return [fix.emitter for fix in fixes]


def loose_rows(rng, places, sources, repeats=8, sigma=1.0):
    """Each place hears the source beside it."""
    at = np.repeat(places, repeats, axis=0)
    angles = bearings(rng, at, np.repeat(sources, repeats, axis=0), sigma)
    table = {"sensor": [f"{x:g},{y:g}" for x, y in at], "x_m": at[:, 0], "y_m": at[:, 1], "aoa_deg": angles}
    return pandas.DataFrame(table).assign(aoa_sigma_deg=sigma)


@pytest.mark.parametrize("form", ["events", "loose", "drive"])
def test_locate_gives_a_fix_for_each_emitter_with_its_own_measurements(form):
    table, emitters, owners = hunt(2, 3, form, each=10)
    fixes = nlosloc.locate(nlosloc.read(table), emitters="auto")
    assert names(fixes) == ["1", "2", "3"]
    own = nearest(fixes, emitters)
    assert sorted(own) == [0, 1, 2]
    assert all(
        math.dist((fix.x_m, fix.y_m), emitters[k]) < 1.5 * fix.cep90_m for fix, k in zip(fixes, own, strict=True)
    )
    assert np.linalg.norm(positions(fixes) - emitters[own], axis=1).max() < 100
    first = min(member.row or 0 for fix in fixes for member in fix.members)
    right, stated = [], []
    for fix, k in zip(fixes, own, strict=True):
        for member in fix.members:
            right.append(owners[4 * int(member.event[1:]) if form == "events" else member.row - first] == k)
            stated.append(member.probability)
    assert len(right) > 0.9 * len(table) / (4 if form == "events" else 1)
    assert np.mean(right) > 0.8
    assert np.mean(stated) == pytest.approx(np.mean(right), abs=0.08)


@settings(max_examples=4)
@given(st.floats(0, math.tau), st.sampled_from([0.01, 10.0]), st.sampled_from(["events", "loose"]), st.randoms())
def test_turning_shifting_rescaling_and_reordering_moves_the_emitters_alike(turn, scale, form, random):
    table, emitters, _ = hunt(1, 2, form, each=8, wild=0)
    move = lambda xy: scale * xy @ [[math.cos(turn), math.sin(turn)], [-math.sin(turn), math.cos(turn)]] + 4e5  # noqa: E731
    table[["x_m", "y_m"]] = move(table[["x_m", "y_m"]].to_numpy())
    table["aoa_deg"] = (table["aoa_deg"] + math.degrees(turn)) % 360
    fixes = nlosloc.locate(nlosloc.read(table.sample(frac=1, random_state=random.randrange(99))), emitters="auto")
    own = nearest(fixes, move(emitters))
    assert sorted(own) == [0, 1]
    assert np.linalg.norm(positions(fixes) - move(emitters)[own], axis=1).max() < 120 * scale


def test_two_emitters_close_together_are_found_by_times_in_degrees_with_stations_that_come_and_go():
    rng, emitters, rows = np.random.default_rng(0), np.array([(10.0, 5.0), (25.0, 13.0)]), []
    places, to_earth = np.vstack([CORNERS, [(0, 140), (150, 0)]]), pyproj.Proj("+proj=aeqd +lat_0=60 +lon_0=10")
    for number in range(24):
        for k in rng.permutation(6)[:5]:
            lon, lat = to_earth(*places[k], inverse=True)
            arrival = 500.0 * number + math.dist(places[k], emitters[number % 2]) + rng.normal(0, 1.5)
            rows.append(
                {"event": number, "sensor": f"S{k}", "lat": lat, "lon": lon, "toa_m": arrival, "toa_sigma_m": 1.5}
            )
    fixes = nlosloc.locate(nlosloc.read(pandas.DataFrame(rows)), emitters="auto")
    assert [{int(member.event) % 2 for member in fix.members} for fix in fixes] == [{0}, {1}]
    assert np.abs([to_earth(fix.lon, fix.lat) for fix in fixes] - emitters).max() < 1.5
    assert [len(fix.measured.measurements) for fix in fixes] == [6, 6]


def test_loose_ranges_are_shared_out_too():
    rng, emitters = np.random.default_rng(0), np.array([(-40.0, 10.0), (30.0, -35.0)])
    at, sources = np.tile(CORNERS, (16, 1)), emitters[rng.integers(2, size=64)]
    ranges = np.linalg.norm(at - sources, axis=1) + rng.normal(0, 1, 64)
    table = {"sensor": list("ABCD") * 16, "x_m": at[:, 0], "y_m": at[:, 1], "range_m": ranges}
    fixes = nlosloc.locate(nlosloc.read(table, range_sigma=1), emitters="auto")
    assert np.abs(np.sort(positions(fixes), axis=0) - np.sort(emitters, axis=0)).max() < 1.5


@pytest.mark.parametrize("wander", [0, 0.05])
def test_two_stations_cannot_pair_two_emitters_bearings_and_say_so_even_if_their_positions_wander(wander):
    rng = np.random.default_rng(0)
    places, emitters = np.array([(-100.0, 0.0), (100.0, 0.0)]), np.array([(-20.0, 90.0), (30.0, 110.0)])
    table = loose_rows(rng, np.tile(places, (2, 1)), np.repeat(emitters, 2, axis=0))
    table[["x_m", "y_m"]] += rng.normal(0, wander, (len(table), 2))
    events = nlosloc.read(table)
    (fix,) = nlosloc.locate(events, emitters="auto")
    assert "no-emitter" in fix.reasons
    assert [fix.reasons[-1] for fix in nlosloc.locate(events, emitters=2)] == ["emitter-in-doubt"] * 2


@pytest.mark.parametrize("seed", range(3))
def test_crossings_of_unrelated_bearings_do_not_become_emitters(seed):
    rng = np.random.default_rng(seed)
    sources = np.vstack([np.tile([10.0, 20.0], (4, 1)), rng.uniform(-90, 90, (4, 2))])
    (fix,) = nlosloc.locate(nlosloc.read(loose_rows(rng, np.tile(CORNERS, (2, 1)), sources)), emitters="auto")
    assert math.dist((fix.x_m, fix.y_m), (10, 20)) < 4
    noise = hunt(seed, 1, "drive", each=6, wild=1.0)[0]
    assert all(fix.status != "ok" and not fix.members for fix in nlosloc.locate(nlosloc.read(noise), emitters="auto"))


def test_an_image_in_a_wall_is_no_emitter_or_is_said_to_be_a_possible_echo():
    rng, emitter, image = np.random.default_rng(0), (10.0, 20.0), (10.0, 280.0)
    others = np.array([(-60.0, 0.0), (70.0, 30.0), (0.0, -80.0), (-120.0, 60.0)])
    table = loose_rows(rng, np.vstack([CORNERS, others]), np.repeat([emitter, image], 4, axis=0))
    (fix,) = nlosloc.locate(nlosloc.read(table), emitters="auto")
    assert math.dist((fix.x_m, fix.y_m), emitter) < 5
    table = loose_rows(rng, np.tile(CORNERS, (2, 1)), np.repeat([emitter, image], 4, axis=0))
    real, echo = sorted(nlosloc.locate(nlosloc.read(table), emitters="auto"), key=lambda fix: fix.y_m)
    assert (real.status, echo.reasons[-1]) == ("ok", "may-be-image")


@pytest.mark.slow
def test_a_ghost_in_streets_is_not_a_second_emitter():
    for event, _ in nlosloc.simulate("street", 3, seed=1):
        rng, rows = np.random.default_rng(0), []
        for number in range(12):
            rows += [
                {"event": number, "time_s": number, "sensor": row.sensor, "x_m": row.x, "y_m": row.y}
                | {"aoa_rad": row.aoa + rng.normal(0, 0.035), "toa_m": row.arrival + rng.normal(0, 2)}
                for row in event.measurements
                if rng.random() < 0.75
            ]
        repeats = nlosloc.read(pandas.DataFrame(rows), aoa_sigma=2, tdoa_sigma=2)
        assert len(nlosloc.locate(repeats, emitters="auto")) == 1
        assert set(names(nlosloc.track(repeats, emitters="auto"))) == {"1"}


def test_a_stated_count_is_kept_to_and_what_is_left_is_told():
    for form in ("events", "loose"):
        events = quietly_read(hunt(2, 3, form, each=8, wild=0)[0])
        with pytest.warns(nlosloc.InputWarning, match="more emitters than 2"):
            assert len(nlosloc.locate(events, emitters=2)) == 2
    with pytest.warns(nlosloc.InputWarning, match="Only 1 of the 3"):
        assert len(nlosloc.locate(quietly_read(hunt(0, 1, each=30, wild=0)[0]), emitters=3)) == 1


def test_channels_and_labels_part_loose_rows_first_and_a_bad_event_costs_no_other():
    rng, here = np.random.default_rng(0), np.tile([10.0, 20.0], (4, 1))
    table = pandas.concat([loose_rows(rng, CORNERS, here).assign(frequency_mhz=f) for f in (144.5, 145.0)])
    assert [len(fix.members) for fix in nlosloc.locate(nlosloc.read(table), emitters="auto")] == [32, 32]
    table = pandas.concat([hunt(1, 2, "loose")[0].assign(emitter="fox"), hunt(0, 1, "loose")[0].assign(emitter="owl")])
    table = pandas.concat([table, pandas.DataFrame([{"emitter": "bat", "sensor": "S1", "x_m": "?"}])])
    fixes = nlosloc.locate(nlosloc.read(table), emitters="auto")
    assert [fix.event for fix in fixes] == ["fox/1", "fox/2", "owl/1", "bat"]
    assert fixes[-1].status == "invalid"


@pytest.mark.parametrize("form", ["loose", "drive"])
def test_without_the_flag_rows_of_several_emitters_are_not_ok_and_those_of_one_are(form):
    fix = nlosloc.locate(*nlosloc.read(hunt(1, 2, form)[0]))
    assert "several-emitters" in fix.reasons
    assert "--emitters" in fix.message
    assert nlosloc.locate(*nlosloc.read(hunt(1, 1, form)[0])).status == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("form", ["events", "loose"])
def test_without_the_flag_a_track_of_several_emitters_is_not_ok(stream, form):
    events = nlosloc.read(hunt(1, 2, form, each=20, wild=0)[0], window=0)
    fixes = list(nlosloc.track(events, stream=stream))[len(events) // 2 * stream :]
    assert all("several-emitters" in fix.reasons and fix.status != "ok" for fix in fixes)


CROSSING = line((-60, -20), (2, 0.7)), line((60, -20), (-2, 0.7))


@pytest.mark.parametrize("stream", [False, True])
def test_tracks_keep_their_names_through_a_crossing_and_a_silence_and_say_where_they_may_swap(stream):
    table, truth, owners = walks(0, [*CROSSING, line((0, 70), (0.5, 0), silent=(15, 40))], gap=1.5)
    fixes = list(nlosloc.track(nlosloc.read(table), emitters="auto", stream=stream))
    assert len(set(names(fixes)) - {None}) == 3
    assert grouped(owners, names(fixes)) > 0.9
    assert np.median(np.linalg.norm(positions(fixes) - truth, axis=1)) < (2.5 if stream else 1.5)
    swaps = [fix for fix in fixes if "may-swap" in fix.reasons]
    assert all(fix.status != "ok" and fix.diagnostics["p_emitter"] < 0.9 for fix in swaps)
    elsewhere = sum(abs(fix.time_s - 30) > 5 for fix in swaps)
    assert len(swaps) > elsewhere
    assert elsewhere <= 3 * stream  # A stream has its doubts while a track is young, or just back.


def test_an_emitter_that_starts_after_another_has_ended_is_a_new_one_unless_there_is_but_one():
    table, _, owners = walks(0, [line((-50, 0), (0.5, 0), silent=(20, 99)), line((50, 60), silent=(-1, 20))], 40)
    events = nlosloc.read(table)
    assert names(nlosloc.track(events, emitters="auto")) == [str(k + 1) for k in owners]
    assert set(names(nlosloc.track(events, emitters=1))) == {"1"}
    assert names(nlosloc.track(events, emitters=1, stream=True))[-5:] == ["1"] * 5


@pytest.mark.slow
def test_a_signature_settles_which_way_two_emitters_left_after_they_met():
    def bounces(side):
        return lambda time: (side * 2 * abs(time - 20), time - 20)

    def score(**columns):
        table, _, owners = walks(1, [bounces(-1), bounces(1)], 40, **columns)
        return grouped(owners, names(nlosloc.track(nlosloc.read(table), emitters="auto")))

    assert score() < 0.7
    for column in (
        {"frequency_hz": lambda k, rng: 433.92e6 + 900 * k + rng.normal(0, 60)},
        {"power_db": lambda k, rng: -60 - 15 * k + rng.normal(0, 1.5)},
    ):
        assert score(**column) > 0.95, column.keys()
        alone = walks(1, [bounces(1)], 40, **column)[0]
        assert set(names(nlosloc.track(nlosloc.read(alone), emitters="auto"))) == {"1"}, column.keys()


def test_the_order_of_turns_tells_nothing():
    """Two emitters at one place take strict turns."""
    table = walks(0, [line((0, 0))], 30)[0]
    table["time_s"] = table["event"].str[1:].astype(float)
    assert set(names(nlosloc.track(nlosloc.read(table), emitters="auto"))) == {"1"}
    table, _, owners = walks(3, [line((-8, 0), (0, 1)), line((8, 0), (0, 1))], 30)
    table["time_s"] = table["time_s"].round()
    events = nlosloc.read(table)
    for order in (range(len(events)), sorted(range(len(events)), key=lambda k: (events[k].time, -k))):
        fixes = nlosloc.track([events[k] for k in order], emitters="auto")
        assert grouped([owners[k] for k in order], names(fixes)) == 1


@pytest.mark.parametrize("stream", [False, True])
def test_one_emitter_whose_times_are_coarse_stays_one(stream):
    table = walks(0, [line((-60, -20), (0.7, 0.3))], 120, gap=4)[0]
    table["time_s"] = table["time_s"] // 40 * 40
    assert set(names(nlosloc.track(nlosloc.read(table), emitters="auto", stream=stream))) == {"1"}


def test_a_site_s_offsets_are_taken_off_before_rows_are_shared_out(tmp_path):
    table, emitters, _ = hunt(1, 2, "loose", wild=0)
    table.loc[table["sensor"] == "S1", "aoa_deg"] += 25
    (site := tmp_path / "site.toml").write_text("version = 2\n[sensors.S1]\naoa_offset_deg = 25\n")
    fixes = nlosloc.locate(events := nlosloc.read(table), emitters="auto", site=site)
    assert np.linalg.norm(positions(fixes) - emitters[nearest(fixes, emitters)], axis=1).max() < 80
    assert sum(len(fix.members) for fix in fixes) > 0.95 * len(table)
    assert "several-emitters" in nlosloc.locate(*events, site=site).reasons


def detections(places):
    event = nlosloc.make_event(x_m=CORNERS[:, 0], y_m=CORNERS[:, 1], aoa_deg=[45, 135, 225, 315], aoa_sigma_deg=1)
    for time, (x, y) in enumerate(places):
        fix = Estimate(x_m=x, y_m=y, cov_m2=np.eye(2))
        own = of_fix(event, fix, 280.0, USUAL_PRIORS)._replace(time=float(time))
        yield Detection.of(event, fix, own, None, lambda points, *_: points)


@pytest.mark.slow
def test_a_stream_holds_no_more_after_a_thousand_events_than_after_half_as_many():
    rng, online, sizes = np.random.default_rng(0), OnlineLabels(Association("auto", Regimes.of(True), True, 4)), []
    places = np.array([(-50, 0), (50, 0)])[rng.integers(2, size=1000)] + rng.normal(size=(1000, 2))
    places[::25] = rng.uniform(-500, 500, (40, 2))
    for number, each in enumerate(detections(places.tolist())):
        online.add(each)
        sizes += [len(pickle.dumps(online))] * (number % 20 == 0)
    assert max(sizes[35:]) < 1.3 * max(sizes[10:25])


def test_more_emitters_than_the_limit_are_refused_as_soon_as_they_show():
    places = [(40.0 * (k % 5), 40.0 * (k // 5)) for k in range(25)] * 40
    association, left = Association("auto", Regimes.of(False), False, 4), detections(places)
    with pytest.raises(nlosloc.InputError, match="at most 20"):
        list(map(association.add, left))
    assert association.number < 100


@pytest.mark.parametrize("bad", [0, -1, 21, 2.5, "many", "", True, "٣"])
def test_a_bad_count_is_refused_before_any_event_is_read(bad):
    def never():
        raise AssertionError
        yield

    for function in (nlosloc.locate, nlosloc.track, nlosloc.calibrate):
        with pytest.raises(nlosloc.InputError, match=r"Give auto|at most 20"):
            function(never(), emitters=bad)


def test_calibrate_shares_out_loose_rows_and_its_intervals_hold_the_offsets():
    table = hunt(1, 3, "loose", offset=4.0)[0]
    found = nlosloc.calibrate(nlosloc.read(table), emitters="auto").table().sort_values("sensor")
    assert (found["low"] < table.attrs["offsets"]).all()
    assert (found["high"] > table.attrs["offsets"]).all()
    assert (found["high"] - found["low"]).max() < 8


@pytest.mark.slow
def test_the_commands_take_the_flag(command, tmp_path):
    hunt(1, 2, each=6, wild=0)[0].to_csv(tmp_path / "hunt.csv", index=False)
    done = command("locate", "hunt.csv", "--emitters", "auto", "--output", "a.jsonl", "--plot", "a.png")
    assert done.returncode == 0, done.stderr
    fixes = [json.loads(text) for text in (tmp_path / "a.jsonl").read_text().splitlines()]
    assert [(fix["emitter"], len(fix["members"])) for fix in fixes] == [("1", 6), ("2", 6)]
    assert fixes[0]["members"][0] == {"event": "e000", "row": None, "probability": pytest.approx(1, abs=0.01)}
    rows = list(csv.DictReader(io.StringIO(command("locate", "hunt.csv", "--emitters", "2", "--format", "csv").stdout)))
    assert rows[0]["members"].startswith("e000:1.00 ")
    done = command("track", "hunt.csv", "--emitters", "auto", "--stream", "--format", "jsonl")
    assert {json.loads(text)["emitter"] for text in done.stdout.splitlines()} == {"1", "2"}
    for words in (("locate", "--stream", "--emitters", "2"), ("calibrate", "--output", "s.toml", "--emitters", "21")):
        done = command(words[0], "absent.csv", *words[1:])
        assert (done.returncode, "emitters" in done.stderr) == (2, True)


def test_frequencies_are_read_in_any_unit_and_a_bad_one_is_only_left_out():
    table = loose_rows(np.random.default_rng(0), CORNERS, np.zeros((4, 2)), 1)
    for name, cells in (("frequency_hz", [145e6] * 4), ("Freq (MHz)", ["145", "", "145.0", "high"])):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            (event,) = nlosloc.read(table.assign(**{name: cells}))
        assert (event.frequency, len(event.measurements), len(caught)) == (145e6, 4, "high" in cells)

"""Heights, ranges, elevations, and differences against any reference."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from field_cases import EMITTER, NAMES, SENSORS, changed, metric, read_one, saved
from hypothesis import given
from hypothesis import strategies as st

import nlosloc
from nlosloc import InputError, InputWarning

BASE, LENGTHS = metric(), np.hypot(*(EMITTER - SENSORS).T)
PLACES = {"sensor": NAMES, "x_m": SENSORS[:, 0], "y_m": SENSORS[:, 1]}
RANGES = PLACES | {"range_m": LENGTHS, "range_sigma_m": 0.5}


@pytest.mark.parametrize("heading", ["z_m", "Height", "altitude", "alt_m", "Height (m)"])
def test_headings_for_a_height(heading):
    assert [row.z for row in read_one(BASE | {heading: np.arange(7.0)}).measurements] == list(range(7))


@pytest.mark.parametrize(("heading", "cure"), [("z", "z_m"), ("range", "range_m"), ("elevation", "elevation_deg")])
def test_an_unclear_heading_is_warned_of_and_the_file_still_reads(heading, cure):
    with pytest.warns(InputWarning, match=f"column {heading} is ignored.*{cure}"):
        assert read_one(BASE | {heading: 3}) == read_one(BASE)


def test_of_two_heights_the_plainer_is_read():
    with pytest.warns(InputWarning, match="column height is ignored, since altitude"):
        assert read_one(BASE | {"height": 2, "altitude": 520}).measurements[0].z == 520


@pytest.mark.parametrize(
    ("cell", "words"), [("", "no height, so 3 m"), ("roof", "'roof' is not a number|no height"), ("9999", "far from")]
)
def test_a_bad_height_names_its_row(tmp_path, cell, words):
    with pytest.warns(InputWarning, match=f"line 4, column z_m: .*({words})"):
        event = read_one(saved(tmp_path / "a.csv", BASE | {"z_m": ["3", "3", cell, "3", "3", "3", "3"]}))
    assert event.measurements[2].z == (9999 if cell == "9999" else 3)


def test_the_emitters_height_comes_from_its_column_or_else_the_flag():
    table = BASE | {"z_m": 3}
    assert [read_one(table, emitter_height=flag).emitter_height for flag in (1.5, "-2..30", (0, 1))] == [
        (1.5, 1.5),
        (-2, 30),
        (0, 1),
    ]
    assert read_one(table | {"emitter_z_m": [None, 7] + [None] * 5}, emitter_height=1).emitter_height == (7, 7)
    with pytest.warns(InputWarning, match="sensors have none"):
        read_one(BASE, emitter_height=1)


@pytest.mark.parametrize(
    "flag",
    [
        {"emitter_height": "tall"},
        {"emitter_height": "9..1"},
        {"emitter_height": "1..2..3"},
        {"emitter_height": np.nan},
        {"path": "nlos"},
        {"range_sigma": 0},
        {"compass_sigma": -1},
    ],
)
def test_a_bad_flag_is_named(flag):
    with pytest.raises(InputError, match="--" + next(iter(flag)).replace("_", "-")):
        nlosloc.read(BASE, **flag)


def test_flags_fill_only_what_is_empty():
    event = read_one(
        RANGES | {"range_sigma_m": [0.2] + [None] * 6, "path": ["bounce"] + [""] * 6}, range_sigma=3, path="los"
    )
    assert [(row.range_sigma, row.path) for row in event.measurements[:2]] == [(0.2, "bounce"), (3, "los")]


def test_a_negative_range_names_its_row_and_is_left_out():
    def with_range(value):
        return RANGES | {"range_m": [*LENGTHS[:6], value], "event": list("aaabbbb")}

    with pytest.warns(InputWarning, match="row 6, column range_m: the range -20 m is negative"):
        good, bad = nlosloc.read(with_range(-20))
    assert (good.dropped, len(bad.dropped), bad.measurements[-1].range) == ((), 1, None)
    with pytest.warns(InputWarning, match="row 6.*negative. It is kept"):
        assert nlosloc.read(with_range(-0.3))[1].measurements[-1].range == -0.3


def test_elevations_take_the_angles_noise_and_stop_at_the_zenith():
    row = read_one(BASE | {"elevation_deg": -30}).measurements[0]
    assert np.degrees([row.elevation, row.elevation_sigma]) == pytest.approx([-30, 0.5])
    assert "row 0, column elevation_deg: '120' is past 90°" in nlosloc.read(BASE | {"elevation_deg": 120})[0].problem


def test_a_rough_time_is_the_events_unless_it_looks_like_arrivals():
    assert read_one(RANGES | {"time_s": np.arange(7) / 10}) == replace(read_one(RANGES), time=0.3)
    with pytest.warns(InputWarning, match="name it toa_s"):
        read_one(changed(BASE, tdoa_m=None, tdoa_sigma_m=None, time_s=12 + LENGTHS / 3e8))


@pytest.mark.parametrize("heading", ["reference", "reference_sensor", "ref_sensor"])
def test_one_named_reference_is_the_marked_one(heading):
    table = BASE | {"tdoa_m": np.array(BASE["tdoa_m"]) - BASE["tdoa_m"][2]}
    assert read_one(table | {heading: "S3"}) == read_one(table | {"reference": [0, 0, 1, 0, 0, 0, 0]})


def pairs(links, **more):
    sensors, references = np.transpose(links)
    names = np.array(NAMES)
    return {
        "sensor": names[sensors],
        "ref_sensor": names[references],
        "tdoa_m": LENGTHS[sensors] - LENGTHS[references],
    } | more


def arrivals(event):
    return {row.sensor: row.arrival for row in event.measurements}


@given(st.permutations(range(7)), st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=9))
def test_any_connected_pairs_give_the_arrivals(order, more):
    links = [*itertools.pairwise(order), *((a, b) for a, b in more if a != b)]
    found = arrivals(read_one(pairs(links), sensors=PLACES, tdoa_sigma=1))
    assert [found[name] - found["S1"] for name in NAMES] == pytest.approx(LENGTHS - LENGTHS[0])


def test_a_reference_with_no_row_takes_its_place_from_the_list():
    event = read_one(pairs([(k, 0) for k in range(1, 7)]), sensors=PLACES, tdoa_sigma=1)
    reference = event.measurements[event.reference]
    assert (len(event.measurements), reference.sensor, reference.x, reference.arrival_sigma) == (7, "S1", -60, 0)


def test_delays_come_off_both_ends_and_one_wild_pair_is_outvoted():
    links, delays = [(a, b) for a in range(7) for b in range(a)], np.arange(7.0)
    table = pairs(links)
    table["tdoa_m"] += [delays[a] - delays[b] + 200 * ((a, b) == (3, 1)) for a, b in links]
    found = arrivals(read_one(table, sensors=PLACES | {"delay_m": delays}, tdoa_sigma=1))
    assert [found[name] - found["S1"] for name in NAMES] == pytest.approx(LENGTHS - LENGTHS[0], abs=0.05)


@pytest.mark.parametrize("method", ["posterior", "line-of-sight"])
def test_pairs_with_no_sensor_in_common_each_have_a_clock(method):
    event = read_one(pairs([(0, 2), (1, 3), (4, 5), (6, 5)]), sensors=PLACES, tdoa_sigma=0.1)
    fix = nlosloc.locate(event, method)
    assert sorted(row.clock for row in event.measurements) == [0, 0, 0, 1, 1, 2, 2]
    assert (fix.status, np.hypot(fix.x_m - 20, fix.y_m - 10) < 0.1) == ("ok", True)
    refused = nlosloc.locate(event, "em")
    assert (refused.reasons, "no common reference" in refused.message) == (("unusable",), True)


@pytest.mark.parametrize(
    ("references", "words"),
    [
        (["S2"] * 7, "row 1.*its own reference"),
        (["S1", "S1", "S2", "S9", "S1", "S1", "S1"], "row 3.*'S9' has no position"),
        (["S1", "S1", "S2", "", "S1", "S1", "S1"], "row 3.*Name this row's"),
    ],
)
def test_pairs_that_cannot_be_read(references, words):
    with pytest.raises(InputError, match=words):
        nlosloc.make_event(**BASE, ref_sensor=references)


def test_a_bad_height_in_the_list_of_sensors_does_not_refuse_the_file():
    with pytest.warns(InputWarning, match="row 1, column height"):
        event = read_one(
            {"sensor": NAMES, "range_m": LENGTHS},
            sensors=PLACES | {"height": ["2,5", "mast"] + ["2,5"] * 5},
            range_sigma=1,
        )
    assert {row.z for row in event.measurements} == {2.5}

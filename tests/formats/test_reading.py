"""What the columns mean."""

import math
import pickle
from contextlib import nullcontext
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from field_cases import IMAGES, LIGHT, NAMES, SENSORS, assert_same, changed, metric, read_one, rows_of, saved, text_of
from hypothesis import given
from hypothesis import strategies as st

import nlosloc
from nlosloc import InputError, InputWarning
from nlosloc.formats.tables.events import stream_rows
from nlosloc.formats.tables.forms.delimited import stream_table
from nlosloc.formats.tables.rereading import PackedRows, pack
from nlosloc.formats.tables.schema import Defaults

BASE = metric()
EXPECTED = nlosloc.make_event(**BASE)
AOA, TDOA = np.array(BASE["aoa_deg"]), np.array(BASE["tdoa_m"])
SEVEN = np.arange(7.0)


def test_each_row_points_at_its_image():
    first = math.dist(SENSORS[0], IMAGES[0])
    for row, image in zip(EXPECTED.measurements, IMAGES, strict=True):
        reach = (first + row.arrival) * np.array([math.cos(row.aoa), math.sin(row.aoa)])
        assert np.array([row.x, row.y]) + reach == pytest.approx(image, abs=1e-4)
    assert [row.arrival_sigma for row in EXPECTED.measurements] == [0] + [0.5] * 6


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"aoa_deg": None, "aoa_rad": np.radians(AOA)}, {}),
        ({"aoa_deg": AOA - 360}, {}),
        ({"aoa_deg": None, "bearing_deg": (90 - AOA) % 360}, {}),
        ({"aoa_deg": None, "bearing_deg": (90 - AOA - 50 * SEVEN) % 360, "heading_deg": 50 * SEVEN}, {}),
        ({"aoa_deg": None, "bearing_deg": 90 - AOA - 7}, {"declination": 7}),
        ({"aoa_deg": None, "Bearing (mag)": 90 - AOA + 7}, {"declination": -7}),
        ({"tdoa_m": None, "tdoa_ns": TDOA / LIGHT * 1e9}, {}),
        ({"tdoa_m": None, "TDOA (µs)": TDOA / LIGHT * 1e6}, {}),
        ({"tdoa_m": None, "tdoa_s": TDOA / LIGHT, "tdoa_sigma_m": None, "tdoa_sigma_ns": 0.5e9 / LIGHT}, {}),
        (
            {"tdoa_m": None, "tdoa_ms": TDOA / 0.343, "tdoa_sigma_m": None, "tdoa_sigma_s": 0.5 / 343},
            {"wave_speed": 343},
        ),
        ({"tdoa_m": TDOA + SEVEN * 1e-8 * LIGHT, "delay_ns": 10 * SEVEN + 40}, {}),
        ({"tdoa_sigma_m": [0] + [0.5] * 6}, {}),
        ({"tdoa_m": [np.nan, *TDOA[1:]]}, {}),
        (
            {"aoa_sigma_deg": None, "tdoa_sigma_m": np.nan, "walls_deg": None},
            {"aoa_sigma": 0.5, "tdoa_sigma": 0.5, "walls": "0|90"},
        ),
        ({}, {"aoa_bound": 9, "tdoa_sigma": 9, "walls": "45"}),
        (
            {"time": "12:00", "angle": 3, "station": "roof", "rssi_dbm": -70},
            {"column": {"ignore": ["angle", "station"]}},
        ),
    ],
)
def test_units_and_conventions(changes, options):
    assert_same(read_one(changed(BASE, **changes), **options), EXPECTED)


def test_assumed_noise_is_warned_of_once():
    frame = pd.DataFrame(changed(BASE, aoa_sigma_deg=None, tdoa_sigma_m=None))
    with pytest.warns(InputWarning) as caught:
        events = nlosloc.read(pd.concat([frame.assign(event=name) for name in "ab"]))
    assert ["3°" in str(caught[0].message), "4 m" in str(caught[1].message), len(caught)] == [True, True, 2]
    assert (events[1].measurements[1].aoa_sigma, events[1].measurements[1].arrival_sigma) == (math.radians(3), 4)


def test_the_reference():
    assert read_one(changed(BASE, tdoa_m=TDOA - TDOA[3])).reference == 3
    event = read_one(changed(BASE, tdoa_m=None, toa_m=TDOA + 500, reference=[0, 0, 1, 0, 0, 0, 0]))
    assert [row.arrival for row in event.measurements] == pytest.approx(TDOA - TDOA[2])
    # The noise of a difference is shared between two arrivals.
    assert [row.arrival_sigma for row in event.measurements] == pytest.approx([0.5 / math.sqrt(2)] * 7)


NANOSECONDS = np.round(TDOA / LIGHT * 1e9).astype(np.int64)
EPOCH = 1_767_225_599_999_999_901 + NANOSECONDS  # Across midnight on New Year's Eve.


@pytest.mark.parametrize(
    "times",
    [
        {"toa_ns": EPOCH},
        {"toa_s": [Decimal(int(time)).scaleb(-9) for time in EPOCH]},
        {"toa_utc": [f"{time}Z" for time in EPOCH.astype("datetime64[ns]")]},
        {"toa_utc": pd.to_datetime(EPOCH, utc=True)},
    ],
)
def test_epoch_times_lose_nothing(tmp_path, times):
    columns = changed(BASE, tdoa_m=None, **times)
    expected = read_one(changed(BASE, tdoa_m=None, toa_ns=NANOSECONDS))
    assert read_one(saved(tmp_path / "m.csv", columns)) == read_one(pd.DataFrame(columns))
    assert read_one(pd.DataFrame(columns)).measurements == expected.measurements


def test_json_numbers_lose_nothing(tmp_path):
    line = '{"sensor": "%s", "x_m": 0, "y_m": 0, "toa_s": 1700000000.00000000%d}\n'
    event = read_one(saved(tmp_path / "m.jsonl", line % ("a", 1) + line % ("b", 3)), tdoa_sigma=1)
    assert event.measurements[1].arrival == pytest.approx(2e-9 * LIGHT, rel=1e-12)


@pytest.mark.parametrize(
    "times",
    [
        {"toa_ns": EPOCH.astype(float)},
        {"toa_s": EPOCH / 1e9},
        {"toa_s": [f"{time / 1e9:.9f}" for time in EPOCH]},
        {"toa_ns": EPOCH // 10**4 * 10**4},
        {"toa_utc": EPOCH.astype("datetime64[ns]").astype("datetime64[us]")},
    ],
)
def test_epoch_times_that_were_already_rounded_are_refused(times):
    assert "the times are rounded" in nlosloc.read(changed(BASE, tdoa_m=None, **times))[0].problem


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"aoa_deg": None, "angle": AOA}, "column angle .*bearing_deg.*aoa_deg"),
        ({"aoa_deg": None, "DOA (deg)": AOA}, "bearing_deg.*aoa_deg"),
        ({"tdoa_m": None, "time": TDOA}, "column time .*toa_ns.*tdoa_ns"),
        ({"tdoa_m": None, "tdoa": TDOA}, "column tdoa .*unit"),
        ({"x_m": None, "X": 1}, "column X .*x_m.*lon"),
        ({"bearing_deg": AOA}, "aoa_deg and bearing_deg give one quantity"),
        ({"toa_ns": TDOA}, "tdoa_m and toa_ns give one quantity"),
        ({"lat": 48, "lon": 11}, "y_m and lat give one quantity"),
        ({"y_m": None, "lat": 48}, "mix metres and degrees"),
        ({"x_m": None, "y_m": None, "lat": 151.2, "lon": -33.9}, "line 2, column lat: '151.2' is past 90°.*swapped"),
        ({"y_m": None}, "no column y_m or lat"),
        (dict.fromkeys(("aoa_deg", "tdoa_m")), "no angle or time"),
        ({"aoa_deg": None}, "aoa_sigma_deg but no angle"),
        ({"heading_deg": 10}, "only turns bearing_deg"),
        ({"aoa_deg": None, "bearing_deg": AOA, "heading": 10}, "heading_deg, if the bearings are relative"),
        ({"aoa_deg": None, "magnetic_bearing": AOA}, "--declination"),
    ],
)
def test_never_guess(tmp_path, changes, words):
    with pytest.raises(InputError, match=rf"m\.csv.*{words}"):
        nlosloc.read(saved(tmp_path / "m.csv", changed(BASE, **changes)))


@pytest.mark.parametrize(
    ("title", "meant"),
    [("aoa_sigma_dge", "aoa_sigma_deg"), ("evnet", "event"), ("dealy_ns", "delay_ns"), ("delay_samples", "delay_ns")],
)
def test_near_misses_are_warned_of(title, meant):
    with pytest.warns(InputWarning, match=f"column {title} is ignored.*{meant}"):
        read_one(changed(BASE, aoa_sigma_deg=None, **{title: 1}), aoa_sigma=1)


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        *(("x_m", cell) for cell in ("north", "NaN", "", "inf")),
        *(("aoa_deg", cell) for cell in ("-9999", "12x")),
        *(("aoa_sigma_deg", cell) for cell in ("0", "-1")),
        ("tdoa_sigma_m", "0"),
        ("walls_deg", "40..20"),
    ],
)
def test_a_bad_cell_is_left_out_and_costs_no_other(tmp_path, column, cell):
    rows = rows_of(changed(BASE, event="bad")) + rows_of(changed(BASE, event="1"))[1:]
    rows[3][rows[0].index(column)] = cell
    with pytest.warns(InputWarning, match=f"m.csv, line 4, column {column}: .*left out"):
        bad, good = nlosloc.read(saved(tmp_path / "m.csv", rows), aoa_sigma=1, tdoa_sigma=1)
    assert (len(bad.dropped), len(bad.measurements), good) == (1, 7 - (column == "x_m"), EXPECTED)
    assert [row for row in bad.measurements if row.sensor != "S3"] == [
        row for row in good.measurements if row.sensor != "S3"
    ]


def test_bare_decimal_commas_do_not_shift_the_columns(tmp_path):
    text = text_of(rows_of(BASE)).replace("70.0", "70,0")
    with pytest.warns(InputWarning, match="line 3: 9 cells under 8 headings"):
        assert "S2" not in read_one(saved(tmp_path / "m.csv", text)).sensors


def _with_repeat(first, second):
    frame = pd.DataFrame(BASE).assign(aoa_bound_deg=np.nan, array_axis_deg=np.nan)
    return pd.concat([frame[:6], frame[6:].assign(**first), frame[6:].assign(**second)])


def test_exact_repeats_count_once():
    with pytest.warns(InputWarning, match="count once"):
        assert read_one(pd.concat([pd.DataFrame(BASE)] * 2)) == EXPECTED


def test_repeats_are_pooled_on_the_circle_by_their_noise():
    first, second = {"aoa_deg": 179.5, "tdoa_m": 10.0}, {"aoa_deg": -179.5, "tdoa_m": 11.0, "tdoa_sigma_m": 1.0}
    with pytest.warns(InputWarning, match="pooled"):
        row = read_one(_with_repeat(first, second)).measurements[6]
    # Half of the best row's variance is its link's, and the other half averages away.
    assert (math.cos(row.aoa), math.degrees(row.aoa_sigma)) == pytest.approx((-1, 0.5 * 0.75**0.5), abs=1e-12)
    assert (row.arrival, row.arrival_sigma) == pytest.approx((10.2, (0.5**2 / 2 + 1 / 5 / 2) ** 0.5))


def test_bounded_repeats_keep_what_both_allow_and_a_linear_array_may_flip():
    common = {"aoa_sigma_deg": np.nan, "aoa_bound_deg": 4, "array_axis_deg": 90}
    with pytest.warns(InputWarning, match="pooled"):
        row = read_one(_with_repeat({"aoa_deg": 359, **common}, {"aoa_deg": 179, **common})).measurements[6]
    assert np.degrees([row.aoa, row.aoa_bound]) == pytest.approx([0, 3])


@pytest.mark.parametrize("second", [{"aoa_deg": 10}, {"tdoa_m": 300}, {"x_m": 0}])
def test_rows_that_disagree_are_other_paths_or_other_places(second):
    with (
        nullcontext()
        if "x_m" in second
        else pytest.warns(InputWarning, match="'S7' is also on row 6.*several emissions")
    ):
        event = read_one(_with_repeat({}, second))
    assert event.measurements[:7] == EXPECTED.measurements
    assert (event.sensors, event.labels[6:]) == (EXPECTED.sensors, ["S7 #1", "S7 #2"])
    assert np.array_equal(event.positions, EXPECTED.positions)


LOG = changed(BASE, x_m=None, y_m=None, aoa_sigma_deg=[np.nan] * 6 + [0.5])
LISTED = {"sensor": NAMES, "x_m": BASE["x_m"], "y_m": BASE["y_m"], "aoa_sigma_deg": [0.5] * 6 + [9]}


def test_a_sensor_list_fills_gaps_whatever_its_decimal_mark(tmp_path):
    rows = rows_of(changed(LISTED, x_m=[f"{x:.3f}" for x in BASE["x_m"]]))
    text = text_of([["Name", *rows[0][1:]], *rows[:0:-1]], ";").replace(".", ",")
    assert read_one(LOG, sensors=saved(tmp_path / "s.csv", text)) == read_one(LOG, sensors=LISTED) == EXPECTED


def test_a_sensor_that_is_not_listed(tmp_path):
    with pytest.warns(InputWarning, match="'S7' is not in"), pytest.warns(InputWarning, match="left out"):
        (event,) = nlosloc.read(LOG, sensors=saved(tmp_path / "s.csv", rows_of(LISTED)[:-1]))
    assert f"Add 'S7' to {tmp_path / 's.csv'}" in event.dropped[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sensor": ["S1"] * 7}, "line 3: sensor 'S1' is listed twice"),
        ({"y_m": "far"}, "line 2, column y_m: 'far'"),
        ({"aoa_sigma_deg": 0}, "line 2, column aoa_sigma_deg"),
        ({"bearing_deg": 0}, "not fixed"),
        ({"toa_sigma_ns": 1}, "one quantity"),
    ],
)
def test_unusable_sensor_lists(tmp_path, changes, words):
    with pytest.raises(InputError, match=rf"s\.csv.*{words}"):
        nlosloc.read(LOG, sensors=saved(tmp_path / "s.csv", changed(LISTED, **changes)))


def test_a_sensor_list_has_a_limit():
    with pytest.raises(InputError, match="over 100,000 sensors"):
        nlosloc.read(LOG, sensors={"sensor": range(100_001), "x_m": 0, "y_m": 0})


def test_degrees_under_metric_headings_are_warned_of():
    with pytest.warns(InputWarning, match="name the columns lon and lat"):
        read_one(changed(BASE, x_m=11.5 + SENSORS[:, 0] / 74e3, y_m=48.1 + SENSORS[:, 1] / 111e3))


def test_a_streamed_row_does_not_wait_for_the_next():
    lines = iter(text_of(rows_of(BASE)).splitlines(keepends=True))
    arrived = next(stream_rows(stream_table(lines, "a pipe"), Defaults()))
    assert arrived.row.measurement.aoa == EXPECTED.measurements[0].aoa
    assert next(lines).startswith("S2")


def test_an_event_survives_the_trip_to_a_worker():
    copy = pickle.loads(pickle.dumps(EXPECTED))
    assert (copy, copy.written.event("1", {})) == (EXPECTED, EXPECTED)


@given(st.lists(st.lists(st.text("a,\x1d\x1e\x1f012\ud800", max_size=4), min_size=1, max_size=3), max_size=3))
def test_any_cells_come_back_as_they_were_packed(rows):
    lines = list(enumerate(rows))
    assert PackedRows(None, b"".join(map(pack, lines))).lines() == lines

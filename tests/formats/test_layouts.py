"""One event in every layout, and columns that must not be passed over in silence."""

import contextlib
import io
import json
import math
import shlex
import warnings

import numpy as np
import openpyxl
import pytest
from field_cases import (
    LAYOUTS,
    LIGHT,
    assert_same,
    changed,
    geodetic,
    metric,
    read_one,
    read_quietly,
    rows_of,
    saved,
    text_of,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import nlosloc
from nlosloc import InputError, InputWarning
from nlosloc.formats.tables.cells import angles, numbers
from nlosloc.formats.tables.forms.live import live_tables

NOISE = {"aoa_sigma": 2, "tdoa_sigma": 3}
ROWS = st.lists(
    st.tuples(*[st.integers(-9000, 9000)] * 2, st.integers(0, 359), st.integers(-2000, 2000)),
    min_size=3,
    max_size=6,
    unique_by=lambda row: row[:2],
)


def long_table(rows):
    x, y, bearing, ticks = map(list, zip(*rows, strict=True))
    return {"sensor": list("ABCDEF"[: len(rows)]), "x_m": x, "y_m": y, "bearing_deg": bearing, "toa_ns": ticks}


def records(table):
    return [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]


def for_observers(pattern):
    def written(table):
        cells = {
            pattern.format(name, row["sensor"]): value
            for row in records(table)
            for name, value in list(row.items())[1:]
        }
        return text_of([list(cells), list(cells.values())]), {}

    return written


def nested(table):
    rows = [
        {"sensor": row.pop("sensor"), "place": {"x_m": row.pop("x_m"), "y_m": row.pop("y_m")}} | row
        for row in records(table)
    ]
    return {"uplink": {"tags": [{"colour": 1}], "gateways": rows}}


def in_other_words(table):
    header, *rows = rows_of(table)
    text = text_of([["Morning log"], ["who", "E", "N", "DOA (x)", "t"], *rows], ";")
    return text, {"column": dict(zip(header, ["who", "e", "N", "DOA (x)", "t"], strict=True))}


WRITERS = {
    "suffixes": for_observers("{}_{}"),
    "prefixes": for_observers("{1} {0}"),
    "an array": lambda table: (json.dumps(records(table)), {}),
    "a pretty array": lambda table: (json.dumps(records(table), indent=1), {}),
    "nested": lambda table: (json.dumps(nested(table), indent=1), {}),
    "nested on a line": lambda table: (json.dumps(nested(table)), {}),
    "other headings": in_other_words,
    "ticks": lambda table: (
        changed(table, toa_ns=None, toa_ticks=[7 * 10**14 + 64 * t for t in table["toa_ns"]]),
        {"tick_rate": 64e9},
    ),
    "wrapped": lambda table: (table | {"toa_ns": [t % 10**9 for t in table["toa_ns"]]}, {"wrap": 1}),
    "accountants": lambda table: (
        table
        | {
            "x_m": [f"({-x})" if x < 0 else x for x in table["x_m"]],
            "y_m": [f"{-y}-" if y < 0 else y for y in table["y_m"]],
        },
        {},
    ),
}


@pytest.mark.parametrize("layout", WRITERS)
@settings(max_examples=15)
@given(rows=ROWS)
def test_every_layout_gives_the_same_event(tmp_path_factory, layout, rows):
    content, options = WRITERS[layout](table := long_table(rows))
    event = read_one(saved(tmp_path_factory.getbasetemp() / "layout", content), **NOISE, **options)
    assert_same(event, read_one(table, **NOISE))


@given(rows=ROWS)
def test_a_column_for_each_sensor_and_differences_in_pairs(rows):
    table = long_table(rows)
    expected, names, times = (
        read_one(changed(table, bearing_deg=None), **NOISE),
        table["sensor"],
        np.array(table["toa_ns"]),
    )
    listed = {"mic": names, "x": table["x_m"], "y": table["y_m"]}
    options = {"sensors": listed, "column": ["x_m=x", "y_m=y"], **NOISE}
    assert_same(
        read_one({name: [time] for name, time in zip(names, times, strict=True)}, wide="toa_ns", **options), expected
    )
    pairs = {"sensor": names[1:], "ref_sensor": names[:-1], "tdoa_ns": np.diff(times)}
    arrivals = {row.sensor: row.arrival for row in read_one(pairs, **options).measurements}
    assert [arrivals[name] - arrivals["A"] for name in names] == pytest.approx(
        (times - times[0]) * LIGHT / 1e9, abs=1e-6
    )


def kraken(form, station, lat, lon, heading, bearing, hertz=433_920_000):
    theta, stamp = (heading - bearing) % 360, 1_750_000_000_500
    if form == "csv":
        cells = [
            stamp,
            360 - theta,
            4.1,
            -50,
            hertz,
            "UCA",
            436,
            station,
            lat,
            lon,
            heading,
            7.0,
            "GPS",
            *"RRRR",
            *[0.1] * 360,
        ]
        return ", ".join(map(str, cells)) + " \n"
    if form == "xml":
        place = f"<LATITUDE>{lat}</LATITUDE><LONGITUDE>{lon}</LONGITUDE><HEADING>{heading}</HEADING>"
        about = f"<STATION_ID>{station}</STATION_ID><TIME>{stamp}</TIME><FREQUENCY>{hertz / 1e6}</FREQUENCY>"
        return f"<DATA>{about}<LOCATION>{place}</LOCATION><DOA>{theta}</DOA><CONF>310</CONF></DATA>"
    values = {"station_id": station, "tStamp": stamp, "latitude": str(lat), "longitude": str(lon), "freq": hertz}
    return (
        json.dumps(values | {"gpsBearing": str(heading), "radioBearing": str(theta), "doaArray": "0.1," * 360}) + "\n"
    )


MUNICH = {
    key: values for key, values in geodetic((48.1, 11.5)).items() if key in ("sensor", "lat", "lon", "bearing_deg")
}


@pytest.mark.parametrize("form", ["csv", "xml", "json"])
def test_a_krakens_own_output(tmp_path, form):
    lines = [
        kraken(form, row["sensor"], row["lat"], row["lon"], 47 * k, row["bearing_deg"])
        for k, row in enumerate(records(MUNICH))
    ]
    lines += [kraken(form, "S8", 0.0, 0.0, 0, 5), kraken(form, "S1", 48.1, 11.5, 0, 5, 144_800_000), lines[0][:40]]
    with pytest.warns(InputWarning, match="no fix"), pytest.warns(InputWarning, match="skipped"):
        event, other = nlosloc.read(saved(tmp_path / "log", "".join(lines)), **NOISE)
    assert_same(event, read_one(MUNICH, **NOISE), 1e-6)
    assert (event.emitter, other.emitter, event.time) == ("433.920 MHz", "144.800 MHz", 1_750_000_000.5)
    live = live_tables(io.StringIO("\n".join(lines[:7])), "input", pytest.fail)
    assert [next(table.rows)[1][0] for table in live] == MUNICH["sensor"]


@pytest.mark.filterwarnings("ignore::nlosloc.InputWarning")
def test_xml_entities_are_never_expanded(tmp_path):
    (tmp_path / "secret").write_text("hidden")
    prolog = f'<!DOCTYPE DATA [<!ENTITY a SYSTEM "file://{tmp_path}/secret"><!ENTITY b "inner">]>'
    text = prolog + "".join(kraken("xml", name, 48.1, 11.5, 0, 5) for name in ("&a;", "&b;", "plain"))
    assert read_one(saved(tmp_path / "log.xml", text)).sensors == ["plain"]


def test_each_holder_of_a_list_is_an_event(tmp_path):
    table = long_table([(0, 0, 5, 1), (90, 0, 300, 2), (0, 80, 140, 3)])
    for text in (json.dumps([nested(table)] * 2), "\n".join([json.dumps(nested(table))] * 2)):
        assert [len(event.sensors) for event in nlosloc.read(saved(tmp_path / "log", text), **NOISE)] == [3, 3]


def test_merged_cells_are_filled_down(tmp_path):
    book, (header, *rows) = openpyxl.Workbook(), rows_of({"event": list("aaabbbb")} | metric())
    for row in (["Survey"], header, *rows):
        book.active.append(row)
    for span in ("A1:D1", "A3:A5", "A6:A9", "I3:I9"):
        book.active.merge_cells(span)
    book.save(tmp_path / "m.xlsx")
    assert nlosloc.read(tmp_path / "m.xlsx") == nlosloc.read({"event": list("aaabbbb")} | metric())


@pytest.mark.parametrize(
    ("columns", "seconds", "dated"),
    [
        ({"Time": "6:10 PM"}, 65400, False),
        ({"Date": "1970-01-03", "Time": "00:00:01.5"}, 172801.5, True),
        ({"Date": "13.01.1970", "Time": "00:01"}, 12 * 86400 + 60, True),
        ({"timestamp": "1970-01-02 01:00:00+01:00"}, 86400, True),
    ],
)
def test_a_time_of_day_is_when_and_no_arrival(columns, seconds, dated):
    event = read_one(MUNICH | columns, **NOISE)
    assert (event.time, event.dated, event.measurements) == (seconds, dated, read_one(MUNICH, **NOISE).measurements)


def test_degrees_under_easting_and_no_names():
    with pytest.warns(InputWarning, match="hold degrees.*--column x_m=Easting"):
        event = read_one(
            {"Northing": MUNICH["lat"], "Easting": MUNICH["lon"], "Azimuth": MUNICH["bearing_deg"]}, **NOISE
        )
    assert event.places == pytest.approx(read_one(MUNICH, **NOISE).places)
    assert event.sensors == [f"row {k}" for k in range(7)]


def flag_in(message):
    """The first that a message shows, as a shell would read it."""
    return shlex.split(message[message.index("--column") :].partition(";")[0].partition(". ")[0])[1]


def test_a_refusal_shows_a_flag_that_works():
    table = changed(MUNICH, bearing_deg=None, **{"Angle (deg)": MUNICH["bearing_deg"]})
    with pytest.raises(InputError) as refusal:
        nlosloc.read(table)
    assert read_one(table, column=flag_in(str(refusal.value)), **NOISE) == read_one(MUNICH, **NOISE)


@pytest.mark.parametrize(
    ("flag", "words"),
    [("bearing=nothing", "no such heading"), ("baering_deg=lat", "mean bearing_deg"), ("lat", "NAME=HEADING")],
)
def test_a_bad_column_flag(flag, words):
    with pytest.raises(InputError, match=words):
        nlosloc.read(MUNICH, column=flag)


RING = np.array([(0, 0), (500, -250), (850, 100), (900, 600), (400, 750), (50, 500)], dtype=float)


def bearings(emitters, sensors=RING):
    east, north = (np.asarray(emitters) - sensors).T
    return {
        "x_m": sensors[:, 0],
        "y_m": sensors[:, 1],
        "bearing": np.degrees(np.arctan2(east, north)),
        "aoa_sigma_deg": 2,
    }


@pytest.mark.parametrize("title", ["gps_heading", "Course", "yaw (deg)", "vehicle heading"])
def test_a_heading_that_is_not_used_never_gives_ok(title):
    table = bearings((400, 200))
    table |= {"bearing": table["bearing"] - 4, title: 4, "rssi": -60}
    with (
        pytest.warns(InputWarning, match="columns .*, rssi are ignored"),
        pytest.warns(InputWarning, match="looks like a heading"),
    ):
        fix = nlosloc.locate(read_one(table))
    assert (fix.status, fix.reasons) == ("weak", ("table-in-doubt",))
    mended = nlosloc.locate(read_one(table, column=[flag_in(fix.message), "ignore=rssi"]))
    assert (mended.status, math.dist((mended.x_m, mended.y_m), (400, 200)) < 3) == ("ok", True)
    assert nlosloc.locate(read_quietly(table | {title: 0})[0]).status == "ok"


@pytest.mark.parametrize(
    ("title", "apart", "doubted"), [("Animal", 60, True), ("colour", 250, True), ("colour", 0, False)]
)
def test_a_column_that_parts_the_rows_into_emitters(title, apart, doubted):
    emitters = np.repeat([(400, 200), (400 + apart, 200 + apart)], 3, axis=0)
    table = bearings(emitters) | {title: list("aaabbb")}
    fix = nlosloc.locate(read_quietly(table)[0])
    assert (fix.status != "ok", "several-emitters" in fix.reasons) == (doubted, doubted)
    assert (f"--column event={title}" in (fix.message or "")) == doubted
    assert [len(event.sensors) for event in nlosloc.read(table, column={"event": title})] == [3, 3]


@pytest.mark.parametrize(
    ("text", "value"), [("(12.5)", -12.5), ("12.5-", -12.5), ("(1 200,5)", -1200.5), ("(−3)", None), ("3--", None)]
)
def test_negative_numbers_as_spreadsheets_write_them(text, value):
    with contextlib.nullcontext() if value else pytest.raises(InputError):
        assert float(numbers.plain(text)) == value
    assert angles.degrees("(12.5)") == -12.5


def test_what_is_lost_with_a_cell():
    base = metric()
    with pytest.warns(InputWarning, match="heading_deg.*angle is left out"):
        assert read_one(MUNICH | {"heading_deg": ["east", *[0] * 6]}, **NOISE).measurements[0].aoa is None
    # A time that cannot be read is not the empty one of a reference.
    (event,) = read_quietly(base | {"tdoa_m": ["err", *base["tdoa_m"][1:]]})
    assert event.measurements[0].arrival is None
    assert "more than two turns" in read_quietly(changed(base, aoa_deg=None, aoa_rad=base["aoa_deg"]))[0].problem
    assert (
        "row 1, column x_m"
        in nlosloc.locate(read_quietly(bearings((400, 200), RING[:2]) | {"x_m": [0, "#REF!"]})[0]).message
    )


@pytest.mark.parametrize(
    ("times", "options", "period"), [("toa_ns", {}, 10**9), ("toa_ticks", {"tick_rate": 1e9}, 2**32)]
)
def test_times_that_wrap_get_their_flag(times, options, period):
    table = {"x_m": RING[:, 0], "y_m": RING[:, 1], times: np.array([-900, 300, 20, -5, 700, 90]) % period}
    with pytest.warns(InputWarning, match="give --wrap"):
        event = read_one(table, **NOISE, **options)
    mended = read_one(table, wrap=float(event.doubt.split()[-1].rstrip(".")), **NOISE, **options)
    assert mended.measurements[1].arrival == pytest.approx(1200 * LIGHT / 1e9, abs=1e-3)


def test_inspect(command, tmp_path):
    saved(
        tmp_path / "m.csv",
        changed(MUNICH, Notes="x", lon=[*MUNICH["lon"][:6], "#N/A"], bearing_deg=None, DOA=MUNICH["bearing_deg"]),
    )
    lines = [
        " ".join(line.split()) for line in command("inspect", "m.csv", "--column", "bearing=DOA").stdout.splitlines()
    ]
    assert {"DOA bearing_deg clockwise from north", "Notes - not used", "Skipped: 1"} <= set(lines)
    assert any(line.startswith("Sensors: 6") for line in lines)


@settings(max_examples=400)
@given(st.sampled_from(LAYOUTS), st.integers(0, 400), st.integers(0, 9), st.text('"<>{}[],:;/\n-+ 019e.xé', max_size=4))
def test_a_damaged_file_of_any_layout_gives_events_or_an_input_error(tmp_path_factory, sample, start, cut, patch):
    start %= len(sample)
    path = saved(tmp_path_factory.getbasetemp() / "damaged", sample[:start] + patch + sample[start + cut :])
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", InputWarning)
        for event in nlosloc.read(path, tick_rate=1e9):
            assert np.isfinite(event.places).all()
            assert bool(event.problem) != bool(event.measurements)


@pytest.mark.parametrize("sign", [{"latency": 0, "processing_time": 0}, {"latency": 90, "doaArray": None}], ids=str)
def test_a_krakens_clockwise_json_is_not_negated(tmp_path, sign):
    lines = []
    for heading, row in zip(range(5, 360, 47), records(MUNICH), strict=False):
        angle = (row["bearing_deg"] - heading) % 360
        record = json.loads(kraken("json", row["sensor"], row["lat"], row["lon"], heading, 0)) | sign
        if "doaArray" in sign:
            record["doaArray"] = "".join(f"{9.0 * (k == round(-angle) % 360):.2f}," for k in range(360))
        lines.append(json.dumps(record | {"radioBearing": str(angle)}) + "\n")
    assert_same(read_one(saved(tmp_path / "log", "".join(lines)), **NOISE), read_one(MUNICH, **NOISE), 1e-6)


def test_a_krakens_linear_array_has_an_assumed_axis_unless_one_is_listed(tmp_path):
    log = saved(tmp_path / "log", kraken("csv", "car", 48.1, 11.5, 30, 50).replace("UCA", "ULA"))
    with pytest.warns(InputWarning, match="axis of car's linear array is not given"):
        (row,) = nlosloc.read(log, declination=5, **NOISE)[0].measurements
    assert (row.array_axis, row.get("confidence")) == pytest.approx((math.radians(-35), 4.1))
    listed = read_one(log, sensors={"sensor": ["car"], "array_axis_deg": [60]}, **NOISE)
    assert listed.measurements[0].array_axis == pytest.approx(math.radians(60))

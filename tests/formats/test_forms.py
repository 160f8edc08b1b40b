"""One event, saved in many ways, reads back the same."""

import csv
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from field_cases import assert_same, changed, geodetic, metric, read_one, read_quietly, rows_of, saved, text_of
from hypothesis import given, settings
from hypothesis import strategies as st

import nlosloc
from nlosloc import InputError, InputWarning

COLUMNS = changed(metric(), event="007")
ROWS = rows_of(COLUMNS)
CLEAN = text_of(ROWS)
EXPECTED = nlosloc.make_event(**COLUMNS)
SPELLINGS = [
    str,
    str.upper,
    lambda name: f" {name.replace('_', ' ').title()} ",
    lambda name: name.replace("_", " (", 1),
]


@pytest.mark.filterwarnings("ignore:.*remarks is ignored")
@settings(max_examples=150)
@given(
    order=st.permutations(range(len(COLUMNS))),
    delimiter=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    spell=st.sampled_from(SPELLINGS),
    styles=st.sets(st.sampled_from(["comma", "minus", "degree", "title", "gaps", "comment", "extra", "padded"])),
)
def test_any_mix_of_forms(tmp_path_factory, order, delimiter, ending, quoting, encoding, spell, styles):
    def written(name, cell):
        cell = cell.replace(".", ",") if "comma" in styles else cell
        cell = cell.replace("-", "–" if encoding == "cp1252" else "−") if "minus" in styles else cell
        cell += "°" if "degree" in styles and name.endswith("_deg") else ""
        return f"  {cell} " if "padded" in styles else cell

    rows = [[spell(ROWS[0][k]) for k in order], *([written(ROWS[0][k], row[k]) for k in order] for row in ROWS[1:])]
    if "extra" in styles:
        rows = [[*row, 'roof; "north",\nby the mast' if index else "remarks"] for index, row in enumerate(rows)]
    if "gaps" in styles:
        rows[3:3] = [[], [""] * len(order)]
    if "comment" in styles:
        rows.insert(2, ["# moved S2, and the mast; see log 3"])
    if "title" in styles:
        rows[:0] = [["Sensor bearing survey, event 7; north side"], []]
    content = text_of(rows, delimiter, lineterminator=ending, quoting=quoting).encode(encoding)
    assert read_one(saved(tmp_path_factory.getbasetemp() / "forms.csv", content)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + text_of(ROWS, ";"),
        "# " + CLEAN,
        "# columns: event, sensor, x_m, y_m, aoa_deg\n" + CLEAN,
        '"An open quotation mark in the title\n' + CLEAN,
        "# " + text_of(ROWS, " "),
        text_of(ROWS[:4]) + "\ufeff" + text_of([ROWS[0], *ROWS[4:]]) + "\x1a",
        CLEAN.replace("aoa_deg", '"AOA\n(degrees)"'),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("007\n", "007,\n"),
        text_of([["", *row] for row in ROWS]),
        text_of([["sensor", "x", "y", "aoa", *ROWS[0][4:]], ["", "m", "m", "°", "deg", "m", "m", "", ""], *ROWS[1:]]),
    ],
    ids=[
        "sep",
        "commented-header",
        "comment",
        "quote",
        "spaces",
        "joined",
        "two-line",
        "trailing",
        "trailing-rows",
        "indented",
        "units",
    ],
)
def test_headers_and_clutter(tmp_path, text):
    assert read_one(saved(tmp_path / "m.csv", text)) == EXPECTED


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("Exported on 3 May\n", "stands alone"),
        ("Total,12,,,,,,,\n", "summary"),
        ("#S9,1,2,3,1,4,1,0,007\n", "comments"),
    ],
)
def test_rows_that_are_skipped_are_mentioned(tmp_path, extra, words):
    with pytest.warns(InputWarning, match=f"line 9.*{words}"):
        assert read_one(saved(tmp_path / "m.csv", CLEAN + extra)) == EXPECTED


def test_a_file_that_is_cut_short_is_mentioned(tmp_path):
    with pytest.warns(InputWarning, match="line 8: 6 cells under 8"):
        nlosloc.read(saved(tmp_path / "m.csv", text_of(rows_of(metric()))[:-12]), tdoa_sigma=1)


@pytest.mark.filterwarnings("ignore:.*(remarks is ignored|is left out)")
@pytest.mark.parametrize(("cell", "line"), [("-60.0", 2), ("70.0", 3)])
def test_a_split_cell_that_an_empty_last_column_hides_is_mentioned(tmp_path, cell, line):
    text = text_of(rows_of(changed(metric(), remarks=""))).replace(cell, cell.replace(".", ","))
    with pytest.warns(InputWarning, match=f"line {line}: 10 cells under 9"):
        nlosloc.read(saved(tmp_path / "m.csv", text), tdoa_sigma=1)


def test_names_may_all_begin_with_a_hash(tmp_path):
    names = [f"#{number}" for number in range(7)]
    assert read_one(saved(tmp_path / "m.csv", changed(metric(), sensor=names))).sensors == names


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "Tour café Süd"), ("cp1251", "Северная вышка"), ("cp932", "東京タワーのアンテナ")]
)
def test_code_pages(tmp_path, encoding, name):
    path = saved(tmp_path / "m.csv", CLEAN.replace("S1", name).encode(encoding))
    with pytest.warns(InputWarning, match="--encoding"):
        assert read_one(path).sensors[0] == name
    assert read_one(path, encoding=encoding).sensors[0] == name


def test_one_stray_byte_does_not_respell_the_names(tmp_path):
    content = CLEAN.replace("S1", "Süd").encode() + b"# \xff\n"
    assert read_quietly(saved(tmp_path / "m.csv", content))[0].sensors[0] == "Süd"


@pytest.mark.parametrize("missing", ["", "NA", "n/a", "#N/A", "null", "None", "-", "—"])
def test_missing_values(tmp_path, missing):
    path = saved(tmp_path / "m.csv", changed(metric(), aoa_deg=[missing, *metric()["aoa_deg"][1:]], path=missing))
    assert [row.aoa is None for row in read_one(path).measurements] == [True] + [False] * 6


def test_nan_is_missing_with_a_warning_and_na_is_still_a_name(tmp_path):
    with pytest.warns(InputWarning, match="line 2, column aoa_deg: NaN"):
        event = read_one(saved(tmp_path / "m.csv", changed(metric(), aoa_deg="NaN", event="NA")))
    assert (event.name, event.measurements[0].aoa) == ("NA", None)


def test_synonyms_and_degrees_minutes_seconds(tmp_path):
    def sexagesimal(value, letters):
        minutes, seconds = divmod(abs(value) * 3600, 60)
        return f"{int(minutes // 60)}°{int(minutes % 60)}'{seconds:.8f}\"{letters[value < 0]}"

    columns = geodetic((-33.9, -70.6))
    rows = rows_of(
        changed(
            columns,
            lat=[sexagesimal(v, "NS") for v in columns["lat"]],
            lon=[sexagesimal(v, "EW") for v in columns["lon"]],
        )
    )
    for names in (["Latitude", "lng", "azimuth_deg"], ["GPS Lat", "Longitude [°]", "Bearing (deg)"]):
        rows[0] = ["Station ID", *rows[0][1:-3], *names]
        # As typed, with the seconds' quotation marks bare.
        path = saved(tmp_path / "m.csv", "\n".join(map(",".join, rows)))
        assert_same(read_one(path), nlosloc.make_event(**columns), 1e-5)


@given(st.permutations([0] * 7 + [1] * 7))
def test_interleaved_events(tmp_path_factory, turns):
    other = changed(metric(2), event="7")
    queues = [iter(ROWS[1:]), iter(rows_of(other)[1:])]
    path = saved(tmp_path_factory.getbasetemp() / "mixed.csv", [ROWS[0], *(next(queues[turn]) for turn in turns)])
    assert sorted(nlosloc.read(path), key=lambda event: event.name) == [EXPECTED, nlosloc.make_event(**other)]


def test_data_frames():
    frame = pd.DataFrame(COLUMNS)
    for source in (frame, frame.convert_dtypes(), frame.set_index(["event", "sensor"]), frame.to_dict()):
        assert read_one(source) == EXPECTED
    assert read_one(frame.assign(aoa_deg=pd.NA, path=np.nan)).measurements[0].aoa is None


@pytest.mark.filterwarnings("ignore:.*gain is ignored")
def test_json_lines_with_keys_left_out(tmp_path):
    records = pd.DataFrame(COLUMNS).to_dict("records")
    del records[0]["tdoa_sigma_m"]
    records[1] |= {"walls_deg": [0, 90], "path": None, "radio": {"gain": 3}}
    records[2] = dict(reversed(records[2].items()))
    assert read_one(saved(tmp_path / "log.txt", "\n\n".join(map(json.dumps, records)))) == EXPECTED


def _workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_the_log_and_the_sensors_on_two_sheets(tmp_path):
    frame = pd.DataFrame(COLUMNS)
    sensors, log = frame[["sensor", "x_m", "y_m"]], frame.drop(columns=["x_m", "y_m"])
    path = _workbook(
        tmp_path / "m.xlsx",
        Sensors=[list(sensors), *sensors.to_numpy().tolist()],
        Log=[["Survey"], [], list(log), *log.to_numpy().tolist()],
    )
    assert read_one(path, sensors=path) == EXPECTED


def test_a_formula_gives_its_saved_result_and_is_never_taken_for_empty(tmp_path):
    rows = [list(row) for row in ROWS]
    rows[2][3] = "=A1*2"
    path = _workbook(tmp_path / "m.xlsx", Log=rows)
    with pytest.warns(InputWarning, match=r"sheet Log, row 3, column aoa_deg: '=A1\*2' is not a number"):
        assert read_one(path).measurements[1].aoa is None
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "computed.xlsx", "w") as new:
        for name in old.namelist():
            result = f"</f><v>{ROWS[2][3]}</v>".encode()
            new.writestr(name, old.read(name).replace(b"</f><v />", result).replace(b"</f><v></v>", result))
    assert read_one(tmp_path / "computed.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (text_of(ROWS[:1]), "no rows"),
        (CLEAN.replace("S3", '"S3'), "line 4: a quotation mark is not closed"),
        (CLEAN + text_of([ROWS[0][::-1], ROWS[1][::-1]]), "line 9: a second header"),
        (CLEAN + text_of(ROWS[1:2], ";"), "line 9: its separator"),
        ('[{"sensor": "S1"},\n{"sensor": ', "not JSON.*line 2"),
        ('{"sensor": "S1", "x_m": 1, "y_m": 1, "aoa_deg": 1, "aoa_deg": 2}', "given twice"),
        ('{"a": ' + "[" * 5000, "not JSON"),
        (b"PK\x03\x04 and no more", "not a whole .xlsx"),
        (b"\x1f\x8b\x08", "compressed"),
        (bytes(range(256)), "not text"),
    ],
    ids=range(11),
)
def test_unusable_files(tmp_path, content, words):
    with pytest.raises(InputError, match=rf"m\.csv.*{words}"):
        nlosloc.read(saved(tmp_path / "m.csv", content))

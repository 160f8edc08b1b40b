"""`nlosloc locate` as a process: exit codes, streams and the terminal."""

import contextlib
import json
import math
import os
import pty
import subprocess
import sys

import numpy as np
import pytest
from field_cases import EMITTER, LIGHT, NAMES, changed, geodetic, lat_lon, metres_apart, metric, rows_of, saved, text_of

import nlosloc

LOCATE = [sys.executable, "-m", "nlosloc", "locate"]


def _events(*names):
    return rows_of(changed(metric(), event=""))[:1] + [
        row for n in names for row in rows_of(metric() | {"event": n})[1:]
    ]


def test_exit_0_from_standard_input_with_nothing_on_stderr(command):
    done = command("locate", "-", "--format", "jsonl", input=text_of(_events("a", "b")))
    records = [json.loads(line) for line in done.stdout.splitlines()]
    assert (done.returncode, done.stderr, [record["event"] for record in records]) == (0, "", ["a", "b"])
    assert math.dist((records[0]["x_m"], records[0]["y_m"]), EMITTER) < 1


def test_exit_1_still_writes_the_other_events(command, tmp_path):
    rows = _events("word", "nan", "zero", "good", "lone")[:-6]
    rows[2][1], rows[9][2], rows[16][4] = "north", "NaN", "0"
    done = command("locate", saved(tmp_path / "m.csv", rows), "--output", "f.jsonl")
    records = [json.loads(line) for line in (tmp_path / "f.jsonl").read_text().splitlines()]
    assert (done.returncode, done.stdout) == (1, "")
    assert "No position for 1 of 5 events" in done.stderr
    assert [record["x_m"] is None for record in records] == [False] * 4 + [True]
    assert [len(record.get("dropped", [])) for record in records] == [1, 1, 1, 0, 0]
    assert "m.csv, line 3, column x_m" in records[0]["dropped"][0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv", "--output", "old.csv"], "absent.csv: No such file"),
        (["no_y.csv", "--output", "old.csv"], "no_y.csv, line 1: there is no column y_m"),
        (["m.csv", "--format", "gpx"], "Choose from"),
        (["m.csv", "--output", "f.xlsx"], "end the name with"),
        (["m.csv", "--output", "./m.csv"], "both the input and the output"),
        (["m.csv", "--sensors", "old.csv", "--output", "old.csv"], "both the sensors and the output"),
        (["m.csv", "--output", "absent/f.csv"], "cannot be written"),
        (["m.csv", "--format", "geojson", "--output", "old.csv"], "--crs"),
        (["geo.csv", "--area=-200,-200,200,200"], "longitude first"),
    ],
)
def test_exit_2_gives_one_message_and_changes_nothing(command, tmp_path, words, message):
    contents = {"m": metric(), "no_y": changed(metric(), y_m=None), "geo": geodetic((48, 11)), "old": "old"}
    before = {saved(tmp_path / f"{name}.csv", content): None for name, content in contents.items()}
    before = {path: path.read_bytes() for path in before}
    done = command("locate", *words)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert message in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_redirected_input_is_not_overwritten(command, tmp_path):
    with saved(tmp_path / "m.csv", metric()).open() as file:
        assert "both the input" in command("locate", "-", "--output", "m.csv", stdin=file).stderr


def test_a_log_and_a_sensor_list_to_a_map(command, tmp_path):
    site = (78.2, 15.6)
    columns = geodetic(site)
    saved(tmp_path / "sensors.csv", {name: columns[name] for name in ("sensor", "lat", "lon")})
    times = 1_700_000_000_123_456_789 + np.round(np.array(columns["tdoa_m"]) / LIGHT * 1e9).astype(int)
    saved(
        tmp_path / "log.csv", {"sensor": NAMES, "Bearing (°)": np.array(columns["bearing_deg"]) - 11, "toa_ns": times}
    )
    flags = "--sensors sensors.csv --declination 11 --aoa-sigma 1 --tdoa-sigma 1 --walls 0|90 --output f.geojson"
    done = command("locate", "log.csv", *flags.split())
    assert (done.returncode, done.stderr) == (0, "")
    lon, lat = json.loads((tmp_path / "f.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    assert metres_apart((lat, lon), lat_lon(site, EMITTER)) < 1


def test_mirrored_angles_that_pass_for_strays_are_warned_of(command, tmp_path):
    def mirrored(event):
        rows = event.measurements
        measured = {"aoa_rad": [-row.aoa for row in rows], "toa_m": [row.arrival for row in rows]}
        x, y = event.positions.T
        return {
            "sensor": event.sensors,
            "x_m": x,
            "y_m": y,
            **measured,
            "aoa_sigma_deg": 2,
            "toa_sigma_m": 2,
            "walls_deg": "0|90",
        }

    tables = (mirrored(event) for event, _ in nlosloc.simulate("street", 20, seed=6))
    located = ((table, nlosloc.locate(nlosloc.make_event(**table))) for table in tables)
    passed = next(t for t, fix in located if fix.status == "ok" and np.mean([s.p_stray for s in fix.sensors]) > 0.15)
    done = command("locate", saved(tmp_path / "m.csv", passed))
    assert "warning: event 1: The rows fit far better if aoa_rad is mirrored" in done.stderr


def test_a_closed_pipe_ends_quietly(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    call = [*LOCATE, saved(tmp_path / "m.csv", _events("a", "b"))]
    done = subprocess.run(call, stdout=writing, stderr=subprocess.PIPE, timeout=600)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


def test_a_terminal_without_a_names_letters(command, tmp_path):
    done = command("locate", saved(tmp_path / "m.csv", _events("Süd")), env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, r"S\xfcd" in done.stdout) == (0, True)


def _on_a_terminal(call, stdout=None):
    ours, theirs = pty.openpty()
    plain = {name: value for name, value in os.environ.items() if not name.startswith("TTY_")}
    with subprocess.Popen(
        call, stdout=stdout or theirs, stderr=theirs, env=plain | {"TERM": "xterm", "COLUMNS": "100"}
    ):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # How Linux says that the other end has closed.
            while chunk := os.read(ours, 65536):
                shown += chunk
    os.close(ours)
    return shown.decode()


def test_progress_goes_to_the_terminal_and_never_into_the_results(tmp_path):
    path = saved(tmp_path / "m.csv", _events(*"abc"))
    with (tmp_path / "out").open("w") as out:
        shown = _on_a_terminal([*LOCATE, path, "--format", "jsonl"], out)
    assert "Locating" in shown
    assert "100%" in shown
    assert shown.rfind("\x1b[?25h") > shown.rfind("\x1b[?25l"), "the cursor is shown again"
    assert [json.loads(line)["event"] for line in (tmp_path / "out").read_text().splitlines()] == list("abc")


@pytest.mark.parametrize("form", ["table", "csv"])
def test_names_do_nothing_on_a_terminal(tmp_path, form):
    shown = _on_a_terminal(
        [*LOCATE, saved(tmp_path / "m.csv", _events("[/bold]", "\x1b]0;title\x07")), "--format", form]
    )
    assert "[/bold]" in shown
    assert r"\x1b]0;title\x07" in shown
    assert "\x07" not in shown

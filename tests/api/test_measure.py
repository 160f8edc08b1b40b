import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf
from foreign_sigmf import LINE, C, record, silence
from pyproj import Geod

from nlosloc.models.simulation.scenarios import simulate

ROOT = Path(__file__).parents[2]
EARTH = Geod(ellps="WGS84")


def table(text):
    return list(csv.DictReader(text.splitlines()))


def test_from_other_programs_recordings_to_a_position(command, tmp_path):
    """Two of the four linear arrays have the emitter behind them."""
    emitter = 11.5004, 48.1003
    sensors = [(11.4990, 48.1000, 60), (11.5015, 48.0995, 140), (11.5010, 48.1012, 200), (11.4995, 48.1010, 300)]
    for number, (lon, lat, heading) in enumerate(sensors):
        bearing, _, distance = EARTH.inv(lon, lat, *emitter)
        scene = {"paths": [(distance / C, bearing, 1)], "points": LINE, "heading": heading, "start": number * 1.7e-5}
        record(tmp_path / f"s{number}", lon_lat=(lon, lat), datatype="ci16_le", rate=4e6 + number * 1e5, **scene)
    record(tmp_path / "deaf", lon_lat=(11.5, 48.1), wave=silence)
    done = command("measure", *sorted(tmp_path.glob("*.sigmf-*")), "--output", "m.csv", "--event", "007")
    assert (done.returncode, done.stdout) == (0, "")
    assert done.stderr.startswith("warning: deaf: no time")
    rows = table((tmp_path / "m.csv").read_text())
    assert [float(row["array_axis_deg"]) for row in rows[1:]] == [120, 40, 160, 60]
    assert rows[0]["toa_ns"] == rows[0]["bearing_deg"] == ""
    fix = json.loads(command("locate", "m.csv", "--format", "jsonl").stdout)
    assert fix["event"] == "007"
    assert EARTH.inv(fix["lon"], fix["lat"], *emitter)[2] < 4
    as_given = json.loads(command("locate", "m.csv", "--format", "jsonl", "--method", "em").stdout)
    assert "as given" in as_given["message"]


def test_simulated_recordings_are_valid_and_relays_cancel_the_clocks(command, tmp_path):
    made = command("simulate", "corridor", "--iq", "--relay", "--snr", 20, "--array", "line", "--output", "iq")
    assert made.returncode == 0
    metas = sorted((tmp_path / "iq").rglob("*.sigmf-meta"))
    assert len(metas) == 5
    for meta in metas:
        sigmf.fromfile(meta).validate()
    lengths = np.array([path.length for path in next(simulate("corridor", 1)).paths])
    direct, relayed = (
        table(command("measure", *words).stdout) for words in (metas[:4], ["--relay", "iq/relay/plan.toml", *metas])
    )
    without, through = (
        np.abs([float(row["toa_ns"]) for row in rows] - (lengths - lengths[0]) / C * 1e9) for rows in (direct, relayed)
    )
    assert through.max() < 1
    assert without.max() > 30
    assert [row["bearing_deg"] for row in relayed] == [row["bearing_deg"] for row in direct]


def test_a_pipe_gets_utf_8_whatever_the_locale(tmp_path):
    """Windows gives a pipe the locale's code page."""
    start = "import sys, nlosloc.cli; sys.stdout.reconfigure(encoding='cp1252', errors='strict'); nlosloc.cli.main()"
    call = [sys.executable, "-c", start, "measure", record(tmp_path / "Łódź"), record(tmp_path / "b")]
    done = subprocess.run(call, capture_output=True, env=os.environ | {"PYTHONIOENCODING": ""})
    assert (done.returncode, done.stderr) == (0, b"")
    assert [(row["sensor"], row["frequency_hz"]) for row in table(done.stdout.decode())] == [
        (name, "795000000") for name in ("Łódź", "b")
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("measure gone.sigmf-meta --output kept.csv", "gone.sigmf-meta does not exist"),
        ("measure kept.csv", "is not SigMF"),
        ("measure a.sigmf-meta --output a.sigmf-data", "named like a recording"),
        ("measure a.sigmf-meta --aoa-floor nan", "--aoa-floor is nan"),
        ("measure a.sigmf-meta --bandwidth 1e6", "--frequency"),
        ("simulate street --snr 3 --output kept.csv", "Add --iq"),
        ("simulate street --iq --array ring --output iq", "circle, line, single"),
        ("simulate corridor --iq --output kept.csv", "cannot be made a directory"),
    ],
)
def test_a_bad_call_is_one_message_and_spoils_nothing(command, tmp_path, words, message):
    (tmp_path / "kept.csv").write_text("kept")
    done = command(*words.split())
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr
    assert (tmp_path / "kept.csv").read_text() == "kept"


@pytest.mark.slow
def test_the_example_runs_from_recordings_to_a_map(tmp_path):
    done = subprocess.run([sys.executable, ROOT / "examples/recordings_to_map.py", tmp_path], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    fix, (truth,) = json.loads((tmp_path / "fix.jsonl").read_text()), table((tmp_path / "truth.csv").read_text())
    assert EARTH.inv(fix["lon"], fix["lat"], float(truth["lon"]), float(truth["lat"]))[2] < 20


@pytest.mark.slow
def test_streets_from_recordings_to_regions():
    done = subprocess.run(
        [sys.executable, ROOT / "benchmarks/radio_street.py", "--first"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout.splitlines()[1].split()[2]) >= 16

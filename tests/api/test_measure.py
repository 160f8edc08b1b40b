import csv
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import sigmf
from foreign_sigmf import LINE, C, record, silence
from pyproj import Geod

import nlosloc.cli
from nlosloc.models.simulation.scenarios import simulate

ROOT = Path(__file__).parents[2]
EARTH = Geod(ellps="WGS84")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """In this process, since each new one spends a second on imports."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["nlosloc", *map(str, words)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:  # noqa: PT012
            warnings.simplefilter("default", nlosloc.InputWarning)
            nlosloc.cli._run()
        return subprocess.CompletedProcess(words, ended.value.code or 0, *capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    return run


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
    (event,) = nlosloc.read(tmp_path / "m.csv")
    fix = nlosloc.locate(event)
    assert (fix.event, event.frequency) == ("007", 795e6)
    assert EARTH.inv(fix.lon, fix.lat, *emitter)[2] < 4
    with pytest.warns(nlosloc.InputWarning, match="as given"):
        assert "mirror-ignored" in nlosloc.locate(event, "em").reasons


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


def test_simulated_channels_have_flaws_unless_they_are_turned_off(command, tmp_path):
    def gain_range_and_spike(*flags):
        assert command("simulate", "corridor", "--iq", "--output", "iq", *flags).returncode == 0
        values = sigmf.fromfile(min((tmp_path / "iq").glob("*.sigmf-meta"))).read_samples()
        return np.ptp(20 * np.log10(values.std(axis=0))), np.abs(values.mean(axis=0) / values.std(axis=0)).min()

    assert np.greater(gain_range_and_spike(), (1, 0.05)).all()
    assert np.less(gain_range_and_spike("--no-flaws"), (0.1, 0.02)).all()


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
    held, _, scenes, error_m, area_m2 = done.stdout.splitlines()[1].split()[2:]
    assert int(held) >= 0.9 * int(scenes)
    # A region that covered the street would hold the truth too.
    assert float(error_m) < 10
    assert float(area_m2) < 2000

"""Runs that are interrupted, and go on."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import shapely
from map_cases import collection
from node_rigs import wait_for

from nlosloc import read_map
from nlosloc.formats.tables.events import Defaults, Events
from nlosloc.formats.tables.forms.frames import column_table
from nlosloc.formats.writers.journal import VERSION
from nlosloc.formats.writers.output import replacing
from nlosloc.running.fingerprint import fingerprint
from nlosloc.siting import Surroundings

slow = pytest.mark.slow


def interrupted(folder, words, number, journal, fixes=3):
    """As from a terminal, the signal goes to the workers too."""
    call = [sys.executable, "-m", "nlosloc", *map(str, words)]
    with subprocess.Popen(call, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
        wait_for(lambda: journal.exists() and journal.read_bytes().count(b"\n") > fixes)
        os.killpg(run.pid, number)
        return run.communicate(timeout=120)[1], run.returncode


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "number"),
    [
        ("locate s.csv --output f.jsonl --workers 2", signal.SIGINT),
        ("locate s.csv --output f.csv --map s.map.geojson", signal.SIGKILL),
        ("locate s.csv --output f.txt --method em --workers 2", signal.SIGKILL),
        ("locate s.csv --output f.geojson --crs EPSG:3857 --map s.map.geojson", signal.SIGTERM),
        ("track s.csv --output f.jsonl --column time_s=t --column emitter=who", signal.SIGTERM),
        ("locate s.csv --output f.csv --plot f.png", signal.SIGKILL),
    ],
)
def test_a_resumed_run_gives_the_bytes_of_an_unbroken_one(command, tmp_path, words, number):
    command("simulate", "street", "--events", 40, "--output", "s.csv")
    header, *rows = (tmp_path / "s.csv").read_text().splitlines()
    rows = [f"{int(row[1:4])},fox,{row}" for row in rows]
    lines = f"t,who,{header}", *rows[:8], "0,fox,broken,S1,0,0,north", *rows[8:], ""
    (tmp_path / "s.csv").write_text("\n".join(lines))
    words, before = words.split(), set(tmp_path.iterdir())
    unplaced = words[0] == "locate"  # A track gives the broken event a place.
    assert command(*words).returncode == unplaced
    whole = {path: path.read_bytes() for path in set(tmp_path.iterdir()) - before}
    for path in whole:
        path.write_text("old")
    journal = tmp_path / f"{words[3]}.resume"
    errors, code = interrupted(tmp_path, words, number, journal)
    assert code == (-number if number == signal.SIGKILL else 128 + number)
    assert "Traceback" not in errors
    assert ("Add --resume" in errors) == (number != signal.SIGKILL)
    assert {path.read_text() for path in whole} == {"old"}
    assert set(tmp_path.iterdir()) == {*before, *whole, journal}
    with journal.open("ab") as file:
        file.write(b'{"event": "e0')
    assert command(*words, "--resume").returncode == unplaced
    assert {path: path.read_bytes() for path in set(tmp_path.iterdir()) - before} == whole


def test_it_takes_up_the_finished_fixes_and_only_for_the_same_call(command, tmp_path):
    command("simulate", "corridor-near", "--events", 400, "--output", "s.csv")
    words, journal = ["locate", "s.csv", "--output", "f.csv", "--method", "tdoa-only"], tmp_path / "f.csv.resume"
    interrupted(tmp_path, words, signal.SIGKILL, journal)
    journal.write_text(journal.read_text().replace('"message": ', '"message": "kept", "was": ', 1))
    kept, table = journal.read_bytes(), (tmp_path / "s.csv").read_text()
    (tmp_path / "s.csv").write_text(table.replace("S4", "S9"))
    done = command(*words, "--resume", "--seed", 1)
    assert (done.returncode, journal.read_bytes()) == (2, kept)
    assert "--seed, the input changed" in done.stderr
    (tmp_path / "s.csv").write_text(table)
    assert "Give that --output" in command("locate", "s.csv", "--resume").stderr
    command(*words, "--resume")
    assert ",kept," in (tmp_path / "f.csv").read_text().splitlines()[1]


def test_a_map_whose_buildings_were_renamed_is_another_map():
    events, house = Events(column_table({"x_m": [0], "y_m": [0], "aoa_deg": [1]}), Defaults()), shapely.box(0, 0, 9, 9)
    one, same, other = (
        fingerprint({}, events, Surroundings(city=read_map(collection([house], name=[name]))), VERSION)
        for name in ("Mill", "Mill", "Barn")
    )
    assert one == same != other


@pytest.mark.parametrize("seconds", [0.0, 0.03, 0.15, 0.4, *(pytest.param(at, marks=slow) for at in (0.7, 1, 1.5, 2))])
def test_an_early_ctrl_c_is_quiet(command, tmp_path, seconds):
    (tmp_path / "s.csv").write_text(
        "event,x_m,y_m,aoa_deg\n" + "".join(f"{k},0,0,45\n{k},9,0,99\n" for k in range(9999))
    )
    call = [sys.executable, "-m", "nlosloc", "locate", "s.csv", "--workers", "2", "--output", "f.csv"]
    with subprocess.Popen(call, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
        # Python itself must have started, which shows once SIGTERM has a handler.
        status = Path(f"/proc/{run.pid}/status")
        wait_for(lambda: int(status.read_text().split("SigCgt:")[1].split()[0], 16) >> signal.SIGTERM - 1 & 1)
        time.sleep(seconds)
        os.killpg(run.pid, signal.SIGINT)
        assert "Traceback" not in run.communicate(timeout=120)[1]
    assert run.returncode in (130, -signal.SIGINT)
    assert {path.name for path in tmp_path.iterdir()} <= {"s.csv", "f.csv.resume"}


def test_the_draft_of_a_killed_writer_is_swept_and_a_live_ones_is_not(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        pass
    for pid in (dead.pid, os.getppid()):
        (tmp_path / f".f.{pid}.part.csv").touch()
    with replacing(tmp_path / "f.csv") as draft:
        draft.write_text("new")
    assert {path.name for path in tmp_path.iterdir()} == {"f.csv", f".f.{os.getppid()}.part.csv"}

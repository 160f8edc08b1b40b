"""`calibrate`, `track` and `--stream` as commands, and the files and page that they write."""

import json
import math
import select
import signal
import subprocess
import sys
import tomllib
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely
from command_cases import on_earth, records
from scene_cases import RING
from site_cases import log, loop, scattered

import nlosloc
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.formats.site_file import read_site
from nlosloc.models.observations import Frame
from nlosloc.network.config import read_config
from nlosloc.network.rows import Rows

MARKUP, OLD = "</script><img src=x onerror=alert(1)>&", Path(__file__).parents[1] / "release" / "d1bd655"
TURNS, DELAYS = np.array([8.0, 0, -6, 0]), np.array([0, 3e5, 0, -6e5])


def test_calibrate_keeps_what_the_site_file_held_and_the_other_commands_take_it(command, tmp_path):
    places = scattered(9)
    log(places, RING[:4], turns=TURNS, delays=DELAYS).assign(path="los").to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "known.csv").write_text(
        "event,x_m,y_m\n" + "".join(f"e00{k},{x},{y}\n" for k, (x, y) in enumerate(places[:4]))
    )
    (tmp_path / "site.toml").write_text(
        "version = 1\n# Surveyed in May\n[sensors.S1]\ndelay_ns = 75  # cable\n[sensors.far]\nx_m = 1\ny_m = 2\n"
    )
    done = command("calibrate", "log.csv", "--known", "known.csv", "--output", "site.toml", "--plot", "r.png")
    assert (done.returncode, "left alone" in done.stdout) == (0, True), done.stderr
    text = (tmp_path / "site.toml").read_text()
    assert all(kept in text for kept in ("# Surveyed in May", "delay_ns = 75  # cable", "[sensors.far]"))
    assert tomllib.loads(text)["sensors"]["S1"]["aoa_offset_deg"] == pytest.approx(8, abs=2.5)
    assert read_site(tmp_path / "site.toml").of("S1").number("delay_ns") == 75
    assert (tmp_path / "r.png").stat().st_size > 5000
    for fix, place in zip(
        records(command("locate", "log.csv", "--site", "site.toml", "--format", "jsonl")), places, strict=True
    ):
        assert (fix["status"], math.dist((fix["x_m"], fix["y_m"]), place) < 3.5) == ("ok", True)


def test_a_calibration_that_fails_leaves_the_site_file_whole(command, tmp_path):
    log(scattered(3), RING[:2], ("aoa",)).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "site.toml").write_text("version = 1\n")
    done = command("calibrate", "log.csv", "--output", "site.toml")
    assert (done.returncode, "--known" in done.stderr) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "site.toml"]
    assert (tmp_path / "site.toml").read_text() == "version = 1\n"


def test_a_node_takes_its_own_offsets_off(tmp_path):
    config = read_config(next(path for path in sorted(OLD.rglob("*.toml")) if "neighbours" in path.read_text()))
    text = f'version = 2\n[sensors."{config.name}"]\naoa_offset_deg = 5\nclock_offset_m = 300\naoa_sigma_deg = 4\n'
    (tmp_path / "site.toml").write_text(text)
    sensor = read_site(tmp_path / "site.toml").corrections().sensor(config.name)
    raw, corrected = (Rows(config, each).take(0)[0] for each in (None, sensor))
    assert math.degrees(raw.row.aoa - corrected.row.aoa) % 360 == pytest.approx(5)
    assert (raw.clock - corrected.clock, corrected.row.aoa_sigma) == (pytest.approx(Decimal(300)), math.radians(4))


@pytest.mark.parametrize("suffix", ["geojson", "kml"])
def test_a_track_opens_in_a_gis(command, tmp_path, suffix):
    table = on_earth(log(loop(8))).drop(columns="event").assign(emitter=MARKUP)
    table["time_utc"] = [f"2025-06-01T12:00:0{seconds:.0f}Z" for seconds in table.pop("time_s")]
    table.to_csv(tmp_path / "walk.csv", index=False)
    assert command("track", "walk.csv", "--output", f"walk.{suffix}").returncode == 0
    shapes = shapely.from_wkb(pyogrio.raw.read(tmp_path / f"walk.{suffix}", columns=[])[2])
    assert shapely.get_coordinates(shapes[-1]) == pytest.approx(to_lon_lat(Frame(47.0, 8.0), loop(8)), abs=3e-5)
    assert "2025-06-01T12:00:07Z" in (tmp_path / f"walk.{suffix}").read_text()


@pytest.fixture
def live(tmp_path):
    started = []

    def start(*words):
        call, pipes = [sys.executable, "-m", "nlosloc", *words, "-", "--stream", "--format", "jsonl"], subprocess.PIPE
        started.append(subprocess.Popen(call, stdin=pipes, stdout=pipes, stderr=pipes, bufsize=0, cwd=tmp_path))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def answer(process, text):
    process.stdin.write(text.encode())
    assert select.select([process.stdout], [], [], 500)[0], "no answer while the input is still open"
    return json.loads(process.stdout.readline())


def test_an_event_is_answered_when_another_begins_a_blank_line_comes_or_its_window_passes(live):
    table = log(loop(4), RING[:4])
    header, *rows = table.to_csv(index=False, lineterminator="\n").splitlines(keepends=True)
    process, expected = live("locate"), [nlosloc.locate(event).to_dict() for event in nlosloc.read(table)]
    assert answer(process, header + "".join(rows[:5])) == expected[0]
    assert answer(process, "".join(rows[5:8]) + "broken\n\n") == expected[1]
    process.send_signal(signal.SIGINT)
    assert (process.wait(60), b"line 10" in process.stderr.read()) == (0, True)

    process, objects = live("track", "--window", "0.4"), table.drop(columns="event").to_dict("records")
    del objects[0]["aoa_deg"]
    first, second = (answer(process, "".join(json.dumps(row) + "\n" for row in objects[k : k + 4])) for k in (0, 4))
    assert [(fix["event"], fix["time_s"], len(fix["sensors"])) for fix in (first, second)] == [("1", 0, 4), ("2", 1, 4)]
    assert math.dist((second["x_m"], second["y_m"]), loop(2)[1]) < 3


def test_a_window_groups_rows_by_time_in_any_order():
    table = log(loop(5)).drop(columns="event")
    table["time_s"] += np.random.default_rng(0).uniform(0, 0.3, len(table)).round(2)
    events = nlosloc.read(table.sample(frac=1, random_state=0), window=0.4)
    assert sorted((event.name, int(event.time), len(event.sensors)) for event in events) == [
        (f"{k + 1}", k, 6) for k in range(5)
    ]
    with pytest.raises(nlosloc.InputError, match="Add a column time_s"):
        nlosloc.read(table.drop(columns="time_s"), window=1)

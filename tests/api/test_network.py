"""`nlosloc network`, as a user runs it."""

import contextlib
import json
import math
import os
import signal
import statistics
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from node_rigs import gone, simulated, wait_for

import nlosloc
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.models.observations import Frame
from nlosloc.network.config import read_config
from nlosloc.network.plan import START_TIMEOUT_S

SIMULATED = ["--method", "distributed-em", "--gossip", "metropolis"]
PAIR = "sensor,x_m,y_m,aoa_deg,path\nA,0,0,45,los\nB,10,0,135,los\n"


def records(run):
    assert "Traceback" not in run.stderr
    return [json.loads(line) for line in run.stdout.splitlines()]


@pytest.mark.slow
def test_it_prints_what_locate_does_and_keeps_its_configs(command, tmp_path):
    command("simulate", "corridor-near", "--events", 3, "--output", "events.csv")
    with (tmp_path / "events.csv").open("a") as table:
        table.write("broken,S1,0,0,north\nalone,S2,22,-1,90,3,0,4\npair,S2,22,-1,90,3,0,4\npair,S4,72,-1,90,3,5,4\n")
    flags = "events.csv", "--graph", "ring", "--seed", 3, "--format", "jsonl"
    run, expected = command("network", *flags, "--configs", "site", "--counts"), command("locate", *flags, *SIMULATED)
    assert (run.returncode, len(records(run))) == (1, 6)
    for fix, other in zip(records(run), records(expected), strict=True):
        assert fix.keys() == other.keys()
        for key in ("event", "method", "status", "x_m", "y_m"):
            assert fix[key] == pytest.approx(other[key], abs=1e-3)
    sent = sum(fix["diagnostics"].get("bytes", 0) for fix in records(run))
    assert json.loads(run.stderr.splitlines()[-1])["bytes_sent"] > sent > 0
    config = read_config(tmp_path / "site" / "S1.toml")
    assert ([neighbour.name for neighbour in config.neighbours], config.seed) == (["S2", "S4"], 3)
    assert "never replaced" in command("network", *flags, "--configs", "site").stderr


@pytest.mark.slow
def test_latitudes_bearings_and_odd_names_reach_the_nodes(command, tmp_path):
    lines, frame = ["sensor,event,lat,lon,bearing_deg,toa_m,walls_deg,path"], Frame(70.0, 25.0)
    for event, count in zip(simulated(2), (4, 3), strict=True):  # The second has another centre.
        for row, walls in zip(event.measurements[:count], (0, 0, 135, 0), strict=False):
            lon, lat = to_lon_lat(frame, [row.x, row.y])[0]
            bearing = 90 - math.degrees(row.aoa)
            lines.append(f"../{row.sensor},#{event.name},{lat},{lon},{bearing},{row.arrival + 1e6},{walls},{row.path}")
    (tmp_path / "events.csv").write_text("\n".join([*lines, "S1,broken,70,25,north,0,0,los"]))
    flags = "events.csv", "--area=24.995,69.999,25.005,70.001", "--format", "jsonl"
    fixes, expected = records(command("network", *flags, "--configs", "a/b")), command("locate", *flags, *SIMULATED)
    for fix, other in zip(fixes, records(expected), strict=True):
        assert (fix["lat"], fix["lon"]) == pytest.approx((other["lat"], other["lon"]), abs=5e-7)
    assert read_config(tmp_path / "a/b/node-1.toml").lat == pytest.approx(70.0, abs=1e-8)
    assert [path.name for path in (tmp_path / "a").iterdir()] == ["b"]


@pytest.mark.parametrize(
    ("flag", "words"), [("--loss=1", "--loss"), ("--graph=range:5", "falls into parts"), ("--graph=star", "no graph")]
)
def test_a_bad_call_is_refused(command, flag, words):
    run = command("network", "-", flag, input=PAIR)
    assert (run.returncode, run.stdout) == (2, "")
    assert words in run.stderr


@contextlib.contextmanager
def running(command, folder, events):
    """Yields the command and its nodes, once it has printed a fix."""
    command("simulate", "corridor-near", "--events", events, "--output", "events.csv")
    (folder / "scratch").mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "nlosloc", "network", "events.csv", "--format", "jsonl"],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "scratch")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            process.stdout.readline()
            nodes = psutil.Process(process.pid).children()
            assert len(nodes) == 4
            yield process, sorted(nodes, key=lambda node: node.cmdline())
        finally:
            process.kill()


def test_no_node_outlives_its_being_killed(tmp_path):
    (tmp_path / "events.csv").write_text(PAIR)
    # With such delays the nodes would neither finish nor print for many minutes.
    call = [sys.executable, "-m", "nlosloc", "network", "events.csv", "--delay=5", "--loss=0.9", "--configs=site"]
    with subprocess.Popen(call, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        try:
            nodes = wait_for(lambda: len(children := psutil.Process(process.pid).children()) == 2 and children)
        finally:
            process.kill()
    wait_for(lambda: all(map(gone, nodes)))


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "pipe"])
def test_no_node_outlives_it(command, tmp_path, ending):
    with running(command, tmp_path, 500) as (process, nodes):
        if ending == "pipe":
            process.stdout.close()
        else:
            process.send_signal(getattr(signal, ending))
        assert "Traceback" not in process.communicate(timeout=120)[1]
    assert all(map(gone, nodes))
    assert not any((tmp_path / "scratch").iterdir())


@pytest.mark.slow
def test_it_goes_on_without_a_node_that_is_killed(command, tmp_path):
    with running(command, tmp_path, 80) as (process, nodes):
        nodes[1].kill()
        fixes = [json.loads(line) for line in process.stdout]
        assert "S2 ended with code -9" in process.stderr.read()
    assert [fix["x_m"] is not None for fix in fixes] == [True] * 79
    assert "S2 could not be reached" in fixes[-1]["message"]


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "area"), [("corridor-near", "-50,-50,150,50"), ("paper", "-150,-150,150,150")])
def test_under_loss_the_nodes_agree_and_are_as_accurate_as_em(command, scenario, area):
    command("simulate", scenario, "--events", 30, "--output", "events.csv")
    flags = "events.csv", f"--area={area}", "--format", "jsonl"
    fixes, central = (
        records(command("network", *flags, "--loss=0.2")),
        records(command("locate", *flags, "--method=em")),
    )
    truths = [truth for _, truth in nlosloc.simulate(scenario, 30)]

    def median_error(fixes):
        return statistics.median(math.dist((fix["x_m"], fix["y_m"]), at) for fix, at in zip(fixes, truths, strict=True))

    assert sum(fix["status"] not in {"not-converged", "invalid"} for fix in fixes) >= 29
    assert median_error(fixes) <= 1.15 * median_error(central)


def test_the_method_posterior_prints_what_locate_does(command, tmp_path):
    """With heights, several paths, a bad cell, latitudes, a site file, and sensors out of the order of their names."""
    command("simulate", "street-echoes", "--events", 3, "--output", "s.csv")
    table = pd.read_csv(tmp_path / "s.csv", dtype=str).iloc[::-1]
    table["lon"], table["lat"] = to_lon_lat(Frame(48.0, 11.0), table[["x_m", "y_m"]].to_numpy(float)).T
    table.loc[table.index[2], "aoa_deg"] = "north"
    table.drop(columns=["x_m", "y_m"]).to_csv(tmp_path / "s.csv", index=False)
    (tmp_path / "site.toml").write_text("version = 2\n[sensors.S2]\naoa_offset_deg = 2\nclock_offset_m = 1")
    flags = "s.csv", "--method", "posterior", "--site", "site.toml", "--seed", 3, "--format", "jsonl"
    fixes = records(command("network", *flags, "--graph", "ring"))
    assert len(fixes) == 3
    assert fixes == records(command("locate", *flags))


@pytest.mark.slow
def test_eight_nodes_with_a_map_print_what_locate_does_for_under_100_kilobytes_a_fix(command):
    command("simulate", "street", "--events", 20, "--output", "s.csv")
    flags = "s.csv", "--method", "posterior", "--map", "s.map.geojson", "--format", "csv"
    run = command("network", *flags, "--counts")
    assert run.stdout == command("locate", *flags).stdout
    assert json.loads(run.stderr.splitlines()[-1])["bytes_sent"] < 20 * 100_000


def test_a_node_that_dies_as_it_starts_is_not_waited_for(tmp_path):
    (tmp_path / "events.csv").write_text(PAIR + "C,5,20,270,los\n")
    call = [sys.executable, "-m", "nlosloc", "network", "events.csv", "--format", "jsonl"]
    with subprocess.Popen(call, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: len(children := psutil.Process(process.pid).children()) == 3 and children)[2].kill()
            fix = json.loads(process.communicate(timeout=START_TIMEOUT_S / 2)[0])
        finally:
            process.kill()
    assert "nodes-missing" in fix["reasons"]
    assert (fix["x_m"], fix["y_m"]) == pytest.approx((5, 5), abs=0.1)

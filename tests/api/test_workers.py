"""Batches on local processes and on a real Dask cluster."""

import contextlib
import itertools
import json
import os
import pickle
import signal
import subprocess
import sys
import time
import warnings

import psutil
import pytest
from node_rigs import gone, wait_for

import nlosloc
from nlosloc import InputError
from nlosloc.formats.writers.fixes import to_record
from nlosloc.network.plan import free_ports
from nlosloc.running import workers as workers_module
from nlosloc.running.batch import with_positions_only
from nlosloc.running.workers import CHUNKS_PER_WORKER, LARGEST_CHUNK, ordered_map

LOCATE = ["locate", "events.csv", "--method", "em", "--format", "jsonl"]


@contextlib.contextmanager
def started(*words, **options):
    with subprocess.Popen([sys.executable, "-m", *map(str, words)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_results_stream_in_order_from_a_bounded_window():
    source = itertools.count()
    with contextlib.closing(ordered_map(str, source, workers=2)) as results:
        assert list(itertools.islice(results, 1000)) == [str(number) for number in range(1000)]
    assert next(source) <= 1000 + 2 * CHUNKS_PER_WORKER * LARGEST_CHUNK


def test_a_worker_sends_the_same_fix_without_the_draws_that_no_output_uses():
    ((event, _),) = nlosloc.simulate("street", 1)
    whole = nlosloc.locate(event)
    sent = with_positions_only(lambda _: whole, None)
    assert to_record(sent) == to_record(whole)
    assert sent.draws.posterior["y_m"].tolist() == whole.draws.posterior["y_m"].tolist()
    assert len(pickle.dumps(sent)) < len(pickle.dumps(whole)) / 5


def test_workers_that_are_stopped_in_the_middle_of_a_result_do_not_hang_the_caller():
    script = """from nlosloc.running.workers import ordered_map
for _ in range(3):
    results = ordered_map(bytes, [10**8] * 8, workers=2)
    print(len(next(results)))
    results.close()"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60, check=True)
    assert (run.stdout.split(), run.stderr) == (["100000000"] * 3, "")


def test_a_worker_that_is_killed_in_the_middle_of_a_result_is_an_error_and_not_a_hang():
    script = """import multiprocessing
from nlosloc.running.workers import ordered_map
results = ordered_map(bytes, [10**8] * 16, workers=2)
next(results)
multiprocessing.active_children()[0].kill()
sum(map(len, results))"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert "worker process was killed" in run.stderr


def test_an_error_comes_after_the_results_before_it():
    results = ordered_map(int, [*"12345678" * 10, "x", "9"], workers=2)
    assert len(list(itertools.islice(results, 80))) == 80
    with pytest.raises(ValueError, match="'x'"):
        next(results)


def test_a_warning_from_the_workers_is_given_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        list(ordered_map(warnings.warn, ["a", "b"] * 20, workers=2))
    assert [str(warning.message) for warning in caught] == ["a", "b"]


def test_workers_have_one_thread_and_the_caller_keeps_its_own(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    assert set(ordered_map(os.getenv, ["OPENBLAS_NUM_THREADS"] * 8, workers=2)) == {"1"}
    assert "OPENBLAS_NUM_THREADS" not in os.environ


def test_a_worker_that_dies_is_an_error_and_not_a_hang():
    with pytest.raises(InputError, match="worker process was killed"):
        list(ordered_map(os._exit, [1, 1], workers=2))


def test_closing_does_not_wait_for_long_items():
    results = ordered_map(time.sleep, [0, 3600, 3600], workers=2)
    next(results)
    workers = [child for child in psutil.Process().children() if "spawn_main" in " ".join(child.cmdline())]
    results.close()
    assert len(workers) == 2
    assert all(map(gone, workers))


@pytest.mark.parametrize(
    ("workers", "scheduler", "words"), [(0, None, "1 or more"), (2, "tcp://127.0.0.1:1", "not both"), (1, " ", "empty")]
)
def test_bad_calls_are_refused_before_anything_starts(workers, scheduler, words):
    with pytest.raises(InputError, match=words):
        ordered_map(str, [], workers, scheduler)


def test_two_workers_print_what_one_does(command, tmp_path):
    command("simulate", "corridor-near", "--events", 12, "--output", "events.csv")
    with (tmp_path / "events.csv").open("a") as table:
        table.write("broken,S1,0,0,north\n")
    one, two = (command("locate", "events.csv", "--format", "jsonl", "--workers", count) for count in (1, 2))
    assert (two.returncode, two.stdout) == (one.returncode, one.stdout)
    assert (one.returncode, one.stdout.count("\n")) == (1, 13)


@pytest.mark.parametrize("number", [pytest.param(signal.SIGINT, marks=pytest.mark.slow), signal.SIGKILL])
def test_no_worker_outlives_the_command(command, tmp_path, number):
    command("simulate", "corridor-near", "--events", 1000, "--output", "events.csv")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started("nlosloc", *LOCATE, "--workers", 2, cwd=tmp_path, **pipes) as process:
        process.stdout.readline()
        children = psutil.Process(process.pid).children()
        process.send_signal(number)
        assert b"Traceback" not in process.communicate(timeout=120)[1]
    assert len(children) >= 2
    wait_for(lambda: all(map(gone, children)))


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, as the docs start them."""
    with contextlib.ExitStack() as stack:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
        flags = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        flags += "--scheduler-file", "scheduler.json"
        scheduler = stack.enter_context(started("dask", "scheduler", "--port", 0, *flags, **quiet))
        file = tmp_path / "scheduler.json"
        address = json.loads(wait_for(lambda: file.exists() and file.read_text().endswith("}") and file.read_text()))
        workers = []
        for number in range(2):
            with (tmp_path / f"{number}.log").open("w") as log:
                call = "dask", "worker", "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path, *flags
                workers.append(stack.enter_context(started(*call, **quiet | {"stderr": log})))
        wait_for(lambda: all("Registered to" in (tmp_path / f"{number}.log").read_text() for number in range(2)))
        yield address["address"], scheduler, workers


def test_a_cluster_that_loses_a_worker_prints_what_one_process_does(command, tmp_path, cluster):
    address, _, workers = cluster
    command("simulate", "corridor-near", "--events", 80, "--output", "events.csv")
    with started("nlosloc", *LOCATE, "--scheduler", address, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as run:
        first = [run.stdout.readline() for _ in range(10)]
        # A pipe is full at 16 fixes and holds the command back, so most of them are still to be fetched.
        workers[0].kill()
        assert "".join([*first, *run.stdout]) == command(*LOCATE).stdout
        assert run.wait() == 0


@pytest.mark.slow
def test_a_lost_scheduler_is_an_error_that_leaves_the_output_whole(command, tmp_path, cluster):
    address, scheduler, _ = cluster
    command("simulate", "corridor-near", "--events", 3000, "--output", "events.csv")
    (tmp_path / "out.jsonl").write_text("old")
    journal = tmp_path / "out.jsonl.resume"
    call = "nlosloc", *LOCATE, "--scheduler", address, "--output", "out.jsonl"
    with started(*call, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        wait_for(lambda: journal.exists() and journal.read_text().count("\n") > 1)
        scheduler.kill()
        errors = run.communicate(timeout=200)[1]
    assert (run.returncode, (tmp_path / "out.jsonl").read_text()) == (2, "old")
    assert "was lost" in errors
    assert "Add --resume" in errors
    assert "Traceback" not in errors


@pytest.mark.slow
def test_a_killed_run_on_a_cluster_goes_on_to_the_same_bytes(command, tmp_path, cluster):
    command("simulate", "corridor-near", "--events", 300, "--output", "events.csv")
    words, journal = [*LOCATE, "--scheduler", cluster[0], "--output", "out.jsonl"], tmp_path / "out.jsonl.resume"
    with started("nlosloc", *words, cwd=tmp_path):
        wait_for(lambda: journal.exists() and journal.read_text().count("\n") > 20)
    assert not (tmp_path / "out.jsonl").exists()
    assert command(*words, "--resume").returncode == 0
    assert (tmp_path / "out.jsonl").read_text() == command(*LOCATE).stdout


@pytest.mark.slow
def test_an_absent_scheduler_is_named(command):
    command("simulate", "corridor-near", "--events", 1, "--output", "events.csv")
    with free_ports(1) as (port,):
        run = command(*LOCATE, "--scheduler", f"tcp://127.0.0.1:{port}")
    assert run.returncode == 2
    assert f"No Dask scheduler answers at tcp://127.0.0.1:{port}" in run.stderr
    assert "Traceback" not in run.stderr


def test_long_work_takes_the_cores_unasked_and_short_work_does_not(monkeypatch):
    monkeypatch.setattr(workers_module, "usable_cores", lambda: 2)
    monkeypatch.setattr(workers_module, "WORTH_SECONDS", 0.5)
    call = ["sh", "-c", "sleep 0.02; echo $PPID"]
    short, long = (list(map(int, ordered_map(subprocess.check_output, [call] * count, None))) for count in (20, 120))
    assert set(short) == {long[0]} == {os.getpid()}
    assert long[-1] != os.getpid()
    assert len(long) == 120


def test_windows_gets_at_most_61_workers(monkeypatch):
    asked = []
    monkeypatch.setattr(workers_module, "_processes", asked.append)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.warns(nlosloc.InputWarning, match="Windows allows 61"):
        ordered_map(abs, [], 64)
    monkeypatch.setattr(sys, "platform", "linux")
    ordered_map(abs, [], 64)
    assert asked == [61, 64]

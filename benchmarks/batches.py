"""A batch on one worker and on those that it takes by itself, and then a batch ten times as long."""

import argparse
import filecmp
import os
import subprocess
import sys
import tempfile
import time

NLOSLOC = [sys.executable, "-m", "nlosloc"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--events", type=int, default=2000)
parser.add_argument("--method", default="posterior")
parser.add_argument("--scenario", default="corridor-near")
parser.add_argument("--only", choices=["workers", "length"])
args = parser.parse_args()


def locate(folder, events, workers):
    """Wall seconds, the peak memory of the largest process, and the output's path."""
    file, output = f"{folder}/events.csv", f"{folder}/{events}-{workers}.jsonl"
    simulate = [*NLOSLOC, "simulate", args.scenario, f"--events={events}", f"--output={file}"]
    subprocess.run(simulate, check=True, capture_output=True)
    call = [*NLOSLOC, "locate", file, f"--method={args.method}", f"--output={output}"]
    call += [f"--workers={workers}"] * bool(workers)
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(call[0], call, os.environ), 0)
    seconds, megabytes = time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    assert os.waitstatus_to_exitcode(status) in {0, 1}
    busy = usage.ru_utime + usage.ru_stime
    print(
        f"{events:6} events, {workers or 'unasked'} workers: {seconds:6.1f} s, {busy:6.1f} CPU s, {megabytes:.0f} MB",
        flush=True,
    )
    return seconds, megabytes, output


with tempfile.TemporaryDirectory() as folder:
    locate(folder, 2, 1)  # Compilation is not the batch's time.
    seconds, megabytes, output = locate(folder, args.events, 1)
    if args.only != "length":
        shared_seconds, _, shared_output = locate(folder, args.events, None)
        same = filecmp.cmp(output, shared_output, shallow=False)
        print(f"Unasked, the cores are {seconds / shared_seconds:.2f} times as fast. Same bytes: {same}")
    if args.only != "workers":
        long_seconds, long_megabytes, _ = locate(folder, 10 * args.events, 1)
        print(f"Ten times the events: {long_seconds / seconds:.2f} times the time, ", end="")
        print(f"{long_megabytes / megabytes:.2f} times the memory")

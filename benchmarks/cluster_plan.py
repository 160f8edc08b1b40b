"""What a fix costs each part of a Dask cluster, and what a million an hour would. The events are simulated streets.

It measures a cluster of one worker, and multiplies. A fix costs the worker 9.1 CPU ms, the scheduler 0.3, and the
command 1.0. It takes 0.44 kB of CSV, 3.1 kB to the worker, 12 kB back, and 8.1 kB of JSON Lines, with as much again for
.resume.
"""

import math
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster

import nlosloc
from nlosloc.inference.settings import Settings
from nlosloc.running.batch import with_positions_only

NLOSLOC = [sys.executable, "-m", "nlosloc"]
FEW, MANY, CHUNK, AN_HOUR = 100, 1100, 10, 1_000_000


def cpu_so_far(client: Client) -> np.ndarray:
    """Of the worker, of the scheduler, which is in this process, and of the commands that have ended."""
    (worker,) = client.run(os.getpid).values()
    own = psutil.Process().cpu_times()
    return np.array([sum(psutil.Process(worker).cpu_times()[:2]), sum(own[:2]), sum(own[2:4])])


def cpu_of_run(client: Client, table: Path, events: int) -> np.ndarray:
    simulate = [*NLOSLOC, "simulate", "street", f"--events={events}", f"--output={table}"]
    subprocess.run(simulate, check=True, capture_output=True)
    before, output = cpu_so_far(client), table.with_suffix(".jsonl")
    locate = [*NLOSLOC, "locate", table, f"--scheduler={client.scheduler.address}", f"--output={output}"]
    subprocess.run(locate, check=True, capture_output=True)
    return cpu_so_far(client) - before


def main(table: Path) -> None:
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        _warm_up, few, many = (cpu_of_run(client, table, events) for events in (FEW, FEW, MANY))
        (worker,) = client.run(os.getpid).values()
        print(f"a worker holds {psutil.Process(worker).memory_info().rss / 1e6:.0f} MB")
    for part, seconds in zip(("worker", "scheduler", "command"), (many - few) / (MANY - FEW), strict=True):
        print(f"{part:15}{1000 * seconds:6.2f} CPU ms a fix, {seconds * AN_HOUR / 3600:5.2f} cores")
    placed = [(event, Settings()) for event in nlosloc.read(table)[:CHUNK]]
    fixes = [with_positions_only(lambda each: nlosloc.locate(each[0]), each) for each in placed]
    sizes = {
        "input": table.stat().st_size / MANY,
        "to a worker": len(pickle.dumps(placed)) / CHUNK,
        "from a worker": len(pickle.dumps(fixes)) / CHUNK,
        "output": table.with_suffix(".jsonl").stat().st_size / MANY,
    }
    for part, size in sizes.items():
        print(f"{part:15}{math.ceil(size):6} bytes a fix, {size * AN_HOUR / 1e9:5.2f} GB an hour")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "events.csv"))

"""The time of a default `nlosloc report`, against that of importing ArviZ and pyplot."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 5
EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "street.csv"
COMMANDS = {
    "import": ["-W", "ignore", "-c", "import arviz, matplotlib.pyplot"],
    "report": ["-m", "nlosloc", "report", str(EXAMPLE), "--output", "report.html"],
}


def seconds(words: list[str], folder: str) -> tuple[float, float]:
    """Wall-clock and CPU."""
    start, used = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, *words], check=True, cwd=folder, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start, sum(os.times()[2:4]) - used


with tempfile.TemporaryDirectory() as folder:
    # The first round fills the caches, and is not counted.
    rounds = [[seconds(words, folder) for words in COMMANDS.values()] for _ in range(ROUNDS + 1)][1:]
for k, clock in enumerate(("wall-clock", "CPU")):
    imports, reports = (statistics.median(times[i][k] for times in rounds) for i in range(2))
    print(f"{clock}: import {imports:.2f} s, report {reports:.2f} s, ratio {reports / imports:.2f}")

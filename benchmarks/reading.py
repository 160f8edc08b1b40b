"""The time and memory to read a long file, against those for a tenth of it.

python benchmarks/reading.py [ROWS]
"""

import random
import subprocess
import sys
import tempfile
from pathlib import Path

READ = """
import resource, sys, time
from nlosloc.formats.tables.schema import Defaults
from nlosloc.formats.tables.sources import read_events
start = time.process_time()
rows = sum(len(event.measurements) for event in read_events(sys.argv[1], Defaults()))
print(rows, time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def measure(path, rows):
    rng = random.Random(0)
    with path.open("w") as file:
        print("event,sensor,x_m,y_m,aoa_deg,aoa_sigma_deg,toa_ns,toa_sigma_ns,walls_deg", file=file)
        for row in range(rows):
            x, y, angle = (rng.uniform(0, 360) for _ in range(3))
            arrival = 1_700_000_000 * 10**9 + row // 8 * 10**7 + rng.randrange(1000)
            print(f"e{row // 8},S{row % 8},{x:.3f},{y:.3f},{angle:.2f},2,{arrival},7,0|90", file=file)
    answer = subprocess.run([sys.executable, "-c", READ, path], capture_output=True, text=True, check=True)
    count, seconds, megabytes = map(float, answer.stdout.split())
    assert count == rows
    print(f"{rows:>9,} rows: {seconds:.2f} CPU s, {megabytes:.0f} MiB at the peak")
    return seconds


if __name__ == "__main__":
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        short, long = (measure(Path(folder) / "rows.csv", count) for count in (rows // 10, rows))
    print(f"Ten times the rows take {long / short:.1f} times as long. The target is 12 or less.")

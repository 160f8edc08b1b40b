"""`measure` on four 10 ms recordings, from files to CSV, against a plain correlation; and memory on long files."""

import io
import json
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.signal import correlate

from nlosloc.formats.recordings.sigmf_simulated import write_scene
from nlosloc.formats.recordings.table import measure_recordings, write_rows
from nlosloc.models.simulation.scenarios import simulate
from nlosloc.radio.options import Options
from nlosloc.radio.scenes import ARRAYS, Equipment, record


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def measure(folder):
    write_rows(measure_recordings(sorted(folder.glob("*.sigmf-meta")), Options()), None, io.StringIO())


def against_correlate(scene, array, folder):
    recorded = record(scene.paths, None, Equipment(array), np.random.default_rng(0))
    write_scene(scene, recorded, folder)
    first, *others = (signal.samples[0] for signal in recorded.signals)
    works = (lambda: measure(folder), lambda: [correlate(other, first) for other in others])
    ours, plain = np.median([[cpu_seconds(work) for work in works] for _ in range(15)], axis=0)
    print(f"{array:7} measure {ours * 1e3:4.0f} ms, correlate {plain * 1e3:5.1f} ms: {ours / plain:4.1f} times")


def memory(scene, seconds, folder):
    """The packet, followed by silence."""
    write_scene(scene, record(scene.paths, None, Equipment("single"), np.random.default_rng(0)), folder)
    for meta in folder.glob("*.sigmf-meta"):
        document = json.loads(meta.read_text())
        del document["global"]["core:sha512"]
        meta.write_text(json.dumps(document))
        with meta.with_suffix(".sigmf-data").open("ab") as data:
            data.truncate(round(seconds * 40e6))
    tracemalloc.start()
    taken = cpu_seconds(lambda: measure(folder))
    print(
        f"4 files of {seconds * 40:3.0f} MB: {taken:.1f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB at most"
    )
    tracemalloc.stop()


if __name__ == "__main__":
    corridor = next(simulate("corridor", 1))
    with tempfile.TemporaryDirectory() as name:
        for kind in ARRAYS:
            against_correlate(corridor, kind, Path(name))
        for length in (0.5, 5):
            memory(corridor, length, Path(name))

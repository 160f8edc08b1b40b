"""Timing with clocks up to 100 ns off, through the relay scheme and without it. Simulated, at 20 dB.

Usage: python benchmarks/radio_relay.py [SCENES]

Slots are at 25, 50 and 75 ms. The worst of 120 differences is 0.51 ns off through relays, and 178 ns without. The
simulated radios have ideal filters; the paper's, on cables, were within 10 ns.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from nlosloc.formats.recordings.sigmf_simulated import write_scene
from nlosloc.formats.recordings.table import measure_recordings
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.models.simulation.scenarios import simulate
from nlosloc.radio.options import Options
from nlosloc.radio.scenes import Equipment, record


def main(count=40):
    errors = {"through relays": [], "without": []}
    for index, scene in enumerate(simulate("corridor", count)):
        truth = np.array([path.length for path in scene.paths]) / SPEED_OF_LIGHT
        recorded = record(scene.paths, None, Equipment("single", 20, 100e-9, relay=True), np.random.default_rng(index))
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_scene(scene, recorded, folder)
            relayed = measure_recordings(
                [folder / "relay/receiver.sigmf-meta"], Options(), None, folder / "relay/plan.toml"
            )
            direct = measure_recordings(sorted(folder.glob("S*.sigmf-meta")), Options())
        for found, rows in zip(errors.values(), (relayed, direct), strict=True):
            late = np.array([row.reading.arrival for row in rows]) - truth
            found.extend(1e9 * (late[1:] - late[0]))
    for name, found in errors.items():
        rms, worst = np.sqrt(np.mean(np.square(found))), np.abs(found).max()
        print(f"{name:15} {rms:7.2f} ns rms, {worst:7.2f} ns at worst, over {len(found)} differences")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

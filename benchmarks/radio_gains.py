"""Angles from arrays whose channels' gains are 4 dB apart, against plain MUSIC. Simulated, at 10 dB.

The arrays have the simulator's other flaws too. The echo is 6 dB down, coherent, and 30° to 60° aside.

Usage: python benchmarks/radio_gains.py [TRIALS]
"""

import math
import sys
from dataclasses import replace

import numpy as np

from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio import arrays, simulator
from nlosloc.radio.angle import estimate_angle

ARRAYS = {"line": arrays.line(), "circle": arrays.circle()}
GAINS = {"antennas": (4, 0), "receivers": (0, 4), "both": (2, 2)}
SECONDS = 1e-3


def plain_music(samples, elements):
    """For one source, in front of the array, on a grid of 0.02°."""
    angles = np.radians(np.arange(-90, 90, 0.02))
    phases = math.tau * simulator.CARRIER / SPEED_OF_LIGHT * elements @ [np.cos(angles), np.sin(angles)]
    noise = np.linalg.eigh(np.cov(samples))[1][:, :-1]
    return angles[np.linalg.norm(noise.conj().T @ np.exp(1j * phases), axis=0).argmin()]


def trial(elements, flaws, echo, rng):
    """Whether there is a second path; and our error, plain MUSIC's and our deviation, in degrees."""
    angle = math.radians(rng.uniform(-60, 60))
    aside = angle - math.copysign(math.radians(rng.uniform(30, 60)), angle)
    rays = [simulator.Ray(0, angle), simulator.Ray(2e-8, aside, 0.5 * np.exp(1j * rng.uniform(0, math.tau)))]
    emission = simulator.dbpsk(rng, SECONDS)
    heard = simulator.receive(emission, rays[: 1 + echo], 10, rng, elements, offset=700, seconds=SECONDS, flaws=flaws)
    found = estimate_angle(heard, elements)
    errors = found.radians - angle, plain_music(heard.samples, elements) - angle
    return found.paths > 1, *np.degrees([*np.abs(errors), found.sigma])


def main(trials):
    print(
        "array   gains in   echo  second path  median error  plain MUSIC  rms error  plain MUSIC  within 2 deviations"
    )
    for echo in (False, True):
        for name, elements in ARRAYS.items():
            for where, (antenna, receiver) in GAINS.items():
                rng, flaws = (
                    np.random.default_rng(0),
                    replace(simulator.USUAL, antenna_db=antenna, receiver_db=receiver),
                )
                rows = np.array([trial(elements, flaws, echo, rng) for _ in range(trials)])
                median, rms = np.median(rows, axis=0), np.sqrt(np.mean(rows**2, axis=0))
                held = np.mean(rows[:, 1] < 2 * np.hypot(rows[:, 3], 3))
                figures = "".join(f"{each:12.2f}°" for each in (*median[1:3], *rms[1:3]))
                print(f"{name:7} {where:10} {echo!s:5} {rows[:, 0].mean():10.1%}{figures}{held:16.0%}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)

"""Angle and delay errors against their Cramér-Rao bounds, with and without an echo. Simulated, with no flaws.

The echo is 6 dB down, 10 to 100 m longer, and comes from the given range of angles aside.

Usage: python benchmarks/radio_accuracy.py [TRIALS]
"""

import math
import sys

import numpy as np

from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio import arrays, simulator
from nlosloc.radio.angle import estimate_angle
from nlosloc.radio.signals import Unmeasurable
from nlosloc.radio.simulator import IDEAL, Ray
from nlosloc.radio.timing.delay import estimate_delay

SAMPLES = round(simulator.PACKET * simulator.RATE)
ARRAYS = {"line": arrays.line(), "circle": arrays.circle()}


def angle_bound(elements, angle, snr):
    """For one source with any waveform: 1 / (2·N·SNR·Σ(∂phase/∂θ)²)."""
    slopes = math.tau * simulator.CARRIER / SPEED_OF_LIGHT * elements @ [-math.sin(angle), math.cos(angle)]
    return (2 * SAMPLES * snr * np.sum((slopes - slopes.mean()) ** 2)) ** -0.5


def delay_bound(emission, snr):
    """For two receivers that both know the waveform, which no passive system can beat: 1 / (N·SNR·β²)."""
    angular = math.tau * np.fft.fftfreq(len(emission), 1 / simulator.RATE)
    return (SAMPLES * snr * np.average(angular**2, weights=np.abs(emission) ** 2)) ** -0.5


def trial(name, snr_db, echo, rng):
    """(error, reported deviation, bound) of the angle in degrees, and of the delay in nanoseconds."""
    elements, snr = ARRAYS.get(name, simulator.ONE_ANTENNA), 10 ** (snr_db / 10)
    emission, angle, delay = simulator.dbpsk(rng), math.radians(rng.uniform(-60, 60)), rng.uniform(-1e-6, 1e-6)
    rays = [Ray(delay, angle)]
    if echo:
        aside = -math.copysign(math.radians(rng.uniform(*echo)), angle)
        later = rng.uniform(10, 100) / SPEED_OF_LIGHT
        rays.append(Ray(delay + later, angle + aside, 10 ** (-6 / 20) * np.exp(1j * rng.uniform(0, math.tau))))
    heard = simulator.receive(emission, rays, snr_db, rng, elements, offset=rng.uniform(-2e3, 2e3), flaws=IDEAL)
    # The reference has one antenna, and the SNR that the array's beam has.
    reference = simulator.receive(emission, [Ray(0.0)], snr_db + 10 * math.log10(len(elements)), rng, flaws=IDEAL)
    angles = [math.nan] * 3
    if name in ARRAYS:
        found = estimate_angle(heard, elements)
        angles, heard = np.degrees([found.radians - angle, found.sigma, angle_bound(elements, angle, snr)]), found.beam
    timed = estimate_delay(reference, heard, 30e-6, 20e3)
    return angles, 1e9 * np.array([timed.seconds - delay, timed.sigma, delay_bound(emission, snr * len(elements))])


def summary(rows):
    error, reported, bound = np.sqrt(np.mean(np.square(rows), axis=0))
    return (
        "     -" * 5 + " " * 9 if math.isnan(error) else f"{error:9.4f} {error / bound:13.2f} {reported / error:15.2f}"
    )


def main(trials):
    print(f"{trials} trials a row; root-mean-square errors\n{'':24}{'angle':41}delay")
    print(
        "array    SNR  echo      "
        + "  degrees error / bound reported / error  "
        + "      ns error / bound reported / error"
    )
    cases = [(snr_db, None) for snr_db in (0, 10, 20)] + [(10, (20, 60)), (10, (0, 20))]
    for number, (name, (snr_db, echo)) in enumerate((name, case) for case in cases for name in ("single", *ARRAYS)):
        rng, results = np.random.default_rng(number), []
        for _ in range(trials):
            try:
                results.append(trial(name, snr_db, echo, rng))
            except Unmeasurable as reason:
                print(f"left empty: {reason}")
        where = f"{echo[0]}-{echo[1]}°" if echo else "none"
        angles, delays = np.swapaxes(results, 0, 1)
        print(f"{name:7} {snr_db:2} dB {where:8} {summary(angles)}  {summary(delays)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)

"""Angle and delay errors against their Cramér-Rao bounds, with and without an echo. Simulated, with no flaws.

The echo is 6 dB down, 10 to 100 m longer, and comes from the given range of angles aside.

Usage: python benchmarks/radio_accuracy.py [TRIALS]

Paths are within 60° of the boresight, and the deviations are without the floors. The bound on delay is for a known
waveform, which `measure` lacks. Over 60 trials a row, the RMS errors, each followed by the reported deviation over it,
were:

    array   path                angle          delay
    single  0 dB                               1.92 ns   0.94
    single  10 dB                              0.53 ns   1.03
    single  20 dB                              0.15 ns   1.16
    line    0 dB                0.032°   1.00  0.90 ns   0.97
    line    10 dB               0.0095°  1.03  0.30 ns   0.92
    line    20 dB               0.0034°  0.94  0.080 ns  1.08
    circle  0 dB                0.032°   1.05  0.76 ns   1.03
    circle  10 dB               0.013°   0.83  0.23 ns   1.05
    circle  20 dB               0.0036°  0.94  0.071 ns  1.09
    single  echo                               64 ns     1.11
    line    echo at 20° to 60°  0.035°   0.69  0.32 ns   0.88
    circle  echo at 20° to 60°  1.4°     0.19  3.4 ns    0.18
    line    echo at 0° to 20°   3.2°     0.67  48 ns     1.01
    circle  echo at 0° to 20°   2.4°     1.27  54 ns     1.08

The circle's 1.4° is from rare trials in which an echo just over 20° aside is not resolved. A 1 MHz signal cannot
resolve these paths in time, so only an array's null removes the echo.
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

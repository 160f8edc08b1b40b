"""IQ samples of a D-BPSK emitter, as arrays and relays would record them. The defaults are the paper's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from nlosloc.models.geometry import Floats, length, unit
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio.signals import Complexes, Signal

CARRIER, RELAY_CARRIER = 795e6, 755e6
RATE, SYMBOL_RATE, ROLL_OFF = 10e6, 1e6, 0.35
PACKET, SLOT = 10e-3, 25e-3
_GUARD = 2048
"""Samples around a packet, so that a delay by FFT wraps nothing into it."""
ONE_ANTENNA = np.zeros((1, 2))


@dataclass(frozen=True)
class Ray:
    """One path into a sensor: seconds since emission, radians from the boresight, and complex gain."""

    delay: float
    angle: float = 0.0
    gain: complex = 1.0


@dataclass(frozen=True)
class Flaws:
    """Of an uncalibrated receiver. Each is drawn afresh for every channel of every recording."""

    antenna_db: float = 2.0
    receiver_db: float = 2.0
    """The ranges of the gains. The receiver's scales the noise too."""
    phase: float = math.radians(3)
    coupling: float = 0.05
    """The share of a wave that an element passes to its nearest neighbours. It falls with distance."""
    leakage: float = 0.1
    """The spike at 0 Hz, over the strongest path's amplitude."""
    image: float = 0.02
    """The mirror image that I/Q imbalance leaves, 34 dB down."""

    def of_antennas(self, elements: Floats, rng: np.random.Generator) -> Complexes:
        """The matrix from the waves at the elements to the channels."""
        apart = length(elements[:, None] - elements)
        spacing = apart + np.diag(np.full(len(elements), 1e9))
        coupled = self.coupling * spacing.min() / spacing * np.exp(-1j * math.tau * apart * CARRIER / SPEED_OF_LIGHT)
        own = _gains(self.antenna_db, len(elements), rng) * np.exp(1j * rng.normal(0, self.phase, (len(elements), 1)))
        return np.asarray(own * np.where(apart > 0, coupled, 1))

    def received(self, samples: Complexes, rng: np.random.Generator) -> Complexes:
        image, leakage = np.exp(1j * rng.uniform(0, math.tau, (2, len(samples), 1)))
        spoilt = samples + self.image * image * samples.conj() + self.leakage * leakage
        return np.asarray(_gains(self.receiver_db, len(samples), rng) * spoilt, dtype=np.complex64)


USUAL, IDEAL = Flaws(), Flaws(0, 0, 0, 0, 0, 0)


def _gains(range_db: float, count: int, rng: np.random.Generator) -> Floats:
    """(count, 1), of which the highest and the lowest are `range_db` apart."""
    drawn = rng.random((count, 1))
    return np.asarray(10 ** (range_db / 20 * (drawn - drawn.mean()) / (np.ptp(drawn) or 1)))


def dbpsk(rng: np.random.Generator, seconds: float = PACKET) -> Complexes:
    """The spectrum of random, root-raised-cosine D-BPSK of unit power, which lasts a little over `seconds`."""
    per_symbol = round(RATE / SYMBOL_RATE)
    symbols = fft.next_fast_len((round(seconds * RATE) + 2 * _GUARD) // per_symbol)
    impulses = np.zeros(symbols * per_symbol)
    impulses[::per_symbol] = np.cumprod(rng.choice([-1.0, 1.0], symbols))
    into_roll_off = (np.abs(fft.fftfreq(len(impulses), SYMBOL_RATE / RATE)) - (1 - ROLL_OFF) / 2) / ROLL_OFF
    shaped = fft.fft(impulses) * np.cos(math.pi / 2 * np.clip(into_roll_off, 0, 1))
    return np.asarray(shaped * len(shaped) / np.linalg.norm(shaped))


def noise(rng: np.random.Generator, shape: tuple[int, ...], snr_db: float) -> Complexes:
    """White, and `snr_db` below unit power over the whole sampled band."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32) * np.float32(10 ** (-snr_db / 20) / math.sqrt(2))
    return parts.view(np.complex64)[..., 0]


def receive(
    emission: Complexes,
    rays: Sequence[Ray],
    snr_db: float,
    rng: np.random.Generator,
    elements: Floats = ONE_ANTENNA,
    late: float = 0.0,
    offset: float = 0.0,
    seconds: float = PACKET,
    flaws: Flaws = USUAL,
) -> Signal:
    """What a sensor records that believes it starts at 0, but starts `late`, and is tuned `offset` hertz low."""
    frequencies = fft.fftfreq(len(emission), 1 / RATE)
    channel = np.zeros((len(elements), len(emission)), dtype=np.complex128)
    held = np.abs(frequencies) < SYMBOL_RATE
    for ray in rays:
        leads = (elements @ unit(ray.angle) / SPEED_OF_LIGHT)[:, None]
        cycles = (CARRIER + frequencies[held]) * leads + frequencies[held] * (late - ray.delay)
        channel[:, held] += ray.gain * np.exp(1j * math.tau * cycles)
    count = round(seconds * RATE)
    oscillator = np.exp(1j * math.tau * (offset * np.arange(count) / RATE + rng.random()))
    clean = flaws.of_antennas(elements, rng) @ fft.ifft(channel * emission)[:, :count] * oscillator
    return Signal(flaws.received(clean + noise(rng, clean.shape, snr_db), rng), RATE, CARRIER)


def forward(heard: Signal, sent: float, link: float, air: Complexes, late: float) -> None:
    """Add to `air` a relay's samples, which leave at the true time `sent` and travel for `link` seconds.

    `air` is what the receiver samples, from the true time `late` on.
    """
    position = (sent + link - late) * RATE - _GUARD
    first = math.floor(position)
    size = fft.next_fast_len(heard.samples.shape[1] + 2 * _GUARD)
    packet = fft.fft(np.pad(heard.samples[0], (_GUARD, 0)), size)
    air[first : first + size] += fft.ifft(packet * np.exp(-1j * math.tau * fft.fftfreq(size) * (position - first)))


def relay_chain(
    heard: Sequence[Signal], lates: Sequence[float], links: Sequence[float], snr_db: float, rng: np.random.Generator
) -> Complexes:
    """The receiver's recording: its own packet, and then each relay's, a slot apart.

    The receiver is first in each list. A relay's clock is late by the same time when it samples and when it sends.
    """
    air = np.zeros(round(((len(heard) - 1) * SLOT + PACKET) * RATE) + 4 * _GUARD, dtype=np.complex64)
    for slot in range(1, len(heard)):
        forward(heard[slot], lates[slot] + slot * SLOT, links[slot], air, lates[0])
    air += noise(rng, air.shape, snr_db)
    own = heard[0].samples[0]
    air[: len(own)] = own
    return air

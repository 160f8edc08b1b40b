"""Recordings as another program would write them: waveforms in continuous time, compass geometry, JSON by hand.

Nothing here comes from nlosloc or from the sigmf package.
"""

import functools
import json
import math
from typing import NamedTuple

import numpy as np
from pyproj import Geod

C = 299_792_458.0
CARRIER, BEACON_HZ, TARGET_HZ = 795e6, 222.064e6, 433.92e6
LINE = [[0, 0.225, 0], [0, 0.075, 0], [0, -0.075, 0], [0, -0.225, 0]]
CIRCLE = [[0.14 * np.cos(k * 2 * np.pi / 5), 0.14 * np.sin(k * 2 * np.pi / 5), 0] for k in range(5)]
SQUARE = [[0, 0, 0], [0.16, 0, 0], [0.16, 0.16, 0], [0, 0.16, 0]]
SYMBOLS = np.exp(0.5j * np.pi * np.random.default_rng(1).integers(0, 4, 2**18))


def qpsk(t, baud=1e6, symbols=SYMBOLS):
    nearest = np.rint(t * baud).astype(int)[:, None] + np.arange(-6, 7)
    since = t[:, None] * baud - nearest
    return np.sum(symbols[nearest % len(symbols)] * np.sinc(since) * np.exp(-(since**2) / 8), axis=1)


def fm(t):
    return np.exp(3j * qpsk(t, 2e5).real)


def tone(t, hertz=123_456.7):
    return np.exp(2j * np.pi * hertz * t)


def silence(t):
    return 0j * t


def samples(paths=((0, 0, 1),), wave=qpsk, points=((0, 0, 0),), heading=0, snr=20, seed=0, **radio):
    """(times, channels). A path is (delay in seconds, compass bearing, gain)."""
    rate, centre = radio.get("rate", 4e6), radio.get("centre", CARRIER)
    t = radio.get("start", 0) + np.arange(round(radio.get("seconds", 2e-3) * rate)) / rate
    ahead, left = (np.array([np.sin(np.radians(a)), np.cos(np.radians(a))]) for a in (heading, heading - 90))
    east_north = np.array([x * ahead + y * left for x, y, _ in points])
    heard = 0
    for delay, bearing, gain in paths:
        nearer = east_north @ [np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]
        heard = heard + gain * np.outer(wave(t - delay), np.exp(2j * np.pi * CARRIER * nearer / C))
    heard = heard * np.exp(2j * np.pi * (CARRIER - centre + radio.get("offset", 0)) * t + 1j * seed)[:, None]
    return heard + np.random.default_rng(seed).normal(size=(*heard.shape, 2)) @ [1, 1j] * (10 ** (-snr / 10) / 2) ** 0.5


def encode(values, datatype):
    kind, _, order = datatype[1:].partition("_")
    bits, parts = int(kind[1:]), np.stack([values.real, values.imag], axis=-1)
    if kind[0] != "f":
        parts = np.floor(parts / np.abs(parts).max() * 0.9 * 2 ** (bits - 1)) + (kind[0] == "u") * 2 ** (bits - 1)
    return parts.astype(f"{'>' if order == 'be' else '<'}{kind[0]}{bits // 8}").tobytes()


def stamp(seconds):
    return f"2024-05-06T07:08:{30 + seconds:012.9f}Z"


def record(stem, *, datatype="cf32_le", lon_lat=(11.5, 48.1), header=None, capture=None, values=None, **scene):
    """Write a pair of files, and return the metadata's path. A field that is given as None is left out."""
    values = samples(seed=sum(stem.name.encode()), **scene) if values is None else values
    whole = {"core:datatype": datatype, "core:version": "1.2.0", "core:sample_rate": scene.get("rate", 4e6)}
    first = {
        "core:sample_start": 0,
        "core:frequency": scene.get("centre", CARRIER),
        "core:datetime": stamp(scene.get("start", 0)),
        "core:geolocation": {"type": "Point", "coordinates": [*lon_lat, 520.0]},
    }
    if values.shape[1] > 1:
        whole |= {"core:num_channels": values.shape[1], "spatial:num_elements": values.shape[1]}
        first["spatial:aperture_azimuth"] = scene.get("heading", 0)
        first["spatial:element_geometry"] = [{"point": list(point)} for point in scene["points"]]
    whole, first = (
        {k: v for k, v in (a | (b or {})).items() if v is not None} for a, b in ((whole, header), (first, capture))
    )
    stem.with_name(stem.name + ".sigmf-data").write_bytes(encode(values, datatype))
    meta = stem.with_name(stem.name + ".sigmf-meta")
    meta.write_text(json.dumps({"global": whole, "captures": [first], "annotations": []}))
    return meta


def edit(meta, change):
    document = json.loads(meta.read_text())
    change(document)
    meta.write_text(json.dumps(document))
    return meta


def off_by(degrees, truth):
    return abs((degrees - truth + 180) % 360 - 180)


@functools.lru_cache(maxsize=4)
def hiss(bandwidth, seed=0, count=2**21):
    """Noise of this bandwidth, as a function of time. It is far quicker than `qpsk`, and repeats in the end."""
    bins = np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j] * (np.abs(np.fft.fftfreq(count)) < 0.05)
    table = np.fft.ifft(bins).astype(np.complex64)
    table /= table.std()

    def wave(t):
        place = t * 10 * bandwidth
        first = np.floor(place).astype(int)
        before, after = table[first % count], table[(first + 1) % count]
        return before + (place - first) * (after - before)

    return wave


class Receiver(NamedTuple):
    """Its clock is `ahead` seconds at 0, and runs `fast` by a share. With `one_crystal`, so does its oscillator."""

    ahead: float = 0.0
    fast: float = 0.0
    one_crystal: bool = True

    def hears(self, wave, delay, carrier, start, seconds, rate=2e6, snr=15, seed=0):
        """(times, 1): what it samples from `start` by its own clock."""
        t = (start + np.arange(round(seconds * rate)) / rate - self.ahead) / (1 + self.fast)
        clean = wave(t - delay) * np.exp(-2j * np.pi * (carrier * self.fast * self.one_crystal * t % 1))
        noise = np.random.default_rng(seed).standard_normal((len(t), 2), dtype=np.float32).view(np.complex64)
        return clean[:, None] + noise * (10 ** (-snr / 10) / 2) ** 0.5


def retuned(folder, seed, seconds=0.04, ppm=1.0, ahead=2e-3, widths=(1.2e6, 3e5), stamps="first", pause=0.0, **radio):
    """Five receivers over 4 km record a beacon, the emitter, and the beacon again, each for `seconds`.

    Returns their files, the beacon's `LAT,LON`, and the emitter's longitude and latitude.
    """
    rng, earth, files = np.random.default_rng(seed), Geod(ellps="WGS84"), []

    def place(bearing, distance):
        return earth.fwd(11.5, 48.1, bearing, distance)[:2]

    beacon, emitter = place(rng.uniform(0, 360), 6000), place(rng.uniform(0, 360), rng.uniform(0, 1200))
    count, size = round(seconds * 2e6), 2 ** math.ceil(math.log2(40 * max(widths) * seconds))
    sent = [(hiss(widths[0], 1, size), beacon, BEACON_HZ), (hiss(widths[1], 2, size), emitter, TARGET_HZ)]
    for number in range(5):
        own = place(72 * number + rng.uniform(-15, 15), 2000)
        receiver = Receiver(rng.uniform(-ahead, ahead), rng.uniform(-ppm, ppm) * 1e-6, radio.get("one_crystal", True))
        parts, captures = [], []
        for k, (wave, source, carrier) in enumerate([*sent, sent[0]]):
            start, delay = k * (seconds + pause * (1 + number / 7)), earth.inv(*own, *source)[2] / C
            parts.append(
                receiver.hears(wave, delay, carrier, start, seconds, snr=radio.get("snr", 15), seed=[seed, number, k])
            )
            late = {"first": None, "own": 0.0, "host": rng.uniform(0, 2e-3)}[stamps] if k else 0.0
            captures.append({"core:sample_start": k * count, "core:frequency": carrier})
            captures[-1] |= {} if late is None else {"core:datetime": stamp(start + late)}
        meta = record(folder / f"rx{number}", datatype="cu8", lon_lat=own, rate=2e6, values=np.concatenate(parts))
        files.append(
            edit(meta, lambda meta, own=captures: meta.update(captures=[meta["captures"][0] | own[0], *own[1:]]))
        )
    return files, f"{beacon[1]},{beacon[0]}", emitter

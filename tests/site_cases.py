"""Many events at one site, with offsets and motion that are put in by hand."""

import math

import numpy as np
import pandas as pd
import pyproj
from scene_cases import RING

import nlosloc

NOISE = {"aoa_sigma_deg": 2.0, "toa_sigma_m": 1.5, "range_sigma_m": 1.0}


def log(emitters, sensors=RING[:6], kinds=("aoa", "toa"), turns=0.0, delays=0.0, noise=1.0, seed=0, sources=None):
    """A row for each sensor in events a second apart. `sources` (events, sensors, 2) are what is heard."""
    rng, count = np.random.default_rng([seed, 7]), len(emitters)
    offsets = (np.asarray(emitters)[:, None] if sources is None else sources) - sensors
    errors, lengths = noise * rng.standard_normal((2, count, len(sensors))), np.hypot(*offsets.T).T + delays
    table = pd.DataFrame(
        {
            "event": np.repeat([f"e{k:03}" for k in range(count)], len(sensors)),
            "time_s": np.repeat(np.arange(count, dtype=float), len(sensors)),
            "sensor": [f"S{k + 1}" for k in range(len(sensors))] * count,
            **dict(zip(("x_m", "y_m"), np.tile(sensors, (count, 1)).T, strict=True)),
        }
    )
    readings = {
        "aoa": ("deg", np.degrees(np.arctan2(offsets[..., 1], offsets[..., 0])) + turns, errors[0]),
        "toa": ("m", lengths + rng.uniform(0, 500, (count, 1)), errors[1]),
        "range": ("m", lengths, errors[1]),
    }
    for kind in kinds:
        unit, exact, error = readings[kind]
        sigma = table[f"{kind}_sigma_{unit}"] = NOISE[f"{kind}_sigma_{unit}"]
        table[f"{kind}_{unit}"] = (exact + sigma * error).ravel()
    return table


def sky_log(places, count, heights, noise=1500):
    """Times at 7.1 MHz from each (lat, lon) to receivers across Europe, by one hop off a layer at these heights.

    A height of 0 gives the ground wave.
    """
    lats, lons = np.array([(53.0, 6.0), (47.5, 17.0), (56.0, 14.0), (45.0, 8.0), (48.5, 1.0)])[:count].T
    table = log(places, np.column_stack([lons, lats]), ()).rename(columns={"x_m": "lon", "y_m": "lat"})
    ends = *table[["lon", "lat"]].to_numpy().T, *np.repeat(places, count, axis=0).T[::-1]
    ground, radius = pyproj.Geod(ellps="WGS84").inv(*ends)[2].reshape(-1, count), 6371e3
    hops = 2 * np.abs((radius + heights) * np.exp(0.5j * ground / radius) - radius)
    lengths = np.where(heights, hops, ground).ravel()
    lengths += np.random.default_rng(0).normal(0, noise, len(table))
    return table.assign(time_s=60 * table["time_s"], toa_m=lengths, toa_sigma_m=1500.0, frequency_mhz=7.1)


def misplaced(table, sensors):
    """With these as the sensors' stated places."""
    return table.assign(**dict(zip(("x_m", "y_m"), np.tile(sensors, (len(table) // len(sensors), 1)).T, strict=True)))


def distances(emitters, sensors=RING[:6]):
    return np.hypot(*(np.asarray(emitters)[:, None] - sensors).T).T


def known_of(places, events):
    return {"event": [f"e{k:03}" for k in events], "x_m": places[events, 0], "y_m": places[events, 1]}


def calibrated(table, **options):
    return nlosloc.calibrate(nlosloc.read(table), **options)


def scattered(count, seed=0):
    return np.random.default_rng([seed, 8]).uniform(-45, 45, (count, 2))


def loop(count, speed=1.4, radius=30.0):
    turns = speed * np.arange(count) / radius
    return radius * np.column_stack([np.cos(turns), np.sin(turns)])


def errors_of(fixes, truth):
    return np.array([math.dist((fix.x_m, fix.y_m), place) for fix, place in zip(fixes, truth, strict=True)])


def located(table, **options):
    return [nlosloc.locate(event, **options) for event in nlosloc.read(table)]


def offsets_of(calibration, kind):
    table = calibration.table()
    return table[(table["kind"] == kind) & table["sensor"].notna()]

"""Paths off the ionosphere, worked out on a sphere."""

import numpy as np
import pyproj
import pytest
from scene_cases import event_of, holds

import nlosloc
from nlosloc.formats.geo.geodesy import to_metres

RADIUS, LIGHT = 6371e3, 299_792_458.0
RECEIVERS = np.array([(53.0, 6.0), (47.5, 17.0), (56.0, 14.0), (45.0, 8.0), (48.5, 1.0)])


def hops(lat, lon, heights, count=5, sigma_us=5.0, seed=0):
    lats, lons = RECEIVERS[:count].T
    ground = pyproj.Geod(ellps="WGS84").inv(lons, lats, np.full(count, lon), np.full(count, lat))[2]
    top = RADIUS + heights
    lengths = 2 * np.sqrt(RADIUS**2 + top**2 - 2 * RADIUS * top * np.cos(ground / 2 / RADIUS))
    times = 1e6 * lengths / LIGHT + np.random.default_rng(seed).normal(0, sigma_us, count)
    return {"lat": lats, "lon": lons, "toa_us": times, "toa_sigma_us": sigma_us}


def held(fix, lat, lon):
    return holds(fix, to_metres(fix.frame, [lon, lat])[0])


@pytest.mark.parametrize("count", [3, 5])
def test_the_region_holds_the_emitter_and_the_fix_says_why_it_is_wide(count):
    rng, found = np.random.default_rng(count), []
    for seed in range(20):
        lat, lon = rng.uniform((48, 7), (53, 14))
        heights = rng.uniform(220e3, 340e3) * rng.normal(1, 0.08, count)
        fix = nlosloc.locate(event_of(hops(lat, lon, heights, count, seed=seed), frequency_mhz=7.1))
        found.append((held(fix, lat, lon), "sky-wave" in fix.reasons, fix.status == "ok"))
    covered, said, ok = np.sum(found, axis=0)
    assert covered >= 17
    assert said >= 19
    assert not ok


@pytest.mark.parametrize("changes", [{"frequency_khz": 77.5}, {"frequency_mhz": 145}, {"path": "los"}])
def test_other_bands_and_stated_paths_keep_their_narrow_region(changes):
    fix = nlosloc.locate(event_of(hops(50, 10, 0.0, 3), **changes))
    assert "sky-wave" not in fix.reasons
    assert fix.cep90_m < 10_000


def test_ground_waves_that_fit_are_not_widened():
    fix = nlosloc.locate(event_of(hops(50, 10, 0.0)))
    assert (fix.status, held(fix, 50, 10)) == ("ok", True)
    assert fix.cep90_m < 6000


def test_fine_timing_that_misfits_is_asked_for_its_frequency():
    fix = nlosloc.locate(event_of(hops(49, 14, 280e3, sigma_us=0.05)))
    assert "sky-wave" in fix.reasons
    assert "frequency_hz" in fix.message

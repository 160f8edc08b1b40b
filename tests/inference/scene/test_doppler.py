"""Doppler shifts at moving receivers, against the Cramér-Rao bound from finite differences of the geometry."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scene_cases import AS_STATED, EMITTER, NORTH, SOUTH, WEST, error, holds, image

import nlosloc
from nlosloc import Priors
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.models.observations import Frame

CARRIER, SIGMA_HZ, OFFSET_HZ = 900e6, 1.0, 750.0
PER_SPEED = CARRIER / 299_792_458
TURNS = np.linspace(0.2, 5.5, 12)
PLACES = 60 * np.column_stack([np.cos(TURNS), np.sin(TURNS)])
VELOCITIES = 12 * np.column_stack([-np.sin(TURNS + 0.3), np.cos(TURNS + 0.3)])
EXACT = Priors(**AS_STATED, wild=0, stray=0, open_scene=0, loose_walls=0)


def seen(sources):
    """(rows, 2): each receiver's angle, and its shift as the rate at which its path shortens."""
    nearer, farther = (np.hypot(*(sources - PLACES - step * VELOCITIES).T) for step in (1e-5, -1e-5))
    return np.column_stack([np.arctan2(*(sources - PLACES).T[::-1]), PER_SPEED * (farther - nearer) / 2e-5])


def drive(sources, seed, aoa_sigma=None, **more):
    noise = np.random.default_rng(seed).standard_normal((len(PLACES), 2))
    angles, shifts = (seen(sources) + noise * (math.radians(aoa_sigma or 0), SIGMA_HZ)).T
    table = {"sensor": "car", "x_m": PLACES[:, 0], "y_m": PLACES[:, 1], "doppler_hz": shifts + OFFSET_HZ}
    table |= {"doppler_sigma_hz": SIGMA_HZ, "velocity_x_m_s": VELOCITIES[:, 0], "velocity_y_m_s": VELOCITIES[:, 1]}
    return table | ({"aoa_deg": np.degrees(angles), "aoa_sigma_deg": aoa_sigma} if aoa_sigma else {}) | more


def located(table, **options):
    (event,) = nlosloc.read(table, carrier=CARRIER)
    return nlosloc.locate(event, **options)


def bound(readings, truth, sigmas):
    """(2, 2), for unknowns that begin with the position."""
    slopes = np.array([(readings(truth + h) - readings(truth - h)) / 2e-3 for h in 1e-3 * np.eye(len(truth))])
    whitened = (slopes / sigmas).reshape(len(truth), -1)
    return np.linalg.inv(whitened @ whitened.T)[:2, :2]


def assert_attains(fixes, least, slack):
    assert np.median([fix.cov_m2.trace() for fix in fixes]) == pytest.approx(least.trace(), rel=slack)
    assert np.mean([error(fix) ** 2 for fix in fixes]) == pytest.approx(least.trace(), rel=0.45)


def test_direct_paths_attain_the_bound():
    least = bound(lambda at: seen(at[:2])[:, 1] + at[2], np.append(EMITTER, 0), SIGMA_HZ)
    fixes = [located(drive(EMITTER, seed, path="los"), priors=EXACT) for seed in range(40)]
    assert_attains(fixes, least, 0.1)
    assert np.mean([fix.diagnostics["carrier_offset_hz"] for fix in fixes]) == pytest.approx(OFFSET_HZ, abs=0.2)
    assert all(fix.status == "ok" for fix in fixes)


def test_reflected_paths_attain_the_bound():
    """Each wall's distance is unknown. The shifts sharpen angles that are ten times worse."""
    walls = [NORTH, WEST, SOUTH]

    def sources(at):
        return np.array(
            [image((axis, where), emitter=at[:2]) for (axis, _), where in zip(walls, at[3:], strict=True)] * 4
        )

    def readings(at):
        return np.column_stack([seen(sources(at)) + np.array([0, at[2]]), np.hypot(*(sources(at) - PLACES).T)])

    truth = np.array([*EMITTER, 0, *(where for _, where in walls)])
    least, blind = (bound(readings, truth, (math.radians(5), sigma, 4)) for sigma in (SIGMA_HZ, 1e3))
    assert least.trace() < blind.trace() / 3

    def table(seed):
        ranges = readings(truth)[:, 2] + 4 * np.random.default_rng([1, seed]).standard_normal(len(PLACES))
        return drive(sources(truth), seed, 5, path="bounce", walls_deg="0|90", range_m=ranges, range_sigma_m=4)

    assert_attains([located(table(seed), priors=EXACT) for seed in range(30)], least, 0.35)


def test_with_the_default_priors_a_wild_shift_costs_little():
    table = drive(EMITTER, 0)
    table["doppler_hz"][3] += 25
    assert error(located(table)) < 3


def test_velocities_are_east_and_north_at_each_receiver_on_the_earth():
    table, frame = drive(EMITTER, 0), Frame(60.0, 10.0)
    lon, lat = to_lon_lat(frame, PLACES).T
    table = {name: value for name, value in table.items() if name not in ("x_m", "y_m")} | {"lat": lat, "lon": lon}
    fix, plane = located(table), located(drive(EMITTER, 0))
    assert (fix.lon, fix.lat) == pytest.approx(to_lon_lat(frame, [(plane.x_m, plane.y_m)])[0], abs=3e-6)


@pytest.mark.parametrize("lacking", ["carrier", "velocity_x_m_s"])
def test_a_shift_that_cannot_be_used_is_passed_over_with_the_cure(lacking):
    table = {name: value for name, value in drive(EMITTER, 0, 2).items() if name != lacking}
    with pytest.warns(nlosloc.InputWarning, match="not used without --carrier HZ and the receiver's velocity_x_m_s"):
        (event,) = nlosloc.read(table, carrier=None if lacking == "carrier" else CARRIER)
    fix = nlosloc.locate(event)
    assert holds(fix, EMITTER)
    assert "carrier_offset_hz" not in fix.diagnostics


@pytest.mark.slow
def test_nodes_give_the_fix_of_the_command(command, tmp_path):
    pd.DataFrame(drive(EMITTER, 0, sensor=["a", "b", "c"] * 4)).to_csv(tmp_path / "cars.csv", index=False)
    central, agreed = (
        json.loads(command(*call, "cars.csv", "--carrier", CARRIER, "--format", "jsonl").stdout)
        for call in (["locate"], ["network", "--method", "posterior"])
    )
    assert math.dist((central["x_m"], central["y_m"]), EMITTER) < 3
    assert (agreed["x_m"], agreed["y_m"]) == pytest.approx((central["x_m"], central["y_m"]), abs=1e-6)

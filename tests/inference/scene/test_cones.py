"""A linear array measures the angle from its axis in space."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scene_cases import error, event_of
from site_cases import calibrated, known_of, offsets_of

import nlosloc
from nlosloc.inference.tracking.likelihoods import of_one_reading
from nlosloc.models.readings.angle import cone_angle, cone_slopes

WHALE = np.array([900.0, 700.0, -600.0])


def read_by(places, axes_deg, source):
    """By the dot product with the axis, on the array's left."""
    rays, axes = source - places, np.radians(axes_deg)
    cosines = (rays[:, 0] * np.cos(axes) + rays[:, 1] * np.sin(axes)) / np.linalg.norm(rays, axis=1)
    return np.degrees(axes + np.arccos(cosines))


def tow(turn=0.0, seed=0, noise=1.0):
    """Two legs, so that the side is known."""
    steps = np.arange(8)[:, None] * 200.0
    places = np.vstack([steps * [1, 0, 0], [1500, 0, 0] + steps * [0.6, 0.8, 0]]) - [0, 0, 10]
    axes = np.repeat([0.0, np.degrees(np.arctan2(0.8, 0.6))], 8)
    angles = read_by(places, axes, WHALE) + np.random.default_rng(seed).normal(0, noise, 16)
    spin = np.exp(1j * np.radians(turn))
    flat, truth = (places[:, 0] + 1j * places[:, 1]) * spin, complex(*WHALE[:2]) * spin
    table = {"x_m": flat.real, "y_m": flat.imag, "z_m": places[:, 2], "aoa_deg": angles + turn, "aoa_sigma_deg": 1}
    return table | {"array_axis_deg": axes + turn}, (truth.real, truth.imag)


@given(*[st.floats(-50, 50).filter(lambda value: abs(value) > 1)] * 3, st.floats(-7, 7))
def test_the_slopes_are_autograds(dx, dy, dz, axis):
    point = torch.tensor([dx, dy, dz], dtype=torch.float64, requires_grad=True)
    (angle := cone_angle(torch, *point, torch.tensor(axis, dtype=torch.float64))).backward()
    assert cone_slopes(dx, dy, dz, axis) == pytest.approx(point.grad.numpy(), abs=1e-9)
    expected = read_by(np.zeros((1, 3)), np.degrees([axis]), np.array([dx, dy, dz]))
    assert abs(angle.item() - axis) == pytest.approx(np.radians(expected[0]) - axis, abs=1e-7)


@pytest.mark.parametrize("method", ["posterior", "line-of-sight"])
@pytest.mark.parametrize("turn", [0, 137])
def test_a_source_far_below_is_found(method, turn):
    table, truth = tow(turn)
    fix = nlosloc.locate(event_of(table, emitter_z_m=WHALE[2]), method)
    assert fix.status == "ok"
    assert error(fix, truth) < 25


def test_two_legs_give_its_depth_too():
    table, truth = tow(noise=0.0)
    fix = nlosloc.locate(event_of(table))
    assert error(fix, truth) < 15
    assert np.median(abs(fix.draws.posterior["z_m"] + 10)) == pytest.approx(590, abs=15)
    assert abs(fix.z_m + 10) == pytest.approx(590, abs=40)


def test_an_array_that_reads_elevations_gives_bearings():
    table, truth = tow()
    rays = WHALE - np.column_stack([table[name] for name in ("x_m", "y_m", "z_m")])
    table["aoa_deg"] = np.degrees(np.arctan2(rays[:, 1], rays[:, 0]))
    table["elevation_deg"] = np.degrees(np.arcsin(rays[:, 2] / np.linalg.norm(rays, axis=1)))
    assert error(nlosloc.locate(event_of(table)), truth) < 10


def test_one_reading_puts_a_track_on_the_cone():
    event = event_of(
        {"x_m": [0], "y_m": [0], "z_m": 0, "aoa_deg": 70, "aoa_sigma_deg": 1}, array_axis_deg=20, emitter_z_m=-600
    )
    points = of_one_reading(event, 1000.0, nlosloc.Priors(), 1.0).means
    rays = np.column_stack([points, np.full(len(points), -600)])
    assert read_by(-rays, np.full(len(rays), 20), np.zeros(3)) == pytest.approx(70)


def test_calibrate_takes_no_cone_for_a_compass_offset():
    sensors, axes = np.array([(0, 0, 6), (12, 0, 6), (12, 9, 6), (0, 9, 6.0)]), np.array([0, 90, 0, 90])
    rng, turns = np.random.default_rng(0), np.array([8, 0, 0, 0])
    places = rng.uniform((2, 2), (10, 7), (16, 2))
    angles = [read_by(sensors, axes - turns, np.append(place, 0)) + turns + rng.normal(0, 1, 4) for place in places]
    table = dict(zip(("x_m", "y_m", "z_m"), np.tile(sensors, (16, 1)).T, strict=True))
    table |= {
        "event": np.repeat([f"e{k:03}" for k in range(16)], 4),
        "sensor": list("abcd") * 16,
        "emitter_z_m": 0,
        "path": "los",
    }
    table |= {"aoa_deg": np.ravel(angles), "aoa_sigma_deg": 1, "array_axis_deg": np.tile(axes, 16)}
    found = offsets_of(calibrated(table, known=known_of(places, np.arange(16))), "compass")
    assert found["offset"].to_numpy() == pytest.approx(turns, abs=1.2)

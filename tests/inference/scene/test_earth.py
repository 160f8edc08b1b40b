"""Wide networks, against pyproj's geodesics and Earth-centred coordinates."""

import json

import numpy as np
import pytest
from earth_cases import EARTH, RECEIVERS, along_the_surface, flight, miss, straight
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

import nlosloc
from nlosloc.formats.geo.geodesy import to_metres
from nlosloc.models.earth import bends
from nlosloc.models.scene.layout import Layout

AIRCRAFT = (47.5, 9.0, 9000.0)


def ring(lat, lon, radius, heights=0.0):
    lons, lats, _ = EARTH.fwd([lon] * 5, [lat] * 5, [10, 80, 150, 220, 290], radius * np.array([1, 0.9, 1, 0.6, 0.95]))
    return np.column_stack([lats, lons, np.broadcast_to(heights, 5)])


def foreseen(event, emitter):
    """(receivers, 3): the angle, elevation and length that the model gives."""
    layout, point = Layout.of(event), np.append(to_metres(event.frame, emitter[1::-1]), emitter[2])
    angles, lengths = np.array([layout.direct_readings(index, point[None])[:, 0] for index in range(5)]).T
    (dx, dy, dz), tilts = (point - layout.sensors).T, bends(layout.earth, layout.sensors, point[None])[0, :, 1]
    return np.column_stack([angles, np.arctan2(dz, np.hypot(dx, dy)) + tilts, lengths])


places = st.tuples(st.floats(-89, 89), st.floats(-180, 180), st.floats(0, 360))


@given(places)
def test_straight_lines_are_true_to_a_centimetre_anywhere(place):
    lat, lon, heading = place
    receivers, (there, up, _) = ring(lat, lon, 150e3, [0, 300, 1000, 50, 2000]), EARTH.fwd(lon, lat, heading, 60e3)
    event, emitter = flight((up, there, 11e3), receivers, angles=True)
    angles, elevations, lengths = foreseen(event, emitter).T
    assert lengths == pytest.approx(straight(receivers, emitter)[2], abs=0.01)
    assert elevations == pytest.approx([row.elevation for row in event.measurements], abs=1e-7)
    assert np.sin(angles - [row.aoa for row in event.measurements]) == pytest.approx(0, abs=1e-6)


@given(places)
def test_the_surface_is_true_to_a_few_metres_across_2000_km(place):
    lat, lon, heading = place
    receivers, (there, up, _) = ring(lat, lon, 1000e3), EARTH.fwd(lon, lat, heading, 800e3)
    event, emitter = flight((up, there, 0.0), receivers, z_m=None, emitter_z_m=None)
    assert foreseen(event, emitter)[:, 2] == pytest.approx(along_the_surface(receivers, emitter)[1], abs=5)


@pytest.mark.parametrize("method", ["posterior", "line-of-sight"])
def test_an_aircraft_is_found_by_straight_lines(method):
    event, emitter = flight(AIRCRAFT)
    fix = nlosloc.locate(event, method)
    assert (fix.status, fix.propagation, fix.z_m) == ("ok", "straight", 9000)
    assert miss(fix, emitter) < 3


@pytest.mark.parametrize("method", ["posterior", "line-of-sight"])
def test_an_emitter_past_the_horizon_is_found_along_the_surface(method):
    receivers, emitter = ring(50, 7, 950e3), (51.5, 3.0, 0.0)
    bearings, lengths = along_the_surface(receivers, emitter)
    table = {"lat": receivers[:, 0], "lon": receivers[:, 1], "bearing_deg": bearings, "aoa_sigma_deg": 0.1}
    fix = nlosloc.locate(nlosloc.make_event(**table, toa_m=lengths, toa_sigma_m=100), method)
    assert (fix.status, fix.propagation, fix.z_m) == ("ok", "surface", None)
    assert miss(fix, emitter) < 30


def test_an_unknown_altitude_is_found_from_elevations():
    event, emitter = flight(AIRCRAFT, angles=True, emitter_z_m=None)
    fix = nlosloc.locate(event)
    assert fix.z_m == pytest.approx(9000, abs=60)
    assert 15 < fix.z_sigma_m < 80
    assert miss(fix, emitter) < 10


@pytest.mark.parametrize("shrink", [1, 0.3], ids=["too wide for its grid", "on its grid"])
def test_a_projected_file_gives_the_same_place(shrink):
    receivers = RECEIVERS + (1 - shrink) * (np.array(AIRCRAFT) - RECEIVERS) * [1, 1, 0]
    x, y = Transformer.from_crs(4326, 32632).transform(*receivers[:, :2].T)
    table = {
        "sensor": list("abcde"),
        "x_m": x,
        "y_m": y,
        "z_m": receivers[:, 2],
        "toa_m": straight(receivers, AIRCRAFT)[2],
    }
    with pytest.warns(nlosloc.InputWarning, match="true metres") if shrink == 1 else np.errstate():
        (event,) = nlosloc.read(table, crs=32632, tdoa_sigma=10, emitter_height=9000)
    assert event.frame.on_grid == (shrink < 1)
    assert miss(nlosloc.locate(event), AIRCRAFT) < 3


def test_the_command_says_which_was_used(command):
    command("simulate", "aircraft", "--events", 2, "--output", "a.csv")
    done = command("locate", "a.csv", "--format", "jsonl")
    assert [json.loads(line)["propagation"] for line in done.stdout.splitlines()] == ["straight"] * 2
    assert "straight lines in 2 of 2 events" in done.stderr


def test_a_wider_network_is_refused_and_the_papers_methods_are_not_sure_of_a_wide_one():
    with pytest.raises(nlosloc.InputError, match=r"row \d.*2,000 km across"):
        flight(AIRCRAFT, ring(47, 9, 1300e3))
    with pytest.warns(nlosloc.InputWarning, match="ignore heights"):
        fix = nlosloc.locate(flight(AIRCRAFT, path="los")[0], "tdoa-only")
    assert (fix.status, "heights-ignored" in fix.reasons) == ("weak", True)

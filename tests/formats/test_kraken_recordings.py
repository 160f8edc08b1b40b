"""Collections as a KrakenSDR's recorder writes them."""

import json
import math

import numpy as np
import pytest
from foreign_sigmf import CARRIER, CIRCLE, C, edit, hiss, off_by, record, samples
from pyproj import Geod

from nlosloc.formats.recordings.table import measure_recordings
from nlosloc.models.errors import InputError, InputWarning
from nlosloc.radio.options import Options

EARTH, RATE, EMITTER = Geod(ellps="WGS84"), 1e4, (11.501, 48.102)


def collection(folder, values, points, captures=(), **fields):
    first = {"core:datetime": "2026-10-16T05:15:03.124Z", "spatial:aperture_azimuth": 45.0, "core:geolocation": None}
    for k in range(5):
        header = {"core:geolocation": {"type": "Point", "coordinates": [11.5, 48.1]}, "spatial:channel_index": k}
        meta = record(folder / f"iq_ch{k}", values=values[:, [k]], rate=RATE, header=header, capture=first)
        edit(meta, lambda meta: meta["captures"].extend(captures))
    whole = {
        "core:streams": [{"name": f"iq_ch{k}"} for k in range(5)],
        "spatial:element_geometry": [{"point": point} for point in points],
        **{f"krakensdr:{key}": value for key, value in fields.items()},
    }
    (path := folder / "iq.sigmf-collection").write_text(json.dumps({"collection": whole}))
    return [path]


def heard(bearing, heading, seconds=1, start=0):
    scene = {"rate": RATE, "seconds": seconds, "start": start}
    return samples([(0, bearing, 1)], hiss(3e3), CIRCLE, heading, **scene)


def bearing_of(row):
    return 90 - math.degrees(row.reading.angle)


@pytest.mark.parametrize("offset", [0, 30])
def test_a_linear_array_lies_across_the_heading(tmp_path, offset):
    """The receiver steers element k by k·d·sin θ, and its bearing is the heading less θ and the offset."""
    phases = math.tau * CARRIER / C * 0.15 * np.arange(5) * math.sin(math.radians(20))
    settings = ["TOPOLOGY:ULA", "SPACING:150", f"ARRAY_OFFSET:{offset}"]
    values = samples(wave=hiss(3e3), points=[[0, 0, 0]] * 5, rate=RATE, seconds=1) * np.exp(1j * phases)
    files = collection(tmp_path, values, [[0.15 * k, 0, 0] for k in range(5)], array_commands=settings)
    (row,) = measure_recordings(files, Options())
    assert off_by(bearing_of(row), 45 - 20 - offset) < 0.2
    assert math.degrees(row.reading.axis) % 180 == pytest.approx(135 + offset)


def drive(tmp_path, level=lambda t: 1):
    """East at 25 m/s for 6 s, while the heading passes north at 10° a second."""

    def pose(t):
        return *EARTH.fwd(11.5, 48.1, 90, 25 * t)[:2], (335 + 10 * t) % 360

    parts = []
    for t in np.arange(0.025, 6, 0.05):
        lon, lat, heading = pose(t)
        noise = np.random.default_rng(len(parts)).normal(0, 0.05, (500, 5, 2)) @ [1, 1j]
        parts.append(level(t) * heard(EARTH.inv(lon, lat, *EMITTER)[0], heading, 0.05, t) + noise)
    track = [[t, *pose(t)[1::-1], pose(t)[2]] for t in range(7)]
    rows = measure_recordings(collection(tmp_path, np.concatenate(parts), CIRCLE, track=track), Options(paths=1))
    for row in rows:
        assert off_by(bearing_of(row), EARTH.inv(row.place.east, row.place.north, *EMITTER)[0]) < 0.5
    return [(row.burst, EARTH.inv(11.5, 48.1, row.place.east, row.place.north)[2] / 25) for row in rows]


def test_a_drive_past_a_steady_transmitter_is_one_event_with_a_bearing_from_each_place(tmp_path):
    assert drive(tmp_path) == [(None, pytest.approx(t, abs=0.1)) for t in range(7)]


def test_each_burst_has_the_place_and_heading_of_its_moment(tmp_path):
    found = drive(tmp_path, lambda t: abs(t - 1.5) < 0.2 or abs(t - 4.7) < 0.2)
    assert found == [(1, pytest.approx(1.5, abs=0.1)), (2, pytest.approx(4.7, abs=0.1))]


def test_a_track_with_no_heading_takes_the_captures_and_one_that_loses_it_gives_no_angle(tmp_path):
    def rows(*headings):
        track = [[t, 48.1, 11.5, heading] for t, heading in enumerate(headings)]
        return measure_recordings(collection(tmp_path, heard(100, 45), CIRCLE, track=track), Options())

    assert off_by(bearing_of(*rows(-1, -1)), 100) < 0.2
    with pytest.warns(InputWarning, match="no angle where its track has no heading"):
        assert [row.reading.angle for row in rows(45, -1)] == [None]


def test_samples_from_before_the_phases_converged_are_passed_over(tmp_path):
    values = heard(100, 45)
    values[3000:] *= np.exp(1j * np.arange(5) ** 2)
    files = collection(tmp_path, values, CIRCLE, [{"core:sample_start": 3000, "krakensdr:phase_state": 1}])
    assert off_by(bearing_of(measure_recordings(files, Options())[0]), 100) < 0.2


@pytest.mark.parametrize(
    "fields", [{"track": [[0, 91, 0, 0]]}, {"track": [3]}, {"track": [None]}, {"array_commands": ["ARRAY_OFFSET:inf"]}]
)
def test_a_bad_track_or_offset_is_named(tmp_path, fields):
    with pytest.raises(InputError, match=f"iq.sigmf-collection.*krakensdr:{next(iter(fields))}"):
        measure_recordings(collection(tmp_path, heard(0, 0, 0.1), CIRCLE, **fields), Options())

"""The paper's methods reduce what they cannot take, say so, and are not sure of a fix that it may have moved."""

from dataclasses import replace

import numpy as np
import pytest
from scene_cases import COURTYARD, RING, SOUTH, columns, error, event_of, image

import nlosloc
from nlosloc import InputWarning

TABLE = columns(RING[[7, 0, 1, 2, 3]], COURTYARD[[7, 0, 1, 2, 3]]) | {"path": ["los"] + ["bounce"] * 4}
PLAIN = event_of(TABLE)


def em(event, words):
    with pytest.warns(InputWarning, match=words):
        return nlosloc.locate(event, "em")


def test_each_sensors_strongest_path_is_kept():
    echo = columns(RING[[0]], [image(SOUTH)])
    table = {
        name: [*echo[name], *values] if name in echo and np.ndim(values) else values for name, values in TABLE.items()
    }
    table |= {
        "sensor": ["S2", "S1", "S2", "S3", "S4", "S5"],
        "path": ["bounce", *TABLE["path"]],
        "rank": [2, 1, 1, 1, 1, 1],
    }
    fix = em(event_of(table, reference=[0, 1, 0, 0, 0, 0]), "strongest or earliest")
    plain = nlosloc.locate(PLAIN, "em")
    assert error(fix, (plain.x_m, plain.y_m)) < 1e-3
    assert [path.likeliest for path in fix.sensors[0].paths] == [None, "one bounce"]


def test_ranges_pass_for_arrivals():
    fix = em(
        event_of(TABLE, toa_m=None, toa_sigma_m=None, range_m=TABLE["toa_m"], range_sigma_m=1), "ranges as arrivals"
    )
    assert error(fix, (nlosloc.locate(PLAIN, "em").x_m, nlosloc.locate(PLAIN, "em").y_m)) < 1e-6


@pytest.mark.parametrize(("height", "status"), [(2, "ok"), (18, "weak")])
def test_heights_cost_the_status_only_where_they_matter(height, status):
    lengths = np.hypot(TABLE["toa_m"], height)
    fix = em(event_of(TABLE, z_m=height, emitter_z_m=0, toa_m=lengths), "ignore heights")
    assert (fix.status, fix.reasons) == (status, () if status == "ok" else ("heights-ignored",))


def test_a_doubted_compass_is_never_ok():
    fix = em(replace(PLAIN, compass_sigma=0.1), "compass")
    assert (fix.status, fix.reasons) == ("weak", ("compass-ignored",))


def test_a_moving_receiver_is_a_sensor_at_each_place_up_to_the_limit():
    fix = nlosloc.locate(event_of(TABLE, sensor="car"), "em")
    assert (error(fix) < 5, len(fix.sensors), len(fix.sensors[0].paths)) == (True, 1, 5)
    ((drive, _),) = nlosloc.simulate("drive")
    refused = nlosloc.locate(drive, "em")
    assert (refused.status, "at most 200" in refused.message) == ("invalid", True)

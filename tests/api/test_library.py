import math
import subprocess
import sys
import warnings

import numpy as np
import pytest
from field_cases import EMITTER, changed, geodetic, metric, read_one, rows_of, saved

import nlosloc
from nlosloc import InputError


def test_from_a_file_to_a_fix(tmp_path):
    fix = nlosloc.locate(read_one(saved(tmp_path / "m.csv", changed(metric(), event="007"))))
    assert isinstance(fix, nlosloc.Fix)
    assert (fix.event, fix.method, fix.status, fix.message, fix.lat) == ("007", "posterior", "ok", None, None)
    assert math.dist((fix.x_m, fix.y_m), EMITTER) < 1


def test_make_event_names_the_sensors_and_spreads_single_values():
    event = nlosloc.make_event(
        x_m=np.array([0, 10]), y_m=5, aoa_rad=(1.0, np.nan), aoa_sigma_deg=2, walls_deg=[[0, 90], "any"]
    )
    assert (event.sensors, event.positions.tolist()) == (["S1", "S2"], [[0, 5], [10, 5]])
    assert [(row.aoa, len(row.walls.spans)) for row in event.measurements] == [(1, 2), (None, 1)]


def test_a_fix_does_not_depend_on_the_other_events_or_their_order(tmp_path):
    near, far = (rows_of(changed(geodetic((48.0, lon)), event=lon)) for lon in (11.0, 11.5))
    files = [near, near + far[1:], far + near[1:]]
    events = [
        e for k, rows in enumerate(files) for e in nlosloc.read(saved(tmp_path / f"{k}", rows)) if e.name == "11.0"
    ]
    first, *others = (nlosloc.locate(event).to_dict() for event in events)
    assert others == [first, first]


def test_too_few_sensors_give_no_position():
    fix = nlosloc.locate(nlosloc.make_event(x_m=[0], y_m=[0], aoa_deg=[10], aoa_sigma_deg=1))
    assert (fix.status, fix.reasons, fix.x_m) == ("invalid", ("unusable",), None)
    assert "Too few sensors" in fix.message


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: nlosloc.read(7), "cannot be read"),
        (lambda: nlosloc.read("no such file.csv"), "no such file.csv: No such file"),
        (lambda: nlosloc.read("."), "directory"),
        (lambda: nlosloc.read(metric(), aoa_sigma=0), "--aoa-sigma"),
        (lambda: nlosloc.read(metric(), aoa_sigma=1, aoa_bound=1), "not both"),
        (lambda: nlosloc.read(metric(), wave_speed=math.nan), "--wave-speed"),
        (lambda: nlosloc.read(metric(), declination=3), "only turns bearing_deg"),
        (lambda: nlosloc.read(metric(), walls="north"), "--walls"),
        (lambda: nlosloc.read(__file__, encoding="morse"), "--encoding"),
        (lambda: nlosloc.make_event(x_m=[0, 1], y_m=[0], aoa_deg=1), "x_m has 2, y_m has 1"),
        (lambda: nlosloc.make_event(**changed(metric(), x_m=math.inf)), "row 0, column x_m"),
        (lambda: nlosloc.make_event(**changed(metric(), event=list("aaabbbb"))), "several events"),
        (lambda: nlosloc.locate(nlosloc.read(metric())), "one Event, not a list"),
        (lambda: nlosloc.locate(read_one(metric()), "guess"), "Choose from"),
        (lambda: nlosloc.locate(read_one(metric()), area=(0, 0, 1)), "four numbers"),
        (lambda: nlosloc.locate(read_one(metric()), level=90), "between 0 and 1"),
    ],
)
def test_bad_calls(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_warning_points_at_the_callers_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nlosloc.read(changed(metric(), aoa_sigma_deg=None))
    assert [warning.filename for warning in caught] == [__file__]


def test_reading_a_plain_file_loads_nothing_heavy(tmp_path):
    script = "import nlosloc, sys; nlosloc.read(sys.argv[1]); print(*sys.modules)"
    call = [sys.executable, "-c", script, saved(tmp_path / "m.csv", metric())]
    loaded = set(subprocess.run(call, capture_output=True, text=True, timeout=600, check=True).stdout.split())
    assert "nlosloc.formats.tables.events" in loaded
    assert not loaded & {"pyproj", "charset_normalizer", "openpyxl", "pandas", "scipy", "torch", "matplotlib"}

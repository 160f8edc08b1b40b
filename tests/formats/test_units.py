"""Lengths in other units, and declinations."""

import numpy as np
import pyproj
import pytest
from field_cases import assert_same, changed, metric, read_one, read_quietly
from hypothesis import given
from hypothesis import strategies as st

import nlosloc
from nlosloc import InputWarning
from nlosloc.formats.tables.known import Known

IN_A_METRE = {"mm": 1000, "cm": 100, "km": 0.001, "ft": 1 / 0.3048}
LENGTHS = {"z": np.arange(7.0), "emitter_z": 2.0, "range": np.arange(7.0) + 90, "range_sigma": 2, "position_sigma": 1.5}
IN_METRES = metric() | {f"{name}_m": value for name, value in (LENGTHS | {"delay": np.arange(7.0)}).items()}
NAMES = [name for name in IN_METRES if name.endswith("_m")]


@given(st.lists(st.sampled_from(list(IN_A_METRE)), min_size=len(NAMES), max_size=len(NAMES)))
def test_any_length_may_have_any_unit(units):
    table = {name: value for name, value in IN_METRES.items() if name not in NAMES}
    table |= {
        name[:-1] + unit: np.multiply(IN_METRES[name], IN_A_METRE[unit])
        for name, unit in zip(NAMES, units, strict=True)
    }
    event, expected = read_one(table), read_one(IN_METRES)
    assert event.emitter_height == pytest.approx((2, 2))
    for name in ("x", "y", "z", "range", "range_sigma", "position_sigma", "arrival", "arrival_sigma"):
        assert [row.get(name) for row in event.measurements] == pytest.approx(
            [row.get(name) for row in expected.measurements]
        )


@pytest.mark.parametrize(
    ("name", "heading", "value", "field", "expected"),
    [
        ("range_m", "Distance (ft)", 100, "range", 30.48),
        ("range_m", "distMm", 2500, "range", 2.5),
        ("range_m", "range_cm", 250, "range", 2.5),
        ("aoa_deg", "DOA [rad]", 1.5, "aoa", 1.5),
    ],
)
def test_a_headings_unit_counts_under_a_new_name(name, heading, value, field, expected):
    table = {"x_m": [0], "y_m": [0], heading: [value]}
    with pytest.warns(InputWarning, match="says its unit"):
        (event,) = nlosloc.read(table, column={name: heading}, range_sigma=1, aoa_sigma=1)
    assert event.measurements[0].get(field) == pytest.approx(expected)


def test_renaming_our_own_heading_corrects_its_unit():
    event = read_one({"x_m": [0], "y_m": [0], "range_m": [2500]}, column={"range_mm": "range_m"}, range_sigma=1)
    assert event.measurements[0].range == 2.5


@pytest.mark.parametrize(("crs", "unit", "factor"), [("EPSG:2263", "ft", 1), ("EPSG:32618", "km", 0.001)])
def test_a_grids_coordinates_keep_their_place(crs, unit, factor):
    x, y = np.array(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform([-74, -73.99], [40.7, 40.7]))
    table = {f"x_{unit}": factor * x, f"y_{unit}": factor * y, "bearing_deg": [40, 320]}
    (event,) = read_quietly(table, crs=crs, aoa_sigma=1)
    assert (event.frame.lat, event.frame.lon) == pytest.approx((40.7, -73.995), abs=1e-6)
    known = Known({f"x_{unit}": factor * x[:1], f"y_{unit}": factor * y[:1], "z_ft": [100]})
    assert known.of(event) == (pytest.approx(tuple(event.places[0]), abs=1e-3), pytest.approx(30.48))


TRUE = changed(metric(), aoa_deg=None, bearing_deg=90 - np.array(metric()["aoa_deg"]))
MAGNETIC = TRUE | {"bearing_deg": TRUE["bearing_deg"] + 15}


@pytest.mark.parametrize(
    ("cells", "flags"),
    [
        (-15, {}),
        ("15° W", {}),
        (["-15", *[""] * 6], {}),
        (-15, {"declination": 4}),
        ([""] * 7, {"declination": -15}),
    ],
)
def test_a_column_of_declinations_turns_the_bearings(cells, flags):
    assert_same(read_one(MAGNETIC | {"Declination": cells}, **flags), read_one(TRUE))


def test_each_row_has_its_own_declination():
    own = np.arange(7.0)
    table = changed(TRUE, bearing_deg=None, magnetic_bearing=TRUE["bearing_deg"] - own, declination_deg=own)
    assert_same(read_one(table), read_one(TRUE))


@pytest.mark.parametrize("table", [metric(), changed(TRUE, bearing_deg=None, true_bearing=TRUE["bearing_deg"])])
def test_angles_that_are_not_magnetic_are_not_turned(table):
    with pytest.warns(InputWarning, match="declination is ignored"):
        assert_same(nlosloc.read(table | {"declination": -15})[0], read_one(TRUE))


def test_bearings_that_were_corrected_already_get_that_hint():
    fix = nlosloc.locate(read_one(TRUE | {"declination": -15}))
    assert (fix.reasons, "already from true north" in fix.message) == (("no-fit", "misread"), True)

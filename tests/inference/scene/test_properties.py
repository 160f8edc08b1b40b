"""The posterior does not depend on the frame, the unit or the order of the rows, and is calibrated."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scene_cases import columns, event_of, holds
from scipy import stats

import nlosloc
from nlosloc.models.simulation.prior_events import draw_events

seeds = st.integers(0, 1000)
AREA = np.array([-300.0, -300.0, 300.0, 300.0])


def place(table, area=AREA, **changes):
    """The posterior's mean. Between two nearly equal modes, sampling noise alone can move the fix itself."""
    fix = nlosloc.locate(event_of(table, **changes), area=area)
    return complex(*(fix.draws.posterior[name].mean() for name in ("x_m", "y_m"))), np.sqrt(np.trace(fix.cov_m2))


@settings(max_examples=10)
@given(seeds, st.floats(-180, 180), st.complex_numbers(max_magnitude=1e6), st.floats(0.01, 100))
def test_turning_shifting_and_rescaling_the_scene_does_so_to_the_posterior(seed, degrees, shift, scale):
    table, turn = columns(seed=seed), scale * np.exp(1j * np.radians(degrees))
    sensors = (table["x_m"] + 1j * table["y_m"]) * turn + shift
    after, _ = place(
        table,
        scale * AREA + [shift.real, shift.imag] * 2,
        x_m=sensors.real,
        y_m=sensors.imag,
        aoa_deg=table["aoa_deg"] + degrees,
        toa_m=scale * table["toa_m"] + 1234,
        toa_sigma_m=scale,
        walls_deg=f"{degrees:.9f}|{degrees + 90:.9f}",
    )
    before, deviation = place(table)
    assert abs((after - shift) / turn - before) < 0.25 * deviation


@settings(max_examples=10)
@given(seeds, st.permutations(range(8)))
def test_the_order_of_rows_changes_nothing(seed, order):
    table = columns(seed=seed) | {"sensor": np.array(list("abcdefgh"))}
    shuffled = {name: value[order] for name, value in table.items() if np.ndim(value)}
    assert place(table, **shuffled)[0] == pytest.approx(place(table)[0], abs=1e-6)


def test_the_seed_decides_the_draws():
    first, again, other = (nlosloc.locate(event_of(columns()), seed=seed).to_dict() for seed in (1, 1, 2))
    assert first == again != other


def assert_calibrated(events, levels):
    for level in levels:
        held = sum(holds(nlosloc.locate(event, level=level), truth) for event, truth in events)
        assert stats.binomtest(held, len(events), level).pvalue > 0.003, (level, held)


def test_regions_hold_the_truth_as_often_as_they_say():
    assert_calibrated(list(draw_events(200)), [0.5, 0.9])


def with_gaps(name, rows):
    return {name: np.where(np.isin(np.arange(8), rows), np.nan, columns()[name])}


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"aoa_sigma_deg": None, "aoa_bound_deg": 7, "walls_deg": "-10..10|80..100"},
        {"walls_deg": "any", "path": ["los", "bounce", "", ""] * 2, "array_axis_deg": [0, np.nan] * 4},
        with_gaps("aoa_deg", [1, 2]) | with_gaps("toa_m", [3, 4]),
        {"walls_deg": "any", "z_m": [3, 9, 20, 4] * 2, "elevation_deg": 0, "range_m": 100, "range_sigma_m": 3},
        {
            "sensor": list("aabbccdd"),
            "x_m": [-60, -60, 55, 55, 70, 70, 5, 5],
            "y_m": [-45, -45, -50, -50, 35, 35, 48, 48],
            "rank": [1, 2] * 4,
        },
        {"walls_deg": "any", "toa_m": None, "toa_sigma_m": None},
    ],
    ids=[
        "street",
        "uniform noise and ranges",
        "any wall, known paths and linear arrays",
        "lone angles and times",
        "heights, elevations and ranges",
        "echoes",
        "angles on open ground",
    ],
)
def test_calibration_under_each_kind_of_column(changes):
    assert_calibrated(list(draw_events(300, 1, event_of(columns(), **changes))), [0.5, 0.9])

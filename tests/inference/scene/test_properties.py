"""The posterior does not depend on the frame, the unit or the order of the rows, and is calibrated."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scene_cases import EAST, NORTH, RING, SOUTH, WEST, columns, event_of, holds, image, outline
from scipy import stats
from site_cases import log

import nlosloc
from nlosloc.inference.engine import placing
from nlosloc.inference.scene import target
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


def test_a_region_holds_its_level_of_a_far_longer_runs_draws():
    held = []
    for seed, (event, _) in enumerate(nlosloc.simulate("street", 25)):
        draws = nlosloc.locate(event, seed=100 + seed, sampling=nlosloc.Sampling(ess=3000)).draws.posterior
        region = outline(nlosloc.locate(event, seed=seed))
        held.append(shapely.contains_xy(region, draws["x_m"], draws["y_m"]).mean())
    assert np.mean(held) == pytest.approx(0.9, abs=0.008)


def test_the_seed_decides_the_draws():
    first, again, other = (nlosloc.locate(event_of(columns()), seed=seed).to_dict() for seed in (1, 1, 2))
    assert first == again != other


def assert_calibrated(events, levels, priors=None):
    for level in levels:
        held = sum(holds(nlosloc.locate(event, level=level, priors=priors), truth) for event, truth in events)
        assert stats.binomtest(held, len(events), level).pvalue > 0.003, (level, held)


@pytest.mark.slow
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
    # Ranges set the scene's size, so the drawn ones would give each event another prior than it was drawn from.
    like = event_of(columns(), **changes)
    priors = nlosloc.Priors(scale_m=nlosloc.scene_model(like).scale) if "range_m" in changes else None
    assert_calibrated(list(draw_events(300, 1, like, priors=priors)), [0.5, 0.9], priors)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("reach", [100, 3000])
def test_stopping_early_on_a_plain_event_loses_no_hypothesis(monkeypatch, seed, reach):
    """Far out, range walk holds a good share of the posterior, and its clock is many deviations from the usual one."""
    table = log(np.array([[0.6, 0.8]]) * reach, 8 * RING[:5], seed=seed)
    (event,) = nlosloc.read(table)
    quick = nlosloc.locate(event)
    monkeypatch.setattr(placing, "_if_plain", lambda *_: None)
    whole = nlosloc.locate(event)
    assert quick.diagnostics["log_evidence"] == pytest.approx(whole.diagnostics["log_evidence"], abs=0.1)
    assert math.dist((quick.x_m, quick.y_m), (whole.x_m, whole.y_m)) < 0.1 * whole.cep50_m
    assert quick.region.area_m2 == pytest.approx(whole.region.area_m2, rel=0.25)


@pytest.mark.parametrize(("count", "ess"), [(80, 400), pytest.param(200, 2000, marks=pytest.mark.slow)])
def test_many_sensors_on_few_walls_give_what_long_sampling_does(monkeypatch, count, ess):
    rng = np.random.default_rng(count)
    images = [image(*way, emitter=(10, -20)) for way in ([], [NORTH], [SOUTH], [EAST], [WEST])]
    sources, sensors = np.array(images)[rng.integers(5, size=count)], rng.uniform(-70, 70, (count, 2))
    (event,) = nlosloc.read(log([(10, -20)], sensors, sources=sources[None]), walls="0|90")
    quick = nlosloc.locate(event)
    monkeypatch.setattr(target, "MANY_ROWS", 1000)
    long = nlosloc.locate(event, sampling=nlosloc.Sampling(ess=ess))
    assert quick.status == long.status == "ok"
    assert quick.diagnostics["evaluations"] < long.diagnostics["evaluations"]
    assert math.dist((quick.x_m, quick.y_m), (long.x_m, long.y_m)) < 0.4 * long.cep50_m
    assert quick.cep90_m == pytest.approx(long.cep90_m, rel=0.25)

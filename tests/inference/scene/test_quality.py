"""Rows that were logged between transmissions."""

import itertools

import numpy as np
import pytest
from scene_cases import error, event_of, holds

import nlosloc

FOX = np.array([900.0, 1200.0])


def drive(duty, seed=0, count=100, column="confidence", fixed=False, gap=5.0):
    rng = np.random.default_rng(seed)
    along, on_air = np.linspace(0, 3000, count), rng.permutation(count) < duty * count
    x, y = (np.resize([0, 1500, 3000.0], count), np.resize([0, -400, 0.0], count)) if fixed else (along, 0 * along)
    true = np.degrees(np.arctan2(FOX[1] - y, FOX[0] - x)) + rng.normal(0, 3, count)
    table = {"x_m": x, "y_m": y, "aoa_deg": np.where(on_air, true, rng.uniform(0, 360, count)), "aoa_sigma_deg": 3}
    table["sensor"] = np.resize(list("abc"), count) if fixed else "car"
    return table | {column: gap * on_air + rng.standard_normal(count)}


@pytest.mark.filterwarnings("ignore::nlosloc.InputWarning")
@pytest.mark.parametrize(
    "options",
    [{"duty": 0.2}, {"duty": 0.08}, {"duty": 0.6}, {"duty": 0.2, "column": "rssi_dbm"}],
    ids=str,
)
def test_they_do_not_outvote_the_real_ones(options):
    fix = nlosloc.locate(event_of(drive(**options)))
    assert (fix.status, fix.reasons) == ("ok", ("off-air",))
    assert holds(fix, FOX)
    assert error(fix, FOX) < 150


@pytest.mark.parametrize("column", ["confidence", "power_db"])
@pytest.mark.parametrize("seed", range(3))
def test_a_fixed_stations_are_not_pooled_with_the_real_ones(column, seed):
    with pytest.warns(nlosloc.InputWarning) as caught:
        event = event_of(drive(0.2, seed, 150, column, fixed=True))
    assert any("between transmissions" in str(each.message) for each in caught)
    assert [row.sensor for row in event.measurements if row.repeats > 3] in map(list, itertools.permutations("abc"))
    fix = nlosloc.locate(event)
    assert fix.status == "ok"
    assert error(fix, FOX) < 100


def test_a_weaker_path_that_repeats_is_kept():
    angles = np.repeat([40.0, 130.0], [8, 30]) + np.random.default_rng(0).normal(0, 2, 38)
    with pytest.warns(nlosloc.InputWarning):
        event = event_of({"sensor": "a", "x_m": 0, "y_m": 0, "aoa_deg": angles, "confidence": -angles}, aoa_sigma_deg=2)
    assert [row.repeats for row in event.measurements] == [8, 30]


def test_only_the_order_of_the_confidences_counts():
    table = drive(0.2)
    one, other = (
        nlosloc.locate(event_of(table, confidence=each)) for each in (table["confidence"], 7 + 3 ** table["confidence"])
    )
    assert (one.x_m, one.y_m) == (other.x_m, other.y_m)


def test_a_confidence_that_says_nothing_costs_nothing():
    table = drive(1.0, gap=0)
    graded, plain = nlosloc.locate(event_of(table)), nlosloc.locate(event_of(table, confidence=None))
    assert graded.reasons == ()
    assert graded.region.area_m2 == pytest.approx(plain.region.area_m2, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_a_log_of_noise_alone_is_never_ok(seed):
    assert nlosloc.locate(event_of(drive(0.0, seed))).status != "ok"

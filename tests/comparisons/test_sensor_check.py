import math
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import miscalibrated
from report_cases import EMITTER, SQUARE, in_plain_view, street
from scene_cases import AS_STATED, RING, columns, event_of
from scipy.stats import cauchy, norm

import nlosloc
from nlosloc.comparisons.checks.sensor_check import find_suspects
from nlosloc.inference.settings import Settings
from nlosloc.models.simulation.raytrace import strongest_path
from nlosloc.models.simulation.scenarios import simulate
from nlosloc.models.simulation.scenes import street_walls


def suspects(event):
    return find_suspects(event, Settings())[1]


def test_the_odds_match_a_linear_gaussian_leave_one_out_test():
    event = miscalibrated(miscalibrated(in_plain_view(), "S2", turn_deg=5.0), "S4", late_m=-5.0)
    dx, dy = (EMITTER - SQUARE).T
    distance, zeros = np.hypot(dx, dy), np.zeros(6)
    slopes = np.vstack([np.degrees([-dy, dx, zeros] / distance**2).T, np.c_[dx / distance, dy / distance, zeros - 1]])
    errors, expected = np.zeros(12), []
    errors[1], errors[9] = 5.0, -5.0
    for k in range(12):
        rest = np.arange(12) != k
        covariance = np.linalg.inv(slopes[rest].T @ slopes[rest])
        mean, variance = slopes[k] @ covariance @ slopes[rest].T @ errors[rest], slopes[k] @ covariance @ slopes[k]
        offset = cauchy(0, 30 if k < 6 else 0.25 * math.hypot(*np.ptp(SQUARE, axis=0)))
        sizes = errors[k] - norm.ppf(np.linspace(0, 1, 1001)[1:-1], mean, math.sqrt(variance))
        faulty = np.mean(offset.pdf(sizes) * (np.abs(sizes) > 4)) / (2 * offset.sf(4))
        expected.append(faulty / norm.pdf(errors[k], mean, math.sqrt(1 + variance)))
    trials, _ = find_suspects(event, Settings(priors=nlosloc.Priors(**AS_STATED)))
    odds = [trial.angle.odds for trial in trials] + [trial.time.odds for trial in trials]
    assert odds == pytest.approx(expected, rel=0.35, abs=0.05)
    assert min(odds[1], odds[9]) > 10


@pytest.mark.parametrize("sensor", ["S1", "S3"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_it_tells_a_compass_from_a_clock_and_by_how_much(sensor, sign):
    (compass,) = suspects(miscalibrated(in_plain_view(), sensor, turn_deg=20 * sign))
    assert (compass.sensor, compass.part, compass.late_m) == (sensor, "angle", None)
    assert compass.turned_deg == pytest.approx(20 * sign, abs=0.5)
    (clock,) = suspects(miscalibrated(in_plain_view(), sensor, late_m=25 * sign))
    assert (clock.sensor, clock.part, clock.turned_deg) == (sensor, "time", None)
    assert clock.late_m == pytest.approx(25 * sign, abs=0.5)


def test_the_reference_of_time_differences_can_be_the_one():
    distances = np.hypot(*(EMITTER - SQUARE).T)
    event = in_plain_view(toa_m=None, toa_sigma_m=None, tdoa_m=distances - distances[0], tdoa_sigma_m=1.0)
    (suspect,) = suspects(miscalibrated(event, "S1", late_m=30))
    assert (suspect.sensor, suspect.late_m) == ("S1", pytest.approx(30, abs=1))


def test_two_faults_are_both_named():
    event = miscalibrated(miscalibrated(in_plain_view(), "S2", turn_deg=25), "S6", late_m=40)
    assert {(s.sensor, s.part, s.rivals) for s in suspects(event)} == {("S2", "angle", ()), ("S6", "time", ())}


def test_a_row_that_is_wrong_in_both_is_named():
    (suspect,) = suspects(miscalibrated(in_plain_view(), "S4", turn_deg=70, late_m=60))
    assert (suspect.sensor, suspect.part) == ("S4", "both")


def test_a_fault_behind_a_wall_is_measured():
    event = street()
    assert not suspects(event)
    assert event.measurements[4].path == "bounce"
    (suspect,) = suspects(miscalibrated(event, "S5", turn_deg=-30))
    assert (suspect.sensor, suspect.turned_deg) == ("S5", pytest.approx(-30, abs=6))


def test_a_second_bounce_is_seldom_taken_for_a_fault():
    named = 0
    for scene in simulate("street", 6, seed=3):
        twice = strongest_path(scene.emitter, scene.event.positions[3], street_walls(), [2])
        row = replace(scene.event.measurements[3], aoa=twice.aoa, arrival=twice.length - scene.paths[0].length)
        rows = (*scene.event.measurements[:3], row, *scene.event.measurements[4:])
        named += bool(suspects(replace(scene.event, measurements=rows)))
    assert named <= 1


@settings(max_examples=4)
@given(st.permutations(range(6)), st.floats(0.01, 100), st.floats(-1e5, 1e5))
def test_order_scale_and_origin_do_not_change_the_odds(order, scale, shift):
    event = miscalibrated(in_plain_view(), "S2", late_m=7.0)
    rows = [
        replace(r, x=r.x * scale + shift, y=r.y * scale, arrival=r.arrival * scale, arrival_sigma=scale)
        for r in (event.measurements[i] for i in order)
    ]
    changed = replace(event, measurements=tuple(rows), reference=order.index(0))
    first, second = ({t.sensor: math.log1p(t.odds) for t in find_suspects(e, Settings())[0]} for e in (event, changed))
    assert second == pytest.approx(first, abs=0.4)


def test_leaving_a_sensor_out_undoes_its_pull():
    check = nlosloc.locate(miscalibrated(in_plain_view(), "S1", late_m=3.0)).check_sensors()
    fix = np.array([check.with_all.x_m, check.with_all.y_m])
    assert math.dist(fix, EMITTER) > 0.4
    assert fix + check.moves_m["S1"] == pytest.approx(EMITTER, abs=0.15)
    figure = check.plot()
    plt.close(figure)
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == check.event.sensors


def test_two_bearings_cannot_check_each_other():
    event = nlosloc.make_event(x_m=[0, 100], y_m=[0, 0], aoa_deg=[45, 135], aoa_sigma_deg=1.0, path="los")
    check = nlosloc.locate(event).check_sensors()
    assert (check.suspects, check.moves_m) == ((), {"S1": None, "S2": None})


def test_there_is_no_check_without_a_position():
    event = nlosloc.make_event(x_m=[0], y_m=[0], aoa_deg=[45], aoa_sigma_deg=1.0)
    with pytest.raises(nlosloc.InputError, match="Too few sensors"):
        nlosloc.locate(event).check_sensors()


def test_a_bad_compass_is_named_among_bearings_alone():
    table = columns(RING, [RING.mean(axis=0)] * 8) | {"toa_m": None, "toa_sigma_m": None, "path": "los"}
    (suspect,) = find_suspects(miscalibrated(event_of(table), "S4", turn_deg=25), Settings())[1]
    assert (suspect.sensor, suspect.part, suspect.turned_deg) == ("S4", "angle", pytest.approx(25, abs=3))

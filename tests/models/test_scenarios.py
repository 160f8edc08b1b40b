import csv
import math

import numpy as np
import pytest
from earth_cases import miss
from field_cases import read_quietly
from scipy import stats

import nlosloc
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import direction, wrap
from nlosloc.models.simulation.scenarios import ON_A_PLANE, simulate


@pytest.mark.parametrize("scenario", ON_A_PLANE)
def test_traced_paths_obey_the_papers_formula_and_the_walls_that_sensors_are_told(scenario):
    for scene in simulate(scenario, 12):
        for row, path in zip(scene.event.measurements, scene.paths, strict=True):
            assert row.path in (None, "bounce" if path.walls else "los")
            assert np.array_equal(path.corners[[0, -1]], [scene.emitter, (row.x, row.y)])
            if len(path.walls) == 1:
                legs = np.diff(path.corners, axis=0)
                legs /= np.linalg.norm(legs, axis=1, keepdims=True)
                wall = direction(legs[1] - legs[0]) + math.pi / 2
                along = np.dot([math.cos(wall), math.sin(wall)], scene.emitter - (row.x, row.y))
                assert along == pytest.approx(path.length * math.cos(path.aoa - wall), abs=1e-6)
                assert row.walls.holds(np.array([wall]))


@pytest.mark.parametrize(
    ("scenario", "asked", "angle_noise", "time_sigma"),
    [
        ("paper", {}, stats.uniform(-7, 14), 10),
        ("paper", {"aoa_sigma": math.radians(1), "tdoa_sigma": 2}, stats.norm(0, 1), 2),
        ("corridor", {}, stats.norm(0, 3), 4),
        ("street", {"tdoa_sigma": 5}, stats.norm(0, 2), 5),
    ],
)
def test_the_noise_is_what_the_rows_say(scenario, asked, angle_noise, time_sigma):
    angle_errors, time_errors = [], []
    for scene in simulate(scenario, 40 if scenario == "street" else 200, **asked):
        rows, paths = scene.event.measurements, scene.paths
        angle_errors += [math.degrees(wrap(row.aoa - path.aoa)) for row, path in zip(rows, paths, strict=True)]
        time_errors.append(rows[1].arrival - paths[1].length + paths[0].length)
        assert math.hypot(rows[0].arrival_sigma, rows[1].arrival_sigma) == pytest.approx(time_sigma)
        assert math.degrees(rows[1].aoa_deviation) == pytest.approx(angle_noise.std())
    assert stats.kstest(angle_errors, angle_noise.cdf).pvalue > 0.001
    assert stats.kstest(time_errors, stats.norm(0, time_sigma).cdf).pvalue > 0.001


def test_the_corridor_has_thirteen_stops_of_ten_events():
    _, counts = np.unique([scene.emitter for scene in simulate("corridor", 130)], axis=0, return_counts=True)
    assert counts.tolist() == [10] * 13


def test_an_event_depends_on_its_seed_and_number_alone():
    few, more, other = ([s.event for s in simulate("paper", n, seed)] for n, seed in ((2, 1), (4, 1), (2, 2)))
    assert few == more[:2]
    assert few[0] != other[0]


def test_an_unknown_scenario_lists_the_known():
    with pytest.raises(InputError, match="paper, corridor"):
        simulate("moon", 1)


@pytest.mark.parametrize(
    ("scenario", "within"), [("open", 40), ("hall", 0.4), ("street-echoes", 40), ("drive", 10), ("aircraft", 100)]
)
def test_a_field_scenario_is_written_read_and_located(command, tmp_path, scenario, within):
    assert command("simulate", scenario, "--events", 3, "--output", "a.csv").returncode == 0
    truths = list(csv.DictReader((tmp_path / "a.truth.csv").read_text().splitlines()))
    for event, scene, truth in zip(read_quietly(tmp_path / "a.csv"), simulate(scenario, 3), truths, strict=True):
        fix = nlosloc.locate(event)
        if "lat" in truth:
            assert miss(fix, (float(truth["lat"]), float(truth["lon"]))) < within
        else:
            assert math.dist((fix.x_m, fix.y_m), (float(truth["x_m"]), float(truth["y_m"]))) < within
        assert ("z_m" in truth) == (scene.emitter_z is not None) == (fix.z_m is not None)


def test_echoes_obey_their_heights():
    errors = [
        (row.elevation - math.atan2(scene.emitter_z - row.z, path.length)) / row.elevation_sigma
        for scene in simulate("street-echoes", 15)
        for row, path in zip(scene.event.measurements, scene.paths, strict=True)
    ]
    assert stats.kstest(errors, "norm").pvalue > 0.001

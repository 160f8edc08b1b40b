import csv
import math

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import stats

import nlosloc
from nlosloc.comparisons.evaluation import intervals
from nlosloc.comparisons.evaluation.bound import position_bound
from nlosloc.comparisons.studies import baselines, calibration, design, printed
from nlosloc.comparisons.studies.catalogue import STUDIES, run_study
from nlosloc.inference.region import holds
from nlosloc.models.fix import Estimate, Region
from nlosloc.models.simulation.raytrace import trace
from nlosloc.models.simulation.scenes import Link, Noise, observe, own_walls
from nlosloc.models.walls import ANY_WALL


def table(path):
    with path.open(encoding="utf-8") as file:
        return design.Table(csv.DictReader(file))


def check_outputs(folder, name):
    estimates = table(folder / f"{name}.csv")
    assert estimates
    for row in estimates:
        assert float(row["low"]) - 1e-9 <= float(row["value"]) <= float(row["high"]) + 1e-9
    assert imread(folder / f"{name}.png").std() > 0.05
    return estimates, table(folder / f"{name}.runs.csv")


def break_methods(monkeypatch, *broken):
    def estimate(event, method, settings, real=design.estimate):
        if method in broken:
            raise FloatingPointError("overflow")
        return real(event, method, settings)

    monkeypatch.setattr(design, "estimate", estimate)


def test_a_sweep_reports_the_rmse_of_its_runs_and_keeps_those_that_fail(tmp_path, monkeypatch):
    break_methods(monkeypatch, "distributed-em")
    run_study("tdoa-sweep", tmp_path, trials=2)
    estimates, runs = check_outputs(tmp_path, "tdoa-sweep")
    assert len(runs) == 2 * 5 * 2 * 5
    assert {row["noise"] for row in estimates.where(method="cramer-rao")} == {"gaussian"}
    for method in design.COMPARED:
        for row in estimates.where(method=method, quantity="rmse_m"):
            own = runs.where(method=method, noise=row["noise"], tdoa_sigma_m=row["tdoa_sigma_m"])
            errors = [float(run["error_m"]) for run in own]
            assert float(row["value"]) == pytest.approx(math.hypot(*errors) / math.sqrt(2), rel=1e-4)
            assert (row["runs"], row["failed"]) == ("2", "2" if method == "distributed-em" else "0")


def test_the_corridor_counts_a_failed_run_as_neither_near_nor_converged(tmp_path, monkeypatch):
    break_methods(monkeypatch, "distributed-em", "posterior")
    run_study("corridor", tmp_path, trials=2)
    estimates, runs = check_outputs(tmp_path, "corridor")
    assert len({(run["walls"], run["stop"]) for run in runs}) == 2 * 13
    near = [float(run["error_m"]) <= 25 for run in runs.where(walls="grid", method="line-of-sight")]
    for wanted, in_view in (({"quantity": "converged"}, 1), ({"within_m": "25"}, round(sum(near) / len(near), 6))):
        shares = {row["method"]: float(row["value"]) for row in estimates.where(walls="grid", **wanted)}
        assert shares == {"em": 1, "distributed-em": 0, "tdoa-only": 1, "posterior": 0, "line-of-sight": in_view}


def test_calibration_counts_a_run_with_no_region_as_a_miss(tmp_path, monkeypatch):
    break_methods(monkeypatch, "posterior")
    run_study("calibration", tmp_path, trials=2)
    estimates, _ = check_outputs(tmp_path, "calibration")
    assert {(row["value"], row["failed"]) for row in estimates} == {("0", "2")}


def test_baselines_that_fail_are_infinitely_far_from_em(tmp_path, monkeypatch):
    break_methods(monkeypatch, "map", "nuts")
    run_study("baselines", tmp_path, trials=6)
    estimates, _ = check_outputs(tmp_path, "baselines")
    found = [(row["method"], row["value"], row["failed"]) for row in estimates.where(quantity="median_from_em_m")]
    assert found[2:] == [("map", "inf", "2"), ("nuts", "inf", "1")]


def test_calibrations_regions_are_nested(tmp_path):
    runs, _ = run_study("calibration", tmp_path, trials=3)
    inside = np.array([[run[f"inside_{level}"] for level in calibration.LEVELS] for run in runs], dtype=int)
    assert np.all(np.diff(inside, axis=1) >= 0)
    assert inside[:, 0].sum() < inside[:, -1].sum()
    assert all(0 <= run["rank_x"] <= 1 for run in runs if not run["failed"])


def test_the_mismatches_are_what_they_say():
    def made(case):
        return calibration.CASES[case](np.random.default_rng(0))[0].measurements

    clean, turned, noisy = map(made, ["simulated streets", "walls wrong by 10°", "noise twice as stated"])
    assert np.degrees(turned[0].walls.spans).ravel() == pytest.approx([10, 10, 100, 100])
    assert [row.aoa for row in turned] == [row.aoa for row in clean] != [row.aoa for row in noisy]
    assert [(row.aoa_sigma, row.arrival_sigma) for row in noisy] == [
        (row.aoa_sigma, row.arrival_sigma) for row in clean
    ]
    bounces = [
        len(link.path.walls) for seed in range(12) for link in calibration.street(np.random.default_rng(seed), 1 / 3)
    ]
    assert bounces.count(2) / len(bounces) == pytest.approx(1 / 3, abs=0.12)


def test_a_region_does_not_hold_its_holes():
    square = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0]])
    fix = Estimate("ok", region=Region(0.9, ((3 * square, square[::-1]), (square + 10,)), 36.0))
    held = [holds(fix, np.array(point)) for point in [(0, 0), (2, 0), (5, 0), (10, 10)]]
    assert held == [False, True, False, True]


def test_intervals_hold_the_true_value_about_95_times_in_100():
    samples = np.random.default_rng(0).normal(size=(150, 60))
    for interval, truth in [
        (intervals.root_mean_square, 1.0),
        (intervals.quantile, 0.0),
        (lambda sample: intervals.share(list(sample > 1)), stats.norm.sf(1)),
    ]:
        assert 0.88 < np.mean([low <= truth <= high for _, low, high in map(interval, samples)]) < 0.995


@pytest.mark.parametrize("on_arrivals", [False, True])
def test_the_bound_matches_the_fisher_information_of_traced_rays(on_arrivals):
    sensors = np.array([[-30.0, 5.0], [10.0, 20.0], [25.0, -10.0], [0.0, -25.0]])
    walls = np.array([[[-99, 40], [99, 50]], [[-60, -99], [-50, 99]], [[-99, -60], [99, -40]]], dtype=float)

    def scene(unknowns):
        moved = walls + unknowns[2:, None, None]
        paths = [trace(unknowns[:2], sensors[i], moved[i : i + 1], [0]) for i in range(3)]
        links = [Link(path, ANY_WALL, None) for path in [*paths, trace(unknowns[:2], sensors[3], moved[:0], [])]]
        return observe("e", links, Noise(0.03, 0.0, 2.0, on_arrivals), np.random.default_rng(0))

    def measured(unknowns):
        rows = scene(unknowns).event.measurements
        return np.array([row.aoa for row in rows] + [row.arrival for row in rows[1:]])

    slopes = np.array([(measured(step) - measured(-step)) / 2e-4 for step in 1e-4 * np.eye(5)]).T
    noise = np.diag([0.03**2] * 4 + [4.0] * 3)
    noise[4:, 4:] += 4.0 * on_arrivals
    expected = np.linalg.inv(slopes.T @ np.linalg.solve(noise, slopes))[:2, :2]
    assert position_bound(scene(np.zeros(5)).paths, Noise(0.03, 0.0, 2.0, on_arrivals)) == pytest.approx(
        expected, rel=1e-5
    )


def test_em_reaches_the_bound_when_the_noise_is_low():
    rng, noise = np.random.default_rng(0), Noise(math.radians(0.2), 0.0, 1.0)
    scenes = [observe("e", own_walls(rng, margin=0.0), noise, rng) for _ in range(150)]
    squares = []
    for scene in scenes:
        fix = nlosloc.locate(scene.event, "em")
        error = (fix.x_m, fix.y_m) - scene.emitter
        squares.append(error @ np.linalg.solve(position_bound(scene.paths, noise), error))
    assert stats.kstest(squares, stats.chi2(2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("name", "folder", "options", "message"),
    [
        ("weather", "out", {}, "aoa-sweep, tdoa-sweep"),
        ("corridor", "out", {"seed": -1}, "seed"),
        ("corridor", "taken", {}, "cannot be made a directory"),
    ],
)
def test_a_bad_call_is_refused_before_any_work(tmp_path, name, folder, options, message):
    (tmp_path / "taken").touch()
    with pytest.raises(nlosloc.InputError, match=message):
        run_study(name, tmp_path / folder, **options, mapper=lambda *_: pytest.fail("work has begun"))
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_the_command_refuses_in_one_line(command, tmp_path):
    result = command("study", "corridor", "--output", "out", "--trials", "0")
    assert (result.returncode, result.stderr.count("\n"), "at least 2" in result.stderr) == (2, 1, True)
    assert not any(tmp_path.iterdir())


def test_the_help_names_every_study(command):
    text = "".join(command("study", "--help").stdout.split())
    assert [name for name in STUDIES if name not in text] == []


def test_an_interrupted_study_leaves_the_old_files(tmp_path):
    def interrupt(function, jobs):
        raise KeyboardInterrupt

    (tmp_path / "corridor.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        run_study("corridor", tmp_path, mapper=interrupt)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"corridor.csv": "old"}


@pytest.mark.slow
def test_workers_write_the_same_tables_as_one_process_and_another_seed_does_not(command, tmp_path):
    for folder, *more in (["one"], ["two", "--workers", 2], ["other", "--seed", 1]):
        result = command("study", "consensus", "--output", folder, "--trials", 2, *more)
        assert result.returncode == 0, result.stderr
        assert "22 runs: 0 failed" in result.stderr
    one, two, other = (check_outputs(tmp_path / folder, "consensus") for folder in ("one", "two", "other"))
    assert one == two != other
    for _, runs in one[1].where(varied="graph").grouped("setting", "trial"):
        assert float(runs[-1]["spread_m"]) < 0.01 < float(runs[0]["spread_m"])
        assert float(runs[-1]["k_gap"]) < min(0.5, float(runs[0]["k_gap"]))


@pytest.mark.slow
def test_the_baselines_are_compared_with_em():
    runs = design.Table(baselines.STUDY.run(design.Job(None, 0, 0, nlosloc.Sampling(2, 20, 20))))
    em, nodes, exact, point, chains = runs
    assert max(abs(point["k_gap"]), abs(nodes["k_gap"])) < 0.5
    assert 0 < chains["em_level"] == exact["em_level"] < 0.9
    assert abs(chains["error_m"] - em["error_m"]) <= chains["from_em_m"]
    assert chains["cpu_s"] > 10 * exact["cpu_s"]
    assert design.Table(baselines.STUDY.estimate(runs)).where(method="nuts")[0]["unconverged"] == 1


def test_the_printed_algorithm_stands_beside_ours(tmp_path, monkeypatch):
    monkeypatch.setattr(printed, "ITERATIONS", 50)
    run_study("as-printed", tmp_path, trials=2)
    estimates, _ = check_outputs(tmp_path, "as-printed")
    centre, ours, theirs = (float(row["value"]) for row in estimates.where(quantity="median_bytes"))
    assert (centre, theirs) == (4 * 64, 50 * 2 * 64)
    assert 100_000 < ours < 400_000

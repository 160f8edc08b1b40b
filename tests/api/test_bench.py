"""compare, sbc, and the posterior at a point."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from own_scene import AREA, SCENE
from scene_cases import holds

import nlosloc

TRIALS = nlosloc.simulate(SCENE, 200)
TRUTH = {event.name: np.array(truth) for event, truth in TRIALS}
MISSES = dict(zip(TRUTH, 3 * np.random.default_rng(0).standard_normal((len(TRUTH), 2)), strict=True))


def gaussian(event, stated=3):
    return TRUTH[event.name] + MISSES[event.name], stated**2 * np.eye(2)


def test_the_figures_are_those_of_a_known_distribution():
    methods = {"honest": gaussian, "sure": lambda event: gaussian(event, 1.5), "exact": lambda own: TRUTH[own.name]}
    table = nlosloc.compare(TRIALS, methods)
    expected = {"median_m": 3 * 1.177, "p90_m": 3 * 2.146, "rmse_m": 3 * math.sqrt(2), "coverage": 0.9}
    for name, value in expected.items():
        assert table.loc["honest", f"{name}_low"] < value < table.loc["honest", f"{name}_high"]
    assert table.loc["sure", "coverage"] == pytest.approx(1 - 0.1**0.25, abs=0.07)
    assert table.loc["honest", "area_m2"] == pytest.approx(math.pi * 9 * 4.605, rel=1e-3)
    assert math.isnan(table.loc["exact", "coverage"])
    assert table.loc["sure", ["rmse_diff_m", "rmse_diff_se_m"]].tolist() == [0, 0]
    assert table.loc["exact", "rmse_diff_se_m"] == pytest.approx(3 * math.sqrt(2) / 2 / math.sqrt(200), rel=0.25)
    errors, regions = table.plot_curves(Figure()).axes
    assert (len(errors.lines), len(regions.lines), len(table.runs)) == (3, 3, 600)


def test_an_event_that_breaks_an_estimator_counts_against_it_and_costs_no_other():
    def brittle(event):
        return None if event.name == "e001" else (*gaussian(event)[0], np.eye(2) * (1 / (event.name != "e002")))

    with pytest.warns(nlosloc.InputWarning, match="raised on 1 of 9 events.*e002"):
        row = nlosloc.compare(TRIALS[:9], [brittle]).loc["brittle"]
    assert (row["failed"], row["p90_m"], row["median_m"] < 9) == (2, math.inf, True)
    with pytest.raises(ZeroDivisionError):
        nlosloc.compare(TRIALS[:3], lambda _: 1 / 0)


@pytest.mark.parametrize(
    ("trials", "methods", "words"),
    [
        ([event for event, _ in TRIALS[:2]], "em", "pairs"),
        (TRIALS[:2], ["emm"], "no method 'emm'"),
        (TRIALS[:2], {"mine": 3}, "or a function"),
        (TRIALS[:2], [lambda _: (0, 0), lambda _: (1, 1)], "one name"),
        (TRIALS[:2], {"mine": lambda _: (1, 2, 3)}, "mine gave .* for event e000"),
    ],
)
def test_a_bad_call_is_refused(trials, methods, words):
    with pytest.raises(nlosloc.InputError, match=words):
        nlosloc.compare(trials, methods)


@pytest.mark.slow
def test_the_command_scores_what_locate_gives(command, tmp_path):
    command("simulate", "aircraft", "--events", 5, "--output", "a.csv")
    truth = pd.read_csv(tmp_path / "a.truth.csv")
    truth[1:].to_csv(tmp_path / "some.csv", index=False)
    done = command("compare", "a.csv", "--truth", "some.csv", "--output", "out")
    assert (done.returncode, "no place for 1 of 5" in done.stderr) == (0, True)
    assert [line.split()[0] for line in done.stdout.splitlines()[1:3]] == ["posterior", "line-of-sight"]
    runs = pd.read_csv(tmp_path / "out/comparison.runs.csv").query("method == 'posterior'")
    fixes = [(nlosloc.locate(event), place) for event, place in nlosloc.simulate("aircraft", 5)[1:]]
    expected = [math.dist((fix.x_m, fix.y_m), place) for fix, place in fixes]
    assert runs["error_m"].tolist() == pytest.approx(expected, abs=3)
    assert (tmp_path / "out/comparison.png").stat().st_size > 10_000
    truth.assign(event="x" + truth["event"]).to_csv(tmp_path / "none.csv", index=False)
    assert "names none of the events" in command("compare", "a.csv", "--truth", "none.csv").stderr


@pytest.mark.slow
def test_weights_lower_the_exact_posteriors_error_where_they_are_uneven():
    scene = replace(SCENE, sensors=SCENE.sensors[:4], walls="10*30|70*30|125|40|160|95", tdoa_sigma=4)
    plain = replace(scene, stated_walls="10|70|125|40|160|95")
    weighted, even = (nlosloc.compare(nlosloc.simulate(each, 20), "quadrature", area=AREA) for each in (scene, plain))
    assert weighted["area_m2"].item() < 0.7 * even["area_m2"].item()
    assert weighted["rmse_m"].item() < even["rmse_m"].item()


@pytest.mark.parametrize("method", ["posterior", "quadrature", "em", "line-of-sight"])
def test_the_density_sums_to_one_and_its_levels_are_the_regions(method):
    ((event, _),) = nlosloc.simulate(replace(SCENE, direct=1 if method == "line-of-sight" else 0), seed=3)
    fix = nlosloc.locate(event, method, area=AREA, level=0.8, sampling=nlosloc.Sampling(ess=3000))
    steps = np.linspace(-5, 5, 120) * fix.cep90_m
    grid = np.stack(np.meshgrid(fix.x_m + steps, fix.y_m + steps), axis=-1)
    masses, levels = np.exp(fix.log_density(grid)) * (steps[1] - steps[0]) ** 2, fix.credible_level(grid)
    assert masses.sum() == pytest.approx(1, abs=0.04)
    assert [masses[levels < level].sum() for level in (0.5, 0.9)] == pytest.approx([0.5, 0.9], abs=0.07)
    assert all(holds(fix, point) for point in grid[levels < 0.7])
    assert not any(holds(fix, point) for point in grid[(levels > 0.88) & (levels < 0.99)])
    assert fix.credible_level((1e4, 0)) == 1


def test_a_point_has_no_density():
    with pytest.raises(nlosloc.InputError, match="gives a point"):
        nlosloc.locate(TRIALS[0][0], "tdoa-only").log_density((0, 0))


def test_the_region_of_em_holds_its_level_of_the_exact_posterior():
    held = []
    for event, _ in TRIALS[:8]:
        fix, exact = nlosloc.locate(event, "em", area=AREA), nlosloc.locate(event, "quadrature", area=AREA).draws
        held.append(np.mean(fix.credible_level(np.column_stack([exact.posterior[k][0] for k in ("x_m", "y_m")])) < 0.9))
    assert held == pytest.approx([0.9] * 8, abs=0.07)


def test_calibration_passes_the_models_own_method_and_fails_an_overconfident_one():
    model = nlosloc.scene_model(TRIALS[0][0], area=AREA)

    def too_sure(event):
        fix = nlosloc.locate(event, area=AREA)
        return (fix.x_m, fix.y_m), fix.cov_m2 / 9

    ranks = nlosloc.sbc(model, "posterior", 80)
    assert min(ranks.p_values.values()) > 0.01
    assert nlosloc.sbc(model, too_sure, 80).p_values["credible_level"] < 1e-4
    assert sum(bar.get_height() for bar in ranks.plot_curves(Figure()).axes[0].containers[0]) == 80
    with pytest.raises(nlosloc.InputError, match="gives a point"):
        nlosloc.sbc(model, "tdoa-only", 2)


def test_both_forms_of_the_papers_model_draw_the_same_events_and_a_plate_none():
    event = TRIALS[0][0]
    drawn = nlosloc.paper_model(event, area=AREA).draw_events(3)
    assert drawn == nlosloc.collapsed_model(event, area=AREA).draw_events(3)
    assert [(own.name, own.sensors) for own, _ in drawn] == [(f"e00{k}", event.sensors) for k in range(3)]
    with pytest.raises(nlosloc.InputError, match="one event"):
        nlosloc.collapsed_model([event, event]).draw_events(1)


def test_validate_holds_an_estimator_to_the_exact_posterior():
    methods = {"again": "em", "mine": lambda _: ((90, 90), np.eye(2))}
    table = nlosloc.validate([event for event, _ in TRIALS[:3]], area=AREA, map_events=0, nuts=0, methods=methods)
    assert table["again_level"].tolist() == table["em_level"].tolist()
    assert (table["mine_level"].min() > 0.99, table["mine_ellipse_mass"].max()) == (True, 0)
    assert table.attrs["verdict"].startswith("Validation FAILED on 3 events: mine against the posterior.")

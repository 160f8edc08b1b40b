import numpy as np
import pytest
from paper_cases import EMITTER, each_hard_case, mirrored, plain_k, plain_walls, problem_of, walls, with_rows
from scipy.optimize import minimize

import nlosloc
from nlosloc.em.centralized import begin, climb, fit_em
from nlosloc.em.constraints import allowed_positions
from nlosloc.em.starts import solved_starts, spread_starts
from nlosloc.models.paper.problem import PaperProblem


def assert_k_never_falls(problem):
    gains = []
    for start in begin(problem, spread_starts(problem, 12, np.random.default_rng(0))):
        fit, trace = climb(problem, start, allowed_positions(problem, start.reference_option), 60)
        assert np.all(np.diff(trace) >= -1e-9 * (1 + np.abs(trace[1:])))
        assert (trace[0], trace[-1]) == pytest.approx((start.log_likelihood, fit.log_likelihood))
        gains.append(trace[-1] - trace[0])
    assert max(gains) > 1


@each_hard_case
def test_k_never_falls(event):
    assert_k_never_falls(problem_of(event))


@pytest.mark.parametrize("scenario", ["paper", "corridor", "corridor-near", "street"])
def test_k_never_falls_in_the_scenarios(scenario):
    for event, _ in nlosloc.simulate(scenario, 5):
        assert_k_never_falls(PaperProblem.from_event(event))


@each_hard_case
def test_em_finds_a_k_as_high_as_a_general_optimizer_started_at_the_truth(event):
    problem = problem_of(event)
    best, choices = fit_em(problem, np.random.default_rng(0))[0], plain_walls(event.measurements[0])
    found = plain_k(event, best.position + problem.origin, best.angles, choices[best.reference_option][0])
    assert best.log_likelihood == pytest.approx(found)
    true_wall, truth = None if event.measurements[0].path == "los" else 0.0, [*EMITTER, *100 * problem.sensors["aoa"]]
    rival = minimize(lambda point: -plain_k(event, point[:2], point[2:] / 100, true_wall), truth, method="L-BFGS-B")
    assert found >= -rival.fun - 0.02


def test_solved_starts_hit_the_emitter_when_there_is_no_noise():
    problem = problem_of(mirrored(degrees=1e-7))
    starts = solved_starts(problem, 20, np.random.default_rng(0))
    assert np.median(starts.positions + problem.origin, axis=0) == pytest.approx(EMITTER, abs=1e-4)


def test_each_of_the_references_walls_is_tried():
    problem = problem_of(with_rows(mirrored(degrees=0.1, metres=0.1), walls=walls(135, 90, 0), path=None))
    fits = fit_em(problem, np.random.default_rng(0))
    assert {fit.reference_option for fit in fits} == {0, 1, 2, 3}
    assert fits[0].position + problem.origin == pytest.approx(EMITTER, abs=0.05)
    assert problem.options[0, fits[0].reference_option][["wall", "direct"]].tolist() == (0.0, False)

import numpy as np
import pytest
from paper_cases import EMITTER, mirrored, problem_of

from nlosloc.em import printed
from nlosloc.em.likelihood import e_step, path_length
from nlosloc.em.statistics import add_s, add_t


def test_its_statistics_are_ours_inside_the_wedges():
    problem = problem_of(mirrored(degrees=3, metres=4, uniform=True, seed=0))
    (x, y), angles, option = EMITTER - problem.origin + 1, problem.sensors["aoa"], problem.options[0, 0]
    for i in range(1, 5):
        sensor, options, shares, s, t = problem.sensors[i], problem.options[i], np.zeros(1), np.zeros(5), np.zeros(2)
        e_step(sensor, options, x, y, angles[i], path_length(problem.sensors[0], option, x, y, angles[0]), shares)
        add_s(s, sensor, options, shares, x, y, angles[i], option, angles[0])
        add_t(t, sensor, options, shares, x, y, angles[i], option)
        _, found = printed._e_step(problem, i, printed._Estimate(np.array([x, y]), angles[0], angles[i]))
        assert found == pytest.approx([*s, *t])


def test_it_finds_the_emitter_when_the_angles_are_sharp_and_the_walls_known():
    problem = problem_of(mirrored(degrees=0.01, metres=1, uniform=True))
    answers = printed.run_as_printed(problem, 600, np.random.default_rng(0)) + problem.origin
    assert answers == pytest.approx(np.tile(EMITTER, (4, 1)), abs=0.5)

import math

import numpy as np
import pytest
from paper_cases import EMITTER, each_hard_case, mirrored, plain_path, plain_walls, points_near_truth, problem_of

from nlosloc.em.likelihood import log_likelihood
from nlosloc.em.statistics import S_SIZE, T_SIZE, add_s, add_t, add_wedge


def phi_1(x, y):
    return np.array([x * x, x * y, y * y, x, y])


def statistics(problem, position, angles, choice=0):
    """s, t, ρ and K."""
    s, t, shares = np.zeros(S_SIZE), np.zeros(T_SIZE), np.zeros(problem.options.shape)
    (x, y), option = position - problem.origin, problem.options[0, choice]
    value = log_likelihood(problem.sensors, problem.options, choice, x, y, angles, shares)
    for own in list(zip(problem.sensors, problem.options, shares, angles, strict=True))[1:]:
        add_s(s, *own[:3], x, y, own[3], option, angles[0])
        add_t(t, *own[:3], x, y, own[3], option)
    return s, t, shares, value


def expected_log_likelihood(event, shares, position, angles):
    """Σᵢ Σ_γ ρ(γ) log N(Δᵢ; dᵢ − d₁, σᵢ²), less its constant."""
    reference, *others = event.measurements
    reference_length = plain_path(reference, position, angles[0], plain_walls(reference)[0][0])[0]
    return sum(
        -0.5 * share * ((row.arrival - plain_path(row, position, angle, wall)[0] + reference_length) ** 2)
        / row.arrival_sigma**2
        for row, angle, own in zip(others, angles[1:], shares[1:], strict=True)
        for (wall, _), share in zip(plain_walls(row), own, strict=False)
        if row.arrival is not None
    )  # fmt: skip


@each_hard_case
def test_s_reproduces_the_log_likelihood_as_a_function_of_the_position(event):
    problem = problem_of(event)
    problem.sensors["edge"] = 1e6  # The paper's s has the times alone.
    angles = np.array([row.aoa for row in event.measurements])
    s, _, shares, _ = statistics(problem, np.array(EMITTER), angles)
    gaps = [
        expected_log_likelihood(event, shares, position, angles) - s @ phi_1(*position - problem.origin)
        for position, _ in points_near_truth(event, 8)
    ]
    assert np.ptp(gaps) < 1e-6


@each_hard_case
def test_t_reproduces_the_log_likelihood_as_a_function_of_the_references_angle(event):
    problem, reference = problem_of(event), event.measurements[0]
    angles = np.array([row.aoa for row in event.measurements])
    _, t, shares, _ = statistics(problem, np.array(EMITTER), angles)
    wall, bearing = plain_walls(reference)[0][0], math.atan2(EMITTER[1] - reference.y, EMITTER[0] - reference.x)
    gaps = []
    for angle in reference.aoa + np.linspace(-0.2, 0.2, 7):
        k = math.cos(angle - bearing) if wall is None else 1 / math.cos(angle - wall)
        gaps.append(expected_log_likelihood(event, shares, EMITTER, [angle, *angles[1:]]) - t @ [k * k, k])
    assert np.ptp(gaps) < 1e-6


@each_hard_case
def test_s_has_the_gradient_of_k_outside_the_wedges_too(event):
    problem = problem_of(event)
    for position, angles in points_near_truth(event, 10):
        s = statistics(problem, position, angles)[0]
        x, y = position - problem.origin
        add_wedge(s, 1.0, problem.sensors[0], problem.options[0, 0], x, y, math.atan2(y, x), angles[0])
        steps = 1e-5 * np.eye(2)
        rises = [
            statistics(problem, position + h, angles)[3] - statistics(problem, position - h, angles)[3] for h in steps
        ]
        slope = [2 * s[0] * x + s[1] * y + s[3], s[1] * x + 2 * s[2] * y + s[4]]
        assert slope == pytest.approx(np.array(rises) / 2e-5, rel=1e-4, abs=1e-4)


def test_without_noise_s_peaks_at_the_emitter():
    problem = problem_of(mirrored())
    s = statistics(problem, np.array(EMITTER), problem.sensors["aoa"].copy())[0]
    assert np.linalg.solve([[2 * s[0], s[1]], [s[1], 2 * s[2]]], -s[3:]) + problem.origin == pytest.approx(EMITTER)

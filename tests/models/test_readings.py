"""Each kind of reading: its slopes against autograd, and its densities against quadrature and their own draws."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

from nlosloc.models.parameters import Priors
from nlosloc.models.readings import KINDS, angle, length
from nlosloc.models.readings.kind import MOST_GIVEN, MOST_UNKNOWNS, Ray

away = st.floats(0.1, 100) | st.floats(-100, -0.1)


@given(away, away, st.floats(-100, 100))
def test_the_slopes_of_angles_and_lengths_are_those_of_autograd(dx, dy, dz):
    def readings(offset):
        return torch.stack([torch.atan2(offset[1], offset[0]), offset.norm()])

    offset = torch.tensor([dx, dy, dz], dtype=torch.float64)
    assert (angle.bearing(dx, dy), length.path_length(dx, dy, dz)) == pytest.approx(readings(offset).tolist())
    slopes = np.array([(*angle.bearing_slopes(dx, dy), 0), length.length_slopes(dx, dy, dz)])
    assert slopes == pytest.approx(torch.func.jacrev(readings)(offset).numpy(), abs=1e-7)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
@given(away, away, st.floats(-100, 100), st.sampled_from([0.0, 1.0]))
def test_each_kinds_slopes_are_those_of_autograd(kind, dx, dy, dz, indirect):
    unknowns = [each.mean + 0.3 for each in kind.unknowns(-80, -40, 100, Priors())]
    assert len(unknowns) <= MOST_UNKNOWNS
    assert len(kind.given) <= MOST_GIVEN

    def predicted(values):
        ray = Ray(*values[:3], values[:2].norm(), values[:3].norm(), 0.01, indirect)
        return kind.predict(torch, ray, torch.tensor([30.0, 0.7, 2.0, 3.0]).double(), values[3:])

    values = torch.tensor([dx, dy, dz, *unknowns], dtype=torch.float64)
    exact = torch.func.grad(lambda values: predicted(values)[0])(values)
    assert list(map(float, predicted(values)[1:])) == pytest.approx(exact.tolist(), abs=1e-7)


def filled(value):
    return np.full(20_000, value)


NOISES = {
    "angle": (
        lambda error: angle.angle_density(error, 0.0, 0.1, 0.3, 0.25),
        lambda rng: (
            (angle.draw_angle_errors(rng, filled(0.1), filled(0.0), filled(0.3), 2.5) + math.pi) % math.tau - math.pi
        ),
        math.pi,
    ),
    "length": (
        lambda error: length.length_density(error, 0.2, 0.2, 0.4, 0.5),
        lambda rng: length.draw_length_errors(rng, filled(0.2), filled(0.2), filled(0.4), 2.5),
        math.inf,
    ),
    "another kind": (
        lambda error: 0.9 * stats.norm.pdf(error, scale=0.1) + 0.1 / 3,
        lambda rng: KINDS[0].sample(rng, filled(0.0), 0.1, 0.1, (-1.5, 1.5)),
        1.5,
    ),
}


@pytest.mark.parametrize("name", NOISES)
def test_each_noise_is_a_density_and_is_what_is_drawn(name):
    density, draw, end = NOISES[name]
    edges = [-end, -1, -0.3, -0.1, 0, 0.1, 0.3, 1, end]
    masses = np.array([quad(density, *span)[0] for span in itertools.pairwise(edges)])
    assert masses.sum() == pytest.approx(1, abs=1e-6)
    counts = np.histogram(draw(np.random.default_rng(0)), edges)[0]
    assert stats.chisquare(counts, masses / masses.sum() * counts.sum()).pvalue > 0.001


def test_a_fine_wrapped_cauchy_is_a_cauchy():
    assert angle.turn_density(3e-9, 1e-9) == pytest.approx(stats.cauchy.pdf(3e-9, scale=1e-9))

"""The kernel's slopes against autograd, and its densities against quadrature and their own draws."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

from nlosloc.models import kernel

away = st.floats(0.1, 100) | st.floats(-100, -0.1)


@given(away, away, st.floats(-100, 100))
def test_slopes_are_those_of_autograd(dx, dy, dz):
    def readings(offset):
        x, y, z = offset
        return torch.stack([torch.atan2(y, x), torch.asin(z / offset.norm()), offset.norm()])

    offset = torch.tensor([dx, dy, dz], dtype=torch.float64)
    assert kernel.predict(dx, dy, dz) == pytest.approx(readings(offset).tolist())
    assert np.array(kernel.linearize(dx, dy, dz)) == pytest.approx(
        torch.func.jacrev(readings)(offset).numpy(), abs=1e-7
    )


def filled(value):
    return np.full(20_000, value)


NOISES = {
    "angle": (
        lambda error: kernel.angle_density(error, 0.0, 0.1, 0.1, 0.3),
        lambda rng: (
            (kernel.draw_angle_errors(rng, filled(0.1), filled(0.0), filled(0.3)) + math.pi) % math.tau - math.pi
        ),
        math.pi,
    ),
    "length": (
        lambda error: kernel.length_density(error, 0.2, 0.2, 0.2, 0.4),
        lambda rng: kernel.draw_length_errors(rng, filled(0.2), filled(0.2), filled(0.4)),
        math.inf,
    ),
    "elevation": (
        lambda error: kernel.elevation_density(error, 0.01),
        lambda rng: kernel.draw_elevations(rng, filled(0.0), filled(0.1)),
        math.pi / 2,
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
    assert kernel.turn_density(3e-9, 1e-9) == pytest.approx(stats.cauchy.pdf(3e-9, scale=1e-9))

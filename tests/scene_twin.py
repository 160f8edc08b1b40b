"""The likelihood of a point (x, y, clock), from the Pyro twin by quadrature and from the engine."""

import math
from dataclasses import replace

import numba
import numpy as np
import pyro
import torch
from pyro.distributions import TorchDistribution
from pyro.infer import TraceEnum_ELBO
from pyro.poutine.messenger import Messenger
from scipy.special import logsumexp

from nlosloc.inference.scene.arrays import lay_out
from nlosloc.inference.scene.association import seat_sensors, workspace
from nlosloc.inference.scene.locate import usable_rows
from nlosloc.models.scene.pyro_model import SceneModel


class Nodes(TorchDistribution):
    """A quadrature rule, which Pyro sums over as it does any discrete distribution."""

    has_enumerate_support = True
    arg_constraints = {}  # noqa: RUF012

    def __init__(self, values, weights, batch_shape):
        self.values, self.weights = values, weights / weights.sum()
        super().__init__(batch_shape, validate_args=False)

    def expand(self, batch_shape, _instance=None):
        return Nodes(self.values, self.weights, torch.Size(batch_shape))

    def enumerate_support(self, expand=True):
        return self.values.reshape(-1, *[1] * len(self.batch_shape))

    def log_prob(self, value):
        return self.weights[torch.searchsorted(self.values, value)].log() + torch.zeros(self.batch_shape)


class Quadrature(Messenger):
    def __init__(self, turns, gaps):
        middles = [(torch.arange(count, dtype=torch.float64) + 0.5) / count for count in (turns, gaps)]
        lengths = 6 * middles[1] ** 1.5
        self.rules = {
            "turn": (middles[0] - 0.5, torch.ones(turns).double()),
            "gap": (lengths, (-lengths).exp() * middles[1] ** 0.5),
        }

    def _pyro_sample(self, site):
        if site["name"] in self.rules:
            site["fn"] = Nodes(*self.rules[site["name"]], site["fn"].batch_shape)
            site["infer"] = {"enumerate": "parallel"}


def twin_log_likelihood(event, area, priors, point, turns, gaps):
    model = SceneModel(replace(event, measurements=tuple(usable_rows(event)[1])), area, priors)
    given = {
        "position": torch.tensor(point[:2], dtype=torch.float64),
        "clock": torch.tensor(point[2], dtype=torch.float64),
    }
    fixed = pyro.poutine.block(pyro.condition(Quadrature(turns, gaps)(model), given), hide=list(given))
    with torch.no_grad():
        return -TraceEnum_ELBO(max_plate_nesting=2).loss(fixed, lambda: None)


def engine_log_likelihoods(event, area, priors, points, repeats):
    scene = lay_out(usable_rows(event)[1], area, priors, np.zeros(2))
    points = np.repeat(np.array(points, dtype=float), repeats, axis=0)
    values = _seat_each(scene, workspace(scene), points, np.random.default_rng(0).integers(2**53, size=len(points)))
    return logsumexp(values.reshape(-1, repeats), axis=1) - math.log(repeats)


@numba.njit
def _seat_each(scene, work, points, keys):
    values = np.empty(len(points))
    for n in range(len(points)):
        values[n] = seat_sensors(scene, work, (points[n, 0], points[n, 1], points[n, 2]), keys[n])[0]
    return values

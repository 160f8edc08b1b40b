"""The likelihood of a state under one condition, from the Pyro twin by quadrature and from the engine."""

import math

import numpy as np
import pyro
import torch
from pyro.distributions import TorchDistribution
from pyro.infer import TraceEnum_ELBO
from pyro.poutine.messenger import Messenger
from scipy.special import logsumexp
from scipy.stats import qmc

from nlosloc.inference.scene.arrays import lay_out
from nlosloc.inference.scene.pointwise import _log_likelihoods
from nlosloc.inference.scene.street_arrays import lay_out_streets
from nlosloc.inference.scene.workspace import workspace
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.pyro_model import SceneModel
from nlosloc.models.site import Site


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


class Draws(TorchDistribution):
    """Quasi-random draws of standard normals, summed over likewise."""

    has_enumerate_support = True
    arg_constraints = {}  # noqa: RUF012

    def __init__(self, count, shape):
        points = qmc.MultivariateNormalQMC(np.zeros(math.prod(shape)), seed=0).random(count)
        self.values = torch.tensor(points).reshape(count, *shape)
        super().__init__(torch.Size(), shape, validate_args=False)

    def enumerate_support(self, expand=True):
        return self.values

    def log_prob(self, value):
        return torch.full(value.shape[:-2], -math.log(len(self.values)), dtype=torch.float64)


class Quadrature(Messenger):
    def __init__(self, turns, gaps, maps=1):
        self.maps = maps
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
        elif site["name"] == "map_errors":
            site["fn"], site["infer"] = Draws(self.maps, site["fn"].event_shape), {"enumerate": "parallel"}


def twin_log_likelihood(event, area, priors, state, condition, turns, gaps, district=None, maps=1, error=(0, 0)):
    """`state` is as the engine's, but in the event's metres. The shared `error` is yet to move it."""
    model = SceneModel(event, Site(area, district), priors, lean=len(event.measurements) > 3 and not district)
    layout, rest = model.belief.layout, list(state[2:])
    given = {"position": state[:2], "clock": rest.pop(0) if layout.clocks else 0.0}
    given |= {"other_clocks": [rest.pop(0) for _ in range(layout.clocks - 1)]} if layout.clocks > 1 else {}
    given |= {"height": rest.pop(0)} if layout.height and layout.height.unknown else {}
    given |= {"compass": rest.pop(0)} if layout.compass_sigma else {}
    given |= {name: rest.pop(0) for each in model.belief.kinds for name, *_ in each.unknowns} | {"shared_error": error}
    given = {name: torch.tensor(value, dtype=torch.float64) for name, value in given.items()}
    given |= {"condition": torch.tensor(condition), "open_scene": torch.tensor(0.0).double()}
    fixed = pyro.poutine.block(pyro.condition(Quadrature(turns, gaps, maps)(model), given), hide=list(given))
    with torch.no_grad():
        return -TraceEnum_ELBO(max_plate_nesting=2).loss(fixed, lambda: None)


def engine_log_likelihoods(event, area, priors, states, condition, repeats, district=None):
    belief = Belief.of(event, Site(area, district), priors)
    scene, states = lay_out(belief, belief.order), np.repeat(np.array(states, dtype=float), repeats, axis=0)
    heard = belief.log_heard(states[:, :2], np.full(len(states), condition))  # The twin observes it, as `audible`.
    states[:, :2] -= belief.layout.centre
    keys = np.random.default_rng(0).integers(2**53, size=len(states))
    streets = lay_out_streets(belief, belief.order, len(scene.unknowns))
    drawn, shifts = (states, np.full(len(states), condition), keys), np.zeros((len(states), 3))
    values = heard + _log_likelihoods(scene, workspace(scene, streets), streets, drawn, 0, shifts)
    return logsumexp(values.reshape(-1, repeats), axis=1) - math.log(repeats)


def find_condition(event, area, priors, district=None, **wanted):
    """The index of the first with these values, or for which these functions of its values hold."""
    return next(
        index
        for index, each in enumerate(Belief.of(event, Site(area, district), priors).conditions)
        if all(
            test(getattr(each, key)) if callable(test) else getattr(each, key) == test for key, test in wanted.items()
        )
    )

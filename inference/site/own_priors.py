"""The site's own values of the priors that choose among an event's conditions."""

from collections.abc import Sequence

import numpy as np

from nlosloc.inference.scene.pointwise import SceneLikelihood
from nlosloc.models.fix import DIRECT_PATH, Draws
from nlosloc.models.geometry import Floats
from nlosloc.models.parameters import Priors
from nlosloc.models.scene.belief import Belief
from nlosloc.models.site.unknowns import CHOICES, FIRMNESS

_STEPS = 50


def hypotheses_of(belief: Belief, draws: Draws) -> Floats:
    """(CHOICES, 3): the posterior probability that the choice arose; and, if it did, its prior and posterior ones."""
    assert isinstance(draws.likelihood, SceneLikelihood)
    every = belief.conditions
    prior, drawn = np.array([each.probability for each in every]), draws.likelihood.conditions
    posterior = np.bincount(drawn, minlength=len(every)) / len(drawn)
    scatters, direct, walk, noise, mapped = np.array(
        [(each.scatters, each.direct, each.walk, each.noise, each.map_error) for each in every]
    ).T
    in_open, found = scatters > 0, np.zeros((len(CHOICES), 3))
    clear = in_open & (direct == direct[in_open].max(initial=0))
    choices = (np.full(len(every), belief.unsaid), in_open), (in_open, ~clear), (clear, walk > 0)
    for k, (arises, chosen) in enumerate((*choices, (clear & (walk == 0), noise > 1))):
        if posterior @ arises and (arises & chosen).any() and (arises & ~chosen).any():
            found[k] = posterior @ arises, *(each @ (arises & chosen) / (each @ arises) for each in (prior, posterior))
    walled = ~np.array([each.open_scene for each in every]) & (mapped == 0)
    free = [group for group in belief.layout.stations if all(belief.layout.rows[i].path is None for i in group)]
    if (among := walled[drawn]).any() and free:
        share = (draws.paths["kind"][0][among][:, np.concatenate(free)] == DIRECT_PATH).sum(axis=1).mean() / len(free)
        found[-1] = among.mean(), belief.priors.direct, share
    return found


def own_priors(hypotheses: Sequence[Floats], weights: Floats, usual: Priors) -> dict[str, float]:
    """By EM on each event's likelihood ratios, for those priors that the events bear on."""
    arose, prior, posterior = np.transpose(hypotheses, (2, 1, 0))
    arose, prior = arose * weights, prior.clip(1e-6, 1 - 1e-6)
    start = values = np.array([getattr(usual, name) for name in CHOICES]) * [1, 1, 1, usual.noisy, 1]
    firmness = np.array([FIRMNESS[name] for name in CHOICES])
    for _ in range(_STEPS):
        chosen, other = values[:, None] * posterior / prior, (1 - values[:, None]) * (1 - posterior) / (1 - prior)
        shares = np.vstack([(chosen / (chosen + other + 1e-300))[:-1], posterior[-1]])
        values = ((arose * shares).sum(axis=1) + firmness * start) / (arose.sum(axis=1) + firmness)
    # Events that all hear one echo would pass for open ground together, so that never grows likelier.
    values[0], values[3] = min(values[0], start[0]), min(values[3] / (usual.noisy or 1), 0.99)
    return {name: float(value) for name, value, own in zip(CHOICES, values, arose, strict=True) if own.sum() > 1}

"""From an event to its posterior under the scene model."""

import numpy as np
from numpy.random import Generator

from nlosloc.inference.density import spread_evenly
from nlosloc.inference.engine.sampler import ENOUGH, Sample, sample_posterior
from nlosloc.inference.engine.tails import pareto_k, truncated
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.scene.draws import named_draws
from nlosloc.inference.scene.target import SceneTarget
from nlosloc.inference.settings import Extra
from nlosloc.models.observations import Event
from nlosloc.models.parameters import Priors
from nlosloc.models.scene.belief import Belief
from nlosloc.models.site import Site

MOST_DRAWN_PATHS = 1_000_000
"""A large event keeps fewer draws of equal weight, so that their paths stay within about 100 MB."""
_MOST_PASSES, _LEAST_SPREAD_OVER = 4, 10
"""A sharp prior or reading of the user's is closed in on so many times, each from at least so many draws."""
_ASSOCIATIONS = 15
"""So many draws show what the rows alone would leave open."""


def infer(
    event: Event,
    site: Site,
    priors: Priors,
    rng: Generator,
    enough: int = ENOUGH,
    effort: float = 1.0,
    kept: int = 0,
    extra: Extra | None = None,
) -> Posterior | None:
    """None if no point of the area has any likelihood. Sampling stops at an effective size of `enough`.

    As many draws of equal weight are kept, or up to `kept` if the effective size allows. The evidence is that of the
    event's rows, without the `extra` reading.
    """
    belief = Belief.of(event, site, priors)
    target = SceneTarget(belief)
    if (sample := _sampled(target, rng, enough, effort)) is None:
        return None
    log_evidence = sample.log_evidence
    if extra and (sample := _sampled(target := SceneTarget(belief, extra=extra), rng, enough, effort)) is None:
        return None
    tail, sample = pareto_k(sample.weights, sample.drawn), truncated(sample)
    count = max(min(round(sample.effective_size), kept or enough, MOST_DRAWN_PATHS // len(belief.order)), 10)
    emitters = target.emitters(sample.pool)
    chosen = spread_evenly(emitters, sample.weights, count, rng.random())
    # In a random order, but with the repeats of a draw side by side, where ArviZ's own ESS will see them.
    equal = sample.pool.take(chosen[rng.random(len(emitters))[chosen].argsort()])
    draws = named_draws(target, equal, rng)
    return Posterior(
        emitters,
        sample.weights,
        sample.effective_size,
        belief.layout.area,
        draws,
        log_evidence,
        sample.drawn,
        belief,
        float(sample.weights @ belief.shared_sigmas[sample.pool.conditions]),
        tail,
        lambda: target.left_open(equal.take(np.linspace(0, count - 1, _ASSOCIATIONS).astype(np.int64)), rng),
        belief.position.own,
    )


def _sampled(target: SceneTarget, rng: Generator, enough: int, effort: float) -> Sample | None:
    """The search knows nothing of the user's own prior or reading. Where those are sharp, the draws guide it."""
    best = sample = sample_posterior(target, rng, enough, effort)
    for _ in range(_MOST_PASSES if target.extra or target.belief.position.own else 0):
        if sample is None or best is None or sample.effective_size >= enough:
            break
        weights = np.minimum(sample.weights, np.sort(sample.weights)[-_LEAST_SPREAD_OVER:][0])
        target.steer(sample.pool.states[:, :2], weights / weights.sum())
        sample = sample_posterior(target, rng, enough, effort)
        # A pass that has lost a mode has less evidence.
        if sample and sample.log_evidence > best.log_evidence - 3 / best.effective_size**0.5:
            best = sample
    return best

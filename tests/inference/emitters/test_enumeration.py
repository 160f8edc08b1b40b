"""The association against every assignment, enumerated in Pyro, with each emitter's place summed on a grid."""

import math
from collections import Counter

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from hunt_cases import bearings, stations_and_emitters
from pyro import poutine
from scipy import stats
from scipy.special import logsumexp

import nlosloc
from nlosloc.inference.emitters.assignments import LAG, Assigner
from nlosloc.inference.emitters.association import Association
from nlosloc.inference.emitters.detections import Detection
from nlosloc.inference.emitters.filtering import Regimes
from nlosloc.inference.emitters.loose import emitters_in, rows_of
from nlosloc.inference.emitters.mixture import fit
from nlosloc.inference.settings import Settings
from nlosloc.inference.tracking.likelihoods import of_fix
from nlosloc.models.emitters import CONCENTRATION
from nlosloc.models.fix import Estimate
from nlosloc.models.parameters import USUAL_PRIORS
from nlosloc.models.position import PositionPrior
from nlosloc.models.scene.layout import Layout


def grid(half, cells):
    along = np.linspace(-half, half, cells)
    return np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2), 2 * math.log(along[1] - along[0])


def block_integrals(log_prior, log_likelihoods):
    """Of each subset of the items, by its bits, as one emitter's."""
    count = len(log_likelihoods)
    bits = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    return torch.tensor([logsumexp(log_prior + own @ log_likelihoods) if own.any() else 0.0 for own in bits])


def with_blocks(labels, emitters, integrals):
    for k in emitters:
        pyro.factor(f"emitter_{k}", integrals[sum((label == k).long() << i for i, label in enumerate(labels))])


def enumerated(model):
    """Each assignment, its probability, and the log evidence."""
    trace = poutine.trace(poutine.enum(pyro.infer.config_enumerate(model), first_available_dim=-1)).get_trace()
    trace.compute_log_prob()
    sites = [site for site in trace.nodes.values() if site["type"] == "sample"]
    labels = [site["value"] for site in sites if site["name"].startswith("z_")]
    joint, *labels = (each.flatten() for each in torch.broadcast_tensors(sum(s["log_prob"] for s in sites), *labels))
    return torch.stack(labels, 1).numpy(), joint.softmax(0).numpy(), float(joint.logsumexp(0))


def restaurant(integrals, count):
    """An emitter is named for its first event."""
    labels = []
    for i in range(count):
        sizes = [sum((label == k).double() for label in labels) for k in range(i)]
        weights = torch.stack(torch.broadcast_tensors(*sizes, torch.tensor(CONCENTRATION).double()), -1)
        labels.append(pyro.sample(f"z_{i}", dist.Categorical(weights)))
    with_blocks(labels, range(count), integrals)


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_beam_gives_the_probabilities_of_all_partitions_of_events(seed):
    rng, count = np.random.default_rng(seed), 7
    event = nlosloc.make_event(x_m=[-99, 99, 0], y_m=[-50, -50, 100], aoa_deg=[27, 153, 270], aoa_sigma_deg=1)
    sigmas = rng.uniform(1.5, 3, count)
    places = (
        np.array([(0, 0), (9, 2), (3, -9)])[rng.integers(3, size=count)] + rng.normal(size=(count, 2)) * sigmas[:, None]
    )
    assigner = Assigner(Association("auto", Regimes(np.full(1, 1e-4), np.ones(1), np.zeros(1)), False), LAG)
    points, log_cell = grid(30, 151)
    ratios = []
    for (x, y), sigma in zip(places.tolist(), sigmas, strict=True):
        fix = Estimate(x_m=x, y_m=y, cov_m2=sigma**2 * np.eye(2))
        own = of_fix(event, fix, 80.0, USUAL_PRIORS)
        own = own._replace(weights=own.weights / (1 - own.p_outlier), p_outlier=0.0)
        assigner.add(Detection.of(event, fix, own, None, lambda points, *_: points))
        density = stats.multivariate_normal((x, y), sigma**2).logpdf(points)
        ratios.append(density - logsumexp(density + own.prior.log_prob(points) + log_cell))
    found = assigner.flush()

    integrals = block_integrals(own.prior.log_prob(points) + log_cell, np.array(ratios))
    labels, probabilities, _ = enumerated(lambda: restaurant(integrals, count))
    best, tracks = labels[probabilities.argmax()], [each.track for each in found]
    assert probabilities.max() < 0.9
    assert [tracks.index(track) for track in tracks] == best.tolist()
    for i, each in enumerate(found):
        follows = Counter()
        for own, probability in zip(labels, probabilities, strict=True):
            if earlier := [tracks[j] for j in range(i) if own[j] == own[i]][-5:]:
                follows[Counter(reversed(earlier)).most_common(1)[0][0]] += probability
        for track in set(tracks):
            assert each.rivals.get(track, 0.0) == pytest.approx(follows[track], abs=0.04)


def urn(integrals, count, emitters):
    """The last label is a wild row's. The share of those, and the emitters' shares of the rest, are uniform."""
    labels = []
    for i in range(count):
        sizes = [
            sum(((label == k).double() for label in labels), torch.tensor(0.0).double()) for k in range(emitters + 1)
        ]
        heard = i - sizes[-1]
        weights = [(heard + 1) * (size + 1) / (heard + emitters) for size in sizes[:-1]]
        weights = torch.stack(torch.broadcast_tensors(*weights, sizes[-1] + 1), -1)
        labels.append(pyro.sample(f"z_{i}", dist.Categorical(weights)))
    with_blocks(labels, range(emitters), integrals)


@pytest.mark.parametrize("seed", range(3))
def test_the_mixture_gives_the_evidence_and_the_owners_of_all_assignments_of_rows(seed):
    rng, count, sigma = np.random.default_rng(seed), 10, 1.5
    places, _ = stations_and_emitters(rng, 0, count, 100.0)
    emitters = np.array([(-30.0, 10.0), (35.0, -15.0)])
    angles = bearings(rng, places, emitters[np.arange(count) % 2], sigma)
    event = nlosloc.make_event(x_m=places[:, 0], y_m=places[:, 1], aoa_deg=angles, aoa_sigma_deg=sigma)
    layout, (points, log_cell) = Layout.of(event), grid(150, 201)
    prior = PositionPrior(layout.centre, USUAL_PRIORS.reach * layout.size, layout.area)
    apart = points - places[:, None]
    misses = (angles[:, None] - np.degrees(np.arctan2(apart[..., 1], apart[..., 0])) + 180) % 360 - 180
    integrals = block_integrals(prior.log_prob(points) + log_cell, stats.t(15, 0, sigma).logpdf(misses) + math.log(360))
    labels, probabilities, evidence = enumerated(lambda: urn(integrals, count, 2))

    fitted = fit(rows_of(event, range(count), layout.size, 0.0), emitters, np.full(2, -1), 30, 1.0)
    assert fitted.log_evidence + prior.log_prob(fitted.positions).sum() + math.log(2) == pytest.approx(
        evidence, abs=1.5
    )
    assert evidence > enumerated(lambda: urn(integrals, count, 1))[2] + 3
    shares = np.array([each.shares for each in emitters_in(event, Settings(), "auto")])
    assert len(shares) == 2
    together = (labels[:, :, None] == labels[:, None]) & (labels[:, None] < 2)
    errors = np.abs(np.tensordot(probabilities, together, 1) - shares.T @ shares)[np.triu_indices(count, 1)]
    assert errors.mean() < 0.05

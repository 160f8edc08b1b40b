"""The fast fit against the site's Pyro model."""

from functools import partial

import numpy as np
import pyro
import pytest
import torch
from pyro.infer import MCMC, NUTS, TraceEnum_ELBO
from pyro.infer.mcmc.util import initialize_model
from scene_cases import RING
from scipy.special import expit, logit
from site_cases import calibrated, distances, known_of, log, misplaced, offsets_of, scattered
from wall_cases import AROUND, YARD, in_the_yard

import nlosloc
from nlosloc.inference.site.applied import without_common_clock
from nlosloc.models.pyro_state import isolated
from nlosloc.models.site.unknowns import SHAPE

SENSORS, PLACES = RING[:4], scattered(16)
TURNS, DELAYS = np.array([6.0, -4, 0, 3]), np.array([10.0, -8, 3, 0])
NUDGE = 1e-5
FEW_CONDITIONS = nlosloc.Priors(noisy=0, walking=0, clutter=0)


def fitted(table, **options):
    return calibrated(table.assign(path="los"), priors=FEW_CONDITIONS, **options)


def peak_of(model, names, fixed=None):
    """These sites' values there, and their covariance by the curvature, with the events' own integrated out."""
    sites = pyro.poutine.trace(model).get_trace().nodes
    latent = {
        name: value for name, value in model.initial_values.items() if not sites.get(name, {}).get("is_observed", True)
    }
    shared, local = (
        [*names, *({"links"} & latent.keys() - (fixed or {}).keys())],
        [name for name in latent if name.endswith(("/position", "/clock"))],
    )
    # Shares are varied by their logits, in which the fast fit takes its peak.
    shares, free = [name for name in names if name in SHAPE], [*shared, *local]
    sizes = [latent[name].numel() for name in free]

    def loss(vector):
        parts = zip(free, vector.split(sizes), strict=True)
        given = latent | (fixed or {}) | {name: part.reshape(latent[name].shape) for name, part in parts}
        given |= {name: given[name].sigmoid() for name in shares}
        value = TraceEnum_ELBO(max_plate_nesting=3).differentiable_loss(pyro.condition(model, given), lambda: None)
        return value - sum((given[name] * (1 - given[name])).log() for name in shares)

    def curvature(vector):
        """Events are independent given the rest, so one nudge serves an unknown of all of them."""
        here = (slope := partial(torch.autograd.functional.jacobian, loss))(vector)
        found, indices = torch.eye(len(vector), dtype=torch.float64), torch.arange(len(vector)).split(sizes)
        parts = {
            name: each.reshape(len(latent[name]), -1) for name, each in zip(local, indices[len(shared) :], strict=True)
        }
        kinds = ([each for name, each in parts.items() if name.endswith(end)] for end in ("/position", "/clock"))
        own = torch.cat([torch.cat(each) for each in kinds if each] or [torch.empty(0, 0, dtype=torch.long)], 1)
        nudges = NUDGE * found
        for k in torch.cat(indices[: len(shared)]):
            found[k] = found[:, k] = (slope(vector + nudges[k]) - here) / NUDGE
        for column in own.T:
            found[own, column[:, None]] = (slope(vector + nudges[column].sum(0)) - here)[own] / NUDGE
        return found + 1e-3 * torch.eye(len(vector))

    at = torch.cat([(latent[name].logit() if name in shares else latent[name]).flatten() for name in free])
    # In these coordinates the loss is nearly a round bowl, and a few steps reach its bottom.
    values, axes = torch.linalg.eigh(curvature(at))
    root, steps = axes * values.abs() ** -0.5, torch.zeros_like(at, requires_grad=True)

    def descend():
        steps.grad = None
        (value := loss(at + root @ steps)).backward()
        return value

    torch.optim.LBFGS([steps], max_iter=15, tolerance_change=1e-3, line_search_fn="strong_wolfe").step(descend)
    at, count = at + root @ steps.detach(), sum(sizes[: len(names)])
    return at.numpy()[:count], torch.linalg.inv(curvature(at)).numpy()[:count, :count]


def assert_agree(found, kind, means, deviations):
    own = offsets_of(found, kind) if kind != "stretch" else found.table().tail(1)
    sigma, misses = (own["high"] - own["low"]).to_numpy() / 3.29, own["offset"].to_numpy() - means
    assert np.abs((misses - misses.mean() * (kind in ("clock", "drift"))) / sigma).max() < 0.6
    assert sigma == pytest.approx(deviations, rel=0.3)


def contrasts(found, term, covariance):
    """The deviations about the clocks' weighted mean, which is what the table gives."""
    fit = found._learnt.fit
    own = fit.unknowns.of_term(term)
    centring = without_common_clock(fit.unknowns, fit.adjustment.likelihood.curvature)[np.ix_(own, own)]
    return np.sqrt(np.diag(centring @ covariance @ centring.T))


def nuts_draws(model, fixed, count):
    """In coordinates that the curvature whitens. The clocks move together, which a diagonal mass cannot follow."""
    start, potential, transforms, _ = initialize_model(
        pyro.condition(model, fixed), max_plate_nesting=3, init_strategy=model.init
    )
    at = torch.cat([each.detach().flatten() for each in start.values()])

    def named(vector):
        parts = zip(start.items(), vector.split([each.numel() for each in start.values()], -1), strict=True)
        return {name: part.reshape(vector.shape[:-1] + each.shape) for (name, each), part in parts}

    values, axes = torch.linalg.eigh(torch.autograd.functional.hessian(lambda vector: potential(named(vector)), at))
    root = axes * values.abs().clamp(min=0.1) ** -0.5
    kernel = NUTS(
        potential_fn=lambda steps: potential(named(at + root @ steps["z"])), adapt_mass_matrix=False, max_tree_depth=4
    )
    run = MCMC(kernel, count, 50, initial_params={"z": 0 * at}, disable_progbar=True)
    run.run()
    return {
        name: transforms[name].inv(each).numpy() for name, each in named(at + run.get_samples()["z"] @ root.T).items()
    }


def test_offsets_are_the_peak_and_the_curvature():
    found = fitted(log(PLACES, SENSORS, turns=TURNS, delays=DELAYS))
    model = found.model()
    assert {"0/events", "late", "tail_width"} <= pyro.poutine.trace(model).get_trace().nodes.keys()
    at, covariance = peak_of(model, ["aoa_offset", "arrival_offset"])
    assert_agree(found, "compass", 2 * at[:4], 2 * np.sqrt(np.diag(covariance))[:4])
    assert_agree(found, "clock", 1.5 * at[4:], 1.5 * contrasts(found, "arrival", covariance[4:, 4:]))


@pytest.mark.slow
def test_events_that_different_sensors_heard_are_summed_apart():
    """The groups differ in their numbers of events and of rows."""
    table = log(PLACES, SENSORS, turns=TURNS, delays=DELAYS).drop([0, 4, 9])
    model = (found := fitted(table)).model()
    assert sorted(map(len, model.groups)) == [1, 2, 13]
    at, covariance = peak_of(model, ["aoa_offset", "arrival_offset"])
    assert_agree(found, "compass", 2 * at[:4], 2 * np.sqrt(np.diag(covariance))[:4])


def test_repeats_count_as_the_links_errors_have_it():
    """Each link is off by 1.5° at each of 6 places, so 4 events from each say little more than one."""
    links = np.repeat(np.random.default_rng(1).normal(0, 1.5, (6, 4)), 4, axis=0)
    places = np.repeat(PLACES[:6], 4, axis=0)
    table = log(places, SENSORS, ("aoa",), 2 * TURNS + links, noise=0.65)
    found = fitted(table, known=known_of(places, np.arange(24)))
    at, covariance = peak_of(found.model(), ["aoa_offset"])
    assert_agree(found, "compass", 2 * at, 2 * np.sqrt(np.diag(covariance)))
    assert np.sqrt(np.diag(covariance)).min() > 1.3 / 24**0.5


def test_a_stretch_is_the_peak_and_the_curvature():
    found = fitted(
        log(PLACES, SENSORS, ("range",), delays=0.05 * distances(PLACES, SENSORS)),
        known=known_of(PLACES, np.arange(16)),
    )
    at, covariance = peak_of(found.model(), ["stretch_offset", "range_offset"])
    assert_agree(found, "stretch", at[0], covariance[0, 0] ** 0.5)


def test_moved_sensors_are_the_peak_and_the_curvature():
    moves = np.array([(6.0, -5), (-7, 4), (5, 8), (-4, -6)])
    found = fitted(
        misplaced(log(PLACES, SENSORS + moves, ("aoa", "range")), SENSORS), known=known_of(PLACES, np.arange(16))
    )
    at, covariance = peak_of(found.model(), ["position_offset"])
    # The table's intervals also allow for offsets, which these events cannot rule out.
    fit = found._learnt.fit
    own, deviations = fit.groups["position"].members.ravel(), np.sqrt(np.diag(covariance))
    assert np.abs((fit.adjustment.found.mean[own] - at) / deviations).max() < 0.6
    assert np.sqrt(np.diag(fit.adjustment.found.covariance))[own] == pytest.approx(deviations, rel=0.3)


def test_a_drift_is_the_peak_and_the_curvature():
    found = fitted(log(PLACES, SENSORS, delays=DELAYS + np.outer(np.arange(16) - 7.5, [1.0, -0.8, 0.6, -1.2])))
    at, covariance = peak_of(found.model(), ["drift_offset", "arrival_offset", "aoa_offset"])
    unit = 3600 * 1.5 / 7.5
    assert_agree(found, "drift", unit * at[:4], unit * contrasts(found, "drift", covariance[:4, :4]))


@pytest.mark.slow
def test_the_share_of_late_paths_is_the_peak():
    places, rng = scattered(40), np.random.default_rng(0)
    late = np.abs(3 * rng.standard_cauchy((40, 4))) * (rng.random((40, 4)) < 0.3)
    found = fitted(log(places, SENSORS, ("range",), delays=late), known=known_of(places, np.arange(40)))
    (peak,), ((variance,),) = peak_of(found.model(), ["late"])
    assert logit(found.corrections.priors["late"]) == pytest.approx(peak, abs=0.6 * variance**0.5)
    assert expit(peak) == pytest.approx(0.3, abs=0.15)


@pytest.mark.long
@pytest.mark.slow
def test_offsets_are_the_posterior():
    found = fitted(log(PLACES, SENSORS, turns=TURNS, delays=DELAYS), area=(-70, -70, 70, 70))
    model = found.model()
    # Shares that are nearly 0 have long tails in their logits, which would only slow the chain.
    fixed = {name: model.initial_values[name] for name in (*SHAPE, "open_if_unsaid", "clear_noisy", "direct")}
    with isolated(0):
        draws = nuts_draws(model, fixed, 300)
    turns, delays = draws["aoa_offset"], draws["arrival_offset"]
    assert_agree(found, "compass", 2 * turns.mean(axis=0), 2 * turns.std(axis=0))
    assert_agree(found, "clock", 1.5 * delays.mean(axis=0), 1.5 * contrasts(found, "arrival", np.cov(delays.T)))


@pytest.mark.slow
def test_walls_are_the_peak_and_the_curvature():
    """Pyro sums over each row's wall, where the fast fit takes the likeliest."""
    priors = nlosloc.Priors(noisy=0, walking=0, clutter=0, street_grid=0, separate_walls=0, fault=0)
    found = calibrated(in_the_yard(scattered(18), AROUND[:3], YARD[:2], direct=0.5, stated=True), priors=priors)
    model, sigmas = found.model(), np.ravel([(wall.sigma_m, np.radians(wall.sigma_deg)) for wall in found.walls])
    assert pyro.poutine.trace(model).get_trace().nodes["0/leg_0"]["infer"]["enumerate"] == "parallel"
    # No path here is off another wall, and no error is tied to a place.
    sizes = {"gap": torch.tensor(1.0), "turn": torch.tensor(0.0)}
    fixed = {f"{k}/{name}": value for k in range(len(model.groups)) for name, value in sizes.items()}
    at, covariance = peak_of(model, ["wall_offset"], fixed | {"links": model.initial_values["links"]})
    assert len(at) == 4
    assert np.abs(at / sigmas).max() < 0.6
    assert sigmas == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.3)

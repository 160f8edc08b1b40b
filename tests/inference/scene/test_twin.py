"""The fast engine against its definition in Pyro, and its sampler against quadrature."""

import math
from dataclasses import replace

import numba
import numpy as np
import pyro
import pytest
import shapely
import torch
from earth_cases import flight
from pyro.infer import SVI, TraceEnum_ELBO, infer_discrete
from pyro.infer.autoguide import AutoDelta, init_to_value
from scene_cases import AS_STATED, COURTYARD, EAST, EMITTER, NORTH, RING, WEST, columns, event_of, image, outline
from scene_twin import engine_log_likelihoods, find_condition, twin_log_likelihood
from scipy import stats
from scipy.special import logsumexp

import nlosloc
from nlosloc import Priors, Sampling
from nlosloc.inference.scene.arrays import lay_out
from nlosloc.inference.scene.likelihood.joint import log_prior
from nlosloc.models.area import Area
from nlosloc.models.pyro_state import isolated
from nlosloc.models.scene.tensors import curvature

AREA = Area(-200.0, -200.0, 200.0, 200.0)
NO_STRAYS = Priors(stray=0)
NAN = math.nan


def table(*images):
    return columns(RING[: len(images)], images, aoa_sigma=4, time_sigma=8, exact=True)


SHARED, APART = table(image(NORTH), image(NORTH)), table(EMITTER, image(WEST))
THREE = table(image(NORTH), image(NORTH), image(WEST))


def without(values, *rows):
    return [NAN if i in rows else value for i, value in enumerate(values)]


CASES = {
    "one wall for two": (SHARED, {}, Priors(), 48),
    "direct and bounce": (APART, {}, Priors(), 48),
    "a stray": (table(image(WEST), image(WEST, NORTH)), {}, Priors(), 64),
    "any wall": (SHARED, {"walls_deg": "any"}, Priors(), 48),
    "ranges that overlap": (SHARED, {"walls_deg": ["-20..5", "-8..30"]}, NO_STRAYS, 12),
    "weighted walls": (SHARED, {"walls_deg": "0|90*6"}, NO_STRAYS, 1),
    "weights that differ": (SHARED, {"walls_deg": ["-20..5|5..30*5", "-8..0*4|0..30"]}, NO_STRAYS, 12),
    "sets with nothing in common": (SHARED, {"walls_deg": ["0", "20"]}, NO_STRAYS, 64),
    "three sensors": (THREE, {}, NO_STRAYS, 1),
    "known paths": (table(EMITTER, image(NORTH), image(WEST)), {"path": ["los", "bounce", "bounce"]}, Priors(), 1),
    "all direct": (table(EMITTER, EMITTER, EMITTER), {}, NO_STRAYS, 1),
    "uniform noise": (
        table(EMITTER, image(WEST), image(NORTH)),
        {"aoa_sigma_deg": None, "aoa_bound_deg": 7},
        NO_STRAYS,
        1,
    ),
    "noise on differences": (
        THREE,
        {"toa_m": None, "toa_sigma_m": None, "tdoa_m": THREE["toa_m"] - THREE["toa_m"][0], "tdoa_sigma_m": 30},
        NO_STRAYS,
        1,
    ),
    "a lone angle": (THREE, {"toa_m": without(THREE["toa_m"], 1)}, NO_STRAYS, 1),
    "a lone time": (THREE, {"aoa_deg": without(THREE["aoa_deg"], 2)}, NO_STRAYS, 1),
    "linear arrays": (THREE, {"array_axis_deg": [0, 90, NAN]}, NO_STRAYS, 1),
    "a faulty row": (THREE, {"toa_m": THREE["toa_m"] - [0, 0, 400]}, NO_STRAYS, 1),
}


def assert_twins(event, priors, state, turns, area=AREA, tolerance=0.15, **wanted):
    condition = find_condition(event, area, priors, **{"scatters": False} | wanted)
    exact = twin_log_likelihood(event, area, priors, state, condition, turns, gaps=60 if turns > 1 else 300)
    assert engine_log_likelihoods(event, area, priors, [state], condition, 2000)[0] == pytest.approx(
        exact, abs=tolerance
    )


def assert_twins_in_open(event, state, area=AREA):
    """With no images nothing is approximated, so they agree to rounding under every condition."""
    for index, condition in enumerate(nlosloc.scene_model(event).conditions):
        if condition.scatters:
            exact = twin_log_likelihood(event, area, Priors(), state, index, 1, 1)
            assert engine_log_likelihoods(event, area, Priors(), [state], index, 1)[0] == pytest.approx(exact, abs=1e-6)


NEARBY = (EMITTER[0] + 3, EMITTER[1] - 2)


@pytest.mark.parametrize("name", CASES)
def test_likelihood_is_the_twins(name):
    base, changes, priors, turns = CASES[name]
    assert_twins(event_of(base, **changes), priors, (*NEARBY, base["toa_m"][0] + 2), turns)


@pytest.mark.parametrize(
    ("walls", "wanted", "turns"),
    [
        ("0|90", {"noise": 2}, 1),
        ("0|90", {"new_wall": lambda factor: factor > 1}, 1),
        ("10|100", {"wall_margin": lambda margin: margin > 0.2}, 12),
        ("any", {"street": 0}, 8),
    ],
    ids=["noisier", "separate walls", "loose walls", "a street grid"],
)
def test_each_condition_among_walls_is_the_twins(walls, wanted, turns):
    base = columns(RING[:2], [image(NORTH)] * 2, aoa_sigma=2, time_sigma=8, exact=True)
    assert_twins(event_of(base, walls_deg=walls), NO_STRAYS, (*NEARBY, base["toa_m"][0] + 2), turns, **wanted)


def raised(base, heights, emitter_z):
    """The table with its sensors at these heights, and its elevations and lengths to match."""
    rise = emitter_z - np.array(heights)
    tilts = np.degrees(np.arctan2(rise, base["toa_m"]))
    return base | {"z_m": heights, "toa_m": np.hypot(base["toa_m"], rise), "elevation_deg": tilts}


HIGH = raised(THREE, [40.0, 5.0, 60.0], 2.0)
CLOCK, RANGES = HIGH["toa_m"][0] + 2, {"range_m": HIGH["toa_m"], "range_sigma_m": 6}
ECHOES = columns(RING[[0, 0, 1]], [EMITTER, image(NORTH), image(NORTH)], aoa_sigma=4, time_sigma=8, exact=True)
ECHOES |= {"sensor": ["a", "a", "b"], "power_db": [-60, -63, -70]}
AXES = np.radians([20.0, 75.0, 160.0])
OFF_AXES = np.cos(np.radians(THREE["aoa_deg"]) - AXES) * np.cos(np.radians(HIGH["elevation_deg"]))
CONES = HIGH | {"aoa_deg": np.degrees(AXES + np.arccos(OFF_AXES)), "array_axis_deg": np.degrees(AXES)}
CONES |= {"elevation_deg": None}
ADDITIONS = {
    "cones": (CONES, [CLOCK, 6.0]),
    "a lone cone on a shared wall": (CONES | {"toa_m": without(HIGH["toa_m"], 0)}, [CLOCK, 6.0]),
    "a known height": (HIGH | {"emitter_z_m": 2, "elevation_deg": None}, [CLOCK]),
    "elevations and an unknown height": (HIGH, [CLOCK, 6.0]),
    "a lone angle with its elevation": (HIGH | {"toa_m": without(HIGH["toa_m"], 2)}, [CLOCK, 6.0]),
    "a lone time with its elevation": (HIGH | {"aoa_deg": without(HIGH["aoa_deg"], 1)}, [CLOCK, 6.0]),
    "ranges": (HIGH | RANGES | {"toa_m": None, "toa_sigma_m": None}, [6.0]),
    "ranges with arrivals": (HIGH | RANGES | {"range_m": without(HIGH["toa_m"], 1)}, [CLOCK, 6.0]),
    "two lone times": (THREE | {"aoa_deg": without(THREE["aoa_deg"], 1, 2)}, [THREE["toa_m"][0]]),
    "several paths": (ECHOES, [ECHOES["toa_m"][0] + 2]),
    "several paths without power": (ECHOES | {"power_db": None}, [ECHOES["toa_m"][0] + 2]),
    "several angles by rank": (
        ECHOES | {"toa_m": None, "toa_sigma_m": None, "power_db": None, "rank": [2, 1, 1]},
        [0.02],
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*different paths")
@pytest.mark.parametrize("name", ADDITIONS)
def test_heights_ranges_and_echoes_are_the_twins(name):
    base, rest = ADDITIONS[name]
    assert_twins(event_of(base), NO_STRAYS, (*NEARBY, *rest), 1)
    assert_twins_in_open(event_of(base), (*NEARBY, *rest))


def test_a_rows_quality_is_the_twins():
    event = event_of(THREE, confidence=[3, 9, 1], toa_m=THREE["toa_m"] - [0, 0, 400])
    assert_twins(event, NO_STRAYS, (*NEARBY, CLOCK), 1, squelch=1.25)
    assert_twins_in_open(event, (*NEARBY, CLOCK))


def test_sky_waves_are_the_twins():
    event = event_of({"x_m": 4e3 * RING[:3, 0], "y_m": 4e3 * RING[:3, 1], "toa_m": [0, -2e4, 1e4], "toa_sigma_m": 3e3})
    area, state = Area(-1e6, -1e6, 1e6, 1e6), (4e4, -3e4, 6.6e5)
    for layer in (110e3, 300e3):
        assert_twins(event, Priors(), state, 1, area, 1e-6, scatters=True, sky=layer)


def test_a_stray_among_a_stations_paths_is_the_twins():
    base = columns(RING[[0, 0]], [image(WEST), image(WEST, NORTH)], aoa_sigma=4, time_sigma=8, exact=True)
    assert_twins(event_of(base, sensor="a", rank=[1, 2]), Priors(), (*NEARBY, base["toa_m"][0] + 2), 64)


@pytest.mark.parametrize("changes", [{}, {"array_axis_deg": [0, 90, NAN]}, {"aoa_sigma_deg": None, "aoa_bound_deg": 7}])
def test_a_compass_offset_is_the_twins(changes):
    event, state = replace(event_of(THREE, **changes), compass_sigma=0.2), (*NEARBY, THREE["toa_m"][0], 0.03)
    assert_twins_in_open(event, state)
    if "aoa_bound_deg" not in changes:
        assert_twins(event, NO_STRAYS, state, 1)


def test_pairs_on_separate_clocks_are_the_twins():
    base = columns(RING[:4], [EMITTER] * 4, exact=True)
    lengths, drop = base["toa_m"], {"toa_m": None, "toa_sigma_m": None}
    differences = [NAN, lengths[1] - lengths[0], NAN, lengths[3] - lengths[2]]
    event = event_of(base, **drop, tdoa_m=differences, tdoa_sigma_m=4, reference_sensor=["", "S1", "", "S3"])
    assert_twins_in_open(event, (*NEARBY, lengths[0] + 1, lengths[2:].mean() - 2))


FIVE = [image(NORTH), image(WEST), image(NORTH), image(NORTH), image(WEST)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("images", "changes"),
    [
        (FIVE, {"path": "bounce"}),
        ([EMITTER, *FIVE[1:]], {"path": ["los", "bounce", "", "bounce", "bounce"]}),
        (FIVE, {"path": "bounce", "walls_deg": ["0", "90", "0|90", "0", "0|90"]}),
    ],
    ids=["two shared walls", "with a direct path", "with sets of their own"],
)
def test_five_rows_are_the_twins(images, changes):
    base = table(*images)
    assert_twins(event_of(base, **changes), Priors(stray=0, fault=0), (*NEARBY, base["toa_m"][0] + 2), 1, tolerance=0.2)


@pytest.mark.parametrize(
    "images",
    [[image(WEST, NORTH)] * 2, [image(WEST, NORTH), image(NORTH, EAST)], [image(WEST, NORTH), EMITTER]],
    ids=["one for both", "one each", "beside a direct path"],
)
def test_strays_are_the_twins(images):
    base = table(*images)
    state = (*NEARBY, base["toa_m"][0] + 2)
    assert_twins(event_of(base), Priors(), state, 96)
    with_strays, without = (
        engine_log_likelihoods(event_of(base), AREA, priors, [state], 0, 200)[0] for priors in (Priors(), NO_STRAYS)
    )
    assert with_strays > without + 2


@pytest.mark.parametrize("distance", [600, 5000])
def test_a_far_emitter_is_the_twins(distance):
    far, area = distance * np.array([0.6, 0.8]), Area(-1e4, -1e4, 1e4, 1e4)
    images = [image(WEST, emitter=far), image(WEST, emitter=far), far]
    base = columns(RING[:3], images, aoa_sigma=1500 / distance, time_sigma=8, exact=True)
    state = (far[0] + 3, far[1] - 2, base["toa_m"][0] + 2)
    assert_twins(event_of(base), NO_STRAYS, state, 1, area)
    assert_twins_in_open(event_of(base), state, area)


def test_the_shared_error_moves_what_the_sensors_hear():
    event, priors, error = event_of(THREE), Priors(stray=0, shared_error=0.5), np.array([1.5, -1.0])
    clock, condition = THREE["toa_m"][0] + 2, find_condition(event, AREA, priors, scatters=False)
    twin = twin_log_likelihood(event, AREA, priors, (*NEARBY, clock), condition, 1, 300, error=error.tolist())
    heard = NEARBY + 0.5 * 8 * error
    assert engine_log_likelihoods(event, AREA, priors, [(*heard, clock)], condition, 2000)[0] == pytest.approx(
        twin, abs=0.15
    )


def test_pyros_own_inference_gives_the_region_that_locate_does():
    """The shared error is most of this posterior's width."""
    lengths = np.hypot(*(EMITTER - RING[:3]).T)
    event = nlosloc.make_event(x_m=RING[:3, 0], y_m=RING[:3, 1], range_m=lengths, range_sigma_m=2, path="los")
    priors, area = Priors(**AS_STATED, shared_error=2), (*(EMITTER - 16), *(EMITTER + 16))
    model, count = nlosloc.scene_model(event, area=area, priors=priors), 200_000
    with isolated(0), pyro.plate("draws", count, dim=-3):
        fixed = pyro.condition(model, {f"path_{i}": torch.zeros(count, 1, 1).long() for i in range(3)})
        sites = pyro.poutine.trace(fixed).get_trace().nodes
    weights = sites["direct_arrival"]["fn"].log_prob(sites["direct_arrival"]["value"]).sum(-1).flatten().exp()
    covariance = np.cov(sites["position"]["value"].reshape(-1, 2).T, aweights=weights)
    fix = nlosloc.locate(event, area=area, priors=priors, sampling=Sampling(ess=4000))
    assert covariance.trace() > 2 * (2 * 2) ** 2
    assert fix.cov_m2 == pytest.approx(covariance, abs=0.08 * covariance.max())


def of_other_kinds(base, images):
    """The table with powers and Doppler shifts to match, and the unknowns that give them."""
    offsets = np.array(images) - RING[: len(images)]
    lengths, velocity = np.hypot(*offsets.T), np.array([(9.0, 4.0), (-3.0, 11.0), (6.0, -8.0)])[: len(images)]
    bounced = (np.array(images) != EMITTER).any(axis=1)
    powers = {"power_db": -30 - 22 * np.log10(lengths) - 5 * bounced, "power_sigma_db": 3}
    shifts = {"doppler_hz": 40 + 3 * (velocity * offsets).sum(axis=1) / lengths, "doppler_sigma_hz": 2}
    shifts |= {"velocity_x_m_s": velocity[:, 0], "velocity_y_m_s": velocity[:, 1]}
    return base | powers | shifts, (-30, 2.2, 5, 40)


@pytest.mark.slow
@pytest.mark.parametrize(
    "lacking",
    [{}, {"toa_m": [2]}, {"aoa_deg": [2]}, {"toa_m": [2], "aoa_deg": [2]}, {"toa_m": [1], "aoa_deg": [1]}],
    ids=["whole rows", "with a lone angle", "with a lone time", "alone", "alone on a shared wall"],
)
def test_power_and_doppler_are_the_twins(lacking):
    base, unknowns = of_other_kinds(THREE, [image(NORTH), image(NORTH), image(WEST)])
    base |= {name: without(base[name], *rows) for name, rows in lacking.items()} | {"sensor": list("abc")}
    (event,), state = nlosloc.read(base, carrier=3 * 299_792_458), (*NEARBY, THREE["toa_m"][0] + 2, *unknowns)
    assert_twins(event, NO_STRAYS, state, 1)
    assert_twins_in_open(event, state)


def test_the_earths_curve_is_the_twins_and_has_a_gradient():
    event, _ = flight(emitter=(47.5, 9.0, 9000.0), angles=True)
    fix = nlosloc.locate(event)
    state = [float(np.median(fix.draws.posterior[name])) for name in ("x_m", "y_m", "clock_m")]
    assert_twins_in_open(event, state, None)

    def stretch(position):
        return curvature(nlosloc.scene_model(event).belief.layout, position, torch.tensor(9000.0).double())[2]

    assert torch.autograd.gradcheck(stretch, torch.tensor(state[:2]).double().requires_grad_(), eps=10, atol=1e-6)


def test_the_priors_of_the_state_and_the_condition_are_the_twins():
    event = replace(event_of(HIGH), compass_sigma=0.2)
    model = nlosloc.scene_model(event)
    given = {"position": NEARBY, "height": 6.0, "compass": 0.1, "open_scene": 0.0}
    given = {name: torch.tensor(value).double() for name, value in given.items()} | {"condition": torch.tensor(1)}
    with isolated(0):
        sites = pyro.poutine.trace(pyro.condition(model, given)).get_trace().nodes
    scene = lay_out(model.belief, model.belief.order)
    engine = numba.njit(log_prior)(scene, np.array([*(NEARBY - model.belief.layout.centre), 0.0, 6.0, 0.1]))
    twin = sum(float(sites[name]["fn"].log_prob(value)) for name, value in given.items())
    engine += model.belief.position.log_prob(np.array([NEARBY]))[0]
    assert engine + scene.conditions["log_prior"][1] == pytest.approx(twin, abs=1e-6)


def grid_posterior(log_likelihood, event, priors, half, clock, steps):
    """The position's posterior on a grid about the emitter, and the log evidence."""
    axes = [np.linspace(c - half, c + half, steps) for c in (*EMITTER, clock)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    model = nlosloc.scene_model(event, area=(*(EMITTER - half), *(EMITTER + half)), priors=priors)
    masses = np.exp(log_likelihood(points) + model.position_prior.log_prob(torch.tensor(points[:, :2])).numpy())
    evidence = masses.sum() * (2 * half / (steps - 1)) ** 3
    return points[::steps, :2], masses.reshape(-1, steps).sum(axis=1) / masses.sum(), math.log(evidence)


def assert_matches(event, priors, log_likelihood, half, clock, steps):
    places, masses, log_evidence = grid_posterior(log_likelihood, event, priors, half, clock, steps)
    fix = nlosloc.locate(event, area=(*(EMITTER - half), *(EMITTER + half)), priors=priors, sampling=Sampling(ess=4000))
    covariance = np.cov(places.T, aweights=masses, ddof=0)
    mean = [fix.draws.posterior[name].mean() for name in ("x_m", "y_m")]
    assert mean == pytest.approx(masses @ places, abs=0.08 * math.sqrt(covariance.max()))
    assert fix.cov_m2 == pytest.approx(covariance, abs=0.12 * covariance.max())
    assert fix.diagnostics["log_evidence"] == pytest.approx(log_evidence, abs=0.06)
    assert masses[shapely.contains_xy(outline(fix), *places.T)].sum() == pytest.approx(0.9, abs=0.025)


def test_posterior_in_plain_view_is_textbook_gaussian_errors():
    base = columns(RING[:4], [EMITTER] * 4, aoa_sigma=3, time_sigma=3)

    def log_likelihood(points):
        offsets = points[:, None, :2] - RING[:4]
        turns = np.angle((offsets @ [1, 1j]) / np.exp(1j * np.radians(base["aoa_deg"])))
        misses = np.hypot(*offsets.T).T - points[:, 2:] - (base["toa_m"] - base["toa_m"][0])
        return (stats.norm.logpdf(turns, 0, math.radians(3)) + stats.norm.logpdf(misses, 0, 3)).sum(axis=1)

    assert_matches(event_of(base, path="los"), Priors(**AS_STATED), log_likelihood, 14, base["toa_m"][0], 61)


def test_posterior_off_walls_is_its_likelihoods_quadrature():
    base = columns(RING[:5], COURTYARD[:5], aoa_sigma=2, time_sigma=4)
    event, priors = event_of(base, path="bounce"), Priors(**AS_STATED, open_scene=0, loose_walls=0)
    conditions = nlosloc.scene_model(event, priors=priors).conditions

    def log_likelihood(points):
        each = [engine_log_likelihoods(event, AREA, priors, points, k, 2) for k in range(len(conditions))]
        return logsumexp(each, b=[[condition.probability] for condition in conditions], axis=0)

    assert_matches(event, priors, log_likelihood, 40, base["toa_m"][0], 55)


def test_too_many_rows_are_refused_when_enumerated_and_can_still_be_drawn():
    model = nlosloc.scene_model(nlosloc.simulate("street", 1, seed=0)[0][0])
    with isolated(0):
        with pytest.raises(nlosloc.InputError, match=r"8 rows are too many.*nlosloc\.locate"):
            pyro.poutine.enum(model, first_available_dim=-3)()
        assert pyro.poutine.trace(model).get_trace(observed=False).nodes["path_7"]["value"].numel() == 1


def test_users_can_fit_the_twin_and_recover_the_shared_wall():
    model = nlosloc.scene_model(event_of(THREE), priors=NO_STRAYS)
    continuous = ["position", "shared_error", "clock", "turn", "gap"]
    start = {"position": torch.tensor(EMITTER + 5), "clock": torch.tensor(THREE["toa_m"][0])}
    start |= {
        "shared_error": torch.zeros(2).double(),
        "turn": torch.zeros(3, 1).double(),
        "gap": torch.tensor([[1.1], [4.0], [1.2]]).double(),
    }
    with isolated(0):
        guide = AutoDelta(pyro.poutine.block(model, expose=continuous), init_loc_fn=init_to_value(values=start))
        # The position's unit is the area's width, which is 33 km.
        adam = pyro.optim.Adam(lambda name: {"lr": 2e-4 if "position" in name else 0.01})
        svi = SVI(model, guide, adam, TraceEnum_ELBO(max_plate_nesting=2))
        for _ in range(60):
            svi.step()
        ended, elbo = svi.evaluate_loss(), TraceEnum_ELBO(max_plate_nesting=2)
        assert guide.median()["position"].numpy() == pytest.approx(EMITTER, abs=2.5)
        fitted = pyro.condition(model, guide.median())
        trace = pyro.poutine.trace(infer_discrete(fitted, first_available_dim=-3, temperature=0)).get_trace()
        polish = torch.optim.LBFGS(guide.parameters(), max_iter=15, line_search_fn="strong_wolfe")

        def descend():
            polish.zero_grad()
            (loss := elbo.differentiable_loss(model, guide)).backward()
            return loss

        polish.step(descend)
        assert ended == pytest.approx(svi.evaluate_loss(), abs=0.5)
    assert [int(trace.nodes[f"path_{i}"]["value"]) for i in range(3)] == [2, 2, 4]

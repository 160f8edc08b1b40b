"""What the engine and its twin share, against numbers that come from neither."""

import math
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyro
import pytest
import shapely
import torch
from scene_cases import RING, columns, event_of
from scipy import stats
from scipy.integrate import dblquad

import nlosloc
from nlosloc import Priors
from nlosloc.models.area import Area
from nlosloc.models.position import OwnPrior, PositionPrior, flat
from nlosloc.models.pyro_state import isolated

ORIGIN, WIDE = np.zeros(2), Area(-1e4, -1e4, 1e4, 1e4)


@pytest.mark.parametrize("bounds", [(-30, -80, 200, 10), (500, 20, 520, 90), (1e5, 1e5, 1e5 + 1, 1e5 + 2)])
def test_the_position_prior_is_normalized(bounds):
    prior = PositionPrior(ORIGIN, 40, Area(*bounds))
    total, _ = dblquad(lambda y, x: math.exp(prior.log_prob(np.array([[x, y]]))[0]), *bounds[::2], *bounds[1::2])
    assert total == pytest.approx(1, rel=1e-5)


def test_it_is_a_bivariate_cauchy_and_so_are_its_draws():
    prior, points = PositionPrior(ORIGIN, 40, Area(-1e9, -1e9, 1e9, 1e9)), np.array([[0, 0], [30, 50], [4e3, -2e3]])
    assert prior.log_prob(points) == pytest.approx(stats.multivariate_t(shape=40**2 * np.eye(2), df=1).logpdf(points))
    assert stats.kstest(prior.sample(np.random.default_rng(0), 5000)[:, 0], stats.cauchy(scale=40).cdf).pvalue > 0.001


def test_polygons_and_functions_are_normalized_and_drawn_from():
    ring, rng = shapely.Point(90, 20).buffer(30) - shapely.Point(90, 20).buffer(20), np.random.default_rng(0)
    uniform = PositionPrior(ORIGIN, 40, WIDE, OwnPrior(ring, flat))
    assert uniform.log_prob(np.array([[115, 20], [90, 20]])) == pytest.approx([-math.log(ring.area), -np.inf], abs=0.02)
    assert shapely.intersects_xy(ring, *uniform.sample(rng, 500).T).all()

    narrow = stats.multivariate_normal([700, -300], 0.01 * np.eye(2))
    own = PositionPrior(ORIGIN, 40, WIDE, OwnPrior(None, lambda points: narrow.logpdf(points) + 1234))
    assert own.log_prob(np.array([[700, -300]])) == pytest.approx(narrow.logpdf([700, -300]), abs=0.01)
    assert own.sample(rng, 4000).std(axis=0) == pytest.approx([0.1, 0.1], rel=0.06)


def drawn(event, priors, count=20_000):
    model = nlosloc.scene_model(event, priors=priors)
    with isolated(0), pyro.plate("draws", count, dim=-3):
        nodes = pyro.poutine.trace(model).get_trace(observed=False).nodes
    return model, {name: node["value"] for name, node in nodes.items() if node["type"] == "sample"}


def test_the_scenes_size_and_the_emitters_distance():
    """A square's bounding box has a mean squared side of (1 + 2/π) times its own, and √3 reaches hold half."""
    square = 50 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    model, sites = drawn(event_of(columns(square, square + 7.0)), Priors(reach=0.3, open_scene=0.5))
    assert model.scale == pytest.approx(100 * math.sqrt(2 * (1 + 2 / math.pi)), rel=1e-3)
    for in_open in (0, 1):
        distances = sites["position"].norm(dim=-1)[sites["open_scene"] == in_open]
        assert len(distances) == pytest.approx(10_000, rel=0.03)
        assert float(distances.median()) == pytest.approx(math.sqrt(3) * 0.3 * model.scale, rel=0.04)
        assert float((distances > 10 * 0.3 * model.scale).double().mean()) == pytest.approx(0.1, abs=0.012)


ONLY_WALLS = {"open_scene": 0, "separate_walls": 0, "loose_walls": 0, "fault": 0, "noisy": 0}


def test_rows_share_walls_as_a_chinese_restaurant_seats_them():
    _, sites = drawn(event_of(columns(RING[:4], RING[:4] + 9)), Priors(**ONLY_WALLS, direct=0.25, new_wall=1.5))
    paths = torch.cat([sites[f"path_{i}"].flatten(1) for i in range(4)], dim=1).numpy()
    assert (paths == 0).mean() == pytest.approx(0.25, abs=0.01)
    bounced = paths[(paths > 0).all(axis=1)]
    walls = np.mean([len(set(each)) for each in bounced.tolist()])
    assert walls == pytest.approx(sum(1.5 / (1.5 + k) for k in range(4)), abs=0.04)


def test_a_walls_side_and_gap():
    """The emitter is 30 m north of the one sensor that matters, and walls run east to west."""
    event = event_of(columns(RING[:2], RING[:2] + 9), walls_deg="0", path=["bounce", "los"])
    priors = Priors(**ONLY_WALLS, scale_m=100, clear=0.6, gap=0.4, close=0, mounted=0, rough=0)
    model, count = nlosloc.scene_model(event, priors=priors), 20_000
    given = {"position": torch.tensor(RING[0] + (0, 30)).expand(count, 1, 1, 2), "clock": torch.zeros(1).double()}
    with isolated(0), pyro.plate("draws", count, dim=-3):
        nodes = pyro.poutine.trace(pyro.condition(model, given)).get_trace(observed=False).nodes
    north, lengths = nodes["image_aoa"]["value"][:, 0, 0].sin() > 0, nodes["image_arrival"]["value"][:, 0, 0]
    assert float(north.double().mean()) == pytest.approx(1 / (1 + (1 + 2 * 30 / 60) ** -2), abs=0.01)
    assert float(lengths.mean()) == pytest.approx(30 + 2 * 40, rel=0.02)


@pytest.mark.parametrize("changes", [{}, {"walls_deg": "any"}, {"toa_m": None, "toa_sigma_m": None}, {"path": "los"}])
def test_the_conditions_hold_the_probabilities_that_were_given(changes):
    priors = Priors(open_scene=0.2, noisy=0.25, clear_noisy=0.4, clutter=0.1, walking=0.3, whole_rows=0.5)
    conditions = nlosloc.scene_model(event_of(columns(), **changes), priors=priors).conditions

    def chance(test):
        return sum(each.probability for each in conditions if test(each))

    in_open, timed = 1 if "path" in changes else 0.2, "toa_m" not in changes
    clutter = 0.05 if timed and "path" not in changes else 0.1
    assert (chance(lambda _: True), chance(lambda each: each.open_scene)) == pytest.approx((1, in_open))
    assert chance(lambda each: each.walk) == pytest.approx(in_open * (1 - clutter) * 0.3 * timed)
    noisier = clutter * 0.25 + (1 - clutter) * (1 - 0.3 * timed) * 0.4 * 0.25
    assert chance(lambda each: each.open_scene and each.noise > 1) == pytest.approx(in_open * noisier)


@pytest.mark.parametrize(
    "wrong", [{"direct": 1}, {"gap": 0}, {"shared_error": -1}, {"reach": math.nan}, {"scale_m": 0}]
)
def test_a_number_out_of_range_is_refused_by_name(wrong):
    with pytest.raises(nlosloc.InputError, match=f"The prior {next(iter(wrong))} is .* Give a"):
        Priors(**wrong)


def test_the_manual_lists_every_number_as_the_code_has_it():
    text = (Path(__file__).parents[2] / "docs/reference/priors.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(\w+)` \| ([\d.]+) \| (\w+) \| (.*) \|$", text, re.MULTILINE)
    numbers = [each for each in fields(Priors) if each.metadata]
    assert listed == [(n.name, f"{n.default:g}", n.metadata["origin"], n.metadata["meaning"]) for n in numbers]


@pytest.mark.parametrize("bounds", [(-4000, -4000, 4000, 4000), (100, -50, 900, 300)])
def test_the_mean_chance_of_being_heard_is_the_integral(bounds):
    def over_area(function):
        return dblquad(lambda y, x: function(x * x + y * y), *bounds[::2], *bounds[1::2])[0]

    heard = over_area(lambda squared: (1 + squared / 40**2) ** -1.5 / (1 + squared / 200**2))
    prior = PositionPrior(np.zeros(2), 40.0, Area(*bounds), earshot=200.0)
    assert prior.mean_heard == pytest.approx(heard / over_area(lambda squared: (1 + squared / 40**2) ** -1.5), rel=0.01)

import math
from dataclasses import replace

import numpy as np
import pytest
from own_scene import SCENE
from paper_cases import AREA, LAYOUT, in_plain_view, mirrored, walls, with_rows
from scene_cases import AS_STATED
from scipy import stats

import nlosloc
from nlosloc.comparisons.checks.sensor_check import without
from nlosloc.inference.arviz_bridge import arviz

PLACES = [place for place, _, _ in LAYOUT] + [(70, 60), (-70, -40), (40, -70)]
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore:The inplace keyword")


def each_sensor(result):
    return (result.loo_i if hasattr(result, "loo_i") else result.elpd_i).values


def total(result):
    return result.elpd_loo if hasattr(result, "loo_i") else result.elpd


@pytest.mark.parametrize(("method", "sigma"), [("posterior", 1.0), ("quadrature", math.hypot(1, 0.5))])
def test_in_plain_view_a_bearings_likelihood_is_the_density_of_its_noise(method, sigma):
    """In the paper's model the wedge's soft edge adds to that."""
    event = with_rows(in_plain_view(PLACES, seed=0), arrival=None, arrival_sigma=0.0)
    data = nlosloc.locate(event, method, priors=nlosloc.Priors(**AS_STATED)).to_arviz()
    dx, dy = (data.posterior[name].values[0, :, None] - event.places[:, k] for k, name in enumerate(("x_m", "y_m")))
    errors = (np.degrees(np.arctan2(dy, dx)) - data.observed_data["aoa_deg"].values + 180) % 360 - 180
    assert np.median(np.abs(data.log_likelihood["measurement"].values[0] - stats.norm.logpdf(errors, 0, sigma))) < 0.03


@pytest.mark.parametrize("method", ["posterior", "quadrature"])
def test_importance_sampling_agrees_with_solving_again_where_it_is_trusted(method):
    event, _ = nlosloc.simulate("street", 2)[1]
    fix = nlosloc.locate(event, method, sampling=nlosloc.Sampling(ess=2000))
    sampled, mended, exact = arviz.loo(fix.to_arviz(), pointwise=True), fix.loo(), fix.loo(exact=True)
    trusted, failed = sampled.pareto_k.values < 0.5, sampled.pareto_k.values > sampled.good_k
    assert trusted.sum() >= 3
    assert each_sensor(sampled)[trusted] == pytest.approx(each_sensor(exact)[trusted], abs=0.2)
    assert each_sensor(mended) == pytest.approx(np.where(failed, each_sensor(exact), each_sensor(sampled)))
    assert total(mended) == pytest.approx(each_sensor(mended).sum())
    assert not mended.warning
    assert mended.pareto_k["sensor"].values.tolist() == event.sensors


@pytest.mark.slow
def test_solving_again_gives_the_ratio_of_the_evidence_with_and_without_the_row():
    event = mirrored(degrees=2, metres=3, seed=0)
    fix = nlosloc.locate(event, "quadrature", area=AREA)
    assert arviz.loo(fix.to_arviz(), pointwise=True).pareto_k.values.max() > 0.7
    for index in range(1, 5):
        rest = nlosloc.locate(without(event, [event.sensors[index]]), "quadrature", area=AREA)
        gain = fix.diagnostics["log_evidence"] - rest.diagnostics["log_evidence"] + math.log(math.radians(1))
        assert each_sensor(fix.loo(exact=True))[index] == pytest.approx(gain, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["posterior", "quadrature"])
def test_a_comparison_picks_the_true_walls(method):
    layout = [*LAYOUT[:3], LAYOUT[4], ((60, 30), 90, -90), ((-50, -40), 0, 70)]
    sets = {"turned": walls(25, 115), "true": walls(0, 90), "many": walls(*range(0, 180, 15))}
    event = mirrored(layout, seed=0)
    scores = {
        name: nlosloc.locate(with_rows(event, walls=each), method, area=AREA).loo() for name, each in sets.items()
    }
    assert arviz.compare(scores).index[0] == "true"


@pytest.mark.slow
def test_rows_that_the_method_left_out_do_not_count():
    ((event, _),) = nlosloc.simulate("street-echoes")
    with pytest.warns(nlosloc.InputWarning, match="strongest"):
        fix = nlosloc.locate(event, "quadrature")
    data = fix.to_arviz()
    used = data.log_likelihood["measurement"].values.any(axis=(0, 1))
    assert used.tolist() == [path.likeliest is not None for path in fix.paths_of(event)]
    assert (data.sample_stats["path_kind"].values[..., ~used] == -1).all()
    assert fix.loo().pareto_k["sensor"].values.tolist() == np.array(event.labels)[used].tolist()


def test_a_score_that_cannot_be_mended_says_so():
    pair = with_rows(in_plain_view(PLACES[:2], seed=0), arrival=None, arrival_sigma=0.0)
    with pytest.warns(nlosloc.InputWarning, match="no posterior without"):
        assert nlosloc.locate(pair).loo(exact=True).pareto_k.values.all()


def test_pooled_scores_add_up_by_event_and_rank_the_true_walls_first():
    scenes = {walls: replace(SCENE, stated_walls=walls) for walls in (SCENE.walls, "25|85|140")}
    fixes = {name: [nlosloc.locate(event) for event, _ in nlosloc.simulate(own, 4)] for name, own in scenes.items()}
    table = arviz.compare({name: nlosloc.loo(own) for name, own in fixes.items()})
    each = [each_sensor(fix.loo()).sum() for fix in fixes[SCENE.walls]]
    assert table.index[0] == SCENE.walls
    assert each_sensor(nlosloc.loo(fixes[SCENE.walls])) == pytest.approx(each)


def test_scores_of_different_models_are_not_compared_or_pooled():
    ((event, _),) = nlosloc.simulate(SCENE)
    fixes = {method: nlosloc.locate(event, method) for method in ("posterior", "quadrature")}
    with pytest.raises(nlosloc.InputError):
        arviz.compare({method: fix.loo() for method, fix in fixes.items()})
    with pytest.raises(nlosloc.InputError, match="hold out other readings"):
        nlosloc.loo(fixes.values())


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")
def test_arviz_cannot_make_its_own_loo_pit():
    data = nlosloc.locate(nlosloc.simulate(SCENE)[0][0]).to_arviz()
    with pytest.raises((KeyError, TypeError, ValueError)):
        arviz.loo_pit(data, **{"y" if arviz.__version__.startswith("0.") else "var_names": "aoa_deg"})

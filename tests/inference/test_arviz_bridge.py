import matplotlib.pyplot as plt
import numpy as np
import pytest

from nlosloc.inference import arviz_bridge
from nlosloc.inference.arviz_bridge import chain_diagnostics, summary, to_arviz


@pytest.fixture
def draws():
    rng = np.random.default_rng(0)
    return {"x_m": rng.normal(5, 2, (4, 2000)), "y_m": rng.exponential(3, (4, 2000))}


def test_the_summary_has_moments_and_the_highest_density_interval(draws):
    table = summary(draws, 0.8, chains=False)
    assert table["x_m"] == pytest.approx({"mean": 5, "sd": 2, "low": 5 - 2.563, "high": 5 + 2.563}, abs=0.15)
    # An equal-tailed interval would be (0.32, 6.9).
    assert (table["y_m"]["low"], table["y_m"]["high"]) == pytest.approx((0, 3 * np.log(5)), abs=0.15)


def test_the_summary_of_chains_has_their_diagnostics(draws):
    row = summary(draws, 0.9, chains=True)["x_m"]
    assert row["r_hat"] == pytest.approx(1, abs=0.01)
    assert (row["ess_bulk"], row["ess_tail"], row["mcse_mean"]) == pytest.approx((8000, 8000, 0.0224), rel=0.15)


def test_chains_that_disagree_are_noticed(draws):
    draws["x_m"][0] += 10
    r_hat, ess = chain_diagnostics(draws)
    assert r_hat > 1.3
    assert ess < 20


def test_sensors_are_a_coordinate_only_where_they_belong():
    groups = {"posterior": {"a": np.zeros((2, 5))}, "observed_data": {"a": np.arange(3.0)}, "sample_stats": {}}
    data = to_arviz(groups, ["007", "b", "c"])
    assert data.posterior["a"].dims == ("chain", "draw")
    assert data.observed_data["a"].sel(sensor="b") == 1
    assert not hasattr(data, "sample_stats")


def test_each_plot_has_ink_and_leaves_pyplot_as_it_was(draws):
    few = {name: values[:, :100] for name, values in draws.items()}
    diverging, before = few["x_m"] > 9, plt.get_fignums()
    figures = [
        arviz_bridge.plot_marginals(few, 0.9),
        arviz_bridge.plot_joint(few, diverging),
        arviz_bridge.plot_traces(few, diverging),
        arviz_bridge.plot_ranks(few),
    ]
    assert plt.get_fignums() == before
    assert all(any(ax.has_data() for ax in figure.axes) for figure in figures)

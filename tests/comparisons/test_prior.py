import numpy as np
import pytest
from paper_cases import AREA, LAYOUT, in_plain_view, with_rows

import nlosloc
from nlosloc.inference.arviz_bridge import arviz, save_netcdf


@pytest.mark.parametrize("method", ["posterior", "quadrature"])
def test_the_prior_predictive_is_what_each_prior_position_would_give(method, tmp_path):
    event = with_rows(in_plain_view([place for place, _, _ in LAYOUT]), [2], aoa=None, aoa_sigma=0.0)
    fix = nlosloc.locate(event, method, area=AREA)
    assert not hasattr(fix.to_arviz(), "prior")
    save_netcdf(fix.to_arviz(prior=300), tmp_path / "fix.nc")
    data = arviz.from_netcdf(tmp_path / "fix.nc")
    dx, dy = (data.prior[name].values[0, :, None] - event.places[:, k] for k, name in enumerate(("x_m", "y_m")))
    angles = (data.prior_predictive["aoa_deg"].values[0] - np.degrees(np.arctan2(dy, dx)) + 180) % 360 - 180
    times = data.prior_predictive["arrival_m"].values[0] - np.hypot(dx, dy) + np.hypot(dx, dy)[:, :1]
    assert len(angles) == 300
    assert np.isnan(angles).mean(axis=0).tolist() == [0, 0, 1, 0, 0]
    assert 0.4 < np.nanmedian(np.abs(angles)) < 3
    assert 0.4 < np.median(np.abs(times[:, 1:])) < 4
    assert 40 < data.prior["x_m"].std() < 100


@pytest.mark.parametrize("prior", [-1, 0.5, "yes"])
def test_a_bad_number_of_draws_is_refused(prior):
    with pytest.raises(nlosloc.InputError, match="number of draws"):
        nlosloc.locate(nlosloc.simulate("open")[0][0]).to_arviz(prior=prior)

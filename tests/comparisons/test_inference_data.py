from dataclasses import replace

import numpy as np
import pytest
from paper_cases import LAYOUT, mirrored, walls, with_rows
from planted import miscalibrated
from report_cases import AWKWARD_NAMES, EMITTER, SQUARE, as_chains, in_plain_view, renamed, street
from scene_cases import AS_STATED

import nlosloc
from nlosloc.inference.arviz_bridge import arviz, save_netcdf

GROUPS = ("posterior", "observed_data", "posterior_predictive", "sample_stats", "constant_data", "log_likelihood")


def test_a_stored_file_opens_with_its_groups_names_and_version(tmp_path):
    event = renamed(street(), [*AWKWARD_NAMES, "007"])
    fix = nlosloc.locate(event)
    save_netcdf(fix.to_arviz(), tmp_path / "fix.nc")
    data = arviz.from_netcdf(tmp_path / "fix.nc")
    assert all(hasattr(data, group) for group in GROUPS)
    assert data.attrs["nlosloc_format_version"] == 1
    assert (data.attrs["event"], data.attrs["method"], data.attrs["status"]) == ("e000", "posterior", fix.status)
    assert data.posterior_predictive["aoa_deg"].dims == ("chain", "draw", "sensor")
    assert data.posterior_predictive["sensor"].values.tolist() == event.sensors
    assert data.observed_data["arrival_m"].sel(sensor="007") == event.measurements[3].arrival
    assert arviz.summary(data, round_to="none").loc["x_m", "mean"] == pytest.approx(fix.x_m, abs=0.5)


STATED, NO_TAILS = nlosloc.Priors(**AS_STATED), nlosloc.Priors(heavy=0, late=0, blocked=0)


def test_the_same_fix_gives_the_same_data():
    first, second = (nlosloc.locate(street()).to_arviz() for _ in range(2))
    assert all(first[group].identical(second[group]) for group in GROUPS)


def test_predictions_in_plain_view_have_the_noise_and_the_fixs_own_spread():
    data = nlosloc.locate(in_plain_view(), priors=STATED, sampling=nlosloc.Sampling(ess=4000)).to_arviz()
    dx, dy = (data.posterior[name].values[0, :, None] - SQUARE[:, k] for k, name in enumerate(("x_m", "y_m")))
    arrivals = np.hypot(dx, dy) - data.posterior["clock_m"].values[0, :, None]
    for name, exact in (("aoa_deg", np.degrees(np.arctan2(dy, dx)) % 360), ("arrival_m", arrivals)):
        noise = data.posterior_predictive[name].values[0] - exact
        assert (
            pytest.approx(np.tile([-1, 0, 1], (6, 1)), abs=0.15) == np.quantile(noise, [0.1587, 0.5, 0.8413], axis=0).T
        )
    # With exact measurements, all of the misfit comes from the three parameters' spread.
    assert data.sample_stats["chi_square"].mean() == pytest.approx(3, abs=0.4)
    assert data.sample_stats["direct_paths"].median() == 6


def test_predicted_angles_keep_to_a_bound():
    data = nlosloc.locate(
        in_plain_view(aoa_sigma_deg=None, aoa_bound_deg=20.0, toa_sigma_m=0.1), priors=STATED
    ).to_arviz()
    errors = np.abs(data.posterior_predictive["aoa_deg"] - data.observed_data["aoa_deg"])
    assert np.quantile(errors, [0.5, 0.99]) == pytest.approx([10, 19.8], abs=1)


def test_predictions_do_not_jump_at_north_or_flip_across_a_linear_array():
    angles = np.arctan2(*(EMITTER - SQUARE).T[::-1])
    angles[1] *= -1
    data = nlosloc.locate(in_plain_view(aoa_rad=angles, array_axis_deg=0.0)).to_arviz()
    errors = data.posterior_predictive["aoa_deg"] - data.observed_data["aoa_deg"]
    assert np.quantile(np.abs(errors), 0.95, axis=1).max() < 4


def test_only_what_was_not_measured_is_missing():
    angles = np.arctan2(*(EMITTER - SQUARE).T[::-1])
    angles[2] = np.nan
    data = nlosloc.locate(miscalibrated(in_plain_view(aoa_rad=angles), "S5", late_m=80), priors=NO_TAILS).to_arviz()
    assert data.sample_stats["faulty_rows"].median() == 1
    assert np.isfinite(data.posterior_predictive["arrival_m"]).all()
    assert np.isnan(data.posterior_predictive["aoa_deg"].values).mean(axis=(0, 1)).tolist() == [0, 0, 1, 0, 0, 0]


def test_latitude_and_longitude_are_drawn_too():
    event = in_plain_view(x_m=None, y_m=None, lat=SQUARE[:, 1] / 110_574, lon=30 + SQUARE[:, 0] / 111_319)
    data = nlosloc.locate(event).to_arviz()
    assert float(data.posterior["lat"].mean()) == pytest.approx(EMITTER[1] / 110_574, abs=3e-6)
    assert float(data.posterior["lon"].mean()) == pytest.approx(30 + EMITTER[0] / 111_319, abs=3e-6)
    assert (data.attrs["origin_lat"], data.attrs["origin_lon"]) == (event.frame.lat, event.frame.lon)


def test_chains_keep_their_divergences(tmp_path):
    save_netcdf(as_chains(nlosloc.locate(street())).to_arviz(), tmp_path / "fix.nc")
    assert arviz.from_netcdf(tmp_path / "fix.nc").sample_stats["diverging"].sum() == 3


@pytest.mark.parametrize("method", ["posterior", "quadrature"])
def test_each_draw_has_its_walls_and_the_kinds_of_its_paths(method, tmp_path):
    layout = [*LAYOUT[:3], ((-30, -45), None, 0), ((60, 40), None, 0)]
    event = with_rows(mirrored(layout, degrees=0.3, metres=0.3, seed=0), walls=walls(0, 90), path=None)
    event = replace(event, measurements=event.measurements[::-1], reference=4)
    save_netcdf(nlosloc.locate(event, method).to_arviz(), tmp_path / "fix.nc")
    data = arviz.from_netcdf(tmp_path / "fix.nc")
    assert data.log_likelihood["measurement"].dims == data.sample_stats["wall_deg"].dims == ("chain", "draw", "sensor")
    for sensor, wall in (("S1", 0), ("S2", 90), ("S3", 0)):
        assert (data.sample_stats["path_kind"].sel(sensor=sensor) == 1).mean() > 0.8
        assert (np.cos(2 * np.radians(data.sample_stats["wall_deg"].sel(sensor=sensor) - wall)) > 0.99).mean() > 0.8
    direct = data.sample_stats["path_kind"].values == 0
    assert direct[..., :2].mean() > 0.1 > direct[..., 2:].mean()
    assert np.isnan(data.sample_stats["wall_deg"].values[direct]).all()


def test_a_point_has_no_draws():
    with pytest.raises(nlosloc.InputError, match="Use posterior or nuts"):
        nlosloc.locate(street(), "tdoa-only").to_arviz()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_nuts_fills_every_group_in_the_events_order():
    event = in_plain_view(path=["los", "los", "los", "los", "los", ""], reference=[0, 0, 1, 0, 0, 0], walls_deg="0|90")
    data = nlosloc.locate(event, "nuts", sampling=nlosloc.Sampling(2, 40, 60)).to_arviz()
    for name in ("aoa_deg", "arrival_m"):
        errors = data.posterior_predictive[name].median(("chain", "draw")) - data.observed_data[name]
        assert np.abs(errors).max() < 1
    assert (data.posterior_predictive["arrival_m"].sel(sensor="S3") == 0).all()
    assert arviz.loo(data, pointwise=True).pareto_k["sensor"].values.tolist() == event.sensors


def test_ranges_elevations_heights_and_echoes_reach_arviz():
    ((event, _),) = nlosloc.simulate("street-echoes")
    data = nlosloc.locate(replace(event, emitter_height=None)).to_arviz()
    assert data.observed_data["sensor"].values.tolist()[:2] == ["S1 #1", "S1 #2"]
    misses = (data.posterior_predictive["elevation_deg"] - data.observed_data["elevation_deg"]).values
    assert 1 < np.median(np.abs(misses)) < 3.5
    assert data.posterior["z_m"].median() == pytest.approx(1.5, abs=2.5)
    hall = nlosloc.locate(nlosloc.simulate("hall")[0][0]).to_arviz()
    assert 0.05 < np.median(np.abs(hall.posterior_predictive["range_m"] - hall.observed_data["range_m"])) < 0.3


def test_predictions_have_the_noise_that_the_fix_found():
    angles = np.arctan2(*(EMITTER - SQUARE).T[::-1]) + np.radians([5, -5, 5, -5, 5, -5])
    fix = nlosloc.locate(
        in_plain_view(aoa_rad=angles, toa_m=np.hypot(*(EMITTER - SQUARE).T) + np.array([5, 5, -5, -5, 5, -5]))
    )
    predicted = fix.to_arviz().posterior_predictive["aoa_deg"].values[0]
    noise = (predicted - np.degrees(fix.draws.paths["aoa"][0]) + 180) % 360 - 180
    assert np.nanmedian(np.abs(noise)) / 0.674 == pytest.approx(fix.diagnostics["noise_scale"], rel=0.2)
    assert fix.diagnostics["noise_scale"] > 3

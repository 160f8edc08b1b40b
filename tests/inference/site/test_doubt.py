"""What a site file's joint doubt does to a later fix."""

import numpy as np
import pytest
import torch
from scene_cases import RING
from site_cases import distances, log, scattered

import nlosloc

PLACE, PLAIN = np.array([[30.0, -20]]), nlosloc.Priors(noisy=0, walking=0, clutter=0, blocked=0, heavy=0, late=0)
(EVENT,) = nlosloc.read(log(PLACE, kinds=("range",), noise=0).assign(path="los"))


def site_of(tmp_path, text):
    (tmp_path / "site.toml").write_text(f"version = 3\n{text}")
    return tmp_path / "site.toml"


def test_a_doubt_that_all_the_sensors_share_moves_the_fix_whole(tmp_path):
    text = "".join(
        f"[sensors.S{k}]\neast_offset_sigma_m = 3\n[doubt.sensors.S{k}]\neast_offset_m = [1]\n" for k in range(1, 7)
    )
    alone, doubted = (
        nlosloc.locate(EVENT, priors=PLAIN, site=site, sampling=nlosloc.Sampling(ess=3000))
        for site in (None, site_of(tmp_path, text))
    )
    assert doubted.cov_m2 == pytest.approx(alone.cov_m2 + np.diag([9, 0]), rel=0.15, abs=0.15)


def test_the_pyro_model_has_that_error_too(tmp_path):
    model = nlosloc.scene_model(EVENT, priors=PLAIN, site=site_of(tmp_path, "[doubt]\nshared_error_m = 2\n"))
    zero = torch.zeros(2, dtype=torch.float64)
    assert model.seen_from(zero, zero + 1, zero[0], torch.tensor(0))["apparent"].tolist() == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[sensors.S1]\nclock_drift_m_s = 1\n", "clock_epoch_s is missing"),
        ("[sensors.S1]\nclock_wander_times_s = [2, 1]\nclock_wander_m = [0, 0]\n", "in order"),
        ("[sensors.S1]\nclock_wander_times_s = [1, 2]\nclock_wander_m = [0]\n", "a value for each"),
        ("[doubt.sensors.S1]\neast_offset_m = [1, 1]\n", "add up to at most 1"),
        ("[priors]\nlate = 2\n", "priors: The prior late is 2"),
        ("[priors]\nlates = 0.1\n", "Did you mean late"),
        ("[lengths]\nstretch = -1\n", "stretch is -1"),
    ],
)
def test_a_bad_site_file_is_refused_with_the_place_and_the_cure(tmp_path, text, said):
    with pytest.raises(nlosloc.InputError, match=said):
        nlosloc.locate(EVENT, site=site_of(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "said"), [("s1", "has 's1', and the table 'S1'"), ("mast", "names none of the sensors")]
)
def test_names_that_match_no_sensor_get_a_warning(tmp_path, name, said):
    with pytest.warns(nlosloc.InputWarning, match=said):
        nlosloc.locate(EVENT, site=site_of(tmp_path, f"[sensors.{name}]\nrange_offset_m = 1\n"))


def test_the_users_priors_go_before_the_sites(tmp_path):
    site = site_of(tmp_path, "[priors]\nlate = 0.3\nheavy = 0.2\n")
    priors = nlosloc.locate(EVENT, priors=nlosloc.Priors(late=0.05), site=site).settings.priors
    assert (priors.late, priors.heavy) == (0.05, 0.2)


def test_a_lone_fix_names_an_offset_that_all_ranges_share():
    (event,) = nlosloc.read(log(PLACE, kinds=("range",), delays=7.0))
    (why,) = (why for why in nlosloc.locate(event).grounds if why.code == "lasting-error")
    assert why.values["offset"] == pytest.approx(7, abs=1)


def test_a_file_names_a_wave_speed_that_no_one_event_could(command, tmp_path):
    places = scattered(10)
    table = log(places, RING[:4], ("toa",), delays=0.1 * distances(places, RING[:4]), noise=0.1)
    table.assign(toa_s=table.pop("toa_m") / 343, toa_sigma_m=0.15).to_csv(tmp_path / "log.csv", index=False)
    said = command("locate", "log.csv", "--wave-speed", 343).stderr
    assert float(said.split("wave speed of ")[1].split()[0]) == pytest.approx(343 / 1.1, abs=3)
    assert "wave speed" not in command("locate", "log.csv", "--wave-speed", 343 / 1.1).stderr

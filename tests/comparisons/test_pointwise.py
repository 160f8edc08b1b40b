import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

import nlosloc
from nlosloc.comparisons.checks.pointwise import log_likelihoods
from nlosloc.models.area import Area
from nlosloc.models.fix import Draws, Estimate

EMITTER, SENSOR, CLOCK = np.array([30.0, 20.0]), np.array([-10.0, 5.0]), math.hypot(30, 20)


def event_with(**columns):
    rows = {"x_m": [0, SENSOR[0], 50], "y_m": [0, SENSOR[1], -5], "aoa_deg": [33, 60, 130], "tdoa_m": [0, 40, -4]}
    return nlosloc.make_event(
        **rows | {"tdoa_sigma_m": 4.0, "walls_deg": "0|90", "path": ["los", "bounce", "los"]} | columns
    )


def likelihoods(event, **changes):
    rows = list(event.measurements)
    rows[1] = replace(rows[1], **changes)
    posterior = {
        name: np.full((1, 1), value) for name, value in zip(("x_m", "y_m", "clock_m"), (*EMITTER, CLOCK), strict=True)
    }
    paths = {"kind": np.zeros((1, 1, 3)), "aoa": np.full((1, 1, 3), math.atan2(20, 30))}
    fix = Estimate("ok", draws=Draws(posterior, paths=paths), area=Area(-99, -99, 99, 99))
    return log_likelihoods(replace(event, measurements=tuple(rows)), fix)[0, 0]


@pytest.mark.parametrize(("aoa_deg", "tdoa"), [(60, 40), (-50, 25), (170, 60), (89, 300), (60, 8), (22, 6)])
def test_it_matches_a_plain_sum_over_true_angles(aoa_deg, tdoa):
    angles = np.linspace(0, math.tau, 2_000_001)[:-1] + 1e-7
    lengths = np.concatenate([(EMITTER - SENSOR)[0] / np.cos(angles), (EMITTER - SENSOR)[1] / np.sin(angles)])
    misses = np.tile((np.degrees(angles) - aoa_deg + 180) % 360 - 180, 2)
    terms = -0.5 * (misses / 3) ** 2 - 0.5 * ((lengths - CLOCK - tdoa) / 4) ** 2 - math.log(math.tau * 3 * 4)
    possible = terms[lengths >= math.dist(EMITTER, SENSOR)]
    found = likelihoods(event_with(aoa_sigma_deg=3.0), aoa=math.radians(aoa_deg), arrival=tdoa)[1]
    assert found == pytest.approx(logsumexp(possible) - math.log(len(possible)), abs=0.03, rel=0.01)


@pytest.mark.parametrize("noise", [{"aoa_sigma_deg": 8.0}, {"aoa_bound_deg": 12.0}])
@pytest.mark.parametrize("path", ["los", "bounce", None])
def test_it_is_a_density_of_the_angle(noise, path):
    event = event_with(**noise)
    values = [likelihoods(event, aoa=math.radians(angle), arrival=None, path=path)[1] for angle in range(360)]
    assert np.exp(values).sum() == pytest.approx(1, abs=0.01)


def test_it_is_a_density_of_the_time():
    event = event_with(aoa_sigma_deg=3.0)
    values = [likelihoods(event, aoa=None, arrival=float(time), path="los")[1] for time in range(-30, 50)]
    assert np.exp(values).sum() == pytest.approx(1, abs=0.001)

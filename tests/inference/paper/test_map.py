import itertools
import random
from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch
from paper_cases import AREA, each_hard_case, mirrored, miss, plain_k, plain_walls, points_near_truth, walls

import nlosloc
from nlosloc.inference.paper.map import log_likelihoods
from nlosloc.models.pyro_state import isolated

SHARP = mirrored(degrees=0.02, metres=0.05, seed=0, walls=walls(0, 90, 135))


def global_state():
    return (
        torch.get_rng_state().tolist(),
        torch.get_default_dtype(),
        torch.get_num_threads(),
        torch.is_grad_enabled(),
        {name: value.tolist() for name, value in pyro.get_param_store().items()},
        np.random.get_state()[1].tolist(),  # noqa: NPY002
        random.getstate(),
    )


@pytest.fixture
def users_session():
    """Someone's notebook, with its own threads, a parameter, and gradients switched off."""
    with isolated(5), torch.no_grad():
        torch.set_num_threads(2)
        pyro.param("AutoDelta.position", torch.tensor(7.0))
        before = global_state()
        yield
        assert global_state() == before


@each_hard_case
def test_the_k_that_map_reports_is_the_k_of_em(event):
    model = nlosloc.paper_model(event, area=AREA)
    positions, angles = (torch.tensor(np.array(part)) for part in zip(*points_near_truth(event, 5), strict=True))
    for choice, (wall, _) in enumerate(plain_walls(event.measurements[0])):
        points = {"position": positions[:, None], "reference_angle": angles[:, :1], "angle": angles[:, 1:]}
        found = log_likelihoods(model, points | {"reference_wall": torch.full((5, 1), choice)}).sum(-1)
        assert found.tolist() == pytest.approx(
            [plain_k(event, *point, wall) for point in zip(positions.numpy(), angles.numpy(), strict=True)]
        )


@pytest.mark.usefixtures("users_session")
def test_on_a_sharp_event_em_distributed_em_and_map_agree_and_leave_no_state_behind():
    fixes = [nlosloc.locate(SHARP, method, area=AREA) for method in ("em", "distributed-em", "map")]
    assert [fix.status for fix in fixes] == ["ok"] * 3
    assert max(map(miss, fixes)) < 0.2
    for one, other in itertools.combinations(fixes, 2):
        assert miss(one, (other.x_m, other.y_m)) < 0.1
        assert one.diagnostics["log_likelihood"] == pytest.approx(other.diagnostics["log_likelihood"], abs=0.5)


@pytest.mark.usefixtures("users_session")
def test_a_failure_leaves_no_state_behind():
    def fail():
        with isolated(1):
            pyro.param("ours", torch.randn(3))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()


@pytest.mark.slow
def test_map_does_not_depend_on_the_callers_seed_or_on_where_the_origin_is():
    event, _ = nlosloc.simulate("corridor")[0]
    far = nlosloc.Event("far", tuple(replace(row, x=row.x + 6.9e5, y=row.y + 5.3e6) for row in event.measurements))
    with isolated(1):
        near_fix = nlosloc.locate(event, "map")
    with isolated(2):
        far_fix = nlosloc.locate(far, "map")
    assert miss(far_fix, (near_fix.x_m + 6.9e5, near_fix.y_m + 5.3e6)) < 0.1


@pytest.mark.slow
def test_em_and_map_reach_the_same_k_in_the_papers_scenario():
    for event, _ in nlosloc.simulate("paper", 5, seed=7):
        em, baseline = (nlosloc.locate(event, method, area=AREA).diagnostics for method in ("em", "map"))
        assert em["log_likelihood"] == pytest.approx(baseline["log_likelihood"], abs=0.5)

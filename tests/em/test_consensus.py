"""The paper's assumptions on gossip, and what it promises under them."""

import itertools
import math
import subprocess
import sys
from collections import deque

import numpy as np
import pytest
from paper_cases import AREA, hard_cases, mirrored, with_rows

import nlosloc
from nlosloc import Gossip, InputError
from nlosloc.em.distributed import run_gossip
from nlosloc.em.gossip import SCHEMES, contraction, weight_matrix
from nlosloc.em.graphs import connect
from nlosloc.em.node import join, offer
from nlosloc.models.area import Area

EVENT = hard_cases()["a set of walls"]
each_network = pytest.mark.parametrize(
    ("graph", "scheme"), list(itertools.product(["complete", "ring", "line", "range:120"], SCHEMES))
)


def locate(event=EVENT, **gossip):
    return nlosloc.locate(event, "distributed-em", area=AREA, gossip=Gossip(**gossip))


@each_network
def test_the_weights_are_doubly_stochastic_and_use_only_links(graph, scheme):
    links, rng = connect(graph, EVENT.positions, EVENT.sensors), np.random.default_rng(0)
    for _ in range(20):
        weights = weight_matrix(SCHEMES[scheme](links, rng), 5)
        assert weights.min() >= 0
        assert [*weights.sum(axis=0), *weights.sum(axis=1)] == pytest.approx(np.ones(10))
        assert set(zip(*np.nonzero(np.triu(weights, 1)), strict=True)) <= {tuple(sorted(link)) for link in links}


def test_the_contraction_of_a_ring_is_its_second_eigenvalue_squared():
    ring = [(i, (i + 1) % 8) for i in range(8)]
    assert contraction(SCHEMES["metropolis"], ring, 8) == pytest.approx(((1 + 2 * math.cos(math.tau / 8)) / 3) ** 2)


def test_weights_that_break_the_assumptions_are_refused():
    with pytest.raises(InputError, match="never mixes"):
        contraction(SCHEMES["pairwise"], [(0, 1), (2, 3)], 4)
    with pytest.raises(InputError, match="negative"):
        contraction(lambda links, rng: [(0, 1, 0.8), (1, 2, 0.8)], [(0, 1), (1, 2)], 3)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"step_decay": 0.5}, "their squares"),
        ({"step_decay": 1.1}, "sum to infinity"),
        ({"step_decay": math.nan}, "step decay"),
        ({"first_step": 0}, "first step"),
        ({"first_step": 1.5}, "first step"),
        ({"rounds": 0}, "at least one"),
        ({"graph": "star"}, "no graph"),
        ({"graph": "range:-1"}, "no graph"),
        ({"scheme": "shouting"}, "no gossip scheme"),
    ],
)
def test_bad_settings_are_refused(setting, words):
    with pytest.raises(InputError, match=words):
        Gossip(**setting)


def test_step_sizes_fall_off_with_the_power_asked_for():
    schedule = Gossip(step_decay=0.8).schedule(0.5)
    assert schedule.step_size(10**9) / schedule.step_size(10**8) == pytest.approx(10**-0.8, rel=1e-4)


@pytest.mark.slow
def test_a_disconnected_graph_is_refused_by_its_parts_with_a_cure_that_works():
    fix = locate(graph="range:60")
    assert (fix.status, fix.x_m) == ("invalid", None)
    assert "{S1, S2, S5} and {S3} and {S4}" in fix.message
    assert locate(graph=fix.message.split()[-1].rstrip(".")).status == "ok"


@each_network
def test_the_nodes_agree_with_each_other_and_with_centralized_em(graph, scheme):
    fix, central = locate(graph=graph, scheme=scheme), nlosloc.locate(EVENT, "em", area=AREA)
    assert fix.status == "ok"
    assert fix.diagnostics["spread_m"] < 0.05
    assert fix.diagnostics["log_likelihood"] > central.diagnostics["log_likelihood"] - 0.1
    gap = np.array([fix.x_m - central.x_m, fix.y_m - central.y_m])
    assert gap @ np.linalg.solve(central.cov_m2, gap) < 0.5**2


def test_traffic_is_counted():
    networks = list(run_gossip(EVENT, Area(*AREA), Gossip("line", "metropolis"), 0))
    neighbours, counts = [1, 2, 2, 2, 1], locate(graph="line", scheme="metropolis").diagnostics
    starts = np.array([[len(state.message.starts) for state in network.states] for network in networks[:-1]])
    assert counts["messages"] == 2 * 4 * counts["rounds"] == 8 * len(starts)
    # An offer crosses each of the four links, and counts twice on one that touches no neighbour of its author.
    offered = [offer(row, networks[0].nodes[0].broadcast).size for row in EVENT.measurements[1:]]
    assert counts["bytes"] == ((starts * (8 * 8 + 1) + 4) @ neighbours).sum() + 4 * np.dot(offered, [5, 4, 5, 6])


def test_a_fix_of_the_papers_scenario_takes_under_400_kb_and_finds_the_centres_k():
    events = [event for event, _ in nlosloc.simulate("paper", 20)]
    fixes, central = [locate(event) for event in events], [nlosloc.locate(event, "em", area=AREA) for event in events]
    gaps = [
        a.diagnostics["log_likelihood"] - b.diagnostics["log_likelihood"] for a, b in zip(central, fixes, strict=True)
    ]
    assert max(fix.diagnostics["bytes"] for fix in fixes) < 400_000
    assert "not-converged" not in [fix.status for fix in fixes]
    assert np.quantile(gaps, 0.9) < 0.5


@each_network
def test_every_node_ends_on_the_same_start_and_no_drop_disturbs_the_sums(graph, scheme):
    networks = list(run_gossip(EVENT, Area(*AREA), Gossip(graph, scheme), 0))
    (start,) = {tuple(state.message.starts) for state in networks[-1].states}
    assert len(start) == 1
    assert len({state.message.last_round for state in networks[-1].states}) == 1
    for before, after in itertools.pairwise(networks):
        if [state.iteration for state in before.states] == [state.iteration for state in after.states]:
            sums = [sum(s.message.averages[s.message.starts == start][0] for s in n.states) for n in (before, after)]
            assert sums[0] == pytest.approx(sums[1], rel=1e-9)


def test_the_nodes_stop_once_k_is_level_however_long_they_may_go_on():
    ((event, _),) = nlosloc.simulate("corridor")
    short, long = locate(event), locate(event, iterations=5000)
    assert short.diagnostics == long.diagnostics
    assert short.diagnostics["iterations"] < Gossip.iterations


@pytest.mark.parametrize("gossip", [{"iterations": 1}, {"iterations": 5}, {"first_step": 0.002, "iterations": 12}])
def test_nodes_that_agree_have_not_converged_for_that(gossip):
    for event, _ in nlosloc.simulate("paper", 20):
        fix = locate(event, **gossip)
        assert fix.status == "not-converged"
    assert fix.diagnostics["spread_m"] < 0.1
    assert "stopped-early" in fix.reasons


def test_nodes_that_disagree_say_so():
    fix = locate(graph="line", rounds=1, iterations=2)
    assert fix.status == "not-converged"
    assert fix.grounds[0] == ("no-consensus", {"spread": fix.diagnostics["spread_m"]})


def test_once_started_a_row_reaches_other_nodes_only_one_link_a_round():
    """Were any node to see the last row, it would differ before the news came. A given start needs no offers."""
    changed = with_rows(EVENT, [4], x=-25.0, aoa=1.0, arrival=33.0)
    runs = [run_gossip(event, Area(*AREA), Gossip("line", "metropolis"), 0, (10, 10)) for event in (EVENT, changed)]
    for rounds, (one, other) in enumerate(itertools.islice(zip(*runs, strict=True), 1, 5), start=1):
        same = [
            np.array_equal(a.message.averages, b.message.averages) and np.array_equal(a.estimates, b.estimates)
            for a, b in zip(one.states, other.states, strict=True)
        ]
        assert same == [node < 4 - rounds for node in range(5)]


def test_a_node_holds_only_its_own_row_and_the_references():
    (network,) = deque(run_gossip(mirrored(), Area(*AREA), Gossip(iterations=1), 0), maxlen=1)
    known = [{row.sensor for row in node.problem.rows} for node in network.nodes]
    assert known == [{"S1", name} for name in EVENT.sensors]


@pytest.mark.parametrize("event", [EVENT, nlosloc.simulate("paper")[0][0]], ids=["a set of walls", "ranges"])
def test_each_node_would_find_by_itself_the_starts_that_the_simulation_shares(event):
    node, *_ = next(run_gossip(event, Area(*AREA), Gossip(), 0)).nodes
    offers = [offer(row, node.broadcast) for row in event.measurements[1:]]
    for row in event.measurements[1:]:
        assert all(map(np.array_equal, join(row, node.broadcast, offers)[0].starts, node.starts))


def test_em_runs_without_torch():
    script = (
        "import sys, nlosloc; event = nlosloc.simulate('paper')[0][0];"
        "[nlosloc.locate(event, method) for method in ('em', 'distributed-em')];"
        "print(sorted({'torch', 'pyro', 'arviz'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"

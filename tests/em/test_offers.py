"""Starts from every node, and graphs of the user's own."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from own_scene import AREA, SCENE

import nlosloc
from nlosloc.em.graphs import connect
from nlosloc.em.node import OFFERED_STARTS
from nlosloc.em.offers import lines_of, offered_starts
from nlosloc.models.area import Area
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.network import wire

NAMES, PLACES, LINE = ["a", "b", "c"], np.zeros((3, 2)), [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize("direct", [0, 0.4])
def test_without_noise_a_start_lies_at_the_emitter(direct):
    misses = []
    for event, truth in nlosloc.simulate(replace(SCENE, walls="10|70|125", noisier=1e-6, direct=direct), 15):
        first, *others = event.measurements
        problems = [PaperProblem.from_rows([first, row], Area(*AREA)) for row in others]
        starts = offered_starts(problems[0], list(map(lines_of, problems)), OFFERED_STARTS)
        misses.append(np.hypot(*(starts.positions + problems[0].origin - truth).T).min())
    # A start that fits as well may stand for one that is a few widths of a line away.
    assert (np.median(misses) < 1, max(misses) < 12) == (True, True)


@pytest.mark.slow
def test_the_nodes_find_what_a_centre_does_in_few_bytes():
    fixes = [
        [nlosloc.locate(event, method, area=AREA).diagnostics for method in ("em", "distributed-em")]
        for event, _ in nlosloc.simulate(SCENE, 100)
    ]
    assert sum(nodes["log_likelihood"] > centre["log_likelihood"] - 0.5 for centre, nodes in fixes) >= 92
    assert max(nodes["bytes"] for _, nodes in fixes) <= 600_000


@pytest.mark.parametrize("line", [[0, 0, 0, 1, 1, 1], [0, 0, 0, 1, 1, 0, 0], [-1, 0, 0, 1, 1, 1, 0], [np.nan] * 7])
def test_a_malformed_offer_is_dropped(line):
    with pytest.raises(wire.Rejected):
        wire.decode_message(wire.encode(wire.Offer.of(("e", 0, "a"), np.array([line]))))


@pytest.mark.parametrize(
    "graph",
    [
        [("a", "b"), ("c", "b"), ("b", "a"), ("c", "silent")],
        [(0, 1), (1, 2)],
        "a:b, b:c",
        LINE,
        np.array(LINE, dtype=bool),
        pd.DataFrame([[0, 1, 1], [1, 0, 0], [1, 0, 0]], columns=["b", "a", "c"]),
        nx.path_graph(3),
        nx.path_graph(NAMES),
        nx.to_scipy_sparse_array(nx.path_graph(3)),
    ],
)
def test_a_graph_may_be_given_in_any_usual_form(graph):
    assert sorted(connect(nlosloc.Gossip(graph).graph, PLACES, NAMES)) == [(0, 1), (1, 2)]


@pytest.mark.parametrize("graph", [None, 3, [], ["ab"], [("a", "b", "c")], [(0.5, 1)], np.eye(3), "star", "range:-1"])
def test_what_is_no_graph_is_refused(graph):
    with pytest.raises(nlosloc.InputError, match="graph"):
        nlosloc.Gossip(graph)


def test_edges_give_the_fix_of_the_same_named_graph_and_parts_are_named():
    ((event, _),) = nlosloc.simulate(SCENE)
    edges = list(zip(event.sensors, event.sensors[1:], strict=False))
    own, named, cut = (
        nlosloc.locate(event, "distributed-em", gossip=nlosloc.Gossip(graph)) for graph in (edges, "line", edges[1:])
    )
    assert (own.x_m, own.diagnostics) == (named.x_m, named.diagnostics)
    assert (cut.status, "{S1} and {S2, S3" in cut.message) == ("invalid", True)

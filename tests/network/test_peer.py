"""The protocol, between peers in memory."""

import functools
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from node_rigs import AREA, Memory, heard, in_one_process, simulated, without

import nlosloc
from nlosloc.formats.writers.fixes import to_record
from nlosloc.network import peer as peer_module
from nlosloc.network.attempt import Attempt
from nlosloc.network.wire import Round

EVENTS = simulated(3, "paper")


def place(outcome):
    return outcome.fix.x_m, outcome.fix.y_m


def lines(network, name):
    return sorted((to_record(outcome.fix) for outcome in network.printed[name]), key=lambda line: line["event"])


def settled(events=EVENTS, **faults):
    network = Memory(events, **faults)
    network.feed(close=True)
    network.run(until=lambda: not network.peers)
    return network


@pytest.mark.parametrize("graph", ["complete", "ring", "line"])
def test_every_node_gives_the_fix_of_the_simulated_network(graph):
    network = settled(EVENTS[:2], graph=graph)
    for event, line in zip(EVENTS[:2], lines(network, "S5"), strict=True):
        expected = nlosloc.locate(event, "distributed-em", area=AREA, gossip=nlosloc.Gossip(graph, "metropolis"))
        assert (line["x_m"], line["y_m"]) == pytest.approx((expected.x_m, expected.y_m), abs=1e-3)
        assert line["status"] == expected.status
        assert np.array(line["cov_m2"]) == pytest.approx(expected.cov_m2, rel=1e-2)
        assert line["diagnostics"] == pytest.approx(expected.diagnostics, abs=1e-2)
        assert [path["wall_deg"] for path in line["sensors"]] == [path.wall_deg for path in expected.sensors]
    assert all(lines(network, name) == lines(network, "S5") for name in network.names)


@settings(max_examples=4)
@given(st.floats(0.05, 0.4), st.floats(0, 0.05), st.integers(0, 1000))
def test_loss_delay_and_doubling_change_no_digit(loss, delay, seed):
    network = settled(EVENTS[:1], loss=loss, delay=delay, doubling=0.1, seed=seed)
    assert lines(network, "S3") == lines(settled(EVENTS[:1]), "S3")
    assert all(peer.counts["messages_resent"] and peer.counts["repeated"] for peer in network.left.values())


@functools.cache
def turns_of_a_fix():
    network = Memory(EVENTS[:1])
    network.feed(close=True)
    network.run(until=lambda: any(network.printed.values()))
    return round(network.now / 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["S1", "S4"])
@pytest.mark.parametrize("turns", [0, 3, 4, 5, 6, 40, -5, -4])
def test_a_death_at_any_stage_leaves_the_fix_of_the_others(victim, turns):
    """Negative turns count back from the first answer."""
    network = Memory(EVENTS[:1])
    network.feed(close=True)
    for _ in range(turns % turns_of_a_fix()):
        network.turn()
    assert not network.printed[victim]
    del network.peers[victim]
    network.run(until=lambda: not network.peers)
    for name in network.left:
        (outcome,) = network.printed[name]
        assert place(outcome) == pytest.approx(in_one_process(without(EVENTS[0], victim)), abs=1e-3)
        assert outcome.missing == [victim]
        assert outcome.fix.status != "ok"
        assert outcome.fix.grounds[0] == ("nodes-missing", {"nodes": victim})


@pytest.mark.slow
@settings(max_examples=15)
@given(st.sampled_from(["complete", "ring"]), st.integers(0, 10_000), st.data())
def test_nodes_that_die_and_restart_under_loss_never_give_a_wrong_fix(graph, seed, data):
    event = EVENTS[0]
    network = Memory([event], graph, loss=0.1, delay=0.02, seed=seed)
    network.feed()
    for _ in range(2):
        name = data.draw(st.sampled_from(network.names))
        network.run(seconds=data.draw(st.floats(0.01, 5)))
        del network.peers[name]
        network.run(seconds=data.draw(st.floats(0.01, 8)))
        network.start(name)
        network.feed(names=[name])
    # A node whose input has ended waits for none that it has given up.
    network.run(until=lambda: all(link.alive for peer in network.peers.values() for link in peer.links.values()))
    network.feed([], close=True)
    network.run(until=lambda: not network.peers)
    for printed in network.printed.values():
        assert printed[-1].nodes == network.names
        assert place(printed[-1]) == pytest.approx(in_one_process(event, graph), abs=1e-3)
        assert all(outcome.missing for outcome in printed if outcome.nodes != network.names)


def test_a_node_that_leaves_before_it_hears_of_a_newcomer_is_named_as_missing():
    network = Memory(EVENTS[:1], absent=["S3"])
    network.feed()
    network.run()
    network.cut.append({"S3", "S5"})
    network.start("S3")
    network.feed(names=["S3"])
    network.run(until=lambda: network.peers["S1"].links["S3"].alive)
    del network.peers["S5"]
    network.feed([], close=True)
    network.run(until=lambda: not network.peers)
    last = network.printed["S3"][-1]
    assert (last.missing, last.fix.status) == (["S5"], "weak")
    assert place(last) == pytest.approx(in_one_process(without(EVENTS[0], "S5")), abs=1e-3)


def test_a_node_that_comes_after_the_fix_has_it_done_again_with_it():
    network = Memory(EVENTS[:1], "ring", absent=["S3"])
    network.feed()
    network.run()
    network.start("S3")
    network.feed(names=["S3"])
    network.run()
    assert [outcome.missing for outcome in network.printed["S1"]] == [["S3"], []]
    assert place(network.printed["S3"][0]) == pytest.approx(in_one_process(EVENTS[0], "ring"), abs=1e-3)


def test_a_link_that_works_one_way_only_is_left_out():
    network = Memory(EVENTS[:1])
    deaf = network.peers["S2"]
    receive = deaf.receive
    deaf.receive = lambda packet, now: b"\xa2S4" in packet[:6] or receive(packet, now)
    network.feed(close=True)
    network.run(until=lambda: not network.peers)
    (outcome,) = network.printed["S4"]
    assert (outcome.nodes, outcome.missing) == (network.names, [])
    assert outcome.fix.diagnostics["messages"] == 2 * 9 * outcome.fix.diagnostics["rounds"]


@pytest.mark.parametrize("close", [True, False])
def test_a_node_that_did_not_hear_the_event_relays_and_adds_nothing(close):
    event = simulated(1)[0]
    spare = replace(event.measurements[1], sensor="S9")
    network = Memory([replace(event, measurements=(*event.measurements[:2], spare, *event.measurements[2:]))], "line")
    network.feed([event], close=close)
    network.run()
    (outcome,) = network.printed["S9"]
    expected = nlosloc.locate(event, "em", area=AREA)
    assert place(outcome) == pytest.approx(in_one_process(event, "line"), abs=0.1)
    assert outcome.fix.diagnostics["log_likelihood"] == pytest.approx(expected.diagnostics["log_likelihood"], abs=0.05)
    assert ([path.sensor for path in outcome.fix.sensors], outcome.missing) == (event.sensors, [])


@pytest.mark.parametrize(("seconds", "fixes"), [(0.5, 1), (1.3, 1), (5, 2)])
def test_a_row_that_comes_late_is_still_used(seconds, fixes):
    network = Memory(EVENTS[:1])
    network.feed(names=network.names[:-1])
    network.run(seconds=seconds)
    network.feed(names=["S5"])
    network.run()
    assert len(network.printed["S2"]) == fixes
    assert place(network.printed["S2"][-1]) == pytest.approx(in_one_process(EVENTS[0]), abs=1e-3)


def test_epoch_times_lose_no_digit():
    network = Memory(EVENTS[:1])
    for name, peer in network.peers.items():
        row = heard(EVENTS[0], name)
        peer.add_row(replace(row, clock=row.clock + Decimal("539000000000000000.123")))
    network.run()
    assert place(network.printed["S2"][0]) == pytest.approx(in_one_process(EVENTS[0]), abs=1e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"marked": True}, "both marked"), ({"timing": "toa"}, "gives toa"), ({"clock": Decimal("1e200")}, "failed on")],
)
def test_an_unusable_event_ends_everywhere_and_costs_no_other(change, words):
    network = Memory(EVENTS[:2], "line")
    for name, peer in network.peers.items():
        row = heard(EVENTS[0], name)
        peer.add_row(replace(row, **change) if name in {"S2", "S5"} else row)
    network.feed(EVENTS[1:2], close=True)
    network.run(until=lambda: not network.peers)
    for name in network.names:
        bad, good = lines(network, name)
        assert (bad["status"], bad["x_m"]) == ("invalid", None)
        assert words in bad["message"]
        assert good["x_m"] is not None


def test_a_node_that_lives_but_takes_no_part_is_given_up_by_name(monkeypatch):
    network = Memory(EVENTS[:1])
    stuck = network.peers["S4"]
    send = stuck._send
    monkeypatch.setattr(stuck, "_send", lambda message, but=(): isinstance(message, Round) or send(message, but))
    monkeypatch.setattr(stuck, "timeouts", replace(stuck.timeouts, start=100))
    network.feed()
    network.run()
    (outcome,) = network.printed["S1"]
    assert (outcome.fix.status, outcome.fix.reasons, outcome.fix.x_m) == ("not-converged", ("nodes-gave-up",), None)
    assert "waiting for S4." in outcome.fix.message


def test_state_is_bounded(monkeypatch):
    monkeypatch.setattr(peer_module, "MOST_REMEMBERED", 5)
    monkeypatch.setattr(peer_module, "MOST_IN_FLIGHT", 20)
    network = Memory([without(EVENTS[0], "S3", "S4", "S5")])
    network.run(seconds=0.1)
    for number in range(100):
        presence = Attempt(network.peers["S2"].profile, f"e{number}", 0).answer_roll_call(None, ["S1"], [])
        network.peers["S2"]._send(presence)
    network.run(seconds=0.05)
    assert (len(network.peers["S1"].flights), network.peers["S1"].counts["overflow"]) == (20, 80)
    network.run()
    assert len(network.peers["S1"]._past) == 5


def test_many_events_pass_through_a_window():
    events = [replace(without(EVENTS[0], "S3", "S4", "S5"), name=f"e{number}") for number in range(60)]
    network, most = Memory(events), 0
    network.feed(close=True)
    while network.peers and network.now < 10:
        network.turn()
        most = max([most, *(len(peer.flights) for peer in network.peers.values())])
    assert (most, len(network.printed["S2"]), network.peers) == (peer_module.OWN_IN_FLIGHT, 60, {})


def test_no_node_leaves_while_another_has_input():
    network = Memory(EVENTS[:1], "line")
    network.feed(names=network.names[1:], close=True)
    network.run(seconds=20)
    assert not network.left
    network.feed(names=["S1"], close=True)
    network.run(until=lambda: not network.peers)
    assert len(network.printed["S5"][-1].fix.sensors) == 5


def test_a_second_row_for_an_event_is_dropped_and_counted():
    network = Memory(EVENTS[:1])
    network.feed()
    network.run()
    network.feed(names=["S2"])
    network.run()
    assert (len(network.printed["S2"]), network.peers["S2"].counts["bad_rows"]) == (1, 1)

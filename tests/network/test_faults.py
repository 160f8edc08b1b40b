"""Node processes on loopback, and what can go wrong between them."""

import random
import signal
import socket
import time

import pytest
import zmq
from node_rigs import Processes, in_one_process, simulated, wait_for, without

import nlosloc
from nlosloc.network.keys import read_key, write_new_key
from nlosloc.network.wire import MOST_BYTES, VERSION, Packet, encode

EVENTS = simulated(3)
SILENCE_S = 5.0


@pytest.fixture
def nodes(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes


def place(fix):
    return fix["x_m"], fix["y_m"]


def assert_whole(nodes, events, graph="complete"):
    for name in nodes.names:
        fixes = sorted(nodes.fixes(name), key=lambda fix: fix["event"])
        assert [(fix["event"], fix["nodes"], fix["missing"]) for fix in fixes] == [
            (event.name, nodes.names, []) for event in events
        ]
        for fix, event in zip(fixes, events, strict=True):
            assert place(fix) == pytest.approx(in_one_process(event, graph), abs=1e-3)


@pytest.mark.slow
def test_a_fifth_of_the_packets_lost_and_the_rest_delayed_out_of_order(nodes):
    nodes.prepare(EVENTS)
    nodes.start_all("--loss=0.2", "--delay=0.01")
    assert nodes.finish() == [0] * 4
    assert_whole(nodes, EVENTS)
    counts = nodes.counts("S2")
    assert counts["messages_resent"] > 0.15 * counts["messages_sent"]
    assert counts["repeated"] > 0


@pytest.mark.slow
def test_a_node_that_starts_late_and_is_slow_is_waited_for(nodes):
    nodes.prepare(EVENTS[:1], "ring")
    for name in nodes.names[:-1]:
        nodes.start(name)
    for name in nodes.names[:-1]:
        nodes.errors(name, "listens")
    nodes.start("S4")
    nodes.errors("S4", "listens")
    slow = nodes.running["S4"]
    for _ in range(8):
        slow.send_signal(signal.SIGSTOP)
        time.sleep(0.4)
        slow.send_signal(signal.SIGCONT)
        time.sleep(0.01)
    assert nodes.finish() == [0] * 4
    assert_whole(nodes, EVENTS[:1], "ring")


@pytest.mark.parametrize("victim", ["S2", "S1"], ids=["a sensor", "the reference"])
@pytest.mark.slow
def test_the_others_finish_without_a_node_killed_in_mid_event(nodes, victim):
    nodes.prepare(EVENTS, measurements="-", timeout_s=SILENCE_S, row_timeout_s=60.0)
    nodes.start(victim, "--delay=0.04")  # So that an event takes seconds.
    nodes.start_all()
    nodes.feed(0, 1)
    assert nodes.fixes(victim, 1)[0]["missing"] == []
    nodes.feed(2)
    time.sleep(0.5)
    nodes.running.pop(victim).kill()
    assert len(nodes.fixes(victim)) == 1
    nodes.feed(3)
    assert nodes.finish() == [0] * 3
    for name in nodes.running:
        for fix, event in zip(sorted(nodes.fixes(name)[1:], key=lambda fix: fix["event"]), EVENTS[1:], strict=True):
            assert place(fix) == pytest.approx(in_one_process(without(event, victim)), abs=1e-3)
            assert (fix["nodes"], fix["missing"]) == (list(nodes.running), [victim])
            assert fix["status"] != "ok"
            assert victim in fix["message"]


@pytest.mark.slow
def test_neither_side_of_a_partition_claims_the_whole_and_they_join_again(nodes):
    columns = {"x_m": [0, 40, 40, 0], "y_m": [0, 0, 40, 40], "aoa_deg": [46, 134, 226, 316], "path": "los"}
    one = {**columns, "sensor": ["S1", "S2", "S3", "S4"], "toa_m": [0, 1, -1, 2], "toa_sigma_m": 2, "aoa_sigma_deg": 2}
    events = [nlosloc.make_event(event=name, **one) for name in ("before", "during", "after")]
    nodes.prepare(events, "line", measurements="-", timeout_s=SILENCE_S, row_timeout_s=60.0)
    cables = [nodes.cable("S2", "S3"), nodes.cable("S3", "S2")]
    nodes.start_all()
    nodes.feed(0, 1)
    assert [nodes.fixes(name, 1)[0]["status"] for name in nodes.names] == ["ok"] * 4
    for cut in cables:
        cut.set()
    nodes.feed(2)
    for name in nodes.names:
        fix = nodes.fixes(name, 2)[1]
        side, beyond = (["S1", "S2"], ["S3"]) if name < "S3" else (["S3", "S4"], ["S2"])
        assert (fix["status"], fix["nodes"], fix["missing"]) == ("weak", side, beyond)
        assert place(fix) == pytest.approx((20, 20), abs=2)
    for cut in cables:
        cut.clear()
    nodes.errors("S2", "S3 has joined")
    nodes.errors("S3", "S2 has joined")
    nodes.feed(3)
    assert nodes.finish() == [0] * 4
    assert [nodes.fixes(name)[-1]["nodes"] for name in nodes.names] == [nodes.names] * 4


@pytest.mark.slow
def test_a_peer_with_a_wrong_key_is_kept_out_until_it_has_the_right_one(nodes, tmp_path):
    nodes.prepare(EVENTS[:1], measurements="-", timeout_s=SILENCE_S, start_timeout_s=SILENCE_S, row_timeout_s=60.0)
    write_new_key(tmp_path / "other.key")
    nodes.change("S4", key_file="other.key")
    nodes.start_all()
    nodes.errors("S1", "a connection was refused")
    for name in nodes.names:
        nodes.errors(name, "listens")
    time.sleep(SILENCE_S)  # By now the right keys have met, however far apart they started.
    nodes.feed(0, 1)
    fix, alone = nodes.fixes("S1", 1)[0], nodes.fixes("S4", 1)[0]
    assert (fix["nodes"], fix["missing"]) == (["S1", "S2", "S3"], ["S4"])
    assert (alone["x_m"], alone["nodes"]) == (None, ["S4"])
    assert nodes.finish("S4") == [1]
    assert "messages_sent" not in nodes.counts("S4")

    nodes.change("S4", key_file="S4.key", measurements="S4.csv", start_timeout_s=60.0)
    nodes.start("S4")
    wait_for(lambda: nodes.fixes("S1")[-1]["missing"] == [])
    assert place(nodes.fixes("S1")[-1]) == pytest.approx(in_one_process(EVENTS[0]), abs=1e-3)


def test_garbage_on_the_port_is_dropped_and_counted(nodes, tmp_path):
    event = without(EVENTS[0], "S4")
    nodes.prepare([event], measurements="-", row_timeout_s=60.0)
    nodes.start_all()
    nodes.errors("S1", "listens")
    noise = random.Random(0).randbytes
    for junk in (b"GET / HTTP/1.1\r\n\r\n", noise(5000), b"\xff" + bytes(8) + b"\x7f\x03\x00" + noise(500)):
        with socket.create_connection(("127.0.0.1", nodes.ports["S1"])) as connection:
            connection.sendall(junk)
    with zmq.Context() as context, context.socket(zmq.PUSH) as outlet:
        keys = read_key(tmp_path / "S2.key")
        outlet.curve_publickey, outlet.curve_secretkey = keys.public.encode(), keys.secret.encode()
        outlet.curve_serverkey, outlet.linger = read_key(tmp_path / "S1.key").public.encode(), 0
        outlet.connect(nodes.config("S1").address)
        in_anothers_name, newer = encode(Packet(VERSION, "S3", 1, None)), encode([VERSION + 1, "S2"])
        for junk in (b"", b"\xc1" + noise(300), bytes(MOST_BYTES + 1), in_anothers_name, newer):
            outlet.send(junk)
        nodes.errors("S1", "another version")
    nodes.feed(0, 1)
    assert nodes.finish() == [0] * 3
    assert_whole(nodes, [event])
    counts = nodes.counts("S1")
    assert [counts[kind] for kind in ("malformed", "oversized", "unknown_sender", "other_version")] == [2, 1, 1, 1]
    assert counts["refused_connections"] >= 1


def test_a_signal_stops_a_node_cleanly_and_its_neighbours_need_not_wait(nodes):
    nodes.prepare([without(event, "S4") for event in EVENTS], measurements="-", timeout_s=3600.0, row_timeout_s=60.0)
    nodes.start("S1", python=["-X", "importtime"])
    nodes.start_all()
    nodes.feed(0, 1)
    nodes.fixes("S1", 1)
    for name, number in (("S2", signal.SIGTERM), ("S3", signal.SIGINT)):
        nodes.fixes(name, 1)
        nodes.running[name].send_signal(number)
        assert nodes.running.pop(name).wait(60) == 0
        assert nodes.counts(name)["fixes"] == 1
        assert "Traceback" not in nodes.errors(name)
    nodes.running["S1"].stdin.write(b'1,e7,0,0,"1.0\n1,e8,0,0,north\n')
    nodes.feed(2)
    assert nodes.fixes("S1", 2)[1]["missing"] == ["S2", "S3"]
    assert nodes.finish() == [1]
    assert nodes.counts("S1")["bad_rows"] == 2
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in nodes.errors("S1").splitlines()}
    assert "zmq" in loaded
    assert not loaded & {"torch", "pyro", "arviz", "matplotlib", "pandas"}

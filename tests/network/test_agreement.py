"""What nodes agree on when they die, restart with other rows, and are cut off. The method posterior, in memory."""

import random
from dataclasses import replace

import pytest
from node_rigs import Flooding, Memory, simulated

import nlosloc
from nlosloc.formats.writers.fixes import to_record
from nlosloc.models.fix import Estimate, SensorPath
from nlosloc.network.flooding import in_common
from nlosloc.network.wire import Solved

FIRST, SECOND = simulated(2)
AGAIN = replace(SECOND, name=FIRST.name)


def quick(event):
    """A stand-in for the posterior that tells any two sets of rows apart."""
    paths = tuple(SensorPath(name, 1.0, 0.0, 0.0) for name in event.sensors)
    return Estimate("ok", None, sum(row.aoa for row in event.measurements), 0.0, sensors=paths)


def places_called_ok(network):
    fixes = (outcome.fix for printed in network.printed.values() for outcome in printed)
    return {(fix.x_m, fix.y_m) for fix in fixes if fix.status == "ok"}


@pytest.mark.parametrize("graph", ["complete", "line"])
def test_every_node_gives_the_fix_of_locate_for_under_100_kilobytes(graph):
    (event,) = simulated(1, "street")
    network = Flooding([event], graph)
    network.feed(close=True)
    network.run(until=lambda: not network.peers)
    expected = to_record(nlosloc.locate(network.as_read(event)))
    assert len(network.names) == 8
    assert all([to_record(outcome.fix) for outcome in printed] == [expected] for printed in network.printed.values())
    assert network.bytes_sent < 100_000


@pytest.mark.parametrize("rig", [Memory, Flooding])
def test_a_node_that_restarts_and_uses_a_name_again_gets_no_fix(rig):
    network = rig([FIRST])
    network.feed()
    network.run()
    network.start("S2")
    network.feed([AGAIN], ["S2"])
    network.run()
    fix = network.printed["S2"][-1].fix
    assert (fix.status, fix.x_m) == ("invalid", None)
    assert "S2 gave other rows under this name" in fix.message


@pytest.mark.parametrize("rig", [Memory, Flooding])
def test_one_that_restarts_with_the_same_rows_gets_the_same_fix(rig):
    network = rig([FIRST])
    network.feed()
    network.run()
    network.start("S2")
    network.feed(names=["S2"])
    network.run()
    before, after = (to_record(outcome.fix) for outcome in network.printed["S2"])
    assert before == after


def test_a_fix_that_replaces_another_is_not_ok():
    network = Flooding([FIRST], solve=quick)
    network.feed(names=network.names[:-1])
    network.run()
    network.feed(names=network.names[-1:])
    network.run()
    assert [outcome.fix.status for outcome in network.printed["S1"]] == ["ok", "weak"]
    assert "revised" in network.printed["S1"][1].fix.reasons


def test_nodes_with_another_setup_say_so():
    network = Flooding([FIRST], solve=quick)
    network.peers["S3"].profile = replace(network.peers["S3"].profile, setup=b"other")
    network.feed()
    network.run()
    assert "S3 differ in their method, area, seed, site file or map" in network.printed["S1"][0].fix.message


@pytest.mark.parametrize(("apart", "status", "x"), [(0.01, "ok", 1.0), (5.0, "weak", 6.0)])
def test_machines_that_differ_in_their_last_digits_print_one_position(apart, status, x):
    answers = [Solved("e", 0, name, b"", "ok", (at, 2.0), None, 0.5) for name, at in (("A", 1.0), ("B", 1 + apart))]
    fix = in_common(Estimate("ok", None, 1 + apart, 2.0), answers)
    assert (fix.status, fix.x_m) == (status, x)


def under_faults(rig, seed, **options):
    """Six faults, each a moment or seconds after the last. A node comes back with its row, another's, or none."""
    chance = random.Random(seed)
    network = rig(
        [FIRST], chance.choice(["complete", "ring", "line"]), chance.choice([0, 0.2]), 0.03, seed=seed, **options
    )
    network.feed(names=chance.sample(network.names, chance.choice([3, 4, 4])))
    survivor = chance.choice(network.names)  # If all lose their memory, a name is free again.
    for _ in range(6):
        network.run(seconds=chance.choice([0.05, 0.3, 5]) * chance.uniform(0.2, 1))
        fault, name = chance.random(), chance.choice([name for name in network.names if name != survivor])
        if fault < 0.2:
            network.peers.pop(name, None)
        elif fault < 0.6:
            network.start(name)
            network.feed(chance.choice([[FIRST], [FIRST], [AGAIN], []]), [name])
        else:
            side = set(chance.sample(network.names, 2))
            cuts = [[], chance.sample(network.pairs, 1), [pair for pair in network.pairs if len(pair & side) == 1]]
            network.cut = chance.choice(cuts)
    network.cut = []
    for name in set(network.names) - network.peers.keys():
        network.start(name)
        network.feed(names=[name])
    network.run(seconds=1)
    network.run()
    return network


@pytest.mark.parametrize(
    ("rig", "options", "count"),
    [
        (Flooding, {"solve": quick}, 30),
        pytest.param(Flooding, {}, 200, marks=pytest.mark.slow),
        pytest.param(Memory, {}, 200, marks=pytest.mark.slow),
    ],
    ids=["a stand-in", "posterior", "em"],
)
def test_no_two_nodes_call_different_fixes_ok(rig, options, count):
    counts = [len(places_called_ok(under_faults(rig, seed, **options))) for seed in range(count)]
    assert max(counts) == 1
    assert sum(counts) > count / 4


@pytest.mark.parametrize("seed", range(12))
def test_a_refusal_that_overtakes_the_roll_call_still_names_every_node(seed):
    network = Memory([replace(FIRST, measurements=FIRST.measurements[:2])], loss=0.3, delay=0.05, seed=seed)
    network.feed(close=True)
    network.run(until=lambda: not network.peers)
    outcomes = [printed[0] for printed in network.printed.values()]
    assert [(each.fix.status, each.nodes) for each in outcomes] == [("invalid", ["S1", "S2"])] * 2

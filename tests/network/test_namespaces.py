"""Nodes on hosts of their own: network namespaces, joined by a bridge that loses packets and can be cut."""

import contextlib
import os
import shutil
import subprocess

import msgspec
import pytest
from node_rigs import Processes, simulated, wait_for

import nlosloc

pytestmark = pytest.mark.slow
PREFIX = f"nlosloc{os.getpid()}"
SWITCH = f"{PREFIX}-switch"


def within(namespace, command):
    subprocess.run(["ip", "netns", "exec", namespace, *command.split()], check=True)


@contextlib.contextmanager
def hosts(names):
    """Yields each one's address. Nothing outside the new namespaces is touched."""
    with contextlib.ExitStack() as stack:
        for namespace in (SWITCH, *(f"{PREFIX}-{name}" for name in names)):
            if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", namespace]).returncode:
                pytest.skip("Network namespaces take iproute2, and root.")
            stack.callback(subprocess.run, ["ip", "netns", "delete", namespace])
        for bridge in ("west", "east"):
            within(SWITCH, f"ip link add {bridge} up type bridge")
        within(SWITCH, "ip link add trunk up master west type veth peer name far")
        within(SWITCH, "ip link set far up master east")
        for number, name in enumerate(names, start=1):
            own, bridge = f"{PREFIX}-{name}", "west" if 2 * number <= len(names) else "east"
            within(SWITCH, f"ip link add port{number} up master {bridge} type veth peer name wire netns {own}")
            within(own, f"ip address add 10.77.0.{number}/24 dev wire")
            within(own, "ip link set wire up")
        yield {name: f"tcp://10.77.0.{number}:7101" for number, name in enumerate(names, start=1)}


@pytest.mark.parametrize("method", ["distributed-em", "posterior"])
def test_a_partition_that_heals_under_loss(tmp_path, method):
    events = simulated(3)
    with hosts(events[0].sensors) as addresses, Processes(tmp_path) as nodes:
        nodes.prepare(events, measurements="-", timeout_s=4.0, row_timeout_s=60.0, method=method)
        for name, address in addresses.items():
            others = (
                msgspec.structs.replace(one, address=addresses[one.name]) for one in nodes.config(name).neighbours
            )
            nodes.change(name, address=address, neighbours=tuple(others))
            nodes.start(name, "--loss=0.1", before=["ip", "netns", "exec", f"{PREFIX}-{name}"])
        nodes.feed(0, 1)
        assert [nodes.fixes(name, 1)[0]["missing"] for name in nodes.names] == [[]] * 4

        within(SWITCH, "ip link set trunk down")
        nodes.feed(2)
        for name in nodes.names:
            fix, (side, beyond) = nodes.fixes(name, 2)[1], (["S1", "S2"], ["S3", "S4"])[:: 1 if name < "S3" else -1]
            assert (fix["nodes"], fix["missing"]) == (side, beyond)
            assert fix["status"] != "ok"

        within(SWITCH, "ip link set trunk up")
        wait_for(lambda: all(nodes.errors(name).count("has joined") >= 2 for name in nodes.names))
        nodes.feed(3)
        assert nodes.finish() in ([0] * 4, [1] * 4)
        last = [nodes.fixes(name)[-1] for name in nodes.names]
        assert last == [last[0]] * 4
        assert (last[0]["event"], last[0]["nodes"]) == (events[2].name, nodes.names)
        alone = nlosloc.locate(events[2], "posterior" if method == "posterior" else "em", area=nodes.config("S1").area)
        assert (last[0]["x_m"], last[0]["y_m"]) == pytest.approx((alone.x_m, alone.y_m), abs=1.5)
        assert nodes.counts("S1")["messages_resent"] > 0

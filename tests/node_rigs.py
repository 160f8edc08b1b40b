"""Networks for tests: peers joined in memory under a made-up clock, and node processes on loopback."""

import contextlib
import functools
import heapq
import itertools
import json
import random
import select
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace
from decimal import Decimal

import msgspec
import psutil

import nlosloc
from nlosloc.em.graphs import connect
from nlosloc.formats.tables.events import Defaults, stream_rows
from nlosloc.formats.tables.forms.frames import column_table
from nlosloc.models.area import Area
from nlosloc.network.attempt import Profile
from nlosloc.network.census import Heard
from nlosloc.network.config import read_config, write_config
from nlosloc.network.flooding import Held
from nlosloc.network.peer import Peer, Timeouts
from nlosloc.network.plan import free_ports, make_plan, write_nodes

AREA = (-150.0, -150.0, 150.0, 150.0)
PATIENCE_S = 240


def simulated(count, scenario="corridor-near"):
    return [event for event, _ in nlosloc.simulate(scenario, count, seed=5)]


def without(event, *names):
    """The event as the other sensors have it. If the reference goes, the first that is left takes its place."""
    rows = [row for row in event.measurements if row.sensor not in names]
    return replace(event, measurements=tuple(replace(row, arrival=row.arrival - rows[0].arrival) for row in rows))


def in_one_process(event, graph="complete"):
    """Where the simulated network, which shares no code with the protocol, puts the emitter."""
    fix = nlosloc.locate(event, "distributed-em", area=AREA, gossip=nlosloc.Gossip(graph, "metropolis"))
    return fix.x_m, fix.y_m


def heard(event, name):
    row = event.measurements[event.sensors.index(name)]
    return Heard(event.name, replace(row, arrival=0.0), Decimal(row.arrival), "tdoa", zero=row.arrival == 0)


class Memory:
    """Peers whose packets may be lost, delayed, doubled or cut off."""

    def __init__(self, events, graph="complete", loss=0.0, delay=0.0, doubling=0.0, seed=0, absent=()):
        self.events, self.names = events, events[0].sensors
        self.pairs = [{self.names[i], self.names[j]} for i, j in connect(graph, events[0].positions, self.names)]
        self.loss, self.delay, self.doubling, self.random = loss, delay, doubling, random.Random(seed)
        self.now, self.air, self.cut, self.bytes_sent = 0.0, [], [], 0
        self.peers, self.born, self.printed, self.left = {}, {}, {name: [] for name in self.names}, {}
        for name in self.names:
            if name not in absent:
                self.start(name)

    def start(self, name):
        neighbours = [other for other in self.names if {name, other} in self.pairs]
        peer = Peer(self.profile(name), neighbours, Timeouts(2.0, 4.0, 1.0), edition=int(1000 * self.now))
        self.peers[name], self.born[name] = peer, self.now

    def profile(self, name):
        return Profile(name, Area(*AREA))

    def heard(self, event, name):
        return heard(event, name)

    def feed(self, events=None, names=None, close=False):
        for name in names or self.peers:
            for event in self.events if events is None else events:
                if name in event.sensors:
                    self.peers[name].add_row(self.heard(event, name))
            self.peers[name].input_open = not close

    def turn(self):
        self.now += 0.01
        while self.air and self.air[0][0] <= self.now:
            _, name, packet = heapq.heappop(self.air)
            if name in self.peers:
                self.peers[name].receive(packet, self.now - self.born[name])
        for name, peer in list(self.peers.items()):
            self.printed[name] += peer.work(self.now - self.born[name])
            packets = list(peer.packets(self.now - self.born[name]))
            if peer.finished:
                packets += [(other, link.farewell(True)) for other, link in peer.links.items()]
                self.left[name] = self.peers.pop(name)
            for other, packet in packets:
                self.bytes_sent += len(packet)
                for _ in range(1 + (self.random.random() < self.doubling)):
                    if {name, other} not in self.cut and self.random.random() >= self.loss:
                        heapq.heappush(self.air, (self.now + self.random.uniform(0, self.delay), other, packet))

    def run(self, until=None, seconds=None):
        """By default, until nothing is in flight."""
        end = self.now + (seconds or 300)
        until = until or (lambda: not seconds and not any(peer.flights or peer.rows for peer in self.peers.values()))
        while not until() and self.now < end:
            self.turn()
        assert seconds or until()


class Flooding(Memory):
    """The same, for the method posterior."""

    def __init__(self, *words, solve=None, **faults):
        self.solve = solve or _located
        super().__init__(*words, **faults)

    def profile(self, name):
        return Profile(name, solve=self.solve, setup=b"usual")

    @staticmethod
    def columns(event, names):
        rows = [row for row in event.measurements if row.sensor in names]
        own = {"sensor": "sensor", "x_m": "x", "y_m": "y", "aoa_rad": "aoa", "tdoa_m": "arrival"}
        columns = {title: [getattr(row, part) for row in rows] for title, part in own.items()}
        return columns | {"event": event.name, "aoa_sigma_deg": 3, "tdoa_sigma_m": 4, "walls_deg": "0|90|135"}

    def as_read(self, event):
        return nlosloc.read(self.columns(event, event.sensors))[0]

    def heard(self, event, name):
        return Held.of(list(stream_rows(column_table(self.columns(event, [name]), name), Defaults(), True)))


@functools.cache
def _located(event):
    return nlosloc.locate(event)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


class Processes(contextlib.ExitStack):
    """A config for each sensor, and the means to start, feed and read each node."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.running = folder, {}

    def prepare(self, events, graph="complete", **settings):
        plan = make_plan(events, graph, Area(*AREA), 0)
        self.names = list(plan.first_rows)
        self.ports = dict(zip(self.names, self.enter_context(free_ports(len(self.names))), strict=True))
        self.paths = write_nodes(plan, events, list(self.ports.values()), self.folder)
        for name in self.names:
            self.change(name, **settings)

    def config(self, name):
        return read_config(self.paths[name])

    def change(self, name, **settings):
        write_config(msgspec.structs.replace(self.config(name), **settings), self.paths[name])

    def start(self, name, *flags, python=(), before=()):
        with (self.folder / f"{name}.out").open("w") as out, (self.folder / f"{name}.err").open("w") as err:
            call = [*before, sys.executable, *python, "-m", "nlosloc", "node", self.paths[name], *flags]
            process = self.enter_context(subprocess.Popen(call, stdin=subprocess.PIPE, stdout=out, stderr=err))
        self.callback(process.kill)
        self.running[name] = process

    def start_all(self, *flags):
        for name in self.names:
            if name not in self.running:
                self.start(name, *flags)

    def feed(self, *lines, names=None):
        """Lines of each node's own table to its standard input. Line 0 is the header."""
        for name in names or self.running:
            table = (self.folder / f"{name}.csv").read_bytes().splitlines(keepends=True)
            self.running[name].stdin.write(b"".join(table[line] for line in lines))
            self.running[name].stdin.flush()

    def fixes(self, name, count=0):
        def lines():
            return (self.folder / f"{name}.out").read_text().split("\n")[:-1]

        wait_for(lambda: len(lines()) >= count)
        return [json.loads(line) for line in lines()]

    def errors(self, name, holding=""):
        path = self.folder / f"{name}.err"
        wait_for(lambda: holding in path.read_text())
        return path.read_text()

    def counts(self, name):
        return json.loads(self.errors(name, "counts: ").split("counts: ")[1].splitlines()[0])

    def finish(self, *names):
        """End their input, and return their exit codes."""
        processes = [self.running[name] for name in names or self.running]
        for process in processes:
            process.stdin.close()
        return [process.wait(PATIENCE_S) for process in processes]

    def cable(self, name, other):
        """Route what `name` sends to `other` through a relay. Returns the event that, while set, silences it."""
        listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        neighbours = self.config(name).neighbours
        moved = (msgspec.structs.replace(each, address=address) if each.name == other else each for each in neighbours)
        self.change(name, neighbours=tuple(moved))
        cut, done = threading.Event(), threading.Event()
        thread = threading.Thread(target=_relay, args=(listener, self.ports[other], cut, done))
        thread.start()
        self.callback(thread.join)
        self.callback(done.set)
        return cut


def _relay(listener, port, cut, done):
    ends = {}
    while not done.wait(0.05 * cut.is_set()):
        for ready in itertools.islice(select.select([listener, *ends], [], [], 0.05)[0], not cut.is_set()):
            source = listener.accept()[0] if ready is listener else ready
            try:
                if ready is listener:
                    target = socket.create_connection(("127.0.0.1", port))
                    ends |= {source: target, target: source}
                    for end in (source, target):
                        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                else:
                    ends[source].sendall(source.recv(65_536) or _hang_up())
            except OSError:
                if target := ends.pop(source, None):
                    del ends[target]
                    target.close()
                source.close()
    for end in ends:
        end.close()


def _hang_up():
    raise ConnectionResetError

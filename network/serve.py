"""A node as a process: its input, its sockets and its output around a `Peer`."""

import json
import logging
import queue
import time
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from nlosloc.formats.geo.geodesy import on_earth
from nlosloc.formats.writers.fixes import printable, to_record
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.site.corrections import Sensor
from nlosloc.network.attempt import Profile
from nlosloc.network.census import Heard
from nlosloc.network.config import Config
from nlosloc.network.flooding import Held
from nlosloc.network.keys import read_key
from nlosloc.network.outcome import Outcome
from nlosloc.network.peer import Peer
from nlosloc.network.rows import Rows
from nlosloc.network.sockets import Faults, Sockets

COUNTS_MARK = "counts: "
_LONGEST_SLEEP, _LONGEST_TURN, _FAREWELLS = 0.05, 0.5, 3
_ALARMS = {
    "refused_connections": "a connection was refused: its key is not a neighbour's, or it is not a node.",
    "unknown_sender": "a packet was dropped: its sender is not a neighbour of that name and key.",
    "other_version": "a packet was dropped: it is of another version of the protocol. Install one nlosloc on all.",
    "oversized": "an oversized packet was dropped.",
    "malformed": "a malformed message was dropped.",
    "non_finite": "a message was dropped: it holds a number that is not finite.",
    "overflow": "a message was dropped: too many events are in flight.",
}

log = logging.getLogger("nlosloc")


class Server:
    def __init__(
        self,
        config: Config,
        profile: Profile,
        faults: Faults,
        output: TextIO,
        sensor: Sensor,
        deaths: "queue.SimpleQueue[str]",
        tethered: bool = False,
    ) -> None:
        """`deaths` gives the names of nodes that are known to have died. A `tethered` node prints for `launch`."""
        self._config, self._output, self._deaths, self._tethered = config, output, deaths, tethered
        keys = read_key(Path(config.key_file)) if config.key_file else None
        self._rows = Rows(config, sensor)
        names = [neighbour.name for neighbour in config.neighbours]
        self._peer = Peer(profile, names, config.timeouts, edition=time.time_ns())
        self._sockets = Sockets(config, keys, faults, self._peer.counts)
        self._now, self._looked_at = 0.0, time.monotonic()
        self._dialled_at = dict.fromkeys(names, 0.0)
        self._alarms = dict(_ALARMS)

    def run(self, stopped: Callable[[], bool]) -> int:
        """Until told to stop, or until every node's input has ended. Returns the exit code."""
        peer = self._peer
        log.warning("%s listens at %s.", printable(self._config.name), self._config.address)
        try:
            while not (peer.finished or stopped()):
                self._turn()
        finally:
            for name, link in [*peer.links.items()] * _FAREWELLS:
                self._sockets.send_now(name, link.farewell(peer.finished))
            self._sockets.close()
            log.warning("%s%s", COUNTS_MARK, json.dumps(peer.counts, sort_keys=True))
        return int(peer.finished and peer.counts["unplaced"] + peer.counts["bad_rows"] > 0)

    def _tick(self) -> float:
        """Time in which this process was held up does not count against its neighbours."""
        before, self._looked_at = self._looked_at, time.monotonic()
        self._now += min(self._looked_at - before, _LONGEST_TURN, self._config.timeout_s / 4)
        return self._now

    def _turn(self) -> None:
        peer = self._peer
        self._take_rows()
        while not self._deaths.empty():
            peer.mourn(self._deaths.get())
        for outcome in peer.work(self._tick()):
            self._print(outcome)
        for name, packet in peer.packets(self._tick()):
            self._sockets.send(name, packet, self._now)
        for data, sender in self._sockets.exchange(self._now, min(peer.wake_at() - self._now, _LONGEST_SLEEP)):
            peer.receive(data, self._tick(), sender)
        for name, link in peer.links.items():
            if link.state == "up":
                self._dialled_at[name] = self._now
            elif self._now > self._dialled_at[name] + self._config.timeout_s:
                self._dialled_at[name] = self._now
                self._sockets.dial(name)
        for kind in self._alarms.keys() & peer.counts.keys():
            log.warning("warning: %s Others like it are only counted.", self._alarms.pop(kind))

    def _take_rows(self) -> None:
        for item in self._rows.take(len(self._peer.rows)):
            if isinstance(item, Heard | Held):
                self._peer.add_row(item)
            elif isinstance(item, UnusableEvent):
                self._peer.counts["bad_rows"] += 1
                log.warning("warning: %s The row is dropped.", printable(str(item)))
            elif isinstance(item, InputError):
                raise item
            else:
                self._peer.input_open = False

    def _print(self, outcome: Outcome) -> None:
        self._peer.counts["unplaced" if outcome.fix.x_m is None else "fixes"] += 1
        fix = on_earth(outcome.fix, self._config.frame) if self._config.frame else outcome.fix
        record = to_record(fix, with_grounds=self._tethered)
        record |= {"nodes": outcome.nodes, "missing": outcome.missing}
        print(json.dumps(record, allow_nan=False), file=self._output, flush=True)

"""A node process for each sensor on this machine, and their fixes in the order of the events."""

import contextlib
import json
import logging
import os
import queue
import subprocess
import sys
import threading
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlosloc.formats.writers.fixes import from_record, printable
from nlosloc.models.errors import InputError
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event
from nlosloc.models.reasons import reason, with_reasons
from nlosloc.models.threads import ONE_THREAD
from nlosloc.network.serve import COUNTS_MARK
from nlosloc.network.sockets import Faults

_GRACE_S, _PARTING_S = 5.0, 60.0

log = logging.getLogger("nlosloc")


class Nodes(contextlib.ExitStack):
    """A node's standard input tells it of deaths. It ends when that closes, even if this process is killed."""

    def __init__(self, method: str) -> None:
        super().__init__()
        self._method = method
        self.counts: Counter[str] = Counter()
        self._processes: dict[str, Any] = {}
        self._readers: list[threading.Thread] = []
        self._lines: queue.SimpleQueue[tuple[str, bytes | None]] = queue.SimpleQueue()
        self._running: set[str] = set()
        self._records: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
        self._answered: set[str] = set()

    def start(self, configs: Mapping[str, Path], faults: Faults) -> None:
        self.callback(self._stop)
        for name, config in configs.items():
            flags = [f"--loss={faults.loss}", f"--delay={faults.delay}", "--tethered"]
            self._processes[name] = subprocess.Popen(
                [sys.executable, "-P", "-m", "nlosloc", "node", str(config.absolute()), *flags],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=ONE_THREAD | dict(os.environ),
                process_group=0,  # Ctrl-C is for this process, which then stops them.
            )
            self._running.add(name)
            self._readers.append(threading.Thread(target=self._read, args=(name,), daemon=True))
            self._readers[-1].start()

    def _read(self, name: str) -> None:
        with self._processes[name].stdout as stream:
            for line in stream:
                self._lines.put((name, line))
        self._lines.put((name, None))

    def fix(self, event: Event) -> Estimate:
        """The fix of the largest group of nodes. They differ only if the network fell apart."""
        unplaced = Estimate(event=event.name, method=self._method)
        if event.problem:
            return with_reasons(unplaced, reason("unusable", why=event.problem))
        records = self._records[event.name]
        while self._running.intersection(event.sensors) - records.keys() and not any(
            2 * len(record["nodes"]) > len(self._processes) for record in records.values()
        ):
            self._hear(*self._lines.get())
        del self._records[event.name]
        self._answered.add(event.name)
        if not records:
            return with_reasons(unplaced, reason("nodes-gave-up", why="No node that heard this event is left."))
        return _estimate(max((records[name] for name in sorted(records)), key=lambda one: len(one["nodes"])), event)

    def finish(self) -> None:
        """Let the nodes part by themselves, and gather their counts."""
        with contextlib.suppress(queue.Empty):
            while self._running:
                self._hear(*self._lines.get(timeout=_PARTING_S))

    def _hear(self, name: str, line: bytes | None) -> None:
        if line is None:
            self._running.remove(name)
            if (code := self._processes[name].wait()) == 2:
                raise InputError(f"The node {name} could not run. See its message above.")
            if code not in {0, 1}:
                log.warning("warning: the node %s ended with code %d.", printable(name), code)
                self._announce_death(name)
            return
        text = line.decode(errors="replace").rstrip()
        if text.startswith("{") and line.endswith(b"\n"):
            record = json.loads(text)
            if record["event"] not in self._answered:
                self._records[record["event"]][name] = record
        elif text.startswith(COUNTS_MARK) and line.endswith(b"\n"):
            self.counts.update(json.loads(text.removeprefix(COUNTS_MARK)))
        elif " listens at tcp://" not in text:
            log.warning("%s: %s", printable(name), printable(text))

    def _announce_death(self, name: str) -> None:
        for other in self._running:
            with contextlib.suppress(OSError):
                os.write(self._processes[other].stdin.fileno(), json.dumps(name).encode() + b"\n")

    def _stop(self) -> None:
        for process in self._processes.values():
            process.stdin.close()
        for process in self._processes.values():
            try:
                process.wait(_GRACE_S)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        for reader in self._readers:
            reader.join()


def _estimate(record: dict[str, Any], event: Event) -> Estimate:
    fix, order = from_record(record), {name: place for place, name in enumerate(event.sensors)}
    return replace(fix, sensors=tuple(sorted(fix.sensors, key=lambda path: order.get(path.sensor, len(order)))))

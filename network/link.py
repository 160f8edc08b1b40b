"""One side of a link to a neighbour. It turns packets that may be lost, late or repeated into an exact stream.

Each message is sent until it is acknowledged, and handed over once, in order. It does no I/O and reads no clock.
"""

import itertools
import secrets
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from msgspec import Raw

from nlosloc.network.wire import MOST_BYTES, VERSION, WINDOW, Packet, encode

HEARTBEAT, ACK_DELAY = 0.25, 0.005
SHORTEST_WAIT, LONGEST_WAIT = 0.02, 1.0
MOST_QUEUED = 20_000
_PAYLOAD_BYTES = MOST_BYTES - 8192

State = Literal["awaited", "up", "down", "finished"]


@dataclass(slots=True)
class _Outgoing:
    body: bytes
    sent_at: float = 0.0
    tries: int = 0


class Link:
    """`awaited` until the neighbour first answers; `down` when it falls silent; `finished` if it left with no work."""

    def __init__(self, own_name: str, timeout: float, start_timeout: float, counts: Counter[str]) -> None:
        self._own_name, self._timeout, self._counts = own_name, timeout, counts
        self._heartbeat = min(HEARTBEAT, timeout / 20)
        self._round_trip, self._jitter = 0.05, 0.025
        self._speak_at = 0.0
        self._start_afresh("awaited")
        self._deadline = start_timeout

    def _start_afresh(self, state: State) -> None:
        self.state = state
        self.token = secrets.randbits(32)
        self._peer: int | None = None
        self._outbox: dict[int, _Outgoing] = {}
        self._early: dict[int, Raw] = {}
        self._sent = self._received = 0

    @property
    def alive(self) -> bool:
        return self.state in {"awaited", "up"}

    @property
    def drained(self) -> bool:
        return not self._outbox

    def give_up(self) -> None:
        if self.alive:
            self._start_afresh("down")

    def send(self, body: bytes) -> None:
        if len(self._outbox) >= MOST_QUEUED:
            self._start_afresh("down")
        if self.alive:
            self._outbox[self._sent] = _Outgoing(body)
            self._sent += 1

    def receive(self, packet: Packet, now: float) -> list[Raw]:
        """The messages that are next in the stream."""
        if packet.echo not in {None, self.token} and self.state == "up":
            self._counts["late"] += 1
            return []
        if packet.leaving:
            if packet.echo == self.token:
                self._start_afresh("finished" if packet.leaving == "finished" else "down")
            return []
        if self.state == "up" and packet.token != self._peer:  # The neighbour restarted, or gave this node up.
            self._start_afresh("down")
        if self.state != "up" and (packet.token != self._peer or packet.echo == self.token):
            self._peer, self._speak_at = packet.token, now
        if packet.echo != self.token:
            return []
        self.state, self._deadline = "up", now + self._timeout
        self._acknowledge(packet, now)
        for number, body in packet.messages:
            self._speak_at = min(self._speak_at, now + ACK_DELAY)
            if number < self._received or number in self._early:
                self._counts["repeated"] += 1
            elif number >= self._received + WINDOW:
                self._counts["malformed"] += 1
            else:
                self._early[number] = body
        ready = []
        while self._received in self._early:
            ready.append(self._early.pop(self._received))
            self._received += 1
        return ready

    def _acknowledge(self, packet: Packet, now: float) -> None:
        arrived = [*itertools.takewhile(lambda number: number < packet.received, self._outbox), *packet.also_received]
        done = [self._outbox.pop(number) for number in arrived if number in self._outbox]
        # Only the newest tells the round trip: an older one's first acknowledgement may have been lost.
        if done and all(message.tries == 1 for message in done):
            sample = now - max(message.sent_at for message in done)
            self._jitter += (abs(sample - self._round_trip) - self._jitter) / 4
            self._round_trip += (sample - self._round_trip) / 8

    def _resend_at(self, message: _Outgoing) -> float:
        if not message.tries:
            return 0.0
        wait = max(self._round_trip + 4 * self._jitter, SHORTEST_WAIT) * 1.5 ** min(message.tries - 1, 20)
        return message.sent_at + min(wait, LONGEST_WAIT)

    def _window(self) -> list[tuple[int, _Outgoing]]:
        if self.state != "up":
            return []
        end = next(iter(self._outbox), 0) + WINDOW
        return list(itertools.takewhile(lambda item: item[0] < end, self._outbox.items()))

    def wake_at(self) -> float:
        """When `packets` next has something to send."""
        return min([self._speak_at, *(self._resend_at(message) for _, message in self._window())])

    def packets(self, now: float) -> list[bytes]:
        """What is due: new messages, those that went unacknowledged, acknowledgements, or a heartbeat."""
        if now > self._deadline:
            self.give_up()
        loads: list[list[tuple[int, Raw]]] = []
        room = 0
        for number, message in self._window():
            if self._resend_at(message) <= now:
                self._counts["messages_resent" if message.tries else "messages_sent"] += 1
                message.sent_at, message.tries = now, message.tries + 1
                if len(message.body) > room:
                    loads.append([])
                    room = _PAYLOAD_BYTES
                loads[-1].append((number, Raw(message.body)))
                room -= len(message.body)
        if not loads and now < self._speak_at:
            return []
        self._speak_at = now + self._heartbeat
        head = VERSION, self._own_name, self.token, self._peer, self._received, list(self._early)
        return [encode(Packet(*head, load)) for load in loads or [[]]]

    def farewell(self, finished: bool) -> bytes:
        leaving: Literal["finished", "stopped"] = "finished" if finished else "stopped"
        return encode(Packet(VERSION, self._own_name, self.token, self._peer, leaving=leaving))

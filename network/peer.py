"""A node with many events in flight. It does no I/O and reads no clock: packets and the time are handed to it."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from nlosloc.network.attempt import Attempt, Profile
from nlosloc.network.census import Heard
from nlosloc.network.ending import Ending
from nlosloc.network.flooding import Held
from nlosloc.network.link import Link
from nlosloc.network.outcome import Outcome
from nlosloc.network.precedent import Precedent
from nlosloc.network.wire import (
    MOST_ATTEMPTS,
    MOST_NODES,
    Ended,
    Fact,
    Message,
    Presence,
    Rejected,
    Round,
    decode_message,
    decode_packet,
    encode,
)

OWN_IN_FLIGHT = 16
"""A node starts an event of its own only while fewer than this are in flight. It always joins its neighbours'."""
MOST_IN_FLIGHT, MOST_REMEMBERED = OWN_IN_FLIGHT * MOST_NODES, 4096

log = logging.getLogger("nlosloc")


@dataclass(frozen=True)
class Timeouts:
    """In seconds: for a silent neighbour, for one that has never answered, and for the node's own row."""

    silence: float = 10.0
    start: float = 60.0
    row: float = 5.0


@dataclass
class _Flight:
    attempt: Attempt
    heard: Heard | Held | None
    opened_at: float
    moved_at: float
    printed: frozenset[str] | None
    """The sensors of the fix already given for this event, if one was."""


@dataclass(frozen=True)
class _Past:
    attempt: int
    heard: Heard | Held | None
    printed: frozenset[str] | None
    precedent: Precedent
    tokens: frozenset[int]
    """The links as they were. A neighbour on a newer one missed the event, and may ask for it again."""


@dataclass
class Peer:
    profile: Profile
    neighbours: Iterable[str]
    timeouts: Timeouts = field(default_factory=Timeouts)
    edition: int = 0
    """Higher than in any earlier run of this node."""

    def __post_init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.links = {
            name: Link(self.profile.name, self.timeouts.silence, self.timeouts.start, self.counts)
            for name in sorted(self.neighbours)
        }
        self.rows: dict[str, Heard | Held] = {}
        """Own rows whose events have not begun."""
        self.input_open = True
        self.flights: dict[str, _Flight] = {}
        self._past: dict[str, _Past] = {}
        self._stirred: dict[str, None] = {}
        self._ending = Ending(self.profile.name, self.edition)
        self._seen = {name: (link.alive, link.token) for name, link in self.links.items()}
        self._now = 0.0

    def add_row(self, heard: Heard | Held) -> None:
        known = self.flights.get(heard.event) or self._past.get(heard.event)
        if heard.event in self.rows or (known and known.heard):
            self.counts["bad_rows"] += 1
            log.warning("warning: a second row for event %r is dropped. Give each event a new name.", heard.event)
        elif known:
            flight = self.flights.get(heard.event) or self._open(heard.event, self._past[heard.event].attempt + 1)
            flight.heard = heard
            if self.profile.name in flight.attempt.known(Presence):  # It has said that it has no row.
                self._open(heard.event, flight.attempt.number + 1)
        else:
            self.rows[heard.event] = heard

    def mourn(self, name: str) -> None:
        """It is known to have died, so its silence need not be waited out."""
        if name in self.links:
            self.links[name].give_up()
            self._notice_change(name)

    def receive(self, data: bytes, now: float, proven_sender: str | None = None) -> None:
        """`proven_sender` is whose key the packet came under."""
        self._now = now
        try:
            packet = decode_packet(data)
            if packet.sender not in self.links or proven_sender not in {None, packet.sender}:
                raise Rejected("unknown_sender")
        except Rejected as rejection:
            self.counts[str(rejection)] += 1
            return
        bodies = self.links[packet.sender].receive(packet, now)
        self._notice_change(packet.sender)
        for body in bodies:
            try:
                self._hear(decode_message(body), packet.sender)
            except Rejected as rejection:
                self.counts[str(rejection)] += 1

    def work(self, now: float) -> list[Outcome]:
        """Take a bounded turn of work. Returns the fixes to print."""
        self._now = now
        while self.rows and len(self.flights) < OWN_IN_FLIGHT:
            self._open(next(iter(self.rows)), 0)
        for event, flight in self.flights.items():
            self._keep_time(event, flight)
        outcomes: list[Outcome] = []
        for event in list(self._stirred)[:OWN_IN_FLIGHT]:
            attempt = self.flights[event].attempt
            reported = attempt.reported
            outcomes += self._advance(event)
            if self.profile.solve and attempt.reported and not reported:  # That took long, and neighbours are waiting.
                break
        idle = not (self.input_open or self.rows or any(flight.heard for flight in self.flights.values()))
        if idle and (ended := self._ending.announce(self._names(alive=True))):
            self._send(ended)
        return outcomes

    def packets(self, now: float) -> Iterator[tuple[str, bytes]]:
        self._now = now
        for name, link in self.links.items():
            yield from ((name, packet) for packet in link.packets(now))
            self._notice_change(name)

    def wake_at(self) -> float:
        """When there is next something to do, short of a timeout or a packet."""
        ready = self._stirred or (self.rows and len(self.flights) < OWN_IN_FLIGHT)
        return 0.0 if ready else min(link.wake_at() for link in self.links.values())

    @property
    def finished(self) -> bool:
        """Whether every node within reach has come to the end of its input, and none needs this one."""
        return not self.flights and self._ending.everywhere and all(link.drained for link in self.links.values())

    def _names(self, alive: bool) -> list[str]:
        return [name for name, link in self.links.items() if link.alive == alive]

    def _send(self, message: Message, but: Iterable[str] = ()) -> None:
        body = encode(message)
        for name in self.links.keys() - but:
            self.links[name].send(body)

    def _notice_change(self, name: str) -> None:
        """A neighbour that comes or goes changes the sums, so every event in flight begins again."""
        link = self.links[name]
        if self._seen[name] == (link.alive, link.token):
            return
        was_alive, self._seen[name] = self._seen[name][0], (link.alive, link.token)
        if link.alive:
            log.warning("%s has joined.", name)
            for ended in self._ending.on_arrival(name):
                link.send(encode(ended))
        elif not was_alive:
            return
        elif link.state == "down":
            self.counts["neighbours_lost"] += 1
            log.warning("warning: going on without %s. Check that it runs, and both configs' addresses and keys.", name)
        for event, flight in list(self.flights.items()):
            if link.state != "finished" or not flight.attempt.reported:
                self._open(event, flight.attempt.number + 1)

    def _open(self, event: str, number: int) -> _Flight:
        flight, past = self.flights.get(event), self._past.pop(event, None)
        precedent = flight.attempt.precedent if flight else past.precedent if past else None
        attempt = Attempt(self.profile, event, min(number, MOST_ATTEMPTS), precedent)
        if flight:
            flight.attempt, flight.moved_at = attempt, self._now
        else:
            heard, printed = (past.heard, past.printed) if past else (self.rows.pop(event, None), None)
            flight = self.flights[event] = _Flight(attempt, heard, self._now, self._now, printed)
        if number > MOST_ATTEMPTS:
            self._send(attempt.give_up("Links kept coming and going. Check them, or raise timeout_s."))
        self._stirred[event] = None
        return flight

    def _hear(self, message: Message, sender: str) -> None:
        if isinstance(message, Ended):
            self._ending.hear(message)
            self._send(message, but={sender, message.author})
            return
        if isinstance(message, Round) and message.author != sender:
            raise Rejected("malformed")
        flight = self._flight_for(message, sender)
        flight.attempt.hear(message)
        flight.moved_at, self._stirred[message.event] = self._now, None
        if not isinstance(message, Round):
            author = flight.attempt.known(Presence).get(message.author)
            self._send(message, but={sender, message.author, *(author.links if author else ())})

    def _flight_for(self, message: Fact | Round, sender: str) -> _Flight:
        flight, past = self.flights.get(message.event), self._past.get(message.event)
        if flight and message.attempt == flight.attempt.number:
            return flight
        newest = flight.attempt.number if flight else past.attempt if past else -1
        if message.attempt <= newest or isinstance(message, Round):
            if past and isinstance(message, Presence) and self.links[sender].token not in past.tokens:
                self._open(message.event, newest + 1)
            raise Rejected("late")
        if not flight and len(self.flights) >= MOST_IN_FLIGHT:
            raise Rejected("overflow")
        return self._open(message.event, message.attempt)

    def _keep_time(self, event: str, flight: _Flight) -> None:
        attempt = flight.attempt
        if self.profile.name not in attempt.known(Presence):
            if flight.heard or not self.input_open or self._now > flight.opened_at + self.timeouts.row:
                self._send(attempt.answer_roll_call(flight.heard, self._names(alive=True), self._names(alive=False)))
                self._stirred[event] = None
        elif self._now > flight.moved_at + self.timeouts.start + self.timeouts.silence + self.timeouts.row:
            names = ", ".join(sorted(attempt.waiting_for))
            self._send(attempt.give_up(f"The nodes gave up waiting for {names:.1000}. See what they printed."))
            flight.moved_at, self._stirred[event] = self._now, None

    def _advance(self, event: str) -> Iterator[Outcome]:
        del self._stirred[event]
        flight = self.flights[event]
        for message in flight.attempt.advance():
            self._send(message)
        if (outcome := flight.attempt.outcome) is None:
            return
        sensors = frozenset(path.sensor for path in outcome.fix.sensors)
        if (sensors or flight.heard) and (flight.printed is None or not sensors <= flight.printed):
            flight.printed = sensors
            yield outcome
        del self.flights[event]
        tokens = frozenset(link.token for link in self.links.values() if link.alive)
        self._past[event] = _Past(flight.attempt.number, flight.heard, flight.printed, flight.attempt.precedent, tokens)
        if len(self._past) > MOST_REMEMBERED:
            del self._past[next(iter(self._past))]

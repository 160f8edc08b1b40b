"""One node's part in one attempt at an event: the roll call, the reference's broadcast, gossip, and the reports.

An attempt has fixed members. A node takes a round only with every neighbour's averages for that round, so both ends
of each exchange apply it or the whole attempt is given up: no loss can bias the sums.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

from nlosloc.em.node import Broadcast, Message, Node, NodeState, is_done, join, join_as_relay, step
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Point
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.network.census import Census, Heard, take_census
from nlosloc.network.outcome import Outcome, agreed, failed, report
from nlosloc.network.wire import MOST_NODES, Call, Fact, Failure, Presence, Rejected, Report, Round, Row, is_finite

Kind = TypeVar("Kind", Presence, Call, Report, Failure)


@dataclass(frozen=True)
class Profile:
    """What a node brings to every event. The reference's area and seed hold for all."""

    name: str
    area: Area | None = None
    seed: int = 0
    origin: Point | None = None


class Attempt:
    def __init__(self, profile: Profile, event: str, number: int) -> None:
        self.number = number
        self.outcome: Outcome | None = None
        self.waiting_for = {profile.name}
        self._profile, self._head = profile, (event, number, profile.name)
        self._facts: dict[type, dict[str, Fact]] = {kind: {} for kind in (Presence, Call, Report, Failure)}
        self._averages: dict[tuple[int, str], Message] = {}
        self._census: Census | None = None
        self._state: NodeState | None = None
        self._script: Iterator[Fact | Round | None] = iter(())

    def known(self, kind: type[Kind]) -> dict[str, Kind]:
        """The facts of one kind, by their authors."""
        return self._facts[kind]  # type: ignore[return-value]

    def answer_roll_call(self, heard: Heard | None, links: list[str], lost: list[str]) -> Presence:
        outline = heard.outline if heard else None
        presence = Presence(*self._head, tuple(links), tuple(lost), outline, self._profile.origin)
        self.hear(presence)
        self._script = self._play(heard)
        return presence

    def give_up(self, reason: str) -> Failure:
        failure = Failure(*self._head, "not-converged", reason)
        self.known(Failure)[failure.author] = failure
        return failure

    def hear(self, message: Fact | Round) -> None:
        if isinstance(message, Round):
            self._hear_round(message)
            return
        facts = self._facts[type(message)]
        if message.author in facts:
            raise Rejected("repeated")
        if len(facts) > MOST_NODES:
            raise Rejected("overflow")
        facts[message.author] = message

    def _hear_round(self, message: Round) -> None:
        current = self._state.round if self._state else 0
        if message.number < current:
            raise Rejected("late")
        if (message.number, message.author) in self._averages:
            raise Rejected("repeated")
        # A neighbour cannot pass the next round without this node.
        if message.number > current + 1 or (self._state and not set(message.starts) & {*self._state.message.starts}):
            raise Rejected("malformed")
        self._averages[message.number, message.author] = message.message()

    def advance(self) -> list[Fact | Round]:
        """Go as far as the messages heard allow. Returns those to send."""
        said: list[Fact | Round] = []
        try:
            while not self.known(Failure) and (message := next(self._script, None)):
                if not is_finite(self._state.message if self._state and isinstance(message, Round) else message):
                    raise FloatingPointError("a value is not finite")
                if not isinstance(message, Round):
                    self._facts[type(message)][message.author] = message
                said.append(message)
        except (ArithmeticError, IndexError, KeyError, ValueError) as error:
            reason = str(error)
            if not isinstance(error, InputError):
                reason = f"{self._profile.name} failed on this event ({error!r:.200}). Check its values and units."
            said.append(self.known(Failure).setdefault(self._profile.name, Failure(*self._head, "invalid", reason)))
        if failure := next(iter(self.known(Failure).values()), None):
            self.outcome = failed(failure, self._census)
        return said

    def _play(self, heard: Heard | None) -> Iterator[Fact | Round | None]:
        """The protocol from top to bottom. It yields each message to send, and None where it must wait."""
        name = self._profile.name
        while isinstance(census := take_census(name, self.known(Presence)), set):
            self.waiting_for = census
            yield None
        self._census = census
        event = census.outline(self._head[0])
        reference = event.sensors[event.reference]
        if heard and name == reference:
            yield self._call(heard, event, census)
        while reference not in self.known(Call):
            self.waiting_for = {reference}
            yield None

        call = self.known(Call)[reference]
        broadcast = Broadcast(call.row.observation(), call.area, len(census.members), call.seed, call.schedule)
        if heard:
            node, state = join(None if name == reference else heard.after(call.clock), broadcast)
        else:
            node, state = join_as_relay(broadcast)
        sent = yield from self._gossip(node, state, census.weights(name))

        yield report(self._head, node, self._state or state, event, sent)
        while waiting_for := set(census.names) - self.known(Report).keys():
            self.waiting_for = waiting_for
            yield None
        self.outcome = agreed(event, census, call, self.known(Report))

    def _call(self, heard: Heard, event: Event, census: Census) -> Call:
        PaperProblem.from_event(event, self._profile.area)  # Refuses too few sensors.
        row = replace(event.measurements[event.reference], aoa=heard.row.aoa)
        clock = None if heard.clock is None else f"{heard.clock:.9f}"
        area = self._profile.area or Area.around(event.positions)
        return Call(*self._head, Row.of(row), clock, area, self._profile.seed, census.schedule())

    def _gossip(self, node: Node, state: NodeState, weights: dict[str, float]) -> Generator[Round | None, None, int]:
        """Returns the bytes sent. The reference's last word has time to reach every node, so all end on one round."""
        self._state, sent = state, 0
        while not is_done(node, state):
            yield Round.of(self._head, state.round, state.message)
            sent += state.message.size * len(weights)
            while waiting_for := {name for name in weights if (state.round, name) not in self._averages}:
                self.waiting_for = waiting_for
                yield None
            inbox = [(weight, self._averages.pop((state.round, name))) for name, weight in weights.items()]
            self._state = state = step(node, state, inbox)
        return sent

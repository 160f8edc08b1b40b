"""One node's part in one attempt at an event: the roll call, the method's own steps, and the reports.

An attempt has fixed members. A node takes a round only with every neighbour's averages for that round, so both ends
of each exchange apply it or the whole attempt is given up: no loss can bias the sums.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import msgspec

from nlosloc.em.node import Broadcast, Message, Node, NodeState, is_done, join, join_as_relay, offer, step
from nlosloc.em.offers import flooded_bytes
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Point
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.reasons import reason, with_reasons
from nlosloc.network.census import Census, Heard, take_census
from nlosloc.network.flooding import Held, event_of, in_common, solved
from nlosloc.network.outcome import METHOD, Outcome, agreed, outcome_of, report
from nlosloc.network.precedent import Precedent, digest, revises
from nlosloc.network.wire import (
    MOST_NODES,
    Call,
    Fact,
    Failure,
    Offer,
    PlainRow,
    Presence,
    Rejected,
    Report,
    Round,
    Solved,
    is_finite,
)

Kind = TypeVar("Kind", Presence, Call, Offer, Report, Solved, Failure)
Answer = TypeVar("Answer", Report, Solved)
Script = Generator[Fact | Round | None, None, Estimate]
"""It yields each message to send, and None where it must wait."""


@dataclass(frozen=True)
class Profile:
    """What a node brings to every event. For EM, the reference's area and seed hold for all."""

    name: str
    area: Area | None = None
    seed: int = 0
    origin: Point | None = None
    solve: Callable[[Event], Estimate] | None = None
    """For the method posterior: how a whole event is located, and a digest of all that this depends on."""
    setup: bytes = b""

    @property
    def method(self) -> str:
        return "posterior" if self.solve else METHOD


class Attempt:
    def __init__(self, profile: Profile, event: str, number: int, precedent: Precedent | None = None) -> None:
        self.number, self.precedent = number, precedent or Precedent()
        self._earlier, self._revised = tuple(self.precedent.rows.items()), False
        self.outcome: Outcome | None = None
        self.waiting_for = {profile.name}
        self._profile, self._head = profile, (event, number, profile.name)
        self._facts: dict[type, dict[str, Fact]] = {
            kind: {} for kind in (Presence, Call, Offer, Report, Solved, Failure)
        }
        self._averages: dict[tuple[int, str], Message] = {}
        self._census: Census | None = None
        self._state: NodeState | None = None
        self._script: Iterator[Fact | Round | None] = iter(())

    def known(self, kind: type[Kind]) -> dict[str, Kind]:
        """The facts of one kind, by their authors."""
        return self._facts[kind]  # type: ignore[return-value]

    def answer_roll_call(self, heard: Heard | Held | None, links: list[str], lost: list[str]) -> Presence:
        presence = Presence(
            *self._head,
            tuple(links),
            tuple(lost),
            heard.outline if isinstance(heard, Heard) else None,
            self._profile.origin,
            heard.share if isinstance(heard, Held) else None,
            self._profile.setup,
            heard.digest if heard else None,
            self._earlier,
            self.precedent.promised,
        )
        self.hear(presence)
        self._script = self._play(heard if isinstance(heard, Heard) else None)
        return presence

    @property
    def reported(self) -> bool:
        return self._profile.name in self.known(Report) or self._profile.name in self.known(Solved)

    def give_up(self, text: str) -> Failure:
        failure = Failure(*self._head, "not-converged", text)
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
        if isinstance(message, Presence):
            self.precedent.hear(message)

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
            text = str(error)[:2000]
            if not isinstance(error, InputError):
                text = f"{self._profile.name} failed on this event ({error!r:.200}). Check its values and units."
            said.append(self.known(Failure).setdefault(self._profile.name, Failure(*self._head, "invalid", text)))
        if failures := list(self.known(Failure).values()):
            self._fail(failures)
        return said

    def _fail(self, failures: list[Failure]) -> None:
        """A refusal may overtake the roll call that it follows. That is waited for, so that all name the same nodes."""
        try:
            census = self._census or take_census(self._profile.name, self.known(Presence))
        except InputError:  # Too many to count.
            census = None
        if not isinstance(census, set):
            self._census = census
        elif all(failure.status == "invalid" for failure in failures):
            self.waiting_for = census
            return
        why = failures[0].reason
        cause = reason("unusable", why=why) if failures[0].status == "invalid" else reason("nodes-gave-up", why=why)
        self._end(with_reasons(Estimate(), cause))

    def _end(self, fix: Estimate) -> None:
        fix = replace(fix, event=self._head[0], method=self._profile.method)
        self.outcome = outcome_of(fix, self._census, self._revised and fix.x_m is not None)

    def _play(self, heard: Heard | None) -> Iterator[Fact | Round | None]:
        """The protocol from top to bottom."""
        while isinstance(census := take_census(self._profile.name, self.known(Presence)), set):
            self.waiting_for = census
            yield None
        self._census = census
        census.check()
        self._end((yield from self._by_flooding(census) if self._profile.solve else self._by_gossip(heard, census)))

    def _agree(self, own: Answer, census: Census) -> Generator[Answer | None, None, dict[str, Answer]]:
        """Everyone's report, once all are on this node's terms. From its own on, another node may print the fix."""
        self._revised, answers = revises(census.members, own.terms), self.known(type(own))
        if not (census.missing or self._revised):
            self.precedent.promised = self.precedent.promised or own.terms
        yield own
        while waiting_for := set(census.names) - {name for name, one in answers.items() if one.terms == own.terms}:
            self.waiting_for = waiting_for
            yield None
        return answers

    def _by_flooding(self, census: Census) -> Script:
        assert self._profile.solve
        fix = replace(self._profile.solve(event_of(self._head[0], census.members)), draws=None)
        answers = yield from self._agree(solved(self._head, digest([census.rows, self._profile.setup]), fix), census)
        return in_common(fix, [answers[name] for name in census.names])

    def _by_gossip(self, heard: Heard | None, census: Census) -> Script:
        name, event = self._profile.name, census.outline(self._head[0])
        reference = event.sensors[event.reference]
        if heard and name == reference:
            yield self._call(heard, event, census)
        while reference not in self.known(Call):
            self.waiting_for = {reference}
            yield None

        call = self.known(Call)[reference]
        broadcast = Broadcast(call.row.observation(), call.area, len(census.members), call.seed, call.schedule)
        row, sent = heard.after(call.clock) if heard and name != reference else None, 0
        if row:
            yield Offer.of(self._head, lines := offer(row, broadcast))
            sent = flooded_bytes(lines, census.names.index(name), census.links)
        offering = sorted(set(event.sensors) - {reference})
        while waiting_for := set(offering) - self.known(Offer).keys():
            self.waiting_for = waiting_for
            yield None

        offers = [self.known(Offer)[each].lines() for each in offering]
        node, state = join(row, broadcast, offers) if heard else join_as_relay(broadcast, offers)
        sent += yield from self._gossip(node, state, census.weights(name))

        terms = digest([census.rows, census.links, call.area, call.seed])
        own = msgspec.structs.replace(report(self._head, node, self._state or state, event, sent), terms=terms)
        return agreed(event, census, call, (yield from self._agree(own, census)))

    def _call(self, heard: Heard, event: Event, census: Census) -> Call:
        PaperProblem.from_event(event, self._profile.area)  # Refuses too few sensors.
        row = replace(event.measurements[event.reference], aoa=heard.row.aoa)
        clock = None if heard.clock is None else f"{heard.clock:.9f}"
        area = self._profile.area or Area.around(event.positions)
        return Call(*self._head, PlainRow.of(row), clock, area, self._profile.seed, census.schedule())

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

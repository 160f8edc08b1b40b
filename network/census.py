"""The roll call for one event. Every node hears the same answers, so all reach the same plan without a coordinator."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal

from nlosloc.em.gossip import Gossip, contraction, metropolis
from nlosloc.em.graphs import Links
from nlosloc.em.schedule import Schedule
from nlosloc.formats.tables.cells.times import EXACT
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.observations import Event, Observation
from nlosloc.network.precedent import check_rows, digest
from nlosloc.network.wire import MOST_NODES, Outline, PlainRow, Presence, Timing


@dataclass(frozen=True)
class Heard:
    """A node's own row, before it knows the reference."""

    event: str
    row: Observation
    clock: Decimal | None
    """The arrival in metres, less the sensor's delay, from whatever origin its column has."""
    timing: Timing | None = None
    marked: bool = False
    zero: bool = False

    @property
    def outline(self) -> Outline:
        blank = replace(self.row, aoa=None if self.row.aoa is None else 0.0)
        return Outline(PlainRow.of(blank), self.timing, self.marked, self.zero)

    @property
    def digest(self) -> bytes:
        return digest([PlainRow.of(self.row), str(self.clock), self.timing, self.marked, self.zero])

    def after(self, reference_clock: str | None) -> Observation:
        if self.clock is None or reference_clock is None:
            return replace(self.row, arrival=None, arrival_sigma=0.0)
        return replace(self.row, arrival=float(EXACT.subtract(self.clock, Decimal(reference_clock))))


@dataclass(frozen=True)
class Census:
    members: tuple[Presence, ...]
    """In the order of their names."""

    @property
    def names(self) -> list[str]:
        return [member.author for member in self.members]

    @property
    def missing(self) -> list[str]:
        """Neighbours that no member can reach. Nothing is known of the nodes behind them."""
        return sorted({name for member in self.members for name in member.lost} - set(self.names))

    @property
    def links(self) -> Links:
        place = {name: index for index, name in enumerate(self.names)}
        pairs = ((i, place[name]) for i, member in enumerate(self.members) for name in member.links)
        return [(i, j) for i, j in pairs if i < j]

    @property
    def rows(self) -> list[tuple[str, bytes | None]]:
        """The digest of each member's."""
        return [(member.author, member.digest) for member in self.members]

    def check(self) -> None:
        """Raises `UnusableEvent` if the members cannot work together."""
        setups = list({member.setup: member.author for member in self.members}.values())
        if len(setups) > 1:
            raise UnusableEvent(
                f"{setups[0]} and {setups[1]} differ in their method, area, seed, site file or map. Give all the same."
            )
        check_rows(self.members)

    def weights(self, name: str) -> dict[str, float]:
        """The Metropolis weight that this node gives each of its neighbours."""
        degrees = Counter(other for member in self.members for other in member.links)
        neighbours = self.members[self.names.index(name)].links
        return {other: 1 / (1 + max(degrees[name], degrees[other])) for other in sorted(neighbours)}

    def schedule(self) -> Schedule:
        rows = [member.outline.row.observation() for member in self.members if member.outline]
        return Gossip(scheme="metropolis").schedule(contraction(metropolis, self.links, len(self.members)), rows)

    def outline(self, event: str) -> Event:
        """The event with its reference chosen, and its angles and times blank."""
        outlines = [member.outline for member in self.members if member.outline]
        if not outlines:
            raise UnusableEvent("No node that could be reached has a row for this event.")
        self._check_conventions(outlines)
        reference = min(outlines, key=lambda each: (not each.marked, not each.zero, each.timing is None))
        if reference.timing is None and any(each.timing for each in outlines):
            raise UnusableEvent(f"The reference {reference.row.sensor} has no time. Mark a sensor that has one.")
        # All the noise of a time difference is counted at the other sensor.
        rows, index = [each.row.observation() for each in outlines], outlines.index(reference)
        if reference.zero:
            rows[index] = replace(rows[index], arrival_sigma=0.0)
        return Event(event, tuple(rows), index)

    def _check_conventions(self, outlines: list[Outline]) -> None:
        marked = [each.row.sensor for each in outlines if each.marked]
        if len(marked) > 1:
            raise UnusableEvent(f"{marked[0]} and {marked[1]} are both marked as the reference. Mark one.")
        timings = {each.timing: each.row.sensor for each in outlines if each.timing}
        if len(timings) > 1:
            raise UnusableEvent(f"{timings['tdoa']} gives tdoa and {timings['toa']} gives toa. Use one on every node.")
        origins = list({member.origin: member.author for member in self.members}.values())
        if len(origins) > 1:
            raise UnusableEvent(f"{origins[0]} and {origins[1]} have different origins. Give every config the same.")


def take_census(start: str, answers: Mapping[str, Presence]) -> Census | set[str]:
    """Everyone who can be reached from `start`, or else the names that are still to answer.

    A link counts once both its ends list it. Where they differ, one end is about to call a new attempt.
    """
    reached, waited_for = [start], set()
    for name in reached:
        if name not in answers:
            waited_for.add(name)
            continue
        for other in answers[name].links:
            if other in answers and name not in answers[other].links:
                waited_for.add(other)
            if other not in reached:
                reached.append(other)
    if len(reached) > MOST_NODES:
        raise UnusableEvent(f"The network has more than {MOST_NODES} nodes. Split it.")
    return waited_for or Census(tuple(answers[name] for name in sorted(reached)))

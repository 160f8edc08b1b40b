"""The method `posterior` on nodes: each floods its rows as it read them, and each puts the same event together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import msgspec

from nlosloc.formats.tables.assembly import assemble
from nlosloc.formats.tables.columns import find_columns
from nlosloc.formats.tables.events import Arrived
from nlosloc.formats.tables.rows import ParsedRow
from nlosloc.formats.tables.schema import UNSTATED_SPEED, Defaults, Schema
from nlosloc.inference.repeats import pooled
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event
from nlosloc.models.reasons import reason, with_reasons
from nlosloc.network.precedent import digest
from nlosloc.network.wire import MOST_OWN_ROWS, Conventions, Presence, Share, Solved, WholeRow

_QUANTITIES = ("x", "y", "angle", "time")
_MOST_DROPPED, _SOURCE = 3, "the nodes' rows"


@dataclass(frozen=True)
class Held:
    """A node's own rows of one event."""

    event: str
    share: Share

    @classmethod
    def of(cls, own: Sequence[Arrived]) -> "Held":
        """Raises `UnusableEvent` if they are too many for a message."""
        last, rows = own[-1], tuple(_packed(each.row) for each in own if each.row)
        if len(rows) > MOST_OWN_ROWS:
            raise UnusableEvent(f"Event {last.event!r} has over {MOST_OWN_ROWS} rows at this node. Use locate.")
        columns = last.schema.columns
        headings = tuple(columns[quantity].heading.name if quantity in columns else "" for quantity in _QUANTITIES)
        conventions = Conventions(*(getattr(last.schema.defaults, name) for name in Conventions.__struct_fields__))
        conventions = msgspec.structs.replace(conventions, wave_speed=float(conventions.wave_speed))
        dropped = tuple(text[:300] for each in own for text in each.dropped)[:_MOST_DROPPED]
        seconds, dated = own[0].moment or (None, False)
        emitter = own[0].emitter[:100] or None
        return cls(last.event, Share(rows, headings, conventions, seconds, dated, emitter, dropped))

    @property
    def digest(self) -> bytes:
        """Of what was measured, wherever in its input it stood."""
        rows = [msgspec.structs.replace(row, line=0) for row in self.share.rows]
        return digest([rows, self.share.headings, self.share.conventions])


def _packed(row: ParsedRow) -> WholeRow:
    time, clock = (None if value is None else str(value) for value in (row.time, row.clock_m))
    return WholeRow.of(row.measurement, row.number, time, clock, *row[4:])


def _unpacked(row: WholeRow) -> ParsedRow:
    time, clock = (None if text is None else Decimal(text) for text in (row.time, row.clock_m))
    own = replace(row.observation(), where=f"line {row.line} of {row.plain.sensor}")
    return ParsedRow(row.line, own, time, clock, row.delay_m, row.marked, row.against, row.emitter_z, row.lost_time)


def event_of(name: str, members: Sequence[Presence]) -> Event:
    """As `locate` would read the members' rows from one table."""
    shares = {member.author: member.share for member in members if member.share}
    if not shares:
        raise UnusableEvent("No node that could be reached has a row for this event.")
    rows = [_unpacked(row) for share in shares.values() for row in share.rows]
    dropped = [text for share in shares.values() for text in share.dropped]
    event = pooled(assemble(name, _schema(shares), rows, {}, dropped), {})
    moments = sorted((share.seconds, share.dated) for share in shares.values() if share.seconds is not None)
    seconds, dated = moments[(len(moments) - 1) // 2] if moments else (None, False)
    emitter = next(filter(None, (share.emitter for share in shares.values())), None)
    return replace(event, time=seconds, dated=dated, emitter=emitter)


def _schema(shares: Mapping[str, Share]) -> Schema:
    """Units may differ from node to node, since each has taken its own off. Meanings may not."""
    header = [next(filter(None, each), "") for each in zip(*(one.headings for one in shares.values()), strict=True)]
    first, usual = next(iter(shares.items()))
    columns, stated = find_columns(header, _SOURCE), msgspec.structs.asdict(usual.conventions)
    for name, share in shares.items():
        own = find_columns(list(share.headings), _SOURCE)
        for quantity in own.keys() & {"x", "time", *["angle"] * bool(usual.conventions.crs)}:
            if own[quantity].heading.stem != columns[quantity].heading.stem:
                raise UnusableEvent(
                    f"{name} gives {own[quantity].title}, and another node {columns[quantity].title}. Use one on all."
                )
        for key, value in msgspec.structs.asdict(share.conventions).items():
            if key not in ("tdoa_sigma", "tick_rate") and value != stated[key]:
                raise UnusableEvent(f"{first} and {name} differ in {key}. Give every config the same.")
    if stated["wave_speed"] == UNSTATED_SPEED:  # As in locate with no --wave-speed.
        del stated["wave_speed"]
    return Schema(_SOURCE, "line", len(header), columns, Defaults(**stated))


def solved(head: tuple[str, int, str], terms: bytes, fix: Estimate) -> Solved:
    position = None if fix.x_m is None or fix.y_m is None else (float(fix.x_m), float(fix.y_m))
    on_earth = None if fix.lat is None or fix.lon is None else (fix.lat, fix.lon)
    return Solved(*head, terms, fix.status, position, on_earth, fix.cep50_m or 0.0)


def in_common(fix: Estimate, answers: Sequence[Solved]) -> Estimate:
    """Processors differ in their last digits, and then in their draws. The first node's position stands for all."""
    first = answers[0]
    apart = (math.dist(each.position or (math.inf, 0), first.position or (0, 0)) for each in answers)
    alike = all(each.position is None for each in answers) or max(apart) <= first.cep50
    if not alike or len({each.status for each in answers}) > 1:
        return with_reasons(fix, reason("nodes-differ"))
    (x, y), (lat, lon) = first.position or (None, None), first.on_earth or (None, None)
    return replace(fix, x_m=x, y_m=y, lat=lat, lon=lon)

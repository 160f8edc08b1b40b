"""What earlier attempts at an event bind later ones to, so that no two nodes call different fixes `ok`.

A node prints a fix only once every member has reported on the same *terms*: the same rows, and whatever else shapes
the fix. Each remembers those terms, and the rows that it has heard of, and brings them to every later roll call.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

from nlosloc.models.errors import UnusableEvent
from nlosloc.network.wire import DIGEST_BYTES, MOST_NODES, Presence, encode


def digest(value: object) -> bytes:
    return hashlib.blake2b(encode(value), digest_size=DIGEST_BYTES).digest()


@dataclass
class Precedent:
    rows: dict[str, bytes] = field(default_factory=dict)
    """The digest of each node's rows, as first heard of."""
    promised: bytes | None = None
    """The terms on which the whole network may have printed a fix."""

    def hear(self, presence: Presence) -> None:
        for name, rows in (*presence.earlier, (presence.author, presence.digest)):
            if rows and len(self.rows) < MOST_NODES:
                self.rows.setdefault(name, rows)
        self.promised = self.promised or presence.promised


def check_rows(members: Sequence[Presence]) -> None:
    """Another row under a known name is of another emission, and must not be mixed with the others' old rows."""
    now = {member.author: member.digest for member in members if member.digest}
    if changed := sorted({name for one in members for name, rows in one.earlier if now.get(name, rows) != rows}):
        raise UnusableEvent(
            f"{', '.join(changed):.1000} gave other rows under this name before. Give each emission a new name, "
            "after a restart too."
        )


def revises(members: Sequence[Presence], terms: bytes) -> bool:
    return any(member.promised not in (None, terms) for member in members)

"""What nodes send each other: MessagePack, decoded into these types and no others."""

import dataclasses
import math
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct

from nlosloc.em import node, offers
from nlosloc.em.schedule import Schedule
from nlosloc.inference.paper.sensors import SensorFit
from nlosloc.models.area import Area
from nlosloc.models.fix import Status
from nlosloc.models.geometry import Floats, Point
from nlosloc.models.observations import KnownPath, Observation
from nlosloc.models.readings import KINDS
from nlosloc.models.walls import WallSet

VERSION = 4
"""Raise it whenever a message changes, or what `em.node` makes of one: such nodes must not mix."""
MOST_BYTES = 65_536
MOST_NODES, LONGEST_NAME = 128, 100
MOST_ROUNDS, MOST_ATTEMPTS = 10**6, 1000
WINDOW = 256
"""Messages that a link may have under way."""
MOST_OWN_ROWS, DIGEST_BYTES = 100, 12
_LARGEST = 1e100

Name = Annotated[str, Meta(min_length=1, max_length=LONGEST_NAME)]
Names = Annotated[tuple[Name, ...], Meta(max_length=MOST_NODES)]
Count = Annotated[int, Meta(ge=0)]
Clock = Annotated[str, Meta(pattern=r"\A-?[0-9]{1,30}\.[0-9]{9}\Z")]
"""An arrival in metres, as a decimal: a float loses tens of metres on an epoch time."""
Exact = Annotated[str, Meta(pattern=r"\A-?[0-9]{1,80}(\.[0-9]{1,80})?(E[-+][0-9]{1,3})?\Z")]
Digest = Annotated[bytes, Meta(max_length=DIGEST_BYTES)]
Text = Annotated[str, Meta(max_length=2000)]
Timing = Literal["tdoa", "toa"]


class Rejected(Exception):
    """A message is dropped. The argument is the counter that it goes to."""


class Packet(Struct, array_like=True, frozen=True):
    version: int
    sender: Name
    token: Count
    """Names the sender's side of the link, and changes when that starts afresh."""
    echo: Count | None
    """The receiver's token, as last heard."""
    received: Count = 0
    """Every message numbered below this has arrived."""
    also_received: Annotated[list[Count], Meta(max_length=WINDOW)] = []
    messages: Annotated[list[tuple[Count, Raw]], Meta(max_length=WINDOW)] = []
    leaving: Literal["finished", "stopped"] | None = None


class _Versioned(Struct, array_like=True):
    version: int


class _Message(Struct, array_like=True, frozen=True, tag=True):
    pass


class _OfEvent(_Message, frozen=True):
    event: Name
    attempt: Annotated[int, Meta(ge=0, le=MOST_ATTEMPTS)]
    author: Name


class PlainRow(Struct, frozen=True):
    """An observation as it travels: what the paper's model takes of it. The fields are `Observation`'s."""

    sensor: str
    x: float
    y: float
    aoa: float | None
    aoa_sigma: float
    aoa_bound: float
    arrival: float | None
    arrival_sigma: float
    walls: WallSet
    path: KnownPath | None
    array_axis: float | None

    @classmethod
    def of(cls, observation: Observation) -> "PlainRow":
        return cls(*(getattr(observation, name) for name in cls.__struct_fields__))

    def observation(self) -> Observation:
        return Observation(**msgspec.structs.asdict(self))


class Outline(Struct, array_like=True, frozen=True):
    """What kind of row a node has, without the angle and the time that it measured."""

    row: PlainRow
    timing: Timing | None
    marked: bool
    zero: bool
    """Its time difference is 0, as the reference's is."""


class WholeRow(Struct, array_like=True, frozen=True):
    """A row as the reader parsed it, in its table's own coordinates."""

    plain: PlainRow
    line: Count
    time: Exact | None
    clock_m: Exact | None
    delay_m: float
    marked: bool
    against: Text | None
    emitter_z: float | None
    lost_time: bool
    # From here on the fields are `Observation`'s.
    z: float | None
    range: float | None
    range_sigma: float
    rank: float | None
    kinds: Annotated[tuple[tuple[Name, float], ...], Meta(max_length=100)]
    """What the other kinds of reading need, by name."""

    @classmethod
    def of(cls, observation: Observation, *of_table: Any) -> "WholeRow":
        more = {name: getattr(observation, name) for name in _BEYOND_PLAIN}
        more["kinds"] = tuple((name, value) for name in _OF_KINDS if (value := observation.get(name)) is not None)
        return cls(PlainRow.of(observation), *of_table, **more)

    def observation(self) -> Observation:
        more = {name: getattr(self, name) for name in _BEYOND_PLAIN}
        return self.plain.observation().having(more | {name: value for name, value in self.kinds if name in _OF_KINDS})


_BEYOND_PLAIN = WholeRow.__struct_fields__[WholeRow.__struct_fields__.index("z") : -1]
_OF_KINDS = [name for kind in KINDS for name in (kind.name, kind.noise, *kind.given)] + ["position_sigma", "confidence"]


class Conventions(Struct, array_like=True, frozen=True):
    """What it takes to put rows together. The fields are those of the reader's `Defaults`."""

    crs: Text | None
    wave_speed: float
    emitter_height: tuple[float, float] | None
    compass_sigma: float | None
    wrap: float | None
    tdoa_sigma: float | None
    tick_rate: float | None


class Share(Struct, array_like=True, frozen=True):
    """All that a node read of one event."""

    rows: Annotated[tuple[WholeRow, ...], Meta(min_length=1, max_length=MOST_OWN_ROWS)]
    headings: Annotated[tuple[Text, ...], Meta(min_length=4, max_length=4)]
    """Of its x, y, angle and time. Empty for one that it lacks."""
    conventions: Conventions
    seconds: Annotated[float, Meta(ge=-1e30, le=1e30)] | None
    dated: bool
    emitter: Text | None
    dropped: tuple[Text, ...]


class Presence(_OfEvent, frozen=True):
    """A node's answer to the roll call. Flooded."""

    links: Names
    lost: Names
    outline: Outline | None
    origin: Point | None
    share: Share | None = None
    """For the method posterior, in place of `outline`."""
    setup: Digest = b""
    """For that method, of the area, the seed, the site and the map."""
    digest: Digest | None = None
    """Of its rows, if it has any."""
    earlier: Annotated[tuple[tuple[Name, Digest], ...], Meta(max_length=MOST_NODES)] = ()
    promised: Digest | None = None
    """Its `Precedent`."""


class Call(_OfEvent, frozen=True):
    """The reference's broadcast. Flooded."""

    row: PlainRow
    clock: Clock | None
    area: Area
    seed: Count
    schedule: Schedule


class Offer(_OfEvent, frozen=True):
    """Where a node's row and the reference's put the emitter: `em.offers`' lines, as little-endian floats. Flooded."""

    packed: Annotated[bytes, Meta(max_length=4 * offers.COLUMNS * offers.MOST_LINES)]

    @classmethod
    def of(cls, head: tuple[str, int, str], lines: Floats) -> "Offer":
        return cls(*head, lines.astype("<f4").tobytes())

    def lines(self) -> Floats:
        return np.frombuffer(self.packed, "<f4").reshape(-1, offers.COLUMNS).astype(np.float64)


class Round(_OfEvent, frozen=True):
    """A node's message of one round, for its neighbours only: a byte for each start, and little-endian doubles."""

    number: Count
    starts: bytes
    averages: bytes
    last_round: Annotated[int, Meta(ge=0, le=MOST_ROUNDS)]

    @classmethod
    def of(cls, head: tuple[str, int, str], number: int, message: node.Message) -> "Round":
        starts, averages, last_round = message
        return cls(*head, number, bytes(starts.tolist()), averages.astype("<f8").tobytes(), last_round)

    def message(self) -> node.Message:
        starts = np.frombuffer(self.starts, np.uint8).astype(np.int64)
        return node.Message(starts, np.frombuffer(self.averages, "<f8").reshape(len(starts), -1), self.last_round)


class Report(_OfEvent, frozen=True):
    """Where a node ended, and how its own row fits there. Flooded."""

    position: Point
    log_likelihood: float
    fit: SensorFit | None
    rivals: Annotated[tuple[tuple[float, float, float], ...], Meta(max_length=node.MOST_STARTS)]
    """From the reference: x, y and K, less the best's, of each other start that came near it."""
    converged: bool
    """From the reference too."""
    iterations: Count
    rounds: Count
    sent: Count
    """The bytes of its gossip, and of its offer as that spreads."""
    reading: tuple[float | None, float | None] = (None, None)
    """Its angle and its time difference, against which each node checks the ellipse."""
    terms: Digest = b""


class Solved(_OfEvent, frozen=True):
    """What a node made of everyone's rows. Flooded."""

    terms: Digest
    status: Status
    position: Point | None
    on_earth: Point | None
    cep50: float


class Failure(_OfEvent, frozen=True):
    """The event ends without a position. Flooded."""

    status: Literal["invalid", "not-converged"]
    reason: Text


class Ended(_Message, frozen=True):
    """A node has no more input, and a fix for all that it had. Flooded."""

    author: Name
    edition: Count
    links: Names


Fact = Presence | Call | Offer | Report | Solved | Failure
Message = Fact | Round | Ended

encode = msgspec.msgpack.Encoder().encode
_VERSIONS, _PACKETS, _MESSAGES = (msgspec.msgpack.Decoder(kind) for kind in (_Versioned, Packet, Message))


def decode_packet(data: bytes) -> Packet:
    if len(data) > MOST_BYTES:
        raise Rejected("oversized")
    if _decode(_VERSIONS, data).version != VERSION:
        raise Rejected("other_version")
    packet: Packet = _decode(_PACKETS, data)
    return packet


def decode_message(data: bytes | Raw) -> Message:
    message: Message = _decode(_MESSAGES, data)
    if isinstance(message, Round):
        ordered = bytes(sorted(set(message.starts) & set(range(node.MOST_STARTS))))
        if not ordered or message.starts != ordered or len(message.averages) != 8 * node.COLUMNS * len(ordered):
            raise Rejected("malformed")
        if not is_finite(np.frombuffer(message.averages, "<f8")):
            raise Rejected("non_finite")
    elif not is_finite(message):
        raise Rejected("non_finite")
    elif not _is_sound(message):
        raise Rejected("malformed")
    return message


def _decode(decoder: "msgspec.msgpack.Decoder[Any]", data: bytes | Raw) -> Any:
    try:
        return decoder.decode(data)
    except (msgspec.DecodeError, RecursionError, ValueError):
        raise Rejected("malformed") from None


def is_finite(value: object) -> bool:
    """Whether every number in it is finite, with room to be squared."""
    if isinstance(value, float | np.ndarray):
        return bool(np.abs(value).max(initial=0.0) < _LARGEST)
    if isinstance(value, Struct):
        return is_finite(msgspec.structs.astuple(value))
    if dataclasses.is_dataclass(value):
        return all(is_finite(getattr(value, field.name)) for field in dataclasses.fields(value))
    return not isinstance(value, tuple) or all(map(is_finite, value))


def _is_sound(message: Message) -> bool:
    """What the types cannot say."""
    if isinstance(message, Call):
        return _is_sound_row(message.row.observation(), message.author) and message.schedule.most_rounds <= MOST_ROUNDS
    if isinstance(message, Presence):
        distinct = len({message.author, *message.links}) == len(message.links) + 1
        rows = [message.outline.row.observation()] if message.outline else []
        rows += [row.observation() for row in message.share.rows] if message.share else []
        return distinct and all(_is_sound_row(row, message.author) for row in rows)
    if isinstance(message, Offer):
        return not len(message.packed) % (4 * offers.COLUMNS) and offers.are_sound(message.lines())
    if isinstance(message, Report) and message.fit:
        return message.fit.path.sensor == message.author and len(message.fit.slopes) <= 2
    return True


def _is_sound_row(row: Observation, author: str) -> bool:
    widths, weights = [end - start for start, end in row.walls.spans], row.walls.weights
    return (
        row.sensor == author
        and min(row.aoa_sigma, row.aoa_bound, row.arrival_sigma, row.range_sigma, *(kind.sigma(row) for kind in KINDS))
        >= 0
        and all(row.get(name) is not None for kind in KINDS if kind.of(row) is not None for name in kind.given)
        and (row.aoa is None or row.aoa_shoulder > 0)
        and min(widths, default=-1) >= 0
        and sum(widths) <= math.pi + 1e-6
        and (not weights or (len(weights) == len(widths) and min(weights) > 0))
    )

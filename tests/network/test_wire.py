"""Bad messages are dropped and counted, and the link hands over each good one once, in order."""

import contextlib
import math
import pickle
import random
from collections import Counter

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from node_rigs import AREA, Memory, heard, in_one_process, simulated

from nlosloc.em.schedule import Schedule
from nlosloc.models.area import Area
from nlosloc.models.walls import WallSet
from nlosloc.network import link as link_module
from nlosloc.network.link import Link
from nlosloc.network.wire import (
    MOST_BYTES,
    Call,
    PlainRow,
    Presence,
    Rejected,
    Report,
    Round,
    decode_message,
    decode_packet,
    encode,
)

(EVENT,) = simulated(1)
ROW = PlainRow.of(EVENT.measurements[0])
CALL = Call("e", 0, "S1", ROW, "0.000000000", Area(*AREA), 0, Schedule(1, 8, 60, 1.0, 0.6))
PRESENCE = Presence("e", 0, "S1", ("S2",), (), heard(EVENT, "S1").outline, None)


def changed(message, **changes):
    return encode(msgspec.structs.replace(message, **changes))


def test_messages_come_back_as_sent():
    assert [decode_message(encode(message)) for message in (CALL, PRESENCE)] == [CALL, PRESENCE]


def test_the_roll_call_holds_no_angle_or_time():
    row = heard(EVENT, "S2").outline.row
    assert (row.aoa, row.arrival) == (0, 0)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (pickle.dumps(CALL), "malformed"),
        (encode(CALL)[:-3], "malformed"),
        (changed(CALL, event="e" * 101), "malformed"),
        (changed(CALL, attempt=-1), "malformed"),
        (changed(CALL, clock="NaN"), "malformed"),
        (changed(CALL, area={"x_min": 1, "y_min": 0, "x_max": 0, "y_max": 1}), "malformed"),
        (changed(CALL, schedule=Schedule(10**9, 8, 60, 1.0, 0.6)), "malformed"),
        (changed(CALL, row=msgspec.structs.replace(ROW, aoa_sigma=0.0)), "malformed"),
        (changed(CALL, row=msgspec.structs.replace(ROW, walls=WallSet(((0.0, 1e9),)))), "malformed"),
        (changed(CALL, row=msgspec.structs.replace(ROW, x=math.inf)), "non_finite"),
        (changed(PRESENCE, links=("S2", "S2")), "malformed"),
        (changed(PRESENCE, author="S3"), "malformed"),
        (encode(Round("e", 0, "S1", 0, b"\0", b"123", 0)), "malformed"),
        (encode(Round("e", 0, "S1", 0, b"", b"", 0)), "malformed"),
        (encode(Round("e", 0, "S1", 0, b"\1\0", bytes(128), 0)), "malformed"),
        (encode(Round("e", 0, "S1", 0, b"\xff", bytes(64), 0)), "malformed"),
        (encode(Round("e", 0, "S1", 0, b"\0", bytes(64), 10**7)), "malformed"),
        (encode(Round("e", 0, "S1", 0, b"\0", np.full(8, math.nan).tobytes(), 0)), "non_finite"),
        (encode(Report("e", 0, "S1", (0.0, 0.0), 0.0, None, ((1.0, 1e300, 0.0),), True, 1, 1, 1)), "non_finite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_rejected(data, reason):
    with pytest.raises(Rejected, match=reason):
        decode_message(data)


@settings(max_examples=300)
@given(st.sampled_from([CALL, PRESENCE]), st.integers(0, 300), st.binary(min_size=1, max_size=4))
def test_a_damaged_message_is_rejected_or_is_valid(message, place, damage):
    data = encode(message)
    place %= len(data)
    with contextlib.suppress(Rejected):
        decoded = decode_message(data[:place] + damage + data[place + len(damage) :])
        assert decode_message(encode(decoded)) == decoded


def test_bad_messages_in_mid_event_are_counted_and_change_nothing():
    network = Memory([EVENT])
    network.feed()
    network.run(seconds=0.3)
    attempt = network.peers["S2"].flights[EVENT.name].attempt
    number, sent = attempt._state.round, attempt._state.message
    head = EVENT.name, 0, "S2"
    for message in (
        Round.of(head, number + 1, sent._replace(averages=sent.averages * math.nan)),
        Round.of(head, number + 1, sent._replace(starts=sent.starts + 40)),
        Round.of(head, number + 50, sent),
        Round.of((EVENT.name, 0, "S3"), number + 1, sent),
        Round.of(head, 0, sent),
        attempt.known(Presence)["S2"],
    ):
        network.peers["S2"].links["S1"].send(encode(message))
    before = network.peers["S1"].counts.copy()
    network.run()
    dropped = network.peers["S1"].counts - before
    assert [dropped[kind] for kind in ("non_finite", "malformed", "late", "repeated")] == [1, 3, 1, 1]
    fix = network.printed["S1"][0].fix
    assert (fix.x_m, fix.y_m) == pytest.approx(in_one_process(EVENT), abs=1e-3)


@settings(max_examples=10)
@given(st.floats(0, 0.6), st.integers(0, 1000))
def test_a_link_hands_over_each_message_once_and_in_order(loss, seed):
    rng, air, got = random.Random(seed), [], [[], []]
    ends = [Link(name, 1e3, 1e3, Counter()) for name in "ab"]
    bodies = [encode([number, bytes(rng.randrange(6500))]) for number in range(400)]
    for body in bodies:
        for end in ends:
            end.send(body)
    for tick in range(20_000):
        for side, end in enumerate(ends):
            air += [(1 - side, packet) for packet in end.packets(tick / 100) * 2 if rng.random() > loss]
        rng.shuffle(air)
        for side, packet in (air.pop() for _ in range((len(air) + 1) // 2)):
            assert len(packet) <= MOST_BYTES
            got[side] += map(bytes, ends[side].receive(decode_packet(packet), tick / 100))
        if all(end.drained for end in ends):
            break
    assert got == [bodies, bodies]


def test_a_neighbour_that_takes_nothing_costs_bounded_memory(monkeypatch):
    monkeypatch.setattr(link_module, "MOST_QUEUED", 10)
    link = Link("a", 1.0, 1.0, Counter())
    for _ in range(11):
        link.send(b"\x00")
    assert (link.alive, link.drained) == (False, True)

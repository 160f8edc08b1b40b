"""The paper's relay scheme: each relay forwards what it sampled, a fixed time later, to one receiver.

A relay whose clock is late samples a later part of the emission, and sends it later by just as much. So at the
receiver, the emission appears at (its arrival at the relay) + (the slot) + (the link), whatever the relay's clock.
"""

from dataclasses import replace
from fractions import Fraction

from nlosloc.radio.sensors import Segment, Sensor


def relayed(receiver: Sensor, start: Fraction, packet: float, slot: float, transit: float) -> Segment | None:
    """What a relay heard, cut from the receiver's recording and put back at the time of hearing.

    `start` is when the relays began to sample, and `transit` is the time in the link and the cables.
    """
    opens = start + Fraction(slot)
    segment = receiver.segment_in(opens, packet)
    first, count = segment.within(opens, packet)
    if not count:
        return None
    heard = segment.part(first, count)
    return replace(heard, start=heard.start - Fraction(slot) - Fraction(transit))

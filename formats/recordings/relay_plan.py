"""The relay plan: which slot of the receiver's recording holds which sensor."""

import itertools
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from nlosloc.formats.fields import Fields, read_toml
from nlosloc.formats.site_file import PLACE_KEYS, Place, distances, read_place
from nlosloc.models.errors import InputError, warn
from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio.relay import relayed
from nlosloc.radio.sensors import Sensor


@dataclass(frozen=True)
class Relay:
    name: str
    place: Place
    slot: float
    transit: float
    """Seconds from its own antenna to the receiver's samples, the slot aside."""


@dataclass(frozen=True)
class Plan:
    source: Path
    packet: float
    start: float
    receiver: str
    own: Relay | None
    """The receiver as a sensor, if it hears the emitter itself."""
    relays: list[Relay]


def read_plan(path: Path) -> Plan:
    document = read_toml(path, ["packet_ms", "start_ms", "receiver", "relays"])
    packet = document.number("packet_ms", 1e-6)
    if packet is None:
        document.refuse("packet_ms", "the length of what each relay forwards, such as 10")
    hub, listed = document.table("receiver"), document.table("relays")
    hub.only(["name", "listens", "link_delay_ns", *PLACE_KEYS])
    name, hub_place = hub.text("name") or "", _place(hub)
    if not name or name in listed.values:
        hub.refuse("name", "the receiver a name that no relay has")
    if not listed.values:
        raise InputError(f"{path} has no relays. Add a table [relays.NAME] for each.")
    cable, link_cable = hub.number("delay_ns") or 0.0, hub.number("link_delay_ns")
    own = None if hub.flag("listens") is False else Relay(name, hub_place, 0.0, cable * 1e-9)
    relays = [
        _relay(relay, listed.table(relay), {name: hub_place}, cable if link_cable is None else link_cable)
        for relay in listed.values
    ]
    in_turn = sorted(filter(None, [own, *relays]), key=lambda relay: relay.slot)
    for before, after in itertools.pairwise(in_turn):
        if (after.slot - before.slot) * 1e3 < packet * (1 - 1e-9):
            raise InputError(f"{path}: the slots of {before.name} and {after.name} overlap. Keep them packet_ms apart.")
    return Plan(path, packet / 1e3, (document.number("start_ms", 0) or 0.0) / 1e3, name, own, relays)


def _place(fields: Fields) -> Place:
    place = read_place(fields)
    if place is None:
        raise InputError(f"{fields.place}: there is no position. Give lat and lon, or x_m and y_m.")
    return place


def _relay(name: str, fields: Fields, receiver: dict[str, Place], receiver_cable_ns: float) -> Relay:
    fields.only(["slot_ms", "link_m", *PLACE_KEYS])
    place, slot, link = _place(fields), fields.number("slot_ms", 0), fields.number("link_m", 0)
    if slot is None:
        fields.refuse("slot_ms", "how long the relay waits before it forwards, such as 25")
    straight = float(distances(receiver | {name: place})[0, 1])
    cables = (fields.number("delay_ns") or 0.0) + receiver_cable_ns
    return Relay(name, place, slot / 1e3, (straight if link is None else link) / SPEED_OF_LIGHT + cables * 1e-9)


def split_slots(plan: Plan, receiver: Sensor) -> list[tuple[Sensor, Place]]:
    """A sensor for each slot, as if it had recorded by the receiver's clock."""
    start = receiver.segments[0].start + Fraction(plan.start)
    # Relays forward baseband on a frequency of their own, so every slot counts as tuned like the first.
    centre = receiver.segments[0].centre
    sensors = []
    for relay in filter(None, [plan.own, *plan.relays]):
        segment = relayed(receiver, start, plan.packet, relay.slot, relay.transit)
        if segment is None:
            raise InputError(
                f"{plan.source}: {relay.name}'s slot, {(plan.start + relay.slot) * 1e3:g} ms in, is not in the "
                f"recording {receiver.name}. Check slot_ms and start_ms, and that the recording is not truncated."
            )
        if segment.count < 0.9 * plan.packet * segment.rate:
            held = f"{segment.count / segment.rate * 1e3:.3g} of its {plan.packet * 1e3:g} ms"
            warn(f"{relay.name}: the recording holds only {held}.")
        elements = receiver.elements if relay is plan.own else None
        sensors.append((Sensor(relay.name, (replace(segment, centre=centre, place=None),), elements), relay.place))
    return sensors

"""What is unknown about a site, and its priors. The fast fit and the Pyro model both start here."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nlosloc.models.geometry import Floats, Ints
from nlosloc.models.observations import SPEED_OF_LIGHT, Event, Frame, Observation
from nlosloc.models.parameters import USUAL_PRIORS, Priors
from nlosloc.models.thinning import evenly

KINDS = {"aoa": "aoa_deviation", "arrival": "arrival_sigma", "range": "range_sigma"}
"""The readings that have an offset and a noise, and where an `Observation` states that noise."""
SPREAD = 2.0
"""The unknowns of a group are Cauchy. The log of their scale is Gaussian about that of their unit, this wide."""
STRETCH_UNIT = 0.01
"""Sound is so much faster in air that is 6° C warmer."""
SURVEYED_FREEDOM = 4
"""A stated doubt of a position is the scale of a Student-t with so many degrees of freedom."""
ALIKE, AS_STATED = 8.0, 2.0
"""As so many readings would show it: that a sensor is as noisy as the others, and that they are as stated."""
LEAST_EVENTS = 3
"""A name must come up in so many events, or at a known emitter, to be taken for a sensor that lasts."""
FARTHEST = 0.2
"""As a share of the scene's size: a sensor's move, and a stretch."""
USUALLY_LASTING = 0.5
"""The share of a reading's variance that is tied to its link and its place, so that repeats do not lessen it."""
SHAPE = "heavy", "late", "blocked", "fault"
CHOICES = "open_if_unsaid", "clutter", "walking", "clear_noisy", "direct"
FIRMNESS = dict.fromkeys(SHAPE, 20.0) | dict.fromkeys(CHOICES, 4.0) | {"lasting": 3.0}
"""The shares that a site has of its own. Each is as usual as firmly as so many readings, or places, would show."""
TAIL_SPREAD = 0.7
"""Of the log of a site's own `tail_width`."""
_LEAST_KNOTS, _MOST_KNOTS, _MOST_WANDERING = 4, 12, 30

Channel = tuple[str | None, str]
"""A sensor and a kind of reading. None stands for all that do not last, which have no offset."""
Carry = Callable[[Floats, Frame | None, Frame | None], Floats]
"""Points from one event's metres into another's."""


def calibrating(priors: Priors) -> Priors:
    """Without the errors of a whole event that stand in for what is now being learnt.

    Until it is, a row that misfits may be offset, and is no sign of a wall.
    """
    return replace(priors, noisy=0.0, shared_turn=0.0, late=0.0, shared_error=0.0, whole_rows=1.0)


def may_stretch(wave_speed: float | None) -> bool:
    """A stated speed of light stays fixed."""
    return not (wave_speed and math.isclose(wave_speed, SPEED_OF_LIGHT, rel_tol=1e-3))


class Key(NamedTuple):
    """One unknown: a kind's offset, `east`, `north`, `drift`, `wander` at a knot, `shared_range` or `stretch`."""

    sensor: str | None
    term: str
    knot: int = 0


class Group(NamedTuple):
    """Unknowns that share the scale of their prior."""

    members: Ints
    """(members, axes): a position has two."""
    surveyed: bool = False
    """The user has stated that scale."""
    most: float = math.inf
    """The largest deviation that is believed."""

    @property
    def freedom(self) -> int:
        return SURVEYED_FREEDOM if self.surveyed else 1


@dataclass(frozen=True, eq=False)
class Unknowns:
    """An array of unknowns has an entry for each of the `keys`, in its `units`. The `channels`' offsets come first."""

    channels: tuple[Channel, ...]
    steady: tuple[bool, ...]
    """Whether all of a channel's rows state the same noise."""
    keys: tuple[Key, ...]
    units: Floats
    """What changes a reading by about its stated noise; or a position's stated doubt."""
    surveyed: frozenset[str]
    size: float
    epoch: float
    knots: Floats
    wave_speed: float | None
    carry: Carry

    @classmethod
    def of(cls, events: Sequence[Event], known: Collection[str], carry: Carry) -> "Unknowns":
        counts = Counter(name for each in events for name in each.sensors * (LEAST_EVENTS if each.name in known else 1))
        lasting = {name for name, count in counts.items() if count >= LEAST_EVENTS}
        channels, stated, steady = _channels(events, lasting)
        size = statistics.median(USUAL_PRIORS.scale(each.places, None) for each in events[:: 1 + len(events) // 50])
        units = {Key(*channel): sigma for channel, sigma in zip(channels, stated, strict=True)}
        of_kind = {kind: [sigma for key, sigma in units.items() if key.term == kind] for kind in KINDS}
        lengths, speed = of_kind["arrival"] + of_kind["range"], events[0].wave_speed
        blur = statistics.median(lengths or [size / 2 * each for each in of_kind["aoa"]] or [1.0]) or 1.0
        doubts = _standing(events, {name for name, _ in channels if name}, carry)
        units |= {Key(name, axis): doubt or blur for name, doubt in doubts.items() for axis in ("east", "north")}
        if of_kind["range"]:
            units[Key(None, "shared_range")] = statistics.median(of_kind["range"])
        if lengths and may_stretch(speed):
            units[Key(None, "stretch")] = STRETCH_UNIT

        times = [each.clock_time for each in events if each.clock_time is not None]
        clocks = {key.sensor: sigma for key, sigma in units.items() if key.term == "arrival" and key.sensor}
        epoch, knots = 0.0, np.empty(0)
        if len(times) == len(events) and (half := (max(times) - min(times)) / 2):
            epoch = min(times) + half
            beacons = sorted({each.clock_time or 0.0 for each in events if each.name in known})
            if len(beacons) >= _LEAST_KNOTS and len(clocks) <= _MOST_WANDERING:
                knots = np.array(evenly(beacons, _MOST_KNOTS))
            units |= {Key(name, "drift"): sigma / half for name, sigma in clocks.items()}
            units |= {Key(name, "wander", k): sigma for name, sigma in clocks.items() for k in range(len(knots))}
        surveyed = frozenset(name for name, doubt in doubts.items() if doubt)
        return cls(
            channels, steady, tuple(units), np.array([*units.values()]), surveyed, size, epoch, knots, speed, carry
        )

    @property
    def stated(self) -> Floats:
        """Each channel's median stated noise."""
        return self.units[: len(self.channels)]

    @cached_property
    def index(self) -> dict[Key, int]:
        return {key: index for index, key in enumerate(self.keys)}

    @cached_property
    def lasting(self) -> Floats:
        """1 for each channel that has an offset."""
        return np.array([name is not None for name, _ in self.channels], np.float64)

    def of_term(self, term: str) -> Ints:
        return np.flatnonzero([key.term == term for key in self.keys])

    def channel(self, row: Observation, kind: str) -> int:
        return self.index.get(Key(row.sensor, kind), self.index.get(Key(None, kind), -1))

    @cached_property
    def groups(self) -> dict[str, Group]:
        found = {kind: Group((own := self.of_term(kind))[self.lasting[own] > 0, None]) for kind in KINDS}
        places = np.column_stack([self.of_term("east"), self.of_term("north")])
        surveyed = np.array([self.keys[east].sensor in self.surveyed for east in places[:, 0]], np.bool_)
        farthest = FARTHEST * self.size / self.units[places[~surveyed]].max(initial=1e-9)
        found["position"] = Group(places[~surveyed], most=max(farthest, 1))
        found["surveyed_position"] = Group(places[surveyed], True)
        found["stretch"] = Group(self.of_term("stretch")[:, None], most=FARTHEST / STRETCH_UNIT)
        found |= {term: Group(self.of_term(term)[:, None]) for term in ("shared_range", "drift", "wander")}
        return {name: group for name, group in found.items() if len(group.members)}

    def of_sensor(self, sensor: str, kind: str, time: float | None) -> list[tuple[int, float]]:
        """The unknowns that add to such a reading, each with its weight. An index of −1 is none."""
        terms = [(Key(sensor if Key(sensor, kind) in self.index else None, kind), 1.0)]
        if kind == "range":
            terms.append((Key(None, "shared_range"), 1.0))
        elif kind == "arrival" and time is not None:
            terms.append((Key(sensor, "drift"), time - self.epoch))
            if len(self.knots):
                knot, share = divmod(float(np.interp(time, self.knots, range(len(self.knots)))), 1)
                terms += [(Key(sensor, "wander", int(knot) + k), each) for k, each in enumerate((1 - share, share))]
        return [(self.index.get(key, -1), weight) for key, weight in terms]


def _channels(events: Sequence[Event], lasting: set[str]) -> tuple[tuple[Channel, ...], list[float], tuple[bool, ...]]:
    sigmas = defaultdict[Channel, list[float]](list)
    for row in (row for event in events for row in event.measurements):
        for kind, noise in KINDS.items():
            if getattr(row, kind) is not None:
                sigmas[row.sensor if row.sensor in lasting else None, kind].append(float(f"{getattr(row, noise):.3g}"))
    channels = tuple(sorted(sigmas, key=lambda key: (list(KINDS).index(key[1]), key[0] is None, key[0])))
    # The reference of time differences states no noise.
    given = [list(filter(None, sigmas[each])) for each in channels]
    of_times = [sigma for own, (_, kind) in zip(given, channels, strict=True) if kind == "arrival" for sigma in own]
    stated = [statistics.median(own or of_times or [1.0]) for own in given]
    return channels, stated, tuple(len(set(own)) == 1 for own in given)


def _standing(events: Sequence[Event], names: set[str], carry: Carry) -> dict[str, float]:
    """The sensors that stay in one place, each with the stated doubt of that place, or 0."""
    places, doubts = defaultdict[str, list[Floats]](list), dict[str, float]()
    for event in events[:: 1 + len(events) // 200]:
        for row, place in zip(event.measurements, carry(event.places, event.frame, events[0].frame), strict=True):
            places[row.sensor].append(place)
            doubts[row.sensor] = row.get("position_sigma") or 0.0
    return {name: doubts[name] for name in sorted(names & places.keys()) if np.ptp(places[name], axis=0).max() < 0.01}

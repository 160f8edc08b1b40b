"""What is unknown about a site's sensors, and its priors. The fast calibration and its Pyro model both start here."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlosloc.models.geometry import Floats, Ints
from nlosloc.models.observations import Event, Observation
from nlosloc.models.scene.priors import Priors
from nlosloc.models.site import Corrections, Noise, Offset, Sensor

KINDS = {"aoa": "aoa_deviation", "arrival": "arrival_sigma", "range": "range_sigma"}
"""The readings that have an offset and a noise, and where an `Observation` states that noise."""
SPREAD = 2.0
"""The offsets of one kind are Cauchy. The log of their scale is Gaussian about the stated noise's, this wide."""
ALIKE, AS_STATED = 8.0, 2.0
"""As so many readings would show it: that a sensor is as noisy as the others, and that they are as stated."""
LEAST_EVENTS = 3
"""A name must come up in so many events, or at a known emitter, to be taken for a sensor that lasts."""

Unknown = tuple[str | None, str]
"""A sensor and a kind of reading. None stands for all that do not last, which have no offset."""


def calibrating(priors: Priors) -> Priors:
    """Without the errors of a whole event that stand in for what is now being learnt."""
    return replace(priors, noisy=0.0, shared_turn=0.0, late=0.0)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Arrays of offsets and of noise factors have an entry for each of the `keys`."""

    keys: tuple[Unknown, ...]
    stated: Floats
    """The median stated noise."""
    steady: tuple[bool, ...]
    """Whether every row states the same."""

    @classmethod
    def of(cls, events: Iterable[Event], known: Collection[str]) -> "Unknowns":
        counts, sigmas = Counter[str](), defaultdict[tuple[str, str], Counter[float]](Counter)
        for event in events:
            counts.update(event.sensors * (LEAST_EVENTS if event.name in known else 1))
            for row in event.measurements:
                for kind, noise in KINDS.items():
                    if getattr(row, kind) is not None:
                        sigmas[row.sensor, kind][float(f"{getattr(row, noise):.3g}")] += 1
        pooled = defaultdict[Unknown, Counter[float]](Counter)
        for (name, kind), own in sigmas.items():
            pooled[name if counts[name] >= LEAST_EVENTS else None, kind].update(own)
        keys = tuple(sorted(pooled, key=lambda key: (list(KINDS).index(key[1]), key[0] is None, key[0])))
        # The reference of time differences states no noise.
        given = [[sigma for sigma in pooled[key].elements() if sigma] for key in keys]
        of_times = [sigma for own, key in zip(given, keys, strict=True) if key[1] == "arrival" for sigma in own]
        stated = np.array([statistics.median(own or of_times or [1.0]) for own in given])
        return cls(keys, stated, tuple(len(set(own)) == 1 for own in given))

    @cached_property
    def places(self) -> dict[Unknown, int]:
        return {key: place for place, key in enumerate(self.keys)}

    @cached_property
    def lasting(self) -> Floats:
        """1 where there is an offset."""
        return np.array([name is not None for name, _ in self.keys], np.float64)

    def of_kind(self, kind: str) -> Ints:
        return np.flatnonzero([own == kind for _, own in self.keys])

    def place(self, row: Observation, kind: str) -> int:
        return self.places.get((row.sensor, kind), self.places.get((None, kind), -1))

    def corrections(self, offsets: Floats, doubts: Floats, factors: Floats) -> Corrections:
        sensors = defaultdict[str | None, Sensor](Sensor)
        for (name, kind), *values in zip(self.keys, offsets.tolist(), doubts.tolist(), factors.tolist(), strict=True):
            changes = {kind: Offset(*values[:2]), f"{kind}_noise": Noise(None, values[2])}
            sensors[name] = replace(sensors[name], **changes)  # type: ignore[arg-type]
        return Corrections({name: sensor for name, sensor in sensors.items() if name is not None}, sensors[None])

"""Timing one sensor's signal against another's, with all that is known of their clocks."""

import contextlib
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio.sensors import Clock, Sensor
from nlosloc.radio.signals import Band, Signal, Unmeasurable
from nlosloc.radio.timing.delay import Delay, TooFar, estimate_delay
from nlosloc.radio.timing.drift import Drift, drifting_delay, far_delay

DETOUR = 30e-6
"""By default, how much longer than the distance between two sensors a delay may be: for echoes and clocks."""
_TOLD_OF = 30e-9
"""A correction for drift of this many seconds gets a warning."""


class Beam(NamedTuple):
    sensor: Sensor
    signal: Signal
    clock: Clock


@dataclass(frozen=True)
class Timer:
    start: Fraction
    """Of the window."""
    max_delay: float | None
    max_offset: float
    band: Band | None

    def reach(self, first: Beam, second: Beam, distance: float) -> float:
        allowed = self.max_delay or distance / SPEED_OF_LIGHT + DETOUR
        return allowed + first.sensor.stamp_error + second.sensor.stamp_error

    def between(self, first: Beam, second: Beam, distance: float) -> tuple[Delay, Delay]:
        """The delay as it was recorded, and without the clocks' drift. Raises `Unmeasurable`."""
        signals, reach = (first.signal, second.signal), self.reach(first, second, distance)
        steady = first.clock.drift_error is not None and second.clock.drift_error is not None
        offset = min(self.max_offset, sum(each.sensor.tuning_error * each.signal.centre for each in (first, second)))
        try:
            if steady:
                found, drift = estimate_delay(*signals, reach, offset, self.band), Drift(0.0, 0.0)
            else:
                found, drift = drifting_delay(*signals, reach, offset, self.band)
        except Unmeasurable as reason:
            if (far := self._anywhere(signals, offset)) is None:
                raise
            found, drift = far[0], Drift(0.0, 0.0) if steady else far[1]
            if abs(found.seconds) <= reach:
                raise reason from None
        # Each clock has run on its own since it was set. Only the difference of their rates shows.
        since = [float(self.start - each.clock.set_at) + found.at for each in (first, second)]
        gained = drift.share * sum(since) / 2
        if abs(found.seconds - gained) > reach:
            raise TooFar(found.seconds - gained)
        if abs(gained) > _TOLD_OF:
            second.sensor.warn(
                f"its sample clock is {drift.share * 1e6:+.2g} ppm off {first.sensor.name}'s, and that is taken out. "
                "If the clocks are disciplined and the emitter moves, give --disciplined"
            )
        doubts = drift.sigma * sum(since) / 2, drift.share * (since[1] - since[0]) / 2
        return found, replace(found, seconds=found.seconds - gained, sigma=math.hypot(found.sigma, *doubts))

    def _anywhere(self, signals: tuple[Signal, Signal], offset: float) -> tuple[Delay, Drift] | None:
        with contextlib.suppress(Unmeasurable):
            return far_delay(*signals, DETOUR, offset, self.band)
        return None

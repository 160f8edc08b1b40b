"""Timing one sensor's signal against another's, with all that is known of their clocks."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio.options import Options
from nlosloc.radio.sensors import Clock, Sensor
from nlosloc.radio.signals import Signal, Unmeasurable
from nlosloc.radio.timing.delay import Delay, TooFar, estimate_delay
from nlosloc.radio.timing.drift import Drift, drifting_delay, far_delay

DETOUR = 30e-6
"""By default, how much longer than the distance between two sensors a delay may be: for echoes and clocks."""
_LARGE_CORRECTION = 30e-9
"""A correction for drift of this many seconds gets a warning."""


class Beam(NamedTuple):
    sensor: Sensor
    signal: Signal
    clock: Clock


def pair_delay(first: Beam, second: Beam, distance: float, start: Fraction, options: Options) -> tuple[Delay, Delay]:
    """In the window from `start`: as it was recorded, and without the clocks' drift. Raises `Unmeasurable`."""
    signals, band = (first.signal, second.signal), options.band
    allowed = options.max_delay or distance / SPEED_OF_LIGHT + DETOUR
    reach = allowed + first.sensor.stamp_error + second.sensor.stamp_error
    steady = first.clock.drift_error is not None and second.clock.drift_error is not None
    offset = min(options.max_offset, sum(each.sensor.tuning_error * each.signal.centre for each in (first, second)))
    try:
        if steady:
            found, drift = estimate_delay(*signals, reach, offset, band), Drift(0.0, 0.0)
        else:
            found, drift = drifting_delay(*signals, reach, offset, band)
    except Unmeasurable as reason:
        try:
            found, drift = far_delay(*signals, DETOUR, offset, band)
        except Unmeasurable:
            raise reason from None
        if abs(found.seconds) <= reach:
            raise
    # Each clock has run on its own since it was set. Only the difference of their rates shows.
    since = [float(start - each.clock.set_at) + found.at for each in (first, second)]
    share, share_sigma = (0.0, 0.0) if steady else drift
    gained = share * sum(since) / 2
    if abs(found.seconds - gained) > reach:
        raise TooFar(found.seconds - gained)
    if abs(gained) > _LARGE_CORRECTION:
        second.sensor.warn(
            f"its sample clock is {share * 1e6:+.2g} ppm off {first.sensor.name}'s, and that is taken out. "
            "If the clocks are disciplined and the emitter moves, give --disciplined"
        )
    errors = share_sigma * sum(since) / 2, share * (since[1] - since[0]) / 2
    return found, replace(found, seconds=found.seconds - gained, sigma=math.hypot(found.sigma, *errors))

"""Which of a recording's captures are of the wanted frequency. Frequencies are never mixed or chosen in silence."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from nlosloc.models.errors import InputError, warn
from nlosloc.radio.sensors import Segment, Sensor

_SAME_TUNING = 0.01
"""As a share of the sample rate."""
_SETTLING_SHARE, _LONGEST_SETTLING = 0.05, 0.02
"""After a retuning, a receiver gives the old frequency for a while. So much of the capture, or seconds, is left out."""


def megahertz(centres: Iterable[float]) -> str:
    return " and ".join(dict.fromkeys(f"{centre / 1e6:.9g}" for centre in sorted(centres))) + " MHz"


def _alike(one: Segment, centre: float) -> bool:
    return abs(one.centre - centre) <= _SAME_TUNING * one.rate


def _holds(one: Segment, frequency: float) -> bool:
    return abs(one.centre - frequency) < one.rate / 2


def settled(sensor: Sensor) -> Sensor:
    segments = list(sensor.segments[:1])
    for before, one in zip(sensor.segments, sensor.segments[1:], strict=False):
        skipped = (
            0 if _alike(one, before.centre) else int(min(_SETTLING_SHARE * one.count, _LONGEST_SETTLING * one.rate))
        )
        segments.append(one.part(skipped, one.count - skipped))
    return replace(sensor, segments=tuple(segments))


def captures_of(sensor: Sensor, frequency: float, width: float = 0.0) -> tuple[Segment, ...]:
    """Those tuned nearest to it, if they hold any of its channel."""
    nearest = min(sensor.segments, key=lambda one: abs(one.centre - frequency))
    reached = abs(nearest.centre - frequency) < (nearest.rate + width) / 2
    return tuple(one for one in sensor.segments if reached and _alike(one, nearest.centre))


def on_target(
    sensors: Sequence[Sensor], frequency: float | None, width: float | None, beacon: float | None
) -> list[tuple[Segment, ...]]:
    """Each sensor's captures of the emitter. Without its `frequency`, they must have one tuning beside the beacon's."""
    if frequency is None:
        chosen = [_only_tuning(sensor, beacon) for sensor in sensors]
        firsts = [own[0] for own in chosen]
        if max(one.centre - one.rate / 2 for one in firsts) >= min(one.centre + one.rate / 2 for one in firsts):
            tunings = ", ".join(
                f"{s.name} at {megahertz([one.centre])}" for s, one in zip(sensors, firsts, strict=True)
            )
            warn(f"The recordings share no frequency: {tunings:.500}. Choose the emitter's with --frequency.")
        return chosen
    chosen = [captures_of(sensor, frequency, width or 0.0) for sensor in sensors]
    if not any(chosen):
        tuned = megahertz(one.centre for sensor in sensors for one in sensor.segments)
        raise InputError(f"No recording holds --frequency {megahertz([frequency])}. They are tuned to {tuned:.500}.")
    for sensor, own in zip(sensors, chosen, strict=True):
        if not own:
            tuned = megahertz(one.centre for one in sensor.segments)
            sensor.warn(f"no angle or time: it is tuned to {tuned:.500}, with no overlap in frequency")
    return chosen


def _only_tuning(sensor: Sensor, beacon: float | None) -> tuple[Segment, ...]:
    own = tuple(one for one in sensor.segments if beacon is None or not _holds(one, beacon))
    if own and all(_alike(one, own[0].centre) for one in own):
        return own
    cure = "" if beacon else " If another is a known transmitter's, give --beacon and --beacon-frequency too."
    raise InputError(
        f"{sensor.name} is tuned to {megahertz(one.centre for one in sensor.segments):.500}. Give the emitter's as "
        f"--frequency, in hertz.{cure}"
    )

"""What the user says of how to measure."""

import math
from dataclasses import dataclass

from nlosloc.models.observations import SPEED_OF_LIGHT
from nlosloc.radio.signals import Band


@dataclass(frozen=True)
class Options:
    """In radians, seconds and hertz."""

    angle_floor: float = math.radians(3)
    delay_floor: float = 4 / SPEED_OF_LIGHT
    """On a difference. Both floors are the paper's equipment, and add to the estimates' own in quadrature."""
    max_offset: float = 20e3
    max_delay: float | None = None
    frequency: float | None = None
    bandwidth: float | None = None
    start: float | None = None
    """After the first sample of the earliest recording. By default each burst is found, or the loudest window."""
    duration: float | None = None
    paths: int = 3
    """The most for each sensor."""
    bursts: bool = True
    disciplined: bool = False
    """The sample clocks do not drift."""

    @property
    def band(self) -> Band | None:
        return band_of(self.frequency, self.bandwidth)


def band_of(frequency: float | None, bandwidth: float | None) -> Band | None:
    return (frequency - bandwidth / 2, frequency + bandwidth / 2) if frequency and bandwidth else None

"""Events with a known fault, to see whether the checks find it."""

import math
from dataclasses import replace

from nlosloc.models.errors import InputError
from nlosloc.models.observations import Event
from nlosloc.models.simulation.scenes import Simulated
from nlosloc.models.site.corrections import Corrections, Offset, Sensor


def with_known_paths(scene: Simulated) -> Event:
    """The scene's event with `path` filled in."""
    pairs = zip(scene.event.measurements, scene.paths, strict=True)
    rows = [replace(row, path=("los", "bounce", None)[min(len(path.walls), 2)]) for row, path in pairs]
    return replace(scene.event, measurements=tuple(rows))


def miscalibrated(event: Event, sensor: str, turn_deg: float = 0.0, late_m: float = 0.0) -> Event:
    """As if this sensor's angle read anticlockwise of the truth, or its clock late."""
    if sensor not in event.sensors:
        raise InputError(f"The event has no sensor {sensor!r}. Choose from {', '.join(event.sensors)}.")
    return Corrections({sensor: Sensor(Offset(-math.radians(turn_deg)), Offset(-late_m))}).of(event)

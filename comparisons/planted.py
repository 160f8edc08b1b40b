"""Events with a known fault, to see whether the checks find it."""

import math
from dataclasses import replace

from nlosloc.models.geometry import wrap
from nlosloc.models.measurements import Event
from nlosloc.models.scenarios import Simulated


def with_known_paths(scene: Simulated) -> Event:
    """The scene's event with `path` filled in."""
    pairs = zip(scene.event.measurements, scene.paths, strict=True)
    rows = [replace(row, path=("los", "bounce", None)[min(len(path.walls), 2)]) for row, path in pairs]
    return replace(scene.event, measurements=tuple(rows))


def miscalibrated(event: Event, sensor: str, turn_deg: float = 0.0, late_m: float = 0.0) -> Event:
    """As if this sensor's angle read anticlockwise of the truth, or its clock late."""
    faulty = event.sensors.index(sensor)
    rows = list(event.measurements)
    if (aoa := rows[faulty].aoa) is not None:
        rows[faulty] = replace(rows[faulty], aoa=wrap(aoa + math.radians(turn_deg)))
    for i, row in enumerate(rows):
        if row.arrival is not None:
            rows[i] = replace(row, arrival=row.arrival + late_m * ((i == faulty) - (faulty == event.reference)))
    return replace(event, measurements=tuple(rows))

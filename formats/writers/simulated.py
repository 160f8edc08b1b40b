"""Simulated events as a measurement table, and their truth as another."""

import csv
import math
from collections.abc import Iterable
from typing import TextIO

from nlosloc.models.observations import Event
from nlosloc.models.simulation.scenarios import Simulated
from nlosloc.models.walls import ANY_WALL, WallSet


def write_simulated(scenes: Iterable[Simulated], measurements: TextIO, truth: TextIO) -> None:
    rows, answers = csv.writer(measurements, lineterminator="\n"), csv.writer(truth, lineterminator="\n")
    answers.writerow(["event", "x_m", "y_m"])
    for index, scene in enumerate(scenes):
        cells = _cells(scene.event)
        if index == 0:
            rows.writerow(cells[0])
        rows.writerows(row.values() for row in cells)
        answers.writerow([scene.event.name, *map(_number, scene.emitter)])


def _cells(event: Event) -> list[dict[str, str]]:
    first = event.measurements[0]
    time = "toa" if first.arrival_sigma else "tdoa"
    angle_noise = "aoa_bound_deg" if first.aoa_bound else "aoa_sigma_deg"
    return [
        {
            "event": event.name,
            "sensor": row.sensor,
            "x_m": _number(row.x),
            "y_m": _number(row.y),
            "aoa_deg": "" if row.aoa is None else _number(math.degrees(row.aoa) % 360),
            angle_noise: f"{math.degrees(row.aoa_bound or row.aoa_sigma):g}",
            f"{time}_m": "" if row.arrival is None else _number(row.arrival),
            f"{time}_sigma_m": f"{row.arrival_sigma:g}" if row.arrival_sigma else "",
            "walls_deg": "" if row.path == "los" else _walls(row.walls),
            "path": row.path or "",
        }
        for row in event.measurements
    ]


def _number(value: float) -> str:
    return f"{value:z.5f}".rstrip("0").rstrip(".")


def _walls(walls: WallSet) -> str:
    if walls == ANY_WALL:
        return "any"
    return "|".join("..".join(dict.fromkeys(_number(math.degrees(end)) for end in span)) for span in walls.spans)

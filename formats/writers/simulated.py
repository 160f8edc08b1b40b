"""Simulated events as a measurement table, their truth as another, and their map."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TextIO

import numpy as np

from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event, Frame, Observation
from nlosloc.models.readings import KINDS
from nlosloc.models.simulation.scenes import Simulated
from nlosloc.models.walls import ANY_WALL, WallSet


def write_simulated(scenes: Iterable[Simulated], measurements: TextIO, truth: TextIO) -> None:
    rows, answers = csv.writer(measurements, lineterminator="\n"), csv.writer(truth, lineterminator="\n")
    for index, scene in enumerate(scenes):
        cells = _cells(scene.event)
        answer = {"event": scene.event.name, **_place(scene.event, *scene.emitter)}
        answer |= {} if scene.emitter_z is None else {"z_m": _number(scene.emitter_z)}
        if index == 0:
            rows.writerow(cells[0])
            answers.writerow(answer)
        rows.writerows(row.values() for row in cells)
        answers.writerow(answer.values())


def write_map(buildings: Mapping[str, Sequence[Floats]], frame: Frame | None, stream: TextIO) -> None:
    """GeoJSON, in the table's own coordinates. Each building's rings run anticlockwise, and are open."""
    features = []
    for name, (outline, *holes) in buildings.items():
        rings = [np.vstack([ring, ring[:1]]) for ring in (outline, *(hole[::-1] for hole in holes))]
        points = [(to_lon_lat(frame, ring).round(9) if frame else ring).tolist() for ring in rings]
        geometry = {"type": "Polygon", "coordinates": points}
        features.append(json.dumps({"type": "Feature", "properties": {"name": name}, "geometry": geometry}))
    stream.write('{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n")


def _cells(event: Event) -> list[dict[str, str]]:
    """Every row of a scenario measures the same things, so the first one decides the columns."""
    first = event.measurements[0]
    time = "toa" if first.arrival_sigma else "tdoa"
    angle_noise = "aoa_bound_deg" if first.aoa_bound else "aoa_sigma_deg"

    def cells(row: Observation) -> Iterator[tuple[str, str]]:
        yield from {"event": event.name, "sensor": row.sensor, **_place(event, row.x, row.y)}.items()
        if row.z is not None:
            yield "z_m", _number(row.z)
        if row.aoa is not None:
            yield "aoa_deg", _number(math.degrees(row.aoa) % 360)
            yield angle_noise, f"{math.degrees(row.aoa_bound or row.aoa_sigma):g}"
        for kind in KINDS:
            if (value := row.get(kind.name)) is not None:
                yield kind.heading, _number(kind.scale * value)
        if row.arrival is not None:
            yield f"{time}_m", _number(row.arrival)
            yield f"{time}_sigma_m", f"{row.arrival_sigma:g}" if row.arrival_sigma else ""
        if row.range is not None:
            yield from (("range_m", _number(row.range)), ("range_sigma_m", f"{row.range_sigma:g}"))
        if event.emitter_height:
            yield "emitter_z_m", _number(event.emitter_height[0])
        yield from (("walls_deg", "" if row.path == "los" else _walls(row.walls)), ("path", row.path or ""))

    return [dict(cells(row)) for row in event.measurements]


def _place(event: Event, x: float, y: float) -> dict[str, str]:
    if event.frame is None:
        return {"x_m": _number(x), "y_m": _number(y)}
    lon, lat = to_lon_lat(event.frame, (x, y))[0]
    return {"lat": f"{lat:.9f}", "lon": f"{lon:.9f}"}


def _number(value: float) -> str:
    return f"{value:z.5f}".rstrip("0").rstrip(".")


def _walls(walls: WallSet) -> str:
    return "any" if walls == ANY_WALL else walls.text(lambda angle: _number(math.degrees(angle)))

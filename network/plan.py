"""From a table of every sensor's rows to a config, a key and a table for each node."""

import contextlib
import csv
import math
import re
import socket
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nlosloc.em.graphs import Edges, connect
from nlosloc.formats.geo.geodesy import REGIONAL_M, local_area, place, to_lon_lat
from nlosloc.inference.paper.reduction import reduced
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import Point, length, wrap
from nlosloc.models.observations import Event, Frame, Observation
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.walls import WallSet
from nlosloc.network.config import VERSION, Config, Neighbour, Origin, write_config
from nlosloc.network.keys import write_new_key
from nlosloc.network.wire import LONGEST_NAME

MOST_LOCAL_NODES = 64
TIMEOUT_S, START_TIMEOUT_S = 30.0, 300.0
"""Longer than a node's own, since these nodes share one machine."""
_ALL_BUT_EXACT = 1e-9


@dataclass(frozen=True)
class Plan:
    first_rows: dict[str, Observation]
    """Each sensor's, in the order in which they appear."""
    links: list[tuple[int, int]]
    frame: Frame | None
    """For latitude and longitude: the one that all nodes share."""
    area: tuple[float, float, float, float] | None
    seed: int
    differences: bool

    def adopt(self, event: Event) -> Event:
        """The event in the nodes' frame, or with the reason why it cannot be given to them."""
        if (event := check_names(event)).problem:
            return event
        try:
            if self.frame and event.frame and event.frame != self.frame:
                rows = place(_in_degrees(event.measurements, event.frame), self.frame, compass=True)
                event = replace(event, measurements=tuple(rows), frame=self.frame)
            _check_usable(reduced(event).event)
        except UnusableEvent as error:
            return replace(event, problem=str(error))
        return event


def check_names(event: Event) -> Event:
    """With a problem, if one is too long for the wire."""
    if event.problem or max(map(len, [event.name, *event.labels])) <= LONGEST_NAME:
        return event
    return replace(
        event, problem=f"A node takes names of up to {LONGEST_NAME} characters. Shorten the event's or sensor's."
    )


def _check_usable(event: Event) -> None:
    if event.frame and not event.frame.on_grid and length(event.places).max() > REGIONAL_M:
        raise UnusableEvent(f"Nodes work on a plane, within {REGIONAL_M / 1e3:.0f} km of their centre. Use locate.")
    if len(event.measurements) < 2:
        PaperProblem.from_event(event)  # Says that there are too few.


def make_plan(events: Iterable[Event], graph: str | Edges, area: Area | None, seed: int) -> Plan:
    plan = Plan({}, [], None, None, seed, True)
    for event in events:
        if not plan.first_rows and not plan.adopt(event).problem:
            plan = _placed(plan, event.frame, area)
        if (event := plan.adopt(event)).problem:
            continue
        event = reduced(event).event
        for row in event.measurements:
            plan.first_rows.setdefault(row.sensor, row)
        if event.measurements[event.reference].arrival_sigma:
            plan = replace(plan, differences=False)
    return replace(plan, links=links_of({name: (row.x, row.y) for name, row in plan.first_rows.items()}, graph))


def links_of(places: Mapping[str, Point], graph: str | Edges) -> list[tuple[int, int]]:
    names = list(places)
    if len(names) > MOST_LOCAL_NODES:
        raise InputError(
            f"The file has {len(names)} sensors, and one machine runs up to {MOST_LOCAL_NODES} nodes. "
            "Simulate more with `nlosloc locate --method distributed-em`."
        )
    return connect(graph, np.array(list(places.values())), names) if names else []


def _placed(plan: Plan, frame: Frame | None, area: Area | None) -> Plan:
    local = local_area(frame, area)
    if frame and not frame.on_grid:
        plan = replace(plan, frame=Frame(frame.lat, frame.lon))
        if frame.crs and local:
            corners = to_lon_lat(frame, local.corners)
            area = Area.from_bounds([*corners.min(axis=0), *corners.max(axis=0)])
    return replace(plan, area=(area.x_min, area.y_min, area.x_max, area.y_max) if area else None)


def _in_degrees(rows: Sequence[Observation], frame: Frame) -> list[Observation]:
    """The inverse of `place`: x is the longitude, and angles are from true east at each sensor."""
    points = to_lon_lat(frame, [(row.x, row.y) for row in rows]).tolist()
    probes = [Observation(row.sensor, lon, lat, aoa=0.0) for row, (lon, lat) in zip(rows, points, strict=True)]
    turns = [probe.aoa or 0.0 for probe in place(probes, Frame(frame.lat, frame.lon), compass=True)]
    return [
        replace(
            row,
            x=probe.x,
            y=probe.y,
            aoa=None if row.aoa is None else wrap(row.aoa - turn),
            array_axis=None if row.array_axis is None else row.array_axis - turn,
        )
        for row, probe, turn in zip(rows, probes, turns, strict=True)
    ]


@contextlib.contextmanager
def free_ports(count: int) -> Iterator[list[int]]:
    """On Linux they stay reserved, so that no other connection takes one while its node starts."""
    with contextlib.ExitStack() as stack:
        holders = [stack.enter_context(socket.socket()) for _ in range(count)]
        for holder in holders:
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
        ports = [holder.getsockname()[1] for holder in holders]
        if sys.platform != "linux":
            stack.close()
        yield ports


def write_nodes(plan: Plan, events: Iterable[Event], ports: Sequence[int], folder: Path) -> dict[str, Path]:
    """For EM. Returns each sensor's config."""
    keys: dict[str, dict[str, Any]] = {}
    for name, row in plan.first_rows.items():
        keys[name] = {"area": plan.area, "seed": plan.seed}
        if plan.frame:
            lon, lat = to_lon_lat(plan.frame, [row.x, row.y])[0].round(9).tolist()
            keys[name] |= {"lat": lat, "lon": lon, "origin": Origin(plan.frame.lat, plan.frame.lon)}
        else:
            keys[name] |= {"x_m": row.x, "y_m": row.y}
    configs = write_configs(keys, plan.links, ports, folder)
    _write_rows(plan, events, configs)
    return configs


def write_configs(
    keys: Mapping[str, Mapping[str, Any]], links: Sequence[tuple[int, int]], ports: Sequence[int], folder: Path
) -> dict[str, Path]:
    """For each name, a new key pair and a config with its own `keys`."""
    names = list(keys)
    folder.mkdir(parents=True, exist_ok=True)
    plain = all(re.fullmatch(r"\w[\w.-]*", name, re.ASCII) for name in names)
    distinct = len({name.lower() for name in names}) == len(names)
    stems = names if plain and distinct else [f"node-{number}" for number in range(1, len(names) + 1)]
    nodes = [
        Neighbour(name, f"tcp://127.0.0.1:{port}", write_new_key(folder / f"{stem}.key").public)
        for name, stem, port in zip(names, stems, ports, strict=True)
    ]
    for index, (node, stem) in enumerate(zip(nodes, stems, strict=True)):
        config = Config(
            version=VERSION,
            name=node.name,
            address=node.address,
            key_file=f"{stem}.key",
            measurements=f"{stem}.csv",
            timeout_s=TIMEOUT_S,
            start_timeout_s=START_TIMEOUT_S,
            neighbours=tuple(nodes[i + j - index] for i, j in links if index in (i, j)),
            **keys[node.name],
        )
        write_config(config, folder / f"{stem}.toml")
    return {name: folder / f"{stem}.toml" for name, stem in zip(names, stems, strict=True)}


@contextlib.contextmanager
def open_tables(configs: Mapping[str, Path], header: list[str]) -> Iterator[dict[str, Any]]:
    """A CSV writer for each node. The header must not begin with `event`: a name like #1 would make a comment."""
    with contextlib.ExitStack() as stack:
        tables = {}
        for name, config in configs.items():
            file = stack.enter_context(config.with_suffix(".csv").open("w", encoding="utf-8", newline=""))
            tables[name] = csv.writer(file, lineterminator="\n")
            tables[name].writerow(header)
        yield tables


def _write_rows(plan: Plan, events: Iterable[Event], configs: dict[str, Path]) -> None:
    time = "tdoa" if plan.differences else "toa"
    header = ["reference", "event", *(("lon", "lat") if plan.frame else ("x_m", "y_m"))]
    header += ["aoa_rad", "aoa_sigma_deg", "aoa_bound_deg"]
    header += [f"{time}_m", f"{time}_sigma_m", "walls_deg", "path", "array_axis_deg"]
    with open_tables(configs, header) as tables:
        for event in map(plan.adopt, events):
            if not event.problem:
                event = reduced(event).event
                rows = _in_degrees(event.measurements, plan.frame) if plan.frame else event.measurements
                for index, row in enumerate(rows):
                    mark = int(index == event.reference)
                    tables[row.sensor].writerow([mark, event.name, *_cells(row, plan.differences)])


def _cells(row: Observation, differences: bool) -> list[object]:
    noise = [_degrees(value) if value else None for value in (row.aoa_sigma, row.aoa_bound)]
    sigma = row.arrival_sigma or (None if differences or row.arrival is None else _ALL_BUT_EXACT)
    axis = None if row.array_axis is None else _degrees(row.array_axis)
    return [row.x, row.y, row.aoa, *noise, row.arrival, sigma, walls_text(row.walls), row.path, axis]


def walls_text(walls: WallSet) -> str:
    return walls.text(_degrees)


def _degrees(angle: float) -> str:
    return f"{math.degrees(angle):z.13g}"

"""Events drawn from the scene model's own prior. On these, a correct posterior is exactly calibrated."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyro
import torch

from nlosloc.models.area import Area
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event, Observation
from nlosloc.models.scene.priors import Priors
from nlosloc.models.scene.pyro_model import SceneModel
from nlosloc.models.walls import WallSet

_STREET_GRID = WallSet.of([(0.0, 0.0), (math.pi / 2, math.pi / 2)])
_TRIES_AT_ONCE = 8
_BOOKKEEPING = {"_INPUT", "_RETURN", "sensors", "images"}


def draw_events(
    count: int, seed: int = 0, like: Event | None = None, area: Area | None = None, priors: Priors | None = None
) -> Iterator[tuple[Event, Floats]]:
    """Events and their emitters, with the sensors, noise and walls of `like`.

    By default each has eight new sensors in a 200 m square, with noise of 2° and 2 m, and walls along the axes.
    """
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        template = like or _scattered_sensors(rng)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(rng.integers(2**62)))
            emitter, angles, arrivals = _draw(SceneModel(template, area, priors))
        first = next(
            (time for row, time in zip(template.measurements, arrivals, strict=True) if row.arrival is not None), 0
        )
        rows = (
            replace(row, aoa=None if row.aoa is None else angle, arrival=None if row.arrival is None else time - first)
            for row, angle, time in zip(template.measurements, angles, arrivals, strict=True)
        )
        yield replace(template, name=f"e{index:03d}", measurements=tuple(rows)), emitter


def _scattered_sensors(rng: np.random.Generator) -> Event:
    places = enumerate(rng.uniform(-100, 100, (8, 2)).tolist(), start=1)
    rows = (Observation(f"S{i}", x, y, 0.0, math.radians(2), 0.0, 0.0, 2.0, _STREET_GRID) for i, (x, y) in places)
    return Event("", tuple(rows))


def _draw(model: SceneModel) -> tuple[Floats, list[float], list[float]]:
    """A scene in which no path is blocked, and what each sensor measures of the source that it hears."""
    while True:
        with pyro.plate("tries", _TRIES_AT_ONCE, dim=-3):
            nodes: Any = pyro.poutine.trace(model).get_trace(observed=False).nodes
        clear = nodes["unblocked"]["value"].flatten(1).all(dim=1).nonzero()
        if len(clear):
            break
    drawn = {name: node["value"][int(clear[0])] for name, node in nodes.items() if name not in _BOOKKEEPING}
    paths = torch.cat([drawn[f"path_{i}"] for i in range(len(model.rows))], dim=-1)
    angles, arrivals = (
        torch.cat([drawn[f"{source}_{name}"] for source in ("direct", "faulty", "image")]).gather(0, paths)[0].tolist()
        for name in ("aoa", "arrival")
    )
    return drawn["position"].flatten().numpy(), angles, arrivals

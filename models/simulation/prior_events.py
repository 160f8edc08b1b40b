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
from nlosloc.models.scene.layout import Timing
from nlosloc.models.scene.priors import Priors
from nlosloc.models.scene.pyro_model import FIRST_IMAGE, SceneModel
from nlosloc.models.walls import WallSet

_STREET_GRID = WallSet.of([(0.0, 0.0), (math.pi / 2, math.pi / 2)])
_TRIES_AT_ONCE = 8
_MEASURED = ("aoa", "elevation", "arrival", "range")
_BOOKKEEPING = {"_INPUT", "_RETURN", "sensors", "images"}


def draw_events(
    count: int, seed: int = 0, like: Event | None = None, area: Area | None = None, priors: Priors | None = None
) -> Iterator[tuple[Event, Floats]]:
    """Events and their emitters, with the sensors, noise and walls of `like`, and the kinds of value that it has.

    By default each has eight new sensors in a 200 m square, with noise of 2° and 2 m, and walls along the axes.
    """
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        template = like or _scattered_sensors(rng)
        model = SceneModel(template, area, priors)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(rng.integers(2**62)))
            emitter, readings = _draw(model)
        rows = map(_reading, model.rows, model.belief.layout.timings, readings)
        yield replace(template, name=f"e{index:03d}", measurements=tuple(rows), written=None).from_reference(), emitter


def _scattered_sensors(rng: np.random.Generator) -> Event:
    places = enumerate(rng.uniform(-100, 100, (8, 2)).tolist(), start=1)
    rows = (Observation(f"S{i}", x, y, 0.0, math.radians(2), 0.0, 0.0, 2.0, _STREET_GRID) for i, (x, y) in places)
    return Event("", tuple(rows))


def _reading(row: Observation, timing: Timing | None, drawn: dict[str, float]) -> Observation:
    """The row with the drawn values in place of those that it has."""
    mismatch = drawn.get("mismatch", 0.0) if timing and timing.mismatch_sigma else 0.0
    length = drawn["arrival"] + (timing.clock_share if timing else 0.0) * mismatch
    values: dict[str, Any] = drawn | {"range": length, "arrival": length - mismatch}
    return replace(row, **{name: values[name] for name in _MEASURED if getattr(row, name) is not None})


def _draw(model: SceneModel) -> tuple[Floats, list[dict[str, float]]]:
    """A scene in which no path is blocked, and what each row reads of the source that it hears."""
    while True:
        with pyro.plate("tries", _TRIES_AT_ONCE, dim=-3):
            nodes: Any = pyro.poutine.trace(model).get_trace(observed=False).nodes
        clear = (
            nodes["unblocked"]["value"].flatten(1).all(dim=1).logical_and(nodes["audible"]["value"].flatten()).nonzero()
        )
        if len(clear):
            break
    drawn = {name: node["value"][int(clear[0])] for name, node in nodes.items() if name not in _BOOKKEEPING}
    paths = torch.cat([drawn[f"path_{i}"] for i in range(len(model.rows))], dim=-1)
    sources = ["direct", "faulty", "image"]
    if model.conditions[int(drawn["condition"])].scatters:
        sources[FIRST_IMAGE], paths = "scattered", paths.clamp(max=FIRST_IMAGE)
    readings = {
        name: torch.cat([drawn[f"{source}_{name}"] for source in sources]).gather(0, paths)
        for name in _MEASURED
        if f"direct_{name}" in drawn
    }
    readings |= {"mismatch": drawn["mismatch"]} if "mismatch" in drawn else {}
    rows = [{name: float(values[0, i]) for name, values in readings.items()} for i in range(len(model.rows))]
    return drawn["emitter"].flatten().numpy(), rows

"""Events drawn from the Pyro models' own priors. On these, a correct posterior is exactly calibrated."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyro
import torch

from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import MOST_SENSORS, Event, Observation
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.paper.pyro_model import PaperModel
from nlosloc.models.parameters import Priors
from nlosloc.models.pyro_state import isolated
from nlosloc.models.readings import QUANTITIES
from nlosloc.models.scene.layout import Timing
from nlosloc.models.scene.pyro_model import FIRST_IMAGE, SceneModel
from nlosloc.models.site import Site
from nlosloc.models.walls import WallSet

_STREET_GRID = WallSet.of([(0.0, 0.0), (math.pi / 2, math.pi / 2)])
_MOST_PAIRS, _MOST_BLOCKED = 100_000, 200
_MEASURED = [each.name for each in QUANTITIES]
_BOOKKEEPING = {"_INPUT", "_RETURN", "sensors", "images", "audible_total", "outdoors_total"}


def draw_events(
    count: int, seed: int = 0, like: Event | None = None, area: Area | None = None, priors: Priors | None = None
) -> Iterator[tuple[Event, Floats]]:
    """Events and their emitters, with the sensors, noise and walls of `like`, and the kinds of value that it has.

    By default each has eight new sensors in a 200 m square, with noise of 2° and 2 m, and walls along the axes.
    Ranges set a scene's size. With them, draw and locate under one `Priors.scale_m`, or the two priors differ.
    """
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        template = like or _scattered_sensors(rng)
        model = SceneModel(template, Site(area), priors or Priors())
        with isolated(int(rng.integers(2**62))):
            event, emitter = next(_scenes(model, template, tries=1))
        yield replace(event, name=f"e{index:03d}"), emitter


def draw_like(like: Event, count: int, seed: int, site: Site, priors: Priors) -> list[tuple[Event, Floats]]:
    """As `draw_events`, but many at a time."""
    if (rows := len(like.measurements)) > MOST_SENSORS:
        raise InputError(f"The event has {rows} rows, and prior draws take at most {MOST_SENSORS}. Leave prior out.")
    tries = min(max(_MOST_PAIRS // rows**2, 1), count)
    with isolated(seed):
        return list(itertools.islice(_scenes(SceneModel(like, site, priors), like, tries), count))


def draw_paper_events(like: Event, count: int, seed: int = 0, area: Area | None = None) -> list[tuple[Event, Floats]]:
    """From the paper's model, with the sensors, noise and walls of `like`."""
    model = PaperModel(PaperProblem.from_event(like, area))
    with isolated(seed), pyro.plate("draws", count, dim=-2):
        nodes: Any = pyro.poutine.trace(model).get_trace(observed=False).nodes
    angles = torch.cat([nodes["reference_aoa"]["value"], nodes["aoa"]["value"]], dim=-1).tolist()
    times = torch.nn.functional.pad(nodes["tdoa"]["value"], (1, 0)).tolist()
    order, events = [model.problem.rows.index(row) for row in like.measurements], []
    for angle, time in zip(angles, times, strict=True):
        rows = (
            _reading(row, None, {"aoa": angle[k], "arrival": time[k]})
            for row, k in zip(like.measurements, order, strict=True)
        )
        events.append(replace(like, measurements=tuple(rows), written=None))
    return list(zip(events, nodes["position"]["value"][:, 0].numpy(), strict=True))


def _scattered_sensors(rng: np.random.Generator) -> Event:
    places = enumerate(rng.uniform(-100, 100, (8, 2)).tolist(), start=1)
    rows = (Observation(f"S{i}", x, y, 0.0, math.radians(2), 0.0, 0.0, 2.0, _STREET_GRID) for i, (x, y) in places)
    return Event("", tuple(rows))


def _reading(row: Observation, timing: Timing | None, drawn: dict[str, float]) -> Observation:
    """The row with the drawn values in place of those that it has."""
    mismatch = drawn.get("mismatch", 0.0) if timing and timing.mismatch_sigma else 0.0
    length = drawn["arrival"] + (timing.clock_share if timing else 0.0) * mismatch
    values: dict[str, Any] = drawn | {"range": length, "arrival": length - mismatch}
    return row.having({each.name: values[each.name] for each in QUANTITIES if each.of(row) is not None})


def _scenes(model: SceneModel, like: Event, tries: int) -> Iterator[tuple[Event, Floats]]:
    """Without end, scenes that the model allows."""
    blocked = 0
    while blocked < _MOST_BLOCKED:
        with pyro.plate("tries", tries, dim=-3):
            nodes: Any = pyro.poutine.trace(model).get_trace(observed=False).nodes
        kept = [nodes[name]["value"].flatten() for name in ("audible", "outdoors") if name in nodes]
        clear = torch.stack(kept).all(0)
        blocked = 0 if clear.any() else blocked + 1
        for index in clear.nonzero().flatten().tolist():
            drawn = {name: node["value"][index] for name, node in nodes.items() if name not in _BOOKKEEPING}
            rows = map(_reading, model.rows, model.belief.layout.timings, _heard(model, drawn))
            yield (
                replace(like, measurements=tuple(rows), written=None).from_reference(),
                drawn["emitter"].flatten().numpy(),
            )
    raise InputError(
        "Nearly every scene drawn from the prior is indoors or unheard. Raise indoors or earshot, or widen the area."
    )


def _heard(model: SceneModel, drawn: dict[str, torch.Tensor]) -> list[dict[str, float]]:
    """What each row reads of the source that it hears."""
    paths = torch.cat([drawn[f"path_{i}"] for i in range(len(model.rows))], dim=-1)
    sources = ["direct", "faulty", "image", *(f"leg_{i}" for i in model.views)]
    for k, i in enumerate(model.views):
        paths[:, i] += k * (paths[:, i] == model.on_map)
    if model.conditions[int(drawn["condition"])].scatters:
        sources[FIRST_IMAGE], paths = "scattered", paths.clamp(max=FIRST_IMAGE)
    readings = {
        name: torch.cat([drawn[f"{source}_{name}"] for source in sources]).gather(0, paths)
        for name in _MEASURED
        if f"direct_{name}" in drawn
    }
    readings |= {"mismatch": drawn["mismatch"]} if "mismatch" in drawn else {}
    return [{name: float(values[0, i]) for name, values in readings.items()} for i in range(len(model.rows))]

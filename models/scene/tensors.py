"""An event and its `Belief` as tensors, for the Pyro model."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlosloc.models.earth import bends
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Observation
from nlosloc.models.readings.kind import Kind
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.layout import Layout, Timing
from nlosloc.models.walls import ANY_WALL, WallSet, common_cells

_UNTIMED = Timing(0.0, 0.0, 1.0, 1.0)
_STEP_M = 1.0


def float64(values: Any) -> Tensor:
    return torch.tensor(values, dtype=torch.float64)


class KindRows(NamedTuple):
    """The readings of one kind, like `Rows`."""

    measured: Tensor
    value: Tensor
    sigma: Tensor
    given: list[Tensor]

    @classmethod
    def of(cls, kind: Kind, rows: Sequence[Observation]) -> "KindRows":
        value, sigma, *given = (
            float64([row.get(name) or float(name == kind.noise) for row in rows])
            for name in (kind.name, kind.noise, *kind.given)
        )
        return cls(torch.tensor([kind.of(row) is not None for row in rows]), value, sigma, given)


class Rows(NamedTuple):
    """Each is (rows,). What was not measured has a harmless value, and is masked."""

    aoa: Tensor
    array_axis: Tensor
    aoa_bound: Tensor
    aoa_shoulder: Tensor
    aoa_deviation: Tensor
    has_aoa: Tensor
    has_axis: Tensor
    has_time: Tensor
    one_bounce: Tensor
    conical: Tensor
    clock: Tensor
    timing: Any
    """A `Timing` of tensors."""
    kinds: list[KindRows]

    @classmethod
    def of(cls, layout: Layout) -> "Rows":
        rows, unmeasured = layout.rows, {"aoa_shoulder": 1.0, "aoa_deviation": 1.0}
        values = (
            float64([getattr(row, name) or unmeasured.get(name, 0.0) for row in rows]) for name in cls._fields[:5]
        )
        given = ([getattr(row, name) is not None for row in rows] for name in ("aoa", "array_axis"))
        kinds = [row.timed for row in rows], [row.path == "bounce" for row in rows], [row.conical for row in rows]
        clocks = [0 if row.arrival is None else row.clock for row in rows]
        timing = Timing._make(float64([timing or _UNTIMED for timing in layout.timings]).T)
        others = [KindRows.of(kind, rows) for kind in layout.kinds]
        return cls._make([*values, *map(torch.tensor, (*given, *kinds, clocks)), timing, others])


class Walls(NamedTuple):
    """The directions, cut into options at every set's ends. The last option is a stray."""

    normals: Tensor
    """(conditions, options)."""
    widths: Tensor
    shares: Tensor
    """(conditions, rows, options − 1). The least among an image's rows is in proportion to its prior."""

    @classmethod
    def of(cls, belief: Belief) -> "Walls":
        each = [_options([condition.walls(row.walls) for row in belief.layout.rows]) for condition in belief.conditions]
        most = max(len(normals) for normals, _, _ in each)
        normals, widths, shares = (
            np.array([np.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, most - part.shape[-1])]) for part in parts])
            for parts in zip(*each, strict=True)
        )
        stray = np.ones((len(each), 1))
        return cls(*map(float64, (np.hstack([normals, 0 * stray]), np.hstack([widths, math.tau * stray]), shares)))


def _options(sets: Sequence[WallSet]) -> tuple[Floats, Floats, Floats]:
    """Each cell's normal on both of its sides, its width, and each row's share for it."""
    centres, widths = common_cells(span for walls in sets for span in walls.spans)
    shares = np.array([walls.shares_in(centres, widths) * (1e15 if walls == ANY_WALL else 1) for walls in sets])
    used = shares.any(axis=0)
    normals = np.concatenate([centres[used] + math.pi / 2, centres[used] - math.pi / 2])
    return normals, np.tile(widths[used], 2), np.tile(shares[:, used], 2)


def curvature(layout: Layout, position: Tensor, height: Tensor) -> Tensor:
    """(3, ..., rows): what the Earth's curve adds to each angle, rise and length.

    The geodesy is compiled, so the gradient is attached from differences. It changes over thousands of kilometres.
    """
    if layout.earth is None:
        return torch.zeros(3, dtype=torch.float64)
    emitter = torch.stack(torch.broadcast_tensors(*position.unbind(-1), height), -1)
    emitter = emitter[..., 0, :] if emitter.ndim > 1 else emitter  # That axis is the sensors'.
    points = emitter.detach().numpy()[..., None, :] + _STEP_M * np.vstack([np.zeros(3), np.eye(3)])
    found = float64(bends(layout.earth, layout.sensors, points.reshape(-1, 3))[..., :3])
    found = found.reshape(*points.shape[:-1], *found.shape[1:])
    slopes, moved = (found[..., 1:, :, :] - found[..., :1, :, :]) / _STEP_M, emitter - emitter.detach()
    return (found[..., 0, :, :] + (slopes * moved[..., None, None]).sum(-3)).movedim(-1, 0)

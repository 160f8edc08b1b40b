"""Equation 6 by quadrature: the density of each subset of the rows, if they all hear one image."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlosloc.models.geometry import Floats, wrap
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.conditions import Condition
from nlosloc.models.scene.image_nodes import Nodes, Reading, nodes_for, ray_step
from nlosloc.models.scene.partitions import members
from nlosloc.models.scene.tensors import Walls, float64

_UNLIKELY, _BELOW_BEST = 11.0, 9.0
"""In nats: a subset that fits so much worse than its rows can alone is dropped, and so is such a node of a subset."""
_EDGE, _BLUR = 0.12, 0.35
"""In spacings of the nodes: the softness of a wall's nearest place, and of the ends of a range of directions."""


class ImageIntegrals:
    """For some of a belief's conditions among walls, in which the sensors hear the emitter at one place."""

    def __init__(self, belief: Belief, walls: Walls, conditions: Tensor, table: Tensor) -> None:
        """`table` has those conditions' values."""
        values: Any = Condition._make(table.T)
        self.belief, self.values, self.step = belief, values, 0.0
        rows, self.has = [belief.layout.rows[index] for index in belief.order], members(len(belief.order))
        self.sensors = float64(belief.layout.sensors[belief.order, :2])
        whole = self.has.numpy() * [row.whole for row in rows]
        self.leading = np.where(whole.any(axis=1, keepdims=True), whole, self.has.numpy())
        """(subsets, rows): those on whose grids it is integrated."""
        self.possible = torch.tensor(whole.any(axis=1)) | (self.has.sum(-1) == 1)

        allowed = walls.shares[conditions][:, None, belief.order]
        shares = torch.where(self.has[:, :, None] > 0, allowed, allowed.max()).amin(-2)
        stray = values.stray[:, None] * (self.has @ float64([row.path == "bounce" for row in rows]) == 0)
        self.stray = torch.where(shares.sum(-1) > 0, stray, 1.0)
        self.shares = (1 - self.stray[..., None]) * shares / (shares.sum(-1, keepdim=True) + 1e-300)
        """(conditions, subsets, options)."""
        self.normals, self.widths = (each[conditions, :-1, None] for each in (walls.normals, walls.widths))
        single = (self.widths == 0) & (allowed.sum((1, 2))[..., None] > 0)
        self.rays = self.normals[single].unique()
        self.on_ray = (single & (self.normals == self.rays)).double()

    def __call__(self, emitter: Tensor, readings: list[Reading], log_densities: Callable[[Tensor], Tensor]) -> Tensor:
        """(conditions, subsets). `log_densities` gives (conditions, nodes, rows) for images at (nodes, 2)."""
        size = self.belief.layout.size
        self.step = self.step or (ray_step(readings, size) if len(self.rays) else size)
        nodes = nodes_for(readings, emitter.detach().numpy(), self.rays.numpy(), self.step, size)
        along = torch.stack([self.rays.cos(), self.rays.sin()], -1)[nodes.rays]
        offsets = torch.cat([float64(nodes.points) - emitter, float64(nodes.depths)[:, None] * along])
        logs = log_densities(emitter + offsets)
        kept, subset, node, share = self._worth_summing(logs.detach(), nodes, readings)

        distances, spacings = offsets.norm(dim=-1), float64(nodes.spacings)
        turned, anywhere = self._directions(offsets, distances, spacings, nodes)
        ahead = ((offsets / distances[:, None]) @ (self.sensors - emitter).T)[node] * self.has[kept][subset]
        crowd, softness = self.has[kept].sum(-1)[subset], _EDGE * spacings[node]
        off_wall, astray = self._depths(distances[node] / 2, ahead, crowd, softness)
        prior = (self.shares[:, kept] @ turned)[:, subset, node] * off_wall
        prior = prior + self.stray[:, kept[subset]] * anywhere[node] * astray
        terms = share * prior * (self.has[kept] @ logs.transpose(1, 2))[:, subset, node].exp()
        return torch.zeros_like(self.stray).index_add(1, kept[subset], terms)

    def _worth_summing(self, logs: Tensor, nodes: Nodes, readings: list[Reading]) -> tuple[Tensor, ...]:
        """The subsets that are kept. For each term: its place among those, its node, and its share of that node."""
        best = logs.amax(0)
        fits = self.has @ (best - best.amax(0)).T
        peaks = fits.amax(-1, keepdim=True)
        kept = ((peaks[:, 0] > -_UNLIKELY) & self.possible).nonzero()[:, 0]
        leads = self.leading[kept.numpy()][:, [self.belief.order.index(each.row) for each in readings]]
        own: Floats = leads[:, nodes.grids] * nodes.closeness[nodes.grids, np.arange(len(nodes.grids))]
        shares = float64(np.pad(own / (leads @ nodes.closeness), [(0, 0), (0, len(nodes.rays))], constant_values=1))
        subset, node = ((shares > 0) & (fits[kept] > peaks[kept] - _BELOW_BEST)).nonzero().T
        return kept, subset, node, shares[subset, node]

    def _directions(self, offsets: Tensor, distances: Tensor, spacings: Tensor, nodes: Nodes) -> tuple[Tensor, Tensor]:
        """Each node's weight for a unit density of the wall's depth: (conditions, options, nodes), and for a stray."""
        count = len(nodes.points)
        (dx, dy), blur = offsets[:count].T, _BLUR * spacings[:count]
        weights = float64(nodes.areas) / (2 * distances[:count].hypot(blur))
        turns, softness = wrap(torch.atan2(dy, dx) - self.normals).abs(), (blur / distances[:count]).clamp(max=0.3)
        within = torch.special.ndtr((self.widths / 2 - turns) / softness)
        within = within - torch.special.ndtr((-self.widths / 2 - turns) / softness)
        ranges = weights * within / self.widths.clamp(min=1e-300)
        anywhere = torch.nn.functional.pad(weights / math.tau, (0, len(nodes.rays)))
        return torch.cat([ranges, self.on_ray[..., nodes.rays] * self.step / 2], -1), anywhere

    def _depths(self, depths: Tensor, ahead: Tensor, crowd: Tensor, softness: Tensor) -> tuple[Tensor, Tensor]:
        """(conditions, terms): the density of the depth of an allowed wall, and of a stray's."""
        priors, size = self.belief.priors, self.belief.layout.size
        past, other = ahead.amax(-1).clamp(min=0), (-ahead).amax(-1).clamp(min=0)
        gaps = (depths - past).maximum(-8 * softness)
        # The second term keeps the edge sharp at the emitter itself, where the nodes begin.
        edge = torch.sigmoid((depths - past) / softness) + torch.sigmoid(-(depths + past) / softness)

        def density(mean: Any) -> Tensor:
            length = torch.as_tensor(mean * size, dtype=torch.float64)
            return torch.exp(-gaps / length) / length

        clear, factor = priors.clear * size / 2, self.values.gap[:, None]
        close = torch.where(past > 0, priors.mounted, 1 - (1 - priors.close) ** crowd)
        sides = 2 * edge / (1 + ((clear + past) / (clear + other)) ** 2)
        off_wall = sides * close * density(priors.close_gap) + sides * (1 - close) * density(priors.gap * factor)
        return off_wall, edge * density(priors.stray_gap * factor)

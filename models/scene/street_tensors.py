"""A map as tensors, for the Pyro model: which routes lead to a position, and where each puts its image."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlosloc.models.geometry import Records
from nlosloc.models.maps.district import SOFT
from nlosloc.models.maps.routes import DIRECT_ROUTE, HEIGHT_SIGMA_M, MOST_BOUNCES, NO_CORNER
from nlosloc.models.maps.streets import Streets, route_odds
from nlosloc.models.scene.tensors import float64


def _columns(records: Records) -> dict[str, Tensor]:
    names = [name for name in records.dtype.names or () if not records.dtype[name].base.names]
    return {name: torch.tensor(records[name].copy()) for name in names}


def _step(value: Tensor) -> Tensor:
    value = value.clamp(-1, 1)
    return 0.5 + 0.75 * value - 0.25 * value**3


def chance_outdoors(streets: Streets, position: Tensor, height: Tensor) -> Tensor:
    """The odds of this place against one that is surely outdoors."""
    district, buildings = streets.district, _columns(streets.others_buildings())
    owners = torch.repeat_interleave(buildings["end"] - buildings["first"])
    starts, ends = torch.tensor(district.ends).unbind(1)
    spans, offsets = ends - starts, position[..., None, :] - starts
    along = ((offsets * spans).sum(-1) / spans.square().sum(-1)).clamp(0, 1)
    distances, (dx, dy) = (offsets - along[..., None] * spans).norm(dim=-1), offsets.unbind(-1)
    crossed = ((dy < 0) != (dy < spans[:, 1])) & (dx < spans[:, 0] * dy / spans[:, 1])
    none = torch.zeros(*distances.shape[:-1], len(buildings["first"]), dtype=torch.float64)
    nearest = none.scatter_reduce(-1, owners.expand_as(distances), distances, "amin", include_self=False)
    depths = nearest * (2 * (none.index_add(-1, owners, crossed.double()) % 2) - 1)
    counts = buildings["solid"] & (buildings["height"] >= (height + streets.lift)[..., None])
    return 1 - (1 - streets.priors.indoors) * (_step(depths / (SOFT * district.sigma)) * counts).amax(-1)


class RowView:
    """What one row sees. Its routes are numbered as in its `View`."""

    def __init__(self, streets: Streets, index: int) -> None:
        view, point, buildings = streets.view(index), streets.viewpoints[index], streets.district.buildings
        self.sensor, self.lift, self.sigma = float64(point[:2]), streets.lift - point.z, streets.district.sigma
        self.legs, self.routes, self.walls = map(_columns, (view.legs, view.routes, view.routes["bounce"]))
        self.odds = float64(route_odds(view.routes, streets.layout.rows[index], streets.priors))
        self.bend = streets.bend
        owners = np.searchsorted(buildings["number"], view.routes["bounce"]["building"])
        self.owners = torch.tensor(owners)
        self.middles = float64(np.stack([buildings["x"][owners], buildings["y"][owners]], -1)) - self.sensor

    def reach(self, position: Tensor, height: Tensor, through: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The routes that lead here, their odds, and how clear the direct path is."""
        legs, (x, y) = self.legs, (position - self.sensor)[..., None].unbind(-2)
        dx, dy = x - legs["x"], y - legs["y"]
        out, distance = dx * legs["cos"] + dy * legs["sin"], dx.hypot(dy)
        sides = (legs["sides"][..., 0] * dx[..., None] + legs["sides"][..., 1] * dy[..., None]) / out[..., None]
        ends = legs["ends"][..., 0] * x[..., None] + legs["ends"][..., 1] * y[..., None] + legs["ends"][..., 2]
        weights = (_step(sides).sum(-1) - 1).clamp(min=0) * _step(ends).prod(-1)
        weights = weights * ((legs["nearest"] < out) & (out < legs["farthest"]))

        level, blur = legs["before"] + distance, SOFT * HEIGHT_SIGMA_M
        slope = (height + self.lift)[..., None] / level
        weights = weights * _step((slope * legs["over"][:, 0] - legs["over"][:, 1]) / blur)
        weights = weights * _step((legs["under"][:, 1] - slope * legs["under"][:, 0]) / blur)
        bent = 1 - (legs["onward_x"] * dx + legs["onward_y"] * dy) / distance
        faint = ((x * x + y * y) / level**2).clamp(max=1) * self.bend / (self.bend + bent * (legs["before"] > 0))
        weights = weights * torch.where(legs["route"] == DIRECT_ROUTE, 1, faint * self.odds[legs["route"]])

        live = weights.reshape(-1, weights.shape[-1]).any(0).nonzero()[:, 0]
        routes, places = torch.cat([torch.tensor([DIRECT_ROUTE]), legs["route"][live]]).unique(return_inverse=True)
        weights = weights[..., live] * torch.where(legs["crossings"][live] > 0, through[..., None], 1)
        odds = weights.new_zeros(*weights.shape[:-1], len(routes)).index_add(-1, places[1:], weights)
        return routes, odds * (routes != DIRECT_ROUTE), through**2 + (1 - through**2) * odds[..., 0].clamp(max=1)

    def image(
        self, route: Tensor, position: Tensor, errors: Tensor, values: Any, moves: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Where the row hears the emitter, and the variances of its angle and length that no other path shares.

        `errors` is (..., buildings + 1, 3), and `values` a `Condition` of tensors. `moves` are the buildings' errors
        that last, in metres and radians.
        """
        own, walls = ({name: part[route] for name, part in each.items()} for each in (self.routes, self.walls))
        straight, image = own["corner"] == NO_CORNER, position - self.sensor
        # After a corner, the map's errors count as the path's own.
        whole = (self.sigma * straight * values.map_shift)[..., None] * errors[..., -1, :2]
        for k in reversed(range(MOST_BOUNCES)):
            sigmas = torch.stack([walls[name][..., k] for name in ("sigma", "sigma", "turn")], -1)
            error = (straight * values.map_error)[..., None] * sigmas * _picked(errors, self.owners[route, k])
            error = error + moves[self.owners[route, k]]
            normal, middle = torch.stack([walls["nx"][..., k], walls["ny"][..., k]], -1), self.middles[route, k]
            turn, depth = error[..., 2:], walls["offset"][..., k] - (normal * middle).sum(-1)
            normal = turn.cos() * normal + turn.sin() * normal.flip(-1) * float64([-1, 1])
            gap = depth + (normal * (middle + error[..., :2] + whole - image)).sum(-1)
            image = image + 2 * (gap * (k < own["bounces"]))[..., None] * normal
        heading = torch.stack([own["cos"], own["sin"]], -1)
        level = own["before"] + (image - own["before"][..., None] * heading).norm(dim=-1)
        image, turn = torch.where(straight[..., None], image, level[..., None] * heading), own["angle_variance"]
        of_angle = (turn[..., 0] + turn[..., 1] / level + turn[..., 2] / level**2).clamp(min=0)
        return self.sensor + image, values.map_error**2 * of_angle, values.map_error**2 * own["length_variance"]


def _picked(errors: Tensor, index: Tensor) -> Tensor:
    shape = torch.broadcast_shapes(errors.shape[:-2], index.shape)
    return errors.expand(*shape, -1, -1).gather(-2, index[..., None, None].expand(*shape, 1, 3))[..., 0, :]

"""The paper's model in coordinates that NUTS can explore."""

import math

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from nlosloc.models.distributions import AngleNoise
from nlosloc.models.paper.pyro_model import ENUMERATE, PaperModel, Sensors

_NEVER = -1e6


class ExcessModel(PaperModel):
    """Each path is given by its `excess` over the straight line, and its angle follows from the wall and a side.

    Near head-on, the angle and the position trade off in a funnel; the excess does not. An excess is positive,
    so here the wedge's edge is hard. This form only conditions: draw from `PaperModel`.
    """

    def path(self, prefix: str, sensors: Sensors, position: Tensor, observed: bool) -> tuple[Tensor, Tensor]:
        dx, dy = (position - sensors.position).unbind(-1)
        distance = torch.hypot(dx, dy)
        # A direct path has no excess. This prior stands in for it there, and is divided out for a bounce.
        stand_in = dist.Exponential(torch.ones_like(sensors.aoa) / self.problem.area.diagonal)
        excess = pyro.sample(prefix + "excess", stand_in)
        # Only this choice changes the length, so only it ties the reference to the other sensors.
        log_direct = sensors.log_prior.masked_fill(~sensors.direct, _NEVER).logsumexp(-1)
        log_walls = sensors.log_prior.masked_fill(sensors.direct, _NEVER)
        kinds = torch.stack([log_walls.logsumexp(-1), log_direct], dim=-1)
        direct = pyro.sample(prefix + "direct", dist.Categorical(logits=kinds), infer=ENUMERATE) == 1
        both_sides = log_walls.repeat_interleave(2, dim=-1)
        choice = pyro.sample(prefix + "wall", dist.Categorical(logits=both_sides), infer=ENUMERATE)
        wall, _ = sensors.chosen(choice // 2)

        length = distance + excess
        along = wall.cos() * dx + wall.sin() * dy
        across = torch.sqrt((wall.cos() * dy - wall.sin() * dx) ** 2 + excess * (length + distance))
        bounced = wall + (2 * (choice % 2) - 1) * torch.atan2(across, along)
        # |∂θ/∂d| carries the flat prior on θ over; the 2 undoes the halving between the sides.
        log_jacobian = torch.log(2 * along.abs() / (length * across) + 1e-300) - stand_in.log_prob(excess)
        # A direct path's θ is integrated out over the wedge's soft edge, which widens its noise.
        pyro.factor(prefix + "volume", torch.where(direct, torch.log(math.sqrt(math.tau) * sensors.edge), log_jacobian))
        sigma = torch.where(direct, torch.hypot(sensors.sigma, sensors.edge), sensors.sigma)
        angle = torch.where(direct, torch.atan2(dy, dx), bounced)
        pyro.sample(prefix + "aoa", AngleNoise(angle, sensors.bound, sigma), obs=sensors.aoa)
        return torch.where(direct, distance, length), distance.new_zeros(())

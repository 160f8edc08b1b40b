"""The paper's model with the true angles integrated out, which leaves three smooth unknowns for NUTS and SVI."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from nlosloc.models.distributions import AngleNoise
from nlosloc.models.errors import InputError
from nlosloc.models.paper.centre import Centre
from nlosloc.models.paper.centred import CentredUniform
from nlosloc.models.paper.problem import DIRECT_SHARE, PaperProblem
from nlosloc.models.paper.pyro_model import ENUMERATE, IMPOSSIBLE, PaperModel, Sensors
from nlosloc.models.paper.reading import Reading
from nlosloc.models.starting import Started

SLACK = 0.2
"""A bounce at the reference gets timing noise of its own: this share of the noise on the mean of the differences.
Without it, a path that grazes its wall would have an infinite density in its length."""
_NOT_A_WALL = -1e6
"""Above `IMPOSSIBLE`, so that a reference with no wall still has a choice that sums to 1."""
_STANDARD = dist.Normal(torch.zeros((), dtype=torch.float64), 1.0, validate_args=False)


class CollapsedModel(Started):
    """Nearly the posterior of `PaperModel`, with the same keywords. It only conditions: draw from `PaperModel`.

    It differs in three ways. Bounded noise is a box with no shoulders, except at the reference. A reference that
    bounces has timing noise of its own, `SLACK`. And the soft wedge's paths of negative length are left out.

    Continuous: `position`, and `reference_offset`, which gives the reference's path. Both are scaled so that 0 in
    Pyro's unconstrained space is the middle of the posterior, and 1 a standard deviation.
    Enumerated in parallel: `wall`, and as far as the reference's row leaves them open, `reference_direct` and
    `reference_wall`. Observed: `reference_reading`, and each other sensor's `reading` of an angle and a time.

    It has the plate `sensors` at dimension −1 and, if it is `plated`, `events` at −2.
    """

    def __init__(self, problems: Sequence[PaperProblem], centres: Sequence[Centre], plated: bool = False) -> None:
        super().__init__(None)

        def each(values: Sequence[ArrayLike]) -> Tensor:
            stacked = torch.tensor(np.array(values))
            return stacked[:, None] if plated else stacked[0]

        singles = [PaperModel(problem) for problem in problems]
        self.walls_deg = [single.walls_deg for single in singles] if plated else singles[0].walls_deg
        self.reference = _stacked([single.reference for single in singles], 0) if plated else singles[0].reference
        self.others = _stacked([single.others for single in singles], 1) if plated else singles[0].others
        self.heard = torch.arange(self.others.aoa.shape[-1]) < each([len(problem.rows) - 1 for problem in problems])
        self.timed = each([(problem.sensors["precision"] > 0).any() for problem in problems])
        self.paths, self.events = {problem.rows[0].path for problem in problems}, len(problems) * plated
        self.is_direct, self.is_open = (each([one.rows[0].path == path for one in problems]) for path in ("los", None))
        mean, root, self.excess, self.slopes, self.spread = map(each, zip(*centres, strict=True))
        low, high = map(each, zip(*(single.area for single in singles), strict=True))
        self.position_prior = CentredUniform(low, high, mean, root)
        self.initial_values = {"position": self.position_prior.onto(0 * mean), "reference_offset": 0 * self.spread}

    def __call__(
        self,
        observed: bool = True,
        *,
        compass: Tensor | float = 0.0,
        angle_noise: Tensor | float = 1.0,
        time_noise: Tensor | float = 1.0,
    ) -> None:
        if not observed:
            raise InputError("The collapsed form only conditions on data. Draw from paper_model(event).")
        reference, others = (each.under(angle_noise, time_noise) for each in (self.reference, self.others))
        with pyro.plate("events", self.events, dim=-2) if self.events else contextlib.nullcontext():
            position = pyro.sample("position", self.position_prior)
            reference_length = self.reference_path(reference, position, compass, others)
            with pyro.plate("sensors", others.aoa.shape[-1], dim=-1):
                reading: Any = Reading(others, _wall("wall", others.log_prior), position, compass, reference_length)
                pyro.sample("reading", reading.mask(self.heard), obs=torch.stack([others.aoa, others.tdoa], -1))

    def reference_path(self, reference: Sensors, position: Tensor, compass: Tensor | float, others: Sensors) -> Tensor:
        """Its length. Only whether it is direct changes that, so the other sensors need not be tied to its wall."""
        offset = pyro.sample("reference_offset", _STANDARD)
        if self.paths == {"los"}:
            log_density, length = _direct(reference, position, compass, offset)
        else:
            log_density, length = self.bounce(reference, position, compass, offset, others)
        if self.paths not in ({"los"}, {"bounce"}):
            chosen = pyro.sample("reference_direct", dist.Bernoulli(_STANDARD.loc + DIRECT_SHARE), infer=ENUMERATE)
            direct = torch.where(self.is_open, chosen > 0, self.is_direct)
            log_direct, straight = _direct(reference, position, compass, offset)
            log_density, length = torch.where(direct, log_direct, log_density), torch.where(direct, straight, length)
        pyro.factor("reference_reading", log_density)
        return length

    def bounce(
        self, reference: Sensors, position: Tensor, compass: Tensor | float, offset: Tensor, others: Sensors
    ) -> tuple[Tensor, Tensor]:
        """The reference's log density and length off a wall. Its length has a flat prior, in place of the offset's."""
        wall = torch.zeros(self.spread.shape, dtype=torch.long)
        if reference.walls.shape[-1] > 1:
            wall = _wall("reference_wall", reference.log_prior.masked_fill(reference.direct, _NOT_A_WALL))
        excess = self.excess + (self.position_prior.onto.inv(position) * self.slopes).sum(-1) + self.spread * offset
        length = (position - reference.position).norm(dim=-1) + excess
        precision = (self.heard * others.has_time / others.tdoa_sigma**2).sum(-1, keepdim=position.dim() > 1)
        slack = replace(
            reference, tdoa_sigma=SLACK / torch.where(self.timed, precision, 1.0).sqrt(), has_time=self.timed
        )
        log_density = Reading(slack, wall, position, compass, length).log_density(reference.aoa, 0.0, sharp=True)
        return log_density + torch.where(self.timed, self.spread.log() - _STANDARD.log_prob(offset), 0.0), length


def _direct(reference: Sensors, position: Tensor, compass: Tensor | float, offset: Tensor) -> tuple[Tensor, Tensor]:
    """The same for a direct path, whose wedge is the offset's prior."""
    (dx, dy), slant = (position - reference.position).unbind(-1), reference.edge * offset
    angle = AngleNoise(torch.atan2(dy, dx) + slant + compass, reference.bound, reference.sigma)
    log_density = angle.log_prob(reference.aoa) + torch.log(math.sqrt(math.tau) * reference.edge)
    return log_density, torch.hypot(dx, dy) * slant.cos()


def _wall(name: str, log_prior: Tensor) -> Tensor:
    """Pyro's compiler fails on a sum over one value, so a lone wall gets an impossible twin."""
    last = log_prior.shape[-1] - 1
    logits = log_prior if last else torch.nn.functional.pad(log_prior, (0, 1), value=IMPOSSIBLE)
    return pyro.sample(name, dist.Categorical(logits=logits, validate_args=False), infer=ENUMERATE).clamp(max=last)


def _stacked(events: Sequence[Sensors], sensor_axes: int) -> Sensors:
    """With (events, sensors) first. An event with fewer sensors or walls repeats its last, and such walls cannot be."""
    columns = {}
    for name in (field.name for field in fields(Sensors)):
        values = [
            getattr(event, name).numpy() if sensor_axes else getattr(event, name).numpy()[None] for event in events
        ]
        shape = np.max([value.shape for value in values], axis=0)
        padded = np.array([np.pad(value, [(0, more) for more in shape - value.shape], "edge") for value in values])
        if name == "log_prior":
            for event, value in zip(padded, values, strict=True):
                event[:, value.shape[1] :] = IMPOSSIBLE
        columns[name] = torch.tensor(padded)
    return Sensors(**columns)

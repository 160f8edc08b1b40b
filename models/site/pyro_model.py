"""The site in Pyro: what lasts, and the scene model in a plate over events. It follows docs/models/site.md."""

import copy
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.contrib.autoname import scope
from pyro.poutine.messenger import Messenger
from torch import Tensor

from nlosloc.models.geometry import Point
from nlosloc.models.maps.learnt import learnt_normals
from nlosloc.models.observations import Event, kinds_in, time_differences
from nlosloc.models.parameters import Priors
from nlosloc.models.readings import QUANTITIES
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.layout import Layout
from nlosloc.models.scene.pyro_model import SceneModel
from nlosloc.models.scene.tensors import Rows, float64
from nlosloc.models.site import Site
from nlosloc.models.site.unknowns import (
    ALIKE,
    AS_STATED,
    FIRMNESS,
    KINDS,
    SPREAD,
    TAIL_SPREAD,
    USUALLY_LASTING,
    Group,
    Key,
    Unknowns,
)
from nlosloc.models.site.walls import wall_prior
from nlosloc.models.starting import Started, Starts


class Case(NamedTuple):
    event: Event
    site: Site
    known: Point | None
    place: int
    """Events from one spot have the same number."""


def alike(cases: Sequence[Case]) -> list[list[int]]:
    """The indices of those that differ only in their readings."""
    groups = defaultdict[object, list[int]](list)
    for index, (event, site, known, _) in enumerate(cases):
        rows = tuple(
            row.having({each.name: 0.0 for each in QUANTITIES if each.of(row) is not None})
            for row in event.measurements
        )
        # A station's paths are ranked by their readings. A range can set the scene's size, and other kinds their span.
        unlike = len({row.station for row in rows}) < len(rows) or any(not kind.limits for kind in kinds_in(rows))
        own = index if unlike else Layout.of(event, site.area).size
        groups[rows, site, known is None, event.frame, event.emitter_height, event.compass_sigma, own].append(index)
    return list(groups.values())


class _Drawn(NamedTuple):
    """The last entry of each array serves what has none."""

    values: Tensor
    """In radians, metres and seconds."""
    factors: Tensor
    links: Tensor
    """(places, channels)."""
    fresh: Tensor
    """(places,): the share of the noise's deviation that is new in each event."""
    priors: Priors
    walls: Tensor
    """(walls, 2)."""


class SiteModel(Started):
    """Call it as any Pyro model, with `max_plate_nesting=3`.

    Each group of unknowns (`aoa`, `arrival`, `range`, `position`, `stretch`, `drift`, …) has `GROUP_offset`, in its
    `unknowns.units`, and `GROUP_scale`. Each kind of reading has `KIND_precision`, with an entry for each of
    `sensors[KIND]`, and `KIND_variance`. The site's own priors go by their names, like `late`; one that is 0 stays so.
    Where events share a place, there are its `links`' errors, and the share of the variance that is `lasting`.
    Each learnt wall has a `wall_offset` from where it was fitted: metres away from the side that hears it, and radians
    anticlockwise about its middle. Row i's wall is its enumerated `leg_i`.
    Events that differ only in their readings make a group. Group k has the plate `k/events`, in which each site of the
    scene model is `k/NAME`. As that enumerates each event's paths, it suits up to five rows in an event.
    """

    def __init__(
        self,
        cases: Sequence[Case],
        unknowns: Unknowns,
        groups: Mapping[str, Group],
        priors: Priors,
        starts: Starts | None = None,
    ) -> None:
        super().__init__(starts)
        self.unknowns, self.groups, self.priors = unknowns, alike(cases), replace(priors, shared_error=0.0)
        self.sensors = {kind: [unknowns.keys[k].sensor for k in unknowns.of_term(kind)] for kind in KINDS}
        self._unknown, counts = groups, Counter(case.place for case in cases)
        self._repeated = float64([counts[place] > 1 for place in range(len(counts))])
        self._parts = [_Events([cases[index] for index in group], unknowns, self.priors) for group in self.groups]
        self.walls = max(len(part.normals) for part in self._parts)

    def __call__(self) -> None:
        values, factors = self._offsets(), self._noises()
        links, fresh = torch.zeros(len(self._repeated), len(factors)), 1 + 0 * self._repeated
        if self._repeated.any():
            lasting = _share("lasting", USUALLY_LASTING) * self._repeated
            links = pyro.sample("links", dist.Normal(float64(0), 1).expand(links.shape).to_event(2))
            links = links * (lasting[:, None] + 1e-300).sqrt() * factors * float64(self.unknowns.stated)
            fresh = (1 - lasting).sqrt()
        own: dict[str, Any] = {
            name: _share(name, usual) for name in FIRMNESS if (usual := getattr(self.priors, name, 0))
        }
        own["tail_width"] = pyro.sample(
            "tail_width", dist.LogNormal(float64(self.priors.tail_width).log(), TAIL_SPREAD)
        )
        priors = copy.copy(self.priors)
        vars(priors).update(own)  # Tensors, which its checks do not take.
        pad = torch.nn.functional.pad
        padded = pad(values, (0, 1)), pad(factors, (0, 1), value=1.0), pad(links, (0, 1))
        drawn = _Drawn(*padded, fresh, priors, self._walls())
        # Groups share no enumerated site, so they can use the same dimensions, of which a tensor has only 64.
        for number in pyro.markov(range(len(self._parts)), history=0):
            part = self._parts[number]
            with scope(prefix=str(number)), _PlatesOf(str(number)), pyro.plate("events", part.count, dim=-3):
                part(drawn)

    def _offsets(self) -> Tensor:
        values = torch.zeros(len(self.unknowns.keys), dtype=torch.float64)
        for name, group in self._unknown.items():
            members, axes = group.members.shape
            scale = float64(1) if group.surveyed else pyro.sample(f"{name}_scale", dist.LogNormal(float64(0), SPREAD))
            prior: Any = dist.StudentT(float64(group.freedom), 0, scale)
            if axes > 1:
                prior = dist.MultivariateStudentT(float64(group.freedom), float64([0, 0]), scale * float64(np.eye(2)))
            with pyro.plate(f"{name}_members", members, dim=-1):
                own = pyro.sample(f"{name}_offset", prior)
            values = values.index_copy(0, torch.tensor(group.members.ravel()), own.reshape(-1))
        return values * float64(self.unknowns.units)

    def _walls(self) -> Tensor:
        sigmas = float64(wall_prior(self.unknowns.size)).expand(self.walls, 2)
        return pyro.sample("wall_offset", dist.Normal(0 * sigmas, sigmas).to_event(2)) if self.walls else sigmas

    def _noises(self) -> Tensor:
        factors = []
        for kind, names in self.sensors.items():
            if names:
                variance = pyro.sample(f"{kind}_variance", dist.Gamma(float64(AS_STATED / 2), AS_STATED / 2))
                with pyro.plate(f"{kind}_sensors", len(names), dim=-1):
                    precision = pyro.sample(f"{kind}_precision", dist.Gamma(float64(ALIKE / 2), ALIKE / 2 * variance))
                factors.append(precision.reshape(-1) ** -0.5)
        return torch.cat(factors)


class _PlatesOf(Messenger):
    """`scope` renames sites and not their plates, and Pyro takes plates of one name to be of one size."""

    def __init__(self, prefix: str) -> None:
        super().__init__()
        self.prefix = prefix

    def _pyro_sample(self, msg: Any) -> None:
        plates = msg["cond_indep_stack"]
        msg["cond_indep_stack"] = tuple(each._replace(name=f"{self.prefix}/{each.name}") for each in plates)


def _share(name: str, usual: float) -> Tensor:
    drawn: Tensor = pyro.sample(name, dist.Beta(float64(FIRMNESS[name] * usual), FIRMNESS[name] * (1 - usual)))
    return drawn.clamp(1e-12, 0.9 if name in ("late", "heavy") else 1 - 1e-12)


class _Events:
    """Those of one group."""

    def __init__(self, cases: Sequence[Case], unknowns: Unknowns, priors: Priors) -> None:
        (self.first, self.site, known, _), self.count, rows = cases[0], len(cases), cases[0].event.measurements
        self.model = SceneModel(self.first, self.site, priors, lean=True)
        self.normals = float64(learnt_normals(self.site.district))
        self.known = {"position": float64([case.known for case in cases])[:, None, None]} if known else {}
        self.channels = {kind: torch.tensor([unknowns.channel(row, kind) for row in rows]) for kind in KINDS}
        self.moves = torch.tensor(
            [[unknowns.index.get(Key(row.sensor, axis), -1) for axis in ("east", "north")] for row in rows]
        )
        self.places = torch.tensor([case.place for case in cases])
        self.stretch = unknowns.index.get(Key(None, "stretch"), -1)
        self.weights = torch.zeros(len(KINDS), len(cases), 1, len(rows), len(unknowns.keys) + 1, dtype=torch.float64)
        for k, number, i in np.ndindex(len(KINDS), len(cases), len(rows)):
            for index, weight in unknowns.of_sensor(rows[i].sensor, [*KINDS][k], cases[number].event.clock_time):
                self.weights[k, number, 0, i, index] += weight
        self.scale = self.first.frame.scale if self.first.frame else 1.0
        self.lengths = time_differences(rows) + sum(row.range is not None for row in rows)
        each = [Rows.of(Layout.of(case.event, case.site.area, priors)) for case in cases]
        self.aoa = torch.stack([own.aoa for own in each])[:, None]
        self.kinds = [
            kind._replace(value=torch.stack([own.kinds[k].value for own in each])[:, None])
            for k, kind in enumerate(each[0].kinds)
        ]
        self.value, self.mismatch = (
            torch.stack([getattr(own.timing, name) for own in each])[:, None] for name in ("value", "mismatch")
        )

    def __call__(self, drawn: _Drawn) -> None:
        """Readings less all that lasts have the density that the scene model gives, under the site's own priors."""
        model, data, share = copy.copy(self.model), self.model.data, self.model.data.timing.clock_share
        links, fresh = drawn.links[self.places, None], drawn.fresh[self.places, None, None]
        turn, late, long = self.weights @ drawn.values + torch.stack(
            [links[..., self.channels[kind]] for kind in KINDS]
        )
        of_angle, of_arrival, of_range = (fresh * drawn.factors[self.channels[kind]] for kind in KINDS)
        of_length = (share * of_arrival**2 + (1 - share) * of_range**2).sqrt()
        of_mismatch = ((1 - share) * of_arrival**2 + share * of_range**2).sqrt()
        stretch = 1 + drawn.values[self.stretch].clamp(min=-0.9)
        pyro.factor("stretched", -self.lengths * stretch.log())
        timing = data.timing._replace(
            value=(self.value - self.scale * (share * late + (1 - share) * long)) / stretch,
            sigma=of_length * data.timing.sigma,
            usual_sigma=of_length * data.timing.usual_sigma,
            mismatch=(self.mismatch - self.scale * (long - late)) / stretch,
            mismatch_sigma=of_mismatch * data.timing.mismatch_sigma,
        )
        deviation = of_angle * data.aoa_deviation
        model.data = data._replace(
            aoa=self.aoa - turn,
            array_axis=data.array_axis - turn,
            aoa_bound=0 * data.aoa_bound,
            aoa_shoulder=deviation,
            aoa_deviation=deviation,
            kinds=self.kinds,
            timing=timing,
        )
        model.sensors = model.sensors + self.scale * drawn.values[self.moves]
        if len(self.normals):
            moves = torch.cat([drawn.walls[:, :1] * self.normals, drawn.walls[:, 1:]], -1)
            model.moves = torch.cat([model.moves[: -len(moves)], moves])
        model.belief = Belief.of(self.first, self.site, drawn.priors)
        columns = (
            [torch.as_tensor(0.0 if each is None else each, dtype=torch.float64) for each in own]
            for own in model.belief.conditions
        )
        model.table = torch.stack([torch.stack(own) for own in columns])
        pyro.condition(model, self.known)()

"""The calibration in Pyro: offsets and noise for each sensor, and the scene model in a plate over events."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro.contrib.autoname import scope
from torch import Tensor

from nlosloc.models.geometry import Point
from nlosloc.models.observations import Event
from nlosloc.models.offsets import ALIKE, AS_STATED, KINDS, SPREAD, Unknowns, calibrating
from nlosloc.models.scene.layout import Layout
from nlosloc.models.scene.priors import Priors
from nlosloc.models.scene.pyro_model import SceneModel
from nlosloc.models.scene.tensors import Rows, float64
from nlosloc.models.site import Site
from nlosloc.models.starting import Started, Starts

Case = tuple[Event, Site, Point | None]
"""An event, its area and district, and its emitter's place if that is known."""


def alike(cases: Sequence[Case]) -> list[list[int]]:
    """The indices of those that differ only in their readings."""
    groups = defaultdict[object, list[int]](list)
    for index, (event, site, known) in enumerate(cases):
        blank: dict[str, Any] = dict.fromkeys((*KINDS, "elevation"), 0.0)
        rows = tuple(
            replace(row, **{k: v for k, v in blank.items() if getattr(row, k) is not None})
            for row in event.measurements
        )
        # A station's paths are ranked by their readings, and a range can set the scene's size.
        own = index if len({row.station for row in rows}) < len(rows) else Layout.of(event, site.area).size
        groups[rows, site, known is None, event.frame, event.emitter_height, event.compass_sigma, own].append(index)
    return list(groups.values())


class CalibrationModel(Started):
    """Call it as any Pyro model, with `max_plate_nesting=3`.

    For each kind of reading (`aoa`, `arrival`, `range`): `KIND_offset` and `KIND_precision`, with an entry for each of
    `sensors[KIND]`, in units of its stated noise; and `KIND_scale` and `KIND_variance`, which they share.
    Events that differ only in their readings make a group. Group k has the plate `k/events`, in which each site of the
    scene model is `k/NAME`. As that enumerates each event's paths, it suits up to five rows in an event.
    """

    def __init__(self, cases: Sequence[Case], unknowns: Unknowns, priors: Priors, starts: Starts | None = None) -> None:
        super().__init__(starts)
        self.unknowns, self.groups = unknowns, alike(cases)
        self.sensors = {kind: [unknowns.keys[k][0] for k in unknowns.of_kind(kind)] for kind in KINDS}
        self._parts = [
            _Group([cases[index] for index in group], unknowns, calibrating(priors)) for group in self.groups
        ]

    def __call__(self) -> None:
        offsets, factors = [], []
        for kind, names in self.sensors.items():
            if names:
                scale = pyro.sample(f"{kind}_scale", dist.LogNormal(float64(0), SPREAD))
                variance = pyro.sample(f"{kind}_variance", dist.Gamma(float64(AS_STATED / 2), AS_STATED / 2))
                with pyro.plate(f"{kind}_sensors", len(names), dim=-1):
                    offsets.append(pyro.sample(f"{kind}_offset", dist.Cauchy(float64(0), scale)).reshape(-1))
                    precision = pyro.sample(f"{kind}_precision", dist.Gamma(float64(ALIKE / 2), ALIKE / 2 * variance))
                factors.append(precision.reshape(-1) ** -0.5)
        # The last entry serves what a row did not measure.
        offset = torch.cat([torch.cat(offsets) * float64(self.unknowns.stated * self.unknowns.lasting), float64([0])])
        for number, part in enumerate(self._parts):
            with scope(prefix=str(number)), pyro.plate("events", part.count, dim=-3):
                part(offset, torch.cat([*factors, float64([1])]))


class _Group:
    def __init__(self, cases: Sequence[Case], unknowns: Unknowns, priors: Priors) -> None:
        (first, site, known), self.count = cases[0], len(cases)
        self.model = SceneModel(first, site.area, priors, None, site.district, lean=True)
        self.known = {"position": float64([place for _, _, place in cases])[:, None, None]} if known else {}
        self.places = {kind: torch.tensor([unknowns.place(row, kind) for row in first.measurements]) for kind in KINDS}
        self.scale = first.frame.scale if first.frame else 1.0
        each = [Rows.of(Layout.of(event, site.area, priors)) for event, _, _ in cases]
        self.aoa, self.elevation = (
            torch.stack([getattr(rows, name) for rows in each])[:, None] for name in ("aoa", "elevation")
        )
        self.value, self.mismatch = (
            torch.stack([getattr(rows.timing, name) for rows in each])[:, None] for name in ("value", "mismatch")
        )

    def __call__(self, offsets: Tensor, factors: Tensor) -> None:
        """Readings less their offsets have the density that the scene model gives."""
        model, data, share = copy.copy(self.model), self.model.data, self.model.data.timing.clock_share
        turn, late, long = (offsets[self.places[kind]] for kind in KINDS)
        of_angle, of_arrival, of_range = (factors[self.places[kind]] for kind in KINDS)
        of_length = (share * of_arrival**2 + (1 - share) * of_range**2).sqrt()
        of_mismatch = ((1 - share) * of_arrival**2 + share * of_range**2).sqrt()
        timing = data.timing._replace(
            value=self.value - self.scale * (share * late + (1 - share) * long),
            sigma=of_length * data.timing.sigma,
            usual_sigma=of_length * data.timing.usual_sigma,
            mismatch=self.mismatch - self.scale * (long - late),
            mismatch_sigma=of_mismatch * data.timing.mismatch_sigma,
        )
        deviation = of_angle * data.aoa_deviation
        model.data = data._replace(
            aoa=self.aoa - turn,
            array_axis=data.array_axis - turn,
            aoa_bound=0 * data.aoa_bound,
            aoa_shoulder=deviation,
            aoa_deviation=deviation,
            elevation=self.elevation,
            timing=timing,
        )
        pyro.condition(model, self.known)()

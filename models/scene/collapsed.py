"""The scene model with the paths, walls and images summed out, which leaves a few smooth unknowns for NUTS and SVI."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from scipy.special import logit
from torch import Tensor

from nlosloc.models.errors import InputError
from nlosloc.models.fix import clock_name
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.paper.centred import CentredUniform
from nlosloc.models.parameters import Priors
from nlosloc.models.scene.conditions import Condition
from nlosloc.models.scene.distributions import ENUMERATE, NEVER, HeightPrior, categorical
from nlosloc.models.scene.image_integrals import ImageIntegrals
from nlosloc.models.scene.image_nodes import readings_of
from nlosloc.models.scene.measurement import Emission, Measurement
from nlosloc.models.scene.partitions import over_partitions
from nlosloc.models.scene.paths import on_air
from nlosloc.models.scene.pyro_model import CLOCK_RANGE, SceneModel
from nlosloc.models.scene.tensors import float64
from nlosloc.models.site import Site

MOST_ROWS = 10
_ROUGH = float64([0, 1]).reshape(2, 1, 1, 1, 1)
_STANDARD = dist.Normal(float64(0), 1.0, validate_args=False)


class CollapsedSceneModel(SceneModel):
    """The posterior of `SceneModel`, with its images integrated out numerically. It only conditions, and has no plate.

    Continuous: `position`; `offsets`, which stands for the `unknowns`; and `shared_error` where the event has it. The
    first two are scaled so that 0 in Pyro's unconstrained space is the middle of the posterior, and 1 a deviation.
    Enumerated in parallel: `condition`. Each of the `unknowns` is a deterministic site.
    """

    def __init__(self, event: Event, site: Site, priors: Priors, draws: Callable[[], dict[str, Floats]]) -> None:
        """The posterior's `draws`, by name, only set those scales."""
        super().__init__(event, site, priors)
        belief, layout = self.belief, self.belief.layout
        if site.district or len(layout.stations) < len(belief.order) or len(belief.order) > MOST_ROWS:
            raise InputError(
                f"The collapsed form takes up to {MOST_ROWS} rows, one for each sensor, and no map. Event "
                f"{event.name} has {len(belief.order)} at {len(layout.stations)} sensors. "
                "nlosloc.locate(event).to_arviz() gives this model's posterior for any event, and with a map."
            )
        if layout.height and any(row.conical for row in self.rows):
            raise InputError("The collapsed form takes linear arrays only on a plane. Use scene_model(event).")
        self.unknowns: dict[str, Any] = {
            clock_name(number): dist.Normal(float64(0), CLOCK_RANGE * self.scale) for number in range(layout.clocks)
        }
        """Their priors, by their names in a fix's draws."""
        if layout.height and layout.height.unknown:
            self.unknowns["z_m"] = HeightPrior(layout.height)
        if layout.compass_sigma:
            self.unknowns["compass_deg"] = dist.Normal(float64(0), math.degrees(layout.compass_sigma))
        for name, mean, sigma in (unknown for each in belief.kinds for unknown in each.unknowns):
            self.unknowns[name] = dist.Normal(float64(mean), sigma)
        self._centre_on(draws())

        every: Any = Condition._make(self.table.T)
        self.every = every
        walled = [k for k, each in enumerate(self.conditions) if not each.scatters]
        heard_at = {k: (belief.shared_sigmas[k], self.conditions[k].compass) for k in walled}
        groups = [torch.tensor([k for k in walled if heard_at[k] == each]) for each in dict.fromkeys(heard_at.values())]
        self.groups = [(own, ImageIntegrals(belief, self.walls, own, self.table[own])) for own in groups]
        paths = [belief.paths[index] for index in belief.order]
        station = torch.where(torch.tensor([each.surely_direct for each in paths]), 1.0, every.direct[:, None])
        self.direct = station * float64([each.share for each in paths])
        self.on_air = on_air(float64([each.outranked for each in paths]), every.squelch[:, None])

    def _centre_on(self, drawn: dict[str, Floats]) -> None:
        low, high = self.position_prior.low, self.position_prior.high
        places = (np.column_stack([drawn["x_m"], drawn["y_m"]]) - low.numpy()) / (high - low).numpy()
        values = np.column_stack([logit(places.clip(1e-12, 1 - 1e-12)), *(drawn[name] for name in self.unknowns)])
        covariance = np.cov(values.T)
        if "compass_deg" in self.unknowns:  # Under conditions with a true compass, it is drawn as 0.
            column = 2 + list(self.unknowns).index("compass_deg")
            covariance[column, column] += float(self.unknowns["compass_deg"].scale) ** 2 / 10
        self.mean, self.root = float64(np.median(values, axis=0)), float64(np.linalg.cholesky(covariance))
        self.flat = CentredUniform(low, high, self.mean[:2], self.root[:2, :2])
        self.initial_values = {"position": self.flat.onto(0 * low), "offsets": 0 * self.mean[2:]}
        self.initial_values["shared_error"] = 0 * low

    def __call__(self, observed: bool = True) -> None:
        if not observed:
            raise InputError("The collapsed form only conditions on data. Use its draw_events, or scene_model(event).")
        position, offsets, error = pyro.sample("position", self.flat), self.mean[2:], None
        log_prior = self.position_prior.log_prob(position) - self.flat.log_prob(position)
        if self.unknowns:
            offsets = pyro.sample("offsets", _STANDARD.expand([len(self.unknowns)]).to_event(1))
            log_prior = log_prior + self.root.diagonal()[2:].log().sum() - _STANDARD.log_prob(offsets).sum()
        if self.belief.shared_sigmas.any():
            error = pyro.sample("shared_error", _STANDARD.expand([2]).to_event(1))
        values = self.mean[2:] + self.root[2:] @ torch.cat([self.flat.onto.inv(position), offsets])
        named = {name: pyro.deterministic(name, value) for name, value in zip(self.unknowns, values, strict=True)}
        for name, prior in self.unknowns.items():
            log_prior = log_prior + torch.where(prior.support.check(named[name]), prior.log_prob(named[name]), -1e6)
        heard = (self.belief.position.heard(position) / self.belief.position.mean_heard).log()
        logs = log_prior + (1 - self.every.scatters) * heard + self.log_likelihoods(position, error, named)
        condition = pyro.sample("condition", categorical(self.every.probability), infer=ENUMERATE)
        pyro.factor("readings", logs[condition])

    def log_likelihoods(self, position: Tensor, error: Tensor | None, unknowns: dict[str, Tensor]) -> Tensor:
        """(conditions,): of all the readings."""
        emit, order, every = (
            functools.partial(self._measurement, position, error, unknowns),
            self.belief.order,
            self.every,
        )
        measure, heard = emit(torch.arange(len(self.conditions))), torch.tensor(True)
        direct, scattered, faulty, clocks = (
            self._summed(prefix, read)[:, 0, order]
            for prefix, read in {
                "direct_": lambda: measure.of_source("direct_", measure.emission.apparent, heard),
                "scattered_": lambda: measure.of_scattering(heard),
                "faulty_": lambda: measure.of_faults(heard),
                "": measure.of_clocks,
            }.items()
        )
        sound = (1 - every.fault[:, None]) * self.on_air
        apart = sound * self.direct * direct.exp() + (1 - sound) * faulty.exp()
        indirect, whole = sound * (1 - self.direct), (self.data.has_aoa & self.data.has_time)[order].double()
        totals: Tensor = (apart + indirect * scattered.exp() + NEVER).log().sum(-1)
        for own, integrals in self.groups:
            new_wall = self.priors.new_wall * every.new_wall[own]
            summed = over_partitions(self._images(emit, own, integrals), apart[own], indirect[own], whole, new_wall)
            totals = totals.index_copy(0, own, (summed + 1e-300).log())
        return totals.add(clocks.sum(-1))

    def _measurement(
        self,
        position: Tensor,
        error: Tensor | None,
        unknowns: dict[str, Tensor],
        conditions: Tensor,
        alike: bool = False,
    ) -> Measurement:
        """Its axes are the conditions, the sources and the rows. `alike` conditions differ only in their noise."""
        layout, zero, conditions = self.belief.layout, float64(0), conditions[:, None, None]
        height = unknowns.get("z_m", float64(layout.height.low if layout.height else 0.0))
        clock = torch.stack([unknowns[clock_name(k)] for k in range(layout.clocks)] or [zero])[self.data.clock]
        kinds = [[unknowns[name] for name, *_ in each.unknowns] for each in self.belief.kinds]
        first = conditions[:1] if alike else conditions
        values = Condition._make(self.table[first].unbind(-1))._replace(noise=self.every.noise[conditions])
        seen = self.seen_from(position.reshape(1, 1, 1, 2), error, height, first)
        shared = (values, True, kinds, clock, unknowns.get("compass_deg", zero).deg2rad())
        return Measurement(
            self.belief, self.data, self.sensors, Emission(position, error, height, first, *shared, **seen)
        )

    def _summed(self, prefix: str, read: Callable[[], None], by_roughness: bool = False) -> Tensor:
        """The log density at the definition's own sites, with `mirrored` and then `rough` summed out."""
        sides = torch.arange(1 + int(self.data.has_axis.any())).reshape(-1, 1, 1, 1)
        given = {prefix + "rough": _ROUGH, prefix + "mirrored": sides}
        with poutine.block(), poutine.trace() as tracer, poutine.condition(data=given):
            read()
        sites: Any = tracer.trace.nodes
        counted = (site for name, site in sites.items() if not (by_roughness and name == prefix + "rough"))
        logs = sum((site["fn"].log_prob(site["value"]) for site in counted), 0 * self.data.aoa.reshape(1, 1, 1, 1, -1))
        logs = logs.logsumexp(1) if len(sides) > 1 else logs[:, 0]
        return logs if by_roughness else logs.logsumexp(0)

    def _images(self, emit: Callable[..., Measurement], own: Tensor, integrals: ImageIntegrals) -> Tensor:
        _, firsts, noises = np.unique(self.every.noise[own].numpy(), return_index=True, return_inverse=True)
        measure, timing = emit(own[firsts], alike=True), self.data.timing
        at, rough = measure.emission, self.every.rough[own, None, None]

        def log_densities(images: Tensor) -> Tensor:
            read = functools.partial(measure.of_source, "image_", images[:, None], torch.tensor(True))
            smooth, displaced = self._summed("image_", read, by_roughness=True)[..., self.belief.order].exp()[:, noises]
            return torch.log(smooth + rough * (displaced - smooth) + NEVER)

        lengths = timing.value + timing.clock_share * at.clock - at.stretch
        parts = (at.turn + at.values.compass * at.compass, lengths, timing.usual_sigma, at.dz)
        turns, *paths = (each.detach().flatten().tolist() for each in torch.broadcast_tensors(*parts))
        readings = [
            reading
            for i in self.belief.order
            for reading in readings_of(i, self.rows[i], turns[i], [each[i] for each in paths], self.priors.roughness)
        ]
        return integrals(at.apparent.flatten(), readings, log_densities)

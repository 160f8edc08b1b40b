"""The scene model in Pyro. It defines the method `posterior`, and follows the equations of docs/models/scene.md."""

import math
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from torch import Tensor

from nlosloc.models.errors import InputError
from nlosloc.models.observations import Event
from nlosloc.models.parameters import Priors
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.conditions import Condition
from nlosloc.models.scene.distributions import ENUMERATE, NEVER, Among, EmitterPrior, HeightPrior, categorical
from nlosloc.models.scene.measurement import Emission, Measurement
from nlosloc.models.scene.paths import on_air
from nlosloc.models.scene.street_tensors import RowView, chance_outdoors
from nlosloc.models.scene.tensors import Rows, Walls, curvature, float64
from nlosloc.models.site import Site
from nlosloc.models.starting import Started, Starts

DIRECT, FAULTY, FIRST_IMAGE = range(3)
CLOCK_RANGE = 100.0
"""In scene sizes: as good as flat."""
MOST_CHOICES = 10_000
"""Of the rows before the last. That lets six rows be enumerated. A seventh would take nine times their memory."""


class SceneModel(Started):
    """The generative model of one event. Call it as any Pyro model, with `max_plate_nesting=2`.

    Continuous: `position`, `clock` (a path's length minus its arrival), and each image's `turn` and `gap`. Only where
    the event needs them, also `shared_error` (in standard deviations), `height`, `compass`, `other_clocks`, and the
    unknowns of each other kind of reading, like `path_loss_exponent`.
    Enumerated in parallel: `open_scene`; `condition` (an index into `conditions`); each row's `path_i` (0 direct,
    1 faulty, 2 + k for the image that row k is the first to hear, or scattered if the condition `scatters`);
    `wall_condition`, which follows from an enumerated `condition`; each image's `close` and `wall` (an index into
    `normals`, whose last is a stray); and `rough` and `mirrored` for each row at each source.
    With a map, also `map_errors` (the shift and turn of each of `belief.streets.district.buildings`, and then the whole
    map's shift, in standard deviations) and each row's enumerated `leg_i`, the route that it takes if its `path_i` is
    `on_map`.
    Enumeration grows as the factorial of the rows, so it suits up to five. Drawing from the model has no limit.
    """

    def __init__(
        self, event: Event, site: Site, priors: Priors, starts: Starts | None = None, lean: bool = False
    ) -> None:
        """A `lean` model leaves out the paths and the sites that this event rules out."""
        super().__init__(starts)
        self.lean, self.priors = lean, priors
        self.belief = belief = Belief.of(event, site, priors)
        self.rows, self.scale, self.conditions = belief.layout.rows, belief.layout.size, belief.conditions
        self.position_prior, self.sensors = EmitterPrior(belief.position), torch.tensor(belief.layout.sensors[:, :2])
        self.data, self.walls = Rows.of(belief.layout), Walls.of(belief)
        self.normals = self.walls.normals[0]
        self.table = float64([[value or 0.0 for value in condition] for condition in self.conditions])
        # Rows that are each a station's only path are exchangeable, so they keep the event's order.
        echoes = len(belief.layout.stations) < len(belief.order)
        self.order = belief.order if echoes else sorted(belief.order, key=lambda i: (not self.rows[i].whole, i))
        self.on_map = FIRST_IMAGE + len(self.rows)
        self.views = {i: RowView(belief.streets, i) for i in self.order} if belief.streets else {}
        self.moves = torch.zeros(len(site.district.buildings) if site.district else 0, 3, dtype=torch.float64)
        """Of each building, in all the events of a site: east, north and its turn."""

    def __call__(self, observed: bool = True) -> None:
        """With `observed=False`, readings are drawn. They count only if `audible`, and any `outdoors`, is 1."""
        count = len(self.rows)
        sensors, emission = pyro.plate("sensors", count, dim=-1), self.emit(observed)
        paths, legs = self.choose_paths(emission)
        measure = Measurement(self.belief, self.data, self.sensors, emission)
        if not (self.lean and all(each.scatters for each in self.conditions)):
            walled = self.among_walls(emission)
            with pyro.plate("images", count, dim=-2):
                hears = (paths == FIRST_IMAGE + torch.arange(count)[:, None]) & (walled.values.scatters == 0)
                image = self.place_image(walled, hears)
                with sensors:
                    measure._replace(emission=walled).of_source("image_", image, hears)
        self.follow_routes(measure, sensors, legs)
        with sensors:
            measure.of_source("direct_", emission.apparent, paths == DIRECT)
            measure.of_scattering((paths >= FIRST_IMAGE) & (emission.values.scatters > 0))
            measure.of_faults(paths == FAULTY)
            measure.of_clocks()

    def emit(self, observed: bool) -> Emission:
        belief, layout, every = self.belief, self.belief.layout, Condition._make(self.table.T)
        # Equation 1: the condition.
        chances: Any = every.probability
        in_open = pyro.sample("open_scene", dist.Bernoulli((chances @ every.open_scene).clamp(max=1)), infer=ENUMERATE)
        condition = pyro.sample(
            "condition", categorical(chances * (every.open_scene == in_open[..., None])), infer=ENUMERATE
        )
        values: Any = Condition._make(self.table[condition].unbind(-1))

        # Equation 2: the emitter.
        position = pyro.sample("position", self.position_prior)
        height = float64(layout.height.low if layout.height else 0.0)
        if layout.height and layout.height.unknown:
            height = pyro.sample("height", HeightPrior(layout.height))
        # Each condition keeps its own probability: one in the open loses as many draws as one among walls.
        usually = float64(belief.position.mean_heard)
        heard = torch.where(values.scatters > 0, usually, belief.position.heard(position))
        pyro.sample("audible", dist.Bernoulli(heard), obs=float64(1) if observed else None)
        pyro.factor("audible_total", -usually.log())
        # Programs may look for this site. A wall's side is chosen so that it blocks nothing.
        pyro.sample("unblocked", dist.Bernoulli(float64(1)), obs=float64(1) if observed else None)
        if not observed:
            pyro.deterministic("emitter", position, event_dim=1)

        # Equation 3: the error that all the sensors share.
        standard = dist.Normal(float64([0, 0]), 1).to_event(1)
        error = pyro.sample("shared_error", standard) if belief.shared_sigmas.any() else None
        seen = self.seen_from(position, error, height, condition)
        if streets := belief.streets:
            outdoors = torch.where(values.map_error > 0, chance_outdoors(streets, seen["apparent"], height), 1)
            # Likewise, a condition with no map loses as many draws as one with it.
            kept = outdoors * torch.where(values.map_error > 0, 1, float64(belief.log_outdoors).exp())
            pyro.sample("outdoors", dist.Bernoulli(kept), obs=float64(1) if observed else None)
            pyro.factor("outdoors_total", -float64(belief.log_outdoors))

        # Equation 4: the clocks, the compass, and what the readings of each other kind share.
        flat = dist.Normal(float64(0), CLOCK_RANGE * self.scale)
        clock = pyro.sample("clock", flat)
        if layout.clocks > 1:
            others = pyro.sample("other_clocks", flat.expand([layout.clocks - 1]).to_event(1))
            clock = torch.where(self.data.clock == 0, clock, Vindex(others)[..., (self.data.clock - 1).clamp(min=0)])
        compass = pyro.sample("compass", dist.Normal(float64(0), layout.compass_sigma)) if layout.compass_sigma else 0.0
        unknowns = [
            [pyro.sample(name, dist.Normal(float64(mean), sigma)) for name, mean, sigma in each.unknowns]
            for each in belief.kinds
        ]

        return Emission(position, error, height, condition, values, observed, unknowns, clock, compass, **seen)

    def seen_from(self, position: Tensor, error: Tensor | None, height: Tensor, condition: Tensor) -> dict[str, Any]:
        """The fields of an `Emission` that follow the shared error, whose size is the condition's."""
        layout = self.belief.layout
        if error is not None:
            position = position + (float64(self.belief.shared_roots)[condition] * error[..., None, :]).sum(-1)
        turn, tilt, stretch = curvature(layout, position, height)
        walk = layout.length_sigma / self.scale * (position - self.sensors).norm(dim=-1)
        dz = height - float64(layout.sensors[:, 2])
        if any(each.sky for each in self.conditions):
            dz = dz + 2 * Condition._make(self.table[condition].unbind(-1)).sky
        return {"apparent": position, "turn": turn, "tilt": tilt, "stretch": stretch, "walk": walk, "dz": dz}

    def among_walls(self, emission: Emission) -> Emission:
        """Conditions that scatter have no images, so one stands for them all. That shrinks the largest tables."""
        if not torch.equal(emission.condition.flatten(), torch.arange(len(self.conditions))):
            return emission  # It is fixed or drawn, and not enumerated.
        first = next((k for k, each in enumerate(self.conditions) if each.scatters), 0)
        stand_ins = torch.tensor([first if each.scatters else k for k, each in enumerate(self.conditions)])
        kept = stand_ins.unique()
        certain = dist.Categorical(logits=(stand_ins[emission.condition][..., None] == kept).double().log())
        condition = kept[pyro.sample("wall_condition", certain, infer=ENUMERATE)]
        values = Condition._make(self.table[condition].unbind(-1))
        return emission._replace(
            condition=condition,
            values=values,
            **self.seen_from(emission.position, emission.error, emission.height, condition),
        )

    def choose_paths(self, emission: Emission) -> tuple[Tensor, dict[int, tuple[Tensor, Tensor]]]:
        """Equation 5. Rows are faulty, see the emitter, follow a route, join an earlier row's image, or open their own.

        A station has one direct path at most, and hears an image once. Only whole rows draw others to an image.
        Returns the paths, and for each row its leg and whether it takes it.
        """
        values = emission.values
        paths: dict[int, Tensor] = {}
        legs: dict[int, tuple[Tensor, Tensor]] = {}
        for i in self.order:
            prior = self.belief.paths[i]
            earlier = [j for j in paths if self.belief.paths[j].station == prior.station]
            siblings = [paths[j] for j in earlier]
            leg, clear, mapped = self.choose_leg(i, emission, [legs[j] for j in earlier if j in legs])
            station = float64(1) if prior.surely_direct else values.direct * clear
            direct = (station * prior.share / (1 - station * prior.share_before).clamp(min=1e-300)).clamp(max=1)
            direct = direct * _none_is(DIRECT, siblings)

            placing = [path for j, path in paths.items() if self.rows[j].whole]
            crowds = [float64(0)] * (1 + max(i, *paths, 0))
            for k in paths:
                crowd = sum((path == FIRST_IMAGE + k).double() for path in placing)
                crowds[k] = crowd * _none_is(FIRST_IMAGE + k, siblings) * (1 - values.scatters)
            crowds[i] = prior.new_wall * values.new_wall
            fault = 1 - (1 - values.fault) * on_air(prior.outranked, values.squelch)
            indirect = (1 - fault) * (1 - direct)
            reflected = indirect * (1 - mapped) / sum(crowds)
            weights = [(1 - fault) * direct, fault, *(reflected * crowd for crowd in crowds)]
            if leg is not None:
                weights += [*[float64(0)] * (self.on_map - len(weights)), indirect * mapped]
            chances = torch.stack(torch.broadcast_tensors(*weights), -1)
            possible = chances.reshape(-1, len(weights)).any(0).nonzero()[:, 0]
            choice = Among(possible, (chances[..., possible] + NEVER).log()) if self.lean else categorical(chances)
            paths[i] = pyro.sample(f"path_{i}", choice, infer=ENUMERATE)
            if leg is not None:
                legs[i] = leg, paths[i] == self.on_map
            _require_enumerable(list(paths.values()), len(self.rows))
        for i in sorted(set(range(len(self.rows))) - paths.keys()):  # A row that measured nothing takes no part.
            paths[i] = pyro.sample(f"path_{i}", categorical(float64([0, 1])), infer=ENUMERATE)
        each = torch.broadcast_tensors(*(paths[i] for i in range(len(self.rows))))
        return torch.cat([torch.atleast_2d(path) for path in each], dim=-1), legs

    def choose_leg(
        self, i: int, emission: Emission, siblings: list[tuple[Tensor, Tensor]]
    ) -> tuple[Tensor | None, Any, Any]:
        """Row i's route, how clear its direct path is, and the chance that a path which is not direct is on the map."""
        if i not in self.views:
            return None, 1.0, 0.0
        values = emission.values
        routes, odds, clear = self.views[i].reach(emission.apparent, emission.height, values.through)
        for leg, taken in siblings:
            odds = odds * ~(taken[..., None] & (leg[..., None] == routes))
        leg = pyro.sample(f"leg_{i}", Among(routes, (odds + NEVER).log()), infer=ENUMERATE)
        total = odds.sum(-1) * (values.map_error > 0)
        return leg, torch.where(values.map_error > 0, clear, 1), total / (total + values.unmapped)

    def follow_routes(self, measure: Measurement, sensors: Any, legs: dict[int, tuple[Tensor, Tensor]]) -> None:
        """Each row has sites of its own, so that the rows' legs are summed one by one."""
        if streets := self.belief.streets:
            standard = dist.Normal(float64(0), 1).expand([len(streets.district.buildings) + 1, 3])
            errors = pyro.sample("map_errors", standard.to_event(2))
            for i, (leg, taken) in legs.items():
                emission = measure.emission
                image, *variances = self.views[i].image(leg, emission.apparent, errors, emission.values, self.moves)
                with sensors:
                    measure.of_source(f"leg_{i}_", image, taken & (torch.arange(len(self.rows)) == i), variances)

    def place_image(self, emission: Emission, hears: Tensor) -> Tensor:
        """Equation 6. A wall that all its rows allow lies a gap past the last of them and the emitter."""
        priors, source, condition = self.priors, emission.apparent, emission.condition
        allowed = Vindex(self.walls.shares)[condition, torch.arange(len(self.rows)), :]
        shares = torch.where(hears[..., None], allowed, self.walls.shares.max()).amin(-2, keepdim=True)
        stray = emission.values.stray * ~(hears & self.data.one_bounce).any(-1, True)
        stray = torch.where(shares.sum(-1) > 0, stray, 1.0)
        shares = (1 - stray[..., None]) * shares / (shares.sum(-1, keepdim=True) + NEVER)

        # For each direction and side: how far the last of its sensors is past the emitter, and on the other side.
        turn = pyro.sample("turn", dist.Uniform(float64(-0.5), 0.5))
        angles = self.walls.normals[condition] + self.walls.widths[condition] * turn[..., None]
        dx, dy = (self.sensors - source)[..., None].unbind(-2)
        ahead = (dx * angles.cos() + dy * angles.sin()) * hears[..., None]
        past, other = ((side * ahead).amax(-2, keepdim=True).clamp(min=0) for side in (1, -1))
        clear = priors.clear * self.scale / 2
        sides = 2 / (1 + ((clear + past) / (clear + other)) ** 2)
        shares = shares * sides[..., :-1]
        weights = torch.cat([shares, stray[..., None].expand_as(shares[..., :1])], -1)
        wall = pyro.sample("wall", categorical(weights), infer=ENUMERATE)
        angle, past_sensors = Vindex(angles)[..., wall], Vindex(past)[..., wall]

        by_emitter = 1 - (1 - priors.close) ** hears.double().sum(-1, keepdim=True)
        closeness = dist.Bernoulli(torch.where(past_sensors > 0, priors.mounted, by_emitter))
        close = pyro.sample("close", closeness, infer=ENUMERATE)
        mean_gap = close * priors.close_gap + (1 - close) * priors.gap * emission.values.gap
        mean_gap = torch.where(wall == len(self.normals) - 1, priors.stray_gap * emission.values.gap, mean_gap)
        depth: Tensor = past_sensors + pyro.sample("gap", dist.Exponential(float64(1))) * mean_gap * self.scale
        return source + 2 * depth[..., None] * torch.stack([angle.cos(), angle.sin()], -1)


def _require_enumerable(paths: list[Tensor], rows: int) -> None:
    """Enumerated paths each take a dimension, and multiply. Paths that are drawn or fixed share theirs."""
    together = math.prod(torch.broadcast_shapes(*(path.shape for path in paths)))
    if together > MOST_CHOICES * max(path.numel() for path in paths):
        raise InputError(
            f"The paths of {rows} rows are too many to enumerate: the limit is six, or ten with collapsed=True. "
            "nlosloc.locate(event).to_arviz() gives this model's posterior for any number. Or fix some sites path_i "
            "with pyro.condition."
        )


def _none_is(value: int, paths: list[Tensor]) -> Any:
    return math.prod((path != value).double() for path in paths)

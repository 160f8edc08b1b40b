"""The scene model in Pyro: direct paths, routes, shared walls and strays. It defines the method `posterior`."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from torch import Tensor

from nlosloc.models.area import Area
from nlosloc.models.distributions import AngleNoise
from nlosloc.models.errors import InputError
from nlosloc.models.kernel import HEAVY_WIDTH, LATE_WIDTH, SCATTER_DETOUR, SCATTER_TURN, WILD_ELEVATION
from nlosloc.models.maps.district import District
from nlosloc.models.observations import Event
from nlosloc.models.scene.belief import EARSHOT, Belief
from nlosloc.models.scene.conditions import Condition
from nlosloc.models.scene.distributions import Among, Delayed, HeightPrior, NearSensors, OneOf, WrappedCauchy
from nlosloc.models.scene.priors import Priors
from nlosloc.models.scene.street_tensors import Outlook, chance_outdoors
from nlosloc.models.scene.tensors import Rows, Walls, curvature, float64
from nlosloc.models.starting import Started, Starts

ENUMERATE: Any = {"enumerate": "parallel"}
DIRECT, FAULTY, FIRST_IMAGE = range(3)
CLOCK_RANGE = 100.0
"""In scene sizes: as good as flat."""
MOST_CHOICES = 10_000
"""Of the rows before the last. That lets six rows be enumerated. A seventh would take nine times their memory."""
_NEVER = 1e-100


class Emission(NamedTuple):
    """The unknowns that all rows share. From `dz` on, they broadcast against the rows."""

    position: Tensor
    height: Tensor
    condition: Tensor
    values: Any
    """That `Condition`, as tensors."""
    observed: bool
    dz: Tensor
    clock: Tensor
    """What a row's length is more than its reading."""
    turn: Tensor
    tilt: Tensor
    stretch: Tensor
    """What the Earth's curve adds to each angle, elevation and length."""
    compass: Tensor | float
    walk: Tensor
    """What each angle and length gain, for each unit of the condition's value of that name."""


class SceneModel(Started):
    """The generative model of one event. Call it as any Pyro model, with `max_plate_nesting=2`.

    Continuous: `position`, `clock` (a path's length minus its arrival), and each image's `turn` and `gap`. Only where
    the event needs them, also `height`, `compass` and `other_clocks`.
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
        self,
        event: Event,
        area: Area | None = None,
        priors: Priors | None = None,
        starts: Starts | None = None,
        district: District | None = None,
        lean: bool = False,
    ) -> None:
        """A `lean` model leaves out the paths and the sites that this event rules out."""
        super().__init__(starts)
        self.lean = lean
        self.priors = priors or Priors()
        self.belief = belief = Belief.of(event, area, self.priors, district)
        self.rows, self.scale, self.conditions = belief.layout.rows, belief.layout.size, belief.conditions
        self.position_prior, self.sensors = NearSensors(belief), torch.tensor(belief.layout.sensors[:, :2])
        self.data, self.walls = Rows.of(belief.layout), Walls.of(belief)
        self.normals = self.walls.normals[0]
        self.table = float64([[value or 0.0 for value in condition] for condition in self.conditions])
        gains = [
            (path.bounces, path.deeper) if (path := belief.paths.get(i)) else (1, 1) for i in range(len(self.rows))
        ]
        self.bounces, self.deeper = float64(gains).T[..., None]
        # Rows that are each a station's only path are exchangeable, so they keep the event's order.
        echoes = len(belief.layout.stations) < len(belief.order)
        self.order = belief.order if echoes else sorted(belief.order, key=lambda i: (not self.rows[i].whole, i))
        self.on_map = FIRST_IMAGE + len(self.rows)
        self.outlooks = {i: Outlook(belief.streets, i) for i in self.order} if belief.streets else {}

    def __call__(self, observed: bool = True) -> None:
        """With `observed=False`, readings are drawn. They count if `audible`, `outdoors` and each `unblocked` are 1.

        `emitter` is then drawn too. It is `position`, which the sensors hear, but for errors that they all share.
        """
        count = len(self.rows)
        sensors = pyro.plate("sensors", count, dim=-1)
        emission = self.emit(observed)
        paths, legs = self.choose_paths(emission)
        scatters = emission.values.scatters > 0

        with sensors:
            self.measure("direct_", emission, emission.position, paths == DIRECT)
            self.measure_scattered(emission, (paths >= FIRST_IMAGE) & scatters)
            self.measure_faulty(emission, paths == FAULTY)
            self.compare_clocks(emission)
        self.follow_routes(emission, sensors, legs)
        if self.lean and all(each.scatters for each in self.conditions):
            return
        emission = self.among_walls(emission)
        with pyro.plate("images", count, dim=-2):
            hears = (paths == FIRST_IMAGE + torch.arange(count)[:, None]) & (emission.values.scatters == 0)
            image = self.place_image(emission, hears)
            with sensors:
                self.measure("image_", emission, image, hears)

    def emit(self, observed: bool) -> Emission:
        layout, every = self.belief.layout, Condition._make(self.table.T)
        chances: Any = every.probability
        in_open = pyro.sample("open_scene", dist.Bernoulli((chances @ every.open_scene).clamp(max=1)), infer=ENUMERATE)
        condition = pyro.sample(
            "condition", _categorical(chances * (every.open_scene == in_open[..., None])), infer=ENUMERATE
        )
        values: Any = Condition._make(self.table[condition].unbind(-1))

        position = pyro.sample("position", self.position_prior)
        height = float64(layout.height.low if layout.height else 0.0)
        if layout.height and layout.height.unknown:
            height = pyro.sample("height", HeightPrior(layout.height))
        compass = pyro.sample("compass", dist.Normal(float64(0), layout.compass_sigma)) if layout.compass_sigma else 0.0
        flat = dist.Normal(float64(0), CLOCK_RANGE * self.scale)
        clock = pyro.sample("clock", flat)
        if layout.clocks > 1:
            others = pyro.sample("other_clocks", flat.expand([layout.clocks - 1]).to_event(1))
            clock = torch.where(self.data.clock == 0, clock, Vindex(others)[..., (self.data.clock - 1).clamp(min=0)])
        beyond = ((position - self.position_prior.centre) / (EARSHOT * self.belief.reach)).square().sum(-1)
        audible = dist.Bernoulli(1 / (1 + (1 - values.scatters) * beyond))
        pyro.sample("audible", audible, obs=float64(1) if observed else None)
        if streets := self.belief.streets:
            outdoors = torch.where(values.map_error > 0, chance_outdoors(streets, position, height), 1)
            pyro.sample("outdoors", dist.Bernoulli(outdoors), obs=float64(1) if observed else None)
        if not observed:
            shifts = float64([layout.shift_sigma(each.shift) + _NEVER for each in self.conditions])
            pyro.sample("emitter", dist.Normal(position, shifts[condition][..., None]).to_event(1))

        turn, tilt, stretch = curvature(layout, position, height)
        walk = layout.walk_unit * (position - self.sensors).norm(dim=-1)
        dz = height - float64(layout.sensors[:, 2])
        return Emission(position, height, condition, values, observed, dz, clock, turn, tilt, stretch, compass, walk)

    def among_walls(self, emission: Emission) -> Emission:
        """Conditions that scatter have no images, so one stands for them all. That shrinks the largest tables."""
        if not torch.equal(emission.condition.flatten(), torch.arange(len(self.conditions))):
            return emission  # It is fixed or drawn, and not enumerated.
        first = next((k for k, each in enumerate(self.conditions) if each.scatters), 0)
        stand_ins = torch.tensor([first if each.scatters else k for k, each in enumerate(self.conditions)])
        kept = stand_ins.unique()
        certain = dist.Categorical(logits=(stand_ins[emission.condition][..., None] == kept).double().log())
        condition = kept[pyro.sample("wall_condition", certain, infer=ENUMERATE)]
        return emission._replace(condition=condition, values=Condition._make(self.table[condition].unbind(-1)))

    def choose_paths(self, emission: Emission) -> tuple[Tensor, dict[int, tuple[Tensor, Tensor]]]:
        """One by one, rows are faulty, see the emitter, follow a route, join an earlier row's image, or open their own.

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
            odds = values.direct * clear * prior.direct_odds
            station = float64(1) if math.isinf(prior.direct_odds) else odds / (odds + 1 - values.direct * clear)
            direct = (station * prior.share / (1 - station * prior.share_before).clamp(min=1e-300)).clamp(max=1)
            direct = direct * _none_is(DIRECT, siblings)

            placing = [path for j, path in paths.items() if self.rows[j].whole]
            crowds = [float64(0)] * (1 + max(i, *paths, 0))
            for k in paths:
                crowd = sum((path == FIRST_IMAGE + k).double() for path in placing)
                crowds[k] = crowd * _none_is(FIRST_IMAGE + k, siblings) * (1 - values.scatters)
            crowds[i] = self.priors.new_wall * prior.new_wall * values.new_wall
            indirect = (1 - values.fault) * (1 - direct)
            reflected = indirect * (1 - mapped) / sum(crowds)
            weights = [(1 - values.fault) * direct, values.fault, *(reflected * crowd for crowd in crowds)]
            if leg is not None:
                weights += [*[float64(0)] * (self.on_map - len(weights)), indirect * mapped]
            chances = torch.stack(torch.broadcast_tensors(*weights), -1)
            possible = chances.reshape(-1, len(weights)).any(0).nonzero()[:, 0]
            choice = Among(possible, (chances[..., possible] + _NEVER).log()) if self.lean else _categorical(chances)
            paths[i] = pyro.sample(f"path_{i}", choice, infer=ENUMERATE)
            if leg is not None:
                legs[i] = leg, paths[i] == self.on_map
            _require_enumerable(list(paths.values()), len(self.rows))
        for i in sorted(set(range(len(self.rows))) - paths.keys()):  # A row that measured nothing takes no part.
            paths[i] = pyro.sample(f"path_{i}", _categorical(float64([0, 1])), infer=ENUMERATE)
        each = torch.broadcast_tensors(*(paths[i] for i in range(len(self.rows))))
        return torch.cat([torch.atleast_2d(path) for path in each], dim=-1), legs

    def choose_leg(
        self, i: int, emission: Emission, siblings: list[tuple[Tensor, Tensor]]
    ) -> tuple[Tensor | None, Any, Any]:
        """Row i's route, how clear its direct path is, and the chance that a path which is not direct is on the map."""
        if i not in self.outlooks:
            return None, 1.0, 0.0
        values = emission.values
        routes, odds, clear = self.outlooks[i].reach(emission.position, emission.height, values.through)
        for leg, taken in siblings:
            odds = odds * ~(taken[..., None] & (leg[..., None] == routes))
        leg = pyro.sample(f"leg_{i}", Among(routes, (odds + _NEVER).log()), infer=ENUMERATE)
        total = odds.sum(-1) * (values.map_error > 0)
        return leg, torch.where(values.map_error > 0, clear, 1), total / (total + values.unmapped)

    def follow_routes(self, emission: Emission, sensors: Any, legs: dict[int, tuple[Tensor, Tensor]]) -> None:
        """Each row has sites of its own, so that the rows' legs are summed one by one."""
        if streets := self.belief.streets:
            standard = dist.Normal(float64(0), 1).expand([len(streets.district.buildings) + 1, 3])
            errors = pyro.sample("map_errors", standard.to_event(2))
            for i, (leg, taken) in legs.items():
                image, *variances = self.outlooks[i].image(leg, emission.position, errors, emission.values)
                with sensors:
                    self.measure(f"leg_{i}_", emission, image, taken & (torch.arange(len(self.rows)) == i), variances)

    def place_image(self, emission: Emission, hears: Tensor) -> Tensor:
        """A wall that all its rows allow lies a gap past the last of them and the emitter, and mirrors that."""
        priors, position, condition, heard = self.priors, emission.position, emission.condition, hears.any(-1, True)
        allowed = Vindex(self.walls.shares)[condition, torch.arange(len(self.rows)), :]
        shares = torch.where(hears[..., None], allowed, self.walls.shares.max()).amin(-2, keepdim=True)
        stray = (1 - (1 - emission.values.stray) ** self.bounces) * ~(hears & self.data.one_bounce).any(-1, True)
        shares = (1 - stray[..., None]) * shares / (shares.sum(-1, keepdim=True) + _NEVER)
        weights = torch.cat([shares, stray[..., None].expand_as(shares[..., :1])], -1)
        wall = pyro.sample("wall", _categorical(weights), infer=ENUMERATE)
        turn = pyro.sample("turn", dist.Uniform(float64(-0.5), 0.5))

        angle = self.walls.normals[condition, wall] + self.walls.widths[condition, wall] * turn
        normal = torch.stack([angle.cos(), angle.sin()], -1)
        past_sensors = (((self.sensors - position) * normal).sum(-1) * hears).amax(-1, keepdim=True).clamp(min=0)

        by_emitter = 1 - (1 - priors.close) ** hears.double().sum(-1, keepdim=True)
        closeness = dist.Bernoulli(torch.where(past_sensors > 0, priors.mounted, by_emitter))
        close = pyro.sample("close", closeness, infer=ENUMERATE)
        gap, deeper = pyro.sample("gap", dist.Exponential(float64(1))), self.deeper * emission.values.gap
        mean_gap = close * priors.close_gap + (1 - close) * priors.gap * deeper
        mean_gap = torch.where(wall == len(self.normals) - 1, priors.stray_gap * deeper, mean_gap)

        # Rows whose sets of walls have nothing in common cannot share a wall either.
        chance = weights.sum(-1) / (1 + 2 * past_sensors / (priors.clear * self.scale)) ** 2
        blocking = dist.Bernoulli(torch.where(heard, chance, 1.0).clamp(max=1))
        pyro.sample("unblocked", blocking, obs=float64(1) if emission.observed else None)
        return position + 2 * (past_sensors + gap * mean_gap * self.scale)[..., None] * normal

    def measure(
        self, prefix: str, emission: Emission, source: Tensor, hears: Tensor, own: Sequence[Tensor] = ()
    ) -> None:
        """What each row would read of this source. Only a smooth direct path has tails to its noise.

        A route adds its `own` variances to the angle's and the length's, and its noise is Gaussian.
        """
        data, values, noise = self.data, emission.values, emission.values.noise
        rough = pyro.sample(prefix + "rough", dist.Bernoulli(values.rough), infer=ENUMERATE)
        angle, elevation, length, reading = self.sight(prefix, emission, source)
        slack, deviation, sigma = rough * self.priors.roughness, noise * data.aoa_deviation, noise * data.timing.sigma
        bound = ((1 - rough) * noise * data.aoa_bound).clamp(max=math.pi)
        shoulder = torch.where(rough > 0, deviation.hypot(slack), noise * data.aoa_shoulder)
        if own:
            bound, shoulder, sigma = 0 * bound, (deviation**2 + slack**2 + own[0]).sqrt(), (sigma**2 + own[1]).sqrt()
        aoa: Any = AngleNoise(angle, bound, shoulder)
        arrival: Any = dist.Normal(reading, sigma.hypot(slack * length))
        if prefix == "direct_":
            heavy, late, usual = (1 - rough) * values.heavy, (1 - rough) * values.late, noise * data.timing.usual_sigma
            aoa = OneOf(aoa, (heavy, WrappedCauchy(angle, HEAVY_WIDTH * deviation)))
            tails = dist.Cauchy(reading, HEAVY_WIDTH * usual), Delayed(reading, sigma, LATE_WIDTH * usual)
            arrival = OneOf(arrival, (heavy, tails[0]), (late, tails[1]))
        self.read(
            prefix, emission, hears, aoa, arrival, _elevation(elevation, (noise * data.elevation_sigma).hypot(slack))
        )

    def measure_scattered(self, emission: Emission, scattered: Tensor) -> None:
        """On open ground, an echo comes from roughly the emitter's side, and late."""
        data, noise, turn = self.data, emission.values.noise, float64(SCATTER_TURN)
        angle, elevation, length, reading = self.sight("scattered_", emission, emission.position)
        aoa = WrappedCauchy(angle, turn.hypot(noise * data.aoa_deviation))
        detour = SCATTER_DETOUR * length + LATE_WIDTH * noise * data.timing.usual_sigma
        arrival = Delayed(reading, noise * data.timing.sigma, detour)
        self.read(
            "scattered_",
            emission,
            scattered,
            aoa,
            arrival,
            _elevation(elevation, turn.hypot(noise * data.elevation_sigma)),
        )

    def measure_faulty(self, emission: Emission, faulty: Tensor) -> None:
        """A faulty row has any angles, and a length that is Cauchy on the scale of the scene."""
        arrival = dist.Cauchy(self.scale - self.data.timing.clock_share * emission.clock, self.scale)
        self.read("faulty_", emission, faulty, _any_angle(math.pi), arrival, _any_angle(math.pi / 2))

    def compare_clocks(self, emission: Emission) -> None:
        """A row with a range and an arrival reads their weighted mean as `arrival`. Their difference is the clock."""
        timing, values = self.data.timing, emission.values
        if (both := timing.mismatch_sigma > 0).any():
            sound = dist.Normal(emission.clock, values.noise * (timing.mismatch_sigma + ~both))
            mismatch: Any = OneOf(sound, (values.fault, dist.Cauchy(emission.clock, self.scale)))
            pyro.sample("mismatch", mismatch.mask(both), obs=timing.mismatch if emission.observed else None)

    def sight(self, prefix: str, emission: Emission, source: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """A source's angle, elevation and length, and that length's reading on the row's clock, before noise."""
        data, (dx, dy) = self.data, (source - self.sensors).unbind(-1)
        sides = torch.stack([1 - 0.5 * data.has_axis, 0.5 * data.has_axis], -1)[:, : 1 + int(data.has_axis.any())]
        mirrored = pyro.sample(prefix + "mirrored", _categorical(sides.double()), infer=ENUMERATE)
        angle, level = torch.atan2(dy, dx) + emission.turn + emission.values.compass * emission.compass, dx.hypot(dy)
        length = level.hypot(emission.dz)
        return (
            torch.where(mirrored > 0, 2 * data.array_axis - angle, angle),
            torch.atan2(emission.dz, level) + emission.tilt,
            length,
            length + emission.stretch + emission.values.walk * emission.walk - data.timing.clock_share * emission.clock,
        )

    def read(self, prefix: str, emission: Emission, hears: Tensor, aoa: Any, arrival: Any, elevation: Any) -> None:
        """Only the rows that hear this source count, and only for what they measured."""
        data = self.data
        sites = [("aoa", aoa, data.has_aoa, data.aoa), ("arrival", arrival, data.has_time, data.timing.value)]
        sites += [("elevation", elevation, data.has_elevation, data.elevation)] * bool(data.has_elevation.any())
        for name, noise, measured, value in sites:
            pyro.sample(prefix + name, noise.mask(hears & measured), obs=value if emission.observed else None)


def _require_enumerable(paths: list[Tensor], rows: int) -> None:
    """Enumerated paths each take a dimension, and multiply. Paths that are drawn or fixed share theirs."""
    together = math.prod(torch.broadcast_shapes(*(path.shape for path in paths)))
    if together > MOST_CHOICES * max(path.numel() for path in paths):
        raise InputError(
            f"The paths of {rows} rows are too many to enumerate: the limit is six. nlosloc.locate(event).to_arviz() "
            "gives this model's posterior for any number. Or fix some sites path_i with pyro.condition."
        )


def _categorical(weights: Tensor) -> Any:
    return dist.Categorical(logits=(weights + _NEVER).log())


def _none_is(value: int, paths: list[Tensor]) -> Any:
    return math.prod((path != value).double() for path in paths)


def _any_angle(bound: float) -> Any:
    return AngleNoise(float64(0), float64(bound), float64(1e-12))


def _elevation(centre: Tensor, sigma: Tensor) -> Any:
    return OneOf(dist.Normal(centre, sigma), (float64(WILD_ELEVATION), _any_angle(math.pi / 2)))

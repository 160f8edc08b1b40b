"""What may hold for a whole event: open ground or walls, how the walls lie, and what the noise really is.

Each hypothesis is a `Condition`, and the posterior weighs them all.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from nlosloc.models.observations import MOST_SENSORS, Observation
from nlosloc.models.parameters import Priors, Unset
from nlosloc.models.walls import ANY_WALL, WallSet

# An unknown size is summed over a few multiples.
OPEN_NOISE, WALL_NOISE = (1.4, 2.0, 2.8, 4.0, 5.6, 8.0), (2.0, 4.0)
WALKS, MARGINS = (1.0, 2.0, 4.0, 8.0), (1.0, 2.5)
SQUELCHES = (1.25, 2.5, 5.0, 10.0, 20.0, 40.0, 80.0)
LAYERS_M = (110e3, 200e3, 300e3)
"""The usual virtual heights of the ionosphere's E, F1 and F2 layers."""
STREET_DIRECTIONS = 9
_NEVER_SHARED = 1e9


class Condition(NamedTuple):
    """The priors' values under one hypothesis about the event. `direct` to `fault` are as in `Priors`."""

    probability: float
    open_scene: bool
    """Nearly every sensor has the direct path."""
    scatters: bool
    """No wall is modelled: a path that is not direct is scattered."""
    direct: float
    stray: float
    rough: float
    heavy: float
    late: float
    fault: float
    noise: float = 1.0
    """How many times the stated noise."""
    walk: float = 0.0
    """Range walk: how late a time runs for each size of the scene that it travels, in standard deviations."""
    shared_error: float = 0.0
    """How far what all the sensors hear is from the emitter, along each axis, in standard deviations of a length."""
    compass: float = 1.0
    """1 if the angles share the offset that the state holds, and 0 if they are true."""
    gap: float = 1.0
    new_wall: float = 1.0
    """Factors on those priors."""
    wall_margin: float = 0.0
    street: float | None = None
    """The direction of a street grid, which takes the place of the stated walls."""
    map_error: float = 0.0
    map_shift: float = 0.0
    """How far off each building is, and the whole map, in the map's own sigmas. 0 if the map is not used."""
    through: float = 1.0
    unmapped: float = 1.0
    squelch: float = 0.0
    """About one row in so many, the best by quality, was logged during a transmission. 0 if all were."""
    sky: float = 0.0
    """The height of a layer that reflects every path, in metres; or 0."""

    def walls(self, stated: WallSet) -> WallSet:
        if self.street is not None:
            stated = WallSet.of([(self.street, self.street), (self.street + math.pi / 2,) * 2])
        return stated.widened(self.wall_margin) if self.wall_margin else stated


PLAIN_VIEW = Condition(1.0, True, True, direct=1.0, stray=0.0, rough=0.0, heavy=0.0, late=0.0, fault=0.0)
"""What ordinary triangulation assumes."""


class Stated(NamedTuple):
    """All that the conditions depend on in an event's rows. Most events of a file are alike in it."""

    timed: bool
    wide: bool
    """The Earth's curve matters."""
    shared_error: bool
    """The user has given its size."""
    only_open: bool
    nothing: bool
    """The user has said nothing of walls or paths."""
    echoes: bool
    bounces: bool
    walls: bool
    whole: float
    """The share of the rows that can place an image."""
    squelches: tuple[float, ...] = ()
    """Those that would leave enough rows for a fix, if the rows have a quality."""
    sky: bool = False
    """The paths may be sky waves."""

    @classmethod
    def of(
        cls, rows: Sequence[Observation], priors: Priors, wide: bool, graded: bool = False, sky: bool = False
    ) -> "Stated":
        whole, paths = [row.station for row in rows if row.whole], {row.path for row in rows}
        walls, timed = any(row.walls != ANY_WALL for row in rows), any(row.timed for row in rows)
        sees_walls = walls or "bounce" in paths or timed or any(row.aoa is not None for row in rows)
        return cls(
            timed=timed,
            wide=wide,
            shared_error=not isinstance(priors.shared_error, Unset),
            only_open=len(rows) > MOST_SENSORS or paths <= {"los"} or not sees_walls,
            nothing=isinstance(priors.open_scene, Unset) and paths <= {None} and not walls,
            echoes=len(set(whole)) < len(whole),
            bounces="bounce" in paths,
            walls=walls,
            whole=len(whole) / max(len(rows), 1),
            squelches=tuple(each for each in SQUELCHES if len(rows) > 2 * each) if graded else (),
            sky=sky and not paths <= {"los"},
        )

    def rarer(self, priors: Priors) -> float:
        """What multiplies `blocked` and `clutter`."""
        return 1.0 if self.only_open else math.pow(min(priors.whole_rows, 1.0), self.whole)


@functools.lru_cache(maxsize=256)
def conditions(stated: Stated, priors: Priors, mapped: bool, learnt: bool = False) -> tuple[Condition, ...]:
    """Those that are possible. Their probabilities sum to 1, and the first among walls is the usual.

    A map is `learnt` if it has only walls that the site's own events showed.
    """
    usual = Condition(
        1.0, False, False, priors.direct, priors.stray, priors.rough, priors.heavy, priors.late, priors.fault
    )
    found = _open_ground(stated, priors)
    if not stated.only_open:
        if stated.echoes or stated.bounces:  # Those rows need their walls, even in the open.
            found = _noisier(usual._replace(open_scene=True, direct=1 - priors.blocked), priors.noisy, priors)
        in_open = priors.open_scene
        if stated.nothing and not stated.echoes:  # Whoever gives a map is among buildings, even if it does not fit.
            in_open = priors.in_the_clear if mapped else priors.open_if_unsaid
            in_open = min(in_open, priors.open_if_unsaid) if learnt else in_open
        found = _mixed(_among_walls(stated, priors, usual), in_open, found)
    if mapped:
        found = _mixed(found, priors.map_fits, _on_a_map(stated, priors, usual, learnt))
    found = with_sky_waves(found, stated, priors)
    if stated.squelches:
        coarse = [each for each in found if each.noise in (1, *WALL_NOISE) and not (each.walk or each.wall_margin)]
        found = _mixed(found, priors.clutter, [each._replace(squelch=k) for k in stated.squelches for each in coarse])
    # The model knows that it leaves something out where the air bends paths, or echoes blend.
    if stated.shared_error or stated.wide or stated.echoes:
        found = [each._replace(shared_error=priors.shared_error) for each in found]
    return tuple(condition for condition in found if condition.probability > 0)


def with_sky_waves(found: list[Condition], stated: Stated, priors: Priors) -> list[Condition]:
    """One hop is a path from the emitter's image in the layer. No two paths find it at one height, so all are rough."""
    if not stated.sky:
        return found
    hop = PLAIN_VIEW._replace(direct=1 - priors.blocked, rough=1.0, fault=priors.fault)
    return _mixed(found, priors.sky_wave, [hop._replace(sky=height) for height in LAYERS_M])


@functools.lru_cache(maxsize=256)
def mostly_true_compass(found: tuple[Condition, ...], turned: float) -> tuple[Condition, ...]:
    """For angles that the user has not doubted. If they are noisier than stated, they are taken to be turned too."""
    true = [
        each._replace(probability=(1 - turned) * each.probability, compass=0.0) for each in found if each.noise == 1
    ]
    rest = [each._replace(probability=turned * each.probability) if each.noise == 1 else each for each in found]
    return tuple(condition for condition in (*true, *rest) if condition.probability > 0)


def _open_ground(stated: Stated, priors: Priors) -> list[Condition]:
    rarer = stated.rarer(priors)
    clear = Condition(1.0, True, True, 1 - rarer * priors.blocked, 0.0, 0.0, priors.heavy, priors.late, priors.fault)
    found = _noisier(clear, priors.clear_noisy * priors.noisy, priors)
    if stated.timed and priors.late and not stated.wide:
        late = clear._replace(shared_error=priors.walk_shared * priors.shared_error)
        found = _mixed(found, priors.walking, [late._replace(probability=1 / k, walk=k * priors.walk) for k in WALKS])
    blocked, fault = max(priors.clutter_blocked, 1 - clear.direct), max(priors.clutter_fault, priors.fault)
    cluttered = _noisier(clear._replace(direct=1 - blocked, fault=fault), priors.noisy, priors)
    return _mixed(found, rarer * priors.clutter if priors.blocked else 0.0, cluttered)


def _among_walls(stated: Stated, priors: Priors, usual: Condition) -> list[Condition]:
    found, margin = _noisier(usual, priors.noisy, priors), math.radians(priors.wall_margin_deg)
    if not (stated.whole or stated.walls):
        return found  # Nothing could tell how the walls lie.
    narrow = usual._replace(gap=priors.narrow_gap)
    found = _mixed(found, priors.separate_walls, [narrow._replace(new_wall=_NEVER_SHARED, rough=0.0)])
    if stated.walls:
        return _mixed(found, priors.loose_walls, [usual._replace(wall_margin=k * margin) for k in MARGINS])
    stray, rough = (_with_odds(chance, priors.street_odds) for chance in (priors.stray, priors.rough))
    street = narrow._replace(stray=stray, rough=rough, wall_margin=margin)
    turns = (k * math.pi / 2 / STREET_DIRECTIONS for k in range(STREET_DIRECTIONS))
    return _mixed(found, priors.street_grid, [street._replace(street=turn) for turn in turns])


def _on_a_map(stated: Stated, priors: Priors, usual: Condition, learnt: bool) -> list[Condition]:
    usual = usual._replace(map_error=1.0, through=priors.through, unmapped=priors.unmapped)
    if not learnt:  # Here `direct` is for a path that the map shows as clear. What a map lacks is near.
        usual = usual._replace(direct=max(priors.direct, priors.mapped_direct), gap=priors.narrow_gap)
    found = _mixed([usual], priors.clear_noisy * priors.noisy, [usual._replace(noise=2.0, map_error=2.0)])
    clear = usual._replace(direct=1 - stated.rarer(priors) * priors.blocked)
    if learnt:  # Such walls are in place, and the site has shown how often paths are clear.
        return _mixed(found, min(priors.in_the_clear, priors.open_if_unsaid), [clear])
    found = _mixed(found, priors.in_the_clear, [clear])
    found = _mixed(found, priors.map_exception, [usual._replace(map_shift=priors.map_shift)])
    return _mixed(found, priors.map_exception, _noisier(clear._replace(through=1.0), priors.noisy, priors))


def _with_odds(chance: float, factor: float) -> float:
    return factor * chance / (factor * chance + 1 - chance)


def _noisier(stated: Condition, noisy: float, priors: Priors) -> list[Condition]:
    scales, fall = (OPEN_NOISE, 1.0) if stated.scatters else (WALL_NOISE, priors.noise_fall)
    return _mixed([stated], noisy, [stated._replace(probability=k**-fall, noise=k) for k in scales])


def _mixed(usual: list[Condition], share: float, others: list[Condition]) -> list[Condition]:
    """`others` have this share in all, and `usual` the rest. Within each, the proportions stay."""
    return [
        condition._replace(probability=part * condition.probability / sum(each.probability for each in group))
        for part, group in ((1 - share, usual), (share, others))
        for condition in group
    ]

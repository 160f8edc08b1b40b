"""What may hold for a whole event: open ground or walls, how the walls lie, and what the noise really is.

Each hypothesis is a `Condition`, and the posterior weighs them all. The manual says how the numbers were chosen.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from nlosloc.models.maps.district import SHIFT
from nlosloc.models.observations import MOST_SENSORS, Observation
from nlosloc.models.scene.priors import Priors, Unset
from nlosloc.models.walls import ANY_WALL, WallSet

OPEN_IF_UNSAID, OPEN_WITH_ECHOES = 0.97, 0.1
"""Someone who names no wall and no path most often stands in the open, unless a sensor has placed several images."""

OPEN_NOISE = {scale: 1 / scale for scale in (1.4, 2.0, 2.8, 4.0, 5.6, 8.0)}
WALLS_NOISE = {2.0: 1.0, 3.5: 0.05}
"""The weights of each multiple of the stated noise, if that is too low. With more, paths off walls fit any numbers."""
OPEN_NOISY, OPEN_ROUGH = 0.25, 0.1
"""Walls add error of their own. Without them, `noisy` and `rough` are these shares of what they are among walls."""
NOISY_IF_KNOWN = 0.5
"""Some of what passes for noise is a path of another kind, so `noisy` falls by this if every row gives its path."""
WALKS = {(2.0, 1.0): 0.3, (4.0, 1.0): 0.1, (7.0, 1.0): 0.04, (12.0, 1.4): 0.03}
"""The probability of each `walk` with its `noise`. A weaker signal is detected later, so far sensors run late."""
WALK_SHIFT = 0.35
"""Such receivers also have biases that no residual shows."""
ECHO_SHIFT = 1.5
"""Where some echoes are told apart, others are not, and they pull on the paths that they are blended with."""
CLUTTERED, CLUTTERED_BLOCKED, CLUTTERED_FAULT = 0.05, 0.25, 0.08
"""Open ground is cluttered with this probability. These shares of the rows are then scattered, and wild."""
CLUTTERED_IF_WHOLE, BLOCKED_IF_WHOLE, NOISY_IF_WHOLE = 0.02, 0.05, 0.3
"""Factors on those chances if the rows can place images. Walls then say more of a misfit than clutter or noise does."""
TURNED = 0.35
"""The probability that angles alone, with their noise as stated, share an offset all the same."""

SEPARATE_WALLS = 0.1
"""The probability of a tidy scene of many small walls, which sensors seldom share."""
SEPARATE = {"new_wall": 20.0, "direct": 2.5, "gap": 0.5, "stray": 0.5, "rough": 0.1}
"""What multiplies the usual values there."""
WALL_MARGINS = (math.radians(6), math.radians(15))
"""How far to either side loose walls may be."""
STREET_GRID, GRID_DIRECTIONS, GRID_MARGIN = 0.6, 9, math.radians(6)
"""Walls that are not stated mostly run along two square directions. These many pairs, each this loose, cover all."""
GRID = {"gap": 0.7, "stray": 2.3, "rough": 2.5}
"""Streets are narrow, and hold corners, recesses and walls off the grid."""

MAPPED = {"direct": 3.0, "stray": 4.0, "gap": 0.6}
"""Here `direct` is for a path that the map shows as clear. What a map lacks is near, and seldom one plain wall."""
IN_THE_CLEAR, THIN_WALLS, SHIFTED_MAP = 0.15, 0.05, 0.05
"""The probabilities that a clear path is nearly always heard; that walls stop little; that the whole map is off."""
CLEAR_DIRECT, THIN_THROUGH, LARGE_SHIFT = 0.95, 0.5, 4.0
NOISY_IF_MAPPED = 0.15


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
    shift: float = 0.0
    """How far what all the sensors hear may be from the emitter, in standard deviations of a time."""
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

    def walls(self, stated: WallSet) -> WallSet:
        if self.street is not None:
            stated = WallSet.of([(self.street, self.street), (self.street + math.pi / 2,) * 2])
        return stated.widened(self.wall_margin) if self.wall_margin else stated


PLAIN_VIEW = Condition(1.0, True, True, direct=1.0, stray=0.0, rough=0.0, heavy=0.0, late=0.0, fault=0.0)
"""What ordinary triangulation assumes."""


def nothing_said(rows: Sequence[Observation], priors: Priors) -> bool:
    """Whether the user has said nothing of walls or paths."""
    return isinstance(priors.open_scene, Unset) and all(row.path is None and row.walls == ANY_WALL for row in rows)


class Said(NamedTuple):
    """All that the conditions depend on in an event's rows. Most events of a file are alike in it."""

    walking: bool
    """Whether times may run late with distance. In a wide network the shift that the air gives them is larger."""
    only_open: bool
    nothing: bool
    echoes: bool
    bounces: bool
    walls: bool
    whole: float
    known: float
    """The shares of the rows that can place an image, and that give their path."""

    @classmethod
    def of(cls, rows: Sequence[Observation], priors: Priors, wide: bool) -> "Said":
        whole, paths = [row.station for row in rows if row.whole], [row.path for row in rows]
        return cls(
            walking=any(row.timed for row in rows) and not wide,
            only_open=len(rows) > MOST_SENSORS or all(path == "los" for path in paths),
            nothing=nothing_said(rows, priors),
            echoes=len(set(whole)) < len(whole),
            bounces="bounce" in paths,
            walls=any(row.walls != ANY_WALL for row in rows),
            whole=len(whole) / max(len(rows), 1),
            known=1 - paths.count(None) / max(len(rows), 1),
        )


@functools.lru_cache(maxsize=256)
def conditions(said: Said, priors: Priors) -> tuple[Condition, ...]:
    """Those that are possible. Their probabilities sum to 1, and the first among walls is the usual."""
    if said.only_open:
        return _possible(_open_ground(priors, said.walking, 0.0))
    usual, in_open = _usual(priors)._replace(shift=ECHO_SHIFT * said.echoes), float(priors.open_scene)
    if said.nothing:
        in_open = OPEN_WITH_ECHOES if said.echoes else OPEN_IF_UNSAID
    if said.echoes or said.bounces:  # Those rows need their walls, even in the open.
        opened = _noisier(usual._replace(open_scene=True, direct=1 - priors.blocked), priors.noisy, WALLS_NOISE)
    else:
        opened = _open_ground(priors, said.walking, said.whole)
    return _possible(_mixed(_among_walls(said, priors, usual), in_open, opened))


def _usual(priors: Priors) -> Condition:
    return Condition(
        1.0, False, False, priors.direct, priors.stray, priors.rough, priors.heavy, priors.late, priors.fault
    )


@functools.lru_cache(maxsize=256)
def with_map(said: Said, priors: Priors) -> tuple[Condition, ...]:
    """Whoever gives a map is among buildings, even if it turns out not to fit."""
    among = replace(priors, open_scene=OPEN_WITH_ECHOES) if said.nothing else priors
    without = list(conditions(said._replace(nothing=False), among))
    usual = _scaled(_usual(priors), MAPPED)._replace(
        map_error=1.0, map_shift=SHIFT, through=priors.through, unmapped=priors.unmapped
    )
    found = _mixed([usual], NOISY_IF_MAPPED * priors.noisy, [usual._replace(noise=2.0, map_error=2.0)])
    found = _mixed(found, SHIFTED_MAP, [usual._replace(map_shift=LARGE_SHIFT)])
    found = _mixed(found, IN_THE_CLEAR, [usual._replace(direct=CLEAR_DIRECT)])
    thin = usual._replace(direct=CLEAR_DIRECT, through=THIN_THROUGH)
    found = _mixed(found, THIN_WALLS, _noisier(thin, priors.noisy, WALLS_NOISE))
    return _possible(_mixed(without, priors.map_fits, found))


@functools.lru_cache(maxsize=256)
def mostly_true_compass(found: tuple[Condition, ...]) -> tuple[Condition, ...]:
    """For angles that the user has not doubted. If they are noisier than stated, they are taken to be turned too."""
    stated = [each for each in found if each.noise == 1]
    true = [each._replace(probability=(1 - TURNED) * each.probability, compass=0.0) for each in stated]
    turned = [each._replace(probability=TURNED * each.probability) if each.noise == 1 else each for each in found]
    return (*true, *turned)


def _open_ground(priors: Priors, walking: bool, whole: float) -> list[Condition]:
    """`whole` is the share of the rows that could place an image instead."""
    direct, rough = 1 - priors.blocked * BLOCKED_IF_WHOLE**whole, OPEN_ROUGH * priors.rough
    clear = Condition(1.0, True, True, direct, 0.0, rough, priors.heavy, priors.late, priors.fault)
    found = _noisier(clear, OPEN_NOISY * priors.noisy * NOISY_IF_WHOLE**whole, OPEN_NOISE)
    if walking and priors.late:
        walks = [
            clear._replace(probability=p, walk=walk, noise=noise, shift=WALK_SHIFT)
            for (walk, noise), p in WALKS.items()
        ]
        found = _mixed(found, sum(WALKS.values()) * NOISY_IF_WHOLE**whole, walks)
    cluttered = clear._replace(direct=min(1 - CLUTTERED_BLOCKED, clear.direct), fault=max(CLUTTERED_FAULT, clear.fault))
    share = CLUTTERED * CLUTTERED_IF_WHOLE**whole if priors.blocked else 0.0
    return _mixed(found, share, _noisier(cluttered, priors.noisy, OPEN_NOISE))


def _among_walls(said: Said, priors: Priors, usual: Condition) -> list[Condition]:
    found = _noisier(usual, priors.noisy * NOISY_IF_KNOWN**said.known, WALLS_NOISE)
    if not (said.whole or said.walls):
        return found  # Nothing could tell how the walls lie.
    found = _mixed(found, SEPARATE_WALLS, [_scaled(usual, SEPARATE)])
    if said.walls:
        return _mixed(found, priors.loose_walls, [usual._replace(wall_margin=margin) for margin in WALL_MARGINS])
    street = _scaled(usual, GRID)._replace(wall_margin=GRID_MARGIN)
    turns = (k * math.pi / 2 / GRID_DIRECTIONS for k in range(GRID_DIRECTIONS))
    return _mixed(found, STREET_GRID, [street._replace(street=turn) for turn in turns])


def _scaled(condition: Condition, factors: dict[str, float]) -> Condition:
    """A probability's odds are multiplied, so that it stays one."""
    values = {name: getattr(condition, name) * factor for name, factor in factors.items()}
    for name in values.keys() & {"direct", "stray", "rough"}:
        values[name] /= values[name] + 1 - getattr(condition, name)
    return condition._replace(**values)


def _noisier(stated: Condition, noisy: float, scales: dict[float, float]) -> list[Condition]:
    return _mixed([stated], noisy, [stated._replace(probability=weight, noise=s) for s, weight in scales.items()])


def _mixed(usual: list[Condition], share: float, others: list[Condition]) -> list[Condition]:
    """`others` have this share in all, and `usual` the rest. Within each, the proportions stay."""
    return [
        condition._replace(probability=part * condition.probability / sum(each.probability for each in group))
        for part, group in ((1 - share, usual), (share, others))
        for condition in group
    ]


def _possible(found: list[Condition]) -> tuple[Condition, ...]:
    return tuple(condition for condition in found if condition.probability > 0)

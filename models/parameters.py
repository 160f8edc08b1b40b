"""Every number of the scene model, each with its meaning and its origin."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, unit

FITTED, SET = "fitted", "set"
"""By benchmarks/fit_defaults.py; or by judgement, where the scenes that it has cannot tell."""
PROBABILITY, POSITIVE, FROM_ZERO = "a probability from 0 to below 1", "a finite value above 0", "a finite value from 0"
_DIRECTIONS = unit(np.linspace(0, math.pi, 90, endpoint=False)).T


class Unset(float):
    """A default that the event or the tracker may overrule. The same number, given by the user, stands."""


def _number(default: float, takes: str, origin: str, meaning: str) -> Any:
    return field(default=default, metadata={"takes": takes, "origin": origin, "meaning": meaning})


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of the method `posterior`. Lengths are shares of `scale_m`, so one set suits a room and a town."""

    scale_m: float | None = None
    """The size of the scene. By default the diagonal of the sensors' bounding box, averaged over its orientation."""

    # fmt: off
    # The emitter
    reach: float = _number(0.5, POSITIVE, SET, "The emitter's prior is flat this far from the sensors' centroid, and then falls as the cube of the distance")
    earshot: float = _number(2.5, POSITIVE, SET, "Among walls, that prior is also divided by 1 + (r / `earshot`)²: an emitter that is heard from afar is in the open")
    height_spread: float = _number(0.025, POSITIVE, SET, "The width of an unknown height's Cauchy prior")
    shared_error: float = _number(Unset(0.97), FROM_ZERO, FITTED, "How far what all the sensors hear is from the emitter, along each axis, in deviations of a length. Unless it is given, it holds only under range walk, on a wide network, and where stations hear several paths")
    shared_turn: float = _number(1.0, FROM_ZERO, SET, "With angles alone, the offset that all may share, in deviations of an angle")
    turned: float = _number(0.35, PROBABILITY, FITTED, "Probability of that offset, if the noise is as stated")
    # Open ground
    open_scene: float = _number(Unset(0.03), PROBABILITY, SET, "Probability that the scene is open ground")
    open_if_unsaid: float = _number(0.97, PROBABILITY, SET, "The same, if the table names no wall and no path, and `open_scene` is not given")
    blocked: float = _number(Unset(0.018), PROBABILITY, FITTED, "Probability that a station on open ground has no direct path. 0 also rules out clutter")
    scatter_turn_deg: float = _number(25.0, POSITIVE, FITTED, "A scattered path's median turn from the true bearing. A bend this large halves the odds of a `corner`")
    whole_rows: float = _number(0.04, POSITIVE, SET, "Multiplies `blocked` and `clutter` where rows have both an angle and a length: walls then say more of a misfit")
    clutter: float = _number(0.049, PROBABILITY, FITTED, "Probability that open ground is cluttered; and that rows of lower quality were logged while the emitter was silent")
    clutter_blocked: float = _number(0.27, PROBABILITY, FITTED, "`blocked` in clutter")
    clutter_fault: float = _number(0.081, PROBABILITY, FITTED, "`fault` in clutter")
    walking: float = _number(0.51, PROBABILITY, FITTED, "Probability of range walk: weaker signals are detected later")
    walk: float = _number(1.9, POSITIVE, FITTED, "The least range walk, in deviations of a length for each `scale_m` travelled")
    walk_shared: float = _number(0.42, FROM_ZERO, FITTED, "Multiplies the default `shared_error` where range walk is its only cause")
    sky_wave: float = _number(0.5, PROBABILITY, SET, "Probability that paths of hundreds of kilometres are sky waves, if the frequency or the timing noise allows that")
    # Walls
    direct: float = _number(0.087, PROBABILITY, FITTED, "Probability that a station among walls has a direct path")
    new_wall: float = _number(1.9, POSITIVE, FITTED, "The weight of a wall of its own for a reflected path, against 1 for each row that is already on another")
    gap: float = _number(0.5, POSITIVE, FITTED, "Mean distance from a wall to the nearest of the emitter and the sensors that hear it")
    close: float = _number(0.14, PROBABILITY, FITTED, "Probability, for each row that hears it, that a wall nearest the emitter is close to it instead")
    mounted: float = _number(0.3, PROBABILITY, FITTED, "Probability that a wall nearest a sensor is close to it instead")
    close_gap: float = _number(0.055, POSITIVE, FITTED, "Mean distance of a close wall")
    clear: float = _number(1.9, POSITIVE, FITTED, "A side of the emitter with its sensors up to d beyond it has the wall with a weight of (1 + 2d / `clear`)⁻²")
    stray: float = _number(0.15, PROBABILITY, FITTED, "Probability that an image comes from no single allowed wall: several bounces, or diffraction")
    stray_gap: float = _number(0.66, POSITIVE, FITTED, "Mean distance of the one wall, in any direction, that would give a stray's image")
    rough: float = _number(0.088, PROBABILITY, FITTED, "Probability that a path among walls is displaced, as by a recess")
    roughness: float = _number(0.074, POSITIVE, FITTED, "Standard deviation of that displacement, as a share of the path's length")
    separate_walls: float = _number(0.097, PROBABILITY, FITTED, "Probability of the paper's scene, in which each path has a smooth wall of its own")
    loose_walls: float = _number(0.03, PROBABILITY, SET, "Probability that walls are off their stated directions")
    wall_margin_deg: float = _number(6.0, POSITIVE, SET, "How far such a wall, or a street, may be off its direction")
    street_grid: float = _number(0.6, PROBABILITY, FITTED, "Probability that walls which are not stated run along two square directions")
    street_odds: float = _number(3.3, POSITIVE, FITTED, "Multiplies the odds of `stray` and `rough` in such streets")
    narrow_gap: float = _number(0.67, POSITIVE, FITTED, "Multiplies `gap` and `stray_gap` for separate walls, a street grid and a map")
    # Several paths at one station
    direct_db: float = _number(1.9, POSITIVE, FITTED, "A path this much weaker than another is e times less likely to be the direct one")
    next_rank: float = _number(0.25, PROBABILITY, SET, "Without powers, each rank is this much as likely to be direct as the one before")
    faint_walls: float = _number(4.0, FROM_ZERO, FITTED, "Each further path of a station adds this many times `new_wall`: faint paths are seldom shared")
    # Noise
    noisy: float = _number(0.27, PROBABILITY, FITTED, "Probability that all of an event's noise is larger than stated, among walls or clutter")
    clear_noisy: float = _number(0.31, PROBABILITY, FITTED, "Multiplies `noisy` on clear ground, and on a map")
    noise_fall: float = _number(4.0, FROM_ZERO, SET, "Among walls, k times the stated noise has a weight of k to minus this power. With more, walls fit any numbers")
    heavy: float = _number(0.014, PROBABILITY, FITTED, "Probability that a direct path's angle, or its length, is an outlier")
    late: float = _number(0.0099, PROBABILITY, FITTED, "Probability that a direct path is late, as through an obstacle. 0 also rules out range walk")
    tail_width: float = _number(2.5, POSITIVE, FITTED, "The median size of those errors, in standard deviations")
    wild: float = _number(0.05, PROBABILITY, FITTED, "Probability that a reading of another kind says nothing of its source")
    fault: float = _number(0.001, PROBABILITY, SET, "Probability that a row has nothing to do with this emitter")
    # Signal strength
    path_loss: float = _number(2.5, POSITIVE, SET, "Mean of the path-loss exponent, which is 2 in free space and up to 4 in towns")
    path_loss_sigma: float = _number(0.8, POSITIVE, SET, "Its standard deviation")
    bounce_loss_db: float = _number(6.0, POSITIVE, SET, "Mean and standard deviation of what a path loses if it is not direct")
    # Maps
    map_fits: float = _number(0.7, PROBABILITY, SET, "Probability that a map is of these streets and in the right place")
    mapped_direct: float = _number(0.25, PROBABILITY, FITTED, "`direct` for a path that the map shows as clear, if it is more")
    unmapped: float = _number(0.52, POSITIVE, FITTED, "The odds of a path that the map does not hold, as off a lorry, against one bounce off a mapped wall")
    next_bounce: float = _number(0.3, POSITIVE, FITTED, "The odds of each further bounce")
    corner: float = _number(0.054, POSITIVE, FITTED, "The odds of a path round a corner")
    through: float = _number(0.031, PROBABILITY, FITTED, "The odds of a path that passes through a mapped wall")
    indoors: float = _number(0.1, PROBABILITY, SET, "The odds of a place inside a mapped building, against one outside")
    in_the_clear: float = _number(0.2, PROBABILITY, SET, "Probability that nearly every path which the map shows as clear is heard")
    map_exception: float = _number(0.04, PROBABILITY, SET, "Probability that the whole map is shifted; and likewise that its walls stop nothing")
    map_shift: float = _number(4.0, POSITIVE, SET, "That shift's standard deviation, in the map's own")
    # fmt: on

    def __post_init__(self) -> None:
        for each in fields(self):
            value, takes = getattr(self, each.name), each.metadata.get("takes", POSITIVE)
            if value is not None and not (
                0 <= value < (1 if takes == PROBABILITY else math.inf) and (value or takes != POSITIVE)
            ):
                raise InputError(f"The prior {each.name} is {value}. Give {takes}.")
        if self.heavy + self.late >= 1:
            raise InputError(f"The priors heavy and late add up to {self.heavy + self.late}. Keep their sum below 1.")

    def scale(self, positions: Floats, area: Area | None) -> float:
        """In metres. Sensors that all stand at one place say nothing of the scene's size, so the area does."""
        widths = np.ptp((positions - positions[0]) @ _DIRECTIONS, axis=0)
        return self.scale_m or math.sqrt(2 * np.mean(widths**2)) or (area.diagonal / 3 if area else 0.0)


USUAL_PRIORS = Priors()

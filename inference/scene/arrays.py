"""An event and its priors, laid out for the compiled engine. Metres are from the sensors' centroid.

A *state* is a vector of the unknowns: x, y, each clock, the height and the compass offset if those are open, and then
those of each other kind of reading.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from nlosloc.models.earth import Earth, mounts
from nlosloc.models.geometry import Floats, Ints, Records, floats, ints, record
from nlosloc.models.readings import KINDS
from nlosloc.models.readings.kind import MOST_GIVEN, MOST_UNKNOWNS
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.conditions import Condition
from nlosloc.models.scene.layout import Height, Timing
from nlosloc.models.walls import ANY_WALL, WallSet, common_cells

WIDEST_PIECE = math.radians(21)
"""A wider range of walls is cut up, since the fan of a piece's normals is taken as straight."""
FIRST_CLOCK, ABSENT = 2, -1
"""Columns of the state."""
ANY, MIXED = 0, -1
"""Wall sets: any direction, and that of an image whose rows have different sets."""
_SLIGHT_IN_ALL, _FEW_ROWS = 2.0, 8
_UNTIMED, _IN_A_PLANE = Timing(0.0, 0.0, 0.0, 0.0), Height(0.0, 0.0, 0.0, 1.0)
WallTables = tuple[Records, Ints, Ints, Floats]
"""`Scene`'s last four fields."""


# An observation as stated, and its `Timing` and `PathPrior`. A linear array has two `sides` that its angle may be on.
# `anything` is the density of all its values but its length, if it is faulty.
ROW = record(
    floats("x", "y", "z", "aoa", "mirrored", "bound", "shoulder", "deviation", "anything")
    + floats(*Timing._fields, "share", "share_before", "new_wall", "outranked")
    + ints("station", "sides", "clock", "walls")
    + [(name, "?") for name in ("timed", "bounce", "surely_direct", "echo", "conical", "has_readings")],
    align=True,
)
# A row's reading of one of the KINDS, whose `sigma` is 0 if it has none. `sound` is the chance that it is not wild, and
# `wild` its density as that. Its `count` unknowns are in the state from `column` on. The last two fields are scratch.
READING = record(
    floats("value", "sigma", "sound", "wild")
    + ints("column", "count")
    + [("given", "f8", MOST_GIVEN), ("unknowns", "f8", MOST_UNKNOWNS), ("predicted", "f8", 4 + MOST_UNKNOWNS)]
)
# A `Condition`, with the log of its prior, and which line of `Scene.wall_sets` it has.
# Its `walk` is a share of the distance.
CONDITION = record(
    floats("log_prior", "noise", "direct", "stray", "rough", "heavy", "late", "fault", "walk", "compass")
    + floats("gap", "new_wall", "map_error", "map_shift", "through", "unmapped", "squelch", "sky")
    + [("variant", "i8"), ("scatters", "?"), ("open_scene", "?")],
    align=True,
)
# A single wall direction, or a narrow range: its middle, the tangent of half its width, and its probability.
PIECE = record(floats("cos", "sin", "tan", "share"))
# One column of the state: its bounds, and the centre and precision of a Gaussian that is roughly its prior.
UNKNOWN = record(floats("low", "high", "centre", "precision"))


class Constants(NamedTuple):
    """The priors that no condition changes, in metres. An image lies twice as deep as its wall."""

    size: float
    reach: float
    depth: float
    close: float
    mounted: float
    close_depth: float
    stray_depth: float
    clear: float
    roughness: float
    tail_width: float
    scatter_turn: float
    slack: float
    """Multiplies the variance of a wall's distance, in the curvature alone."""
    slight: float
    """A choice with under this share of a row's weight is left to roulette, whose noise adds up over the rows."""
    height: Height
    height_column: int
    compass_column: int
    lengths: int
    """So many of the state's first columns are in metres."""
    kinds_column: int
    earth: Earth


class Scene(NamedTuple):
    rows: Records
    """(rows,) of ROW, in `Belief.order`."""
    readings: Records
    """(rows, KINDS) of READING, or empty."""
    conditions: Records
    unknowns: Records
    constants: Constants
    mounts: Floats
    """(rows, 4, 3) from `earth.mounts`, or empty where the Earth is flat."""
    pieces: Records
    """Set k has pieces[bounds[k]:bounds[k + 1]]. Set `ANY` has none."""
    bounds: Ints
    wall_sets: Ints
    """[variant, k]: the set that stands for a row's stated set k. The last, for `MIXED`, is cut by all the others."""
    shares: Floats
    """[k, j]: the probability in set k of piece j of its variant's mixed set."""


def lay_out(belief: Belief, order: list[int]) -> Scene:
    """For the rows with these indices, which are some or all of `belief.order`."""
    layout, priors, size = belief.layout, belief.priors, float(belief.layout.size)
    stated = {walls: k for k, walls in enumerate(dict.fromkeys([ANY_WALL, *(row.walls for row in layout.rows)]))}
    rows = np.array([_row(belief, index, stated[layout.rows[index].walls]) for index in order], ROW)
    if len(order) < len(belief.order):  # Each station needs a place among the rows that are left.
        rows["station"] = np.unique(rows["station"], return_inverse=True)[1]
    conditions, walls = _condition_tables(belief.conditions, tuple(stated))
    conditions = conditions.copy()
    conditions["walk"] *= layout.length_sigma / size
    height, (x, y) = layout.height or _IN_A_PLANE, layout.centre.tolist()
    earth = (
        Earth(layout.earth.latitude, layout.earth.x - x, layout.earth.y - y) if layout.earth else Earth(0.0, 0.0, 0.0)
    )
    lengths = FIRST_CLOCK + layout.clocks + height.unknown
    constants = Constants(
        size=size,
        reach=math.inf if belief.position.replaced else float(belief.position.reach),
        depth=2 * size * priors.gap,
        close=float(priors.close),
        mounted=float(priors.mounted),
        close_depth=2 * size * priors.close_gap,
        stray_depth=2 * size * priors.stray_gap,
        clear=size * priors.clear,
        roughness=float(priors.roughness),
        tail_width=float(priors.tail_width),
        scatter_turn=math.radians(priors.scatter_turn_deg),
        slack=1.0,
        slight=_SLIGHT_IN_ALL / max(len(order), _FEW_ROWS),
        height=Height(*map(float, height)),
        height_column=lengths - 1 if height.unknown else ABSENT,
        compass_column=lengths if layout.compass_sigma else ABSENT,
        lengths=lengths,
        kinds_column=lengths + bool(layout.compass_sigma),
        earth=earth,
    )
    mounted = mounts(earth, np.column_stack([rows["x"], rows["y"]])) if layout.earth else np.empty((0, 4, 3))
    readings = _readings(belief, order, rows, constants.kinds_column)
    return Scene(rows, readings, conditions, _unknowns(belief), constants, mounted, *walls)


def _readings(belief: Belief, order: list[int], rows: Records, column: int) -> Records:
    """It also tells the `rows` of them."""
    readings, wild = np.zeros((len(order), len(KINDS) if belief.kinds else 0), READING), belief.priors.wild
    for kind, (low, high), unknowns in belief.kinds:
        having = [(k, row) for k, index in enumerate(order) if kind.of(row := belief.layout.rows[index]) is not None]
        places, own = [k for k, _ in having], np.zeros(len(having), READING)
        own["value"], own["sigma"] = [kind.of(row) for _, row in having], [kind.sigma(row) for _, row in having]
        own["sound"], own["wild"], own["column"], own["count"] = 1 - wild, wild / (high - low), column, len(unknowns)
        for k, name in enumerate(kind.given):
            own["given"][:, k] = [row.get(name) for _, row in having]
        readings[places, KINDS.index(kind)], rows["has_readings"][places] = own, True
        rows["anything"][places] /= high - low
        column += len(unknowns)
    return readings


@functools.lru_cache(maxsize=64)
def _condition_tables(conditions: tuple[Condition, ...], stated: tuple[WallSet, ...]) -> tuple[Records, WallTables]:
    variants: dict[tuple[WallSet, ...], int] = {}
    records = []
    for each in conditions:
        variant = variants.setdefault(tuple(map(each.walls, (ANY_WALL,) if each.scatters else stated)), len(variants))
        values = each._asdict() | {"log_prior": math.log(each.probability), "variant": variant}
        records.append(tuple(values[name] for name in CONDITION.names or ()))
    return np.array(records, CONDITION), _wall_tables(tuple(variants))


def _row(belief: Belief, index: int, walls: int) -> tuple[object, ...]:
    layout, path = belief.layout, belief.paths[index]
    row, timing, aoa = layout.rows[index], layout.timings[index], layout.rows[index].aoa or 0.0
    return (
        *(row.x - layout.centre[0], row.y - layout.centre[1], layout.sensors[index, 2]),
        *(aoa, 2 * (row.array_axis or 0.0) - aoa, row.aoa_bound, row.aoa_shoulder, row.aoa_deviation),
        1.0 if row.aoa is None else 1 / math.tau,
        *(timing or _UNTIMED),
        *(path.share, path.share_before, path.new_wall, path.outranked, path.station),
        0 if row.aoa is None else 1 + (row.array_axis is not None),
        *(ABSENT if row.arrival is None else FIRST_CLOCK + row.clock, walls),
        *(timing is not None, row.path == "bounce", path.surely_direct, len(layout.stations[path.station]) > 1),
        *(row.conical and layout.height is not None, False),
    )


def _unknowns(belief: Belief) -> Records:
    layout, area = belief.layout, belief.position.bounds.relative_to(belief.layout.centre)
    columns = [(area.x_min, area.x_max, 0.0, 0.0), (area.y_min, area.y_max, 0.0, 0.0)]
    columns += [(-math.inf, math.inf, 0.0, 0.0)] * layout.clocks
    if (height := layout.height) and height.unknown:
        columns.append((height.low, height.high, height.centre, (2 * height.width) ** -2))
    if layout.compass_sigma:
        columns.append((-math.inf, math.inf, 0.0, layout.compass_sigma**-2))
    columns += [(-math.inf, math.inf, mean, sigma**-2) for each in belief.kinds for _, mean, sigma in each.unknowns]
    return np.array(columns, UNKNOWN)


def _wall_tables(variants: tuple[tuple[WallSet, ...], ...]) -> WallTables:
    parts: list[list[tuple[float, float, float]]] = [[]]
    held: dict[int, Floats] = {}
    numbers = np.full((len(variants), max(map(len, variants)) + 1), ANY)
    for line, sets in zip(numbers, variants, strict=True):
        own = {walls: list(zip(*walls.cells(WIDEST_PIECE), strict=True)) for walls in sets if walls != ANY_WALL}
        spans = [(centre - width / 2, centre + width / 2) for cells in own.values() for centre, width, _ in cells]
        centres, widths = common_cells(spans) if len(own) > 1 else np.empty((2, 0))
        number = {ANY_WALL: ANY}
        for walls, cells in own.items():
            number[walls], held[len(parts)] = len(parts), walls.shares_in(centres, widths)
            parts.append(cells)
        line[: len(sets)], line[MIXED] = [number[walls] for walls in sets], len(parts)
        parts.append([(centre, width, 1.0) for centre, width in zip(centres, widths, strict=True)])
    shares = np.ones((len(parts), max(map(len, held.values()), default=0)))
    for k, own_shares in held.items():
        shares[k, : len(own_shares)] = own_shares
    pieces = [(math.cos(c), math.sin(c), math.tan(width / 2), share) for part in parts for c, width, share in part]
    return np.array(pieces, PIECE), np.cumsum([0, *map(len, parts)]), numbers, shares

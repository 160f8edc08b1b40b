"""An event and its priors, laid out for the compiled engine. Metres are from the sensors' centroid.

A *state* is a vector of the unknowns: x, y, each clock, and then the height and the compass offset if those are open.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nlosloc.models.earth import Earth, mounts
from nlosloc.models.geometry import Floats, Ints, Records
from nlosloc.models.scene.belief import EARSHOT, Belief
from nlosloc.models.scene.conditions import Condition
from nlosloc.models.scene.layout import Height, Layout, Timing
from nlosloc.models.walls import ANY_WALL, WallSet

WIDEST_PIECE = math.radians(21)
"""A wider range of walls is cut up, since the fan of a piece's normals is taken as straight."""
FIRST_CLOCK, ABSENT = 2, -1
"""Columns of the state."""
ANY, MIXED = 0, -1
"""Wall sets: any direction, and that of an image whose rows have different sets."""
_UNTIMED, _IN_A_PLANE = Timing(0.0, 0.0, 0.0, 0.0), Height(0.0, 0.0, 0.0, 1.0)
WallTables = tuple[Records, Ints, Ints, NDArray[np.bool_]]
"""`Scene`'s last four fields."""


def _floats(*names: str) -> list[tuple[str, str]]:
    return [(name, "f8") for name in names]


# An observation as stated, and its `Timing` and `PathPrior`. A linear array has two readings of its angle.
ROW = np.dtype(
    _floats("x", "y", "z", "aoa", "mirrored", "bound", "shoulder", "deviation", "elevation", "elevation_sigma")
    + _floats(*Timing._fields, "share", "share_before", "direct_odds", "new_wall", "bounces", "deeper")
    + [(name, "i8") for name in ("station", "readings", "clock", "walls")]
    + [(name, "?") for name in ("timed", "bounce", "echo")],
    align=True,
)
# A `Condition`, with the log of its prior over the position prior's total, and which line of `Scene.wall_sets` it has.
# Its `walk` is a share of the distance.
CONDITION = np.dtype(
    [
        *_floats(
            "log_prior",
            "noise",
            "direct",
            "stray",
            "rough",
            "heavy",
            "late",
            "fault",
            "walk",
            "compass",
            "gap",
            "new_wall",
            "map_error",
            "map_shift",
            "through",
            "unmapped",
            "shift",
        ),
        ("variant", "i8"),
        ("scatters", "?"),
        ("open_scene", "?"),
    ],
    align=True,
)
# A single wall direction, or a narrow range: its middle, the tangent of half its width, and its probability.
PIECE = np.dtype(_floats("cos", "sin", "tan", "share"))
# One column of the state: its bounds, and the mean and precision of a Gaussian that is roughly its prior.
UNKNOWN = np.dtype(_floats("low", "high", "mean", "precision"))


class Constants(NamedTuple):
    """The priors that no condition changes, in metres. An image lies twice as deep as its wall."""

    size: float
    reach: float
    earshot: float
    new_wall: float
    depth: float
    close: float
    mounted: float
    close_depth: float
    stray_depth: float
    clear: float
    roughness: float
    height: Height
    height_column: int
    compass_column: int
    earth: Earth


class Scene(NamedTuple):
    rows: Records
    """(rows,) of ROW, in `Belief.order`."""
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
    allowed: NDArray[np.bool_]
    """[k, j]: whether set k holds piece j of its variant's mixed set."""


def lay_out(belief: Belief) -> Scene:
    layout, priors = belief.layout, belief.priors
    stated = {walls: k for k, walls in enumerate(dict.fromkeys([ANY_WALL, *(row.walls for row in layout.rows)]))}
    rows = np.array([_row(belief, index, stated[layout.rows[index].walls]) for index in belief.order], ROW)
    conditions, walls = _condition_tables(belief.conditions, tuple(stated))
    conditions = conditions.copy()
    conditions["walk"] *= layout.walk_unit
    conditions["log_prior"] -= belief.log_position_total
    height, (x, y) = layout.height or _IN_A_PLANE, layout.centre.tolist()
    earth = (
        Earth(layout.earth.latitude, layout.earth.x - x, layout.earth.y - y) if layout.earth else Earth(0.0, 0.0, 0.0)
    )
    size, after_clocks = float(layout.size), FIRST_CLOCK + layout.clocks
    constants = Constants(
        size=size,
        reach=float(belief.reach),
        earshot=float(EARSHOT * belief.reach),
        new_wall=float(priors.new_wall),
        depth=2 * size * priors.gap,
        close=float(priors.close),
        mounted=float(priors.mounted),
        close_depth=2 * size * priors.close_gap,
        stray_depth=2 * size * priors.stray_gap,
        clear=size * priors.clear,
        roughness=float(priors.roughness),
        height=Height(*map(float, height)),
        height_column=after_clocks if height.unknown else ABSENT,
        compass_column=after_clocks + height.unknown if layout.compass_sigma else ABSENT,
        earth=earth,
    )
    mounted = mounts(earth, np.column_stack([rows["x"], rows["y"]])) if layout.earth else np.empty((0, 4, 3))
    return Scene(rows, conditions, _unknowns(layout), constants, mounted, *walls)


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
        *(row.elevation or 0.0, 0.0 if row.elevation is None else row.elevation_sigma),
        *(timing or _UNTIMED),
        *(path.share, path.share_before, path.direct_odds, path.new_wall, path.bounces, path.deeper, path.station),
        0 if row.aoa is None else 1 + (row.array_axis is not None),
        *(ABSENT if row.arrival is None else FIRST_CLOCK + row.clock, walls),
        *(timing is not None, row.path == "bounce", len(layout.stations[path.station]) > 1),
    )


def _unknowns(layout: Layout) -> Records:
    area, (x, y) = layout.area, layout.centre
    columns = [(area.x_min - x, area.x_max - x, 0.0, 0.0), (area.y_min - y, area.y_max - y, 0.0, 0.0)]
    columns += [(-math.inf, math.inf, 0.0, 0.0)] * layout.clocks
    if (height := layout.height) and height.unknown:
        columns.append((height.low, height.high, height.centre, (2 * height.width) ** -2))
    if layout.compass_sigma:
        columns.append((-math.inf, math.inf, 0.0, layout.compass_sigma**-2))
    return np.array(columns, UNKNOWN)


def _wall_tables(variants: tuple[tuple[WallSet, ...], ...]) -> WallTables:
    parts: list[list[tuple[float, float, float]]] = [[]]
    holding: dict[int, NDArray[np.bool_]] = {}
    numbers = np.full((len(variants), max(map(len, variants)) + 1), ANY)
    for line, sets in zip(numbers, variants, strict=True):
        own = {walls: list(zip(*walls.cells(WIDEST_PIECE), strict=True)) for walls in sets if walls != ANY_WALL}
        common = _common_cells([cell for cells in own.values() for cell in cells]) if len(own) > 1 else []
        centres, number = np.array([centre for centre, _, _ in common]), {ANY_WALL: ANY}
        for walls, cells in own.items():
            number[walls], holding[len(parts)] = len(parts), walls.holds(centres)
            parts.append(cells)
        line[: len(sets)], line[MIXED] = [number[walls] for walls in sets], len(parts)
        parts.append(common)
    allowed = np.ones((len(parts), max(map(len, holding.values()), default=0)), np.bool_)
    for k, held in holding.items():
        allowed[k, : len(held)] = held
    pieces = [(math.cos(c), math.sin(c), math.tan(width / 2), share) for part in parts for c, width, share in part]
    return np.array(pieces, PIECE), np.cumsum([0, *map(len, parts)]), numbers, allowed


def _common_cells(cells: list[tuple[float, float, float]]) -> list[tuple[float, float, float]]:
    """Rows share a wall where their sets overlap. A single direction counts only if no range does."""
    ends = sorted({(centre + side * width / 2) % math.pi for centre, width, _ in cells for side in (-1, 1)})
    ranges = [((a + b) / 2, b - a, b - a) for a, b in itertools.pairwise([*ends, ends[0] + math.pi]) if b - a > 1e-8]
    singles = sorted({round(centre % math.pi, 10) for centre, width, _ in cells if not width})
    return ranges + [(centre, 0.0, 1e-12) for centre in singles]

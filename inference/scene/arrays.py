"""An event and its priors, laid out for the compiled engine. Metres are from the sensors' centroid."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nlosloc.models.area import Area
from nlosloc.models.geometry import Floats, Records
from nlosloc.models.observations import Observation
from nlosloc.models.scene.priors import Priors, time_sigmas
from nlosloc.models.walls import ANY_WALL, WallSet

WIDEST_PIECE = math.radians(21)
_PLAIN_PRIORS = ("direct", "new_wall", "stray", "close", "mounted", "rough", "roughness", "fault")

SENSOR = np.dtype(
    [(name, "f8") for name in ("x", "y", "bound", "sigma", "arrival", "time_sigma")]
    # The angle's noise bends an image's error into an arc. These are E cos, var cos and E sin² of that noise.
    + [(name, "f8") for name in ("shrink", "sag", "across")]
    # A linear array has two readings of its angle, and a sensor with no angle has none.
    + [("aoa", "f8", 2), ("cos", "f8", 2), ("sin", "f8", 2), ("readings", "i8"), ("walls", "i8")]
    + [(name, "?") for name in ("timed", "los", "bounce")],
    align=True,
)
# A single wall direction, or a narrow range: its middle, the tangent of half its width, and its probability.
PIECE = np.dtype([(name, "f8") for name in ("cos", "sin", "tan", "share")])


class Belief(NamedTuple):
    """`Priors` in metres. A wall's gap moves its image twice as far, so the depths are twice the gaps."""

    direct: float
    open_scene: float
    new_wall: float
    stray: float
    depth: float
    close: float
    mounted: float
    close_depth: float
    stray_depth: float
    rough: float
    roughness: float
    fault: float
    scale: float
    reach: float
    clear: float


class Scene(NamedTuple):
    sensors: Records
    pieces: Records
    bounds: NDArray[np.int64]
    """Wall set k is pieces[bounds[k]:bounds[k + 1]]. Set 0 is `any` and has none; the last is cut by all sets."""
    allowed: NDArray[np.bool_]
    """[k, j]: whether set k holds piece j of the last set."""
    belief: Belief
    area: tuple[float, float, float, float]


def lay_out(rows: Sequence[Observation], area: Area, priors: Priors, origin: Floats) -> Scene:
    """Rows with both an angle and a time must come first: only they can open a table that others join."""
    wall_sets = tuple(dict.fromkeys([ANY_WALL, *(row.walls for row in rows)]))
    timed = zip(rows, time_sigmas(rows, area), strict=True)
    sensors = np.array([_sensor(row, origin, sigma, wall_sets.index(row.walls)) for row, sigma in timed], SENSOR)
    scale = float(priors.scale(np.column_stack([sensors["x"], sensors["y"]]), area))
    belief = Belief(
        **{name: float(getattr(priors, name)) for name in _PLAIN_PRIORS},
        open_scene=float(priors.open_scene) if any(row.path is None for row in rows) else 0.0,
        depth=2 * scale * priors.gap,
        close_depth=2 * scale * priors.close_gap,
        stray_depth=2 * scale * priors.stray_gap,
        scale=scale,
        reach=scale * priors.reach,
        clear=scale * priors.clear,
    )
    local = area.relative_to(origin)
    corners = (float(local.x_min), float(local.y_min), float(local.x_max), float(local.y_max))
    return Scene(sensors, *_pieces(wall_sets), belief, corners)


def _sensor(row: Observation, origin: Floats, time_sigma: float, walls: int) -> tuple[object, ...]:
    def mean_cosine(multiple: int) -> float:
        swing = multiple * row.aoa_bound
        return math.exp(-0.5 * (multiple * row.aoa_sigma) ** 2) * (math.sin(swing) / swing if swing else 1.0)

    aoa, variance = row.aoa or 0.0, row.aoa_deviation**2
    readings = (aoa, aoa if row.array_axis is None else 2 * row.array_axis - aoa)
    exact = ((1 + mean_cosine(2)) / 2 - mean_cosine(1) ** 2, (1 - mean_cosine(2)) / 2)
    return (
        *(row.x - origin[0], row.y - origin[1], row.aoa_bound, row.aoa_shoulder),
        *(row.arrival or 0.0, time_sigma, mean_cosine(1)),
        *(exact if variance > 1e-4 else (variance**2 / 2, variance)),  # Rounding ruins `exact` for fine angles.
        readings,
        [math.cos(angle) for angle in readings],
        [math.sin(angle) for angle in readings],
        0 if row.aoa is None else 1 + (row.array_axis is not None),
        *(walls, row.arrival is not None, row.path == "los", row.path == "bounce"),
    )


@functools.lru_cache(maxsize=64)
def _pieces(wall_sets: tuple[WallSet, ...]) -> tuple[Records, NDArray[np.int64], NDArray[np.bool_]]:
    own = [list(zip(*walls.cells(WIDEST_PIECE), strict=True)) for walls in wall_sets[1:]]
    cells = [cell for part in own for cell in part] if len(own) > 1 else []
    # Sensors share a wall where their sets overlap. A single direction counts only if no range does.
    ends = sorted({(centre + side * width / 2) % math.pi for centre, width, _ in cells for side in (-1, 1)})
    common = [((a + b) / 2, b - a, b - a) for a, b in itertools.pairwise([*ends, ends[0] + math.pi] if ends else [])]
    common = [cell for cell in common if cell[1] > 1e-8]
    common += [
        (centre, 0.0, 1e-12) for centre in sorted({round(c % math.pi, 10) for c, width, _ in cells if not width})
    ]
    centres = np.array([centre for centre, _, _ in common])
    allowed = np.array([walls.holds(centres) for walls in wall_sets])
    parts = [[], *own, common]
    pieces = [(math.cos(c), math.sin(c), math.tan(width / 2), share) for part in parts for c, width, share in part]
    return np.array(pieces, PIECE), np.cumsum([0, *map(len, parts)]), allowed

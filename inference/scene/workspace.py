"""What the engine works on while it weighs one state. It is made once, so that the hot loops allocate nothing."""

from typing import NamedTuple

import numpy as np

from nlosloc.inference.scene.arrays import READING, ROW, Scene
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.models.geometry import Floats, Records, floats, ints, record
from nlosloc.models.readings import KINDS

DIRECT, FAULTY, SCATTERED, ALONE = -1, -2, -3, -4
"""Sources other than an image. A row with only an angle or only a time is `ALONE` off a wall that it cannot place."""
FIRST_ROUTE = -5
"""The source of a row on the map's route k is this less k."""

# A ROW under the present state and condition, as if on a plane with a true compass. `correct_rows` fills it in.
CORRECTED_ROW = record(
    [(name, ROW[name]) for name in ROW.names or ()]
    + [("angle", "f8", 2), ("cos", "f8", 2), ("sin", "f8", 2)]  # Of each side of a linear array.
    + floats("length", "dz", "gap", "fault", "direct")  # `direct`: its chance, if no earlier row was.
    + floats("turn", "tilt", "stretch")  # What was taken off its angle, rise and length.
    + [("parts", "f8", (2, 3))]  # On open ground, of each side: its density if smooth, if rough and if scattered.
    + [("compass", "f8")]  # The slope of `turn` in the state's compass offset.
    # The angle's noise bends an image's error into an arc. These are E cos, var cos and E sin² of that noise.
    + floats("noise", "shrink", "sag", "across")
    + [("readings", READING, len(KINDS))],
    align=True,
)
# What a row hears: an image's index, or one of the sources above. `previous` is the row that joined the image before.
ASSIGNMENT = record(ints("source", "previous", "side", "rough"))
# A mirror image: the Gaussian that pools its rows' measurements, and `weight`, the prior's integral against that.
IMAGE = record(
    floats("x", "y", "xx", "xy", "yy", "weight", "stray")
    + floats("chord_x", "chord_y")  # For one row with uniform angle noise: half the chord that it lies on.
    + ints("crowd", "last", "walls")  # `crowd` counts whole rows; `last` joined last.
    + [("barred", "?")],  # Another path of the present row's station hears it.
    align=True,
)
# One way to assign the present row. `total` sums the weights up to and with this one.
CHOICE = record([("total", "f8"), *ints("source", "side", "rough")])
# `direct` is the row with the direct path, or −1. On open ground, `found` is the chance so far that there is one.
STATION = record([("found", "f8"), ("direct", "i8")])


class Trial(NamedTuple):
    """The emitter's place and the condition being weighed. `key` decides every random choice, so it replays them."""

    x: float
    y: float
    condition: int
    key: int


class Workspace(NamedTuple):
    rows: Records
    """(rows,) of CORRECTED_ROW."""
    assignments: Records
    stations: Records
    images: Records
    choices: Records
    candidates: Records
    """For each choice, what its image would become."""
    terms: Floats
    """After `image_weight`: each piece's part of it, and in the last place the stray's."""


class NormalEquations(NamedTuple):
    """Of a Gauss-Newton step in the state's D unknowns."""

    information: Floats
    """(D, D)."""
    pull: Floats
    """(D,): the information times the step."""


class Solver(NamedTuple):
    whole: NormalEquations
    image: NormalEquations
    """Those of one image's rows, with the image in the emitter's place."""
    factor: Floats
    """(D, D): after a step, the lower Cholesky factor of its precision."""
    step: Floats
    state: Floats
    """Room for the one that is being moved."""


def workspace(scene: Scene, streets: StreetArrays | None = None) -> Workspace:
    count = len(scene.rows)
    rows = np.zeros(count, CORRECTED_ROW)
    rows.view(np.uint8).reshape(count, -1)[:, : ROW.itemsize] = scene.rows.view(np.uint8).reshape(count, -1)
    if scene.readings.size:
        rows["readings"] = scene.readings
    images = 0 if scene.conditions["scatters"].all() else count
    # Two sides, smooth or rough, of each image and route, a new image and the emitter; or a fault. One is spare.
    choices = 4 * (images + (len(streets.reached) if streets else 0)) + 11
    return Workspace(
        rows,
        np.zeros(count, ASSIGNMENT),
        np.zeros(count, STATION),
        np.zeros(images, IMAGE),
        np.zeros(choices, CHOICE),
        np.zeros(choices, IMAGE),
        np.zeros(len(scene.pieces) + 1),
    )


def solver(scene: Scene) -> Solver:
    size = len(scene.unknowns)
    whole, image = (NormalEquations(np.zeros((size, size)), np.zeros(size)) for _ in range(2))
    return Solver(whole, image, np.zeros((size, size)), np.zeros(size), np.zeros(size))

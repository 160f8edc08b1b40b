"""The one way into the compiled engine. Its three jobs share the likelihood, which is thus optimized only once."""

import numpy as np

from nlosloc.inference.engine.proposal import Components, Pool
from nlosloc.inference.engine.target import FROM_CENTRES, Climb
from nlosloc.inference.scene.arrays import Scene
from nlosloc.inference.scene.likelihood.joint import weigh
from nlosloc.inference.scene.likelihood.streams import Stream
from nlosloc.inference.scene.replay import PATH, replay
from nlosloc.inference.scene.search.climbing import climb
from nlosloc.inference.scene.street_arrays import StreetArrays
from nlosloc.inference.scene.workspace import Solver, Workspace
from nlosloc.models.compiled import borrow, compiled
from nlosloc.models.geometry import Records

NO_CLIMB = Components.empty(0, 0), FROM_CENTRES, np.zeros(2, np.int64)
NO_DRAWS, NO_PATHS = Pool.empty(0, 0, 0, 0), np.empty((0, 0), PATH)


@compiled
def run(
    scene: Scene,
    work: Workspace,
    streets: StreetArrays | None,
    solver: Solver,
    found: Components,
    how: Climb,
    stream: Stream,
    pool: Pool,
    paths: Records,
) -> None:
    """Fit the components that are `found`; and weigh the `pool`, or write its `paths` if there is room for them."""
    scene, work, streets, pool = borrow(scene), borrow(work), borrow(streets), borrow(pool)
    climb(scene, work, streets, borrow(solver), borrow(found), borrow(how), stream)
    if len(paths):
        replay(scene, work, streets, pool, paths)
    else:
        weigh(scene, work, streets, pool)

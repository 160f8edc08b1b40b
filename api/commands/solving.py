"""The flags that choose a method and set it up."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from nlosloc.commands.options import Seed

if TYPE_CHECKING:
    from nlosloc.inference.settings import Settings

Bounds = Annotated[
    str | None,
    Option(
        metavar="XMIN,YMIN,XMAX,YMAX",
        help="Where the emitter may be, in the file's coordinates (for lat and lon: west, south, east, north). "
        "Or a GeoJSON file of polygons.",
    ),
]
Level = Annotated[float, Option(metavar="P", help="The probability that the region holds.")]
Chains = Annotated[int, Option(metavar="N", help="For nuts: chains.")]
Draws = Annotated[int, Option(metavar="N", help="For nuts: draws in each chain.")]


@dataclass(frozen=True)
class Solving:
    method: Annotated[
        str,
        Option(
            metavar="NAME", help="posterior, line-of-sight, em, distributed-em, map, quadrature, nuts or tdoa-only."
        ),
    ] = "posterior"
    area: Bounds = None
    level: Level = 0.9
    seed: Seed = 0
    start: Annotated[
        str | None, Option(metavar="X,Y", help="For em and distributed-em: where to begin, in the file's coordinates.")
    ] = None
    graph: Annotated[
        str, Option(metavar="NAME", help="For distributed-em: complete, ring, line, range:METRES or A:B,B:C.")
    ] = "complete"
    gossip: Annotated[str, Option(metavar="NAME", help="For distributed-em: pairwise or metropolis.")] = "pairwise"
    rounds: Annotated[
        int | None, Option(metavar="N", help="For distributed-em: rounds of gossip between two M-steps.")
    ] = None
    chains: Chains = 4
    draws: Draws = 300
    ess: Annotated[
        int, Option(metavar="N", help="For posterior and quadrature: the effective number of draws to reach.")
    ] = 400

    @property
    def files(self) -> dict[str, Path | None]:
        """Those that no output may replace."""
        return {"area": Path(self.area) if self.area and os.path.isfile(self.area) else None}  # noqa: PTH113

    def settings(self) -> "Settings":
        from nlosloc.em.gossip import Gossip
        from nlosloc.formats.geo.outline import site_of
        from nlosloc.inference.methods import check_method
        from nlosloc.inference.settings import Sampling, Settings, checked_start

        check_method(self.method)
        gossip = Gossip(self.graph, self.gossip, rounds=self.rounds)
        sampling = Sampling(self.chains, draws=self.draws, ess=self.ess)
        start = checked_start(None if self.start is None else self.start.split(","), self.method)
        settings = Settings(site_of(self.area), self.level, self.seed, gossip, sampling, start=start)
        check_method(self.method, settings)
        return settings

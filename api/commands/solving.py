"""The flags that choose a method and set it up."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from nlosloc.commands.options import Seed

if TYPE_CHECKING:
    from nlosloc.inference.settings import Settings

Bounds = Annotated[
    str | None,
    Option(
        metavar="XMIN,YMIN,XMAX,YMAX",
        help="Where the emitter may be, in the file's coordinates (for lat and lon: west, south, east, north).",
    ),
]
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
    level: Annotated[float, Option(metavar="P", help="The probability that the region holds.")] = 0.9
    seed: Seed = 0
    start: Annotated[
        str | None, Option(metavar="X,Y", help="For em and distributed-em: where to begin, in the file's coordinates.")
    ] = None
    graph: Annotated[str, Option(metavar="NAME", help="For distributed-em: complete, ring, line or range:METRES.")] = (
        "complete"
    )
    gossip: Annotated[str, Option(metavar="NAME", help="For distributed-em: pairwise or metropolis.")] = "pairwise"
    rounds: Annotated[
        int | None, Option(metavar="N", help="For distributed-em: rounds of gossip between two M-steps.")
    ] = None
    chains: Chains = 4
    draws: Draws = 300
    ess: Annotated[
        int, Option(metavar="N", help="For posterior and quadrature: the effective number of draws to reach.")
    ] = 400

    def settings(self) -> "Settings":
        from nlosloc.em.gossip import Gossip
        from nlosloc.inference.methods import check_method
        from nlosloc.inference.settings import Sampling, Settings, checked_start
        from nlosloc.models.area import Area
        from nlosloc.models.site import Site

        check_method(self.method)
        area = None if self.area is None else Area.from_bounds(self.area.split(","))
        gossip = Gossip(self.graph, self.gossip, rounds=self.rounds)
        sampling = Sampling(self.chains, draws=self.draws, ess=self.ess)
        start = checked_start(None if self.start is None else self.start.split(","), self.method)
        return Settings(Site(area), self.level, self.seed, gossip, sampling, start=start)
